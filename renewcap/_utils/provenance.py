"""What a calibrated model records about its data, so that a backtest reads history the same way."""

import datetime
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from renewcap._utils.schema import FrozenDict, Positive, Schema

DEMAND = "demand"  # the name of the one series that is not a site


def _with_commas(names: object) -> object:
    return ",".join(map(str, names)) if isinstance(names, list | tuple) else names


class Reading(Schema):
    """The answers to what a data file leaves open. docs/data.md explains each."""

    time: str | None = None
    timezone: str | None = None
    stamps: Literal["start", "end"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    duplicates: Literal["first", "last", "mean"] | None = None
    split_by: Annotated[str | None, BeforeValidator(_with_commas)] = None


class Series(Schema):
    """Where a site's or demand's values are. `installed` is in MW, or names a column."""

    column: str
    unit: str | None = None
    installed: Positive | str | None = None
    installed_file: str | None = None


class Calibration(Schema):
    """The fitting window and the columns that were fitted. No solver reads it."""

    first_day: datetime.date
    last_day: datetime.date
    sites: Annotated[Mapping[str, Series], AfterValidator(FrozenDict)]
    demand: Series
    reading: Reading = Reading()
    utc_offset: Annotated[float, Field(ge=-24, le=24)] | None = None  # hours, of the shapes' clock
