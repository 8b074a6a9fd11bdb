"""The columns of several files, found by name."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from renewcap._utils.provenance import Reading
from renewcap.data.cells import Progress
from renewcap.data.columns import Column
from renewcap.data.names import best_matches, plain, stem
from renewcap.data.sheet import Sheet, read_sheets
from renewcap.data.sources import Source, source_name
from renewcap.data.zones import with_zones
from renewcap.errors import InputError

_LISTED = 20


@dataclass(frozen=True)
class Piece:
    """A column in its sheet. Files for successive periods hold one piece each of the same series."""

    sheet: Sheet
    column: Column

    def __str__(self) -> str:
        return f"{self.sheet.name}, {self.column.header}"


class Catalogue:
    def __init__(
        self, sources: Iterable[Source], reading: Reading, progress: Progress = lambda *_: None
    ) -> None:
        distinct = {source if isinstance(source, Path) else id(source): source for source in sources}.values()
        self.files = [source for source in distinct if isinstance(source, Path)]
        self.names = [source_name(source) for source in distinct]
        sheets = [sheet for source in distinct for sheet in read_sheets(source, reading, progress)]
        self.sheets = with_zones(sheets, reading.timezone)
        self.pieces = [Piece(sheet, column) for sheet in self.sheets for column in sheet.columns]

    def matches(self, wanted: str) -> list[Piece]:
        """`wanted` is a header or a part of one, which may follow a part of a file's name and a colon."""
        pieces = self.pieces
        file, colon, column = wanted.partition(":")
        if colon and not best_matches(wanted, [piece.column.header for piece in pieces]):
            names = [Path(piece.sheet.name).name for piece in pieces]
            # The name may also be that of an archive.
            chosen = best_matches(file, names) or best_matches(file, [self._within(p.sheet) for p in pieces])
            pieces, wanted = [pieces[index] for index in chosen], column
        found = _named(wanted, pieces)
        # Another file may spell the same header in another way.
        spellings, sheets = {plain(p.column.header) for p in found}, {id(p.sheet) for p in found}
        return found + [
            p for p in pieces if plain(p.column.header) in spellings and id(p.sheet) not in sheets
        ]

    def _within(self, sheet: Sheet) -> str:
        return next((file.name for file in self.files if sheet.name.startswith(f"{file}/")), "")

    def find(self, wanted: str, remedy: str) -> list[Piece]:
        """The pieces of the one series that `wanted` names."""
        pieces = self.matches(wanted)
        if not pieces:
            headers = _listing(stem(piece.column.header) for piece in self.pieces)
            if long := next((p for p in self.pieces if "add --split-by" in p.column.fault), None):
                advice = long.column.fault[long.column.fault.index("add --split-by") :]
                remedy += f", or if it is an area in {long.sheet.name}, {advice}"
            raise InputError(f"no column of numbers matches {wanted!r}; {remedy}. The columns: {headers}")
        if len({plain(piece.column.header) for piece in pieces}) > 1:
            headers = _listing(piece.column.header for piece in pieces)
            raise InputError(f"{wanted!r} matches several columns; give more of its header: {headers}")
        if len({id(piece.sheet) for piece in pieces}) < len(pieces):
            raise InputError(f"{pieces[0]}: two columns have this header; rename one")
        for piece in pieces:
            if piece.column.fault:
                raise InputError(f"{piece}: {piece.column.fault}")
        return pieces


def _named(wanted: str, pieces: list[Piece]) -> list[Piece]:
    """A series of a long table also goes by its area alone, or by its words in any order."""
    found = [pieces[index] for index in best_matches(wanted, [piece.column.header for piece in pieces])]
    split, name = [piece for piece in pieces if piece.column.group], plain(wanted)
    if not split or not name or any(plain(stem(p.column.header)) == name for p in found):
        return found
    by_area = [piece for piece in split if plain(piece.column.group) == name]
    return by_area or found or [piece for piece in split if _has_words(piece.column, name.split())]


def _has_words(column: Column, words: list[str]) -> bool:
    area, rest = plain(column.group).split(), plain(column.header.removeprefix(column.group))
    return all(word in area or word in rest for word in words)


def _listing(headers: Iterable[str]) -> str:
    names = list(dict.fromkeys(headers))
    more = f" and {len(names) - _LISTED} more (see renewcap inspect)" if len(names) > _LISTED else ""
    return ("; ".join(names[:_LISTED]) or "none") + more
