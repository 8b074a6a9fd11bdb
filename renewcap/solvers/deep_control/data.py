"""The paths that deep control trains on: fresh ones for every update, drawn on the run's device."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, cast

import torch

from renewcap._utils.random import stream
from renewcap._utils.schema import suggest
from renewcap.errors import InputError
from renewcap.model.dynamics import Dynamics
from renewcap.model.parameters import Model
from renewcap.policies.rules import POLICIES, Rule
from renewcap.policies.schedule import OrderSchedule
from renewcap.scenarios.paths import Paths
from renewcap.scenarios.sampler import Sampler, WindowSampler, training_sampler
from renewcap.solvers.deep_control import ControlSettings
from renewcap.solvers.deep_control.starting_point import best_fixed_level, typical_size
from renewcap.solvers.task import Task
from renewcap.system.rollout import rollout, warmup_error
from renewcap.training.batches import Batches, DrawnOnDevice

EPOCHS = 20
MAX_WARMUP_ERROR = 0.005  # the share of the cost that may depend on how full a window's store starts
PILOT_VALUES = 1e6  # the work of the pilot paths, in `Sampler.values_per_path`


def paths_for(sampler: Sampler, values: float, least: int, most: int) -> int:
    """Return how many paths hold `values` numbers. Long paths average more weather, so fewer will do."""
    return min(most, max(least, int(values / sampler.values_per_path())))


class ControlDataModule(DrawnOnDevice):
    """The LightningDataModule of deep control: it draws fresh paths of a model for every update.

    A batch depends only on the seed and the number of its update, so training can resume at any epoch.

    Args:
        model: A `Model`, or whatever `Model.load` takes.
        policy: What to train: "feedback", "fixed_plan", or a rule whose thresholds are tuned.
        decisions_per_year: The number of evenly spaced decision dates a year. By default a rule keeps its
            own, and feedback acts at every jump.
        seed: Chooses the paths and the initial weights.
        device: Where the paths are drawn. Give the Trainer the same device.
        **settings: Keys of `solver=deep_control`, such as `updates` or `width`.

    Raises:
        InputError: If the model, the policy or a setting is not valid.

    Example:
        ```python
        data = renewcap.ControlDataModule("paper", "fixed_plan", decisions_per_year=4, updates=40)
        ```
    """

    def __init__(
        self,
        model: Model | str | Path | Mapping[str, Any],
        policy: str | Rule = "feedback",
        decisions_per_year: float | None = None,
        *,
        seed: int = 0,
        device: torch.device | str = "cpu",
        **settings: Any,
    ) -> None:
        dates = {} if decisions_per_year is None else {"decisions_per_year": decisions_per_year}
        if isinstance(policy, Rule):
            request = type(policy).parse(dict(policy) | dates, "policy")
        elif policy in POLICIES:
            request = POLICIES[policy].parse(dates, "policy")  # type: ignore[assignment]
        else:
            raise InputError(f"policy = {policy} is not known; {suggest(str(policy), POLICIES)}")
        model = model if isinstance(model, Model) else Model.load(model)
        self._set_up(Task(model, ControlSettings.parse(settings), request, seed=seed), device)

    @classmethod
    def for_task(cls, task: Task, device: torch.device) -> Self:
        """Make the data module for a task that has already been validated."""
        data = cls.__new__(cls)
        data._set_up(task, device)
        return data

    def _set_up(self, task: Task, device: torch.device | str) -> None:
        super().__init__()
        self.task, self.seed, self.settings = task, task.seed, task.solver
        self.dynamics, self.schedule = Dynamics(task.model, device), task.policy.decisions_per_year
        self.sampler = training_sampler(self.dynamics, self.schedule, task.simulation.euler_steps)
        while isinstance(self.sampler, WindowSampler) and task.model.storage and not self._warmup_suffices():
            self.sampler = training_sampler(self.dynamics, self.schedule, None, 2 * self.sampler.warmup_hours)
        self.batch_size = self.settings.batch_size or self._default_batch_size()
        self.epoch_length = math.ceil(self.settings.updates / EPOCHS)
        self.done = 0  # updates; the module advances this at the end of an epoch
        # The pilot paths choose the starting point, and give the validation curve.
        pilot_paths = paths_for(self.sampler, PILOT_VALUES, 8, 8192)
        self.pilot = self.sampler.draw(pilot_paths, stream(self.dynamics.device, self.seed, "pilot"))

    @torch.no_grad()
    def _warmup_suffices(self) -> bool:
        """Check that the warm-up is long enough for a store of about the size that will be built.

        A larger store takes longer to forget how full it started, and too short a warm-up makes it look
        useless.
        """
        dynamics, paths = self.dynamics, paths_for(self.sampler, PILOT_VALUES / 5, 4, 256)
        windows = self.sampler.draw(paths, stream(dynamics.device, self.seed, "settling"))
        level = best_fixed_level(dynamics, windows, self.schedule, typical_size(dynamics, windows))
        level[-1] *= 1.25  # a margin, since these same windows may have undersized the store
        policy = OrderSchedule(level[None], cast(float, self.schedule))
        return warmup_error(dynamics, windows, rollout(dynamics, policy, windows)) < MAX_WARMUP_ERROR

    def _default_batch_size(self) -> int:
        if self.dynamics.n_shocks:  # a long path averages out the weather, but not the shocks
            return paths_for(self.sampler, 4e5, 8, 1024)
        return paths_for(self.sampler, 1e5, 4, 256 if isinstance(self.sampler, WindowSampler) else 512)

    @property
    def epoch(self) -> range:
        """The updates of the next epoch."""
        return range(self.done, min(self.done + self.epoch_length, self.settings.updates))

    @property
    def epochs_left(self) -> int:
        """How many epochs training still needs."""
        return math.ceil((self.settings.updates - self.done) / self.epoch_length)

    def batch(self, update: int) -> Paths:
        """Draw the paths of one update."""
        return self.sampler.draw(self.batch_size, stream(self.dynamics.device, self.seed, "training", update))

    def train_dataloader(self) -> Batches:
        """Return the batches of the next epoch."""
        return Batches(self.epoch, self.batch)
