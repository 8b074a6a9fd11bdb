"""`solve_control` against the optima of `control_optima`, which replays its policies in another simulator."""

import copy
import math
import pickle
import warnings
from dataclasses import replace

import control_optima as optima
import numpy as np
import pytest
import torch
from pytorch_lightning import Trainer

import renewcap
from renewcap.control.problems import Battery, Capacity, Portfolio, Regulator

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SHORT = {"updates": 80, "batch_size": 256, "width": 32, "tolerance": 0.005}


def in_other_units(problem, state=1.0, action=1.0, cost=1.0, time=1.0):
    """The same problem, with each kind of number multiplied by its factor."""

    def converted(function, factor):
        def call(t, x, *rest):
            return factor * function(t / time, x / state, *rest[:-1], rest[-1] / action)

        return function and call

    return replace(
        problem,
        x0=state * np.array(problem.x0),
        horizon=time * problem.horizon,
        low=action * np.array(problem.low),
        high=action * np.array(problem.high),
        intensity=problem.intensity / time,
        drift=converted(problem.drift, state / time),
        diffusion=converted(problem.diffusion, state / math.sqrt(time)),
        jump=converted(problem.jump, state),
        running_cost=converted(problem.running_cost, cost / time),
        terminal=problem.terminal and (lambda x: cost * problem.terminal(x / state)),
    )


def replayed(solution, state=1.0, action=1.0, cost=1.0, time=1.0):
    """The policy on NumPy arrays, in the original units."""

    def policy(t, x):
        with warnings.catch_warnings():
            if len(x) < 200:  # the last calls of `capacity_cost` have only the paths with the most jumps
                warnings.filterwarnings("ignore", ".* far from where the training paths went")
            return solution.action(time * t, state * x).double().numpy() / action

    return policy


@pytest.fixture(scope="module")
def regulator():
    return renewcap.solve_control(Regulator(dim=2).build(), **SHORT)


@pytest.mark.parametrize(
    ("problem", "oracle", "published"),
    [
        (Regulator(), optima.Regulator, 3.178494),
        (Portfolio(), optima.Portfolio, 0.465048),
        (Battery(), optima.Battery, -0.4361),
    ],
)
def test_the_known_optima_agree(problem, oracle, published):
    tolerance = 3e-4 if oracle is optima.Battery else 2e-6
    assert problem.reference() == pytest.approx(published, rel=tolerance)
    assert oracle().optimum == pytest.approx(published, rel=tolerance)


def test_a_short_training_comes_close_to_the_regulators_optimum(regulator):
    cost, _ = optima.true_cost(Regulator(dim=2), replayed(regulator), 300)
    assert cost < 1.01 * optima.Regulator().optimum
    assert abs(regulator.cost - cost) < 3 * regulator.error < 0.02 * cost


@pytest.mark.parametrize(
    ("problem", "units", "steps", "allowed"),
    [
        (Regulator(dim=2), {"state": 1e3, "action": 1e-3, "cost": 1e9, "time": 1e3}, 16, 0.01),
        (Capacity(shape=3, power=2), {"state": 1e3, "action": 1e3, "cost": 1e-6}, 1, 0.02),
    ],
)
def test_units_do_not_matter(problem, units, steps, allowed):
    solution = renewcap.solve_control(in_other_units(problem.build(), **units), steps=steps, **SHORT)
    cost, stderr = optima.true_cost(problem, replayed(solution, **units), 200)
    assert cost < (1 + allowed) * problem.reference()
    assert abs(solution.cost / units["cost"] - cost) < 3 * math.hypot(solution.error / units["cost"], stderr)


def test_the_cost_is_that_of_continuous_time_even_after_training_on_far_too_few_steps():
    with pytest.warns(RuntimeWarning, match="The 12 time steps of training are coarse"):
        solution = renewcap.solve_control(
            Battery().build(), steps=12, **SHORT | {"tolerance": 0.015, "updates": 50}
        )
    cost, _ = optima.true_cost(Battery(), replayed(solution), 400)
    assert abs(solution.cost - cost) < 3 * solution.error < 0.08 * abs(cost)


def test_the_policys_fbsde_gives_its_cost_and_its_value_function(regulator):
    small = {"steps": 16, "paths": 1024, "first_updates": 60, "updates": 4, "tolerance": 0.003}
    value = renewcap.solve_bsde(regulator.fbsde(), check=False, **small)
    assert abs(value.y0 - regulator.cost) < 3 * math.hypot(regulator.error, value.stderr)
    best_value = optima.Regulator().by_time_left(0.5) @ [0.8**2, 0.8, 1]
    assert float(value.value(0.5, [0.8, 0.8])) == pytest.approx(best_value, rel=0.05)


def test_action_takes_what_value_takes(regulator):
    rows = regulator.action([0.2, 0.7], [[1.0, 0.5], [0.3, 0.9]])
    assert rows.shape == (2, 2) and not rows.requires_grad
    torch.testing.assert_close(regulator.action(0.7, np.array([0.3, 0.9])), rows[1:])
    assert regulator.action(0.5, torch.zeros(0, 2)).shape == (0, 2)
    with pytest.raises(ValueError, match=r"x has shape \(1, 3\)"):
        regulator.action(0.5, [[1.0, 1.0, 1.0]])
    with pytest.raises(ValueError, match="between 0 and the horizon"):
        regulator.action(1.5, [1.0, 1.0])
    assert torch.equal(
        pickle.loads(pickle.dumps(regulator)).action(0.7, [0.3, 0.9]), regulator.action(0.7, [0.3, 0.9])
    )


