"""A layout's fields as numbers with a unit, in the file's own order. `sheet.py` puts them in time order."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from renewcap._utils.time import Array, count
from renewcap.data.header import stated, stated_unit
from renewcap.data.layout import Field, Layout
from renewcap.data.numbers import Digits
from renewcap.data.units import Unit, unit_in

MOST_UNREADABLE = 0.05  # of a column's cells


@dataclass(frozen=True)
class Column:
    """A `fault` stops only those who use the column."""

    header: str
    unit: Unit | None
    values: Array
    fault: str = ""
    notes: list[str] = field(default_factory=list)
    remote_unit: bool = False  # the unit is from the preamble or another column, and may not be meant for it
    group: str = ""  # in a long table, what its rows have in the column of --split-by


def decimal_mark(layout: Layout, digits: Mapping[Field, Digits], given: str | None) -> str | None:
    """The mark of the columns that do not prove their own."""
    written = {f: column for f, column in digits.items() if not f.exact}
    proven = Counter(mark for f, column in written.items() if f.kind == "number" for mark in column.proofs())
    mark = next(iter(proven)) if len(proven) == 1 else given
    # Programs that delimit by commas write a decimal point, and leave out the separators of thousands.
    by_program = layout.form == "comma-separated" or layout.row == "row"
    if mark is None and by_program and not any(column.has_commas for column in written.values()):
        return "point"
    return mark


def read_column(source: Field, digits: Digits, mark: str | None, layout: Layout, timed: np.ndarray) -> Column:
    """One value for each of the `timed` rows."""

    def cell(row: int) -> str:
        return f"{source.cell(row)[:40]!r} on {layout.place(row)}"

    def faulty(reason: str) -> Column:
        return Column(source.header, None, np.full(np.count_nonzero(timed), np.nan), reason)

    proofs = digits.proofs()
    if len(proofs) > 1:
        both = f"a decimal point in {cell(proofs['point'])} and a comma in {cell(proofs['comma'])}"
        return faulty(f"it has {both}; write its numbers in one way")
    mark = "point" if source.exact else next(iter(proofs), mark)
    if mark is None and (row := digits.doubt()) is not None:
        return faulty(
            f"the mark in {cell(row)} may be for decimals or thousands; add --decimal point or comma"
        )
    values, notes = digits.values(mark or "point"), []
    if len(suffixes := digits.suffixes(values)) > 1:
        units = " and ".join(sorted(suffix or "no unit" for suffix in suffixes))
        return faulty(f"its cells mix {units}; write them in one unit")
    if (unreadable := np.isnan(values) & ~digits.missing() & timed).any():
        found = (
            f"{count(int(unreadable.sum()), 'cell')} with no number, first {cell(int(unreadable.argmax()))}"
        )
        if unreadable.mean() > MOST_UNREADABLE:
            return faulty(f"it has {found}; write numbers, and leave gaps empty")
        notes.append(f"{found}, taken as missing")

    own = unit_in(f"[{''.join(suffixes)}]") or unit_in(f"[{source.unit}]") or unit_in(source.header)
    remote = None if own or source.unit else _preamble_unit(layout.preamble, source.header)
    values = values if timed.all() else values[timed]
    if (unit := own or remote) and unit.kind == "energy" and _is_running_total(values):
        notes.append(
            "Warning: it never falls, like a meter's running total; give the energy of each interval"
        )
    return Column(source.header, unit, values, notes=notes, remote_unit=bool(remote))


def _is_running_total(values: Array) -> bool:
    """The rows may be newest first, and a meter may have been replaced."""
    steps = np.sign(np.diff(values[~np.isnan(values)]))
    moves = np.count_nonzero(steps)
    return bool(moves >= 100 and abs(steps.sum()) > 0.99 * moves)


def _preamble_unit(preamble: str, header: str) -> Unit | None:
    # A header's brackets hold a unit of its own, if only one that is of no use here.
    if not preamble or header.endswith((")", "]")):
        return None
    return unit_in(f"[{stated(preamble, header) or stated_unit(preamble)}]")
