"""A config's `problem` as a run: what to store, how to restore it, and the fields of its result."""

from dataclasses import asdict
from typing import Any

import torch

from renewcap.bsde import checks
from renewcap.bsde import solve as stages
from renewcap.bsde.estimate import Estimate
from renewcap.bsde.problems import Problem
from renewcap.bsde.settings import BsdeSettings
from renewcap.bsde.solution import BsdeSolution
from renewcap.bsde.validation import ValidatedFBSDE
from renewcap.bsde.value_function import ValueFunction
from renewcap.training.monitor import Monitor, State


def solve(problem: Problem, settings: BsdeSettings, seed: int, monitor: Monitor) -> State:
    function, estimate = stages.solve(
        ValidatedFBSDE(problem.build(), monitor.device), settings, seed, monitor
    )
    return function.state() | {"estimate": asdict(estimate)}


def restore(problem: Problem, settings: BsdeSettings, state: State, device: torch.device) -> BsdeSolution:
    function = ValueFunction.from_state(ValidatedFBSDE(problem.build(), device), state, settings)
    return BsdeSolution(function, Estimate(**state["estimate"]))


def check(
    problem: Problem,
    settings: BsdeSettings,
    seed: int,
    state: State,
    monitor: Monitor,
    paths: int | None = None,
) -> dict[str, Any]:
    function, answer = (
        restore(problem, settings, state, monitor.device).function,
        Estimate(**state["estimate"]),
    )
    shown = stages.Part(monitor, 0.0, 1.0, "evaluating")
    found, reference = (
        asdict(checks.check(function, answer, settings, seed, shown, paths)),
        problem.reference(),
    )
    warnings = list(found.pop("warnings"))
    details = {
        "dim": function.parts.dim,
        "steps": settings.steps,
        "paths": answer.paths,
        "check": found,
        "reference": reference,
        "relative_error": (answer.value - reference) / abs(reference) if reference else None,
    }
    return {"value": answer.value, "error": answer.stderr, "warnings": warnings, "details": details}
