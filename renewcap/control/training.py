"""Training a policy for a `ControlProblem`: its LightningDataModule and LightningModule.

Training has two phases. The first keeps the learning rate, until the cost on fixed validation paths stops
falling. The second lowers the rate to 0, on larger batches. After each epoch, it takes twice as many
time steps if that changes the validation cost by too much.
"""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import torch
from torch import Generator, Tensor

from renewcap._utils.hardware import usable_device
from renewcap._utils.memory import memory_of
from renewcap._utils.random import stream
from renewcap._utils.schema import Integer, Schema
from renewcap.bsde.coverage import Coverage, spread_states
from renewcap.bsde.simulation import Noise
from renewcap.control.evaluation import cost_size, evaluate
from renewcap.control.network import PolicyNetwork
from renewcap.control.optimizer import Soap
from renewcap.control.pilot import LEAST_STEPS, MOST_STEPS, run_pilot
from renewcap.control.problem import ControlProblem
from renewcap.control.settings import ControlProblemSettings, control_footprint
from renewcap.control.solution import ControlSolution, TrainedPolicy
from renewcap.control.validation import ValidatedControlProblem
from renewcap.errors import InputError, NumericalError
from renewcap.training.batches import Batches, DrawnOnDevice
from renewcap.training.layers import standardisation
from renewcap.training.module import SolverModule
from renewcap.training.monitor import State
from renewcap.training.trainer import anneal, build_optimizer

EPOCH = 40  # updates
WARM_UP = 15  # updates, over which the learning rate rises
STALL_EPOCHS, STALL_GAIN = 2, 3e-3  # the first phase ends when so many epochs gain less than this of the cost
LEAST_ANNEALING = 200  # updates; the second phase is also at least two thirds as long as the first
LEAK = 0.1  # of the gradient, beyond an action's bounds; it fades out in the second phase
BATCH_WORK = 40_000  # of a batch in the second phase, in units of `Rollout.work`; the first has half
VALIDATION_PATHS = 2048
COVERAGE_PATHS = 4096
COVERAGE_STRETCH = 1.5  # training saw a hundred times as many paths, which went further
# A system that is unstable under constant actions misleads the pilot. So once the cost's spread is below
# STABILISED of the pilot's, coordinates whose spread has fallen NARROWED times are scaled anew.
STABILISED, NARROWED = 0.1, 3.0
SPIKE = 5.0  # a gradient is clipped to so many times its usual norm


class StepGap(NamedTuple):
    """By what share of the cost twice as many time steps change its mean, and a typical path's cost.

    Errors can cancel in the mean, so both count. The policy loses far less than either, since the cost is
    flat at its optimum.
    """

    mean: float
    path: float

    def exceeds(self, limit: "StepGap") -> bool:
        return self.mean > limit.mean or self.path > limit.path


FIRST_PHASE_GAP, SECOND_PHASE_GAP = StepGap(0.02, 0.16), StepGap(0.006, 0.08)  # the most that is allowed
WARNED_GAP = StepGap(0.03, 0.24)


class Batch(NamedTuple):
    noise: Noise
    generator: Generator  # for the starting states


