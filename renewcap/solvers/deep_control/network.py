"""Learning the feedback network."""

import copy
import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import torch
from torch import Tensor

from renewcap._utils.random import stream, uniform
from renewcap.policies.base import Moment, Schedule
from renewcap.policies.feedback import FeedbackNetwork
from renewcap.scenarios.paths import Paths
from renewcap.solvers.deep_control.data import ControlDataModule
from renewcap.solvers.deep_control.fixed_level import best_level, natural_size
from renewcap.solvers.deep_control.learner import Learner, Validate
from renewcap.solvers.deep_control.plan import PlanLearner
from renewcap.solvers.evaluation import Cost
from renewcap.system.rollout import build, rollout, settle
from renewcap.training.layers import standardisation
from renewcap.training.monitor import State

UNIT = 0.25  # the network's output of 1, in natural sizes
NOISE = 0.4  # the first spread of the exploration noise, in those units
LATE_SHARE = 0.25
MOST_DECISIONS = 256  # on a training path; of many more, one in every few stands for its neighbours


@dataclass(frozen=True)
class ExploringPolicy:
    """The network as it is trained: with noise on its targets, and a gradient at the build limit."""

    reads_capacity: ClassVar[bool] = True

    network: FeedbackNetwork
    noise: Tensor
    decisions_per_year: Schedule

    def install(self, now: Moment) -> Tensor:
        return self.responses(now, 1)[0](now.capacity)

    def responses(self, now: Moment, rows: int) -> list[Callable[[Tensor], Tensor]]:
        responses, dynamics = self.network.responses(now, rows, self.noise), self.network.dynamics
        if not (dynamics.limited and torch.is_grad_enabled()):
            return responses
        # Just inside the limit, so that rounding cannot bring the rollout's own cut into play.
        limits = dynamics.limit(now.time).T.unflatten(0, (rows, -1)) * (1 - 1e-6)
        return [partial(self._within, *pair) for pair in zip(responses, limits, strict=True)]

    def _within(self, respond: Callable[[Tensor], Tensor], limit: Tensor, capacity: Tensor) -> Tensor:
        """Cut the target to `limit`, but let it feel the gradient there, and a pull back towards it.

        The two balance at an excess of up to one unit where the limit should bind, and at none elsewhere.
        Under a plain cut, targets drift far above the limit, and no gradient brings them back.
        """
        target = capacity + respond(capacity)
        excess = (target.detach() - limit).relu()
        target.register_hook(lambda slope: slope + slope.abs() * excess / self.network.unit)
        return target - excess - capacity


