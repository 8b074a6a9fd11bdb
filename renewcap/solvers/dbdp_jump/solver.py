"""The value of a rule, by handing the capacity model to the BSDE solver."""

from dataclasses import asdict, dataclass
from functools import partial

import torch
from torch import Tensor

from renewcap.bsde.backward import BsdeModule
from renewcap.bsde.cost_targets import CostData
from renewcap.bsde.networks import StepNetworks
from renewcap.bsde.settings import BsdeSettings
from renewcap.solvers.contract import Solution
from renewcap.solvers.dbdp_jump.process import CapacityProcess
from renewcap.solvers.dbdp_jump.value_check import check_value_function
from renewcap.solvers.task import Task
from renewcap.training.monitor import Monitor, State
from renewcap.training.trainer import train


@dataclass(frozen=True)
class Value:
    """The learned value, as a function of the observed state. The shapes are those of `Run.value`."""

    process: CapacityProcess
    networks: StepNetworks

    def __call__(
        self, time: Tensor, factor: Tensor, demand: Tensor, capacity: Tensor, shocks: Tensor | None = None
    ) -> Tensor:
        process, levels = self.process, None if shocks is None else shocks.T
        states = torch.cat([process.dynamics.latent(time, factor.T, demand, levels).T, capacity], 1)
        features = process.features(time, states)
        return self.networks.interpolate(time, features, partial(process.terminal, states))


def solve(task: Task, monitor: Monitor) -> State:
    """Train every time step's networks, and return what is to be stored."""
    assert isinstance(task.solver, BsdeSettings)
    process = CapacityProcess(task, monitor.device)
    data = CostData(process, task.solver, task.seed, monitor.device)
    train(BsdeModule(data), monitor)
    return data.networks.state() | {"value_check": asdict(check_value_function(process, data))}


def restore(task: Task, state: State, device: torch.device) -> Solution:
    """Rebuild Y(0) and the value function from what `solve` returned."""
    assert isinstance(task.solver, BsdeSettings)
    process = CapacityProcess(task, device)
    networks = StepNetworks.from_state(state, task.solver, device)
    initial = process.initial_state[None]
    y0 = float(networks.value(0, process.features(initial.new_zeros(1), initial)))
    stderr = networks.stderr if task.solver.refit else None  # only the refit measures it
    details = {"value_check": state["value_check"]} if "value_check" in state else {}
    return Solution(y0, process.rule, stderr, Value(process, networks), details)
