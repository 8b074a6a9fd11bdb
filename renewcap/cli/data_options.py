"""The flags that inspect, calibrate and backtest share. Nothing here imports pandas."""

import argparse
import datetime
import os
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from renewcap._utils.provenance import Reading
from renewcap.cli import terminal
from renewcap.errors import InputError

if TYPE_CHECKING:
    from renewcap.data.catalogue import Catalogue

_QUICKLY_READ = 10**6  # bytes; less is read before a progress bar could be seen


class Parser(argparse.ArgumentParser):
    """The parser of a command that reads data files. It raises `InputError` in place of exiting."""

    def __init__(self, command: str, description: str) -> None:
        # An abbreviation would stop working on the day that another option is added.
        super().__init__(f"renewcap {command}", description=description, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")

    def add_files(self) -> None:
        """Add the files, and a flag for each field of `Reading`."""
        self.add_argument(
            "files", nargs="+", type=path, metavar="FILE", help="CSV, xlsx or Parquet; also in .gz or .zip"
        )
        add = self.add_argument_group("where a file leaves it open").add_argument
        add("--time", metavar="COLUMN", help="the time column, of several")
        add("--timezone", metavar="ZONE", help="whose days and clock changes count, such as Europe/Berlin")
        add(
            "--file-timezone",
            action="append",
            metavar="FILE=ZONE",
            help="the zone of one file's stamps, such as solar.csv=UTC",
        )
        add(
            "--first-hour", metavar="DATE", help="for a table with no dates: its rows are the hours from then"
        )
        add("--stamps", choices=("start", "end"), help="which end of its interval a stamp marks")
        add("--date-order", choices=("dmy", "mdy", "ymd"), help="for dates such as 01/02/2020")
        add("--decimal", choices=("point", "comma"), help="the decimal mark, for numbers such as 1.234")
        add("--encoding", metavar="NAME", help="of text that is not Unicode, such as cp1250 or gbk")
        add("--duplicates", choices=("first", "last", "mean"), help="what to take of rows with one stamp")
        add(
            "--split-by",
            action="append",
            metavar="COLUMN",
            help="in a long table, the column that tells the series apart",
        )

    def add_series(self, required: bool, period: str) -> None:
        """Add the flags that choose the columns and the days. `period` says what the days are for."""
        add = self.add_argument_group("columns; a unique part of a header will do").add_argument
        add(
            "--site",
            action="append",
            default=[],
            required=required,
            metavar="[NAME=]COLUMN",
            help="once for each site",
        )
        add("--demand", required=required, metavar="COLUMN", help="power, or energy per interval")
        add(
            "--installed",
            action="append",
            default=[],
            metavar="[SITE=]MW|FILE|COLUMN",
            help="the capacity by which generation becomes a capacity factor",
        )
        add(
            "--unit",
            action="append",
            default=[],
            metavar="[SITE=|demand=]UNIT",
            help="in place of the header's: kW, MW, GW, kWh, MWh, GWh, percent or fraction",
        )
        add("--from", dest="first", type=date, metavar="DATE", help=f"the first day {period}, as 2019-01-01")
        add("--to", dest="last", type=date, metavar="DATE", help="the last day")


def path(text: str) -> Path:
    """Parse a flag's value as a path."""
    return Path(text).expanduser()


def date(text: str) -> datetime.date:
    """Parse a flag's value as a date."""
    try:
        day = datetime.date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text} is not a date such as 2019-12-31") from None
    if not 1800 < day.year < 2200:
        raise argparse.ArgumentTypeError(f"{text} is not between the years 1800 and 2200")
    return day


def reading(options: argparse.Namespace) -> Reading:
    """Return the reading options of the command line."""
    from renewcap.data.catalogue import check_zones

    given = {key: value for key in Reading.model_fields if (value := getattr(options, key))}
    parsed = Reading.parse(given)
    check_zones(parsed)
    return parsed


def read_files(files: list[Path], reading: Reading) -> "Catalogue":
    """Read files, with a progress bar if they are large."""
    from renewcap.data.catalogue import Catalogue

    if sum(file.stat().st_size for file in files if os.path.isfile(file)) < _QUICKLY_READ:  # noqa: PTH113
        return Catalogue(files, reading)
    with terminal.progress_bar() as show:
        return Catalogue(files, reading, lambda name, done: show(f"reading {Path(name).name}", done))
