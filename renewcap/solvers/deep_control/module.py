"""The LightningModule of deep control: descent on the mean cost of fresh paths, whatever is learned."""

import math
from functools import partial

import torch
from torch import Tensor

from renewcap.errors import InputError, NumericalError
from renewcap.policies.base import Policy
from renewcap.policies.rules import FixedPlan, Rule
from renewcap.scenarios.paths import Paths
from renewcap.scenarios.sampler import Sampler
from renewcap.scenarios.windows import WindowSampler
from renewcap.solvers.deep_control.data import ControlDataModule, paths_for
from renewcap.solvers.deep_control.learner import Learner
from renewcap.solvers.deep_control.network import NetworkLearner
from renewcap.solvers.deep_control.plan import PlanLearner
from renewcap.solvers.deep_control.thresholds import ThresholdLearner
from renewcap.solvers.evaluation import Cost, evaluate
from renewcap.training.module import SolverModule
from renewcap.training.monitor import State
from renewcap.training.trainer import anneal, build_optimizer

WARM_UP = 0.05  # of the updates


class ControlModule(SolverModule):
    """After `Trainer.fit(module, datamodule=data)`, `policy` is the answer and `evaluate` gives its cost."""

    may_stop_early = True  # a policy is a policy, and its cost is measured afresh

    def __init__(self, data: ControlDataModule) -> None:
        super().__init__()
        self.data, self.seed, self.settings = data, data.seed, data.settings
        self.learner = _learner(data)
        self.optimizer = build_optimizer(self.parameters(), self.settings)
        self.cost_scale: float | None = None
        self.update = 0
        self._concluded: State | None = None

    @property
    def policy(self) -> Policy:
        self.conclude()
        return self.learner.policy

    def evaluate(self, paths: int | None = None) -> Cost:
        """The policy's cost by exact simulation, on paths that training has not seen."""
        sampler = Sampler(self.data.dynamics, [self.data.schedule])
        return evaluate(sampler, self.policy, paths, (self.seed, "evaluation"))

    def conclude(self) -> State:
        """Validate what was learned, and give what a run stores of it."""
        if self.cost_scale is None:
            raise InputError("this module has not been trained; call Trainer.fit(module, datamodule=data)")
        if self._concluded is None:
            task, sampler = self.data.task, self.data.sampler
            self.to(sampler.dynamics.device).eval()
            paths = paths_for(sampler, 1e7 if task.model.features else 3e6, 128, 100_000)
            if task.evaluation.paths:  # but windows are cheap, and too few would choose the policy by luck
                paths = min(paths, max(task.evaluation.paths, 500 * isinstance(sampler, WindowSampler)))
            validate = partial(evaluate, sampler, paths=paths, key=(self.seed, "validation"))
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
        self.cost_scale = self._validate() or 1.0

    def training_step(self, paths: Paths, index: int) -> Tensor | None:
        self.update, self._concluded, settings = self.data.done + index, None, self.settings
        if settings.anneal:
            # Adam's first steps are its largest, and could push every target to where nothing is built.
            ramp = min(1.0, (self.update + 1) / (WARM_UP * settings.updates))
            anneal(self.optimizer, settings.learning_rate * ramp, self.fraction_done)
        loss, shown = self.learner.costs(paths, self.update)
        if not math.isfinite(float(loss.detach())):
            raise NumericalError(
                f"the loss is not finite at update {self.update}; lower solver.learning_rate, "
                "or check the model for extreme values"
            )
        self.log_point("control/training_cost", self.update, float(shown.detach()))
        assert self.cost_scale is not None
        return loss / self.cost_scale if loss.requires_grad else None  # no path had a decision to make

    @torch.no_grad()
    def on_train_batch_end(self, *_: object) -> None:
        self.learner.project()

    def finish_epoch(self) -> None:
        self.data.done = self.data.epoch.stop
        self._validate()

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

    @torch.no_grad()
    def _validate(self) -> float:
        cost = self.learner.pilot_cost(self.learner.policy)
        self.log_point("control/validation_cost", self.data.done, cost)
        return cost


def _learner(data: ControlDataModule) -> Learner:
    if isinstance(data.task.policy, Rule):
        return ThresholdLearner(data, data.task.policy)
    return PlanLearner(data) if isinstance(data.task.policy, FixedPlan) else NetworkLearner(data)
