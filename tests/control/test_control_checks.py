"""What is refused, or warned of, before a control problem is trained."""

import math
from dataclasses import replace

import pytest
import torch

import renewcap
from renewcap.control.problems import CONTROL_PROBLEMS

PROBLEM = renewcap.ControlProblem(
    x0=[-1.0],
    horizon=1.0,
    low=[0.0],
    high=[math.inf],
    drift=lambda t, x, a: a - x,
    diffusion=lambda t, x, a: torch.full_like(x, 0.3),
    intensity=1.0,
    sample_marks=lambda n, generator: torch.rand(n, 1, generator=generator),
    jump=lambda t, x, marks, a: -marks,
    running_cost=lambda t, x, a: (x**2 + a**2).sum(1),
    terminal=lambda x: x[:, 0] ** 2,
)


def pilot(**changes):
    return renewcap.ControlProblemDataModule(replace(PROBLEM, **changes), steps=4).pilot


def with_charge(charge):
    return lambda t, x, a: (x**2 + a**2 + charge(a)).sum(1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"low": [2.0], "high": [1.0]}, r"low\[0\] = 2 is above high\[0\] = 1"),
        ({"low": [0.0, 0.0]}, "low has 2 entries and high has 1"),
        ({"low": [math.nan]}, "low holds NaN"),
        ({"low": [math.inf]}, "allow a finite action"),
        ({"high": None}, "high is not a list of numbers"),
        ({"running_cost": None, "terminal": None}, "has no cost"),
        ({"running_cost": 1.0}, "running_cost is a float"),
        ({"jump": None}, "the jumps lack jump"),
        ({"drift": lambda t, x, a: a[:, 0]}, r"drift returned shape \(\d+,\)"),
        ({"running_cost": lambda t, x, a: a}, r"running_cost returned shape \(\d+, 1\)"),
        ({"jump": lambda t, x, marks: marks}, "jump raised TypeError"),
        ({"terminal": lambda x: x[:, 0].log()}, "terminal returned NaN"),
        (
            {"high": [1.0], "running_cost": lambda t, x, a: (0.9 - a[:, 0]).sqrt()},
            "running_cost returned NaN",
        ),
        ({"drift": lambda t, x, a: a.detach() - x}, "drift changes with a but has no gradient"),
        ({"drift": lambda t, x, a: a - x.detach()}, "drift changes with x but has no gradient"),
        ({"terminal": lambda x: (x[:, 0] < -0.5).float()}, "terminal changes with x but has no gradient"),
        ({"jump": lambda t, x, marks, a: (4 * a).round()}, "jump changes with a but has no gradient"),
        ({"terminal": lambda x: torch.from_numpy(x.numpy()[:, 0] ** 2)}, "terminal raised RuntimeError"),
        ({"drift": None, "running_cost": None}, "no callable depends on the action"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        pilot(**changes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problem": "battery"}, "give a renewcap.ControlProblem"),
        ({"update": 10}, "did you mean updates"),
        ({"seed": 0.5}, "seed = 0.5 is not allowed"),
        ({"start_spread": [1.0, 2.0]}, "start_spread has 2 entries"),
        ({"batch_size": 10**7, "steps": 10**4}, "GB of memory"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        renewcap.solve_control(**{"problem": PROBLEM, "steps": 2} | arguments)


def test_a_step_in_a_coordinate_that_the_action_cannot_move_is_allowed():
    found = pilot(
        x0=[-1.0, 0.0],
        drift=lambda t, x, a: torch.cat([a, torch.zeros_like(a)], 1),
        diffusion=lambda t, x, a: torch.where(x[:, 1:] > 0, 0.5, 0.2).expand_as(x),
        jump=lambda t, x, marks, a: marks.expand_as(x),
    )
    assert (found.warnings, found.reads_action) == ([], ["drift", "running_cost"])


@pytest.mark.parametrize(
    "charge",
    [lambda a: 0.1 * (a > 0), lambda a: 0.1 * (a > 0.4), lambda a: (3 * a).floor() / 10, torch.detach],
)
def test_a_cost_that_jumps_with_the_action_gets_a_warning(charge):
    [warning] = pilot(running_cost=with_charge(charge)).warnings
    assert warning.startswith("The cost jumps with the action")


def test_the_warning_comes_before_training_and_stays_with_the_solution():
    problem = replace(PROBLEM, running_cost=with_charge(lambda a: 0.25 * (a > 0)))
    with pytest.warns(RuntimeWarning, match=r"from a = \[0\] .* differ by 0.25\.") as caught:
        solution = renewcap.solve_control(problem, updates=1, tolerance=1.0)
    assert solution.warnings[0] == str(caught[0].message)


@pytest.mark.parametrize(
    "charge",
    [
        lambda a: (a - 0.4).abs(),
        lambda a: 0.3 * (20 * (a - 0.2)).sigmoid(),
        lambda a: 0.1 * a.sqrt(),
        lambda a: 0.1 / a,
    ],
)
def test_a_kink_or_a_steep_slope_gets_none(charge):
    assert pilot(running_cost=with_charge(charge)).warnings == []


@pytest.mark.parametrize("name", CONTROL_PROBLEMS)
def test_the_standard_problems_get_none(name):
    found = renewcap.ControlProblemDataModule(CONTROL_PROBLEMS[name]().build(), steps=8).pilot
    assert found.warnings == []
    assert found.rollout.scheme.acts_only_at_jumps == (name == "capacity")


def test_a_gradient_that_is_never_finite_is_explained():
    problem = replace(PROBLEM, terminal=lambda x: torch.where(x > 99, (x - 99).sqrt(), x**2)[:, 0])
    with pytest.raises(ArithmeticError, match="unused branch"):
        renewcap.solve_control(problem, steps=2, batch_size=8)


def test_a_cycle_that_the_first_grids_cannot_see_gets_enough_steps_or_a_warning():
    def running_cost(t, x, a):
        return (x**2 + a**2).sum(1) + a[:, 0] * torch.cos(2 * math.pi * 64 * t)

    found = renewcap.ControlProblemDataModule(replace(PROBLEM, running_cost=running_cost)).pilot
    assert found.steps >= 2 * 64 and found.warnings == []
    [warning] = pilot(running_cost=running_cost).warnings
    assert warning.startswith("running_cost changes with t faster than 4 time steps")


def test_an_action_that_never_helps_alone_gets_the_size_that_does_harm_even_with_no_noise():
    no_noise = dict.fromkeys(("diffusion", "intensity", "sample_marks", "jump", "terminal"))
    found = pilot(**no_noise, running_cost=lambda t, x, a: 0.7 + a[:, 0] / 1000)
    assert 100 < found.actions.scale.item() < 3000
