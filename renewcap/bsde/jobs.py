"""A config's `problem` as a run: what to store, how to restore it, and what its result holds."""

from dataclasses import asdict, dataclass

import torch

from renewcap.bsde import checks
from renewcap.bsde import solve as solver
from renewcap.bsde.estimate import Estimate
from renewcap.bsde.problems import Problem
from renewcap.bsde.settings import FbsdeSettings
from renewcap.bsde.solution import BsdeSolution
from renewcap.bsde.validation import ValidatedFBSDE
from renewcap.bsde.value_function import ValueFunction
from renewcap.training.monitor import Monitor, State


@dataclass(frozen=True)
class SecondOpinion:
    """A `Check` without its warnings, which a result lists elsewhere."""

    kind: checks.Kind
    value: float
    stderr: float
    paths: int


@dataclass(frozen=True)
class Details:
    """The `details` of result.json. docs/reference/problems.md explains each."""

    dim: int
    steps: int
    substeps: int
    paths: int
    stderr: float
    time_error: float | None
    fit_error: float
    bounds: tuple[float, float] | None
    check: SecondOpinion
    reference: float | None
    relative_error: float | None


def solve(problem: Problem, settings: FbsdeSettings, seed: int, monitor: Monitor) -> State:
    """Solve `problem`, and return what is to be stored."""
    result = solver.solve(ValidatedFBSDE(problem.build(), monitor.device), settings, seed, monitor)
    state = result.function.state() | {"estimate": asdict(result.estimate)}
    if result.pilot is not None and not result.function.problem.has("obstacle"):
        state["pilot"] = result.pilot.state()  # for the check
    return state


def restore(problem: Problem, settings: FbsdeSettings, state: State, device: torch.device) -> BsdeSolution:
    """Rebuild the solution from what `solve` returned."""
    function = ValueFunction.from_state(ValidatedFBSDE(problem.build(), device), state, settings)
    return BsdeSolution(function, Estimate(**state["estimate"]))


def check(
    problem: Problem, settings: FbsdeSettings, seed: int, state: State, monitor: Monitor, paths: int | None
) -> tuple[Estimate, Details, list[str]]:
    """Get a second opinion on `paths` paths. Return Y(0), the result's details, and the warnings."""
    validated = ValidatedFBSDE(problem.build(), monitor.device)
    function, answer = ValueFunction.from_state(validated, state, settings), Estimate(**state["estimate"])
    monitor, pilot = monitor.part(0.0, 1.0, "evaluating"), None
    if "pilot" in state:
        pilot = ValueFunction.from_state(validated, state["pilot"], settings)
    elif not function.traits.linear and not validated.has("obstacle"):  # a state that was stored without one
        process = function.process.with_steps(solver.half_of(function.process.steps))
        pilot = solver.train_pilot(function.driver, process, settings, seed, monitor.part(0.0, 0.0))
    found = checks.check(function, answer, pilot, settings, seed, monitor, paths)

    reference = problem.reference() if validated.reference is None else validated.reference
    details = Details(
        dim=validated.dim,
        steps=function.process.steps,
        substeps=function.process.substeps,
        paths=answer.paths,
        stderr=answer.stderr,
        time_error=answer.time_error,
        fit_error=answer.fit_error,
        bounds=answer.bounds,
        check=SecondOpinion(found.kind, found.value, found.stderr, found.paths),
        reference=reference,
        relative_error=(answer.value - reference) / abs(reference) if reference else None,
    )
    return answer, details, list(found.warnings)
