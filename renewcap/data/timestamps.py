"""Parse timestamps into the time on the clock and its offset from UTC."""

import datetime
import re
import zoneinfo
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from renewcap._utils.arrays import Array
from renewcap.data.cells import Cells, factorize, factorize_patterns
from renewcap.data.messages import DataWarning, Note, option
from renewcap.errors import InputError

YEARS = range(1850, 2140)  # pandas can subtract times that are up to 292 years apart
SECONDS_A_DAY = 86_400
HOUR = pd.Timedelta(hours=1)
ONE_DAY = pd.Timedelta(days=1)

# How the names begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_NAMES = {
    1: "jan jän ene gen",
    2: "feb fév fev",
    3: "mar mär mrz mrt maa",
    4: "apr avr abr",
    5: "may mai mag mei",
    6: "jun juin giu",
    7: "jul juil lug",
    8: "aug aoû ago",
    9: "sep set",
    10: "oct okt ott out",
    11: "nov",
    12: "dec dez déc dic",
}
_MONTHS = {name: number for number, names in _MONTH_NAMES.items() for name in names.split()}
_ZONE_NAMES = {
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
}
_ZONE_OFFSETS = {name: float(hours) for hours, names in _ZONE_NAMES.items() for name in names.split()}
# The meanings of the abbreviations that have several: a zone that uses it, and its hours ahead of UTC.
_AMBIGUOUS_ZONES: dict[str, dict[str, float]] = {
    "cst": {"America/Chicago": -6, "Asia/Shanghai": 8, "America/Havana": -5},
    "cdt": {"America/Chicago": -5, "America/Havana": -4},
    "pst": {"America/Los_Angeles": -8, "Asia/Manila": 8},
    "bst": {"Europe/London": 1, "Asia/Dhaka": 6},
    "ist": {"Asia/Kolkata": 5.5, "Asia/Jerusalem": 2, "Europe/Dublin": 1},
    "ast": {"America/Halifax": -4, "Asia/Riyadh": 3},
}
# Only one of the meanings changes its clocks to the second name.
_SETTLED_BY = {"pst": "pdt", "bst": "gmt"}

# All the patterns are for lower-case text.
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-zç]*\.?"
_DATE = "|".join(
    [
        r"\d{4}(?:[-/.] ?\d\d?){2}",  # 2019-12-31
        r"\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)",  # 31.12.2019, 12/31/19
        rf"{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}",  # dec 31, 2019
        rf"\d\d?(?:st|nd|rd|th)?[-. /]*{_MONTH}[-, /]*(?:\d{{4}}|\d\d)",  # 31-dec-19
        rf"\d{{4}}[- ]{_MONTH}[- ]\d\d?",  # 2019 dec 31
        r"\d{8}",  # 20191231
        r"\d{4}-\d\d",  # 2019-12
        rf"{_MONTH} \d{{4}}",  # dec 2019
        r"\d\d? \d\d? \d{4}|\d{4} \d\d? \d\d?",  # 31 12 2019
        r"\d{4} ?[年년] ?\d\d? ?[月월] ?\d\d? ?[日일]",
    ]
)
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? )?"
_TIMESTAMP = re.compile(
    rf"{_WEEKDAY}(?P<date>{_DATE})(?P<time>(?:[t_:,\s]+\d|\d\d|\d[時时点시]|z|\s+[a-z(]).*?)??"
    r"(?:(?:\s[-\u2013]\s|\sto\s|/(?=\d{4})).*?)?"  # the end of an interval, which is dropped
    r"(?:\s*\((?P<bracket>[a-z/]+)\))?"
)
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[ab](?=:))?(?:[:.]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,]\d+)?)?)?"
    r"\s*(?:(?P<half>[ap])\.? ?m\.?|uhr|h\b|\*)?"
)
_ZONE = (
    r"\s*\(?(?:(?:utc|gmt)?(?P<sign>[-+])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?"
    r"|(?P<zone>[a-z]{1,4}))\)?(?:\[.+\])?"
)
_TIME = re.compile(rf"[t_:,\s]*(?:{_CLOCK})?(?:{_ZONE})?")
# A time of day with no date. The group is the time itself, or the start of an interval.
_TIME_OF_DAY = re.compile(
    r"(\d\d?:\d\d(?::\d\d)?(?: ?[ap]\.?m\.?)?|\d\d? ?[ap]\.?m\.?|\d\d(?= ?[-\u2013] ?\d\d$))"
    r"(?: ?[-\u2013~\u301c] ?\d\d?(?::\d\d){0,2})?"
)
_HOUR_SIGN = re.compile(
    r"(?<![\d:.])(\d\d?) ?(?:[時时点시]台?|h(?![a-z])|uhr)(?: ?(\d\d?) ?[分분]|(\d\d)\b)?"
)
# Eight digits are more often a number than a date, so they must look like one.
_PLAUSIBLE_START = re.compile(r"(?!\d{8})|(?:19|20)\d\d[01]\d[0-3]\d")
# This is found in `HourUTC` and `utctime`, but not in `outcome`, `mgmt` or `GMT/BST`.
_UTC_IN_HEADER = re.compile(
    r"(?:(?<![a-z])(?:utc|gmt)|(?:utc|(?<!m)gmt)(?![a-z]))(?! ?/ ?bst)( ?[-+]\d\d?(?::?\d\d)?)?"
)
_LONGEST_CELL = 120  # characters; on longer text the patterns take long to fail
_DATE_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}  # where year, month and day stand


