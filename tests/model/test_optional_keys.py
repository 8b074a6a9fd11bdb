"""Validating shapes, the store, shocks and lead times."""

import pytest
from hours import SHOCKS, STORE, island
from problems import model, model_data

from renewcap import Model
from renewcap.errors import InputError

SHOCK = {"scales": "demand", "intensity": 1, "mean_size": 0.1}
SITE = model_data()["sites"]["wind"]


@pytest.mark.parametrize(
    ("changes", "key", "remedy"),
    [
        ({"demand.shape": [1] * 23 + [-1]}, "demand.shape", "greater than or equal to 0"),
        ({"sites.wind.shape": [0] * 24}, "sites.wind.shape:", "positive share"),
        ({"sites.wind.shape": [[1] * 24, [0] * 24]}, "sites.wind.shape.1:", "positive share"),
        ({"sites.wind.shape": [1] * 12}, "sites.wind.shape:", "give 24"),
        ({"sites.wind.shape": "sunny"}, "sites.wind.shape:", "give 24"),
        ({"sites.wind.shape": []}, "sites.wind.shape:", "give 24"),
        ({"storage": STORE | {"efficiency": 0}}, "storage.efficiency", "greater than 0"),
        ({"storage": STORE | {"efficiency": 88}}, "storage.efficiency", "less than or equal to 1"),
        ({"storage": STORE | {"hours": 0}}, "storage.hours", "greater than 0"),
        ({"storage": STORE, "sites.storage": SITE}, "sites.storage:", "rename"),
        ({"storage": STORE, "horizon": 200}, "horizon:", "at most 100"),
        ({"sites.wind.lead_time": -1}, "sites.wind.lead_time", "greater than or equal to 0"),
        ({"shocks": {"x": SHOCK | {"scales": "wind"}}}, "shocks.x.scales", "'demand' or 'shortfall_price'"),
        ({"shocks": {"x": SHOCK | {"mean_size": 0}}}, "shocks.x.mean_size", "positive size"),
        ({"shocks": {"x": SHOCK | {"intensity": -1}}}, "shocks.x.intensity", "greater than or equal to 0"),
        ({"shocks": {"x": SHOCK | {"reversion": -1}}}, "shocks.x.reversion", "greater than or equal to 0"),
        ({"shocks": {"weather": SHOCK}}, "shocks.weather:", "rename"),
    ],
)
def test_bad_input_names_its_key_and_the_remedy(changes, key, remedy):
    with pytest.raises(InputError) as refusal:
        model("paper", changes)
    assert str(refusal.value).startswith(f"model.{key}") and remedy in str(refusal.value)


def test_a_site_may_be_called_storage_where_there_is_no_store():
    assert list(model("paper", {"sites.storage": SITE}).assets) == ["wind", "storage"]


def test_a_lead_time_that_reaches_the_horizon_is_warned_of():
    (warning,) = model("paper", {"sites.wind.lead_time": 1}).warnings
    assert "sites.wind.lead_time" in warning and "never be built" in warning
    assert not model("paper", {"sites.wind.lead_time": 0.99}).warnings


def test_defaults_of_the_new_keys_leave_a_model_as_it_was():
    same = model("paper", {"storage": None, "shocks": {}, "sites.wind.lead_time": 0, "demand.shape": None})
    assert same.fingerprint == model().fingerprint and not same.features


def test_a_saved_model_loads_equal(tmp_path):
    shocks = dict.fromkeys(("1e5", "NO", "Łódź: ${x}", "null"), SHOCKS["fuel"])
    saved = island({"lead_time": 1e-7}, storage=STORE, shocks=shocks)
    saved.save(tmp_path / "island.yaml")
    loaded = Model.load(tmp_path / "island.yaml")
    assert loaded == saved and loaded.fingerprint == saved.fingerprint


def test_the_hash_of_a_model_with_shocks_is_the_released_one():
    assert model("shocks").fingerprint == "c22b05051fb50a11"