def test_a_state_far_from_the_paths_gets_a_warning_unless_the_starts_were_spread_that_far(regulator):
    far = np.array([[-8.0, 9.0]])
    with pytest.warns(RuntimeWarning, match="far from where the training paths went.*start_spread") as caught:
        regulator.action(0.1, far)
        regulator.action(0.1, np.vstack([np.ones((999, 2)), [100.0, 1.0]]))
    assert [warning.filename for warning in caught] == [__file__] * 2
    wide = renewcap.solve_control(
        Regulator(dim=2).build(), steps=8, start_spread=10, **SHORT | {"tolerance": 0.05}
    )
    assert wide.action(0.1, far).numpy() == pytest.approx(optima.Regulator().best_action(0.1, far), rel=0.25)


def test_scaling_the_states_anew_changes_no_action(regulator):
    network = copy.deepcopy(regulator._policy.network)
    time, state = torch.linspace(0, 1, 5), torch.linspace(-1, 2, 10).view(5, 2)
    before = network(time, state)
    network.rescale(torch.tensor([[0.3, -0.2], [5.0, 0.5]]))
    torch.testing.assert_close(network(time, state), before, atol=1e-4, rtol=0)


def test_an_exact_transition_and_a_diffusion_matrix_under_a_plain_trainer():
    """Two Brownian motions of 0.3 and 0.4 make the regulator's one of 0.5."""

    def transition(t, dt, x, dw, a):
        decay = (-0.5 * dt[:, None]).exp()
        return decay * x + 2 * (1 - decay) * a + decay.sqrt() * (dw @ torch.tensor([[0.3], [0.4]]))

    problem = replace(
        Regulator(dim=1).build(),
        drift=None,
        diffusion=lambda t, x, a: torch.tensor([[[0.3, 0.4]]]).expand(len(x), 1, 2),
        transition=transition,
    )
    data = renewcap.ControlProblemDataModule(problem, steps=12, **SHORT)
    module = renewcap.ControlProblemModule(data)
    with pytest.raises(ValueError, match="has not been trained"):
        module.solution()
    Trainer(accelerator="cpu", max_epochs=-1, barebones=True).fit(module, datamodule=data)
    solution = module.solution()
    assert solution.cost == pytest.approx(3.178494, abs=0.03 + 3 * solution.error)
    with pytest.raises(ValueError, match="needs the drift"):
        solution.fbsde()


def test_a_logarithm_of_an_action_that_may_be_zero():
    """With no noise the best rate is constant, and -log(a) + a^2 is least at a = 1 / sqrt(2)."""
    problem = renewcap.ControlProblem(
        x0=0.0,
        horizon=1.0,
        low=0.0,
        high=math.inf,
        drift=lambda t, x, a: a,
        running_cost=lambda t, x, a: -a[:, 0].log(),
        terminal=lambda x: x[:, 0] ** 2,
    )
    solution = renewcap.solve_control(problem, **SHORT | {"batch_size": 16})
    assert solution.cost == pytest.approx((1 + math.log(2)) / 2, rel=2e-3)


@pytest.mark.parametrize(
    "problem", [Regulator(dim=2), Portfolio(), Battery(), Capacity()], ids=lambda p: p.name
)
def test_every_tensor_is_made_on_the_problems_device(problem, monkeypatch):
    """A tensor that names no device lands on `meta` here, as it would on the CPU during a GPU run."""
    monkeypatch.setattr(torch, "get_default_device", lambda: torch.device("meta"))
    monkeypatch.setattr("renewcap.control.pilot.SIZES", [0.1, 1.0])
    torch.optim.Adam([torch.zeros(1)])  # its first use imports a part of torch that makes meta tensors
    with torch.device("meta"):
        data = renewcap.ControlProblemDataModule(
            problem.build(), steps=1, updates=1, tolerance=9, start_spread=0.1
        )
        module = renewcap.ControlProblemModule(data)
        module.resume(module.snapshot())
        module.training_step(data.train_dataloader().make(0), 0).backward()
        module.optimizer.step()
        module.finish_epoch()
        assert module.solution().action(0.0, problem.initial_state()).device.type == "cpu"


THOUSAND = {"state": 1e3, "action": 1e3, "cost": 1e3}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "units", "seed"),
    [
        (Regulator(), {}, 0),
        (Regulator(dim=50), THOUSAND, 1),
        (Portfolio(), {}, 2),
        (Battery(), {}, 0),
        (Battery(reversion=2.0, swing=0.6, rate=3.0, efficiency=0.8), THOUSAND, 1),
        (Capacity(), {}, 2),
        (Capacity(shape=3, power=2), THOUSAND, 0),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_the_defaults_come_within_half_a_percent(problem, units, seed):
    solution = renewcap.solve_control(in_other_units(problem.build(), **units), seed)
    cost, _ = optima.true_cost(problem, replayed(solution, **units), 1500)
    least = problem.reference() or optima.Battery(**problem.model_dump(exclude={"name"})).optimum
    stated, error = np.divide([solution.cost, solution.error], units.get("cost", 1))
    assert cost - least < 0.005 * abs(least)
    assert abs(stated - cost) < 3 * error and error < 0.005 * abs(cost)
