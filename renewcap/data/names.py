"""Compare column headers, and recognise what they say."""

import re
import unicodedata
from collections.abc import Sequence

_TIME_WORD = re.compile(r"date|time|datum|zeit|epoch|fecha|^day$")
_END_WORD = re.compile(r"\b(end|ending|ende|bis|to|until|he)\b|endtime|intervalend|hourending")
_LOAD_WORD = re.compile(
    r"\b((total|system|net|gross)?(load|demand)|consumption|(netz|gesamt)?last|(strom)?verbrauch"
    r"|consommation|demanda|consumo|carga|carico|zapotrzebowanie|нагрузка|потребление)\b"
    r"|负荷|負荷|負載|需要|수요"
)
_NOT_THE_LOAD = re.compile(
    r"resid|forecast|prognos|pr[eé]vis|predict|ahead|factor|price|cost|shed|unmet|unserved|curtail|response"
    r"|pump|segment|updat|\blast [a-z]{4,}|予測|预测"
)


def normalise(text: str) -> str:
    """Remove what varies between copies of one header: case, spacing and punctuation."""
    return " ".join(re.findall(r"[^\W_]+|%", unicodedata.normalize("NFKC", text).casefold()))


def split_words(header: str) -> str:
    """Normalise a header, and take words such as `HourUTC` and `UTCTime` apart."""
    return normalise(re.sub(r"(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", header))


def without_unit(header: str) -> str:
    """Cut a header such as `Wind Offshore [MWh] calculated` off before its unit."""
    return re.split(r"\s*(?:\[|\((?:[kmgt]?wh?|%)\))", header, flags=re.I)[0] or header


def names_time(header: str) -> bool:
    """Tell whether a header has a word for a date or a time."""
    return bool(_TIME_WORD.search(normalise(header)))


def names_end(header: str) -> bool:
    """Tell whether a header says that its times are the ends of intervals."""
    return bool(_END_WORD.search(split_words(header)))


def names_load(header: str) -> bool:
    """Tell whether a header plainly names a load, and not a forecast, a residual load or the like."""
    words = split_words(without_unit(header))
    return bool(_LOAD_WORD.search(words)) and not _NOT_THE_LOAD.search(words)


def best_matches(wanted: str, headers: Sequence[str]) -> list[int]:
    """Return the positions of the headers that match `wanted` most closely.

    An exact match comes first, then one but for case and punctuation, then one but for a unit, and last
    any header that contains `wanted`.
    """
    part = normalise(wanted)
    tests = (
        lambda header: header == wanted,
        lambda header: part and normalise(header) == part,
        lambda header: part and normalise(without_unit(header)) == part,
        lambda header: part and part.replace(" ", "") in normalise(header).replace(" ", ""),
    )
    for test in tests:
        if matches := [position for position, header in enumerate(headers) if test(header)]:
            return matches
    return []
