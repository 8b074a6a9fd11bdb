"""Reading a system file and its weather: what is refused, what is warned of, and what just works."""

import re

import numpy as np
import pandas as pd
import pytest
from systems import BASICS, SYSTEMS, made_up_hours

from renewcap.errors import InputError
from renewcap.scenarios.record import Record
from renewcap.system.file import example_text, naming_lines, read_system_file, system_warnings
from renewcap.system.schema import System, fleet_of
from renewcap.system.weather import read_record

TEXT = """\
weather: {data: hours.csv}
start: 2025-01-01
horizon: 3
discount_rate: 0.05
shortfall_per_mwh: 3000
carbon_price: {2025: 80, 2045: 300}
sites:
  wind:
    overnight_cost: 1400000
    lifetime: 25
    initial_capacity: 50
plants:
  gas: {marginal_cost: 70, emissions: 0.4, annual_cost: 50000}
"""
SHOCK = "shocks:\n  crisis: {scales: gas.marginal_cost, intensity: 0.1, mean_size: 1}\n"


@pytest.fixture
def read(tmp_path):
    """Write a system file and its hours, and read both as `plan` does."""

    def read(text=TEXT, hours=None):
        (made_up_hours() if hours is None else hours).to_csv(tmp_path / "hours.csv")
        (path := tmp_path / "system.yaml").write_text(text, encoding="utf-8")
        with naming_lines(path):
            system = System.parse(read_system_file(path))
            return system, read_record(system, tmp_path)

    return read


def edited(old, new):
    assert old in TEXT
    return TEXT.replace(old, new)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (edited("lifetime", "life_time"), 10, "sites.wind.life_time: unknown key; did you mean lifetime?"),
        (edited("  wind:", "  breeze:"), 8, "sites.breeze: .*wind; solar; load"),
        (edited("    lifetime: 25\n", ""), 9, "sites.wind.overnight_cost: .*add `lifetime`"),
        (edited("y: 50\n", "y: 50\n    retirements: {2026: 30, 2030: 30}\n"), 12, "retirements: .* 60 MW"),
        (edited("y: 50\n", "y: 50\n    max_capacity: 40\n"), 12, "max_capacity: 40 MW is below the 50"),
        (edited("y: 50\n", "y: 50\n    max_capacity: 60\n    additions: {2027: 20}\n"), 12, "70 MW .* 2027"),
        (edited("{2025: 80, 2045: 300}", "[80, 300]"), 6, "carbon_price: give one number, or years"),
        (edited("{2025: 80, 2045: 300}", "{0: 80, 20: 300}"), 6, "carbon_price.0: each key must be a year"),
        (edited("{2025: 80, 2045: 300}", "{2025:80}"), 6, "a space after its colon"),
        (edited("2045: 300", "2045: high"), 6, "carbon_price.2045: 'high' is not allowed"),
        (edited("0.05", "5"), 4, "discount_rate: .*for 5% write 0.05"),
        (edited("emissions: 0.4", "availability: 92"), 13, "availability: .*for 92% write 0.92"),
        (edited("marginal_cost: 70", "marginal_cost: -5"), 13, "plants.gas.marginal_cost: .*0 or more"),
        (edited("marginal_cost: 70, ", ""), 13, "plants.gas.marginal_cost is missing"),
        (edited("lifetime: 25", "lifetime: 2.5"), 10, "sites.wind.lifetime"),
        (edited("  gas:", "  wind:"), 13, "plants.wind: a site has this name too"),
        (edited("  gas:", "  price:"), 13, "plants.price: results use this name"),
        (edited("hours.csv", "elsewhere.csv"), 1, "weather.data: .*elsewhere.csv"),
        (edited("hours.csv", "hours.csv, model: germany"), 1, "weather: give either"),
        (edited("hours.csv", "hours.csv, years: 3"), 1, "weather.years: this key is for weather.model"),
        (edited("data: hours.csv", "model: germany"), 8, "sites.wind: .*no site wind; .*wind_onshore"),
        (edited("hours.csv", "hours.csv, from: 2022, to: 2021"), 1, "weather.to: .* is before"),
        (TEXT + SHOCK.replace("gas.m", "oil.m"), 15, "scales: oil.marginal_cost names nothing; .*demand"),
        (TEXT + SHOCK + "risk: {weight: 1.5}", 16, "risk.weight: .*between 0 and 1"),
        (TEXT + SHOCK + "risk: {share: 0}", 16, "risk.share"),
        (TEXT + "risk: {weight: 0.5}", 14, "risk: without shocks"),
        (TEXT + SHOCK + "max_emissions: 100", 16, "max_emissions: a cap cannot be combined with shocks"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_input_is_named_with_its_key_and_line(read, text, line, words):
    with pytest.raises(InputError, match=f"system.yaml, line {line}: .*{words}") as refusal:
        read(text)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("change", [lambda wind: wind * 500, lambda wind: wind - 0.5, lambda wind: wind * 2])
def test_capacity_factors_outside_0_to_1_are_refused(read, change):
    hours = made_up_hours()
    with pytest.raises(InputError, match=r"line 8: sites\.wind"):
        read(hours=hours.assign(wind=change(hours.wind)))


def test_a_key_from_the_command_line_has_no_line(tmp_path):
    with pytest.raises(InputError, match=r"^horizon"), naming_lines(tmp_path / "system.yaml", ["horizon"]):
        System.parse(BASICS | {"horizon": 0})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (edited("1400000", "1400"), "sites.wind would pay for itself.*per kW"),
        (edited("1400000", "1400\n    annual_cost: 20000"), "sites.wind.overnight_cost is below.*per kW"),
        (edited("1400000", "1400000\n    annual_cost: 20"), "sites.wind.annual_cost is tiny.*per kW"),
        (edited(", annual_cost: 50000", ""), "plants.gas costs nothing to build and has no limit"),
        (edited("lifetime: 25", "lifetime: 25\n    lead_time: 3"), "wind can never be built"),
        (edited("emissions: 0.4", "cost_of_capital: 0.1, emissions: 0.4"), "cost_of_capital has no effect"),
        (edited("emissions: 0.4, ", ""), "carbon_price has no effect"),
        (TEXT + SHOCK.replace("marginal", "overnight"), "gas.overnight_cost, which is 0"),
    ],
    ids=lambda value: value[:30] if "\n" not in value else "",
)
def test_a_likely_mistake_gets_one_warning(read, text, words):
    (warning,) = system_warnings(read(text)[0])
    assert re.search(words, warning)


