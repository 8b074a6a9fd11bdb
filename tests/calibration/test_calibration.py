"""The fit against known models, the torch simulator and, with RENEWCAP_DATA set, the German data."""

from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import problems
import pytest
import torch
import yaml
from commands import QUICK, call, python, refusal, train
from fits import german_folder
from histories import made_up, write

from renewcap._utils.time import DAYS_A_YEAR
from renewcap.calibration.checks import shortcomings
from renewcap.calibration.daily import fit_days
from renewcap.model.dynamics import Dynamics
from renewcap.model.parameters import Model
from renewcap.scenarios.sampler import Sampler
from renewcap.scenarios.synthetic import simulate

START = pd.Timestamp("1990-01-01")
RELEASED = problems.ROOT / "conf" / "model" / "germany_daily.yaml"
COLUMNS = ("--site", "wind", "--demand", "load")
YEAR = made_up("2021-01-01", "2021-12-31")


def site(reversion, loadings, level, cos):
    season = {"level": level, "harmonics": [{"period": 1, "sin": 0.02, "cos": cos}]}
    rest = {"initial_factor": 0.3, "initial_capacity": 0, "unit_cost": 0}
    return {"reversion": reversion, "loadings": loadings, "season": season} | rest


# The jumps of one site differ in size, so this model is not of the form that is fitted.
KNOWN = Model.load(
    {
        "horizon": 30,
        "discount_rate": 0,
        "start": START.date(),
        "sources": {
            name: {"intensity": rate, "mean_size": 1}
            for name, rate in {"a": 150, "b": 90, "both": 200, "d": 250}.items()
        },
        "sites": {
            "north": site(200, {"a": 0.4, "both": 0.7}, 0.5, 0.2),
            "south": site(240, {"b": 1.0, "both": 0.6}, 0.3, -0.1),
        },
        "demand": {
            "reversion": 180,
            "loadings": {"d": 0.15},
            "season": {"level": 1000, "harmonics": [{"period": 7 / DAYS_A_YEAR, "sin": 90}]},
            "initial": 1000,
            "floor": 0.8,
        },
    }
)


def by_torch(model, paths, seed):
    """(series, days, paths) from the solvers' simulator, which shares no code with the fit."""
    drawn = Sampler(Dynamics(model), [DAYS_A_YEAR]).draw(paths, torch.Generator().manual_seed(seed))
    seen = drawn.decisions[DAYS_A_YEAR]
    return torch.cat([seen.factor, seen.demand[None]]).double().numpy()


def statistics(values):
    """Mean, spread, one-day autocorrelation and correlation of (series, days, paths)."""
    flat = values.reshape(len(values), -1)
    lagged = [np.corrcoef(series[:-1].ravel(), series[1:].ravel())[0, 1] for series in values]
    return flat.mean(1), flat.std(1), np.array(lagged), np.corrcoef(flat)


def calibrate(folder, *arguments):
    with mock.patch("renewcap.reporting.calibration.fit_pictures", return_value=[]):
        outcome = call("calibrate", *arguments, "--out", folder / "model" / "fitted.yaml", "--overwrite")
    assert outcome.code == 0, outcome.err
    return Model.load(folder / "model" / "fitted.yaml"), outcome.out


def as_days(values, names):
    return pd.DataFrame(values[..., 0].T, pd.date_range(START, periods=values.shape[1]), names)


def test_thirty_simulated_years_recover_the_model(tmp_path):
    file = write(tmp_path, as_days(by_torch(KNOWN, 1, 0), ["north", "south", "load"]).to_csv())
    columns = ("--site", "north", "--site", "south", "--demand", "load")
    fitted, _ = calibrate(tmp_path, file, *columns, "--horizon", 30, "--start", START.date())
    reversions = [[part.reversion for part in model.components] for model in (fitted, KNOWN)]
    np.testing.assert_allclose(*reversions, rtol=0.1)
    ours, theirs = statistics(by_torch(fitted, 8, 1)), statistics(by_torch(KNOWN, 8, 2))
    np.testing.assert_allclose(ours[0], theirs[0], rtol=0.1)
    np.testing.assert_allclose(ours[1] ** 2, theirs[1] ** 2, rtol=0.1)
    np.testing.assert_allclose(ours[3], theirs[3], atol=0.05)
    week = np.arange(7) / DAYS_A_YEAR
    shapes = [model.demand.season(week) / model.demand.season.level for model in (fitted, KNOWN)]
    np.testing.assert_allclose(*shapes, atol=0.02)


