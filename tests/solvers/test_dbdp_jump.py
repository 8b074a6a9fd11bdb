"""The BSDE solver on the capacity model, against reference values and Monte Carlo."""

import pytest
import torch
from problems import REFERENCE, model, restated
from pytorch_lightning import LightningModule
from variety import ONE_SITE, POWER, PRICE, TWO_SITES, costs, simulated_value, solved

from renewcap._utils.random import jump_counts, stream
from renewcap.bsde.networks import JumpNetwork, StepNetworks, ValueNetwork
from renewcap.bsde.settings import BsdeSettings
from renewcap.errors import NumericalError
from renewcap.model.dynamics import Dynamics
from renewcap.policies.rules import DatedThreshold, DemandThreshold, Threshold
from renewcap.scenarios.sampler import Sampler
from renewcap.solvers import runner
from renewcap.solvers.dbdp_jump import solver as dbdp_jump
from renewcap.solvers.queries import States
from renewcap.solvers.task import Evaluation, Simulation, Task
from renewcap.system.rollout import rollout
from renewcap.training.monitor import Monitor

CPU = torch.device("cpu")
CURVES = REFERENCE["paper"]["threshold_cost_by_A"]
POINTS = REFERENCE["paper"]["value_function"]["points"]
SMALL = BsdeSettings(steps=8, paths=2048, first_updates=60, updates=15, batch_size=256)
MAIN = Task(model(), BsdeSettings(), Threshold())


@pytest.fixture(scope="module")
def main_job():
    return runner.solve(MAIN, Monitor())


def reference_errors(solution):
    states = States(MAIN.model, *([point[key] for point in POINTS] for key in "tvdc"))
    return abs(states.value(solution.value_function) - [point["value"] for point in POINTS])


def test_the_main_job_meets_the_reference(main_job):
    solution = runner.restore(MAIN, main_job, CPU)
    assert solution.value == pytest.approx(CURVES["gain_2"]["1.58"], abs=0.001)
    assert reference_errors(solution).max() < 0.004
    at_start = States(MAIN.model, 0, 0.4, 0.7, 0).value(solution.value_function)
    assert at_start == pytest.approx(solution.value, abs=1e-6)


def test_the_main_job_gives_the_released_digits(main_job):
    solution = runner.restore(MAIN, main_job, CPU)
    assert solution.value == pytest.approx(0.2915896475315094, rel=1e-5)
    assert solution.error == pytest.approx(0.00011350538360468288, rel=1e-2)


def test_the_value_check_tells_good_networks_from_poor_ones(main_job):
    good = runner.restore(MAIN, main_job, CPU).details["value_check"]
    untrained = SMALL.model_copy(update={"width": 1, "depth": 1, "first_updates": 1, "updates": 1})
    poor = solved(Task(model(), untrained, Threshold()))
    assert poor.value == pytest.approx(CURVES["gain_2"]["1.58"], rel=0.01)  # which Monte Carlo sets
    assert good["stderr"] / 2 < good["rms_error"] < 0.002 < poor.details["value_check"]["rms_error"] / 2


def test_the_value_holds_along_paths_and_between_time_steps(main_job):
    value = runner.restore(MAIN, main_job, CPU).value_function
    dynamics = Dynamics(MAIN.model)
    paths = Sampler(dynamics).draw(12, stream(CPU, "states"))
    seen, capacity = paths.decisions[None], rollout(dynamics, MAIN.policy, paths).capacity
    for row, path in seen.active.nonzero()[::5].tolist():
        time, state = (
            seen.time[row, path],
            (seen.factor[:, row, path], seen.demand[row, path], capacity[:, row, path]),
        )
        found = float(value(time[None], *(part[None] for part in state)))
        assert found == pytest.approx(
            simulated_value(MAIN.model, MAIN.policy, float(time), *state), abs=0.004
        )


def test_the_value_at_the_horizon_is_the_terminal_cost(main_job):
    value = runner.restore(MAIN, main_job, CPU).value_function
    assert States(MAIN.model, 1.0, 0.9, 0.7, [0.0, 1.2]).value(value) == pytest.approx([0.0, 0.12])


