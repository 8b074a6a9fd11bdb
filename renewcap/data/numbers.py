"""Columns of text as numbers, with the decimal mark settled by the whole file."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from renewcap._utils.time import Array
from renewcap.data.cells import Cells, matching, patterns

# Both Python and Arrow read these expressions.
_MISSING = (
    "(?i)^(?:|[-\u2013\u2014.?*x:]+|#?n[/.]?[adev]\\.?|-?nan|null|none|nil|missing|nodata|k\\.?a\\.?"
    "|#[a-z/0]+[!?])$"
)
_SUFFIX = "%|[kMGT]Wh?"
# Spaces and apostrophes only ever group digits.
_PLAIN = {"\u2212": "-", "\n": "?"} | dict.fromkeys(" '\u2019", "")


def _number(mark: str, group: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})"
    return rf"^[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?(?:{_SUFFIX})?$"


_NUMBER = {"point": _number(".", ","), "comma": _number(",", ".")}
_EITHER = re.compile("|".join(_NUMBER.values()), re.ASCII)
_TRANSLATION = str.maketrans(_PLAIN)


def is_number(cell: str) -> bool:
    return bool(_EITHER.match(cell.translate(_TRANSLATION)))


def is_missing(cell: str) -> bool:
    return bool(re.match(_MISSING, cell.translate(_TRANSLATION)))


class Digits:
    """One column's cells, before the decimal mark is known."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self._codes, written = patterns(cells)
        self._characters = set("".join(written.to_pylist()))
        self._patterns = self._replaced(written, _PLAIN)
        self._fits = {mark: matching(self._patterns, number) for mark, number in _NUMBER.items()}

    @property
    def has_numbers(self) -> bool:
        return any(fits.any() for fits in self._fits.values())

    @property
    def has_commas(self) -> bool:
        return "," in self._characters

    def numeric(self) -> np.ndarray:
        return (self._fits["point"] | self._fits["comma"])[self._codes]

    def missing(self) -> np.ndarray:
        return matching(self._patterns, _MISSING)[self._codes]

    def proofs(self) -> dict[str, int]:
        """For each decimal mark, the first row that can be read in no other way."""
        point, comma = self._fits["point"], self._fits["comma"]
        only = {"point": point & ~comma, "comma": comma & ~point}
        found = {mark: self._first(chosen) for mark, chosen in only.items() if chosen.any()}
        if not found and (row := self.doubt()) is not None and self._passes_a_thousand():
            return {"point" if self.has_commas else "comma": row}
        return found

    def doubt(self) -> int | None:
        """The first row whose value depends on the mark, as that of 1.234 does."""
        doubtful = matching(self._patterns, "[.,]") & self._fits["point"]
        return self._first(doubtful) if doubtful.any() else None

    def values(self, mark: str) -> Array:
        """NaN where a cell is not a number."""
        marks = {",": ""} if mark == "point" else {".": "", ",": "."}
        text = self._replaced(self._cells, _PLAIN | marks | {"+": ""})
        if self._characters & set("%W"):
            text = pc.utf8_rtrim(text, "%kMGTWh")
        if not self._fits[mark].all():
            text = pc.if_else(pa.array(self._fits[mark][self._codes]), text, "nan")
        values = pc.cast(text, pa.float64()).to_numpy()
        return np.where(np.isinf(values), np.nan, values)

    def suffixes(self, values: Array) -> set[str]:
        """The units written after the numbers other than 0; "" stands for none."""
        if not self._characters & set("%W"):
            return set()
        used = self._patterns.take(np.unique(self._codes[np.abs(values) > 0])).to_pylist()
        return {match[0] if (match := re.search(_SUFFIX, pattern)) else "" for pattern in used}

    def _passes_a_thousand(self) -> bool:
        """Whether many cells like 987 stand beside many like 1,023. As decimals, some would be shorter."""
        if {".", ","} <= self._characters:
            return False
        kinds = (matching(self._patterns, like)[self._codes] for like in ("^111$", "^1[.,]111$"))
        return all(len(self._cells.filter(rows).unique()) >= 50 for rows in kinds)

    def _first(self, chosen: np.ndarray) -> int:
        return int((self._codes == chosen.argmax()).argmax())  # patterns are numbered as they appear

    def _replaced(self, cells: Cells, changes: dict[str, str]) -> Cells:
        for old, new in changes.items():
            if old in self._characters:
                cells = pc.replace_substring(cells, old, new)
        return cells


def as_numbers(cells: Cells) -> Array:
    """For a column that tells the time. A letter may mark the hour that comes twice, as in 2A."""
    text = pc.utf8_rtrim(pc.replace_substring(cells, ",", "."), "ABXabx*")
    readable = pa.array(matching(text, r"^-?\d{1,20}(\.\d*)?([eE][-+]?\d\d?)?$"))
    return np.array(pc.cast(pc.if_else(readable, text, "nan"), pa.float64()).to_numpy())