def test_the_two_simulators_agree():
    days = simulate(KNOWN, pd.date_range(START, periods=87_660), np.random.default_rng(0))
    ours, theirs = statistics(days.to_numpy().T[..., None]), statistics(by_torch(KNOWN, 8, 0))
    np.testing.assert_allclose(ours[:2], theirs[:2], rtol=0.02)
    np.testing.assert_allclose(np.vstack(ours[2:]), np.vstack(theirs[2:]), atol=0.02)


def test_four_correlated_series_and_the_stated_moments(tmp_path):
    known = problems.model("three_sites", {"horizon": 10})
    values = by_torch(known, 1, 0)
    days = as_days(values, [*known.sites, "demand"])
    sites = [f"--site={name}" for name in known.sites]
    model, _ = calibrate(tmp_path, write(tmp_path, days.to_csv()), *sites, "--demand=demand")
    stated, drawn = fit_days(days, model.start).modelled(), statistics(by_torch(model, 24, 1))
    np.testing.assert_allclose([stated.mean, stated.std], drawn[:2], rtol=0.02)
    np.testing.assert_allclose(stated.autocorrelation, drawn[2], atol=0.02)
    np.testing.assert_allclose(stated.correlation, drawn[3], atol=0.02)
    np.testing.assert_allclose(stated.correlation, statistics(values)[3], atol=0.05)


def test_a_polar_night_keeps_the_season_positive_and_the_moments_right():
    days = made_up("2019-01-01", "2021-12-31")
    days["wind"] *= np.clip(-np.cos(2 * np.pi * days.index.day_of_year / 365), 0, None) / 2
    fitted = fit_days(days, START.date())
    assert fitted.marginals[0].season.lowest(1)[1] > 0
    assert fitted.modelled().mean[0] == pytest.approx(days.wind.mean(), rel=0.03)
    assert fitted.modelled().std[0] == pytest.approx(days.wind.std(), rel=0.1)


def test_what_the_model_cannot_capture_is_named():
    days = YEAR.assign(load=5e4 - 1e4 * YEAR.wind**4)
    said = " ".join(shortcomings(fit_days(days, START.date())))
    assert "Negative correlation" in said and "Negative skew" in said


def test_the_plain_command_gives_a_model_that_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["NO", "2030", "[red]<b>$a: #1$"]
    days = YEAR.assign(**{name: np.roll(YEAR.wind, 40 * i) for i, name in enumerate(names)})
    command = ["calibrate", write(tmp_path, days.to_csv()), "--demand=load", "--out=conf/model/mine.yaml"]
    command += [f"--site={name}" for name in names]
    outcome = call(*command)
    text, report = Path("conf/model/mine.yaml").read_text(), Path("conf/model/mine.html").read_text()
    assert "PLACEHOLDER" in outcome.out and text.count("PLACEHOLDER, replace") == 5
    assert list(yaml.safe_load(text)["sites"]) == names and "<b>$a" not in report
    assert report.count("overvalues solar") == outcome.out.count("overvalues solar") == 1
    assert report.count("<img") == 4
    result = train(tmp_path / "run", "model=mine", "model.horizon=0.1", "policy=dated_threshold", *QUICK)
    assert result["status"] == "ok"
    assert "--overwrite" in refusal(*command)
    assert Path("conf/model/mine.yaml").read_text() == text


def test_assumptions_reach_the_model(tmp_path):
    days = made_up("2020-01-01", "2022-06-30")
    model, shown = calibrate(
        tmp_path,
        write(tmp_path, (days * [200, 1]).to_csv(header=["Wind [MW]", "load"])),
        *COLUMNS,
        *("--installed=200", "--from=2020-07-01", "--to=2021-12-31", "--horizon=4", "--demand-growth=2%"),
        *("--annual-cost=wind=9e4", "--build-rate=30", "--shortfall-per-mwh=50", "--discount-rate=0"),
    )
    wind, season = model.sites["wind"], model.demand.season
    assert (wind.initial_capacity, wind.annual_cost, wind.unit_cost, wind.build_rate) == (200, 9e4, 0, 30)
    assert (model.horizon, model.discount_rate, model.shortfall_price) == (4, 0, 50 * 8766)
    assert (str(model.calibration.first_day), str(model.start)) == ("2020-07-01", "2022-01-01")
    assert season.trend == pytest.approx(0.02 * season.level, rel=1e-5)
    assert "PLACEHOLDER" not in shown
    assert model.fingerprint == model.model_copy(update={"calibration": None}).fingerprint


