"""Paths of a control problem under a policy, and their costs. Autograd can differentiate both.

The policy's action is held over each time step. That is a policy which could really be followed, so training
cannot gain by looking ahead within a step. If only the jumps use the action, the policy is asked at each jump
instead, at its exact time.

The cost so far is simulated as one more coordinate of the state. The scheme then counts what an action costs
just as it counts what the action does, and training cannot gain from a mismatch between the two.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Generator, Tensor
from torch.nn.functional import pad

from renewcap.bsde.simulation import Noise, Simulator, draw_noise
from renewcap.bsde.validation import is_shared
from renewcap.control.validation import ValidatedControlProblem

Policy = Callable[[Tensor, Tensor], Tensor]  # (t, x) -> actions; t is (n,), or (1,) for all rows

CHUNK_VALUES = 2**21  # in the Brownian increments of the paths that are simulated together


class Scheme(NamedTuple):
    """How a problem is simulated. The field names are those of a stored run."""

    acts_only_at_jumps: bool = False
    second_order: bool = False
    reversion: list[float] | None = (
        None  # each coordinate's rate of mean reversion, where it is integrated exactly
    )


@dataclass(frozen=True)
class Rollout:
    """Simulates `problem` by `scheme`, under any policy."""

    problem: ValidatedControlProblem
    scheme: Scheme

    def draw(self, steps: int, paths: int, generator: Generator, length: float | None = None) -> Noise:
        """Draw the randomness of `paths` paths from time 0, over the horizon or over `length`."""
        process = _WithCost(self.problem)
        return draw_noise(process, 0.0, length or self.problem.horizon, steps, paths, generator)

    def costs(self, policy: Policy, noise: Noise, start: Tensor | None = None) -> Tensor:
        """Return each path's total cost, (n,), from the states `start` or else from x0."""
        for final in self._steps(policy, noise, start):  # noqa: B007
            pass
        return final[:, -1] + self.problem.terminal(final[:, :-1])

    def states(self, policy: Policy, noise: Noise, start: Tensor | None = None) -> Tensor:
        """Return the state at time 0 and after each step, (steps + 1, n, dim)."""
        return torch.stack([state[:, :-1] for state in self._steps(policy, noise, start)])

    def costs_at_actions(self, actions: Tensor, noise: Noise) -> Tensor:
        """Return each path's total cost, (n,), if it keeps its row of `actions` throughout."""
        final = self._simulator(None).advance(noise, self._start(noise, None), actions)
        return final[:, -1] + self.problem.terminal(final[:, :-1])

    def states_at_actions(self, actions: Tensor, noise: Noise) -> Tensor:
        """Return the state after each step, (steps, n, dim), if each path keeps its row of `actions`."""
        return torch.stack(list(self._simulator(None).path(noise, self._start(noise, None), actions)))[
            ..., :-1
        ]

    def work(self, steps: float) -> float:
        """Estimate the time that one path takes, in steps of a problem with one coordinate."""
        problem = self.problem
        jumps = problem.intensity * problem.horizon * (2.0 if self.scheme.acts_only_at_jumps else 0.3)
        return (steps + jumps) * (1 + (problem.matrix_size + problem.actions) / 50)

    def chunk(self, steps: int) -> int:
        """How many paths to simulate at once when there is no gradient to keep."""
        problem = self.problem
        values = (steps + problem.intensity * problem.horizon) * (problem.dim + 1) + problem.matrix_size
        return int(min(8192, max(256, CHUNK_VALUES / values)))

    def _steps(self, policy: Policy, noise: Noise, start: Tensor | None) -> Iterator[Tensor]:
        """Yield the state with the cost so far, (n, dim + 1), at time 0 and after each step."""
        at_jumps = self.scheme.acts_only_at_jumps
        simulator, state = self._simulator(policy if at_jumps else None), self._start(noise, start)
        yield state
        for index in range(noise.steps):
            if at_jumps:
                action = self.problem.least_action.expand(len(state), -1)  # nothing between jumps reads it
            else:
                # What is best to hold over a step is closest to what is best at its middle.
                action = policy(state.new_full((1,), noise.time(index) + noise.dt / 2), state[:, :-1])
            state = simulator.step(noise, index, state, action)
            yield state

    def _start(self, noise: Noise, start: Tensor | None) -> Tensor:
        paths = noise.brownian.shape[1]
        return pad(self.problem.x0.expand(paths, -1) if start is None else start, (0, 1))

    def _simulator(self, policy_at_jumps: Policy | None) -> Simulator:
        scheme = self.scheme
        reversion = None if scheme.reversion is None else self.problem.x0.new_tensor([*scheme.reversion, 0.0])
        return Simulator(
            _WithCost(self.problem, policy_at_jumps),
            second_order=scheme.second_order,
            reversion=reversion,
            exact_jump_times=scheme.acts_only_at_jumps,
        )


class _WithCost:
    """The process whose coordinates are the problem's state and, last, the running cost so far."""

    def __init__(self, problem: ValidatedControlProblem, policy_at_jumps: Policy | None = None) -> None:
        self.problem, self.policy_at_jumps = problem, policy_at_jumps
        self.x0, self.dim = pad(problem.x0, (0, 1)), problem.dim + 1
        self.horizon, self.intensity = problem.horizon, problem.intensity
        self.matrix_size = problem.matrix_size + 1
        # A diagonal diffusion needs a Brownian coordinate for the cost too, which then multiplies a 0.
        self.noise_dim = problem.noise_dim + 1 if problem.has_diagonal_diffusion else problem.noise_dim

    def has(self, name: str) -> bool:
        return name == "drift" or self.problem.has(name)

    def drift(self, time: Tensor, state: Tensor, *controls: Tensor) -> Tensor:
        x, problem = state[:, :-1], self.problem
        drift = problem.drift(time, x, *controls) if problem.has("drift") else torch.zeros_like(x)
        return torch.cat([drift, problem.running_cost(time, x, *controls)[:, None]], 1)

    def diffusion(self, time: Tensor, state: Tensor, *controls: Tensor) -> Tensor:
        diffusion = self.problem.diffusion(time, state[:, :-1], *controls)
        padding = (0, 1) if diffusion.dim() == 2 else (0, 0, 0, 1)
        if is_shared(diffusion):
            padded = pad(diffusion[0], padding)
            return padded.expand(len(state), *padded.shape)
        return pad(diffusion, padding)

    def transition(self, time: Tensor, dt: Tensor, state: Tensor, dw: Tensor, *controls: Tensor) -> Tensor:
        """The problem's exact step, with the trapezoid rule for the cost."""
        x, problem = state[:, :-1], self.problem
        moved = problem.transition(time, dt, x, dw[:, : problem.noise_dim], *controls)
        rates = problem.running_cost(time, x, *controls) + problem.running_cost(time + dt, moved, *controls)
        return torch.cat([moved, (state[:, -1] + rates * dt / 2)[:, None]], 1)

    def jump(self, time: Tensor, state: Tensor, marks: Tensor, *controls: Tensor) -> Tensor:
        x = state[:, :-1]
        if self.policy_at_jumps is not None:
            controls = (self.policy_at_jumps(time, x),)
        return pad(self.problem.jump(time, x, marks, *controls), (0, 1))

    def sample_marks(self, count: int, generator: Generator) -> Tensor:
        return self.problem.sample_marks(count, generator)
