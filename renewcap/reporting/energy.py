"""The energy balance by period: of a run's scenarios, or of the recorded hours of a backtest."""

import math

import numpy as np
import torch
from numpy.typing import NDArray

from renewcap.model.parameters import Model
from renewcap.model.shapes import HOURS_A_YEAR
from renewcap.reporting.periods import TOTAL, Periods
from renewcap.reporting.tables import Table
from renewcap.reporting.text import rounded_column
from renewcap.scenarios.paths import Paths
from renewcap.system.rollout import Outcome

Array = NDArray[np.float32]
# By name, (periods, n): the integrals over time of "demand", "unmet" and "curtailed"; of the multiplier
# "price" if it is shocked; and with a store, its full "cycles".
Energy = dict[str, Array]


def energy_by_period(model: Model, paths: Paths, outcome: Outcome, periods: Periods) -> Energy:
    rates = {"demand": paths.demand, "unmet": outcome.unmet, "curtailed": outcome.curtailed}
    if paths.price is not None:
        rates["price"] = paths.price
    if model.storage and outcome.store:
        room = outcome.standing[-1] * (model.storage.hours / HOURS_A_YEAR)
        rates["cycles"] = (outcome.store.output.relu() / room).where(room > 0, 0.0)
    # Nodes are unbiased samples of their rows, so a row that straddles an edge needs no cutting.
    edges, time = torch.as_tensor(periods.edges), paths.time.flatten(0, 1).T
    shared = time[:1] if time.stride(0) == 0 else time
    period = torch.bucketize(shared.contiguous(), edges[1:-1], right=True).expand_as(time)
    empty = torch.zeros(len(time), len(edges) - 1)
    return {
        name: empty.scatter_add(1, period, (rate * paths.duration).flatten(0, 1).T).T.numpy()
        for name, rate in rates.items()
    }


def energy_table(model: Model, energy: Energy, periods: Periods, note: str = "") -> Table:
    means = {name: np.append(by_path.mean(1), by_path.sum(0).mean()) for name, by_path in energy.items()}
    scale, unit = 1.0, ""
    if model.calibration:
        thousands = min(2, int(math.log10(max(1, means["demand"][:-1].max() * HOURS_A_YEAR / 10)) // 3))
        scale, unit = HOURS_A_YEAR / 1000**thousands, f", {'MGT'[thousands]}Wh"
    else:
        note += " Energy is in the model's unit of power times a year."
    demand, unmet, curtailed = (means[name] * scale for name in ("demand", "unmet", "curtailed"))
    # Where the store takes or gives it all, single precision leaves a trace.
    unmet, curtailed = (np.where(part > 1e-7 * demand, part, 0.0) for part in (unmet, curtailed))
    columns = {
        "period": [*periods.names, TOTAL],
        f"demand{unit}": rounded_column(demand),
        f"unmet{unit}": rounded_column(unmet),
        "demand met": [_share_met(*pair) for pair in zip(unmet, demand, strict=True)],
        f"curtailed{unit}": rounded_column(curtailed),
    }
    if "cycles" in means:
        columns["store's cycles"] = [f"{cycles:,.0f}" for cycles in means["cycles"]]
        note += " A cycle is the store giving out as much as it can hold."
    return Table("Energy", list(columns), list(zip(*columns.values(), strict=True)), note=note.strip())


def _share_met(unmet: float, demand: float) -> str:
    """Near 100% the digits that matter are further out."""
    if not demand:
        return "-"
    return f"{max(0, 1 - unmet / demand):.{3 if 0 < unmet < 0.005 * demand else 1}%}"