class NetworkLearner(Learner):
    """A target that is below the capacity has no gradient. Two kinds of exploration reach it.

    Each path's targets get noise, which fades as training ends. And some paths may not build before a
    random date, so that late decisions are also learned from low capacity. The best policy is the best from
    every state, so these paths do not pull it away.

    Where the network corrects a plan, that is learned on the same batches, just as `policy=fixed_plan` is.
    """

    def __init__(self, data: ControlDataModule) -> None:
        super().__init__(data)
        settings, generator = self.settings, stream(self.dynamics.device, data.seed, "weights")
        self.network = FeedbackNetwork(
            self.dynamics, data.schedule, settings.width, settings.depth, generator, settings.network
        )
        self.plan = PlanLearner(data) if self.network.by_date else None

    @property
    def policy(self) -> FeedbackNetwork:
        return self.network

    def prepare(self) -> None:
        dynamics, network, pilot = self.dynamics, self.network, self.data.pilot
        size, initial = natural_size(dynamics, pilot), dynamics.initial_capacity
        if self.plan is not None:
            self.plan.prepare()
            self.project()
        elif self.settings.guided:
            network.level = best_level(dynamics, pilot, self.data.schedule, size)
        else:
            network.level = initial + size / dynamics.assets
        if self.settings.guided:
            network.forget()
        final = torch.atleast_2d(network.level)[-1]
        size = size.maximum(final - initial)
        network.unit = UNIT * size
        network.scaling = standardisation(self._typical_features())
        network.scaling[:, : dynamics.assets] = torch.stack([(initial + final) / 2, 1 / size])

    def _typical_features(self) -> Tensor:
        pilot = self.data.pilot
        seen = pilot.decisions[self.data.schedule]
        if self.dynamics.model.features and seen.real.any():  # the nodes then differ from what a policy sees
            real, state = seen.real, (seen.time, seen.factor, seen.demand, seen.shocks)
        else:  # padding has no duration, and is no sample of the state
            real = pilot.duration.expand_as(pilot.demand)[0] > 0
            shocks = pilot.time.new_zeros(self.dynamics.shocks, *real.shape)
            state = pilot.time[0], pilot.factor[:, 0], pilot.demand[0], shocks
        rows, columns = real.nonzero()[:: 1 + real.numel() // 20_000].T
        return self.network.features(*(part[..., rows, columns].t() for part in state))

    def costs(self, paths: Paths, update: int) -> tuple[Tensor, Tensor]:
        if self.plan is None:
            return self._explored_costs(paths, update)
        planned, _ = self.plan.costs(paths, update)
        if len(self.network.level) == 1 and self.settings.network is None:
            return planned, planned  # the only date is t = 0, where the state is known
        cost, shown = self._explored_costs(paths, update)
        return cost + planned, shown

    def _explored_costs(self, paths: Paths, update: int) -> tuple[Tensor, Tensor]:
        schedule, count = self.data.schedule, paths.demand.shape[-1]
        decisions = paths.decisions[schedule]
        generator = stream(self.dynamics.device, self.data.seed, "exploration", update)
        late, spread = 0, 0.0
        if self.settings.guided:
            late, spread = int(LATE_SHARE * count), NOISE * (1 - update / self.settings.updates) ** 2
        earliest = uniform(generator, count) * self.dynamics.model.horizon
        earliest[late:] = 0
        decisions = replace(decisions, real=decisions.real & (decisions.time >= earliest))
        # Logistic, because its tails reach far.
        noise = uniform(generator, count, self.dynamics.assets).logit(1e-6) / 2
        policy = ExploringPolicy(self.network, noise * (spread * self.network.unit), schedule)
        if (stride := len(decisions.time) // MOST_DECISIONS) > 1:
            row = torch.arange(len(decisions.time), device=noise.device)[:, None]
            decisions = decisions.only(decisions.real & (row % stride == 0))
        if schedule is None:
            # Most jumps install nothing and carry no gradient, so only the others are differentiated.
            with torch.no_grad():
                acted = build(self.dynamics, policy, decisions).diff(dim=1).any(0)
            decisions = decisions.only(acted)
        cost = settle(self.dynamics, paths, decisions, build(self.dynamics, policy, decisions)).cost
        return cost.mean(), cost[late:].mean()

    def project(self) -> None:
        if self.plan is not None:
            self.plan.project()
            self.network.level = self.plan.policy.levels

    def conclude(self, validate: Validate) -> tuple[State, Cost]:
        network, details = self.network, {}
        cost = validate(network)
        if self.settings.guided:
            learned = copy.deepcopy(network.state_dict())
            network.forget()
            fixed = validate(network)
            if self.plan is None:
                details = {"fixed_level": network.level.tolist(), "fixed_level_cost": fixed.mean}
                better = cost.mean < fixed.mean
            else:  # a plan is easier to follow, so the network must win clearly
                details = {"fixed_plan_cost": fixed.mean}
                gains = [a - b for a, b in zip(fixed.blocks, cost.blocks, strict=True)]
                better = fixed.mean - cost.mean > 2 * statistics.stdev(gains) / math.sqrt(len(gains))
            if better:
                network.load_state_dict(learned)
            else:  # there was nothing to learn but noise
                cost = fixed
        details["largest_installation_share"] = rollout(self.dynamics, network, self.data.pilot).largest_share
        return {"weights": dict(network.state_dict()), "details": details}, cost
