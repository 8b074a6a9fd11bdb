"""Time `renewcap inspect` on large files: `python -m benchmarks reading`, or `reading:wide` for one."""

import gzip
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.measure import Usage, python


class Layout(NamedTuple):
    """The form of a generated file."""

    areas: int  # rows for each time
    columns: int  # of values
    step: str
    csv_options: dict[str, str]


LAYOUTS = {
    "wide": Layout(1, 100, "15min", {"date_format": "%Y-%m-%dT%H:%M:%SZ"}),
    "narrow": Layout(1, 4, "min", {"date_format": "%d.%m.%Y %H:%M", "sep": ";", "decimal": ","}),
    "long": Layout(30, 1, "h", {"date_format": "%Y-%m-%d %H:%M"}),
}


def write_table(file: Path, layout: str, megabytes: int) -> None:
    """Write a CSV file of random values, of about this size."""
    import numpy as np
    import pandas as pd

    areas, columns, step, form = LAYOUTS[layout]
    rng, start, size = np.random.default_rng(0), pd.Timestamp("2000-01-01"), 100_000 // (areas * columns)
    with file.open("w", newline="") as out:
        while out.tell() < megabytes * 10**6:
            *_, start = times = pd.date_range(start, periods=size + 1, freq=step)
            stamps = times[:-1].strftime(form["date_format"]).repeat(areas).rename("time")
            table = pd.DataFrame(rng.uniform(2e4, 6e4, (len(stamps), columns)).round(1), stamps)
            table = table.add_prefix("series ").add_suffix(" [MW]")
            if areas > 1:
                table.insert(0, "area", [f"Area {number}" for number in range(areas)] * size)
            out.write(table.to_csv(header=not out.tell(), **form))  # type: ignore[call-overload]


def _inspect(file: Path, layout: str) -> Usage:
    return python("-m", "renewcap", "inspect", file, *["--split-by=area"] * (layout == "long"))


def reading(*cases: str) -> Iterator[tuple[str, Usage, str]]:
    """Read each layout at two sizes, and the last file also in gzip."""
    file, packed = Path("table.csv"), Path("table.csv.gz")
    for layout in cases or LAYOUTS:
        for megabytes in (16, 160):
            # In a process of its own, since this one's memory would be charged to the next.
            python(__file__, file, layout, megabytes)
            usage, size = _inspect(file, layout), file.stat().st_size / 1e6
            yield f"inspect, {layout} CSV of {size:.0f} MB", usage, f"{size / usage.seconds:.0f} MB a second"
    with file.open("rb") as source, gzip.open(packed, "wb", compresslevel=1) as target:
        shutil.copyfileobj(source, target)
    yield "  the same in gzip", _inspect(packed, layout), ""


GROUPS = {"reading": reading}

if __name__ == "__main__":
    write_table(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]))