@dataclass(frozen=True)
class Timestamps:
    """The time of each row of a table."""

    local: pd.DatetimeIndex  # as on the clock; NaT where a row has none
    offset: Array  # hours ahead of UTC; NaN where the file does not say
    marks_end: bool = False  # they are the ends of their intervals
    also_in_utc: bool = False  # the file has them both in local time and in UTC
    counted: bool = False  # the file has none, so they count the hours from a given first one

    def take(self, rows: np.ndarray) -> "Timestamps":
        """Return those of some rows, given as positions or as a mask."""
        return replace(self, local=self.local[rows], offset=self.offset[rows])

    @property
    def dates_only(self) -> bool:
        """Whether none has a time of day."""
        times = self.local.dropna()
        return bool((times == times.normalize()).all())


def time_zone(name: str, key: str = "timezone") -> datetime.tzinfo:
    """Return the zone with a name such as Europe/Berlin or UTC+8, which was given for the option `key`."""
    if re.fullmatch(r"UTC[-+]\d\d?(:\d\d)?", name) and abs(hours := offset_in_header(name)) <= 14:
        return datetime.timezone(datetime.timedelta(hours=hours))
    try:
        return zoneinfo.ZoneInfo(name)
    except (ValueError, OSError, zoneinfo.ZoneInfoNotFoundError):
        raise InputError(
            f"{option(key, name)} is not known; give a name such as Europe/Berlin, UTC or UTC+8"
        ) from None


class ZoneAbbreviations:
    """Reads the abbreviations of time zones in one table, and remembers those that were in doubt.

    Where one has several meanings, the user's `zone` chooses among them.
    """

    def __init__(self, zone: str | None = None) -> None:
        self._zone = zone
        self._seen: set[str] = set()

    def offset(self, name: str) -> float:
        """Return the hours ahead of UTC for a lower-case abbreviation, or NaN if it is not known."""
        self._seen.add(name)
        chosen = self._chosen_meaning(name)
        return _ZONE_OFFSETS.get(name, np.nan) if chosen is None else chosen

    @property
    def used_zone(self) -> bool:
        """Whether the user's zone chose a meaning."""
        return any(self._chosen_meaning(name) is not None for name in self._seen)

    def warnings(self) -> list[Note]:
        """Warn of each abbreviation that was seen, has several meanings, and was not settled."""
        warnings: list[Note] = []
        for name in sorted(self._seen & _AMBIGUOUS_ZONES.keys()):
            if self._chosen_meaning(name) is not None or _SETTLED_BY.get(name) in self._seen:
                continue
            taken = f"UTC{_ZONE_OFFSETS[name]:+g}" if name in _ZONE_OFFSETS else "no zone at all"
            meanings = ", ".join(f"UTC{hours:+g} in {zone}" for zone, hours in _AMBIGUOUS_ZONES[name].items())
            warnings.append(
                DataWarning(
                    f"{name.upper()} is read as {taken}, but it has several meanings ({meanings}); "
                    f"name the zone with {option('timezone')} or {option('file_timezone')}"
                )
            )
        return warnings

    def _chosen_meaning(self, name: str) -> float | None:
        if not self._zone or name not in _AMBIGUOUS_ZONES:
            return None
        zone, usual = time_zone(self._zone), _ZONE_OFFSETS.get(name, np.nan)
        for month in (1, 7):
            moment = pd.Timestamp(2020, month, 15, tz=zone)
            hours = (moment.tz_localize(None) - moment.tz_convert(None)) / HOUR
            # Hong Kong says HKT but means China's CST. New York shares Cuba's offset, and does not mean it.
            is_distant_meaning = hours in _AMBIGUOUS_ZONES[name].values() and abs(hours - usual) > 1
            if str(moment.tzname()).lower() == name or hours == usual or is_distant_meaning:
                return hours
        return None


