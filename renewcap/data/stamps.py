"""Time stamps, as text, to the time on the clock and its offset from UTC."""

import datetime
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from renewcap._utils.time import Array
from renewcap.data.cells import Cells, distinct, patterns
from renewcap.errors import InputError

YEARS = range(1850, 2140)  # pandas can subtract times that are up to 292 years apart
# How the names begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_NAMES = (
    *(
        "jan jän ene gen",
        "feb fév fev",
        "mar mär mrz mrt maa",
        "apr avr abr",
        "may mai mag mei",
        "jun juin giu",
    ),
    *("jul juil lug", "aug aoû ago", "sep set", "oct okt ott out", "nov", "dec dez déc dic"),
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-zç]*\.?"
ZONES = {
    name: hours
    for hours, names in {
        0: "z utc gmt wet",
        1: "cet mez bst west",
        2: "cest mesz eet",
        3: "eest",
        10: "aest",
        11: "aedt",
        -4: "edt",
        -5: "est cdt",
        -6: "cst mdt",
        -7: "mst pdt",
        -8: "pst",
    }.items()
    for name in names.split()
}
_DATE = (
    r"\d{4}(?:[-/.] ?\d\d?){2}|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)"
    rf"|{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}|\d\d?(?:st|nd|rd|th)?[-. /]*{_MONTH}[-, /]*(?:\d{{4}}|\d\d)"
    rf"|\d{{4}}[- ]{_MONTH}[- ]\d\d?|\d{{8}}|\d{{4}}-\d\d|{_MONTH} \d{{4}}"
)
_CLOCK = (
    r"(\d\d?)(?:[ab](?=:))?(?:[:.]?(\d\d)(?:[:.]?(\d\d)(?:[.,]\d+)?)?)?\s*(?:([ap])\.? ?m\.?|uhr|h\b|\*)?"
)
_ZONE = r"\s*\(?(?:(?:utc|gmt)?([-+])(\d\d?):?(\d\d)?|([a-z]{1,4}))\)?(?:\[.+\])?"
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? )?"
# What follows the start of an interval is dropped, but for a last word in brackets.
_STAMP = re.compile(
    rf"{_WEEKDAY}({_DATE})((?:[t_:,\s]+\d|\d\d|z|\s+[a-z(]).*?)??"
    r"(?:(?:\s[-\u2013]\s|\sto\s|/(?=\d{4})).*?)?(?:\s*\(([a-z/]+)\))?"
)
_TIME = re.compile(rf"[t_:,\s]*(?:{_CLOCK})?(?:{_ZONE})?")
_HOURS = re.compile(
    r"(\d\d?:\d\d(?::\d\d)?(?: ?[ap]\.?m\.?)?|\d\d? ?[ap]\.?m\.?|\d\d(?= ?[-\u2013] ?\d\d$))"
    r"(?: ?[-\u2013] ?\d\d?(?::\d\d){0,2})?"
)
_COMPACT = re.compile(r"(?!\d{8})|(?:19|20)\d\d[01]\d[0-3]\d")  # eight digits are more often a number
# In `HourUTC` and `utctime`, but not in `outcome`, `mgmt` or `GMT/BST`.
_UTC = re.compile(
    r"(?:(?<![a-z])(?:utc|gmt)|(?:utc|(?<!m)gmt)(?![a-z]))(?! ?/ ?bst)"
    r"( ?[-+]\d\d?(?::?\d\d)?)?"
)
_LONGEST = 120  # characters; on long text the expressions above take long to fail
ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}  # where the year, month and day stand


@dataclass(frozen=True)
class Stamps:
    local: pd.DatetimeIndex  # as on the clock; NaT where there is no stamp
    offset: Array  # hours ahead of UTC; NaN where the file does not say
    ending: bool = False  # the stamps show that they mark the ends of their intervals
    paired: bool = False  # the file has them both in local time and in UTC

    def take(self, rows: np.ndarray) -> "Stamps":
        return replace(self, local=self.local[rows], offset=self.offset[rows])


def is_stamp(cell: str) -> bool:
    match = _STAMP.fullmatch(cell.lower()) if len(cell) <= _LONGEST and _COMPACT.match(cell) else None
    return match is not None and not np.isnan(_time(match[2] or "")[0])


def is_clock(cell: str) -> bool:
    return bool(_HOURS.fullmatch(cell.lower()))


def clock_seconds(cells: Cells) -> Array:
    """Times of day, or the starts of intervals within a day."""
    codes, times = distinct(cells)
    found = (_HOURS.fullmatch(cell.lower()) for cell in times.to_pylist())
    return np.array([_time(match[1])[0] if match else np.nan for match in found])[codes]


def zone_offset(text: str) -> float:
    """The offset of a header such as `utc_timestamp`, `HourUTC` or `Time (UTC+1)`."""
    text = re.sub(r"(?<=[a-z])(?=UTC|GMT|Utc|Gmt)|(?<=UTC|GMT|Utc|Gmt)(?=[A-Z][a-z])", " ", text).lower()
    text = re.sub(r"u\.t\.c\.?|g\.m\.t\.?|universal[ _]?time|zulu", " utc", text)
    if not (match := _UTC.search(text)):
        return np.nan
    # The zones called Etc/GMT-1 count westwards.
    return _time(match[1] or "z")[1] * (-1 if text[: match.start()].endswith("etc/") else 1) + 0.0


def offset_of(cell: str) -> float:
    """In hours, of `CEST`, `UTC+1`, `+01:00` or `1`."""
    text = f"+{cell}" if cell.isdigit() and len(cell) < 3 else cell.lower()
    offset = _time(text)[1] if len(text) <= _LONGEST else np.nan
    return offset if abs(offset) <= 14 else np.nan