@pytest.mark.parametrize("step", [5, 25])
def test_the_jump_network_learns_what_a_jump_adds_to_the_value(main_job, step):
    process, generator = dbdp_jump.CapacityProcess(MAIN, CPU), stream(CPU, "jump network")
    networks = StepNetworks.from_state(main_job, MAIN.solver, CPU)
    state = process.start(4000, generator)[0]
    for earlier in range(step):
        state = process.advance(earlier, state, jump_counts(0.2, len(state), generator), generator).state

    def features(step, state):
        return process.features(torch.full_like(state[:, 0], process.times[step]), state)

    def follow(counts):
        moved = process.advance(step, state, counts, generator)
        effect = networks.jump(step, features(step, state), moved.jumps)
        return moved.cost + networks.value(step + 1, features(step + 1, moved.state)), effect

    (target_no_jump, none), (target_jump, effect) = (
        follow(torch.full((len(state),), count)) for count in (0, 1)
    )
    assert none.abs().max() < 1e-6
    assert (effect - (target_jump - target_no_jump)).square().mean() < 0.02 * (
        target_jump - target_no_jump
    ).square().mean()

    counts = jump_counts(0.2, len(state), generator)
    later, effect = follow(counts)
    compensator = torch.stack([follow(jump_counts(0.2, len(state), generator))[1] for _ in range(200)]).mean(
        0
    )
    residual = later - networks.value(step, features(step, state))
    assert (residual - effect + compensator).var() < 0.05 * residual.var()


def test_every_step_keeps_its_own_trained_pair(main_job):
    assert issubclass(ValueNetwork, LightningModule) and issubclass(JumpNetwork, LightningModule)
    for weights in main_job["weights"]:
        assert len(weights) == 50 and (weights.diff(dim=0) != 0).float().mean(1).min() > 0.5


@pytest.mark.parametrize(
    ("chosen", "rule"),
    [
        (ONE_SITE["seasonal"], Threshold(A=1.0)),
        (TWO_SITES, Threshold(A=(1.2, 0.9), gain=(1.5, 1.0))),
        (model(), DemandThreshold(A=0.3, gain=10.0)),
        (model(), DatedThreshold(A=0.8, gain=1.0, decisions_per_year=2)),
    ],
)
def test_small_runs_agree_with_monte_carlo(chosen, rule):
    solution = solved(Task(chosen, SMALL, rule))
    assert solution.value == pytest.approx(float(costs(chosen, rule, 100_000).mean()), rel=0.01)


SHAPES = {"sites.wind.shape": [0.2] * 12 + [1.8] * 12, "demand.shape": [0.7] * 8 + [1.15] * 16}


@pytest.mark.parametrize("shapes", [{}, SHAPES], ids=["flat", "shaped"])
@pytest.mark.parametrize(
    ("settings", "horizon"), [(SMALL, 3), pytest.param(BsdeSettings(), 12, marks=pytest.mark.slow)]
)
def test_with_shocks_it_agrees_with_monte_carlo(settings, horizon, shapes):
    shocked = model("shocks", {"sites.wind.lead_time": 0, "horizon": horizon} | shapes)
    rule = DatedThreshold(A=0.6, gain=1.0, decisions_per_year=1)
    task = Task(shocked, settings, rule, evaluation=Evaluation(paths=2000 * horizon))
    answer = runner.check(task, runner.solve(task, Monitor()), Monitor())
    assert answer.cost.stderr < 0.003 * answer.cost.mean
    assert answer.solution.value == pytest.approx(answer.cost.mean, rel=0.01)


def test_the_value_on_a_date_is_the_one_before_acting():
    rule = DatedThreshold(A=0.8, gain=1.0, decisions_per_year=2)
    value = solved(Task(model(), SMALL.model_copy(update={"updates": 60}), rule)).value_function
    state = torch.tensor([0.55]), torch.tensor(0.7), torch.tensor([0.4])
    expected = [simulated_value(model(), rule, time, *state) for time in (0.5, 0.51)]
    found = States(model(), [0.5, 0.51], *state).value(value)
    assert expected[1] - expected[0] > 0.02 and found == pytest.approx(expected, abs=0.006)


