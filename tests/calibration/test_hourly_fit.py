"""The fit to hours, against made-up weather that is not of the model's form, and against the German hours."""

import json

import numpy as np
import pandas as pd
import pytest
from fits import calibrate, german_folder, hasty
from hours import EVENING, HOUR, SUN, island, plain_costs, plain_store
from problems import ROOT
from scipy.signal import lfilter

import renewcap
from renewcap.calibration.mixes import Mixes
from renewcap.model.parameters import MAX_JUMPS, Model
from renewcap.scenarios.synthetic import simulate_hours
from renewcap.system.dispatch import Cases, Dispatcher
from renewcap.system.kernels import Store

COLUMNS = {"sites": ["wind", "sun"], "demand": "load"}
CASES = json.loads((ROOT / "tests" / "fixtures" / "hourly.json").read_text())["cases"]


def made_up_hours(years, seed=0):
    """Gaussian wind through a turbine's curve, cloud by the day, and demand that is low at weekends."""
    times, rng = pd.date_range("2018", str(2018 + years), freq="h")[:-1], np.random.default_rng(seed)
    winter = np.cos(2 * np.pi * times.day_of_year.to_numpy() / 365)

    def noise(hours):
        left = np.exp(-1 / hours)
        return lfilter([np.sqrt(1 - left**2)], [1, -left], rng.normal(size=len(times)))

    wind = 0.9 / (1 + np.exp(1 - 1.8 * noise(14) - 0.4 * winter))
    sun = (0.55 - 0.2 * winter) * SUN[times.hour] * rng.uniform(0.4, 1, len(times) // 24).repeat(24)
    week = 1 + 0.12 * np.cos(2 * np.pi * (times.day_of_week + times.hour / 24 - 2.5).to_numpy() / 7)
    load = 1000 * EVENING[times.hour] * week * (1 + 0.03 * noise(50))
    return pd.DataFrame({"wind": wind, "sun": sun, "load": load}, times)


def drawn(model, years):
    days = pd.date_range("2018", periods=365 * years)
    return simulate_hours(model, days, np.random.default_rng(1))


def unmet_share(hours, capacity, power):
    """With a store of 6 hours, which each year finds empty."""
    values = hours.to_numpy()[: len(hours) // 8760 * 8760]
    deficit = (values[:, -1:] - values[:, :-1] @ np.transpose(capacity)).reshape(-1, 8760, len(capacity))
    return plain_store(deficit.swapaxes(0, 1), power, 6, 0.8).mean((0, 1)) / values[:, -1].mean()


RECORD = made_up_hours(4)


@pytest.fixture(scope="module")
def fitted():
    model, said = calibrate(RECORD, **COLUMNS, storage_hours=6, storage_efficiency=0.8, start="2022-03-05")
    return model, said, drawn(model, 30)


def test_the_shapes_are_the_records(fitted):
    model = fitted[0]
    np.testing.assert_allclose(model.sites["sun"].shape, [SUN / SUN.mean()] * 12, atol=0.01)
    np.testing.assert_allclose(model.demand.shape, [EVENING] * 12, atol=0.02)


def test_the_week_has_the_records_phase(fitted):
    theirs, ours = (
        hours.iloc[:, -1].groupby([hours.index.day_of_week, hours.index.hour]).mean()
        for hours in (RECORD, fitted[2])
    )
    # Half a day out of phase would be 5% off.
    np.testing.assert_allclose(ours, theirs, rtol=0.01)


def test_the_model_leaves_as_much_unmet_as_the_record(fitted):
    _, said, hours = fitted
    capacity = [[1500, 0], [5000, 0], [2000, 3000], [3000, 2000], [1000, 6000], [2500, 4000]]
    power = np.array([0, 0, 0, 500, 1500, 800])
    theirs, ours = (unmet_share(values, capacity, power) for values in (RECORD, hours))
    np.testing.assert_allclose(ours, theirs, rtol=0.05, atol=0.003)
    np.testing.assert_allclose(hours.mean(), RECORD.mean(), rtol=0.02)
    assert "mislead" not in said and "daily means" not in said


def test_a_fit_that_cannot_match_the_record_says_so():
    hours = RECORD[:8760].assign(sun=0.9 - RECORD.wind)  # together they never fail
    with hasty():
        assert "may mislead a plan" in calibrate(hours, **COLUMNS)[1]


@pytest.mark.parametrize("hours", [1, 2, 97, 1000])
def test_unmet_demand_is_that_of_a_plain_loop(hours):
    rng = np.random.default_rng(hours)
    values, capacity = rng.random((hours, 3)), rng.uniform(0, 1.5, (6, 2))
    power, lasting = np.array([0, 0.1, 0.3, 0, 1, 5]), rng.uniform(0.5, 50, 6)
    expected = plain_store(values[:, 2:] - values[:, :2] @ capacity.T, power, lasting, 0.7).mean(0)
    np.testing.assert_allclose(Mixes(capacity, power, lasting, 0.7).unmet(values), expected, atol=1e-5)


def test_the_fits_unmet_demand_is_that_of_the_dispatch():
    values, rng = RECORD.to_numpy(), np.random.default_rng(0)
    capacity = rng.uniform(0, 6000, (8, 2))
    power, lasting = np.array([0, 0, 10, 200, 500, 1000, 2000, 4000]), rng.uniform(1, 12, 8)
    dispatched = [
        Dispatcher(values[:, :-1], values[:, -1], Store(hours, 0.88))
        .run(Cases.without_plants(fleet))
        .unmet[0]
        for fleet, hours in zip(np.c_[capacity, power], lasting, strict=True)
    ]
    np.testing.assert_allclose(Mixes(capacity, power, lasting, 0.88).unmet(values), dispatched, atol=1e-3)


def assert_released(model, case, rtol):
    """Compare a fit with what release 0.2.0 fitted to the same data."""
    released = json.loads((ROOT / "tests" / "fixtures" / "released_fits.json").read_text())[case]
    found = {
        "intensities": {name: source.intensity for name, source in model.sources.items()},
        "reversions": [part.reversion for part in model.components],
        "jump_sizes": [max(part.loadings.values()) for part in model.components],
        "levels": [part.season.level for part in model.components],
        "floor": model.demand.floor,
    }
    for key, numbers in released.items():
        assert found[key] == pytest.approx(numbers, rel=rtol), key


# The search takes differences in single precision, so another processor's rounding shows in the third digit.
HOURLY_ROUNDING = 5e-3


def test_a_fit_to_hours_gives_the_released_numbers(fitted):
    assert_released(fitted[0], "made_up_hours", HOURLY_ROUNDING)


def test_a_fit_to_correlated_days_gives_the_released_numbers():
    days = RECORD.assign(coast=0.6 * RECORD.wind + 0.4 * np.roll(RECORD.wind, 5000)).resample("D").mean()
    assert_released(calibrate(days, sites=["wind", "coast", "sun"], demand="load")[0], "made_up_days", 2e-5)


def test_the_german_hours_give_the_released_numbers_and_no_warning():
    sites = ["wind_offshore", "wind_onshore", "solar"]
    file = german_folder() / "germany_hourly.csv"
    model, said = calibrate(file, sites=sites, demand="load", from_="2016-01-01", to="2021-12-31")
    assert_released(model, "german_hours", HOURLY_ROUNDING)
    assert "Warning" not in said and "local time" not in said


def test_simulated_hours_agree_with_a_plain_simulation():
    model, rng = island(discount_rate=0, horizon=30 * 24 * HOUR), np.random.default_rng(0)
    hours = np.array([simulate_hours(model, pd.date_range(model.start, periods=30), rng) for _ in range(150)])
    costs = HOUR * ((hours @ [-1, -2, 1]).clip(0) + 0.2 + 0.12).sum(1)
    plain = plain_costs(model, 2000)
    assert costs.mean() == pytest.approx(plain.mean(), abs=3 * plain.std() / np.sqrt(150))


def test_many_steady_sites_with_gaps_and_a_polar_night_fit_a_long_horizon():
    year, rng = RECORD[:8760], np.random.default_rng(0)
    light = (0.8 - np.cos(2 * np.pi * np.arange(8760) / 8760)).clip(0) * SUN[year.index.hour] / 3
    roofs = {f"roof_{i}": light * rng.uniform(0.9, 1, 365).repeat(24) for i in range(9)}
    hours = year.assign(**roofs).drop(year.index[4000:4200])
    with hasty():
        model, _ = calibrate(hours, sites=["wind", *roofs], demand="load", horizon=8)
    assert model.intensity * 8 <= MAX_JUMPS
    time = np.asarray((hours.index - pd.Timestamp(model.start)).days + 0.5) / 365.25
    for name in roofs:
        site = model.sites[name]
        # H is a sum of gamma variables, one for each source.
        parts = [
            (1 + site.season(time) * size) ** (-model.sources[source].intensity / site.reversion)
            for source, size in site.loadings.items()
        ]
        assert 1 - np.prod(parts, 0).mean() == pytest.approx(hours[name].mean(), rel=0.01)


def test_a_series_that_is_only_daily_gets_no_shape():
    year = RECORD[:8760]
    with hasty():
        model, said = calibrate([year[["wind", "load"]], year[["sun"]].resample("D").mean()], **COLUMNS)
    assert model.sites["sun"].shape is None and model.demand.shape is not None
    assert "only daily means of sun" in said


def test_local_time_gives_the_model_of_utc(tmp_path):
    hours = RECORD[: 8760 + 90].tz_localize("UTC").rename_axis("time")
    hours.tz_convert("Europe/Berlin").tz_localize(None).to_csv(tmp_path / "local.csv")
    options = COLUMNS | {"timezone": "Europe/Berlin", "from_": "2018-01-02", "to": "2019-01-02"}
    with hasty():
        utc, local = (calibrate(data, **options)[0] for data in (hours, tmp_path / "local.csv"))
    assert utc.fingerprint == local.fingerprint and local.calibration.utc_offset == 1
    # The record's noon is 12:00 in UTC, and so 13:00 in Berlin all year.
    np.testing.assert_allclose(local.sites["sun"].shape, [np.roll(SUN, 1) / SUN.mean()] * 12, atol=0.01)


def test_one_year_of_utc_is_enough_far_from_greenwich():
    year = RECORD[:8760].tz_localize("UTC")
    with hasty():
        model, _ = calibrate([year[name] for name in year], **COLUMNS, timezone="Australia/Sydney")
    np.testing.assert_array_equal(np.array(model.sites["sun"].shape) > 0, [np.roll(SUN, 10) > 1e-9] * 12)


def test_the_two_german_models_have_one_weather():
    plain, outlook = Model.load("germany"), Model.load("germany_outlook")
    assert plain.features == {"shapes"} and outlook.features == {"shapes", "storage", "shocks", "lead_times"}
    days = pd.date_range("2024", periods=400)
    pd.testing.assert_frame_equal(
        *(simulate_hours(m, days, np.random.default_rng(0)) for m in (plain, outlook))
    )


def german_hours(last):
    hours = pd.read_csv(german_folder() / "germany_hourly.csv", index_col=0, parse_dates=True)
    return hours["2016":last]


def test_the_shipped_model_leaves_as_much_unmet_as_the_german_hours():
    capacity, power = (
        np.array([[8, 58, 63], [43, 58, 106], [57, 60, 249], [91, 84, 301]]) * 1e3,
        [0, 0, 1e5, 2e5],
    )
    theirs, ours = (
        unmet_share(h, capacity, power) for h in (german_hours("2022"), drawn(Model.load("germany"), 40))
    )
    np.testing.assert_allclose(ours, theirs, rtol=0.05, atol=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=range(1, 6))
def test_a_plan_holds_on_the_german_hours(case):
    hours, store = german_hours("2021"), case.get("storage", {})
    given = {key: case[key] for key in ("shortfall_per_mwh", "annual_cost", "initial_capacity")}
    given |= {f"storage_{key}": value for key, value in store.items()}
    sites = list(case["initial_capacity"])
    model, _ = calibrate(hours, sites=sites, demand="load_mw", horizon=1, discount_rate=0, **given)
    cost = renewcap.solve(model, "deep_control", {"name": "feedback", "decisions_per_year": 1}).result["cost"]
    mix = np.append(np.add(list(case["initial_capacity"].values()), cost["built"]), cost["storage_built"])
    deficit = (hours.load_mw - hours[sites] @ mix[:-1]).to_numpy()
    unmet = plain_store(deficit, mix[-1], store.get("hours", 0), store.get("efficiency", 1)).mean()
    real = model.shortfall_price * unmet + mix[: len(model.assets)] @ list(case["annual_cost"].values())
    assert real <= 1.01 * case["best_cost"]
    assert cost["mean"] == pytest.approx(real, rel=0.05)