@dataclass
class Schedule:
    """Where training stands. The field names are those of a stored snapshot."""

    steps: int  # time steps
    done: int  # updates, at the end of the last epoch
    anneal_from: int  # the update at which the second phase starts, at the latest
    end: int
    validation_costs: list[float] = field(default_factory=list)  # of each epoch on the present time steps

    @property
    def annealing(self) -> bool:
        return self.done >= self.anneal_from

    def annealed(self, update: int) -> float:
        """The fraction of the second phase that is done before `update`."""
        return max(0.0, (update - self.anneal_from) / (self.end - self.anneal_from))

    def has_stalled(self, size: float) -> bool:
        """Whether the last epochs lowered the cost by too little, compared with `size`."""
        earlier, recent = self.validation_costs[:-STALL_EPOCHS], self.validation_costs[-STALL_EPOCHS:]
        return bool(earlier) and min(earlier) - min(recent) < STALL_GAIN * size

    def start_annealing(self) -> None:
        self.anneal_from = self.done
        self.end = min(self.end, self.done + max(LEAST_ANNEALING, 2 * self.done // 3))


class _Seed(Schema):
    seed: Integer


class ControlProblemDataModule(DrawnOnDevice):
    """The paths of a `ControlProblem`, for a `ControlProblemModule`. Building it checks the problem.

    A batch depends only on the number of its update and on the time steps, so training can resume.

    Args:
        problem: The problem.
        seed: The seed of all random numbers.
        device: Where the paths are drawn, and so where the Trainer must run.
        **settings: The settings of `solve_control`.

    Raises:
        InputError: If the problem or a setting is not valid.

    Example:
        ```python
        data = renewcap.ControlProblemDataModule(problem, seed=0, width=128)
        ```
    """

    def __init__(
        self, problem: ControlProblem, seed: int = 0, *, device: torch.device | str = "cpu", **settings: Any
    ) -> None:
        super().__init__()
        self.seed, self.settings = _Seed.parse({"seed": seed}).seed, ControlProblemSettings.parse(settings)
        self.problem = ValidatedControlProblem(problem, usable_device(device))
        self._device = self.problem.x0.device
        size = self.problem.matrix_size + self.problem.actions
        control_footprint(self.settings, size).check(memory_of(str(self._device)))
        self.pilot = run_pilot(self.problem, self.settings.steps, self.seed)
        self.rollout = self.pilot.rollout
        self.schedule = Schedule(self.pilot.steps, 0, self.settings.updates // 2, self.settings.updates)

    def generator(self, *key: int | str) -> Generator:
        """Return the random stream for one use, such as ("training", update)."""
        return stream(self._device, self.seed, *key)

    @property
    def epoch(self) -> range:
        """The updates of the coming epoch."""
        return range(self.schedule.done, min(self.schedule.done + EPOCH, self.schedule.end))

    def _batch(self, update: int) -> Batch:
        work = BATCH_WORK if self.schedule.annealing else BATCH_WORK / 2
        paths = self.settings.batch_size or round(work / self.rollout.work(self.schedule.steps))
        if self.settings.batch_size is None:
            paths = min(max(paths, 256), 2048)
        generator = self.generator("training", update)
        return Batch(self.rollout.draw(self.schedule.steps, paths, generator), generator)

    def train_dataloader(self) -> Batches:
        return Batches(self.epoch, self._batch)


class ControlProblemModule(SolverModule):
    """Deep control of a `ControlProblem` under a Trainer of your own. It stops by itself.

    Args:
        data: The problem's paths and settings.

    Example:
        ```python
        from pytorch_lightning import Trainer

        data = renewcap.ControlProblemDataModule(problem)
        module = renewcap.ControlProblemModule(data)
        Trainer(accelerator="cpu", max_epochs=-1).fit(module, datamodule=data)
        solution = module.solution()
        ```
    """

    may_stop_early = True  # the cost of any policy is measured afresh

    data: ControlProblemDataModule

    def __init__(self, data: ControlProblemDataModule) -> None:
        super().__init__()
        self.data, self.seed, self.settings = data, data.seed, data.settings
        self.network = PolicyNetwork(data.problem, self.settings, data.generator("weights"))
        self.network.set_scales(data.pilot, self._spread_width())
        if self.settings.optimizer is None:
            self.optimizer = Soap(self.parameters(), self.settings.learning_rate)
        else:
            self.optimizer = build_optimizer(self.parameters(), self.settings)
        self._update = 0
        self._usual_norm = 0.0  # of the gradient
        self._failed_updates = 0  # in this epoch
        self._warnings: list[str] = []

    def solution(self) -> ControlSolution:
        """Evaluate the trained policy on fresh paths.

        Returns:
            What `solve_control` returns. Its warnings are in `solution.warnings`.

        Raises:
            InputError: If the module has not been trained.
        """
        policy = TrainedPolicy(self.data.problem, self.settings, self.conclude())
        return ControlSolution(policy, evaluate(policy, self.settings.tolerance, self.seed))

    @torch.no_grad()
    def conclude(self) -> State:
        """Return what a run stores, from which `TrainedPolicy` is built."""
        if not self._prepared:
            raise InputError("this module has not been trained; call Trainer.fit(module, datamodule=data)")
        data, schedule = self.data, self.data.schedule
        self.to(data.problem.x0.device).eval()
        return {
            "weights": {name: tensor.clone() for name, tensor in self.network.state_dict().items()},
            "scheme": data.rollout.scheme._asdict(),
            "steps": schedule.steps,
            "updates": schedule.done,
            "reads_action": data.pilot.reads_action,
            "coverage": asdict(self._coverage()),
            "warnings": [*data.pilot.warnings, *self._warnings],
        }

    # Progress and snapshots

    @property
    def epochs_left(self) -> int:
        return math.ceil((self.data.schedule.end - self.data.schedule.done) / EPOCH)

    @property
    def fraction_done(self) -> float:
        """The first phase has no known length, so it only approaches its share of the time."""
        schedule = self.data.schedule
        if self._update >= schedule.anneal_from:
            return 0.4 + 0.6 * schedule.annealed(self._update)
        return 0.4 * self._update / (self._update + 4 * EPOCH)

    def snapshot(self) -> State:
        return {
            "weights": dict(self.network.state_dict()),
            "optimizer": self.optimizer.state_dict(),
            "schedule": asdict(self.data.schedule),
            "usual_norm": self._usual_norm,
            "warnings": self._warnings,
        }

    def restore(self, snapshot: State) -> None:
        self.network.load_state_dict(snapshot["weights"])
        self.optimizer.load_state_dict(snapshot["optimizer"])
        self.data.schedule = Schedule(**snapshot["schedule"])
        self._usual_norm, self._warnings = snapshot["usual_norm"], snapshot["warnings"]

    # An update

    def training_step(self, batch: Batch, index: int) -> Tensor:
        schedule = self.data.schedule
        self._update = schedule.done + index
        annealed = schedule.annealed(self._update)
        anneal(self.optimizer, self.settings.learning_rate, annealed, self._update, WARM_UP)
        self.network.leak = LEAK * max(0.0, 1 - annealed / 0.7) ** 2

        start, from_x0 = self._starting_states(batch.noise.brownian.shape[1], batch.generator)
        costs = self.data.rollout.costs(self.network, batch.noise, start)
        self.log_point("control/training_cost", self._update, float(costs[:from_x0].detach().mean()))
        loss = costs.mean() / self.data.pilot.cost_scale
        return loss if loss.requires_grad else loss.requires_grad_()  # no path had a jump at which to act

    def on_after_backward(self) -> None:
        """Put the gradient in units of its usual norm, clip a spike, and drop one that is not finite.

        The norm may fall a thousandfold early on, which the optimiser's averages would be slow to follow.
        """
        limit = SPIKE * self._usual_norm or math.inf
        norm = float(torch.nn.utils.clip_grad_norm_(self.parameters(), limit))
        if math.isfinite(norm):
            self._usual_norm = 0.9 * self._usual_norm + 0.1 * min(norm, limit) if self._usual_norm else norm
            for parameter in self.parameters():
                if parameter.grad is not None:
                    parameter.grad /= self._usual_norm or 1.0
            return
        self.optimizer.zero_grad()
        self._failed_updates += 1
        if self._failed_updates > len(self.data.epoch) // 2:
            raise NumericalError(
                "the gradient of the cost is NaN or infinite; keep square roots and logarithms away from 0, "
                "as with x.clamp(min=1e-12).sqrt(), also in the unused branch of a torch.where"
            )

    @torch.no_grad()
    def _starting_states(self, paths: int, generator: Generator) -> tuple[Tensor, int]:
        """Return the states at which `paths` paths start, and how many of the first ones are x0.

        In continuous time, paths leave x0 at once. So a quarter start where they are one step later, or the
        policy's first step would be learned at x0 alone. Another quarter start within any `start_spread`.
        The best policy is the best from every state, so these paths do not pull it away.
        """
        problem, rollout, quarter = self.data.problem, self.data.rollout, paths // 4
        others = []
        if not rollout.scheme.acts_only_at_jumps:
            noise = rollout.draw(1, quarter, generator, problem.horizon / self.data.schedule.steps)
            others.append(rollout.states(self.network, noise)[-1])
        if self.settings.start_spread is not None:
            others.append(spread_states(problem.x0, self.settings.start_spread, quarter, generator))
        from_x0 = paths - quarter * len(others)
        return torch.cat([problem.x0.expand(from_x0, -1), *others]), from_x0

    def _spread_width(self) -> Tensor:
        """The standard deviation of each coordinate among the states that `start_spread` adds."""
        spread, x0 = self.settings.start_spread or 0.0, self.data.problem.x0
        return spread_states(x0, spread, 256, self.data.generator("spread")).std(0)

    # The end of an epoch

    def prepare(self) -> None:
        steps = self.data.schedule.steps
        at_any_time = self.data.rollout.scheme.acts_only_at_jumps
        self.network.resolve_time(max(steps, LEAST_STEPS) if at_any_time else steps)

    @torch.no_grad()
    def finish_epoch(self) -> None:
        data, schedule = self.data, self.data.schedule
        schedule.done, self._failed_updates = data.epoch.stop, 0
        noise = data.rollout.draw(2 * schedule.steps, VALIDATION_PATHS, data.generator("validation"))
        costs = data.rollout.costs(self.network, noise.coarsened(2)).double()
        schedule.validation_costs.append(float(costs.mean()))
        self.log_point("control/validation_cost", schedule.done, schedule.validation_costs[-1])
        self.log_point("steps/time_steps", schedule.done, schedule.steps)

        size = cost_size(float(costs.mean()), float(costs.std()))
        if not schedule.annealing and float(costs.std()) < STABILISED * data.pilot.cost_scale:
            self._follow_states(noise)
        if not schedule.annealing and schedule.has_stalled(size):
            schedule.start_annealing()
        gaps = costs - data.rollout.costs(self.network, noise).double()
        path_gap = float(gaps.std()) / size
        mean_gap = float(gaps.mean().abs()) / size - 2 * path_gap / math.sqrt(len(gaps))
        gap = StepGap(mean_gap, path_gap)
        if self.epochs_left:
            self._refine_steps(gap)
        elif gap.exceeds(WARNED_GAP):
            self._warnings.append(
                f"The {schedule.steps} time steps of training are coarse: twice as many change a path's "
                f"cost by {max(gap):.0%} of the mean. The policy may be far from the best in "
                "continuous time. Raise the solver's steps."
            )

    def _follow_states(self, noise: Noise) -> None:
        """Scale anew the coordinates that the policy keeps in a far narrower range than the pilot saw."""
        if self.settings.network is not None:
            return
        old = self.network.scaling
        new = standardisation(self.data.rollout.states(self.network, noise.coarsened(2)).flatten(0, 1))
        narrowed = (new[1] > NARROWED * old[1]) & (old[1] > 0)
        if narrowed.any():
            new[1] = new[1].minimum(NARROWED**2 * old[1])
            self.network.rescale(new.where(narrowed, old))
            self.optimizer.state.clear()

    def _refine_steps(self, gap: StepGap) -> None:
        """Take twice as many time steps if they are too coarse, and the policy still has time to adapt."""
        schedule = self.data.schedule
        too_coarse = gap.exceeds(SECOND_PHASE_GAP if schedule.annealing else FIRST_PHASE_GAP)
        may_refine = self.settings.steps is None and schedule.steps < MOST_STEPS
        if too_coarse and may_refine and schedule.annealed(schedule.done) < 0.5:
            schedule.steps *= 2
            schedule.validation_costs.clear()
            self.network.resolve_time(schedule.steps)

    def _coverage(self) -> Coverage:
        """Find where paths go under the final policy, from the states at which training starts them."""
        generator = self.data.generator("coverage")
        steps = max(self.data.schedule.steps, LEAST_STEPS)
        paths = min(COVERAGE_PATHS, 4 * self.data.rollout.chunk(steps))
        noise = self.data.rollout.draw(steps, paths, generator)
        states = self.data.rollout.states(self.network, noise, self._starting_states(paths, generator)[0])
        median = states.median(1, keepdim=True).values
        states = median + COVERAGE_STRETCH * (states - median)
        # Each time takes in its neighbours' states, since paths pass between them.
        around = (states[max(0, index - 1) : index + 2].flatten(0, 1) for index in range(steps + 1))
        return Coverage.of([noise.time(index) for index in range(steps + 1)], around)
