"""Warnings about assets that are free, or that pay for themselves within hours."""

import pytest
from problems import ROOT, model

from renewcap import Model

STORE = {"hours": 4, "efficiency": 0.9}


def germany(per_mwh=120, **changes):
    solar = {f"sites.solar.{key}": value for key, value in changes.items()}
    return model("germany", solar | {"shortfall_price": 8766 * per_mwh})


@pytest.mark.parametrize("file", sorted((ROOT / "conf" / "model").glob("*.yaml")), ids=lambda file: file.stem)
def test_shipped_models_raise_no_warning(file):
    assert Model.load(file).warnings == []


def test_a_free_site_or_store_with_no_limit_is_named():
    (warning,) = germany(annual_cost=0, build_rate=None).warnings
    assert warning.startswith("solar costs nothing") and "build_rate" in warning
    (warning,) = model("germany", {"storage": STORE}).warnings
    assert warning.startswith("storage costs nothing")


@pytest.mark.parametrize(
    "changes", [{"build_rate": 1000}, {"build_rate": 0}, {"build_rate": None, "unit_cost": 900_000}], ids=str
)
def test_a_limit_or_a_unit_cost_is_enough(changes):
    assert germany(annual_cost=0, **changes).warnings == []


def test_the_payback_time_is_stated():
    (warning,) = germany(250, annual_cost=140).warnings
    assert warning.startswith("solar would pay for itself in 0.56 hours") and "per kW" in warning


@pytest.mark.parametrize("per_mwh", [50, 250, 1000, 3000, 20_000])
@pytest.mark.parametrize("per_kw", [40, 140, 400])
def test_costs_per_kw_are_told_from_costs_per_mw(per_kw, per_mwh):
    assert len(germany(per_mwh, annual_cost=per_kw).warnings) == 1
    assert germany(per_mwh, annual_cost=1000 * per_kw).warnings == []


def test_a_unit_cost_per_kw_is_caught_and_a_site_that_cannot_grow_is_not():
    assert "per kW" in germany(annual_cost=0, unit_cost=700).warnings[0]
    assert germany(annual_cost=140, build_rate=0).warnings == []
