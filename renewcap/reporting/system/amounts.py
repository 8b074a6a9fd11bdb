"""A system's amounts as text: to three digits, with power in MW and prices per MWh, as the file has them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike

from renewcap.reporting.text import number

TRIFLE = 1e-6  # of the largest amount in a column

_MONEY = ("", "thousand", "million", "billion", "trillion")
_ENERGY = ("MWh", "GWh", "TWh")
_MASS = ("tonnes", "thousand tonnes", "million tonnes")


def significant(value: float, digits: int) -> str:
    """Round to that many significant digits, with large amounts in words and no power of ten."""
    if 1e-9 <= abs(value) < 1e-4:  # which `number` would give one
        return f"{Decimal(f'{value:.{digits - 1}e}'):f}"
    return number(float(f"{value:.{digits}g}") if abs(value) >= 1e-9 else 0, digits)


def three_digits(value: float) -> str:
    """Round to three significant digits, such as 0.0612, 12,300 or 1.23 billion."""
    return significant(value, 3)


def megawatts(value: float) -> str:
    """Format a power, such as "12,300 MW"."""
    return f"{three_digits(value)} MW"


def percent(share: float) -> str:
    """Format a share to three digits, such as 45.2% or 0.00213%. Near 100% it gets the digits to differ."""
    if 0.9995 <= share < 1 - 1e-9:
        return f"{share:.{-math.floor(math.log10(1 - share)) - 2}%}"
    return f"{three_digits(100 * share)}%" if abs(share) >= 1e-9 else "0%"


def signed(value: float, text: str) -> str:
    """Put a plus sign before `text`, the formatted `value`, if that is above 0."""
    return f"+{text}" if value > 0 and text not in ("0", "0%") else text


def column(values: ArrayLike, largest: float | None = None) -> list[str]:
    """Format amounts to three digits. A trifle beside `largest`, by default their own, shows as 0."""
    amounts = np.asarray(values, dtype=float)
    largest = float(np.abs(amounts).max(initial=0)) if largest is None else largest
    return [three_digits(amount if abs(amount) > TRIFLE * largest else 0) for amount in amounts.tolist()]


def as_typed(value: float) -> str:
    """Format a number of the system file in full, with its thousands separated."""
    return f"{value:,.10g}"


@dataclass(frozen=True)
class Unit:
    """A unit that suits some amounts, such as TWh. `size` is its worth in MWh, tonnes or money."""

    name: str
    size: float = 1.0

    def text(self, value: float) -> str:
        """Format one amount with the unit, such as "1.23 TWh"."""
        return f"{three_digits(value / self.size)} {self.name}".strip()

    def cells(self, values: ArrayLike, largest: float | None = None) -> list[str]:
        """Format a table's column, whose heading has the unit."""
        return column(np.asarray(values) / self.size, None if largest is None else largest / self.size)

    def heading(self, quantity: str, per: str = "") -> str:
        """Name a column or an axis, such as "energy (TWh a year)"."""
        unit = f"{self.name} {per}".strip()
        return f"{quantity} ({unit})" if self.name else f"{quantity} {per}".strip()


MW = Unit("MW")


def money_unit(values: ArrayLike) -> Unit:
    """Choose thousands, millions and so on. The currency is the user's own, and has no name."""
    return _fitting_unit(values, _MONEY)


def energy_unit(values: ArrayLike) -> Unit:
    """Choose MWh, GWh or TWh for amounts in MWh."""
    return _fitting_unit(values, _ENERGY)


def mass_unit(values: ArrayLike) -> Unit:
    """Choose tonnes, or thousands or millions of them."""
    return _fitting_unit(values, _MASS)


def money(value: float) -> str:
    """Format an amount of money, such as "45,600" or "1.23 million"."""
    value = float(f"{value:.3g}")
    return money_unit(value).text(value) if abs(value) >= 1e6 else three_digits(value)


def energy(mwh: float) -> str:
    """Format an energy, such as "1.23 TWh"."""
    return energy_unit(float(f"{mwh:.3g}")).text(mwh)


def tonnes(value: float) -> str:
    """Format a mass, such as "45,600 tonnes" or "1.23 million tonnes"."""
    return f"{money(value)} tonnes"


def _fitting_unit(values: ArrayLike, names: Sequence[str]) -> Unit:
    """`names` are of units that each are a thousand of the one before."""
    largest = float(np.abs(values).max(initial=1))
    power = min(len(names) - 1, int(math.log10(largest) // 3))
    return Unit(names[power], 1000.0**power)


def listed(items: Sequence[str], most: int = 6) -> str:
    """Join items as "a, b and c". Those beyond `most` are counted."""
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def year_ranges(years: Sequence[int]) -> str:
    """Join ascending years, with runs as ranges, such as "2025 to 2028, 2031"."""
    runs: list[list[int]] = []
    for year in years:
        if runs and year == runs[-1][-1] + 1:
            runs[-1].append(year)
        else:
            runs.append([year])
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
