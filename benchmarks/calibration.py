"""Time and peak memory of `renewcap calibrate` on 20 years of hourly data in SMARD's format."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from renewcap import Model
from renewcap.history.simulate import simulate

INSTALLED = {"wind_offshore": 8_000, "wind_onshore": 57_000, "solar": 63_000}


def write_history(file: Path) -> int:
    """Simulated days, spread over their hours with some noise. The stamps follow Berlin's clocks."""
    rng = np.random.default_rng(0)
    days = simulate(Model.load("germany"), pd.date_range("2004-01-01", "2023-12-31"), rng)
    edges = pd.date_range("2004-01-01", "2024-01-01", freq="h", tz="Europe/Berlin").tz_localize(None)
    hours = days.loc[edges[:-1].normalize()] * [*INSTALLED.values(), 1]
    hours = (hours * rng.uniform(0.97, 1.03, hours.shape)).add_suffix(" [MWh]")
    stamps = edges.strftime("%d.%m.%Y %H:%M")
    hours.index = pd.MultiIndex.from_arrays([stamps[:-1], stamps[1:]], names=["Datum von", "Datum bis"])
    hours.round(2).to_csv(file, sep=";", decimal=",")
    return len(hours)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = write_history(Path(folder, "hourly.csv"))
        command = ["calibrate", "hourly.csv", "--demand=demand", "--out=conf/model/hourly.yaml"]
        for site, megawatts in INSTALLED.items():
            command += [f"--site={site}", f"--installed={site}={megawatts}"]
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "renewcap", *command], cwd=folder, check=True, stdout=subprocess.DEVNULL
        )
        seconds = time.perf_counter() - began
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak = used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"{rows:,} rows: {seconds:.1f} s, {used.ru_utime + used.ru_stime:.1f} s of CPU, peak {peak:.0f} MB")


if __name__ == "__main__":
    main()
