"""The capacity model under a rule, as a DataModule for a `BsdeModule` and a Trainer of the user's own."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from renewcap._utils.hardware import usable_device
from renewcap.bsde.cost_targets import CostData
from renewcap.bsde.settings import BsdeSettings
from renewcap.model.parameters import Model
from renewcap.policies.rules import Rule, Threshold
from renewcap.solvers.contract import Solution
from renewcap.solvers.dbdp_jump.process import CapacityProcess
from renewcap.solvers.dbdp_jump.solver import restore
from renewcap.solvers.task import Task


class RuleValue:
    """The value of a rule. `y0` is its expected cost, and `stderr` the sampling error of that."""

    def __init__(self, solution: Solution) -> None:
        self.y0, self.stderr, self._function = solution.value, solution.error, solution.value_function

    def value(self, t: Tensor, v: Tensor, d: Tensor, c: Tensor, shocks: Tensor | None = None) -> Tensor:
        """The cost from a state on, for tensors t and d (n,), v and c (n, sites), and shocks (n, shocks)."""
        assert self._function is not None
        return self._function(t, v, d, c, shocks)


class RuleDataModule(CostData):
    """The paths of a capacity model under a rule, as the DataModule of a `BsdeModule`.

    Args:
        model: A `Model`, or what `Model.load` takes: a shipped model's name, a file or a dict.
        rule: The rule to value. By default it is the paper's threshold rule.
        seed: Decides every random number.
        device: "cpu", "cuda" or "cuda:N". The Trainer must use the same.
        **settings: Any key of `solver=dbdp_jump`, such as `steps`.

    Raises:
        InputError: If an argument is wrong, or the model has a store or lead times.

    Example:
        ```python
        data = renewcap.RuleDataModule("paper", steps=10)
        module = renewcap.BsdeModule(data)
        ```
    """

    def __init__(
        self,
        model: Model | str | Path | Mapping[str, Any],
        rule: Rule | None = None,
        *,
        seed: int = 0,
        device: torch.device | str = "cpu",
        **settings: Any,
    ) -> None:
        if not isinstance(model, Model):
            model = Model.load(model)
        task = Task(model, BsdeSettings.parse(settings), rule or Threshold(), seed=seed)
        device = usable_device(device)
        super().__init__(CapacityProcess(task, device), task.solver, seed, device)
        self.task = task

    def solution(self) -> RuleValue:
        """Return the trained value. Call `BsdeModule.solution`, which checks that training is over."""
        return RuleValue(restore(self.task, self.networks.state(), self.device))