def is_timestamp(cell: str) -> bool:
    """Tell whether a cell has the form of a date, with or without a time."""
    if len(cell) > _LONGEST_CELL or not _PLAUSIBLE_START.match(cell):
        return False
    match = _TIMESTAMP.fullmatch(cell.lower())
    return match is not None and not np.isnan(_parse_time(match["time"] or "").seconds)


def is_time_of_day(cell: str) -> bool:
    """Tell whether a cell is a time with no date, such as `13:30`, `1 PM`, `13h` or `13:00-14:00`."""
    return bool(_TIME_OF_DAY.fullmatch(_with_colon(cell.lower())))


def time_of_day(cell: str) -> float:
    """Return the seconds since midnight of a time of day or of an interval's start, or else NaN."""
    match = _TIME_OF_DAY.fullmatch(_with_colon(cell.lower()))
    return _parse_time(match[1]).seconds if match else np.nan


def offset_in_header(text: str) -> float:
    """Return the hours ahead of UTC that a header such as `HourUTC` or `Time (UTC+1)` states, or NaN."""
    text = re.sub(r"(?<=[a-z])(?=UTC|GMT|Utc|Gmt)|(?<=UTC|GMT|Utc|Gmt)(?=[A-Z][a-z])", " ", text).lower()
    text = re.sub(r"u\.t\.c\.?|g\.m\.t\.?|universal[ _]?time|zulu", " utc", text)
    if not (match := _UTC_IN_HEADER.search(text)):
        return np.nan
    offset = _parse_time(match[1] or "z").offset
    # The zones called Etc/GMT-1 count westwards.
    return -offset if offset and text[: match.start()].endswith("etc/") else offset


def offset_in_cell(cell: str, zones: ZoneAbbreviations) -> float:
    """Return the hours ahead of UTC of a cell such as `CEST`, `UTC+1`, `+01:00` or `1`, or NaN."""
    text = f"+{cell}" if cell.isdigit() and len(cell) < 3 else cell.lower()
    offset = _parse_time(text, zones).offset if len(text) <= _LONGEST_CELL else np.nan
    return offset if abs(offset) <= 14 else np.nan


def from_unix_seconds(seconds: Array) -> pd.DatetimeIndex:
    """Convert seconds since 1970 to times, with NaT for NaN and outside `YEARS`."""
    low, high = (pd.Timestamp(year, 1, 1).timestamp() for year in (YEARS.start, YEARS.stop))
    known = (seconds >= low) & (seconds < high)
    times = (np.where(known, seconds, 0).round().astype(np.int64) * 10**9).view("datetime64[ns]")
    times[~known] = np.datetime64("NaT")
    return pd.DatetimeIndex(times, copy=False)


def to_unix_seconds(times: pd.DatetimeIndex) -> Array:
    """Convert times to seconds since 1970, with NaN for NaT."""
    return np.asarray((times.as_unit("s") - pd.Timestamp(0).as_unit("s")).total_seconds())


def parse_timestamps(cells: Cells, order: str | None, where: str, zones: ZoneAbbreviations) -> Timestamps:
    """Parse a column of timestamps. `order` is that of day, month and year; `where` is for messages.

    Cells of one pattern have their date and their time in the same places. So the column is cut there, and
    each distinct date and each distinct time of day is parsed only once.
    """
    pattern_codes, patterns = factorize_patterns(cells)
    layouts = [_layout_of(pattern) for pattern in patterns.to_pylist()]
    date_numbers: dict[str, int] = {}  # the distinct dates as written, in order of appearance
    date_codes = np.full(len(cells), -1, np.int32)
    seconds, offset = np.full((2, len(cells)), np.nan)
    for layout in filter(None, dict.fromkeys(layouts)):
        rows = np.array([other == layout for other in layouts])[pattern_codes]
        part = cells if rows.all() else cells.filter(rows)

        codes, texts = factorize(pc.utf8_slice_codeunits(part, *layout.date))
        numbers = [date_numbers.setdefault(text.lower(), len(date_numbers)) for text in texts.to_pylist()]
        date_codes[rows] = np.array(numbers, np.int32)[codes]

        codes, texts = factorize(pc.utf8_slice_codeunits(part, *layout.time))
        times, offsets = np.array([_parse_time(text.lower(), zones) for text in texts.to_pylist()]).T
        seconds[rows] = times[codes]
        offset[rows] = 0.0 if layout.in_utc else offsets[codes]

    if _offsets_are_interval_ends(seconds[:100_000], offset[:100_000]):
        offset[:] = np.nan
    # The last entry is for the code -1, of the cells that are no timestamps.
    midnights = np.append(to_unix_seconds(_parse_dates(list(date_numbers), order, where)), np.nan)
    local = from_unix_seconds(midnights[date_codes] + seconds)
    return Timestamps(local, offset, marks_end=bool((seconds == SECONDS_A_DAY).any()))


