"""What a user is handed: Y(0) with its error, and the value, z and U at any time and state."""

from typing import Any

import torch
from torch import Tensor

from renewcap import compat
from renewcap._utils.random import stream
from renewcap.bsde.checks import Check
from renewcap.bsde.estimate import Estimate
from renewcap.bsde.simulation import transposed_diffusion_times
from renewcap.bsde.traits import row_gradient
from renewcap.bsde.validation import as_tensor
from renewcap.bsde.value_function import ValueFunction
from renewcap.errors import InputError


class BsdeSolution:
    """The solution of an FBSDE, as `solve_bsde` returns it.

    Its functions are learned where paths go, and give a RuntimeWarning if they are asked far from there. It
    can be pickled if the problem's callables can, which lambdas and local functions cannot.

    Attributes:
        y0: Y(0), which is u(0, x0).
        error: The error of `y0` from sampling, the time steps and the networks' fit together. Like a standard
            error, three times it should cover the truth. It is None for a solution from before 0.3.0.
        stderr: The sampling error alone.
        bounds: With an obstacle, a lower and an upper bound on Y(0). Otherwise None.
        check: A second opinion, with `kind`, `value`, `stderr` and `warnings`, if one was asked for.
        steps: The number of time steps, each of which has its own networks.
        substeps: The number of sub-steps that paths take in each.
    """

    def __init__(self, function: ValueFunction, estimate: Estimate, check: Check | None = None) -> None:
        self.function, self.check = function, check
        self.y0, self.error, self.stderr = estimate.value, estimate.error, estimate.stderr
        self.bounds = estimate.bounds
        self.steps, self.substeps = function.process.steps, function.process.substeps
        # The networks' error is known at the start and 0 at the horizon, so it is corrected linearly in time.
        start = function.evaluate(0, function.problem.x0[None], slopes=False)
        self._correction = 0.0 if self.y0 == float(start.y) else self.y0 - float(start.continuation)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(compat.bsde_solution_attributes(state))

    def __repr__(self) -> str:
        error = "" if self.error is None else f", error={self.error:.2g}"
        return f"BsdeSolution(y0={self.y0:.6g}{error}, stderr={self.stderr:.2g})"

    @torch.no_grad()
    def value(self, t: Any, x: Any) -> Tensor:
        """Return the value function u(t, x).

        Args:
            t: One time, or (n,) times.
            x: States, (n, dim), or one state.

        Returns:
            The values, (n,).

        Raises:
            InputError: If a shape is wrong, or a time lies outside the horizon.
        """
        time, state = self.function.problem.parse_states(t, x)
        self._warn_if_far(time, state, "value")
        return self._value(time, state)

    @torch.no_grad()
    def z(self, t: Any, x: Any) -> Tensor:
        """Return z(t, x) = diffusion' grad u, the value's exposure to each Brownian motion.

        Args:
            t: One time, or (n,) times.
            x: States, (n, dim), or one state.

        Returns:
            The exposures, (n, noise_dim).

        Raises:
            InputError: If a shape is wrong, or a time lies outside the horizon.
        """
        function, problem = self.function, self.function.problem
        time, state = problem.parse_states(t, x)
        z = state.new_zeros(len(state), problem.noise_dim)
        if not z.numel():
            return z
        self._warn_if_far(time, state, "z")
        last_step = self.steps if function.traits.smooth_terminal else self.steps - 1
        for step, rows, weight in function.networks.interpolation_weights(time):
            at_step = function.continuation(min(step, last_step), time[rows], state[rows], with_z=True)[1]
            z[rows] += weight[:, None] * at_step
        if problem.has("obstacle"):
            stopped = problem.obstacle(time, state) >= self._continuation(time, state)
            if (gradient := row_gradient(lambda x: problem.obstacle(time, x), state)) is not None:
                z[stopped] = transposed_diffusion_times(problem.diffusion(time, state), gradient)[stopped]
        return z

    @torch.no_grad()
    def u(self, t: Any, x: Any, marks: Any) -> Tensor:
        """Return U(t, x, marks) = u(t, x + jump(t, x, marks)) - u(t, x), what a jump adds to the value.

        Args:
            t: One time, or (n,) times.
            x: States, (n, dim), or one state.
            marks: The jumps' marks, (n, mark_dim), or one mark.

        Returns:
            The changes in value, (n,).

        Raises:
            InputError: If the problem has no jumps, a shape is wrong, or a time lies outside the horizon.
        """
        problem = self.function.problem
        if not problem.has("jump"):
            raise InputError("u is what a jump adds to the value, and this problem has no jumps")
        time, state = problem.parse_states(t, x)
        marks = as_tensor("marks", marks, state.device)
        mark_dim = problem.sample_marks(2, stream(state.device, "mark shape")).shape[1]
        if marks.dim() < 2 and (mark_dim == 1 or marks.numel() == mark_dim):
            marks = marks.reshape(-1, mark_dim)
        rows = len(marks) if len(state) == 1 and marks.dim() == 2 else len(state)
        if marks.shape not in ((rows, mark_dim), (1, mark_dim)):
            raise InputError(
                f"marks has shape {tuple(marks.shape)}; it must be ({rows}, {mark_dim}), or one mark"
            )
        if not rows:
            return state.new_zeros(0)
        time, state = time.expand(rows).contiguous(), state.expand(rows, -1).contiguous()
        after = state + problem.jump(time, state, marks.expand(rows, -1))
        both_times, both_states = time.repeat(2), torch.cat([after, state])
        self._warn_if_far(both_times, both_states, "value")
        value_after, value_before = self._value(both_times, both_states).chunk(2)
        return value_after - value_before

    def _value(self, time: Tensor, state: Tensor) -> Tensor:
        value, problem = self._continuation(time, state), self.function.problem
        return (
            value.maximum(problem.obstacle(time, state)) if problem.has("obstacle") and len(time) else value
        )

    def _continuation(self, time: Tensor, state: Tensor) -> Tensor:
        value = self._correction * (1 - time / self.function.problem.horizon).clamp(min=0)
        for step, rows, weight in self.function.networks.interpolation_weights(time):
            value[rows] += weight * self.function.continuation(step, time[rows], state[rows], with_z=False)[0]
        return value

    def _warn_if_far(self, time: Tensor, state: Tensor, what: str) -> None:
        function = self.function
        learned = time < function.problem.horizon  # at the horizon the value is the terminal condition
        if function.coverage is not None and learned.any():
            features = function.features(function.problem, state[learned])
            function.coverage.warn_if_outside(time[learned], features, what, stacklevel=5)
