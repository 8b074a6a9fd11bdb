"""Training the feedback network."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import torch
from torch import Tensor

from renewcap._utils.random import stream, uniform
from renewcap._utils.statistics import paired_difference
from renewcap.policies.base import Moment, Schedule
from renewcap.policies.feedback import FeedbackNetwork
from renewcap.scenarios.paths import Paths
from renewcap.solvers.deep_control.data import ControlDataModule
from renewcap.solvers.deep_control.learners import BatchCost, Learner, PlanLearner, Validate
from renewcap.solvers.deep_control.starting_point import best_fixed_level, typical_size
from renewcap.solvers.evaluation import Cost
from renewcap.system.rollout import evaluate_plan, follow_policy, rollout
from renewcap.training.layers import standardisation
from renewcap.training.monitor import State

OUTPUT_UNIT = 0.25  # what a network output of 1 stands for, as a share of the asset's typical size
INITIAL_NOISE = 0.4  # the spread of the exploration noise at the first update, in those units
DELAYED_SHARE = 0.25  # of a batch's paths, which may not build before a random time
MAX_DECISIONS = 256  # on a training path; with many more, only every few are used
SCALING_SAMPLES = 20_000  # states from which the inputs' means and spreads are taken


@dataclass(frozen=True)
class ExploringPolicy:
    """The network as it is trained: with noise on its targets, and with a gradient at the build limit."""

    reads_capacity: ClassVar[bool] = True

    network: FeedbackNetwork
    noise: Tensor
    decisions_per_year: Schedule

    def install(self, now: Moment) -> Tensor:
        (respond,) = self.responses(now, 1)
        return respond(now.capacity)

    def responses(self, now: Moment, rows: int) -> list[Callable[[Tensor], Tensor]]:
        responses, dynamics = self.network.responses(now, rows, self.noise), self.network.dynamics
        if not (dynamics.has_build_rates and torch.is_grad_enabled()):
            return responses
        # Just inside the limit, so that rounding cannot trigger the rollout's own clipping.
        limits = dynamics.max_capacity(now.time).T.unflatten(0, (rows, -1)) * (1 - 1e-6)
        return [partial(self._clip_to_limit, *pair) for pair in zip(responses, limits, strict=True)]

    def _clip_to_limit(self, respond: Callable[[Tensor], Tensor], limit: Tensor, capacity: Tensor) -> Tensor:
        """Clip the target to `limit`, with a straight-through gradient and a pull back towards the limit.

        Under a plain clip, targets drift far above the limit, and no gradient brings them back. Here the
        two forces balance at an excess of up to one unit where the limit should bind, and at none elsewhere.
        """
        target = capacity + respond(capacity)
        excess = (target.detach() - limit).relu()
        target.register_hook(lambda gradient: gradient + gradient.abs() * excess / self.network.unit)
        return target - excess - capacity


class NetworkLearner(Learner):
    """Trains the feedback network, with two kinds of exploration.

    A target below the current capacity orders nothing, and so has no gradient. To reach such targets, each
    path's targets get noise, which fades as training ends. And some paths may not build before a random
    time, so that late decisions are also learned from low capacity. The optimal policy is optimal from
    every state, so these paths do not bias it.

    If the network corrects a fixed plan, that plan is trained on the same batches, exactly as
    `policy=fixed_plan` would train it.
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
        size, initial = typical_size(dynamics, pilot), dynamics.initial_capacity
        if self.plan is not None:
            self.plan.prepare()
            self.project()
        elif self.settings.guided:
            network.level = best_fixed_level(dynamics, pilot, self.data.schedule, size)
        else:
            network.level = initial + size / dynamics.n_assets
        if self.settings.guided:
            network.zero_output()
        final = torch.atleast_2d(network.level)[-1]
        size = size.maximum(final - initial)
        network.unit = OUTPUT_UNIT * size
        network.scaling = standardisation(self._sample_features())
        network.scaling[:, : dynamics.n_assets] = torch.stack([(initial + final) / 2, 1 / size])

    def batch_cost(self, paths: Paths, update: int) -> BatchCost:
        if self.plan is None:
            return self._cost_with_exploration(paths, update)
        of_plan = self.plan.batch_cost(paths, update)
        if len(self.network.level) == 1 and self.settings.network is None:
            return of_plan  # the only date is t = 0, where the state is known, so there is nothing to correct
        of_network = self._cost_with_exploration(paths, update)
        return BatchCost(of_network.loss + of_plan.loss, of_network.logged)

    def project(self) -> None:
        if self.plan is not None:
            self.plan.project()
            self.network.level = self.plan.policy.levels

    def conclude(self, validate: Validate) -> tuple[State, Cost]:
        """Keep the network's correction only if it beats the fixed level on the validation paths."""
        network, details = self.network, {}
        cost = validate(network)
        if self.settings.guided:
            learned = copy.deepcopy(network.state_dict())
            network.zero_output()
            fixed = validate(network)
            if self.plan is None:
                details = {"fixed_level": network.level.tolist(), "fixed_level_cost": fixed.mean}
                margin = 0.0
            else:  # a fixed plan is easier to follow, so the network must win clearly
                details = {"fixed_plan_cost": fixed.mean}
                margin = 2 * paired_difference(fixed.blocks, cost.blocks).stderr
            if fixed.mean - cost.mean > margin:
                network.load_state_dict(learned)
            else:
                cost = fixed
        details["largest_installation_share"] = rollout(self.dynamics, network, self.data.pilot).largest_share
        return {"weights": dict(network.state_dict()), "details": details}, cost

    def _sample_features(self) -> Tensor:
        """Return the network's inputs at typical states of the pilot paths."""
        pilot = self.data.pilot
        decisions = pilot.decisions[self.data.schedule]
        if self.dynamics.model.features and decisions.active.any():
            # The nodes have daily shapes and no shock levels, so they are not what a policy sees.
            usable = decisions.active
            state = decisions.time, decisions.factor, decisions.demand, decisions.shocks
        else:
            usable = pilot.duration.expand_as(pilot.demand)[0] > 0  # padding has no duration
            shocks = pilot.time.new_zeros(self.dynamics.n_shocks, *usable.shape)
            state = pilot.time[0], pilot.factor[:, 0], pilot.demand[0], shocks
        rows, columns = usable.nonzero()[:: 1 + usable.numel() // SCALING_SAMPLES].T
        return self.network.features(*(part[..., rows, columns].t() for part in state))

    def _cost_with_exploration(self, paths: Paths, update: int) -> BatchCost:
        dynamics, schedule = self.dynamics, self.data.schedule
        generator = stream(dynamics.device, self.data.seed, "exploration", update)
        delayed, spread = 0, 0.0
        if self.settings.guided:
            delayed = int(DELAYED_SHARE * paths.count)
            spread = INITIAL_NOISE * (1 - update / self.settings.updates) ** 2

        earliest = uniform(generator, paths.count) * dynamics.model.horizon
        earliest[delayed:] = 0
        decisions = paths.decisions[schedule]
        decisions = replace(decisions, active=decisions.active & (decisions.time >= earliest))
        # The noise is logistic, whose tails reach further than a normal's.
        noise = uniform(generator, paths.count, dynamics.n_assets).logit(1e-6) / 2
        policy = ExploringPolicy(self.network, noise * (spread * self.network.unit), schedule)

        if (stride := len(decisions.time) // MAX_DECISIONS) > 1:
            row = torch.arange(len(decisions.time), device=noise.device)[:, None]
            decisions = decisions.select(decisions.active & (row % stride == 0))
        if schedule is None:
            # Most jumps install nothing and carry no gradient, so only the others are differentiated.
            with torch.no_grad():
                installs = follow_policy(dynamics, policy, decisions).diff(dim=1).any(0)
            decisions = decisions.select(installs)
        cost = evaluate_plan(dynamics, paths, decisions, follow_policy(dynamics, policy, decisions)).cost
        return BatchCost(cost.mean(), cost[delayed:].mean())