class _Layout(NamedTuple):
    """Where the parts of a timestamp stand, as ranges of characters."""

    date: tuple[int, int]
    time: tuple[int, int]
    in_utc: bool  # "(UTC)" follows


class _Time(NamedTuple):
    seconds: float  # since midnight; NaN if the text is no time
    offset: float  # hours ahead of UTC; NaN if the text does not say


def _layout_of(pattern: str) -> _Layout | None:
    if len(pattern) > _LONGEST_CELL or not (match := _TIMESTAMP.fullmatch(pattern.lower())):
        return None
    time = match.span("time") if match["time"] else (0, 0)
    return _Layout(match.span("date"), time, match["bracket"] in ("utc", "gmt"))


def _offsets_are_interval_ends(seconds: Array, offset: Array) -> bool:
    """Tell whether the "offsets" keep pace with the times, as the second half of `01:00-02:00` does."""
    known = ~np.isnan(offset + seconds)
    lengths = pd.Series((-3600 * offset[known] - seconds[known]) % SECONDS_A_DAY)
    return len(np.unique(offset[known])) > 2 and lengths.value_counts(normalize=True).max() > 0.6


def _with_colon(text: str) -> str:
    """Rewrite times such as `13h30` and `0時` as `13:30` and `0:00`."""
    return _HOUR_SIGN.sub(lambda match: f"{match[1]}:{int(match[2] or match[3] or 0):02}", text)


def _parse_time(text: str, zones: ZoneAbbreviations | None = None) -> _Time:
    """Parse what follows a date: a time of day, a zone, both or neither."""
    if not (match := _TIME.fullmatch(_with_colon(text))):
        return _Time(np.nan, np.nan)
    hour, minute, second = (int(match[name] or 0) for name in ("hour", "minute", "second"))
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    seconds = 3600 * hour + 60 * minute + second

    if match["sign"]:
        hours = int(match["zone_hours"]) + int(match["zone_minutes"] or 0) / 60
        offset = hours if match["sign"] == "+" or not hours else -hours
    else:
        offset = (zones or ZoneAbbreviations()).offset(match["zone"] or "")
    return _Time(seconds if seconds <= SECONDS_A_DAY and minute < 60 else np.nan, offset)


def _parse_dates(texts: list[str], order: str | None, where: str) -> pd.DatetimeIndex:
    """Parse dates in the order of day and month in which the most of them exist and follow one another."""
    readings = {
        name: pd.DatetimeIndex(np.array([_parse_date(text, name) for text in texts], "datetime64[s]"))
        for name in _DATE_ORDERS
    }
    invalid = {name: np.count_nonzero(days.isna()) for name, days in readings.items()}
    possible = {name: days for name, days in readings.items() if invalid[name] == min(invalid.values())}
    successive = {
        name: days
        for name, days in possible.items()
        if np.count_nonzero(abs(np.diff(days)) == ONE_DAY) > max(12, 0.5 * len(texts))
    }
    possible = successive or possible

    first, *others = possible.values()
    if all(days.equals(first) for days in others):
        return first
    if order in possible:
        return possible[order]
    if "dmy" in possible and all("." in text for text in texts):
        return possible["dmy"]
    row = next(row for row in range(len(texts)) if len({days[row] for days in possible.values()}) > 1)
    meanings = " or ".join(
        f"{days[row]:%d %B %Y} ({name})" for name, days in possible.items() if pd.notna(days[row])
    )
    raise InputError(f"{where}: {texts[row]} could be {meanings}; say which with {option('date_order')}")


def _parse_date(text: str, order: str) -> datetime.date | None:
    """Parse one date. `order` counts only where the text leaves it open."""
    numbers = re.findall(r"\d+", text)
    if not numbers:
        return None
    if month_name := re.search("|".join(_MONTHS), text):
        numbers = ["1", *numbers][-2:]  # a month with no day stands for its first
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        month = str(_MONTHS[month_name[0]])
    elif len(numbers) == 1:
        year, month, day = text[:4], text[4:6], text[6:]
    elif len(numbers[0]) == 4:
        year, month, day = [*numbers, "1"][:3]
    else:
        year, month, day = (numbers[position] for position in _DATE_ORDERS[order])
        if len(day) == 4:
            return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    try:
        date = datetime.date(century + int(year), int(month), int(day))
    except ValueError:
        return None
    return date if date.year in YEARS else None
