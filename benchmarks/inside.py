"""Cases with no command of their own. `python inside.py KIND ARGUMENT` leaves its answer in figure.json."""

import json
import runpy
import sys
import time
from pathlib import Path

import torch

import renewcap
from renewcap.reporting.page import Picture
from renewcap.reporting.tensorboard import event_log, log_pictures, log_result


def logging(name: str) -> float:
    """Time the writing of all of a run's TensorBoard events, with a flush after each."""
    run, folder = renewcap.load(name), Path(name)
    curves = run.curves
    pictures = [Picture(file.stem, "", "", file.read_bytes()) for file in folder.glob("figures/*.png")]
    began = time.perf_counter()
    with event_log(folder) as events:
        events.clear()
        for tag, points in curves.items():
            for step, value in points:
                events.scalar(tag, step, value)
                events.flush()
        log_result(folder, run.result)
        log_pictures(folder, pictures)
    return time.perf_counter() - began


def fbsde(name: str) -> tuple[float, float]:
    """Solve a pure-jump problem of the tests, and return Y(0) and its exact value."""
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
