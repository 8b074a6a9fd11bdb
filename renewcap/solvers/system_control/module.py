"""The LightningModule that learns a system's orders, by gradient descent on the cost of fresh futures.

The dispatch gives the exact slopes of each future's cost in its orders, and torch carries them on to the
policy.
"""

import math
from functools import partial

import numpy as np
import torch
from torch import Tensor

from renewcap._utils.arrays import Array
from renewcap.errors import NumericalError
from renewcap.solvers.system_control.data import UPDATES_AN_EPOCH, Batch, FuturesDataModule
from renewcap.solvers.system_control.policy import OrderPolicy
from renewcap.solvers.system_control.rollout import Estimator, Ledger, follow
from renewcap.system.schema import Risk
from renewcap.training.module import SolverModule
from renewcap.training.monitor import State
from renewcap.training.trainer import anneal, build_optimizer

WARM_UP = 0.05  # the share of the updates over which the learning rate rises from 0
SELECTION_FUTURES = 512
LEAK = 0.1  # the share of its gradient that a clipped order keeps, at first


class SystemControlModule(SolverModule):
    """Trains a feedback policy if it `adapts`, and else a fixed plan. `policy` is then the answer."""

    may_stop_early = True  # any policy is a plan, and its cost is measured afresh

    def __init__(self, data: FuturesDataModule, adapts: bool) -> None:
        super().__init__()
        self.data, self.seed, self.settings = data, data.seed, data.settings
        self.policy = plan_as_policy(data, data.start if self.settings.guided else 0 * data.start, adapts)
        self.optimizer = build_optimizer(self.parameters(), self.settings)
        self._update = data.done = 0
        self._validation = data.draw(2 * data.batch_size, "validation")

    @property
    def epochs_left(self) -> int:
        return math.ceil((self.settings.updates - self.data.done) / UPDATES_AN_EPOCH)

    @property
    def fraction_done(self) -> float:
        return self._update / self.settings.updates

    @property
    def progress_note(self) -> str:
        return "the feedback policy" if self.policy.adapts else "the fixed plan"

    def prepare(self) -> None:
        self._validate()

    def training_step(self, batch: Batch, index: int) -> Tensor | None:
        self._update, settings = self.data.done + index, self.settings
        if settings.anneal:
            warm_up = WARM_UP * settings.updates
            anneal(self.optimizer, settings.learning_rate, self.fraction_done, self._update, warm_up)
        # The leak is a bias, so it fades out.
        self.policy.leak = LEAK * max(0.0, 1 - 2 * self.fraction_done)

        ledger = Ledger(self.data.problem, batch.futures, partial(self.data.sliced.estimate, rng=batch.rng))
        orders = follow(self.policy, ledger)
        if not orders.isfinite().all():
            raise NumericalError(
                f"the orders are not finite at update {self._update}; lower solver.learning_rate"
            )
        costs = ledger.total(orders.detach().numpy())
        weights = objective_weights(costs, batch.weights, self.data.risk)
        objective = float(weights @ costs)
        self.log_point("control/training_cost", self._update, objective)

        # A loss with the objective's value and gradient, in units of the starting plan's cost.
        gradient = torch.from_numpy(weights[:, None, None] * ledger.gradient())
        loss = objective + (gradient * (orders - orders.detach())).sum()
        return (loss / self.policy.usual_spending[-1].clamp(min=1e-12)).float()

    def on_train_batch_end(self, *_: object) -> None:
        if not self.policy.adapts:
            self.policy.project(self.optimizer.param_groups[0]["lr"])

    def finish_epoch(self) -> None:
        self.data.done = self.data.epoch.stop
        self._validate()

    def snapshot(self) -> State:
        weights, optimizer = dict(self.policy.state_dict()), self.optimizer.state_dict()
        return {"weights": weights, "optimizer": optimizer, "done": self.data.done}

    def restore(self, snapshot: State) -> None:
        self.policy.load_state_dict(snapshot["weights"])
        self.optimizer.load_state_dict(snapshot["optimizer"])
        self.data.done = snapshot["done"]

    def best_policy(self, simpler: Array) -> OrderPolicy:
        """Return the trained policy, or the fixed orders `simpler` if they do better on the true hours.

        Where shocks hardly matter there is next to nothing to learn, and training adds only its own noise.
        """
        batch = self.data.draw(SELECTION_FUTURES, "selection")
        candidates = self.policy.eval(), plan_as_policy(self.data, simpler, self.policy.adapts).eval()
        return min(candidates, key=lambda policy: self._objective(policy, batch))

    def _validate(self) -> None:
        """Log the objective on the same futures and slices every time."""
        estimate = partial(self.data.sliced.estimate, rng=np.random.default_rng(0))
        objective = self._objective(self.policy, self._validation, estimate)
        self.log_point("control/validation_cost", self.data.done, objective)

    @torch.no_grad()
    def _objective(self, policy: OrderPolicy, batch: Batch, estimate: Estimator | None = None) -> float:
        ledger = Ledger(self.data.problem, batch.futures, estimate)
        costs = ledger.total(follow(policy, ledger).numpy())
        return float(objective_weights(costs, batch.weights, self.data.risk) @ costs)


def plan_as_policy(data: FuturesDataModule, orders: Array, adapts: bool) -> OrderPolicy:
    """Return a policy that places `orders`, (assets, years), whatever happens, until it is trained."""
    problem, years = data.problem, np.arange(data.problem.system.horizon)
    ledger = Ledger(problem, problem.no_shock)
    spending = [ledger.spent(data.start[None] * (years < year), year)[0] for year in range(len(years) + 1)]
    policy = OrderPolicy(problem, adapts, data.settings, data.seed)
    policy.start_from(problem.fleet.standing(orders), np.array(spending), data.draw(1000, "scaling").futures)
    return policy


def objective_weights(costs: Array, weights: Array, risk: Risk) -> Array:
    """Return the weights, (futures,), whose product with `costs` is the objective of weighted futures."""
    dearest_first = np.argsort(-costs, kind="stable")
    in_tail = np.empty_like(weights)
    in_tail[dearest_first] = np.diff(weights[dearest_first].cumsum().clip(max=risk.share), prepend=0)
    return (1 - risk.weight) * weights + risk.weight * in_tail / risk.share
