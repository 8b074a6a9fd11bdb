"""`solve_control`, and the same training for a run in a folder."""

import warnings
from typing import Any

import torch

from renewcap._utils.hardware import computing_on, usable_device
from renewcap.control.problem import ControlProblem
from renewcap.control.settings import ControlProblemSettings
from renewcap.control.solution import ControlSolution
from renewcap.control.training import ControlProblemDataModule, ControlProblemModule
from renewcap.training.monitor import Monitor, State
from renewcap.training.trainer import train


def solve_control(
    problem: ControlProblem, seed: int = 0, *, device: torch.device | str = "cpu", **settings: Any
) -> ControlSolution:
    """Learn the policy of least expected cost by deep control, and measure its cost on fresh paths.

    The solver finds the sizes of the states, actions and costs, chooses its time steps, and trains until the
    cost stops falling. A RuntimeWarning says if the cost jumps with the action, or if the error stays large.

    Args:
        problem: The problem.
        seed: The seed of all random numbers.
        device: "cpu", "cuda" or "cuda:N".
        **settings: `steps`, `updates`, `batch_size`, `learning_rate`, `width`, `depth`, `network`,
            `optimizer`, `tolerance` and `start_spread`, as in the reference on control problems.

    Returns:
        The policy, as `action(t, x)`, with its `cost`, the `error` of that, and its `fbsde()`.

    Raises:
        InputError: If a bound or a setting is not valid, or a callable gives a wrong shape or a NaN, or
            changes with `x` or `a` but has no gradient.

    Example:
        ```python
        solution = renewcap.solve_control(problem, seed=0)
        print(solution.cost, solution.error)
        print(solution.action(0.5, [[0.8]]))
        ```
    """
    monitor = Monitor(usable_device(device))
    with computing_on(monitor.device):
        data = ControlProblemDataModule(problem, seed, device=monitor.device, **settings)
        for warning in data.pilot.warnings:  # before the work, so that the user can stop it
            warnings.warn(warning, RuntimeWarning, stacklevel=2)
        module = ControlProblemModule(data)
        train(module, monitor)
        solution = module.solution()
    for warning in solution.warnings:
        if warning not in data.pilot.warnings:
            warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return solution


def train_policy(
    problem: ControlProblem, settings: ControlProblemSettings, seed: int, monitor: Monitor
) -> State:
    """Train from the monitor's last snapshot, and return what `TrainedPolicy` is built from."""
    module = ControlProblemModule(
        ControlProblemDataModule(problem, seed, device=monitor.device, **dict(settings))
    )
    train(module, monitor)
    return module.conclude()
