"""The installed capacity, by which generation becomes a capacity factor."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from renewcap._utils.provenance import Series
from renewcap._utils.time import Array, count
from renewcap.data.catalogue import Catalogue
from renewcap.data.names import stem
from renewcap.errors import InputError

_LASTS = pd.DateOffset(years=1)  # the last figure of a file
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Installed:
    """MW, as one number or as steps: a figure holds from its date to the next one's."""

    megawatts: "float | pd.Series[float]"
    column: str = ""

    def at(self, times: pd.DatetimeIndex) -> Array:
        """NaN where there is no figure, or no capacity."""
        if not isinstance(self.megawatts, pd.Series):
            return np.full(len(times), self.megawatts)
        dates = self.megawatts.index
        steps = np.r_[np.nan, self.megawatts.to_numpy()][dates.searchsorted(times, side="right")]
        return np.where((steps > 0) & (times < dates[-1] + _LASTS), steps, np.nan)

    def overdue(self, times: pd.DatetimeIndex) -> list[str]:
        """A warning if figures that come more often than yearly stop, so that an old one stands in."""
        if not isinstance(self.megawatts, pd.Series) or len(dates := self.megawatts.index.unique()) < 2:
            return []
        step = max(dates.to_series().diff().median(), _DAY)
        times = times[~np.isnan(self.at(times))]
        since = dates[dates.searchsorted(times, side="right") - 1]
        if step > 360 * _DAY or not np.any(times - since > max(2 * step, 7 * _DAY)):
            return []
        late = times.normalize() - since >= step if step > _DAY else times.normalize() > since
        stop = since[(times - since).argmax()]
        blank = count(times[late].normalize().nunique(), "day")
        return [
            f"Warning: {self.column} is blank on {blank}, the longest stretch after {stop:%Y-%m-%d}, so an "
            "old figure stands for them and the capacity factors may be too high; fill it in, or leave those "
            "days out with --from and --to"
        ]

    def __str__(self) -> str:
        return self.column or f"{self.megawatts:,.10g} MW"


def find_installed(site: str, series: Series, header: str, catalogue: Catalogue) -> Installed:
    """From a number, or from `catalogue`: the column that is named, or else the one named like the site."""
    if isinstance(series.installed, float):
        return Installed(series.installed)
    guesses = [series.installed] if series.installed else [stem(header), series.column, site]
    wanted = next((guess for guess in guesses if catalogue.matches(guess)), guesses[0])
    files = ", ".join(catalogue.names)
    pieces = catalogue.find(wanted, f"name the capacity in {files} with --installed '{site}=COLUMN'")
    steps = []
    for piece in pieces:
        unit = piece.column.unit
        if unit and piece.column.remote_unit and unit.kind != "power":
            unit = None
        if unit and unit.kind != "power":
            raise InputError(
                f"{piece} is in {unit.name}, so it is no capacity; give --installed a column in MW"
            )
        steps.append(pd.Series(piece.column.values * (unit.scale if unit else 1), piece.sheet.clock.start))
    if (figures := pd.concat(steps).dropna().sort_index()).empty:
        raise InputError(f"{pieces[0]} has no figures; give --installed a column that has")
    return Installed(figures, pieces[0].column.header)