def from_seconds(seconds: Array) -> pd.DatetimeIndex:
    """Since 1970; NaT for NaN, and outside `YEARS`."""
    low, high = (pd.Timestamp(year, 1, 1).timestamp() for year in (YEARS.start, YEARS.stop))
    known = (seconds >= low) & (seconds < high)
    times = (np.where(known, seconds, 0).round().astype(np.int64) * 10**9).view("datetime64[ns]")
    times[~known] = np.datetime64("NaT")
    return pd.DatetimeIndex(times, copy=False)


def parse_stamps(cells: Cells, order: str | None, where: str) -> Stamps:
    """Cells of one pattern have their date and their time in the same places, and each distinct date and time
    of day is read once."""
    codes, written = patterns(cells)
    places = [_places(pattern) for pattern in written.to_pylist()]
    dates: dict[str, int] = {}
    date, seconds, offset = np.full(len(codes), -1, np.int32), *np.full((2, len(codes)), np.nan)
    for place in filter(None, dict.fromkeys(places)):
        rows = np.array([other == place for other in places])[codes]
        part = cells if rows.all() else cells.filter(rows)
        date_span, time_span, in_utc = place
        own, texts = distinct(pc.utf8_slice_codeunits(part, *date_span))
        date[rows] = np.array([dates.setdefault(t.lower(), len(dates)) for t in texts.to_pylist()], np.int32)[
            own
        ]
        own, texts = distinct(pc.utf8_slice_codeunits(part, *time_span))
        times, offsets = np.array([_time(text.lower()) for text in texts.to_pylist()]).T
        seconds[rows], offset[rows] = times[own], 0.0 if in_utc else offsets[own]
    if _are_intervals(seconds[:100_000], offset[:100_000]):
        offset[:] = np.nan
    days = _dates(list(dates), order, where)
    midnights = np.append(np.asarray((days - pd.Timestamp(0).as_unit("s")).total_seconds()), np.nan)
    return Stamps(from_seconds(midnights[date] + seconds), offset, bool((seconds == 86400).any()))


def _places(pattern: str) -> tuple[tuple[int, int], tuple[int, int], bool] | None:
    """Where the date and the time stand, and whether (UTC) follows."""
    if len(pattern) > _LONGEST or not (match := _STAMP.fullmatch(pattern.lower())):
        return None
    return match.span(1), match.span(2) if match[2] else (0, 0), match[3] in ("utc", "gmt")


def _are_intervals(seconds: Array, offset: Array) -> bool:
    """In 01:00-02:00 the second time is no offset: it keeps pace with the first."""
    known = ~np.isnan(offset + seconds)
    lengths = pd.Series((-3600 * offset[known] - seconds[known]) % 86400)
    return len(np.unique(offset[known])) > 2 and lengths.value_counts(normalize=True).max() > 0.6


def _time(text: str) -> tuple[float, float]:
    """Seconds since midnight, and the offset in hours."""
    if not (match := _TIME.fullmatch(text)):
        return np.nan, np.nan
    hour, minute, second, half, sign, hours, minutes, zone = match.groups("")
    of_day = int(hour or 0) % 12 + 12 * (half == "p") if half else int(hour or 0)
    seconds = 3600 * of_day + 60 * int(minute or 0) + int(second or 0)
    offset = int(f"{sign}1") * (int(hours) + int(minutes or 0) / 60) if sign else ZONES.get(zone, np.nan)
    return seconds if seconds <= 86400 and int(minute or 0) < 60 else np.nan, offset


def _dates(texts: list[str], order: str | None, where: str) -> pd.DatetimeIndex:
    """The order of day and month is the one in which the most dates exist, and follow one another."""
    readings = {
        name: pd.DatetimeIndex(np.array([_date(text, name) for text in texts], "datetime64[s]"))
        for name in ORDERS
    }
    fewest = min(np.count_nonzero(days.isna()) for days in readings.values())
    possible = {name: days for name, days in readings.items() if np.count_nonzero(days.isna()) == fewest}
    in_a_row = {
        name: days
        for name, days in possible.items()
        if np.count_nonzero(abs(np.diff(days)) == pd.Timedelta(days=1)) > max(12, 0.5 * len(texts))
    }
    possible = in_a_row or possible
    first, *others = possible.values()
    if all(days.equals(first) for days in others):
        return first
    if order in possible:
        return possible[order]
    if "dmy" in possible and all("." in text for text in texts):
        return possible["dmy"]
    row = next(row for row, text in enumerate(texts) if len({days[row] for days in possible.values()}) > 1)
    meanings = " or ".join(
        f"{days[row]:%d %B %Y} ({name})" for name, days in possible.items() if pd.notna(days[row])
    )
    raise InputError(f"{where}: {texts[row]} could be {meanings}; say which with --date-order")


def _date(text: str, order: str) -> datetime.date | None:
    fields = re.findall(r"\d+", text)
    if not fields:
        return None
    if name := re.search("|".join(_MONTHS), text):
        fields = ["1", *fields][-2:]
        day, year = fields[::-1] if len(fields[0]) == 4 else fields
        month = str(_MONTHS[name[0]])
    elif len(fields) == 1:
        year, month, day = text[:4], text[4:6], text[6:]
    elif len(fields[0]) == 4:
        year, month, day = [*fields, "1"][:3]
    else:
        year, month, day = (fields[place] for place in ORDERS[order])
        if len(day) == 4:
            return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    try:
        date = datetime.date(century + int(year), int(month), int(day))
    except ValueError:
        return None
    return date if date.year in YEARS else None
