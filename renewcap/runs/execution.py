"""Carrying out one task in its folder, from wherever an earlier attempt stopped."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

from renewcap._utils import memory
from renewcap.errors import InputError, NumericalError
from renewcap.reporting.log import ProgressLines, run_log
from renewcap.reporting.tensorboard import event_log, log_result
from renewcap.runs.devices import Placement
from renewcap.runs.folder import RunFolder
from renewcap.runs.kinds import job_of
from renewcap.runs.kinds.base import Answer, Job
from renewcap.runs.results import Origin, answer_fields, blank_result, failure_fields
from renewcap.solvers.task import AnyTask

# Called with a label, such as "solving", and the fraction of the whole run that is done.
Progress = Callable[[str, float], None]


def execute(
    task: AnyTask, folder: RunFolder, placement: Placement, origin: Origin, progress: Progress
) -> None:
    """Solve and check `task` in `folder`, which the caller has claimed. result.json says how it went."""
    job_of(task).keep_inputs(folder.path)
    if folder.finished:
        return
    with event_log(folder.path):
        _execute(task, folder, placement, origin, progress)


def _execute(
    task: AnyTask, folder: RunFolder, placement: Placement, origin: Origin, progress: Progress
) -> None:
    job = job_of(task)
    result = blank_result(task, origin) | {"device": placement.device}
    folder.write_result(result | {"status": "running"})
    try:
        with run_log(folder.log_file) as log:
            log(f"started on {placement.device}: {origin.command or 'from Python'}")
            for warning in task.warnings:
                log(f"warning: {warning}")
            show = _OverallProgress(job.stages(), [progress, ProgressLines(log)])
            answer, seconds, curve_tags = _solve_and_check(job, folder, placement, show)
            result |= answer_fields(answer) | {"seconds": seconds}
            for warning in answer.warnings:
                if warning not in task.warnings:
                    log(f"warning: {warning}")
            log(f"finished with the value {answer.value:.6g}, after {seconds:,.1f} s")
    except Exception as error:
        with suppress(InputError):  # on a full disk, the first error is the one to show
            folder.write_result(result | failure_fields(error))
        raise
    except BaseException:
        folder.write_result(result | {"status": "interrupted"})
        raise
    if task.training.uses_tensorboard:
        log_result(folder.path, result, curve_tags)
    folder.write_result(result | {"status": "ok"})


class _OverallProgress:
    """Turns the progress of each stage into that of the whole run, and passes it on to `displays`."""

    def __init__(self, shares: Mapping[str, float], displays: Sequence[Progress]) -> None:
        self._displays = displays
        self._spans: dict[str, tuple[float, float]] = {}  # each stage's start and length, within 0 to 1
        start, total = 0.0, sum(shares.values())
        for stage, share in shares.items():
            self._spans[stage] = (start / total, share / total)
            start += share

    def __call__(self, stage: str, fraction: float, note: str = "") -> None:
        start, length = self._spans[stage]
        for display in self._displays:
            display(f"{stage}, {note}" if note else stage, start + length * fraction)


def _solve_and_check(
    job: Job[Any], folder: RunFolder, placement: Placement, show: _OverallProgress
) -> tuple[Answer, float, list[str]]:
    """Return the answer, the seconds that all attempts took, and the tags of the training curves."""
    from renewcap.runs.recorder import Recorder

    folder = RunFolder(folder.path, tensors=job.uses_torch)
    with (
        memory.short_message(lambda: job.footprint().advice()),
        placement.applied(job.uses_torch),
        closing(Recorder(folder, placement, job.task.training, show)) as recorder,
    ):
        state = recorder.solved or recorder.keep(job.solve(recorder))
        answer = job.check(state, recorder)
    if not math.isfinite(answer.value):
        raise NumericalError(f"solver={job.task.solver.name} ended with the value {answer.value}")
    answer = replace(answer, warnings=[*recorder.warnings, *answer.warnings])
    return answer, recorder.seconds, list(recorder.curves)
