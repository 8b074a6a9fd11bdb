"""Compare a fitted model with its data, and name where it falls short.

The main check is the energy that a few mixes leave unmet. It simulates the finished `Model`, with the
planner's own fleet and store, and shares neither random numbers nor its dispatch with the fit.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from renewcap._utils.arrays import Array
from renewcap.calibration.daily import MIN_CORRELATION, Fit
from renewcap.data.history import History
from renewcap.model.parameters import Model
from renewcap.scenarios.synthetic import simulate, simulate_hours

SIMULATED_DAYS = 15_000
MAX_VALUES = 4_000_000  # simulated in all, unless the record has more
WARMUP = pd.Timedelta(days=365)  # before the first recorded day, for H to forget where it began
MAX_SINGLE_SITES = 4  # that are enlarged one by one
# An error in unmet energy misleads beyond this share of the record's, plus this share of demand.
RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE = 0.05, 0.005

# A larger error in a moment is named. The first two are relative.
MEAN_TOLERANCE, STD_TOLERANCE, AUTOCORRELATION_TOLERANCE, CORRELATION_TOLERANCE = 0.03, 0.1, 0.07, 0.1
LOWEST_SKEW = -0.2
MAX_DRIFT = 1.0  # over the window, in standard deviations about the season

MODEL_LIMITS = (
    "Jumps only go up, so the model cannot capture negative correlation or negative skew, apart from what "
    "the seasons bring."
)


@dataclass(frozen=True)
class UnmetCheck:
    """The energy that one mix leaves unmet in the record and in the model, as shares of the demand."""

    mix: str
    capacity: Array  # MW at each site, then of the store
    record: float
    model: float

    @property
    def misleads(self) -> bool:
        return bool(abs(self.model - self.record) > RELATIVE_TOLERANCE * self.record + ABSOLUTE_TOLERANCE)


def simulate_record(model: Model, record: pd.DataFrame, hourly: bool) -> list[pd.DataFrame]:
    """Simulate the model at the record's times, several times over, without the assumed growth."""
    season = model.demand.season.model_copy(update={"trend": 0.0})
    model = model.model_copy(update={"demand": model.demand.model_copy(update={"season": season})})
    days, rng = pd.date_range(record.index[0] - WARMUP, record.index[-1]), np.random.default_rng(0)
    rows = SIMULATED_DAYS * (24 if hourly else 1)
    repeats = 1 + min(rows // len(record), MAX_VALUES // record.size)
    draw = simulate_hours if hourly else simulate
    return [draw(model, days, rng).loc[record.index] for _ in range(repeats)]


def check_unmet_energy(model: Model, record: pd.DataFrame, simulated: list[pd.DataFrame]) -> list[UnmetCheck]:
    """Dispatch today's fleet, and some larger ones, on the record and on the `simulated` copies of it."""
    means = record.mean().to_numpy()
    fleets = dict(_fleets(model, means))
    # Imported here, since a report needs this module's types and not Numba.
    from renewcap.system.dispatch import Cases, Dispatcher, Store

    store = Store(model.storage.hours, model.storage.efficiency) if model.storage else None
    cases = Cases.without_plants([fleet[: len(model.assets)] for fleet in fleets.values()])

    def unmet_share(table: pd.DataFrame) -> Array:
        values = table.to_numpy()
        return Dispatcher(values[:, :-1], values[:, -1], store).run(cases).unmet / means[-1]

    in_record, in_model = unmet_share(record), unmet_share(pd.concat(simulated))
    return [
        UnmetCheck(mix=name, capacity=fleets[name], record=recorded, model=modelled)
        for name, recorded, modelled in zip(fleets, in_record, in_model, strict=True)
    ]


def unmet_energy_warnings(checks: list[UnmetCheck], hourly: bool) -> list[str]:
    """Warn if the model's unmet energy is far from the record's, and name the worst mix."""
    if not (wrong := [check for check in checks if check.misleads]):
        return []
    worst = max(
        wrong, key=lambda check: abs(check.model - check.record) / (check.record + ABSOLUTE_TOLERANCE)
    )
    # On daily means, the error says nothing of the direction in which the real cost lies.
    verb = "understate" if worst.model < worst.record else "overstate"
    effect = f", so such a plan would {verb} its cost" if hourly else ", on daily means"
    return [
        f"WARNING: the model may mislead a plan. Its unmet energy is far from the record's for {len(wrong)} "
        f'of {len(checks)} mixes: for "{worst.mix}" it is {worst.model:.1%} of demand, not '
        f"{worst.record:.1%}{effect}. Check plans with renewcap backtest."
    ]


def daily_series_warnings(history: History) -> list[str]:
    """Warn of series that are daily among finer ones. A model with no shape at all has its own caveat."""
    if history.finer is None:
        return []
    if not (daily := [str(name) for name, finer in history.finer.items() if not finer.any()]):
        return []
    return [
        f"The data have only daily means of {', '.join(daily)}, taken as flat within a day. That understates "
        "the cost, and overvalues solar if it is among them. Calibrate on hourly data to mend this."
    ]


def anomalies(fit: Fit, days: pd.DataFrame) -> pd.DataFrame:
    """Subtract the seasonal means from `days`, which are the fitted ones or are simulated on them."""
    differences = days - np.array([marginal.mean(fit.time) for marginal in fit.marginals]).T
    # What is left of a constant is rounding, which must not show up as a correlation.
    return differences[fit.varying].reindex(columns=days.columns, fill_value=0.0)


def shortcomings(fit: Fit) -> Iterator[str]:
    """Yield a sentence for each moment that the model misses, and each feature that it cannot have."""
    data, model, noise = fit.observed(), fit.modelled(), anomalies(fit, fit.days)
    names, time = list(fit.days.columns), fit.time
    for i, name in enumerate(names):
        for what, observed, modelled, tolerance in (
            ("mean", data.mean[i], model.mean[i], MEAN_TOLERANCE * data.mean[i]),
            ("spread", data.std[i], model.std[i], STD_TOLERANCE * data.std[i]),
            ("autocorrelation", data.autocorrelation[i], model.autocorrelation[i], AUTOCORRELATION_TOLERANCE),
        ):
            if name in fit.varying and abs(modelled - observed) > tolerance:
                yield f"The {what} of {name} is {observed:.3g} in the data, but {modelled:.3g} in the model."
        drift = np.polyfit(time, noise[name], 1)[0] * np.ptp(time)
        if abs(drift) > MAX_DRIFT * noise[name].std():
            yield (
                f"{name} drifts by {drift / data.mean[i]:+.0%} over the window. The model takes that for "
                "noise and does not extrapolate it; a shorter window (--from) keeps closer to the present."
            )

    seasons_apart, negative = noise.corr().to_numpy(), []
    for i, j in combinations(range(len(names)), 2):
        pair, observed, modelled = (
            f"{names[i]} and {names[j]}",
            data.correlation[i, j],
            model.correlation[i, j],
        )
        if seasons_apart[i, j] < -MIN_CORRELATION:
            negative.append(f"{pair} ({seasons_apart[i, j]:.2f})")
        elif abs(modelled - observed) > CORRELATION_TOLERANCE:
            yield f"{pair} correlate at {observed:.2f}, but at {modelled:.2f} in the model."
    if negative:
        yield f"Negative correlation, seasons apart, is taken as none: {'; '.join(negative)}."
    if skewed := [f"{name} ({skew:.2f})" for name, skew in noise.skew().items() if skew < LOWEST_SKEW]:
        yield f"Negative skew, seasons apart, is not fitted; deep lows are too rare in {'; '.join(skewed)}."


def _fleets(model: Model, means: Array) -> Iterator[tuple[str, Array]]:
    """Yield today's fleet, and larger ones with its proportions or else with equal energy at each site.

    A fleet is the MW at each site, then of the store. `means` are the mean capacity factors, then demand.
    """
    factors, demand, store = means[:-1], means[-1], model.storage
    sites = np.array([site.initial_capacity for site in model.sites.values()])
    today = np.append(sites, store.initial_capacity if store else 0)
    alone = demand / factors  # the MW with which each site alone generates as much as the demand
    share_generated = sites @ factors / demand
    together = sites / share_generated if share_generated else alone / len(sites)  # and all together
    if share_generated:
        yield "today's fleet", today
    for share in (0.5, 1.0, 1.5):
        yield f"all sites +{share:.0%}", today + np.append(share * together, 0)
    if len(sites) > 1:
        for i, name in enumerate(list(model.sites)[:MAX_SINGLE_SITES]):
            enlarged = today.copy()
            enlarged[i] += 0.5 * alone[i]
            yield f"{name} +50%", enlarged
    if store:
        for share in (1.0, 1.5):
            yield f"all sites +{share:.0%}, storage", today + share * np.append(together, demand)
