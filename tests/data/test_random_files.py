"""Random series in random layouts come back equal. Damaged, they give a result or a short message."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from histories import assert_recorded, assert_same, read

from renewcap._utils.provenance import Reading
from renewcap.data.catalogue import Catalogue
from renewcap.data.readers import delimited
from renewcap.errors import InputError
from renewcap.reporting.inspection import findings, overview, ranges

pytestmark = pytest.mark.filterwarnings("error")

# Each zone's standard offset, and days shortly before its clock changes.
ZONES = {
    "UTC": (0, ["2020-02-26", "2021-12-29"]),
    "Europe/London": (0, ["2021-03-25", "2021-10-28"]),
    "Europe/Berlin": (1, ["2021-03-25", "2021-10-28", "2022-07-01"]),
    "America/Los_Angeles": (-8, ["2021-03-11", "2021-11-04"]),
    "Australia/Adelaide": (9.5, ["2021-04-01", "2021-09-30"]),
    "Asia/Tokyo": (9, ["2019-12-28"]),
}
DATES = {"%Y-%m-%d": None, "%d.%m.%Y": None, "%d/%m/%Y": "dmy", "%m/%d/%Y": "mdy", "%d %b %Y": None}
JUNK = [
    b'"',
    b"\0",
    b"\xff",
    b"\n",
    b"\r",
    b",",
    b";",
    b"#",
    b"-",
    b"9999",
    b"1e999",
    b" ",
    b"\n\n,,\n",
    b"Z",
]
SEEDS = [range(24), pytest.param(range(24, 600), marks=pytest.mark.slow)]


def random_file(rng):
    """The bytes, the options that they need, the series and the offset of their standard time."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    zone, step, date = pick(*ZONES), pick("5min", "15min", "30min", "h", "h", "D"), pick(*DATES)
    first = pd.Timestamp(pick(*ZONES[zone][1]))
    times = pd.date_range(first, first + pd.Timedelta(days=rng.integers(5, 9)), freq=step, tz=zone)
    starts, ends = times[:-1], times[1:]
    values = {"wind": rng.uniform(0.05, 0.9, len(starts)), "load": rng.uniform(3e3, 5e3, len(starts))}
    table = pd.DataFrame(values, starts).round(pick(2, 4, 12))

    full = f"{date} {pick('%H:%M', '%H:%M:%S', '%I:%M %p')}"
    stamps = pick(
        lambda: {"time": starts.strftime(full)},
        lambda: {"time": starts.map(pd.Timestamp.isoformat)},
        lambda: {"TimeUTC": starts.tz_convert("UTC").strftime(full)},
        lambda: {"utc": starts.tz_convert("UTC").strftime(full), "local time": starts.strftime(full)},
        lambda: {"Interval End": ends.strftime(full)},
        lambda: {"from": starts.strftime(full), "to": ends.strftime(full)},
        lambda: {"MTU": starts.strftime(full) + " - " + ends.strftime(full)},
        lambda: {"date": starts.strftime(date), "clock": starts.strftime("%H:%M")},
        lambda: {"timestamp": [int(time.timestamp()) for time in starts]},
    )()
    sep, (unit, scale) = pick(*",;\t|"), pick(("MW", 1), ("kW", 1e3), ("GW", 1e-3))
    comma, grouped, unit_place = rng.random() < 0.4, pick("", ","), pick("header", "row", "preamble")
    marks = str.maketrans(",.", ".,") if comma else {}
    cells = (table * [1, scale]).map(lambda x: f"{x:{grouped}}".translate(marks))
    frame = pd.DataFrame(stamps | {name: cells[name].to_numpy() for name in cells})
    frame["région"] = pick("Süd", "BZN|X", "a; b", "a, b")
    if long := rng.random() < 0.3:
        frame = pd.concat([frame, frame.assign(région="Other", wind="0", load="7")]).sort_index(kind="stable")
    frame = frame[rng.permutation(frame.columns)][:: pick(1, 1, -1)]

    form = {"sep": sep, "index": False, "quoting": pick(0, 0, 1), "lineterminator": "\n"}
    names = [f"load [{unit}]" if name == "load" and unit_place == "header" else name for name in frame]
    header, body = frame.to_csv(header=names, **form).split("\n", 1)
    lines = [
        *pick([], ["Données horaires, 2021", ""], ['# a "comment']),
        *[f"# Units: load in {unit}"] * (unit_place == "preamble"),
        header,
        *[sep.join(unit * (name == "load") for name in frame)] * (unit_place == "row"),
        body + pick("", "\n\n", "Source: made up\n"),
    ]
    text = "\n".join(lines).replace("\n", pick("\n", "\r\n", "\r"))
    content = text.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"))
    options = {"timezone": zone, "date_order": DATES[date], "decimal": "comma" if comma else "point"}
    area = next(name for name in frame["région"] if name != "Other") * long
    options |= {"site": {"column": f"{area} wind"}, "demand": {"column": f"{area} load"}}
    return content, options | {"split_by": "région" if long else None}, table, ZONES[zone][0]


def packed(content, rng):
    if (choice := rng.integers(5)) == 0:
        with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(zipfile.ZipInfo("data.csv"), content)
        return buffer.getvalue()
    return gzip.compress(content, mtime=0) if choice == 1 else content


def damaged(content, rng):
    for _ in range(rng.choice([1, 1, 3, 30])):
        # Half of the damage is near the top, where the layout is decided.
        at = rng.integers(1 + rng.choice([len(content), min(len(content), 300)]))
        before, after, size = content[:at], content[at:], rng.choice([1, 2, 20, 500])
        content = [
            before,
            after,
            before + after[size:],
            before + after[:size] * 3 + after,
            before + rng.bytes(size) + after[size:],
            before + JUNK[rng.integers(len(JUNK))] + after,
            before + str(rng.integers(10)).encode() + after[1:],
        ][rng.choice(7, p=[0.04, 0.04, 0.17, 0.15, 0.15, 0.25, 0.2])]
    return content


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    """So that both of the ways to split lines are at work."""
    monkeypatch.setattr(delimited, "FIRST_CHUNK", 3000)


@pytest.mark.parametrize("seeds", SEEDS)
def test_random_files_are_read_back(tmp_path, seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        content, options, table, offset = random_file(rng)
        (tmp_path / "data").write_bytes(packed(content, rng))
        print("seed", seed)
        history = read(tmp_path / "data", **options)
        if len(table) < 10:
            assert_same(history, table.tz_localize(None))
        else:
            assert_recorded(history, table, offset)


@pytest.mark.parametrize("seeds", SEEDS)
def test_damaged_files_give_a_result_or_a_short_message(tmp_path, seeds):
    outcomes = set()
    for seed in seeds:
        rng = np.random.default_rng([1, seed])
        content, options, table, _ = random_file(rng)
        content = table.to_parquet() if seed % 15 == 0 else content
        content = damaged(packed(content, rng), rng) if seed % 3 == 0 else packed(damaged(content, rng), rng)
        (tmp_path / "data").write_bytes(content)
        print("seed", seed)
        try:
            for dataset in Catalogue([tmp_path / "data"], Reading(date_order=options["date_order"])).datasets:
                assert [*overview(dataset), *ranges(dataset).rows, *findings(dataset)]
            history = read(tmp_path / "data", **options)
        except InputError as error:
            outcomes.add("message")
            assert len(str(error).replace(str(tmp_path), "").splitlines()) == 1
            assert len(str(error).replace(str(tmp_path), "")) < 600
        else:
            outcomes.add("result")
            assert np.isfinite(history.days if history.hours is None else history.hours).all(axis=None)
    assert outcomes == {"message", "result"}
