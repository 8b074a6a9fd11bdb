"""Running a sweep's points as Slurm jobs, through submitit.

Hydra's launcher keeps its jobs to itself, and gives up at the first one that is killed. So it supplies only
the settings and the work. Each point's folder names its job: a killed job fails its own point alone, and a
repeated sweep waits for what is still queued.
"""

import io
import logging
import os
import signal
import subprocess
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import redirect_stderr
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from types import FrameType
from typing import Any

from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn
from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf
from submitit import AutoExecutor, JobEnvironment, SlurmJob
from submitit.core.utils import FailedJobError, FailedSubmissionError, JobPaths, UncompletedJobError
from submitit.helpers import Checkpointable

from renewcap._utils.io import discard, write_text
from renewcap.errors import InputError
from renewcap.launch.jobs import return_value
from renewcap.launch.status import final_result, record_failure
from renewcap.runs.folder import RunFolder
from renewcap.runs.locks import break_lock

JOB_FILE = ".job"  # in a point's folder, with the id of its job
POLL_SECONDS, LONGEST_PAUSE = 0.5, 30.0  # the folders are read often, and Slurm is asked ever more rarely
LAG_SECONDS = 60.0  # until the files of a job that ended well must show on a network file system

# Two states besides Slurm's own.
GONE = "GONE"  # not in the queue, and nothing says why
UNKNOWN = "UNKNOWN"  # Slurm did not answer
ENDED = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT", GONE),
}

MORE_TIME = "raise hydra.launcher.timeout_min or max_num_timeout, or repeat the sweep to go on from there"

log = logging.getLogger(__name__)


# On a node


class OutOfTime(BaseException):
    """Raised by a signal, so it must not be taken for a fault of whatever was running just then."""


@dataclass
class PointJob(Checkpointable):
    """What a Slurm job runs. A requeued job is called again as it was, and continues from its folder."""

    folder: Path
    work: Callable[[], JobReturn]

    def __call__(self) -> None:
        if int(os.environ.get("SLURM_RESTART_COUNT", 0)):
            break_lock(self.folder)  # the job's earlier attempt may have been killed
        warning_signal = signal.Signals[f"SIG{JobEnvironment.USR_SIG}"]
        requeue = signal.getsignal(warning_signal)  # submitit's handler

        def requeue_or_stop(number: int, frame: FrameType | None) -> None:
            assert callable(requeue)
            try:
                requeue(number, frame)
            except UncompletedJobError:
                raise OutOfTime from None

        signal.signal(warning_signal, requeue_or_stop)
        try:
            return_value(self.work())  # an error must reach the job's log, and its state
        except OutOfTime:
            reason = f"its Slurm job ran out of time at every attempt; {MORE_TIME}"
            record_failure(RunFolder(self.folder), reason)


# Submitting jobs, and waiting for them


def launch(plugin: Any, points: Mapping[Path, Sequence[str]], first_number: int) -> None:
    """Do what `plugin.launch` would for `points`, which gives the overrides for each folder."""
    jobs, hydra_state = queued(points), Singleton.get_state()
    to_submit = [
        PointJob(folder, partial(plugin, overrides, "hydra.sweep.dir", number, "", hydra_state))
        for number, (folder, overrides) in enumerate(points.items(), first_number)
        if folder not in jobs and not _has_ended(folder)
    ]
    if to_submit:
        jobs |= _submit(to_submit, plugin.params)
    _wait(jobs, plugin.params["submitit_folder"])


def queued(folders: Iterable[Path]) -> dict[Path, str]:
    """Return the jobs that are known to be waiting or running, and free the folders of those that ended."""
    jobs = {each: (each / JOB_FILE).read_text("utf-8") for each in folders if (each / JOB_FILE).exists()}
    _forget_ended_points(jobs)
    states = job_states(jobs.values()) if jobs else {}
    for folder, job in jobs.items():
        if states[job] in ENDED:
            log.warning("%s was left unfinished: %s.", folder.name, _how_it_ended(job, states[job]))
            break_lock(folder)
            discard(folder / JOB_FILE)
    return {folder: job for folder, job in jobs.items() if states[job] not in {*ENDED, UNKNOWN}}


