"""Generate the models and the data files that benchmarks run on."""

from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from renewcap import Model
from renewcap.scenarios.synthetic import simulate

INSTALLED = {"wind_offshore": 8_000, "wind_onshore": 57_000, "solar": 63_000}


def write_model(name: str, sites: int, jumps: float = 40) -> list[str]:
    """Write a model of seasonal sites, and return the overrides that value a rule on it.

    Each site has a source of jumps of its own, and all have one in common.
    """
    rng = np.random.default_rng(sites)
    thinning = 40 / jumps  # more jumps are smaller ones, so that the weather's mean stays
    sources = {f"local_{i}": {"intensity": jumps / 2 / sites, "mean_size": thinning} for i in range(sites)}
    model = {
        "horizon": 1,
        "discount_rate": 0.1,
        "sources": sources | {"common": {"intensity": jumps / 2, "mean_size": thinning}},
        "sites": {
            f"site_{i}": {
                "reversion": rng.uniform(4, 10),
                "loadings": {
                    f"local_{i}": rng.uniform(0.05, 0.15) * sites**0.5,
                    "common": rng.uniform(0.05, 0.15),
                },
                "season": {"level": 1, "harmonics": [{"period": 1, "sin": rng.uniform(-0.4, 0.4)}]},
                "initial_factor": rng.uniform(0.2, 0.4),
                "initial_capacity": 0,
                "unit_cost": rng.uniform(0.05, 0.15),
            }
            for i in range(sites)
        },
        "demand": {"reversion": 2, "loadings": {"common": 0.1}, "season": {"level": 0.7}, "initial": 0.7},
    }
    file = Path("conf", "model", f"{name}.yaml")
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(yaml.safe_dump(model, sort_keys=False))
    return [f"model={name}", "A=0.8", f"policy.gain={4 / sites}"]


def write_history(file: Path) -> list[str]:
    """Write twenty simulated years of hours in SMARD's format, and return the arguments that fit them."""
    rng = np.random.default_rng(0)
    days = simulate(Model.load("germany"), pd.date_range("2004-01-01", "2023-12-31"), rng)
    edges = pd.date_range("2004-01-01", "2024-01-01", freq="h", tz="Europe/Berlin").tz_localize(None)
    hours = days.loc[edges[:-1].normalize()] * [*INSTALLED.values(), 1]
    hours = (hours * rng.uniform(0.97, 1.03, hours.shape)).add_suffix(" [MWh]")
    stamps = edges.strftime("%d.%m.%Y %H:%M")
    hours.index = pd.MultiIndex.from_arrays([stamps[:-1], stamps[1:]], names=["Datum von", "Datum bis"])
    hours.round(2).to_csv(file, sep=";", decimal=",")
    sites = [
        part for site, mw in INSTALLED.items() for part in (f"--site={site}", f"--installed={site}={mw}")
    ]
    return [str(file), *sites, "--demand=demand"]
