"""One table type for the terminal and HTML, and the writing of CSV."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import rich.table
from rich import box
from rich.text import Text


@dataclass(frozen=True)
class Table:
    """A table whose cells are already formatted. A rich console can print it, and a `Page` can show it."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    labels: int = 1  # how many of the first columns hold words and align left; the rest align right
    highlight: int | None = None  # the row to stress
    folded: bool = False  # a page shows only the title, until the reader opens it

    @classmethod
    def from_columns(
        cls,
        title: str,
        columns: Mapping[str, Sequence[str]],
        note: str = "",
        *,
        labels: int = 1,
        highlight: int | None = None,
        folded: bool = False,
    ) -> Self:
        """Make a table from each column's heading and cells."""
        rows = list(zip(*columns.values(), strict=True))
        return cls(title, list(columns), rows, note, labels, highlight, folded)

    def __rich__(self) -> rich.table.Table:
        # Text, unlike str, is never read as markup, so a name such as [red] stays as it is.
        table = rich.table.Table(
            title=Text(self.title, "bold") if self.title else None,
            caption=Text(self.note) if self.note else None,
            title_justify="left",
            caption_justify="left",
            box=box.SIMPLE_HEAD,
            show_edge=False,
            pad_edge=False,
            collapse_padding=True,
        )
        for index, name in enumerate(self.header):
            table.add_column(Text(name), justify="left" if index < self.labels else "right", overflow="fold")
        for index, row in enumerate(self.rows):
            table.add_row(*map(Text, row), style="bold" if index == self.highlight else None)
        return table


@dataclass(frozen=True)
class Printout:
    """What a command prints about a run or a sweep, in this order."""

    body: Sequence[str | Table] = ()
    caveats: Sequence[str] = ()  # limits of the inputs, which are highlighted
    warnings: Sequence[str] = ()  # go to standard error


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Format rows as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text).writerows([list(map(_escape_formula, row)) for row in (header, *rows)])
    return text.getvalue()


def _escape_formula(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return cell
