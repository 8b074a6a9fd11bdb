"""Recognise units of power and energy, and shares, as headers and cells spell them."""

import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from renewcap.data.messages import option
from renewcap.errors import InputError


@dataclass(frozen=True)
class Unit:
    """A unit that a series can have."""

    name: str
    kind: Literal["power", "energy", "share"]
    scale: float  # to MW, MWh or a fraction


_PREFIXES = {"": 1e-6, "k": 1e-3, "M": 1.0, "G": 1e3, "T": 1e6}
UNITS = {
    unit.name.casefold(): unit
    for unit in (
        *(Unit(f"{prefix}W", "power", scale) for prefix, scale in _PREFIXES.items()),
        *(Unit(f"{prefix}Wh", "energy", scale) for prefix, scale in _PREFIXES.items()),
        Unit("percent", "share", 0.01),
        Unit("fraction", "share", 1.0),
    )
}
_WORDS = {"kilowatt": "kw", "megawatt": "mw", "gigawatt": "gw", "terawatt": "tw"}
_WORDS |= {"квт": "kw", "мвт": "mw", "гвт": "gw"}
_MULTIPLES = {"万": 1e4, "thousand": 1e3, "tsd": 1e3, "million": 1e6, "mio": 1e6, "billion": 1e9, "mrd": 1e9}
_WATT_WORD = re.compile(rf"({'|'.join(_WORDS)})s?")
_HOUR_WORD = re.compile(r"(?<=[kmgt]w)[-\s·⋅*.]?(hours?|hrs?\b|stunden?|[hч]\b)")
_OTHER_UNITS = ("%", "-", "p.u.", "pu", "m/s", "°c", "w/m2", "w/m²", "unit", "units", "eur/mwh", "$/mwh")
# Patterns, and the plain spelling that replaces each.
_SPELLINGS = (
    (r"(?<=[\[(][kmgt]) (?=wh?[\])])", ""),
    ("万", " 万 "),
    (r"%|\bpct\b|\bprozent\b|\bper cent\b", " percent "),
    (r"\bp\.u\b\.?|\bpu\b|\bper unit\b|\b([kmg]w)h? ?/ ?\1p?\b", " fraction "),
    (r"\b([kmgt]w)(h ?/ ?h|p|e|el|ac|dc)\b", r"\1"),
    # A lone W is a unit only in brackets: it also stands for West.
    (r"(?<![\[(])\bw\b|\bw\b(?![\])])", ""),
)


def unit_in(text: str) -> Unit | None:
    """Find the unit in a header such as `load_mw` or `Wind [MWh] calculated`. Brackets come first."""
    text = re.sub(r"(?<=[a-z])(?=[kKMGT]Wh?\b)|_", " ", text[:500]).casefold()
    text = _abbreviate(text)
    for pattern, plain in _SPELLINGS:
        text = re.sub(pattern, plain, text)
    for part in (*reversed(re.findall(r"[\[(](.*?)[\])]", text)), text):
        # 50 MW is a plant's size, and EUR/MWh a price: neither is the column's unit.
        words = re.findall(r"(?<![\w/])[a-z万]+\b", re.sub(r"\d mw\b", "", part))
        for before, word in reversed(list(pairwise(["", *words]))):
            if (unit := UNITS.get(word)) is None:
                continue
            if multiple := _MULTIPLES.get(before.removesuffix("s")):
                return Unit(f"{multiple:,.0f} {unit.name}", unit.kind, multiple * unit.scale)
            return unit
    return None


def is_unit(cell: str) -> bool:
    """Tell whether a cell is a unit and nothing else, even one that is of no use here."""
    bare = _abbreviate(re.sub(r"^in |[\[\]()]|/(d|day|h)$", "", cell.casefold()))
    return bare in UNITS or bare in _OTHER_UNITS or bool(re.fullmatch(r"\[.*\]|\(.*\)", cell))


def named_unit(name: str) -> Unit:
    """Return the unit that the user named, or raise `InputError`."""
    if (unit := UNITS.get(name.casefold().replace("%", "percent"))) is None:
        known = ", ".join(unit.name for unit in UNITS.values())
        raise InputError(f"{option('unit', name)} is not known; use {known}")
    return unit


def _abbreviate(text: str) -> str:
    """Turn `megawatt hours` into `mwh`, and so on."""
    return _HOUR_WORD.sub("h", _WATT_WORD.sub(lambda match: _WORDS[match[1]], text))
