"""The pages of a system, read back and held to its plan, to its hours and to other solves."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pages import draw_cheaply, words

from renewcap.analysis.what_if import what_if
from renewcap.reporting.colours import asset_colours
from renewcap.reporting.system import amounts, charts
from renewcap.reporting.system.assumptions import TAIL_CAUTION
from renewcap.reporting.system.backtest import SystemBacktest, backtest_page, backtest_summary
from renewcap.reporting.system.comparison import comparison_page, comparison_summary
from renewcap.reporting.system.limits import binding_limits
from renewcap.reporting.system.plan import plan_page, plan_summary
from renewcap.reporting.system.plan_figures import worst_week
from renewcap.reporting.system.shocks import shocks_page, shocks_summary
from renewcap.reporting.system.side_by_side import PlanInBrief
from renewcap.reporting.system.sweep import sweep_page, sweep_summary
from renewcap.reporting.system.what_if import WhatIfText
from renewcap.scenarios.record import Record
from renewcap.solvers.benders.plan import solve
from renewcap.solvers.deep_control import ControlSettings
from renewcap.solvers.system_control import solver
from renewcap.system.export import dispatch_table
from renewcap.system.outcome import evaluate_plan
from renewcap.system.planning import PlanningProblem
from renewcap.system.schema import System
from renewcap.training.monitor import Monitor

ISLAND = {
    "weather": {"data": "hours.csv"},
    "start": "2030-01-01",
    "horizon": 3,
    "discount_rate": 0.05,
    "shortfall_per_mwh": 400,
    "carbon_price": {2030: 20, 2033: 80},
    "demand": {"multiplier": {2030: 1, 2033: 1.3}},
    "sites": {
        "wind": {"overnight_cost": 1234567, "lifetime": 25, "max_capacity": 90},
        "solar": {"annual_cost": 50000, "max_build": 20, "lead_time": 1, "initial_capacity": 5},
    },
    "storage": {"hours": 4, "efficiency": 0.9, "annual_cost": 20000},
    "plants": {"gas": {"marginal_cost": 70, "emissions": 0.4, "annual_cost": 90000, "initial_capacity": 30}},
}


@pytest.fixture(autouse=True)
def cheap(monkeypatch):
    draw_cheaply(monkeypatch)


def record_for(system, size=100.0, start="2019-12-18", seed=0):
    """Four weeks around a new year, in which every second site is solar."""
    rng, hour = np.random.default_rng(seed), np.arange(4 * 168)
    sun = np.sin(2 * np.pi * (hour - 6) / 24).clip(0)
    winds = [np.convolve(rng.random(len(hour) + 23) ** 2, np.ones(24) / 24, "valid") for _ in system.sites]
    factor = [sun * wind * 2 if index % 2 else (3 * wind - 0.6) for index, wind in enumerate(winds)]
    demand = size * (1 + 0.2 * sun + 0.1 * rng.random(len(hour)))
    time = np.datetime64(start, "h") + hour
    return Record(time, np.reshape(factor, (-1, len(hour))).T.clip(0, 1), demand)


def planned(changes=None, tolerance=1e-4, **record):
    system = System.parse(ISLAND | (changes or {}), "system")
    problem = PlanningProblem(system, record_for(system, **record))
    return problem, solve(problem, tolerance)


def written(page, folder):
    page.write(folder / "report.html")
    text = words(folder)
    assert not re.search(r"\b(nan|inf|None)\b|\de[-+]\d", text)
    return " ".join(text.split())


def drawn(folder, figure, panel, series, column="y"):
    """One series of a figure, from its CSV."""
    data = pd.read_csv(folder / "figures" / f"{figure}.csv", dtype={"series": str}, keep_default_na=False)
    return data[(data["panel"] == panel) & (data["series"] == series)][column].astype(float).to_numpy()


def in_brief(name, problem, outcome, **settings):
    return PlanInBrief.of(name, problem.system, problem.record, outcome, settings)


@pytest.fixture(scope="module")
def island():
    return planned()


@pytest.mark.parametrize(
    ("format", "value", "text"),
    [
        (amounts.megawatts, 12345.6, "12,300 MW"),
        (amounts.megawatts, 0.06123, "0.0612 MW"),
        (amounts.three_digits, 2.071e-6, "0.00000207"),
        (amounts.money, 999_600_000, "1.00 billion"),
        (amounts.money, 45_678, "45,700"),
        (amounts.energy, 999.7, "1.00 GWh"),
        (amounts.tonnes, 1.5e7, "15.0 million tonnes"),
        (amounts.percent, 0.99996, "99.996%"),
        (amounts.percent, -0.0123456, "-1.23%"),
        (amounts.year_ranges, [2025, 2026, 2027, 2031], "2025 to 2027, 2031"),
    ],
)
def test_amounts_have_three_digits(format, value, text):
    assert format(value) == text


def test_a_plans_page_states_and_draws_its_outcome(island, tmp_path):
    problem, plan = island
    outcome, yearly = plan.outcome, plan.outcome.yearly
    page = plan_page(problem, plan, tmp_path, ["a warning"], "renewcap plan island.yaml")
    text = written(page, tmp_path)
    assert [picture.name for picture in page.all_pictures] == [
        *("capacity", "energy", "costs", "price_duration", "reliability", "worst_week")
    ]
    assert "90.0 MW of wind" in page.answer[0] and "20.0 MW of solar" in page.answer[0]
    assert f"costs {outcome.cost / 1e6:.3g} million over 3 years" in text
    assert float(re.search(r"more than ([\d.]+)% cheaper", text)[1]) >= 100 * plan.gap
    for typed in ("1,234,567", "400 per MWh", "a warning", "renewcap plan island.yaml", "recorded weather"):
        assert typed in text
    assert "imulated" not in text

    for index, name in enumerate(problem.system.assets):
        assert drawn(tmp_path, "capacity", "Capacity standing", name) == pytest.approx(
            outcome.standing[index]
        )
    # All that is made, less what the store takes, is the demand that is met.
    supply = sum(
        drawn(tmp_path, "energy", "Energy", name) for name in [*problem.system.assets, "unmet", "charging"]
    )
    assert supply == pytest.approx(drawn(tmp_path, "energy", "Energy", "demand"), rel=1e-5)
    assert drawn(tmp_path, "energy", "Emissions", "gas") == pytest.approx(yearly.emissions / 1e3)
    top = drawn(tmp_path, "costs", "Cost by kind", "unmet demand", "high")
    assert 1e6 * top @ outcome.weights == pytest.approx(outcome.cost)

    hours = dispatch_table(problem, outcome, 2030)
    panel = "All hours, without the peaks"
    share, price = (drawn(tmp_path, "price_duration", panel, "2030", column) for column in "xy")
    assert all(
        (hours["price"] >= p - 1e-3).mean() >= s / 100 - 1e-6 >= (hours["price"] > p + 1e-3).mean()
        for s, p in zip(share, price, strict=True)
    )
    lines = plan_summary(problem.system, problem.record, plan).body
    assert any(f"{outcome.cost / 1e6:.3g} million over 3 years" in str(line) for line in lines)


def test_the_worst_week_has_the_most_unmet_energy_of_any_from_a_midnight(island):
    problem, plan = island
    hours = dispatch_table(problem, plan.outcome, 2032)
    week = worst_week(problem.system, hours)
    most = max(hours["unmet"].iloc[first : first + 168].sum() for first in range(0, 3 * 168 + 1, 24))
    assert (
        len(week) == 168 and week.index[0].hour == 0 and week["unmet"].sum() == pytest.approx(most, rel=1e-3)
    )
    assert most > 0


def test_what_easing_a_limit_saves_is_what_another_solve_finds():
    cap = 200_000
    problem, plan = planned({"max_emissions": cap}, 1e-7)
    limits = {limit.key: limit for limit in binding_limits(problem.system, plan)}
    wind, solar = ISLAND["sites"].values()
    eased = {
        "max_capacity": (0.1, {"sites": {"wind": wind | {"max_capacity": 90.1}, "solar": solar}}),
        "max_build": (0.1, {"sites": {"wind": wind, "solar": solar | {"max_build": 20.1}}}),
        "max_emissions": (100, {"max_emissions": cap + 100}),
    }
    assert set(limits) == set(eased) and limits["max_build"].years == [2030, 2031]
    for key, (step, change) in eased.items():
        cheaper = planned({"max_emissions": cap} | change, 1e-7)[1].outcome.cost
        assert limits[key].saving == pytest.approx((plan.outcome.cost - cheaper) / step, rel=0.03)


def test_simulated_weather_is_said_to_be_so_beside_the_reliability(island, tmp_path):
    system, plan = island[0].system, island[1]
    record = replace(island[0].record, simulated_from="germany")
    page = plan_page(PlanningProblem(system, record), plan, tmp_path)
    assert "simulated weather" in " ".join(page.answer) and "recorded weather" not in written(page, tmp_path)
    assert TAIL_CAUTION in next(section for section in page.sections if section.title == "Reliability").parts
    assert "simulated" in page.key_figures[-1].note
    assert "higher peaks" in plan_summary(system, record, plan).caveats[0]


GAS = {"marginal_cost": 50, "annual_cost": 1000}
MANY = {
    f"plant {index}": {"marginal_cost": 30 + index, "emissions": 0.1, "initial_capacity": 3, "max_build": 0}
    for index in range(27)
}
ODD = ["NO", "2030", "<b>", "$x$", "_wind", "风电"]
EDGE_CASES = {
    "no store or plants": ({"storage": None, "plants": {}}, {}),
    "plants only, for one year": ({"storage": None, "sites": {}, "plants": {"gas": GAS}, "horizon": 1}, {}),
    "60 kW, for one year, with a cap": (
        {
            "horizon": 1,
            "max_emissions": 20,
            "discount_rate": 0,
            "plants": {"diesel": GAS | {"emissions": 0.7}},
        },
        {"size": 0.06},
    ),
    "thirty assets": ({"plants": MANY, "horizon": 2}, {}),
    "nothing worth building": ({"shortfall_per_mwh": 0.01, "plants": {}, "sites": {}}, {}),
    "no demand": ({"demand": {"multiplier": 0}, "plants": {}, "sites": {"wind": {"annual_cost": 1e5}}}, {}),
    "odd names": ({"sites": {name: {"annual_cost": 1e5, "max_capacity": 9} for name in ODD}}, {}),
}


@pytest.mark.parametrize("case", EDGE_CASES)
def test_an_edge_case_has_a_page_and_a_summary(case, tmp_path):
    changes, record = EDGE_CASES[case]
    problem, plan = planned(changes, 1e-3, **record)
    text = written(plan_page(problem, plan, tmp_path), tmp_path)
    assert all(name in text for name in problem.system.assets)
    assert "Weather" in plan_summary(problem.system, problem.record, plan).body[-1]
    if case == "odd names":
        assert all(len(drawn(tmp_path, "capacity", "Capacity standing", name)) == 3 for name in ODD)


def test_many_assets_are_joined_and_the_others_keep_their_colours():
    system = System.parse(ISLAND | {"plants": MANY}, "system")
    values = np.arange(30.0)[::-1, None]
    *named, others = charts.asset_layers(system, values)
    assert (
        len(named) == 11
        and others.name == "other assets"
        and sum(layer.values for layer in [*named, others]) == values.sum()
    )
    assert all(layer.colour == asset_colours(system.assets)[layer.name] for layer in named)


def test_a_sweep_shows_cost_emissions_and_the_mix_against_its_key(tmp_path):
    solved = {price: planned({"carbon_price": price}, 1e-3) for price in (200, 0, 50)}
    plans = [
        in_brief("", problem, plan.outcome, **{"system.carbon_price": price})
        for price, (problem, plan) in solved.items()
    ]
    failed = {"name": "carbon_price=7", "status": "failed", "failure": "no memory", "warnings": []}
    text = written(sweep_page(plans, [failed], tmp_path), tmp_path)
    outcomes = [solved[price][1].outcome for price in (0, 50, 200)]
    assert drawn(tmp_path, "cost_curve", "Total cost", "total cost", "x").tolist() == [0, 50, 200]
    assert drawn(tmp_path, "cost_curve", "Total cost", "total cost") == pytest.approx(
        [o.cost / 1e6 for o in outcomes]
    )
    assert drawn(tmp_path, "mix", "Capacity standing in 2032", "gas") == pytest.approx(
        [o.standing[3, -1] for o in outcomes]
    )
    assert "As carbon_price goes from 0 to 200" in text and "Failed: carbon_price=7: no memory" in text
    assert "best" not in text and [row[0] for row in sweep_summary(plans, []).body[0].rows] == [
        "0",
        "50",
        "200",
    ]


def test_a_sweep_of_whole_systems_has_the_assets_of_all(island, tmp_path):
    problem, plan = planned({"storage": None, "plants": {"oil": GAS}, "horizon": 1}, 1e-3)
    plans = [
        in_brief("a", island[0], island[1].outcome, system="a.yaml"),
        in_brief("b", problem, plan.outcome, system="b.yaml"),
    ]
    assert "The cost is lowest with system=b.yaml" in written(sweep_page(plans, [], tmp_path), tmp_path)
    assert drawn(tmp_path, "mix", "Capacity standing in the last year", "oil") == pytest.approx(
        [0, plan.outcome.standing[-1, 0]]
    )


def test_a_backtest_and_a_comparison_state_what_the_orders_cost_on_other_weather(island, tmp_path):
    own, plan = island
    other, hindsight = planned(start="2020-01-08", seed=1)
    replayed = evaluate_plan(other, plan.outcome.orders)
    regret = f"{100 * (replayed.cost / hindsight.outcome.cost - 1):#.3g}% more than"
    test = SystemBacktest(other, own.record, plan.outcome, replayed, hindsight)
    text = written(backtest_page(test, tmp_path), tmp_path)
    assert f"{regret} the best plan in hindsight" in text and "made on 25.0% of these dates" in text
    assert any(regret in str(line) for line in backtest_summary(test).body)
    (excess,) = drawn(tmp_path, "weather_years", "panel 1", "the backtest's weather")
    assert excess == pytest.approx(100 * (replayed.cost / plan.outcome.cost - 1))

    plans = [in_brief("own", other, replayed), in_brief("=other", other, hindsight.outcome)]
    assert f"own costs {regret} that" in written(comparison_page(plans, tmp_path), tmp_path)
    assert "the cheapest plan is =other" in comparison_summary(plans).body[1]
    table = pd.read_csv(tmp_path / "comparison.csv")
    assert table["name"].tolist() == ["'=other", "own"] and table["cost"][1] == pytest.approx(replayed.cost)


SHOCKS = {
    "gas_crisis": {"scales": "gas.marginal_cost", "intensity": 0.4, "mean_size": 1.5, "reversion": 0.3},
    "<cheap>": {"scales": ["wind.overnight_cost"], "intensity": 0.3, "mean_size": -0.25},
}


def test_what_if_states_the_policys_own_response_and_the_shocks_true_chance():
    system = System.parse(ISLAND | {"horizon": 12, "shocks": SHOCKS})

    def orders(levels):
        """Each year 10 MW of solar, and 100 MW of wind for each unit of the gas crisis."""
        amounts = np.zeros((len(levels), 4, 12))
        amounts[:, 0], amounts[:, 1] = 100 * levels[..., 0], 10
        return amounts

    crisis, cheap = what_if(system, orders)
    assert crisis.years == [2033, 2034, 2035, 2036, 2037]
    rng = np.random.default_rng(1)
    arrived = np.arange(12) < rng.poisson(0.4 * 3, (10**5, 1))
    level = (
        arrived * rng.exponential(1.5, arrived.shape) * np.exp(-0.3 * rng.uniform(0, 3, arrived.shape))
    ).sum(1)
    for case in crisis.cases:
        assert case.chance == pytest.approx(np.mean(1 + level >= case.multiplier), abs=0.015)
        assert case.change_soon[0] == pytest.approx(
            100 * (case.multiplier - 1) * np.exp(-0.3 * np.arange(5)).sum()
        )

    text = WhatIfText(system, yearly_orders=10)
    table = text.table(crisis)
    assert table.title == "If gas_crisis raises the marginal cost of gas"
    assert "orders 10.0 MW of solar in 2033. In 2033 to 2037, it orders 50.0 MW" in text.parts([crisis])[1]
    assert (table.rows[0][0], table.rows[0][2]) == ("twice as high", "100 MW more wind")
    assert all(row[0].endswith("% lower") and row[2] == "the same" for row in text.table(cheap).rows)
    assert "gas is twice as high in 2033, order 300 MW more wind" in text.strongest([crisis, cheap])
    assert text.strongest([cheap]) is None


@pytest.fixture(scope="module")
def under_shocks():
    system = System.parse(ISLAND | {"shocks": SHOCKS, "risk": {"weight": 0.5, "share": 0.1}})
    problem, settings = (
        PlanningProblem(system, record_for(system)),
        ControlSettings(updates=12, batch_size=16),
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("renewcap.solvers.system_control.evaluation.FORESIGHT_FUTURES", 4)
        plan = solver.solve(problem, settings, True, 0, 60, Monitor())
    return problem, plan, partial(solver.orders_for, problem, plan, settings)


def test_the_page_under_shocks_has_three_plans_the_bound_fans_and_a_table_for_each_shock(
    under_shocks, tmp_path
):
    problem, plan, orders = under_shocks
    text = written(shocks_page(problem, plan, orders, tmp_path), tmp_path)
    assert "If gas_crisis raises" in text and "If <cheap> lowers the overnight cost of wind" in text
    assert "weight of 0.5" in text and "the worst 10% of futures" in text
    median = np.median(plan.sample.standing[:, 3], axis=0)
    assert drawn(tmp_path, "outlook", "gas", "median") == pytest.approx(median)
    high = np.quantile(plan.sample.cost, 0.95, axis=0) / 1e6
    assert drawn(tmp_path, "outlook", "cost (million a year)", "90% of scenarios", "high") == pytest.approx(
        high
    )

    # With so few futures there are no control variates, so the errors are those of the plain costs.
    table = shocks_summary(problem.system, problem.record, plan).body[0]
    names = ["ignoring shocks", "best fixed plan", "feedback policy", "perfect foresight"]
    assert [row[0] for row in table.rows] == names
    ignoring, chosen = plan.plans["ignoring_shocks"].costs, plan.cost.costs
    share = 100 * (ignoring - chosen) / ignoring.mean()
    stated = [float(part) for part in table.rows[0][2].split(" +/- ")]
    assert stated == pytest.approx([share.mean(), 1.96 * share.std(ddof=1) / 60**0.5], rel=0.05)
    assert "rest on only 6 futures" in text
    assert float(table.rows[2][3]) == pytest.approx(np.sort(chosen)[-6:].mean() / 1e6, rel=5e-3)


def test_a_fixed_plan_has_no_tables_of_what_if(under_shocks, tmp_path):
    problem, plan, orders = under_shocks
    fixed = replace(
        plan, chosen="fixed_plan", plans={k: plan.plans[k] for k in ("ignoring_shocks", "fixed_plan")}
    )
    text = written(shocks_page(problem, fixed, orders, tmp_path), tmp_path)
    assert (
        "On average, the best fixed plan costs" in text and "If a shock" not in text and "eedback" not in text
    )


def test_a_sweep_of_the_risk_weight_draws_the_frontier_and_averages_seeds(under_shocks, tmp_path):
    problem, plan, _ = under_shocks
    brief = PlanInBrief.of_shocks("", problem.system, problem.record, plan)
    figures = {(0, 0): (100, 300), (0, 1): (102, 310), (1, 0): (120, 200), (1, 1): (124, 210)}
    plans = [
        replace(brief, cost=cost, worst=worst, settings={"system.risk.weight": weight, "seed": seed})
        for (weight, seed), (cost, worst) in figures.items()
    ]
    assert "means over 2 seeds" in written(sweep_page(plans, [], tmp_path), tmp_path)
    assert drawn(tmp_path, "frontier", "panel 1", "frontier", "x").tolist() == [101, 122]
    assert drawn(tmp_path, "frontier", "panel 1", "frontier").tolist() == [305, 205]
    assert sweep_summary(plans, []).body[0].rows[0][2] == "13"  # Student's t for two seeds is 12.7
