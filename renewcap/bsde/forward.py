"""The forward process of an `FBSDE` on two grids.

The backward pass has networks at the ends of `steps` equal steps. Between them, paths move on `substeps`
shorter ones, which cost no training. So a stiff or rough process takes more sub-steps, and not more fits.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Generator, Tensor

from renewcap._utils.random import jump_counts, sum_by_path, uniform
from renewcap.bsde.coverage import spread_states
from renewcap.bsde.scheme_choice import EULER_STEPS
from renewcap.bsde.settings import StartSpread
from renewcap.bsde.simulation import Jumps, Noise, Simulator, draw_brownian, draw_jumps, draw_noise
from renewcap.bsde.targets import Transition
from renewcap.bsde.validation import NotFinite

CHUNK_VALUES = 2**19  # in a chunk's largest tensor: few enough to stay in the CPU's cache
NOISE_VALUES = 2**23  # in a chunk's Brownian increments
MAX_WORK = 150_000  # of one path, as `ForwardProcess.work` counts it, if the solver chooses the sub-steps
TIME_PROBES = 8192
EXTREME = 6.5  # standard deviations, which one normal draw in ten billion exceeds
ALIASING_ERROR = 0.01  # allowed in a coefficient's mean over time, relative to its size
MOMENT_ERROR = 0.01  # allowed in the training paths' mean and variance, relative to their spread


class ForwardProcess:
    """Paths of `simulator` on `steps` steps of `substeps` sub-steps each."""

    def __init__(
        self, simulator: Simulator, steps: int, substeps: int = 1, start_spread: StartSpread = None
    ) -> None:
        self.simulator, self.coefficients = simulator, simulator.process
        self.steps, self.substeps, self.start_spread = steps, substeps, start_spread
        horizon, self.intensity = self.coefficients.horizon, self.coefficients.intensity
        self.dt = horizon / steps
        self.times = [horizon * step / steps for step in range(steps)] + [horizon]
        self.mean_jump_count = self.intensity * self.dt
        self.jump_probability = -math.expm1(-self.mean_jump_count)

    def regridded(self, steps: int, substeps: int) -> "ForwardProcess":
        return ForwardProcess(self.simulator, steps, substeps, self.start_spread)

    def with_steps(self, steps: int) -> "ForwardProcess":
        """The process on other steps, with sub-steps that are no longer than now."""
        return self.regridded(steps, math.ceil(self.steps * self.substeps / steps))

    @property
    def chunk_size(self) -> int:
        """How many paths to move at once."""
        by_cache = CHUNK_VALUES // self.coefficients.matrix_size
        by_noise = NOISE_VALUES // (self.substeps * max(1, self.coefficients.noise_dim))
        return max(256, min(8192, by_cache, by_noise))

    @property
    def work(self) -> int:
        """The time that one path takes, roughly, in operations on one number."""
        return self.steps * self.substeps * (self.coefficients.matrix_size + 10)

    @property
    def can_refine(self) -> bool:
        """Whether twice the sub-steps are affordable."""
        return 2 * self.work <= MAX_WORK or self.substeps == 1

    def clock(self, step: int, state: Tensor) -> Tensor:
        """The time of `step`, once for each row of `state`."""
        return state.new_full((len(state),), self.times[step])

    def draw_brownian(self, paths: int, generator: Generator) -> Tensor:
        """One step's Brownian increments, (substeps, paths, noise_dim)."""
        return draw_brownian(self.coefficients, self.dt, self.substeps, paths, generator)

    def noise(self, step: int, brownian: Tensor, counts: Tensor | None, generator: Generator) -> Noise:
        """The noise of `step`, with `counts` fresh jumps on each path, or with none."""
        jumps = None if counts is None else draw_jumps(self.coefficients, counts, generator)
        return Noise(self.times[step], self.dt, brownian, jumps)

    def start(self, paths: int, generator: Generator) -> tuple[Tensor, Tensor]:
        """Return `paths` copies of x0, and as many states around it.

        Unless `start_spread` says how far, those are where a few jumps or early steps take x0, since any
        other move might leave the problem's domain.
        """
        process = self.coefficients
        initial = process.x0.expand(paths, -1)
        if self.start_spread is not None:
            return initial, spread_states(process.x0, self.start_spread, paths, generator)
        scattered = initial.clone()
        if self.intensity:
            counts = jump_counts(min(1.0, 2 * self.intensity * process.horizon), paths, generator, at_least=1)
            if process.noise_dim:
                counts *= uniform(generator, paths) < 0.5
            for number in range(int(counts.max())):
                before = scattered[rows := counts > number]
                marks = process.sample_marks(len(before), generator)
                scattered[rows] = before + process.jump(self.clock(0, before), before, marks)
        early_steps = math.ceil(self.steps / 4) if process.noise_dim else 0
        for step in range(early_steps):
            moving = scattered[: max(1, paths * (early_steps - step) // early_steps)]
            no_jumps = torch.zeros_like(moving[:, 0], dtype=torch.long)
            moving[:] = self.advance(0, moving, no_jumps, generator).state
        return initial, scattered

    def advance(
        self, step: int, state: Tensor, counts: Tensor, generator: Generator, drift: Tensor | None = None
    ) -> Transition:
        """Move over `step` with `counts` jumps. `drift`, (n, noise_dim), is added to W."""
        states, jumps = [], []
        for first in range(0, len(state), self.chunk_size):
            rows = slice(first, first + self.chunk_size)
            brownian = self.draw_brownian(len(state[rows]), generator)
            if drift is not None and drift.numel():
                brownian += drift[rows] * (self.dt / self.substeps)
            noise = self.noise(step, brownian, counts[rows], generator)
            states.append(self.simulator.advance(noise, state[rows]))
            jumps.append(summarise_jumps(noise.jumps, states[-1]))
        return Transition(torch.cat(states), state.new_zeros(len(state)), torch.cat(jumps))

    def sample_jumps(self, counts: Tensor, generator: Generator) -> Tensor:
        if not self.intensity:
            return self.coefficients.x0.new_zeros(len(counts), 1)
        return _sum_marks(self.coefficients.sample_marks(int(counts.sum()), generator), counts)

    def sample_paths(self, paths: int, generator: Generator) -> list[Tensor]:
        """The states of paths from x0, (paths, dim) at each time."""
        states = [self.coefficients.x0.repeat(paths, 1)]
        for step in range(self.steps):
            counts = jump_counts(self.mean_jump_count, paths, generator)
            states.append(self.advance(step, states[-1], counts, generator).state)
        return states


def summarise_jumps(jumps: Jumps | None, state: Tensor) -> Tensor:
    """What the jump network sees of a step's jumps: the sum of their marks, and their number."""
    return state.new_zeros(len(state), 1) if jumps is None else _sum_marks(jumps.marks, jumps.counts)


def _sum_marks(marks: Tensor, counts: Tensor) -> Tensor:
    return torch.cat([sum_by_path(marks, counts), counts[:, None].to(marks)], 1)


@torch.no_grad()
def with_stable_substeps(process: ForwardProcess, generator: Generator) -> ForwardProcess:
    """Double the sub-steps until paths are finite, and their moments hardly change with twice as many.

    That is enough for training. `accuracy.refine_substeps` goes further if Y(0) needs it.
    """
    if not process.simulator.second_order:
        affordable = max(1, MAX_WORK // (2 * process.work))
        process = process.regridded(process.steps, min(math.ceil(EULER_STEPS / process.steps), affordable))
    while process.can_refine:
        try:
            if _moments_have_converged(process, generator):
                break
        except NotFinite:
            pass  # if more sub-steps do not help, the first real paths raise it again
        process = process.regridded(process.steps, 2 * process.substeps)
    return process


@torch.no_grad()
def with_unaliased_substeps(
    process: ForwardProcess, coefficients: Callable[[Tensor, Tensor], Tensor], state: Tensor
) -> ForwardProcess:
    """Double the sub-steps until they see the right mean over time of `coefficients(t, x)` at one `state`.

    A cycle that fits a whole number of times into half a sub-step looks constant on both grids of a
    comparison. So the mean is also taken at irregular times, the multiples of the golden ratio.
    """
    horizon, size = process.coefficients.horizon, process.chunk_size

    def values_at(shares: Tensor) -> Tensor:
        times = (horizon * shares).float().split(size)
        return torch.cat([coefficients(time, state.repeat(len(time), 1)) for time in times]).double()

    count = torch.arange(1, TIME_PROBES + 1, dtype=torch.float64, device=state.device)
    irregular = values_at((count * (5**0.5 - 1) / 2).frac())
    own_error = 4 * irregular.abs().amax(0) / TIME_PROBES  # which matters for a short pulse
    allowed = ALIASING_ERROR * irregular.abs().mean(0) + own_error
    while process.can_refine:
        nodes = process.steps * process.substeps
        regular = values_at(torch.linspace(0, 1, nodes + 1, dtype=torch.float64, device=state.device))
        if ((torch.trapezoid(regular, dim=0) / nodes - irregular.mean(0)).abs() <= allowed).all():
            break
        process = process.regridded(process.steps, 2 * process.substeps)
    return process


def _moments_have_converged(process: ForwardProcess, generator: Generator) -> bool:
    """Compare the same paths on the process's sub-steps and on twice as many.

    A solve draws far more paths than this, so they must also survive the largest increment that it may meet.
    """
    coefficients, simulator = process.coefficients, process.simulator
    paths = max(64, min(1024, 2**15 // coefficients.matrix_size))
    coarse = fine = shocked = coefficients.x0.repeat(paths, 1)
    scale = (
        0.01 * coefficients.x0.abs().double() + 1e-30
    )  # of each coordinate; it grows with the paths' spread
    for step, start in enumerate(process.times[:-1]):
        noise = draw_noise(coefficients, start, process.dt, 2 * process.substeps, paths, generator)
        coarse, fine = simulator.advance(noise.coarsened(2), coarse), simulator.advance(noise, fine)
        shocked = simulator.advance(_with_extremes(noise.coarsened(2), step, process.steps), shocked)
        both = torch.stack([coarse, fine]).double()
        if not (both.isfinite().all() and shocked.isfinite().all()):
            return False
        scale = scale.maximum((both.std(1) + 0.01 * both.mean(1).abs()).amin(0))
        standardised = (both - both[1].mean(0)) / scale
        # An unstable scheme shows on a few paths first, and these leave a mean insignificant.
        if (standardised[0] - standardised[1]).square().mean(0).max() > 4:
            return False
        # The first steps from one point have little spread, so their relative error says little.
        if start < coefficients.horizon / 5:
            continue
        for moment in (standardised, standardised.square() / 2):
            std, mean = torch.std_mean(moment[0] - moment[1], 0)
            if (mean.abs() - 4 * std / paths**0.5).max() > MOMENT_ERROR:
                return False
    return True


def _with_extremes(noise: Noise, step: int, steps: int) -> Noise:
    """Make one increment of W extreme, on the paths whose turn `step` is."""
    if not noise.brownian.numel():
        return noise
    brownian = noise.brownian.clone()
    chosen = brownian[0, step::steps]
    largest = chosen.abs().argmax(1, keepdim=True)
    chosen.scatter_(1, largest, EXTREME * noise.dt**0.5 * chosen.gather(1, largest).sign())
    return replace(noise, brownian=brownian)
