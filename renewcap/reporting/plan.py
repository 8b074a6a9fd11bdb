"""The build plan: what is ordered for each asset in each period and what then stands, over scenarios."""

import numpy as np
from numpy.typing import NDArray

from renewcap.reporting.periods import TOTAL
from renewcap.reporting.scenarios import Scenarios
from renewcap.reporting.tables import Table, csv_text
from renewcap.reporting.text import rounded

RANGE = (0.05, 0.95)
STATISTICS = ("mean", "percentile_5", "percentile_95")


class Plan:
    """`orders` and `standing` are (periods + 1, assets, 3): the mean and the range, with the horizon last."""

    def __init__(self, scenarios: Scenarios) -> None:
        self._scenarios, capacities = scenarios, scenarios.capacities
        self.assets, self.periods = list(scenarios.model.assets), [*scenarios.periods.names, TOTAL]
        self.delayed = scenarios.dynamics.delayed
        self.unit = " MW" if scenarios.model.calibration else ""  # only a fitted model's is known
        added = np.concatenate([np.diff(capacities.ordered, axis=1), capacities.built[:, None]], 1)
        self.orders = _statistics(added)
        self.standing = _statistics(np.concatenate([capacities.standing[:, 1:], capacities.fan[:, -1:]], 1))
        self.varies = bool(np.ptp(added, axis=2).any())

    @property
    def totals(self) -> list[float]:
        """What each asset gains on average, over the whole horizon."""
        return self.orders[-1, :, 0].tolist()

    @property
    def now(self) -> dict[str, float]:
        """What is ordered at t = 0, largest first and without trifles."""
        if self._scenarios.schedule is None:
            return {}
        orders = sorted(zip(self._scenarios.first_orders.tolist(), self.assets, strict=True), reverse=True)
        return {asset: amount for amount, asset in orders if self.amount(amount) != self.amount(0)}

    def now_table(self) -> Table:
        assets, periods = self._scenarios.model.assets, self._scenarios.periods
        rows = [
            [
                name,
                periods.moment(assets[name].lead_time) if assets[name].lead_time else "at once",
                self.amount(amount),
                self.amount(assets[name].initial_capacity),
            ]
            for name, amount in self.now.items()
        ]
        return Table(
            self.titled("Order now"), ["site", "stands from", "order", "standing today"], rows, labels=2
        )

    def table(self) -> Table:
        title = "Capacity to order" if self.delayed else "Capacity to add"
        return self._by_period(title, self.orders, self.periods)

    def standing_table(self) -> Table:
        return self._by_period("Capacity standing as each period ends", self.standing[:-1], self.periods[:-1])

    def records(self) -> tuple[list[str], list[list[object]]]:
        """The header and rows of plan.csv. Without lead times, what is ordered stands at once."""
        header, figures = ["period", "site", *STATISTICS], self.orders
        if self.delayed:
            header += [f"standing_{name}" for name in STATISTICS]
            figures = np.concatenate([figures, self.standing], 2)
        return header, [
            [period, asset, *(float(f"{figure:.6g}") for figure in own)]
            for period, by_asset in zip(self.periods, figures, strict=True)
            for asset, own in zip(self.assets, by_asset, strict=True)
        ]

    def csv(self) -> str:
        return csv_text(*self.records())

    def amount(self, value: float) -> str:
        return rounded(value, self.orders.max() or value)

    def titled(self, title: str) -> str:
        return f"{title}, in{self.unit}" if self.unit else title

    def _by_period(self, title: str, figures: NDArray[np.float64], periods: list[str]) -> Table:
        cells = [[self._cell(*asset) for asset in period] for period in figures.tolist()]
        corner, down, across = "period", periods, self.assets
        spread = (
            "and the range of the middle 90% where they differ" if self.varies else "which all build this"
        )
        note = f"The mean of {self._scenarios.capacities.fan.shape[2]:,} scenarios, {spread}."
        if len(across) > max(5, len(down)):
            gaining = np.flatnonzero(self.totals).tolist() or range(len(self.assets))
            corner, down, across = "site", [self.assets[index] for index in gaining], periods
            cells = [[period[index] for period in cells] for index in gaining]
            if idle := len(self.assets) - len(gaining):
                note += f" {idle} other {'site gains' if idle == 1 else 'sites gain'} nothing."
        if storage := self._scenarios.model.storage:
            note += f" The store's capacity is its power; it holds {storage.hours:g} hours of that."
        rows = [[name, *row] for name, row in zip(down, cells, strict=True)]
        return Table(self.titled(title), [corner, *across], rows, note=note)

    def _cell(self, *figures: float) -> str:
        mean, low, high = map(self.amount, figures)
        return mean if low == mean == high else f"{mean} ({low} to {high})"


def _statistics(amounts: NDArray[np.float32]) -> NDArray[np.float64]:
    precise = amounts.astype(float)
    return np.stack([precise.mean(2), *np.quantile(precise, RANGE, axis=2)]).T
