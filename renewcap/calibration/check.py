"""The fit's check of itself: the model's unmet energy beside the record's, for a few mixes.

It simulates the finished `Model`, with the planner's own fleet and store, and shares no draws with the fit.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from renewcap._utils.time import Array
from renewcap.calibration.mixes import Mixes
from renewcap.model.parameters import Model
from renewcap.scenarios.synthetic import simulate, simulate_hours

SIMULATED_DAYS = 15_000
MOST_VALUES = 4_000_000  # simulated in all, unless the record has more
SETTLING = pd.Timedelta(days=365)  # before the first recorded day, for H to forget where it began
MOST_SITES = 4  # that are tried one by one
# A miss misleads beyond this share of the record's unmet energy, plus this share of demand.
RELATIVE, ABSOLUTE = 0.05, 0.005


@dataclass(frozen=True)
class Check:
    """Unmet energy is a share of the record's demand."""

    mix: str
    capacity: Array  # MW at each site, then of the store
    record: float
    model: float

    @property
    def misleads(self) -> bool:
        return bool(abs(self.model - self.record) > RELATIVE * self.record + ABSOLUTE)


def replicas(model: Model, record: pd.DataFrame, hourly: bool) -> list[pd.DataFrame]:
    """The model at the record's times, several times over, without the growth that was only assumed."""
    level = model.demand.season.model_copy(update={"trend": 0.0})
    model = model.model_copy(update={"demand": model.demand.model_copy(update={"season": level})})
    days, rng = pd.date_range(record.index[0] - SETTLING, record.index[-1]), np.random.default_rng(0)
    count = min(SIMULATED_DAYS * (24 if hourly else 1) // len(record), MOST_VALUES // record.size)
    draw = simulate_hours if hourly else simulate
    return [draw(model, days, rng).loc[record.index] for _ in range(1 + count)]


def checks(model: Model, record: pd.DataFrame, drawn: list[pd.DataFrame]) -> list[Check]:
    means = record.mean().to_numpy()
    names, rows = zip(*_fleets(model, means), strict=True)
    capacity, store = np.array(rows), model.storage
    hours = np.full(len(rows), store.hours if store else 0.0)
    mixes = Mixes(capacity[:, :-1], capacity[:, -1], hours, store.efficiency if store else 1.0)
    theirs, ours = (mixes.unmet(values.to_numpy()) / means[-1] for values in (record, pd.concat(drawn)))
    return [Check(*row) for row in zip(names, capacity, theirs, ours, strict=True)]


def misleading(found: list[Check], hourly: bool) -> list[str]:
    if not (wrong := [check for check in found if check.misleads]):
        return []
    worst = max(wrong, key=lambda check: abs(check.model - check.record) / (check.record + ABSOLUTE))
    # On daily means, the miss says nothing of the direction in which the real cost lies.
    verb = "understate" if worst.model < worst.record else "overstate"
    effect = f", so such a plan would {verb} its cost" if hourly else ", on daily means"
    return [
        f"WARNING: the model may mislead a plan. Its unmet energy is far from the record's for {len(wrong)} "
        f'of {len(found)} mixes: for "{worst.mix}" it is {worst.model:.1%} of demand, not '
        f"{worst.record:.1%}{effect}. Check plans with renewcap backtest."
    ]


def _fleets(model: Model, means: Array) -> Iterator[tuple[str, Array]]:
    """Today's fleet, and larger ones that have its proportions or, without one, equal energy at each site."""
    store = model.storage
    today = np.array(
        [*(s.initial_capacity for s in model.sites.values()), store.initial_capacity if store else 0]
    )
    whole = np.append(means[-1] / means[:-1], 0)  # the MW of each site alone that generate the demand
    generated = today[:-1] @ means[:-1] / means[-1]
    if generated:
        yield "today's fleet", today
    growth = np.append(today[:-1], 0) / generated if generated else whole / len(model.sites)
    for share in (0.5, 1.0, 1.5):
        yield f"all sites +{share:.0%}", today + share * growth
    for index, site in enumerate(list(model.sites)[:MOST_SITES] if len(model.sites) > 1 else []):
        yield f"{site} +50%", today + 0.5 * whole * (np.arange(len(today)) == index)
    for share in (1.0, 1.5) if store else ():
        yield f"all sites +{share:.0%}, storage", today + np.append(share * growth[:-1], share * means[-1])