def test_the_answer_scales_with_the_units():
    plain = solved(Task(model(), SMALL, Threshold()))
    large = solved(Task(restated(model(), POWER, PRICE), SMALL, Threshold(gain=2 * POWER)))
    assert large.value == pytest.approx(plain.value * POWER * PRICE, rel=1e-3)


def test_the_seed_decides_the_result():
    first, again, other = (solved(Task(model(), SMALL, Threshold(), seed=seed)).value for seed in (0, 0, 1))
    assert first == again != other


def test_a_tolerance_that_the_paths_cannot_meet_gives_a_warning():
    settings = BsdeSettings(steps=2, paths=256, first_updates=10, updates=2, tolerance=1e-4)
    task = Task(model(), settings, Threshold(), evaluation=Evaluation(paths=1000))
    warnings = runner.check(task, runner.solve(task, Monitor()), Monitor()).warnings
    assert "(tolerance 0.0001) is not reached. Raise solver.paths." in warnings[-1]


def test_euler_paths_give_the_euler_cost_and_a_warning():
    task = Task(model(), SMALL, Threshold(), Simulation(name="euler", steps=16), Evaluation(paths=20_000))
    answer = runner.check(task, runner.solve(task, Monitor()), Monitor())
    sampler = Sampler(Dynamics(task.model), euler_steps=16)
    euler = rollout(sampler.dynamics, task.policy, sampler.draw(100_000, stream(CPU, "euler"))).cost.mean()
    assert answer.solution.value == pytest.approx(float(euler), rel=0.01)
    assert "disagree" in answer.warnings[0]


@pytest.mark.parametrize(
    ("changes", "A"),
    [
        ({"sources.weather.intensity": 0, "sources.common.intensity": 0}, 1.58),
        ({"sources": {}, "sites.wind.loadings": {}, "demand.loadings": {}}, 1.58),
        ({"sites.wind.unit_cost": 0, "shortfall_price": 0}, 1.58),
        ({"sites.wind.loadings.weather": 50.0}, 1.58),
        ({"horizon": 1e-3}, 1.58),
        ({"horizon": 60.0, "sites.wind.reversion": 2.0}, 0.8),
        ({}, 0.0),
    ],
)
def test_edges(changes, A):
    edge, rule = model("paper", changes), Threshold(A=A)
    expected = float(costs(edge, rule, int(100_000 / max(1, edge.horizon))).mean())
    assert solved(Task(edge, SMALL, rule)).value == pytest.approx(expected, rel=0.015, abs=1e-6)


def test_a_loss_that_is_not_finite_names_its_time_step():
    reckless = SMALL.model_copy(update={"learning_rate": 1e18})
    with pytest.raises(NumericalError, match=r"not finite at time step 7 \(t = 0.875\)"):
        solved(Task(model(), reckless, Threshold()))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_the_main_job_on_five_seeds(seed):
    solution = solved(Task(model(), BsdeSettings(), Threshold(), seed=seed))
    assert solution.value == pytest.approx(CURVES["gain_2"]["1.58"], abs=0.001)
    assert reference_errors(solution).max() < 0.004
    printed = solved(Task(model(), BsdeSettings(), Threshold(gain=1), seed=seed))
    assert printed.value == pytest.approx(CURVES["gain_1"]["1.58"], abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("name", ONE_SITE)
def test_the_defaults_carry_over(name):
    rule = Threshold(A=1.0, gain=2 * POWER if name == "in MW" else 2)
    expected = float(costs(ONE_SITE[name], rule, 400_000).mean())
    assert solved(Task(ONE_SITE[name], BsdeSettings(), rule)).value == pytest.approx(expected, rel=0.005)


@pytest.mark.slow
def test_three_sites():
    expected = REFERENCE["three_sites"]["threshold_cost_by_A"]["gain_2"]["0.125"]
    solution = solved(Task(model("three_sites"), BsdeSettings(), Threshold(A=0.125)))
    assert solution.value == pytest.approx(expected, rel=0.01)
