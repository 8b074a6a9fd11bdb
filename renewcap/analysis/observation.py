"""What a policy sees of a history, at the decisions of a `backtest`: only days that have ended."""

import datetime

import numpy as np
import pandas as pd

from renewcap._utils.time import DAY, Array, years_since
from renewcap.model.parameters import Model

TRAILING_DAYS = 365  # over which weather averages out of demand


def weather(model: Model, history: pd.DataFrame, date: datetime.date, time: float) -> Array:
    """(V, D) for a decision on `date`: the last day that has ended, since today's mean is still open."""
    past = history.loc[: str(date - datetime.timedelta(days=1))]
    if past.empty:
        return np.array([*(site.initial_factor for site in model.sites.values()), model.demand.initial])
    state = past.iloc[-1].to_numpy(copy=True)
    if model.start is not None:
        # The policy expects the weekday that the model has at `time`; a Sunday's demand would mislead it.
        cycle = model.demand.season.model_copy(update={"trend": 0.0})
        # A fit to daily means puts a day at its start, and one to hours at its noon.
        noon = DAY / 2 if "shapes" in model.features else 0.0
        expected, then = cycle(time), cycle(years_since(model.start, past.index[-1:]) + noon)[0]
        state[-1] *= expected / then if min(expected, then) > 0 else 1
    return state


def shock_levels(model: Model, history: pd.DataFrame, first: datetime.date, date: datetime.date) -> Array:
    """The levels that explain the last year's demand, for a decision on `date`; t = 0 is on `first`.

    A rise goes to the shocks that raise demand and a fall to those that lower it, by their expected sizes.
    A history has no prices, so shocks on the price stay at 0.
    """
    elapsed = min((date - first).days, TRAILING_DAYS)
    since, until = (str(date - datetime.timedelta(days=days)) for days in (elapsed, 1))
    demand, shocks = history.loc[since:until].iloc[:, -1], model.shocks.values()
    if demand.empty or not (expected := _mean_demand(model, years_since(first, demand.index)).mean()):
        return np.zeros(len(shocks))
    # The days before t = 0 count as ordinary ones, which keeps a cold first week from passing for a shock.
    change = np.log(max(1 + (demand.mean() / expected - 1) * elapsed / TRAILING_DAYS, 1e-6))
    sizes = np.array([s.intensity * s.mean_size * change * (s.scales == "demand") for s in shocks]).clip(0)
    shares = sizes / (sizes.sum() or 1) * abs(change)
    return np.expm1(shares) if change > 0 else shares


def _mean_demand(model: Model, time: Array) -> Array:
    """Without shocks."""
    demand = model.demand
    rate = max(demand.reversion, 1e-12)  # the formula is continuous at 0
    sources = [(loading, model.sources[name]) for name, loading in demand.loadings.items()]
    inflow = sum(loading * source.intensity * source.mean_size for loading, source in sources)
    latent = demand.initial_latent * np.exp(-rate * time) - inflow * np.expm1(-rate * time) / rate
    return demand.season(time) * (demand.floor + latent)
