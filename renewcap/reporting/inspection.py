"""How a data file was read, for the terminal."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from renewcap._utils.time import count
from renewcap.data.columns import Column
from renewcap.data.power import FULLEST
from renewcap.data.quality import duration, gaps, suspicious, when
from renewcap.data.sheet import Sheet
from renewcap.data.steps import own_clock, own_step
from renewcap.reporting.tables import Table, number


def overview(sheet: Sheet) -> Iterator[str]:
    clock = sheet.clock
    zones = ", ".join(f"UTC{offset:+g}" for offset in sorted(clock.offsets))
    yield f"{sheet.name} ({sheet.form})"
    yield f"  Time column  {' + '.join(sheet.time_headers)}" + (f" ({zones})" if zones else "")
    yield (
        f"  Period       {when(clock.start[0], clock)} to {when(clock.start[-1], clock)}, "
        f"{count(len(clock.start), 'row')}"
    )
    yield f"  Step         {', then '.join(map(duration, pd.unique(clock.hours)))}"
    yield f"  Gaps         {'; '.join(gaps(clock)) or 'none'}"
    yield from (f"  Note         {note}" for note in (*sheet.notes, *clock.notes))


def ranges(sheet: Sheet) -> Table:
    rows = []
    for column in sheet.columns:
        values = own_clock(sheet.clock, column.values)[1]
        known = values[~np.isnan(values)]
        figures = [known.min(), known.mean(), known.max()] if len(known) else [None] * 3
        missing = "-" if column.fault else f"{len(values) - len(known):,}"
        rows.append([column.header, column.unit.name if column.unit else "-", *map(number, figures), missing])
    return Table("", ["column", "unit", "lowest", "mean", "highest", "missing"], rows, labels=2)


def findings(sheet: Sheet) -> Iterator[str]:
    for column in sheet.columns:
        if column.fault:
            yield f"Cannot be used: {column.header}: {column.fault}"
        clock, values = own_clock(sheet.clock, column.values)
        yield from (f"Note: {column.header}: {note}" for note in own_step(clock, sheet.clock))
        for finding in (*column.notes, *suspicious(values, clock, _full(column))):
            yield f"Suspicious: {column.header}: {finding}"


def _full(column: Column) -> float | None:
    """The value of a capacity factor of 1, if the column looks like factors."""
    if column.unit:
        return 1 / column.unit.scale if column.unit.kind == "share" else None
    return 1.0 if np.mean(column.values > FULLEST) < 0.01 else None
