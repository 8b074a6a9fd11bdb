"""Which columns hold the time, and the stamp of each row."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from renewcap._utils.provenance import Reading
from renewcap._utils.time import Array
from renewcap.data.cells import NoTable, distinct
from renewcap.data.clock import hours_between, lasting
from renewcap.data.header import stated, stated_zone
from renewcap.data.layout import Field, Layout, spread
from renewcap.data.names import TIME_WORD, best_matches, names_end, plain, words
from renewcap.data.numbers import as_numbers
from renewcap.data.stamps import Stamps, from_seconds, offset_of, parse_stamps, zone_offset
from renewcap.data.time_parts import calendar, find_parts, time_of_day
from renewcap.errors import InputError

Candidate = tuple[Field, Stamps]

_ZONE_HEADER = re.compile(r"\b(time ?zone|tz|zeitzone|tijdzone|fuseau|(utc|gmt) offset)\b")
# When a row was written down, rather than what it is about.
_BOOKKEEPING = re.compile(r"updat|publi|creat|chang|modif|issued|receiv|revis|aktualis")


def find_time(layout: Layout, reading: Reading) -> tuple[Stamps, list[Field], list[Field]]:
    """The stamps, the fields that gave them, and all the fields that are about time."""
    clocks = [field for field in layout.fields if field.kind == "clock"]
    found = _candidates(layout, reading)
    stamped = [field for field, _ in found]
    parts = find_parts([field for field in layout.fields if field not in stamped])
    candidates = [c for c in found if not _BOOKKEEPING.search(plain(c[0].header))]
    if reading.time and len(named := best_matches(reading.time, [f.header for f in stamped])) == 1:
        chosen, stamps = found[named[0]]
        stamps, used = _paired(chosen, stamps, candidates), [chosen]
    elif candidates or (found and "day" not in parts):
        chosen, stamps = _choose(candidates or found, layout)
        stamps, used = _paired(chosen, stamps, candidates), [chosen]
    elif "year" in parts:
        used = [parts[part] for part in ("year", "month", "day") if part in parts]
        stamps = calendar(parts)
    else:
        raise NoTable(
            f"{layout.name} has no time column; add one with stamps such as 2019-12-31 23:00, "
            "or columns called Year, Month and Day"
        )
    if names_end(used[0].header) or _end_the_day_before(stamps, candidates):
        stamps = replace(stamps, ending=True)
    if (clocks or parts) and _dates_only(stamps) and stamps.local.has_duplicates:
        seconds, within, ending = time_of_day(clocks, parts)
        if within:
            ending |= bool((seconds == 86400).any())  # 24:00 can only end an interval
            stamps = Stamps(stamps.local + (from_seconds(seconds) - pd.Timestamp(0)), stamps.offset, ending)
            used += within
    zones = [
        field for field in layout.fields if field not in used and _ZONE_HEADER.search(words(field.header))
    ]
    zones = [field for field in zones if field.kind == "text" or "offset" in plain(field.header)]
    if np.isnan(stamps.offset).all():
        stamps = _with_zones(stamps, zones)
    if np.isnan(stamps.offset).all():
        stamps = replace(stamps, offset=_stated_offset(layout, used, len(candidates) < 2))
    if reading.time and not best_matches(reading.time, [field.header for field in used]):
        layout.notes.append(f"no time column matches --time {reading.time}, so {used[0].header} is used")
    return stamps, used, [*stamped, *clocks, *parts.values(), *zones]


def _candidates(layout: Layout, reading: Reading) -> list[Candidate]:
    """Numbers are times if they run in order, or nothing else is: `Real-time load` may look like days."""
    found = [(field, stamps) for field in layout.fields if (stamps := _stamps(field, layout, reading))]

    def in_order(stamps: Stamps) -> bool:
        steps = np.sign(hours_between(stamps.local.dropna()))
        return bool(abs(steps.sum()) >= 0.8 * np.count_nonzero(steps))

    sure = [(field, stamps) for field, stamps in found if field.kind == "stamp" or in_order(stamps)]
    return sure if sure or "day" in find_parts(layout.fields) else found


def _stamps(field: Field, layout: Layout, reading: Reading) -> Stamps | None:
    if field.kind == "stamp":
        stamps = parse_stamps(field.cells, reading.date_order, f"{layout.name}, {field.header}")
    elif field.kind == "number" and TIME_WORD.search(plain(field.header)):
        numbers = as_numbers(field.cells)
        low, high = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
        if 20_000 < low <= high < 80_000:  # a spreadsheet's days
            stamps = Stamps(from_seconds(np.round((numbers - 25_569) * 1440) * 60), numbers * np.nan)
        elif 1e8 < low <= high < 5e12:  # seconds, or milliseconds, since 1970
            stamps = Stamps(from_seconds(numbers if high < 5e9 else numbers / 1000), np.zeros(len(numbers)))
        else:
            return None
    else:
        return None
    said = zone_offset(f"{field.header} {field.unit} {stated(layout.preamble, field.header)}")
    return stamps if np.isnan(said) else replace(stamps, offset=np.nan_to_num(stamps.offset, nan=said))


def _choose(candidates: list[Candidate], layout: Layout) -> Candidate:
    if len(candidates) == 1:
        return candidates[0]
    # A column that changes less often is a date beside a stamp, or the day of publication.
    variety = {field: stamps.local[:500_000].nunique() for field, stamps in candidates}
    rivals = [(field, stamps) for field, stamps in candidates if variety[field] >= max(variety.values()) / 2]

    def preference(candidate: Candidate) -> tuple[bool, bool, bool, pd.Timestamp]:
        field, stamps = candidate
        in_utc = not stamps.offset.any() or any(
            "local" in plain(f.header) for f, _ in rivals if f is not field
        )
        return (
            bool((stamps.local[:1000].second > 0).any()),
            names_end(field.header),
            in_utc,
            stamps.local.min(),
        )

    best = min(rivals, key=preference)
    # Two columns agree if one is the other's end, or the same time in another zone.
    times, rows = best[1].local, spread(len(layout.lines), 1000)
    step = times[:500_000].unique().sort_values().to_series().diff().median()
    allowed = max(pd.Timedelta(hours=15), 1.05 * step)
    if len(rows) > 1 and any(
        (s.local[rows] - times[rows]).to_series().abs().median() > allowed for _, s in rivals
    ):
        headers = " and ".join(field.header for field, _ in rivals)
        raise InputError(f"{layout.name}: {headers} give different times; choose one with --time COLUMN")
    return best


def _paired(chosen: Field, stamps: Stamps, candidates: list[Candidate]) -> Stamps:
    """Local stamps take their offsets from the same times in UTC, if those stand beside them."""
    for field, other in candidates:
        if field is chosen or names_end(field.header) != names_end(chosen.header):
            continue
        known = np.asarray(stamps.local.notna())
        ahead = np.asarray((stamps.local - other.local) / pd.Timedelta(hours=1)) + other.offset
        if not np.isnan(stamps.offset[known]).all():
            if (ahead == stamps.offset)[known].all() or np.isnan(other.offset).all():
                return replace(stamps, paired=not _dates_only(other))
            # A header such as `Time (UTC+2)` may have only the offset of the day of the download.
            if (
                abs(zone_offset(chosen.header)) > 0
                and np.isin(ahead - stamps.offset, (-1, 0, 1))[known].all()
            ):
                return replace(stamps, offset=ahead, paired=True)
        elif ((np.abs(ahead) <= 14) & (ahead % 0.25 == 0))[known].all():
            return replace(stamps, offset=ahead, paired=True)
    return stamps


def _end_the_day_before(stamps: Stamps, candidates: list[Candidate]) -> bool:
    """Whether a column of dates counts each midnight to the day before, as it would the end of an hour."""
    if len(candidates) < 2 or _dates_only(stamps):
        return False
    days = (stamps.local - pd.Timedelta(seconds=1)).normalize()
    return not days.equals(stamps.local.normalize()) and any(
        other.local.equals(days) and np.isnan(zone_offset(field.header)) for field, other in candidates
    )


def _with_zones(stamps: Stamps, zones: list[Field]) -> Stamps:
    """With the offsets in a column of zones, unless they make times coincide, as they do stamps in UTC."""
    for field in sorted(zones, key=lambda field: names_end(field.header)):
        codes, names = distinct(field.cells)
        offsets = np.array([offset_of(name) for name in names.to_pylist()], float)[codes]
        instants = stamps.local - lasting(np.nan_to_num(offsets))
        if not np.isnan(offsets[0]) and instants.nunique() >= stamps.local.nunique():
            return replace(stamps, offset=offsets)
    return stamps


def _stated_offset(layout: Layout, used: list[Field], alone: bool) -> Array:
    """From the time of day's header or, if there is one column of stamps, the preamble."""
    said = [*(f"{field.header} {field.unit}" for field in used), stated_zone(layout.preamble) * alone]
    return np.broadcast_to(zone_offset(" ".join(said)), len(layout.lines))


def _dates_only(stamps: Stamps) -> bool:
    days = stamps.local.dropna()
    return bool((days == days.normalize()).all())
