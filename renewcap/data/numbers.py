"""Read columns of text as numbers, with either decimal mark."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from renewcap._utils.arrays import Array
from renewcap.data.cells import Cells, factorize_patterns, matching

# These expressions must be valid both in Python and in Arrow.
_MISSING = (
    "(?i)^(?:|[-\u2013\u2014.?*x:]+|#?n[/.]?[adev]\\.?|-?nan|null|none|nil|missing|nodata|k\\.?a\\.?"
    "|#[a-z/0]+[!?])$"
)
_UNIT_SUFFIX = "%|[kMGT]Wh?"
# Made before a cell is judged. Spaces and apostrophes only ever group digits.
_REPLACEMENTS = {"\u2212": "-", "\n": "?"} | dict.fromkeys(" '\u2019", "")
_TRANSLATION = str.maketrans(_REPLACEMENTS)


def _number_pattern(decimal: str, thousands: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}]\d{{2,3}})*[{thousands}]\d{{3}})"
    return rf"^[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?(?:{_UNIT_SUFFIX})?$"


_NUMBER = {"point": _number_pattern(".", ","), "comma": _number_pattern(",", ".")}
_ANY_NUMBER = re.compile("|".join(_NUMBER.values()), re.ASCII)


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return bool(_ANY_NUMBER.match(cell.translate(_TRANSLATION)))


def is_missing(cell: str) -> bool:
    """Tell whether a cell is blank, or a sign for "no value" such as `-` or `N/A`."""
    return bool(re.match(_MISSING, cell.translate(_TRANSLATION)))


class NumberCells:
    """A column's cells, ready to be read as numbers once the decimal mark is known.

    A mark is "point" or "comma".
    """

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self._codes, patterns = factorize_patterns(cells)
        self._characters = set("".join(patterns.to_pylist()))
        self._patterns = self._replace(patterns, _REPLACEMENTS)
        # For each mark, the patterns that are numbers with it.
        self._valid = {mark: matching(self._patterns, number) for mark, number in _NUMBER.items()}

    @property
    def has_numbers(self) -> bool:
        return any(valid.any() for valid in self._valid.values())

    @property
    def has_commas(self) -> bool:
        return "," in self._characters

    def is_number(self) -> np.ndarray:
        """Mark the cells that are numbers with either mark."""
        return (self._valid["point"] | self._valid["comma"])[self._codes]

    def is_missing(self) -> np.ndarray:
        """Mark the cells that stand for "no value"."""
        return matching(self._patterns, _MISSING)[self._codes]

    def proven_marks(self) -> dict[str, int]:
        """Return each mark that some cell needs, with the first row that can be read in no other way."""
        point, comma = self._valid["point"], self._valid["comma"]
        needs = {"point": point & ~comma, "comma": comma & ~point}
        proven = {mark: self._first_row(patterns) for mark, patterns in needs.items() if patterns.any()}
        if not proven and (row := self.first_ambiguous_row()) is not None and self._crosses_a_thousand():
            return {"point" if self.has_commas else "comma": row}
        return proven

    def first_ambiguous_row(self) -> int | None:
        """Return the first row whose value depends on the mark, as that of 1.234 does."""
        ambiguous = matching(self._patterns, "[.,]") & self._valid["point"]
        return self._first_row(ambiguous) if ambiguous.any() else None

    def values(self, mark: str) -> Array:
        """Return the numbers, with NaN where a cell is not one."""
        to_point = {",": ""} if mark == "point" else {".": "", ",": "."}
        text = self._replace(self._cells, _REPLACEMENTS | to_point | {"+": ""})
        if self._may_have_suffixes:
            text = pc.utf8_rtrim(text, "%kMGTWh")
        if not self._valid[mark].all():
            text = pc.if_else(pa.array(self._valid[mark][self._codes]), text, "nan")
        values = pc.cast(text, pa.float64()).to_numpy()
        return np.where(np.isinf(values), np.nan, values)

    def unit_suffixes(self, values: Array) -> set[str]:
        """Return the units that are written after the numbers other than 0. "" stands for none."""
        if not self._may_have_suffixes:
            return set()
        patterns = self._patterns.take(np.unique(self._codes[np.abs(values) > 0])).to_pylist()
        return {match[0] if (match := re.search(_UNIT_SUFFIX, pattern)) else "" for pattern in patterns}

    @property
    def _may_have_suffixes(self) -> bool:
        return bool(self._characters & set("%W"))

    def _crosses_a_thousand(self) -> bool:
        """Tell whether many cells like 987 stand beside many like 1,023, so that the mark is for thousands.

        If it were for decimals, some of the cells would have fewer digits after it.
        """
        if {".", ","} <= self._characters:
            return False
        groups = (matching(self._patterns, pattern)[self._codes] for pattern in ("^111$", "^1[.,]111$"))
        return all(len(self._cells.filter(rows).unique()) >= 50 for rows in groups)

    def _first_row(self, patterns: np.ndarray) -> int:
        return int((self._codes == patterns.argmax()).argmax())  # patterns are numbered as they appear

    def _replace(self, cells: Cells, replacements: dict[str, str]) -> Cells:
        for old, new in replacements.items():
            if old in self._characters:
                cells = pc.replace_substring(cells, old, new)
        return cells


def time_numbers(cells: Cells) -> Array:
    """Read a column of numbers that tell the time. A letter may mark the hour that comes twice, as in 2A."""
    text = pc.utf8_rtrim(pc.replace_substring(cells, ",", "."), "ABXabx*")
    readable = pa.array(matching(text, r"^-?\d{1,20}(\.\d*)?([eE][-+]?\d\d?)?$"))
    return np.array(pc.cast(pc.if_else(readable, text, "nan"), pa.float64()).to_numpy())
