"""The LightningModule of deep control: gradient descent on the mean cost of fresh paths."""

import math
from functools import partial

import torch
from torch import Tensor

from renewcap.errors import InputError, NumericalError
from renewcap.policies.base import Policy
from renewcap.policies.rules import FixedPlan, Rule
from renewcap.scenarios.paths import Paths
from renewcap.scenarios.sampler import Sampler, WindowSampler
from renewcap.solvers.deep_control.data import ControlDataModule, paths_for
from renewcap.solvers.deep_control.learners import Learner, PlanLearner, ThresholdLearner
from renewcap.solvers.deep_control.network import NetworkLearner
from renewcap.solvers.evaluation import Cost, evaluate
from renewcap.training.module import SolverModule
from renewcap.training.monitor import State
from renewcap.training.trainer import anneal, build_optimizer

WARM_UP = 0.05  # the share of the updates over which the learning rate rises from 0
MIN_VALIDATION_WINDOWS = 500  # windows are cheap, and too few would choose the policy by chance


class ControlModule(SolverModule):
    """The LightningModule of deep control: it trains a policy on the simulated cost.

    After `Trainer.fit(module, datamodule=data)`, `policy` is the answer, and `evaluate` gives its cost. The
    module ends the fit itself, when it has made all its updates.

    Args:
        data: The data module, which holds the model, the kind of policy and the settings.

    Example:
        ```python
        import pytorch_lightning as pl

        data = renewcap.ControlDataModule("paper", "feedback", updates=40)
        module = renewcap.ControlModule(data)
        pl.Trainer(max_epochs=-1, accelerator="cpu").fit(module, datamodule=data)
        print(module.evaluate(paths=10_000).mean)
        ```
    """

    may_stop_early = True  # a partly trained policy is still valid, and its cost is measured afterwards

    def __init__(self, data: ControlDataModule) -> None:
        super().__init__()
        self.data, self.seed, self.settings = data, data.seed, data.settings
        self.learner = _make_learner(data)
        self.optimizer = build_optimizer(self.parameters(), self.settings)
        self.cost_scale: float | None = None
        self.update = 0
        self._concluded: State | None = None

    @property
    def policy(self) -> Policy:
        """The trained policy. Reading it before training raises `InputError`."""
        self.conclude()
        return self.learner.policy

    def evaluate(self, paths: int | None = None) -> Cost:
        """Estimate the policy's cost by exact simulation, on paths that training has not seen.

        Args:
            paths: The number of paths. The default is a million, or fewer when paths are long.

        Returns:
            The cost: its `mean`, its `stderr`, and the other fields of a run's `result["cost"]`.

        Raises:
            InputError: If the module has not been trained.

        Example:
            ```python
            cost = module.evaluate(paths=10_000)
            print(cost.mean, cost.stderr)
            ```
        """
        sampler = Sampler(self.data.dynamics, [self.data.schedule])
        return evaluate(sampler, self.policy, paths, (self.seed, "evaluation"))

    def conclude(self) -> State:
        """Validate what was learned, and return what a run stores of it."""
        if self.cost_scale is None:
            raise InputError("this module has not been trained; call Trainer.fit(module, datamodule=data)")
        if self._concluded is None:
            self.to(self.data.dynamics.device).eval()
            paths = self._validation_paths()
            validate = partial(evaluate, self.data.sampler, paths=paths, key=(self.seed, "validation"))
            with torch.no_grad():
                state, cost = self.learner.conclude(validate)
            self._concluded = state | {"value": cost.mean, "stderr": cost.stderr}
        return self._concluded

    @property
    def epochs_left(self) -> int:
        return self.data.epochs_left

    @property
    def fraction_done(self) -> float:
        return self.update / self.settings.updates

    @torch.no_grad()
    def prepare(self) -> None:
        self.learner.prepare()
        self.cost_scale = self._log_pilot_cost() or 1.0

    def training_step(self, paths: Paths, index: int) -> Tensor | None:
        self.update = self.data.done + index
        self._concluded = None
        settings = self.settings
        if settings.anneal:
            # Without a warm-up, the first steps could push every target to where nothing is built.
            warm_up = WARM_UP * settings.updates
            anneal(self.optimizer, settings.learning_rate, self.fraction_done, self.update, warm_up)
        loss, logged = self.learner.batch_cost(paths, self.update)
        if not math.isfinite(float(loss.detach())):
            raise NumericalError(
                f"the loss is not finite at update {self.update}; lower solver.learning_rate, "
                "or check the model for extreme values"
            )
        self.log_point("control/training_cost", self.update, float(logged.detach()))
        assert self.cost_scale is not None
        if not loss.requires_grad:  # no path had a decision to make
            return None
        return loss / self.cost_scale

    @torch.no_grad()
    def on_train_batch_end(self, *_: object) -> None:
        self.learner.project()

    def finish_epoch(self) -> None:
        self.data.done = self.data.epoch.stop
        self._log_pilot_cost()

    def snapshot(self) -> State:
        return {
            "weights": dict(self.learner.state_dict()),
            "optimizer": self.optimizer.state_dict(),
            "done": self.data.done,
            "cost_scale": self.cost_scale,
        }

    def restore(self, snapshot: State) -> None:
        self.learner.load_state_dict(snapshot["weights"])
        self.optimizer.load_state_dict(snapshot["optimizer"])
        self.data.done, self.cost_scale = snapshot["done"], snapshot["cost_scale"]

    def _validation_paths(self) -> int:
        """Choose the size of the final validation. A small `evaluation.paths` shrinks it too."""
        task, sampler = self.data.task, self.data.sampler
        paths = paths_for(sampler, 1e7 if task.model.features else 3e6, 128, 100_000)
        if not task.evaluation.paths:
            return paths
        least = MIN_VALIDATION_WINDOWS if isinstance(sampler, WindowSampler) else 0
        return min(paths, max(task.evaluation.paths, least))

    @torch.no_grad()
    def _log_pilot_cost(self) -> float:
        cost = self.learner.pilot_cost(self.learner.policy)
        self.log_point("control/validation_cost", self.data.done, cost)
        return cost


def _make_learner(data: ControlDataModule) -> Learner:
    if isinstance(data.task.policy, Rule):
        return ThresholdLearner(data, data.task.policy)
    return PlanLearner(data) if isinstance(data.task.policy, FixedPlan) else NetworkLearner(data)
