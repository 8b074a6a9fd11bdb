"""Every tensor is made on the run's device.

With `meta` as torch's default device, a tensor made without naming one lands there, as it would land on the
CPU during a GPU run. The Trainer is left out, since it makes tensors of its own.
"""

import math
import re

import pytest
import torch
from fbsde_problems import martingale
from hours import SHOCKS, STORE, island
from problems import ROOT, model
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

from renewcap import solve_bsde
from renewcap._utils.hardware import usable_device
from renewcap.bsde.problems import PROBLEMS
from renewcap.bsde.settings import BsdeSettings
from renewcap.errors import InputError
from renewcap.policies.rules import DatedThreshold, DemandThreshold, Feedback, FixedPlan, Threshold
from renewcap.solvers import runner
from renewcap.solvers.deep_control import ControlSettings
from renewcap.solvers.monte_carlo import MonteCarloSettings
from renewcap.solvers.task import Evaluation, Simulation, Task
from renewcap.training.monitor import Monitor

BSDE = {"steps": 2, "paths": 64, "first_updates": 2, "updates": 2, "batch_size": 16}
CONTROL = ControlSettings(updates=2, batch_size=8, width=8)


class NoMeta(TorchFunctionMode):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        if any(
            isinstance(leaf, torch.Tensor) and leaf.is_meta for leaf in tree_leaves((args, kwargs, result))
        ):
            raise AssertionError(f"{function} met a tensor on the default device")
        return result


@pytest.fixture
def strict(monkeypatch):
    """Counts the training steps taken."""
    steps = []

    def train(module, monitor):
        module.prepare()
        while module.epochs_left:
            for index, batch in enumerate(module.train_dataloader()):
                with torch.enable_grad():
                    module.training_step(batch, index).backward()
                module.optimizer.step()
                module.on_train_batch_end(None, batch, index)
                steps.append(index)
            module.finish_epoch()

    for home in ("training.trainer", "solvers.dbdp_jump.solver", "bsde.solve"):
        monkeypatch.setattr(f"renewcap.{home}.train", train)
    monkeypatch.setattr("renewcap.solvers.deep_control.data.paths_for", lambda *_: 8)
    # Every LightningModule asks for the default device, which torch finds by making a tensor there.
    monkeypatch.setattr(torch, "get_default_device", lambda: torch.device("meta"))
    torch.optim.Adam([torch.zeros(1)])  # its first use imports a part of torch that makes meta tensors
    with torch.device("meta"), NoMeta():
        yield steps


def test_the_guard_catches_a_stray_tensor(strict):
    with pytest.raises(AssertionError, match="default device"):
        torch.zeros(1)


@pytest.mark.parametrize("simulation", ["exact", "euler"])
@pytest.mark.parametrize(
    ("solver", "policy", "steps"),
    [
        (MonteCarloSettings(), DemandThreshold(A=0.5), 0),
        (BsdeSettings(**BSDE), Threshold(), 4),
        (BsdeSettings(**BSDE | {"steps": 1}), DatedThreshold(), 2),
        (CONTROL, Feedback(), 2),
        (CONTROL, Feedback(decisions_per_year=2), 2),
        (CONTROL, Threshold(), 2),
    ],
)
def test_solvers(strict, solver, policy, steps, simulation):
    task = Task(model("seasonal"), solver, policy, Simulation(name=simulation, steps=8), Evaluation(paths=50))
    answer = runner.check(task, runner.solve(task, Monitor("cpu")), Monitor("cpu"))
    assert answer.cost.mean > 0 and len(strict) == steps


@pytest.mark.parametrize(
    ("solver", "policy", "store"),
    [
        (MonteCarloSettings(), Threshold(), STORE),
        (BsdeSettings(**BSDE), Threshold(), None),
        (CONTROL, Feedback(decisions_per_year=8), STORE),
        (CONTROL, FixedPlan(decisions_per_year=8), STORE),
    ],
)
def test_shapes_stores_shocks_and_lead_times(strict, solver, policy, store):
    wind = {"lead_time": 0.05} if store else {}
    task = Task(island(wind, storage=store, shocks=SHOCKS), solver, policy, evaluation=Evaluation(paths=8))
    assert runner.check(task, runner.solve(task, Monitor("cpu")), Monitor("cpu")).cost.mean > 0


def test_a_users_problem(strict):
    assert solve_bsde(martingale(), check=False, tolerance=1, **BSDE).y0 > 0 and len(strict) == 4


@pytest.mark.parametrize(
    ("name", "small"),
    [("merton_put", {}), ("entropic", {"dim": 2}), ("different_rates", {"dim": 2})],
)
def test_shipped_problems(strict, name, small):
    # Narrow, as so few paths cannot fit a last layer of the usual width.
    solution = solve_bsde(PROBLEMS[name](**small).build(), check=False, tolerance=1, width=4, **BSDE)
    assert math.isfinite(solution.y0) and strict


def test_a_bare_cuda_is_the_current_gpu_for_the_data_and_the_trainer_alike(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "current_device", lambda: 1)
    assert [str(usable_device(name)) for name in ("cuda", "cuda:0")] == ["cuda:1", "cuda:0"]


@pytest.mark.parametrize(
    ("device", "reason"), [("mps", "needs float64"), ("cuda:99", "usable GPU"), ("gpu", "not a device")]
)
def test_a_device_that_cannot_be_used_is_refused(device, reason):
    with pytest.raises(InputError, match=reason):
        solve_bsde(martingale(), device=device)


def test_the_examples_draw_on_their_generators_device():
    texts = (file.read_text("utf-8") for where in ("docs/*.md", "examples/*.py") for file in ROOT.glob(where))
    draws = [draw for text in texts for draw in re.findall(r"torch\.rand\w*\(.*generator.*", text)]
    assert draws and all("device=" in draw for draw in draws)
