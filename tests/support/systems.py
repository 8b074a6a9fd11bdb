"""Systems for the tests: small random ones on made-up hours, and the reference ones on German hours."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from fits import german_folder

from renewcap.scenarios.record import Record
from renewcap.system.file import read_system_file
from renewcap.system.planning import PlanningProblem
from renewcap.system.schema import System
from renewcap.system.weather import read_record

SYSTEMS = Path(__file__).parents[1] / "fixtures" / "systems"
OPTIMA = json.loads((SYSTEMS / "optima.json").read_text())
BASICS = {
    "weather": {"data": "hours.csv"},
    "start": "2025-01-01",
    "horizon": 3,
    "discount_rate": 0.05,
    "shortfall_per_mwh": 3000,
}


def made_up_hours(days=7, seed=0, peak=100.0):
    """Wind, solar and a load, from 1 January 2021."""
    rng, hour = np.random.default_rng(seed), np.arange(24 * days)
    gusts = np.convolve(rng.normal(size=len(hour) + 23), np.ones(24) / 24**0.5, "valid")
    sun = np.sin((hour % 24 - 6) * np.pi / 12).clip(min=0) * rng.uniform(0.3, 0.9, days).repeat(24)
    load = 0.7 + 0.2 * np.sin((hour % 24 - 8) * np.pi / 12) + rng.uniform(0, 0.1, len(hour))
    columns = {"wind": 1 / (1 + np.exp(1 - 1.5 * gusts)), "solar": sun, "load": peak * load}
    return pd.DataFrame(columns, pd.date_range("2021-01-01", periods=len(hour), freq="h", name="time"))


def problem_on(hours, content, **options):
    """A planning problem straight from a table of hours, with no file to read."""
    system = System.parse(BASICS | content)
    factor = hours[[site.column or name for name, site in system.sites.items()]].to_numpy(float)
    record = Record(hours.index.to_numpy(), factor, hours["load"].to_numpy(float))
    return PlanningProblem(system, record, **options)


def random_content(seed):
    """A system file's keys, of which each optional one is there or not by chance."""
    rng = np.random.default_rng(seed)

    def maybe(**keys):
        return {key: value for key, value in keys.items() if rng.random() < 0.5}

    def path(low, high):
        return {2024: rng.uniform(low, high), 2028: rng.uniform(low, high)}

    def asset(cost):
        initial = rng.uniform(0, 30)
        return {
            "overnight_cost": path(5 * cost, 12 * cost),
            "lifetime": int(rng.choice([2, 25])),
            "initial_capacity": initial,
            **maybe(annual_cost=cost / 5, lead_time=1, cost_of_capital=0.08, max_build=path(5, 90)),
            **maybe(retirements={2026: initial / 2}, additions={2027: 5}, max_capacity=rng.uniform(40, 150)),
        }

    def plant(cost, fuel, emissions):
        return asset(cost) | {"marginal_cost": path(fuel, 1.5 * fuel), "emissions": emissions}

    return BASICS | {
        "horizon": int(rng.integers(1, 5)),
        "discount_rate": rng.choice([0, 0.07]),
        "sites": maybe(wind=asset(150e3)) | {"solar": asset(60e3)},
        "plants": maybe(coal=plant(80e3, 30, 0.9)) | {"gas": plant(50e3, 70, 0.4) | maybe(availability=0.9)},
        **maybe(storage=asset(40e3) | {"hours": 4, "efficiency": 0.85}, carbon_price=path(0, 150)),
        **maybe(max_emissions=path(5e4, 2e5), demand={"multiplier": path(0.8, 1.3)}),
    }


def german_problem(name, changes=None, **options):
    """One of the reference systems. The test is skipped without the German data."""
    system = System.parse(read_system_file(SYSTEMS / f"{name}.yaml") | (changes or {}))
    return PlanningProblem(system, read_record(system, german_folder()), **options)