@pytest.mark.parametrize(
    ("days", "extra", "cause"),
    [
        (YEAR[:-5], (), "less than a year"),
        (made_up("2019-01-01", "2021-12-31").query("date.dt.month != 7"), (), "only 0 in July"),
        (YEAR.assign(wind=0.0), (), "nothing to fit"),
        (YEAR, ("--site=sun",), "no column of numbers matches 'sun'"),
        (YEAR, ("--site=again=wind",), "named twice"),
        (YEAR, ("--horizon=500",), "use --horizon"),
        (YEAR, ("--annual-cost=sun=1",), "does not name one site"),
        (YEAR, ("--annual-cost=1,000",), "not a number"),
        (YEAR, ("--demand-growth=2",), "write 2%"),
        (YEAR, ("--timezone=Berlin",), "Europe/Berlin"),
        (YEAR, ("--from=1.1.2021",), "not a date"),
        (YEAR, ("--from=2030-01-01",), "between --from and --to"),
    ],
)
def test_refusals_write_nothing(tmp_path, monkeypatch, days, extra, cause):
    monkeypatch.chdir(tmp_path)
    assert cause in refusal(
        "calibrate", write(tmp_path, days.to_csv()).name, *COLUMNS, *extra, "--out=m.yaml"
    )
    assert [file.name for file in tmp_path.iterdir()] == ["data.csv"]


def test_help_needs_no_pandas_and_calibration_no_torch():
    script = """
import contextlib, sys
from renewcap.cli.main import main
for command in ("inspect", "calibrate", "backtest"):
    with contextlib.suppress(SystemExit):
        main([command, "--help"])
assert not {"pandas", "torch"} & set(sys.modules)
import renewcap.reporting.calibration, renewcap.reporting.inspection
assert "torch" not in sys.modules
"""
    outcome = python("-c", script)
    assert outcome.code == 0, outcome.err


@pytest.fixture
def german():
    return german_folder()


def test_the_released_model_matches_the_german_data(german):
    data = statistics(pd.read_csv(german / "germany_daily.csv", index_col=0).to_numpy().T[..., None])
    model = statistics(by_torch(Model.load(RELEASED), 16, 0))
    np.testing.assert_allclose(model[0], data[0], rtol=0.03)
    np.testing.assert_allclose(model[1], data[1], rtol=0.1)
    np.testing.assert_allclose(model[2], data[2], atol=0.07)
    assert model[3][0, 1] == pytest.approx(data[3][0, 1], abs=0.1)


def test_the_raw_downloads_give_the_fit_of_the_daily_file_and_the_released_one(german, tmp_path):
    def fitted(model):
        parts = [
            (p.reversion, p.season.level, *p.loadings.values(), *p.season(np.arange(9) / 9))
            for p in model.components
        ]
        return np.concatenate([*parts, [s.intensity for s in model.sources.values()], [model.demand.floor]])

    winds = ("--site=offshore", "--site=onshore")
    daily, _ = calibrate(tmp_path, german / "germany_daily.csv", *winds, "--site=solar", "--demand=load")
    rest = ("--site=Photovolt", "--demand=Netzlast", "--installed", *german.glob("Installed*"))
    raw, _ = calibrate(tmp_path, *german.glob("Realisiert*"), *winds, *rest)
    np.testing.assert_allclose(fitted(raw), fitted(daily), rtol=0.01)
    np.testing.assert_allclose(fitted(Model.load(RELEASED)), fitted(daily), rtol=0.01)


def test_the_model_file_keeps_a_warning_about_the_data(tmp_path):
    options = "--site=wind=wind_mw", "--installed=wind=wind_capacity", "--demand=load"
    outcome = call(
        "calibrate",
        problems.ROOT / "tests/fixtures/cases/capacity_stops.csv",
        *options,
        "--out",
        tmp_path / "a.yaml",
    )
    for text in (outcome.out, (tmp_path / "a.yaml").read_text()):
        assert text.count("blank on 275 days") == 1
