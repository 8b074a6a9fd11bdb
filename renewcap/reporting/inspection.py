"""Describe for the terminal how a data file was read."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from renewcap._utils.text import counted
from renewcap.data.dataset import Column, Dataset
from renewcap.data.messages import DataWarning
from renewcap.data.quality import gaps, suspicious_values, usable_values
from renewcap.data.series import MAX_CAPACITY_FACTOR
from renewcap.data.time_index import format_duration, own_index, own_step_notes
from renewcap.reporting.tables import Table
from renewcap.reporting.text import number


def overview(dataset: Dataset) -> Iterator[str]:
    """Yield the lines about a dataset's format and its times."""
    index = dataset.index
    time_columns = " + ".join(dataset.time_headers) or "none"
    zones = ", ".join(f"UTC{offset:+g}" for offset in sorted(index.offsets))
    first, last = map(index.format_time, index.start[[0, -1]])
    yield f"{dataset.name} ({dataset.format})"
    yield f"  Time column  {time_columns} ({zones})" if zones else f"  Time column  {time_columns}"
    yield f"  Period       {first} to {last}, {counted(len(index.start), 'row')}"
    yield f"  Step         {', then '.join(map(format_duration, pd.unique(index.hours)))}"
    yield f"  Gaps         {'; '.join(map(str, gaps(index))) or 'none'}"
    for note in (*dataset.notes, *index.notes):
        yield f"  {'Warning' if isinstance(note, DataWarning) else 'Note':<12} {note.text}"


def ranges(dataset: Dataset) -> Table:
    """Tabulate each column's unit and range, from the values that a fit would use."""
    rows = []
    for column in dataset.columns:
        index, values = own_index(dataset.index, column.values)
        values = usable_values(values)
        known = values[~np.isnan(values)]
        figures = [known.min(), known.mean(), known.max()] if len(known) else [None] * 3
        missing = "-" if column.fault else f"{len(index.start) - len(known):,}"
        rows.append([column.header, column.unit.name if column.unit else "-", *map(number, figures), missing])
    return Table("", ["column", "unit", "lowest", "mean", "highest", "missing"], rows, labels=2)


def findings(dataset: Dataset) -> Iterator[str]:
    """Yield what is wrong or suspicious in each column."""
    for column in dataset.columns:
        if column.fault:
            yield f"Cannot be used: {column.header}: {column.fault}"
        index, values = own_index(dataset.index, column.values)
        for note in own_step_notes(index, dataset.index):
            yield f"Note: {note.about(column.header)}"
        for note in (*column.notes, *suspicious_values(values, index, _full_output(column))):
            yield f"Suspicious: {note.about(column.header)}"


def _full_output(column: Column) -> float | None:
    """Return the value of a capacity factor of 1, if the column looks like capacity factors."""
    if column.unit:
        return 1 / column.unit.scale if column.unit.kind == "share" else None
    return 1.0 if np.mean(column.values > MAX_CAPACITY_FACTOR) < 0.01 else None
