"""How each shock changes a policy's orders, in plain words."""

import numpy as np

from renewcap._utils.arrays import Array
from renewcap.analysis.what_if import Case, WhatIf
from renewcap.reporting.system.amounts import listed, megawatts, year_ranges
from renewcap.reporting.system.assumptions import scaled_by
from renewcap.reporting.tables import Table
from renewcap.system.schema import System

MAX_LINES = 5  # in a cell
# A change is left out if it is below this share of the largest one, or of a mean year's orders.
MINOR_SHARE = 0.05
NOISE_SHARE = 0.01

_METHOD = (
    "Each table asks the policy about a future with no shock until the year named, and then with that shock "
    "alone, which fades at its own rate. It gives the changes from the orders with no shock, without the "
    "small ones."
)


class WhatIfText:
    """Words and tables for the answers of `what_if`. `yearly_orders` is a mean year's total, in MW."""

    def __init__(self, system: System, yearly_orders: float) -> None:
        self.system = system
        self.negligible = NOISE_SHARE * yearly_orders

    def parts(self, answers: list[WhatIf]) -> list[str | Table]:
        """State the orders with no shock, once for each year that is asked about, and tabulate each shock."""
        usual = {answer.years[0]: self._usual_orders(answer) for answer in answers}
        return [_METHOD, *(usual[year] for year in sorted(usual)), *map(self.table, answers)]

    def table(self, answer: WhatIf) -> Table:
        """Tabulate how each of a shock's levels changes the orders."""
        shock, year, cases = self.system.shocks[answer.name], answer.years[0], answer.cases
        columns = {
            f"if in {year} it is": [_level(case) for case in cases],
            "chance of that or more": [_chance(case) for case in cases],
            f"order in {year}": [self._changes(case.change_now) for case in cases],
        }
        if len(answer.years) > 1:
            heading = f"order in {year_ranges(answer.years)}, in all"
            columns[heading] = [self._changes(case.change_soon) for case in cases]
        title = f"If {answer.name} {'raises' if shock.mean_size > 0 else 'lowers'} {scaled_by(shock)}"
        return Table.from_columns(title, columns, labels=len(columns))

    def strongest(self, answers: list[WhatIf]) -> str | None:
        """State the largest response to a middling shock in a sentence, if any shock has one."""
        answer = max(answers, key=lambda answer: np.abs(answer.cases[0].change_soon).sum(), default=None)
        if answer is None or not (changes := self._change_list(answer.cases[0].change_soon)):
            return None
        case, what = answer.cases[0], scaled_by(self.system.shocks[answer.name])
        return (
            f"Later orders follow the shocks. If {what} is {_level(case)} in {answer.years[0]}, order "
            f"{listed(changes[:3])} in {year_ranges(answer.years)}."
        )

    def _usual_orders(self, answer: WhatIf) -> str:
        def in_words(orders: Array) -> str:
            return (
                listed([f"{megawatts(mw)} of {name}" for name, mw in self._largest(orders, 0.0)]) or "nothing"
            )

        words = f"With no shock, the policy orders {in_words(answer.usual_now)} in {answer.years[0]}."
        if len(answer.years) > 1:
            words += f" In {year_ranges(answer.years)}, it orders {in_words(answer.usual_soon)} in all."
        return words

    def _changes(self, change: Array) -> str:
        return _cell(self._change_list(change)) or "the same"

    def _change_list(self, change: Array) -> list[str]:
        return [
            f"{megawatts(abs(amount))} {'more' if amount > 0 else 'less'} {name}"
            for name, amount in self._largest(change, MINOR_SHARE)
        ]

    def _largest(self, amounts: Array, least_share: float) -> list[tuple[str, float]]:
        """The assets' amounts that are worth stating, the largest first."""
        least = max(self.negligible, least_share * np.abs(amounts).max())
        ranked = sorted(
            zip(self.system.assets, amounts.tolist(), strict=True), key=lambda pair: -abs(pair[1])
        )
        return [(name, amount) for name, amount in ranked if abs(amount) > least]


def _cell(lines: list[str]) -> str:
    if len(lines) > MAX_LINES + 1:
        lines = [*lines[:MAX_LINES], f"and smaller amounts of {len(lines) - MAX_LINES} others"]
    return "\n".join(lines)


def _level(case: Case) -> str:
    """Such as "twice as high", "30% higher" or "20% lower"."""
    multiplier = float(f"{case.multiplier:.12g}")
    if multiplier >= 2:
        return "twice as high" if multiplier == 2 else f"{multiplier:g} times as high"
    change = np.format_float_positional(float(f"{100 * abs(multiplier - 1):.2g}"), trim="-")
    return f"{change}% {'higher' if multiplier > 1 else 'lower'}"


def _chance(case: Case) -> str:
    return f"{case.chance:.0%}" if case.chance >= 0.005 else "under 1%"
