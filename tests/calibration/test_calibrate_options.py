"""The options for a store, lead times and shocks, on the command line and in Python."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from commands import QUICK, call, refusal, train
from fits import calibrate, hasty
from histories import finer, made_up
from hours import SHOCKS

import renewcap
from renewcap.errors import InputError
from renewcap.model.parameters import Model, Storage

DAYS = made_up("2021-01-01", "2021-12-31")
HOURS = finer(DAYS) * np.random.default_rng(0).uniform(0.9, 1.1, (8760, 2))
COMMAND = ("calibrate", "--site=wind", "--demand=load", "--out=m.yaml")

pytestmark = pytest.mark.usefixtures("scratch")


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr("renewcap.reporting.calibration.fit_pictures", lambda done: [])


def test_the_command_and_python_give_one_model():
    HOURS.to_csv("hours.csv")
    Path("shocks.yaml").write_text(yaml.safe_dump({"shocks": SHOCKS}, sort_keys=False))
    with hasty():
        outcome = call(
            *(*COMMAND, "hours.csv", "--storage-hours=4", "--storage-efficiency=88%", "--shocks=shocks.yaml"),
            *("--annual-cost=storage=5e4", "--unit-cost=storage=7", "--build-rate=storage=30"),
            *(
                "--lead-time=wind=3",
                "--lead-time=1",
                "--installed=storage=20",
                "--horizon=3",
                "--to=2021-12-31",
            ),
        )
        model, said = calibrate(
            HOURS,
            sites={"wind": "wind"},
            demand="load",
            storage_hours=4,
            storage_efficiency=0.88,
            shocks=SHOCKS,
            annual_cost=pd.Series({"storage": 5e4}),
            unit_cost={"storage": 7},
            build_rate={"storage": 30},
            lead_time={"wind": 3, "storage": np.float64(1)},
            initial_capacity={"storage": 20},
            horizon=3,
            to=datetime.date(2021, 12, 31),
        )
    assert outcome.code == 0, outcome.err
    assert Model.load("m.yaml") == model
    building = {"initial_capacity": 20, "unit_cost": 7, "annual_cost": 5e4, "build_rate": 30, "lead_time": 1}
    assert model.storage == Storage(hours=4, efficiency=0.88, **building)
    assert model.sites["wind"].lead_time == 3
    assert {name: shock.model_dump(exclude_defaults=True) for name, shock in model.shocks.items()} == SHOCKS
    for text in (outcome.out, said):
        assert "wind can never be built" in text and "PLACEHOLDER" in text and "overvalues" not in text
    assert "Unmet energy" in outcome.out and "all sites +100%, storage" in Path("m.html").read_text()


def test_daily_data_give_the_released_fit_and_a_warning():
    model, said = calibrate(made_up("2020-01-01", "2021-12-31"), sites="wind", demand="load")
    wind, demand = model.components
    found = [wind.season.level, wind.loadings["wind_own"], demand.floor, demand.initial, model.intensity]
    np.testing.assert_allclose(found, [0.845677, 0.642637, 0.983986, 42100.8, 2067.66], rtol=2e-5)
    assert not model.features and said.count("overvalues solar") == 1
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        (["--storage-hours=4"], "the data are daily"),
        (["--storage-hours=0"], "--storage-hours 0 is not a positive"),
        (["--storage-hours=-2"], "--storage-hours -2 is not a positive"),
        (["--storage-hours=4", "--storage-efficiency=0"], "--storage-efficiency 0 is not above 0"),
        (["--storage-hours=4", "--storage-efficiency=88"], "as 0.88 or 88%"),
        (["--storage-efficiency=0.9"], "add one with --storage-hours"),
        (["--annual-cost=storage=1"], "add one with --storage-hours"),
        (["--storage-hours=4", "--site=storage=load"], "storage stands for the store"),
        (["--lead-time=wind=-1"], "--lead-time of wind: -1 is not a number of 0 or more"),
        (["--discount-rate=-0.1"], "negative"),
        (["--shocks=absent.yaml"], "absent.yaml"),
    ],
)
def test_bad_options_write_nothing(extra, cause):
    DAYS.to_csv("days.csv")
    assert cause in refusal(*COMMAND, "days.csv", *extra)
    assert [file.name for file in Path().iterdir()] == ["days.csv"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no `shocks:` block"),
        ("- a", "no `shocks:` block"),
        ("a: {scales: demand, intensity: 1, mean_size: 1}", "no `shocks:` block"),
        ("shocks: {a: {scales: wind, intensity: 1, mean_size: 1}}", "shocks.a.scales"),
        ("shocks: {a: {scales: demand, intensity: 1, mean_size: 0}}", "shocks.a.mean_size"),
        ("shocks: {a: {scales: demand, intensity: -1, mean_size: 1}}", "shocks.a.intensity"),
        ("shocks: {wind_own: {scales: demand, intensity: 1, mean_size: 1}}", "shocks.wind_own"),
    ],
)
def test_bad_shocks_are_named(text, cause):
    DAYS.to_csv("days.csv")
    Path("shocks.yaml").write_text(text)
    assert cause in refusal(*COMMAND, "days.csv", "--shocks=shocks.yaml")


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (DAYS, {"anual_cost": 1}, "did you mean annual_cost"),
        (DAYS, {"from": "2022-01-01", "to": "2021-06-01"}, "swap them"),
        (DAYS, {"horizon": True}, "not a number"),
        (DAYS, {"sites": []}, "at least 1"),
        (DAYS, {"stamps": "middle"}, "stamps"),
        (DAYS.to_numpy(), {}, "must be a DataFrame"),
    ],
)
def test_python_refuses_in_one_message(data, options, cause):
    with pytest.raises(InputError, match=cause):
        calibrate(data, **{"sites": ["wind"], "demand": "load"} | options)


@pytest.mark.parametrize(
    ("cost", "warning"), [("0", "costs nothing to build and has no limit"), ("140", "would pay for itself")]
)
def test_an_unlikely_cost_is_warned_of_on_screen_and_in_the_file(no_pictures, cost, warning):
    DAYS.to_csv("days.csv")
    outcome = call(*COMMAND, "days.csv", f"--annual-cost=wind={cost}", "--shortfall-per-mwh=250")
    assert warning in " ".join(outcome.out.split())
    assert warning in Path("m.yaml").read_text().replace("\n# ", " ")


@pytest.mark.parametrize("name", ["x" * 200, "a: b #c", "1e5", "null", "wind " * 80 + "end"], ids=range(5))
def test_any_name_and_header_come_back_from_the_model_file(no_pictures, name):
    table = DAYS.set_axis([name, "load: " + "very " * 80 + "long"], axis=1)
    options = {"file_timezone": {"a: b.csv": "UTC"}, "first_hour": "2021-01-01"}
    model, _ = calibrate(table, sites=[name], demand="load:", out="m.yaml", **options)
    assert Model.load("m.yaml") == model


@pytest.mark.parametrize("header", ["load ${oc.env:HOME}", "load ${price}", "load \\${a} ${"])
def test_a_header_is_never_interpolated(no_pictures, header):
    DAYS.set_axis(["wind", header], axis=1).to_csv("days.csv")
    assert call("calibrate", "days.csv", "--site=wind", "--demand=load", "--out=conf/model/m.yaml").code == 0
    assert Model.load("m").calibration.demand.column == header
    train(Path("run"), "model=m", "model.horizon=0.05", "policy=dated_threshold", *QUICK)
    assert renewcap.load("run").model.calibration.demand.column == header
    assert str(Path.home()) not in Path("run/config.yaml").read_text()
