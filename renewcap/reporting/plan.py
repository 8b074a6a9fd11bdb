"""The build plan: what each site gains in each period, with its range over scenarios."""

import datetime

import numpy as np

from renewcap.reporting.scenarios import Scenarios
from renewcap.reporting.tables import Table, csv_text, number

RANGE = (0.05, 0.95)


class Plan:
    def __init__(self, scenarios: Scenarios) -> None:
        self.sites, self.edges = list(scenarios.model.sites), scenarios.edges.tolist()
        self._start, self._paths = scenarios.model.start, len(scenarios.cost)
        self.unit = " MW" if scenarios.model.calibration else ""  # only a fitted model's is known
        added = np.concatenate([np.diff(scenarios.before, axis=1), scenarios.built[:, None]], 1).astype(float)
        # (periods + 1, sites, 3): the mean and the range, with the whole horizon last.
        self.figures = np.stack([added.mean(2), *np.quantile(added, RANGE, axis=2)]).T
        self.varies = bool(np.ptp(added, axis=2).any())

    @property
    def periods(self) -> list[str]:
        return [*map(self._period, self.edges, self.edges[1:]), "in all"]

    @property
    def totals(self) -> list[float]:
        """What each site gains on average, over the whole horizon."""
        return self.figures[-1, :, 0].tolist()

    def table(self) -> Table:
        cells = [[self._cell(*site) for site in period] for period in self.figures.tolist()]
        corner, down, across = "period", self.periods, self.sites
        spread = "and the range of the middle 90% where they differ"
        note = f"The mean of {self._paths:,} scenarios, {spread if self.varies else 'which all build this'}."
        if len(across) > max(5, len(down)):
            gaining = np.flatnonzero(self.totals).tolist() or range(len(self.sites))
            corner, down, across = "site", [self.sites[index] for index in gaining], self.periods
            cells = [[period[index] for period in cells] for index in gaining]
            if idle := len(self.sites) - len(gaining):
                note += f" {idle} other {'site gains' if idle == 1 else 'sites gain'} nothing."
        return Table(
            f"Capacity to add, in{self.unit}" if self.unit else "Capacity to add",
            [corner, *across],
            [[name, *row] for name, row in zip(down, cells, strict=True)],
            note=note,
        )

    def csv(self) -> str:
        rows = [
            [period, site, *(float(f"{figure:.6g}") for figure in figures)]
            for period, by_site in zip(self.periods, self.figures, strict=True)
            for site, figures in zip(self.sites, by_site, strict=True)
        ]
        return csv_text(["period", "site", "mean", "percentile_5", "percentile_95"], rows)

    def amount(self, value: float) -> str:
        """To the same decimal place everywhere, so that a trifle beside large amounts shows as 0."""
        largest = self.figures.max()
        if not 1e-4 <= largest < 1e9:
            return number(value, 3)
        return f"{value:,.{max(0, 2 - int(np.floor(np.log10(largest))))}f}"

    def _cell(self, *figures: float) -> str:
        mean, low, high = map(self.amount, figures)
        return mean if low == mean == high else f"{mean} ({low} to {high})"

    def _period(self, start: float, stop: float) -> str:
        if abs(stop - start - 1) > 1e-6:
            return f"t = {start:.4g} to {stop:.4g}"
        if self._start is None:
            return f"year {start + 1:g}"
        year = self._start.year + round(start)
        return str(year) if self._start == datetime.date(self._start.year, 1, 1) else f"{year}/{year + 1}"
