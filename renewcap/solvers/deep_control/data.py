"""The paths that deep control trains on: fresh ones for every update, drawn on the run's device."""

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
from renewcap.scenarios.sampler import Sampler
from renewcap.scenarios.windows import WindowSampler, training_sampler
from renewcap.solvers.deep_control import ControlSettings
from renewcap.solvers.deep_control.fixed_level import best_level, natural_size
from renewcap.solvers.task import Task
from renewcap.system.rollout import rollout, unsettled_share
from renewcap.training.batches import Batches, DrawnOnDevice

EPOCHS = 20
UNSETTLED = 0.005  # the share of the cost that may depend on how a window's store starts
PILOT_VALUES = 1e6


def paths_for(sampler: Sampler, values: float, least: int, most: int) -> int:
    """As many paths as hold `values` numbers. Long paths average over more weather, so fewer will do."""
    return min(most, max(least, int(values / sampler.values_per_path())))


class ControlDataModule(DrawnOnDevice):
    """A batch depends only on the number of its update, so training can resume at any epoch.

    `model` is a `Model`, or what `Model.load` takes. `policy` is "feedback", "fixed_plan" or a `Rule` to
    tune, and `settings` are the keys of `solver=deep_control`.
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
        self._begin(Task(model, ControlSettings.parse(settings), request, seed=seed), device)

    @classmethod
    def for_task(cls, task: Task, device: torch.device) -> Self:
        data = cls.__new__(cls)
        data._begin(task, device)
        return data

    def _begin(self, task: Task, device: torch.device | str) -> None:
        super().__init__()
        self.task, self.seed, self.settings = task, task.seed, task.solver
        self.dynamics, self.schedule = Dynamics(task.model, device), task.policy.decisions_per_year
        self.sampler = training_sampler(self.dynamics, self.schedule, task.simulation.euler_steps)
        while isinstance(self.sampler, WindowSampler) and self.sampler.settling and not self._settles():
            self.sampler = training_sampler(self.dynamics, self.schedule, None, 2 * self.sampler.settling)
        self.batch_size = self.settings.batch_size or self._default_batch_size()
        self.epoch_length = -(-self.settings.updates // EPOCHS)
        self.done = 0  # the module advances this at the end of an epoch
        # These paths choose the starting point and draw the validation curve.
        pilot_paths = paths_for(self.sampler, PILOT_VALUES, 8, 8192)
        self.pilot = self.sampler.draw(pilot_paths, stream(self.dynamics.device, self.seed, "pilot"))

    @torch.no_grad()
    def _settles(self) -> bool:
        """Whether a store of about the size to be built forgets its start before a window's counted hours.

        That takes longer the larger the store is, and windows that are too short make it look useless.
        """
        dynamics, paths = self.dynamics, paths_for(self.sampler, PILOT_VALUES / 5, 4, 256)
        windows = self.sampler.draw(paths, stream(dynamics.device, self.seed, "settling"))
        level = best_level(dynamics, windows, self.schedule, natural_size(dynamics, windows))
        level[-1] *= 1.25  # these very windows have undersized it
        policy = OrderSchedule(level[None], cast(float, self.schedule))
        return unsettled_share(dynamics, windows, rollout(dynamics, policy, windows)) < UNSETTLED

    def _default_batch_size(self) -> int:
        if self.dynamics.shocks:  # a path has only one future, however much weather it has
            return paths_for(self.sampler, 4e5, 8, 1024)
        return paths_for(self.sampler, 1e5, 4, 256 if isinstance(self.sampler, WindowSampler) else 512)

    @property
    def epoch(self) -> range:
        return range(self.done, min(self.done + self.epoch_length, self.settings.updates))

    @property
    def epochs_left(self) -> int:
        return -((self.done - self.settings.updates) // self.epoch_length)

    def batch(self, update: int) -> Paths:
        return self.sampler.draw(self.batch_size, stream(self.dynamics.device, self.seed, "training", update))

    def train_dataloader(self) -> Batches:
        return Batches(self.epoch, self.batch)