def _submit(points: list[PointJob], launcher: Mapping[str, Any]) -> dict[Path, str]:
    """Submit `points` as one job array, and return the id of each folder's job."""
    general = {field.name for field in fields(BaseQueueConf)}
    settings = {key if key in general else f"slurm_{key}": value for key, value in launcher.items()}
    log_folder, timeouts = settings.pop("submitit_folder"), settings.pop("slurm_max_num_timeout")
    try:
        executor = AutoExecutor(log_folder, cluster="slurm", slurm_max_num_timeout=timeouts)
        executor.update_parameters(**settings)
        with redirect_stderr(io.StringIO()):  # submitit prints sbatch's complaint as well as raising it
            submitted = executor.submit_array(points)
    except (FailedJobError, FailedSubmissionError, RuntimeError, ValueError, NameError) as error:
        complaint = " ".join(str(error).split())[:300]
        raise InputError(f"Slurm took no job: {complaint}; check the settings under hydra.launcher") from None
    jobs = {point.folder: job.job_id for point, job in zip(points, submitted, strict=True)}
    for folder, job_id in jobs.items():
        write_text(folder / JOB_FILE, job_id)
    return jobs


def _wait(jobs: dict[Path, str], log_folder: str) -> None:
    """Wait until every point has ended. One whose job ends first is failed, with Slurm's reason."""
    ended_at: dict[str, float] = {}
    began = next_question = time.monotonic()
    while jobs:
        time.sleep(POLL_SECONDS)
        now = time.monotonic()
        if now >= next_question:
            states = job_states(jobs.values())
            # A job that is being requeued looks ended for a moment, so it must look so twice.
            ended_at = {job: ended_at.get(job, now) for job in jobs.values() if states[job] in ENDED}
            next_question = now + min(LONGEST_PAUSE, max(4 * POLL_SECONDS, (now - began) / 4))
            for folder, job in jobs.items():
                lag = LAG_SECONDS if states[job] in ("COMPLETED", GONE) else 0
                if now - ended_at.get(job, now) > lag and not _has_ended(folder):
                    break_lock(folder)
                    reason = f"{_how_it_ended(job, states[job])}; {_remedy(job, states[job], log_folder)}"
                    record_failure(RunFolder(folder), reason)
        _forget_ended_points(jobs)


def _has_ended(folder: Path) -> bool:
    return final_result(RunFolder(folder)) is not None


def _forget_ended_points(jobs: dict[Path, str]) -> None:
    for folder in list(filter(_has_ended, jobs)):
        discard(folder / JOB_FILE)
        del jobs[folder]


def _how_it_ended(job: str, state: str) -> str:
    if state == GONE:
        return f"Slurm job {job} left the queue with no result"
    return f"Slurm job {job} ended as {state}"


def _remedy(job: str, state: str, log_folder: str) -> str:
    if state == "OUT_OF_MEMORY":
        return "raise hydra.launcher.mem_gb"
    if state == "TIMEOUT":
        return MORE_TIME
    if state in ("FAILED", "COMPLETED", GONE):
        paths = JobPaths(log_folder, job)
        return f"see {paths.stderr if paths.stderr.exists() else paths.stdout}"
    return "repeat the sweep to submit it again"


# Asking Slurm


def job_states(jobs: Collection[str]) -> dict[str, str]:
    """Return the state of each of `jobs`.

    `sacct` knows why a job ended, but not every cluster has it. A job that `squeue` still lists has not
    ended, whatever its record says.
    """
    arrays = sorted({job.partition("_")[0] for job in jobs})
    selection = (word for array in arrays for word in ("-j", array))
    records = SlurmJob.watcher.read_info(_ask("sacct", "-o", "JobID,State", "--parsable2", *selection) or "")
    # A state may read "CANCELLED by 1234".
    states = {job: records.get(job, {}).get("State", "").partition(" ")[0] or UNKNOWN for job in jobs}
    if doubtful := [job for job, state in states.items() if state in {*ENDED, UNKNOWN}]:
        queue = _ask("squeue", "--noheader", "--array", "--format=%i", f"--jobs={','.join(arrays)}")
        if queue is not None:
            states |= {job: GONE for job in doubtful if states[job] == UNKNOWN}
            states |= dict.fromkeys(set(doubtful) & set(queue.split()), "PENDING")
    return states


def _ask(*command: str) -> str | None:
    """Return what one of Slurm's commands prints, or None if it gives no answer."""
    try:
        answer = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return None
    # Only these words tell a squeue that has forgotten the one job that it was asked about from one that
    # failed.
    return answer.stdout if answer.returncode == 0 or "Invalid job id" in answer.stderr else None
