"""`solver=monte_carlo` against the reference values."""

import math

import numpy as np
import pytest
from problems import REFERENCE, model
from variety import ONE_SITE, POWER, PRICE

from renewcap import solve

PAPER = REFERENCE["paper"]["threshold_cost_by_A"]
CURVES = [("paper", gain, A) for gain in (1, 2) for A in PAPER[f"gain_{gain}"]]
CURVES += [
    (name, 2, A)
    for name in ("seasonal", "three_sites")
    for A in REFERENCE[name]["threshold_cost_by_A"]["gain_2"]
]
PATHS = {"paper": 100_000, "seasonal": 200_000, "three_sites": 4_000}


def result(chosen, paths, A=1.58, gain=2, seed=0):
    return solve(
        chosen, "monte_carlo", {"name": "threshold", "gain": gain}, A=A, paths=paths, seed=seed
    ).result


@pytest.mark.parametrize(
    ("name", "gain", "A"),
    [pytest.param(*point, marks=pytest.mark.slow if n % 3 else ()) for n, point in enumerate(CURVES)],
)
def test_costs_match_the_reference_curves(name, gain, A):
    reference = REFERENCE[name]["threshold_cost_by_A"]
    cost = result(model(name), PATHS[name], float(A), gain)["cost"]
    stderr = math.hypot(cost["stderr"], reference.get("stderr") or reference["stderr_at_most"])
    assert cost["mean"] == pytest.approx(reference[f"gain_{gain}"][A], abs=4 * stderr)
    assert cost["mean"] == pytest.approx(cost["shortfall"] + cost["investment"])


def test_the_standard_error_is_the_spread_over_seeds():
    found = [result("paper", 2000, seed=seed)["cost"] for seed in range(100)]
    assert np.std([cost["mean"] for cost in found]) == pytest.approx(found[0]["stderr"], rel=0.25)


def test_a_gain_in_the_wrong_units_gets_a_warning():
    assert "builds next to nothing" in result(ONE_SITE["in MW"], 1000)["warnings"][0]
    scaled = result(ONE_SITE["in MW"], 1000, gain=2 * POWER)
    assert scaled["warnings"] == []
    assert scaled["value"] == pytest.approx(result("paper", 1000)["value"] * POWER * PRICE, rel=1e-4)


@pytest.mark.slow
def test_no_bias_shows_in_forty_million_paths():
    cost = result("paper", 40_000_000)["cost"]
    stderr = math.hypot(cost["stderr"], PAPER["stderr"])
    assert cost["mean"] == pytest.approx(PAPER["gain_2"]["1.58"], abs=4 * stderr)
