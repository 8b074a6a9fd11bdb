"""A small power system and four weeks of its hours, for the tests of commands and folders."""

from pathlib import Path

import numpy as np
import pandas as pd

SYSTEM = """\
weather: {data: hours.csv}
start: 2025-01-01
horizon: 3
discount_rate: 0.05
shortfall_per_mwh: 3000
carbon_price: {2025: 50, 2035: 150}
sites:
  wind: {annual_cost: 150000, max_build: 120}
  solar: {overnight_cost: 600000, lifetime: 25}
storage: {hours: 4, efficiency: 0.9, annual_cost: 60000}
plants:
  gas: {marginal_cost: 70, emissions: 0.4, annual_cost: 60000}
"""
SHOCKS = """\
shocks:
  gas_crisis: {scales: gas.marginal_cost, intensity: 0.4, mean_size: 1.5}
"""


def hours(seed=0, start="2021-04-01"):
    time, rng = pd.date_range(start, periods=28 * 24, freq="h", name="time"), np.random.default_rng(seed)
    daylight = np.sin((time.hour.to_numpy() - 6) / 12 * np.pi).clip(0)
    columns = {
        "wind": np.convolve(rng.random(len(time) + 11) ** 3, np.full(12, 1 / 8), "valid").clip(max=1),
        "solar": daylight * rng.uniform(0.2, 0.8, 28).repeat(24),
        "load_mw": 100 + 25 * daylight + rng.normal(0, 4, len(time)),
    }
    return pd.DataFrame(columns, time).round(4)


def write_system(folder=".", text=SYSTEM):
    """Write system.yaml and hours.csv in `folder`, and return the first one's path."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    hours().to_csv(Path(folder, "hours.csv"))
    Path(folder, "system.yaml").write_text(text, encoding="utf-8")
    return Path(folder, "system.yaml")
