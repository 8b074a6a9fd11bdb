"""Which of a plan's ceilings, yearly limits and caps bind, and what each costs."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from renewcap._utils.arrays import Array
from renewcap._utils.text import counted
from renewcap.reporting.system.amounts import (
    column,
    mass_unit,
    megawatts,
    money,
    three_digits,
    tonnes,
    year_ranges,
)
from renewcap.reporting.system.plan_tables import by_year
from renewcap.reporting.tables import Table
from renewcap.solvers.benders.plan import ExactPlan
from renewcap.system.schema import System, path_at

MAX_BRIEF_ROWS = 6
REACHED = 0.98  # of a limit; the plan is only within its tolerance of the optimum


@dataclass(frozen=True)
class Limit:
    """A limit that holds the plan back in some years."""

    key: Literal["max_capacity", "max_build", "max_emissions"]
    asset: str  # empty for the cap
    years: list[int]
    values: Array  # the limit in those years
    saving: float  # discounted, if it were one MW or one tonne higher in each of those years

    @property
    def is_ban(self) -> bool:
        """Whether it forbids building, which is as a rule a fact of the system and no limit to ease."""
        return self.key == "max_build" and not self.values.any()

    @property
    def name(self) -> str:
        if self.key == "max_emissions":
            return "cap on emissions"
        if self.key == "max_capacity":
            return f"ceiling on {self.asset}"
        return f"no new {self.asset}" if self.is_ban else f"yearly limit on {self.asset}"


def binding_limits(system: System, plan: ExactPlan) -> list[Limit]:
    """Find the limits that are reached and have a shadow price. Of each kind, the dearest come first."""
    outcome, prices = plan.outcome, plan.shadow_prices
    limits = []
    if outcome.max_emissions is not None and (binds := prices.max_emissions > 0).any():
        years = system.years[binds].tolist()
        limits.append(
            Limit("max_emissions", "", years, outcome.max_emissions[binds], prices.max_emissions.sum())
        )
    ceilings, yearly = [], []
    for index, (name, asset) in enumerate(system.assets.items()):
        if asset.max_capacity is not None and (saving := prices.max_capacity[index].sum()):
            # Its price may fall on any one of the years in which the ceiling is reached.
            reached = outcome.standing[index] >= REACHED * asset.max_capacity
            if reached.any():
                values = np.full(reached.sum(), asset.max_capacity)
                ceilings.append(Limit("max_capacity", name, system.years[reached].tolist(), values, saving))
        if asset.max_build is not None:
            most = path_at(asset.max_build, system.order_times)
            binds = (prices.max_build[index] > 0) & (outcome.orders[index] >= REACHED * most)
            if binds.any():
                saving = prices.max_build[index, binds].sum()
                yearly.append(Limit("max_build", name, system.years[binds].tolist(), most[binds], saving))
    ceilings.sort(key=lambda limit: -limit.saving)
    yearly.sort(key=lambda limit: (limit.is_ban, -limit.saving))
    return [*limits, *ceilings, *yearly]


def limits_in_brief(limits: list[Limit]) -> Table:
    """Tabulate limits to fit a terminal: in how many years each binds, and what easing it saves."""
    rows = [
        [limit.name, counted(len(limit.years), "year"), _saving(limit)] for limit in limits[:MAX_BRIEF_ROWS]
    ]
    note = f"The report has {len(limits) - len(rows)} more." if len(limits) > len(rows) else ""
    return Table("Limits that bind", ["limit", "binds in", "easing it saves up to"], rows, note)


def limits_parts(system: System, plan: ExactPlan) -> list[str | Table]:
    """State and tabulate the limits that bind, for a page."""
    limits = binding_limits(system, plan)
    if not limits:
        return ["No ceiling, yearly limit or cap holds the plan back."]
    note = (
        "A saving is the fall in the plan's total cost if the limit were one MW or one tonne higher in "
        "each year in which it binds. It holds for small changes, and is approximate: rerun with the limit "
        "changed to price a large one."
    )
    rows = [[limit.name, _size(limit), year_ranges(limit.years), _saving(limit)] for limit in limits]
    header = ["limit", "set at", "binds in", "easing it saves up to"]
    parts: list[str | Table] = [Table("", header, rows, note, labels=3)]
    outcome = plan.outcome
    if limits[0].key == "max_emissions":
        assert outcome.max_emissions is not None and outcome.emissions_price is not None
        dearest = outcome.emissions_price.argmax()
        when = f", at its highest in {system.years[dearest]}" if system.horizon > 1 else ""
        parts.append(
            f"The cap acts as an extra carbon price of {three_digits(outcome.emissions_price[dearest])} per "
            f"tonne{when}. Nobody pays that price, so it is not part of the cost."
        )
        if system.horizon > 1:
            unit = mass_unit(outcome.max_emissions)
            columns = {
                unit.heading("cap"): unit.cells(outcome.max_emissions),
                unit.heading("emissions"): unit.cells(outcome.yearly.emissions),
                "cap's price per tonne": column(outcome.emissions_price),
            }
            parts.append(by_year("The cap by year", system, columns))
    return parts


def _saving(limit: Limit) -> str:
    return f"{money(limit.saving)} per {'tonne' if limit.key == 'max_emissions' else 'MW'}"


def _size(limit: Limit) -> str:
    """The limit's value, or its first and last if it changes."""
    in_words = tonnes if limit.key == "max_emissions" else megawatts
    ends = dict.fromkeys(in_words(value) for value in limit.values[[0, -1]])
    return " to ".join(ends) + ("" if limit.key == "max_capacity" else " a year")
