"""The options with which data are read. A calibrated model records them, for a backtest to read alike."""

import datetime
import io
from collections.abc import Iterable, Mapping
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from renewcap._utils.schema import FrozenDict, Positive, Schema

DEMAND = "demand"  # the name of the one series that is not a site


def _join_with_commas(names: object) -> object:
    return ",".join(map(str, names)) if isinstance(names, list | tuple) else names


def _parse_hour(value: object) -> datetime.datetime | None:
    if value is None:
        return None
    try:
        hour = datetime.datetime.fromisoformat(str(value))
    except ValueError:
        raise ValueError(f"{value} is not a time such as 2019-01-01 or 2019-01-01T06:00") from None
    if not 1850 <= hour.year < 2140 or hour.minute or hour.second:
        raise ValueError(f"{value} is not a whole hour in the years 1850 to 2139")
    return hour


def _parse_file_zones(value: object) -> object:
    """Take a mapping from files to zones, or the command line's entries of the form FILE=ZONE."""
    if isinstance(value, Mapping):
        return {str(file): zone for file, zone in value.items()}
    zones = {}
    entries = (
        value if isinstance(value, Iterable) and not isinstance(value, str) else [value] if value else []
    )
    for entry in entries:
        file, _, zone = str(entry).rpartition("=")
        if not file or not zone:
            raise ValueError(f"{entry} does not name a file and its zone, as solar.csv=UTC does")
        zones[file] = zone
    return zones


def _check_encoding(name: str) -> str:
    try:
        io.TextIOWrapper(io.BytesIO(), name)
    except (LookupError, ValueError):
        raise ValueError(f"{name} is not a known encoding; give one such as cp1250, gbk or cp932") from None
    return name


class Reading(Schema):
    """The answers to what a data file leaves open. docs/reference/data-files.md explains each."""

    time: str | None = None
    timezone: str | None = None
    stamps: Literal["start", "end"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    duplicates: Literal["first", "last", "mean"] | None = None
    split_by: Annotated[str | None, BeforeValidator(_join_with_commas)] = None
    first_hour: Annotated[datetime.datetime | None, BeforeValidator(_parse_hour)] = None
    file_timezone: Annotated[
        Mapping[str, str], BeforeValidator(_parse_file_zones), AfterValidator(FrozenDict)
    ] = FrozenDict()
    encoding: Annotated[str, AfterValidator(_check_encoding)] | None = None


class Series(Schema):
    """Where a site's or the demand's values are. `installed` is in MW, or names a column."""

    column: str
    unit: str | None = None
    installed: Positive | str | None = None
    installed_file: str | None = None


class Calibration(Schema):
    """The days and the columns that a model was fitted to. No solver reads it."""

    first_day: datetime.date
    last_day: datetime.date
    sites: Annotated[Mapping[str, Series], AfterValidator(FrozenDict)]
    demand: Series
    reading: Reading = Reading()
    utc_offset: Annotated[float, Field(ge=-24, le=24)] | None = None  # hours, of the shapes' clock
