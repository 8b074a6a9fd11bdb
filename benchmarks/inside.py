"""Cases with no command of their own. `python inside.py KIND ARGUMENT` leaves its answer in figure.json."""

import json
import runpy
import sys
import time
from contextlib import closing
from pathlib import Path

import torch

import renewcap
from renewcap.reporting import dashboard
from renewcap.reporting.events import EventLog
from renewcap.reporting.style import Picture


def logging(name: str) -> float:
    """The seconds that it takes to write all of a run's events again, flushing after each."""
    run, folder = renewcap.load(name), Path(name)
    curves = run.curves
    pictures = [Picture(file.stem, "", "", file.read_bytes()) for file in folder.glob("figures/*.png")]
    began = time.perf_counter()
    with closing(EventLog(folder, "training")) as events:
        for tag, points in curves.items():
            for step, value in points:
                events.scalar(tag, step, value)
                events.flush()
    dashboard.log_result(folder, run.result)
    dashboard.log_pictures(folder, pictures)
    return time.perf_counter() - began


def fbsde(name: str) -> tuple[float, float]:
    """Y(0), and its exact value."""
    known = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "support" / "fbsde_problems.py"))
    markets = {"Merton, rare": (0.05, 0.3, 0.5, 0.25), "Merton, frequent": (0.1, 3.0, 0.0, 0.2)}
    if name == "martingale":
        problem, exact = known["martingale"](), 1.0
    elif name in markets:
        problem, exact = known["merton_call"](*markets[name]), known["merton_price"](*markets[name])
    else:
        problem, solution = known["manufactured"](int(name.removesuffix("-d")))
        exact = float(solution(torch.zeros(1), torch.tensor([problem.x0])))
    return renewcap.solve_bsde(problem).y0, exact


if __name__ == "__main__":
    kind, argument = sys.argv[1:]
    Path("figure.json").write_text(json.dumps({"logging": logging, "fbsde": fbsde}[kind](argument)))
