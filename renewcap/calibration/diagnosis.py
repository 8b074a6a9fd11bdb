"""Where a fitted model falls short of its data."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from renewcap.calibration.fit import Fit
from renewcap.calibration.sources import WEAKEST
from renewcap.data.history import History

# A miss beyond these is named.
MEAN, SPREAD, AUTOCORRELATION, CORRELATION = 0.03, 0.1, 0.07, 0.1
SKEW = -0.2
DRIFT = 1.0  # over the window, in spreads of the departures from the season

LIMIT = (
    "Jumps only go up, so the model cannot capture negative correlation or negative skew, apart from what "
    "the seasons bring."
)


def missing_hours(history: History) -> list[str]:
    """Series that are daily among finer ones. Reports have their own caveat for a model with no shape."""
    if history.finer is None or not (
        flat := [str(name) for name, finer in history.finer.items() if not finer.any()]
    ):
        return []
    return [
        f"The data have only daily means of {', '.join(flat)}, taken as flat within a day. That understates "
        "the cost, and overvalues solar if it is among them. Calibrate on hourly data to mend this."
    ]


def departures(fit: Fit, days: pd.DataFrame) -> pd.DataFrame:
    """`days`, which are the fitted ones or simulated on them, less the seasonal means."""
    return days - np.array([law.mean(fit.time) for law in fit.laws]).T


def shortcomings(fit: Fit) -> Iterator[str]:
    data, model, noise = fit.observed(), fit.modelled(), departures(fit, fit.days)
    names, time = list(fit.days.columns), fit.time
    for i, name in enumerate(names):
        for what, allowed in (
            ("mean", MEAN * data.mean[i]),
            ("spread", SPREAD * data.spread[i]),
            ("autocorrelation", AUTOCORRELATION),
        ):
            theirs, ours = getattr(data, what)[i], getattr(model, what)[i]
            if abs(ours - theirs) > allowed:
                yield f"The {what} of {name} is {theirs:.3g} in the data, but {ours:.3g} in the model."
        drift = np.polyfit(time, noise[name], 1)[0] * np.ptp(time)
        if abs(drift) > DRIFT * noise[name].std():
            yield (
                f"{name} drifts by {drift / data.mean[i]:+.0%} over the window. The model takes that for "
                "noise and does not extrapolate it; a shorter window (--from) keeps closer to the present."
            )
    correlation, negative = noise.corr().to_numpy(), []
    for i, j in combinations(range(len(names)), 2):
        theirs, ours = data.correlation[i, j], model.correlation[i, j]
        if correlation[i, j] < -WEAKEST:
            negative.append(f"{names[i]} and {names[j]} ({correlation[i, j]:.2f})")
        elif abs(ours - theirs) > CORRELATION:
            yield f"{names[i]} and {names[j]} correlate at {theirs:.2f}, but at {ours:.2f} in the model."
    if negative:
        yield f"Negative correlation, seasons apart, is taken as none: {'; '.join(negative)}."
    if skewed := [f"{name} ({skew:.2f})" for name, skew in noise.skew().items() if skew < SKEW]:
        yield f"Negative skew, seasons apart, is not fitted; deep lows are too rare in {'; '.join(skewed)}."
