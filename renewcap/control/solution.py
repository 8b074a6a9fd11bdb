"""What the user gets: the policy, its cost, and the FBSDE of its value."""

from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from renewcap.bsde.coverage import Coverage
from renewcap.bsde.problem import FBSDE
from renewcap.control.evaluation import CostEstimate
from renewcap.control.network import PolicyNetwork
from renewcap.control.rollout import Rollout, Scheme
from renewcap.control.settings import ControlProblemSettings
from renewcap.control.validation import ValidatedControlProblem
from renewcap.errors import InputError
from renewcap.training.monitor import State

ROWS = 16_384  # that pass through the network at once
OUTLIERS = 0.02  # the share of states that may lie a little beyond the paths, with no warning


class TrainedPolicy:
    """A policy network with the scheme that it was trained on, rebuilt from what training stored."""

    def __init__(
        self, problem: ValidatedControlProblem, settings: ControlProblemSettings, state: State
    ) -> None:
        self.problem, self.settings = problem, settings
        self.network = PolicyNetwork(problem, settings, torch.Generator(problem.x0.device))
        self.network.load_state_dict(state["weights"])
        self.network.requires_grad_(False).eval()
        self.rollout = Rollout(problem, Scheme(**state["scheme"]))
        self.coverage = Coverage(**state["coverage"])
        self.steps: int = state["steps"]
        self.updates: int = state["updates"]
        self.reads_action: list[str] = state["reads_action"]
        self.warnings: list[str] = state["warnings"]

    def is_guessing(self, time: Tensor, state: Tensor) -> bool:
        """Whether these states are further from the paths than the outliers of the policy's own paths are."""
        outside = self.coverage.outside(time, state)
        low, high = self.coverage.low.amin(0), self.coverage.high.amax(0)
        remote = (state[outside] - (low + high) / 2).abs() > 1.5 * (high - low)
        return bool(outside.sum() > OUTLIERS * len(state) or remote.any())

    def closed_loop(self, name: str, time: Tensor, state: Tensor, *arguments: Tensor) -> Tensor:
        """Call the problem's callable `name` with the policy's action as its last argument."""
        if name in self.reads_action:
            action = self.network(time, state)
        else:
            action = self.network.centre.expand(len(state), -1)
        return getattr(self.problem, name)(time, state, *arguments, action)

    def driver(self, time: Tensor, state: Tensor, *solution: object) -> Tensor:
        return self.closed_loop("running_cost", time, state)

    def transition(self, time: Tensor, dt: Tensor, state: Tensor, dw: Tensor) -> Tensor:
        """The problem's exact step, where that does not read the action."""
        return self.problem.transition(time, dt, state, dw, self.network.centre.expand(len(state), -1))


class ControlSolution:
    """The policy that `solve_control` found, and what it costs.

    Attributes:
        cost: The expected cost of following `action` in continuous time, estimated on fresh paths.
        error: The error of `cost`, from sampling and from the time steps together. It does not say how far
            the policy is from the best one.
        warnings: Reasons to doubt the policy or its cost.
    """

    def __init__(self, policy: TrainedPolicy, estimate: CostEstimate) -> None:
        self._policy, self._estimate = policy, estimate
        self.cost: float = estimate.mean
        self.error: float = estimate.error
        self.warnings: list[str] = [*policy.warnings, *estimate.warnings(policy.settings.tolerance)]

    def __repr__(self) -> str:
        return f"ControlSolution(cost={self.cost:.6g}, error={self.error:.2g})"

    @torch.no_grad()
    def action(self, t: Any, x: Any) -> Tensor:
        """Return the policy's action. A RuntimeWarning says if it is asked far from where paths go.

        Args:
            t: The times, (n,), or one time for all rows.
            x: The states, (n, dim), or one state. With one coordinate, (n,) will do.

        Returns:
            The actions, a float32 tensor of shape (n, actions).

        Raises:
            InputError: If a shape is wrong, or a time is outside the horizon.
        """
        policy = self._policy
        time, state = policy.problem.parse_states(t, x)
        if policy.is_guessing(time, state):
            policy.coverage.warn_if_outside(time, state, "action", stacklevel=4)
        return torch.cat(
            [policy.network(*rows) for rows in zip(time.split(ROWS), state.split(ROWS), strict=True)]
        )

    def fbsde(self) -> FBSDE:
        """Return the FBSDE whose solution is this policy's expected cost from any time and state.

        Returns:
            A problem for `solve_bsde`, whose `y0` is a second estimate of `cost`.

        Raises:
            InputError: If the action moves the state through `transition` alone.
        """
        policy, problem = self._policy, self._policy.problem
        names = [name for name in ("drift", "diffusion", "jump") if problem.has(name)]
        coefficients: dict[str, Any] = {name: partial(policy.closed_loop, name) for name in names}
        fbsde = FBSDE(
            x0=problem.x0,
            horizon=problem.horizon,
            terminal=problem.terminal,
            intensity=problem.problem.intensity,
            sample_marks=problem.problem.sample_marks,
            driver=policy.driver if problem.has("running_cost") else None,
            **coefficients,
        )
        if "transition" not in policy.reads_action:
            return replace(fbsde, transition=policy.transition) if problem.has("transition") else fbsde
        # That transition holds the action, while the policy changes it all the time.
        if not problem.has("drift"):
            raise InputError(
                "transition reads the action, so the policy's FBSDE needs the drift; give it too"
            )
        return fbsde
