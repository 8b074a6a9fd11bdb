"""Carrying out one task in its folder, from wherever an earlier attempt stopped."""

import math
from collections.abc import Callable
from contextlib import closing, suppress

from renewcap._utils import memory
from renewcap.errors import InputError, NumericalError, RenewcapError
from renewcap.reporting.log import ProgressLines, run_log
from renewcap.runs.devices import Placement
from renewcap.runs.folder import RunFolder
from renewcap.runs.results import Origin, Result, answer_fields, blank_result
from renewcap.solvers.footprint import footprint
from renewcap.solvers.task import AnyTask, ProblemTask, Task

# Told the stage, and the fraction of the whole run that is done.
Progress = Callable[[str, float], None]

SOLVING_SHARE = 0.88  # of a run's time, roughly; the evaluation takes the rest
PROBLEM_SHARE = 0.7


def execute(
    task: AnyTask, folder: RunFolder, placement: Placement, origin: Origin, progress: Progress
) -> None:
    """Bring `folder`, which the caller has claimed, to its end. result.json says how it went."""
    if folder.finished:
        return
    from renewcap.reporting.dashboard import log_result

    result = blank_result(task, origin) | {"device": placement.device}
    folder.write_result(result | {"status": "running"})
    try:
        with run_log(folder.log_file) as log:
            log(f"started on {placement.device}: {origin.command or 'from Python'}")
            for warning in task.warnings:
                log(f"warning: {warning}")
            fields, tags = _solve_and_check(task, folder, placement, [progress, ProgressLines(log)])
            result |= fields
            for warning in (each for each in result["warnings"] if each not in task.warnings):
                log(f"warning: {warning}")
            log(f"finished with the value {result['value']:.6g}, after {result['seconds']:,.1f} s")
    except Exception as error:
        with suppress(InputError):  # on a full disk, the first error is the one to show
            folder.write_result(result | failure_fields(error))
        raise
    except BaseException:
        folder.write_result(result | {"status": "interrupted"})
        raise
    if task.training.uses_tensorboard:
        log_result(folder.path, result, tags)
    folder.write_result(result | {"status": "ok"})


def failure_fields(error: Exception) -> Result:
    kind = "" if isinstance(error, RenewcapError) else f"{type(error).__name__}: "
    return {"status": "failed", "failure": f"{kind}{error}"}


def _solve_and_check(
    task: AnyTask, folder: RunFolder, placement: Placement, shown: list[Progress]
) -> tuple[Result, list[str]]:
    """The fields of the result, and the tags of the training curves."""
    # These import torch, which a refused or finished run never needs.
    from renewcap.runs.recorder import Recorder
    from renewcap.solvers import runner

    share = (
        PROBLEM_SHARE if isinstance(task, ProblemTask) else 1.0 if task.is_own_evaluation else SOLVING_SHARE
    )

    def show(stage: str, fraction: float) -> None:
        for progress in shown:
            progress(stage, share * fraction if stage == "solving" else share + (1 - share) * fraction)

    with (
        memory.short_message(lambda: footprint(task).advice()),
        placement.applied() as device,
        closing(Recorder(folder, device, task.training, show)) as recorder,
    ):
        state = recorder.solved or recorder.keep(runner.solve(task, recorder))
        if isinstance(task, Task):
            fields = answer_fields(runner.check(task, state, recorder))
        else:
            fields = runner.check_problem(task, state, recorder)
    if not math.isfinite(fields["value"]):
        raise NumericalError(f"solver={task.solver.name} ended with the value {fields['value']}")
    fields |= {"seconds": recorder.seconds, "warnings": recorder.warnings + fields["warnings"]}
    return fields, list(recorder.curves)