def test_sound_systems_get_no_warning(read):
    contents = [read_system_file(file) for file in SYSTEMS.glob("*.yaml")]
    contents += [content | {"shortfall_per_mwh": 1e7} for content in contents]
    assert [system_warnings(System.parse(content)) for content in contents] == [[]] * 12
    assert system_warnings(read()[0]) == []


def test_the_record_is_the_files_hours(read):
    hours, (_, record) = made_up_hours(), read()
    np.testing.assert_allclose(record.factor[:, 0], hours.wind)
    np.testing.assert_allclose(record.demand, hours.load)
    np.testing.assert_array_equal(record.time, hours.index)
    assert ["not whole years" in warning for warning in record.warnings] == [True]


@pytest.mark.parametrize(
    "load",
    [lambda load: 0 * load + 50, lambda load: load - 70, lambda load: load * 6e-4],
    ids=["constant", "below zero", "60 kW"],
)
def test_any_demand_is_read_as_it_is(read, load):
    hours = made_up_hours().assign(load=lambda hours: load(hours.load))
    np.testing.assert_allclose(read(hours=hours)[1].demand, hours.load)


def test_half_hours_become_hourly_means(read):
    halves = made_up_hours(days=14).set_axis(pd.date_range("2021-01-01", periods=14 * 24, freq="30min"))
    np.testing.assert_allclose(read(hours=halves)[1].demand, halves.load.resample("h").mean())


def test_gaps_are_left_out_and_counted(read):
    hours = made_up_hours(days=365)
    record = read(hours=hours.drop(hours.loc["2021-03-01":"2021-03-02"].index))[1]
    assert record.missing_hours == 48
    assert ["lacks 48 of its 8,760 hours" in warning for warning in record.warnings] == [True]
    record = read(hours=hours.drop(hours.loc["2021-02-01":"2021-02-20"].index))[1]
    assert "weighs the seasons unevenly" in record.warnings[-1]


def test_daily_means_are_warned_of_and_cannot_run_a_store(read):
    days = made_up_hours(days=365).resample("D").mean()
    record = read(hours=days)[1]
    np.testing.assert_allclose(record.demand, days.load.repeat(24))
    assert "daily means only" in record.warnings[0]
    with pytest.raises(InputError, match="line 14: storage: a store runs hour by hour"):
        read(TEXT + "storage: {hours: 4, efficiency: 0.9}", days)


@pytest.mark.parametrize("name", ["NO", "2030", "on", "1.50", "St. Anne's: west", "風力"])
def test_a_name_stays_text(read, name):
    key = f'"{name}"' if ":" in name else name
    system, record = read(edited("  wind:", f"  {key}:"), made_up_hours().rename(columns={"wind": name}))
    assert list(system.assets) == [name, "gas"]
    np.testing.assert_allclose(record.factor[:, 0], made_up_hours().wind)


def test_a_stored_system_reads_back_equal():
    for file in SYSTEMS.glob("*.yaml"):
        system = System.parse(read_system_file(file))
        assert System.parse(system.model_dump(mode="json")) == system


def test_paths_are_read_at_the_dates_of_a_plan_that_starts_in_july():
    asset = {"marginal_cost": 1, "max_build": {2025: 0, 2027: 730}}
    system = System.parse(BASICS | {"start": "2025-07-01", "plants": {"gas": asset}})
    np.testing.assert_allclose(fleet_of(system).max_build[0], [181, 365 + 181, 730])


@pytest.mark.parametrize(
    ("first", "last", "names", "hours"),
    [
        ("2019-07-15", "2021-07-14", ["2019/20", "2020/21"], [8766, 8778]),
        ("2019-01-01", "2021-01-01", ["2019", "2020"], [8760, 8808]),
        ("2019-12-01", "2020-01-31", ["2019", "2020"], [744, 744]),
    ],
)
def test_weather_years_start_when_a_record_of_whole_years_does(first, last, names, hours):
    time = pd.date_range(first, f"{last} 23:00", freq="h").to_numpy()
    found, index = Record(time, np.empty((len(time), 0)), np.ones(len(time))).weather_years()
    assert (found, np.bincount(index).tolist()) == (names, hours)


def test_the_examples_are_the_reference_systems_on_simulated_weather(read):
    for with_shocks, name in ((False, "pathway"), (True, "outlook")):
        system, record = read(example_text(with_shocks))
        reference = System.parse(read_system_file(SYSTEMS / f"{name}.yaml"))
        assert system.model_copy(update={"weather": reference.weather}) == reference
        assert (record.simulated_from, record.warnings, system_warnings(system)) == ("germany", [], [])
        assert record.factor.min() >= 0 and record.factor.max() <= 1 and len(record.weather_years()[0]) == 6
