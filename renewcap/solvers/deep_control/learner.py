"""What the control module trains. Its subclasses learn thresholds, a fixed plan or a feedback network."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from renewcap.policies.base import Policy
from renewcap.scenarios.paths import Paths
from renewcap.solvers.deep_control.data import ControlDataModule
from renewcap.solvers.evaluation import Cost
from renewcap.system.rollout import rollout
from renewcap.training.monitor import State

Validate = Callable[[Policy], Cost]


class Learner(nn.Module):
    def __init__(self, data: ControlDataModule) -> None:
        super().__init__()
        self.data, self.dynamics, self.settings = data, data.dynamics, data.settings

    @property
    def policy(self) -> Policy:
        raise NotImplementedError

    def prepare(self) -> None:
        """Choose the starting point."""
        raise NotImplementedError

    def costs(self, paths: Paths, update: int) -> tuple[Tensor, Tensor]:
        """The mean cost to descend on, and the one to show."""
        cost = rollout(self.dynamics, self.policy, paths).cost.mean()
        return cost, cost

    def project(self) -> None:
        """Bring the parameters back within their bounds, after an update."""

    def conclude(self, validate: Validate) -> tuple[State, Cost]:
        """Settle on a policy, and give what is stored of it, with its validation cost."""
        raise NotImplementedError

    @torch.no_grad()
    def pilot_cost(self, policy: Policy) -> float:
        return float(rollout(self.dynamics, policy, self.data.pilot).cost.double().mean())
