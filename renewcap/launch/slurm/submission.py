"""Submitting points through submitit, and seeing them to their end.

Hydra's launcher keeps its jobs to itself, and gives up at the first one that is killed. So it supplies only
the settings and the work. Each point's folder names its job: a killed job fails its own point alone, and a
repeated sweep waits for what is still queued.
"""

import io
import logging
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import redirect_stderr, suppress
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.singleton import Singleton
from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf
from submitit import AutoExecutor
from submitit.core.utils import FailedJobError, FailedSubmissionError, JobPaths

from renewcap._utils.io import discard, write_text
from renewcap.errors import InputError
from renewcap.launch.slurm.job import OUT_OF_TIME, Job, fail
from renewcap.launch.slurm.states import ENDED, GONE, UNKNOWN, states
from renewcap.runs.folder import RunFolder
from renewcap.runs.locks import break_lock

JOB = ".job"
POLL_SECONDS, LONGEST_PAUSE = 0.5, 30.0  # the folders are read often, and Slurm is asked ever more rarely
LAG_SECONDS = 60.0  # until the files of a job that ended well must show on a network file system

REMEDIES = {"OUT_OF_MEMORY": "raise hydra.launcher.mem_gb", "TIMEOUT": OUT_OF_TIME}
REMEDIES |= dict.fromkeys(("FAILED", "COMPLETED", GONE), "see {log}")

log = logging.getLogger(__name__)


def launch(plugin: Any, points: Mapping[Path, Sequence[str]], first: int) -> None:
    """Do what `plugin.launch` would for the overrides in `points`, which are numbered from `first`."""
    jobs, state = queued(points), Singleton.get_state()
    wanted = [
        Job(folder, partial(plugin, overrides, "hydra.sweep.dir", number, "", state))
        for number, (folder, overrides) in enumerate(points.items(), first)
        if folder not in jobs and not _has_ended(folder)
    ]
    _wait(jobs | (_submit(wanted, plugin.params) if wanted else {}), plugin.params["submitit_folder"])


def queued(folders: Iterable[Path]) -> dict[Path, str]:
    """The jobs that are known to be waiting or running. The folders of those that have ended are freed."""
    jobs = {each: (each / JOB).read_text("utf-8") for each in folders if (each / JOB).exists()}
    for folder in list(filter(_has_ended, jobs)):
        discard(folder / JOB)
        del jobs[folder]
    found = states(jobs.values()) if jobs else {}
    for folder, job in jobs.items():
        if found[job] in ENDED:
            log.warning("%s was left unfinished: %s.", folder.name, _how_it_ended(job, found[job]))
            break_lock(folder)
            discard(folder / JOB)
    return {folder: job for folder, job in jobs.items() if found[job] not in {*ENDED, UNKNOWN}}


def _submit(wanted: list[Job], launcher: Mapping[str, Any]) -> dict[Path, str]:
    common = {field.name for field in fields(BaseQueueConf)}
    settings = {key if key in common else f"slurm_{key}": value for key, value in launcher.items()}
    logs, timeouts = settings.pop("submitit_folder"), settings.pop("slurm_max_num_timeout")
    try:
        executor = AutoExecutor(logs, cluster="slurm", slurm_max_num_timeout=timeouts)
        executor.update_parameters(**settings)
        with redirect_stderr(io.StringIO()):  # submitit prints sbatch's complaint as well as raising it
            submitted = executor.submit_array(wanted)
    except (FailedJobError, FailedSubmissionError, RuntimeError, ValueError, NameError) as error:
        complaint = " ".join(str(error).split())[:300]
        raise InputError(f"Slurm took no job: {complaint}; check the settings under hydra.launcher") from None
    jobs = {job.folder: each.job_id for job, each in zip(wanted, submitted, strict=True)}
    for folder, job in jobs.items():
        write_text(folder / JOB, job)
    return jobs


def _wait(left: dict[Path, str], logs: str) -> None:
    """Until every point has ended. One whose job ends first is failed, with Slurm's reason."""
    ended_at: dict[str, float] = {}
    began = next_question = time.monotonic()
    while left:
        time.sleep(POLL_SECONDS)
        if (now := time.monotonic()) >= next_question:
            found = states(left.values())
            # A job that is being requeued looks ended for a moment, so it must look so twice.
            ended_at = {job: ended_at.get(job, now) for job in left.values() if found[job] in ENDED}
            next_question = now + min(LONGEST_PAUSE, max(4 * POLL_SECONDS, (now - began) / 4))
            for folder, job in left.items():
                lag = LAG_SECONDS if found[job] in ("COMPLETED", GONE) else 0
                if now - ended_at.get(job, now) > lag and not _has_ended(folder):
                    paths = JobPaths(logs, job)
                    remedy = REMEDIES.get(found[job], "repeat the sweep to submit it again")
                    remedy = remedy.format(log=paths.stderr if paths.stderr.exists() else paths.stdout)
                    break_lock(folder)
                    fail(folder, f"{_how_it_ended(job, found[job])}; {remedy}")
        for folder in list(filter(_has_ended, left)):
            discard(folder / JOB)
            del left[folder]


def _how_it_ended(job: str, state: str) -> str:
    return f"Slurm job {job} {'left the queue with no result' if state == GONE else f'ended as {state}'}"


def _has_ended(folder: Path) -> bool:
    with suppress(InputError):  # a network file system may hide a file while it is replaced
        return RunFolder(folder).read_result()["status"] in ("ok", "failed")
    return False
