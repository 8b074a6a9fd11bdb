"""Zones that are ambiguous or not stated are warned of, and can be given file by file."""

import pickle

import numpy as np
import pandas as pd
import pytest
from commands import call
from histories import catalogue, read, write

from renewcap._utils.provenance import Reading
from renewcap.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

DENVER = "America/Denver"


def sunny_place(zone, start="2021-03-01", end="2021-04-01"):
    """Solar that peaks at noon in standard time, and a load whose low is before dawn."""
    times = pd.date_range(start, end, freq="h", tz=zone, inclusive="left", name="time")
    standard = times.tz_convert(None) + min(times[0].utcoffset(), times[-1].utcoffset())
    noise = np.random.default_rng(0).uniform(0.95, 1, (2, len(times)))
    solar = np.sin((standard.hour - 5.5) * np.pi / 12).to_numpy().clip(0) * noise[0]
    load = (1000 - 200 * np.cos((times.hour - 3) * np.pi / 12).to_numpy()) * noise[1]
    return pd.DataFrame({"wind": solar.round(4), "load_mw": load.round(1)}, times)


def two_files(folder, table, solar_zone, load_zone):
    solar = table[["wind"]].tz_convert(solar_zone).tz_localize(None)
    load = table[["load_mw"]].tz_convert(load_zone).tz_localize(None)
    return write(folder, solar.to_csv(), "solar.csv"), write(folder, load.to_csv(), "load.csv")


@pytest.mark.parametrize(
    ("zone", "shift"),
    [
        (DENVER, "7 hours ahead of"),
        ("Asia/Tokyo", "9 hours behind"),
        ("America/Sao_Paulo", "3 hours ahead of"),
    ],
)
def test_solar_in_utc_beside_local_demand_is_warned_of_and_mended_by_its_zone(tmp_path, zone, shift):
    table = sunny_place(zone)
    files = two_files(tmp_path, table, "UTC", zone)
    (warning,) = read(*files).warnings
    assert shift in warning and "--file-timezone solar.csv=UTC" in warning

    right = read(table)
    for options in (
        {"file_timezone": "solar.csv=UTC", "timezone": zone},
        {"file_timezone": {"sol*": "UTC", "load": zone}},
    ):
        history = read(*files, **options)
        assert history.warnings == [] and history.utc_offset == right.utc_offset
        pd.testing.assert_frame_equal(history.hours[:-24], right.hours[: len(history.hours) - 24])


def test_demand_in_utc_beside_local_solar_is_warned_of(tmp_path):
    (warning,) = read(*two_files(tmp_path, sunny_place(DENVER), DENVER, "UTC")).warnings
    assert warning.startswith("demand: ") and "hours ahead" in warning and "load.csv=UTC" in warning


def test_one_shifted_column_in_a_file_is_not_sent_to_the_files_zone():
    table = sunny_place("UTC").tz_localize(None)
    (warning,) = read(table.assign(wind=np.roll(table.wind, 9))).warnings
    assert "9 hours ahead" in warning and "shift this one" in warning


def test_series_that_all_say_utc_are_aligned_and_only_noted():
    history = read(sunny_place(DENVER).tz_convert("UTC"))
    assert history.warnings == [] and "7 hours ahead of local time" in history.notes[-1]


def test_solar_that_wrongly_says_utc_is_warned_of():
    table = sunny_place("Asia/Tokyo")
    solar = table[["wind"]].tz_localize(None).tz_localize("UTC")
    (warning,) = read(solar, table[["load_mw"]], timezone="Asia/Tokyo").warnings
    assert "peaks at 21:00" in warning


def test_flat_demand_an_office_and_wind_raise_no_warning():
    table = sunny_place("UTC")
    wind = np.random.default_rng(0).uniform(0, 1, len(table))
    office = np.where(
        (table.index.hour >= 8) & (table.index.hour < 18), 90.0, 30.0 + 0.05 * (table.index.hour < 8)
    )
    for load in (60.0, 60 + 30 * wind, office):
        assert read(table.assign(wind=wind, load_mw=load).tz_localize(None)).warnings == []


def test_a_file_in_another_zone_with_clock_changes(tmp_path):
    table = sunny_place(DENVER, end="2021-11-20")
    files = two_files(tmp_path, table, "Europe/Berlin", DENVER)
    history = read(*files, timezone=DENVER, file_timezone=["solar.csv=Europe/Berlin"])
    pd.testing.assert_frame_equal(history.hours, read(table).hours)
    pd.testing.assert_frame_equal(history.days, read(table).days)


def test_a_zone_for_no_file_or_for_one_that_has_its_own_is_not_ignored(tmp_path):
    file = write(tmp_path, sunny_place(DENVER).to_csv(), "download.csv")
    assert "names none of the files" in read(file, file_timezone="load.csv=UTC").warnings[0]
    assert "names none of the files" in call("inspect", file, "--file-timezone=load.csv=UTC").out
    assert "state their own zone" in read(file, file_timezone={file: "UTC"}).notes[0]
    with pytest.raises(InputError, match="--file-timezone Mars is not known"):
        read(file, file_timezone="download.csv=Mars")
    with pytest.raises(InputError, match=r"solar\.csv=UTC"):
        read(file, file_timezone="UTC")


@pytest.mark.parametrize(
    ("name", "zone", "offset", "warns"),
    [
        ("CST", None, -6, True),
        ("CST", "Asia/Shanghai", 8, False),
        ("CST", "Asia/Hong_Kong", 8, False),
        ("CST", "UTC+8", 8, False),
        ("CST", "America/Chicago", -6, False),
        ("CST", "America/New_York", -6, True),
        ("BST", None, 1, True),
        ("BST", "Asia/Dhaka", 6, False),
        ("IST", None, None, True),
        ("IST", "Asia/Kolkata", 5.5, False),
        ("CET", None, 1, False),
    ],
)
@pytest.mark.parametrize("in_a_column", [False, True])
def test_an_abbreviation_with_several_meanings(name, zone, offset, warns, in_a_column):
    times = pd.date_range("2021-01-14", periods=48, freq="h")
    written = times.strftime("%Y-%m-%d %H:%M")
    columns = {"time": written, "time zone": name} if in_a_column else {"time": written + f" {name}"}
    (dataset,) = catalogue(pd.DataFrame(columns | {"load": 1.0}), timezone=zone).datasets
    assert any("several meanings" in str(note) for note in dataset.notes) == warns
    if offset is None:
        assert dataset.index.start[0] == times[0] and not dataset.index.offsets
    else:
        assert dataset.index.start[0] - pd.Timedelta(hours=dataset.index.offset[0] - offset) == times[0]


def test_reading_options_that_were_pickled_without_the_newer_ones():
    older = Reading(timezone="UTC")
    for name in ("first_hour", "file_timezone", "encoding"):
        del older.__dict__[name]
    assert pickle.loads(pickle.dumps(older)).model_dump() == Reading(timezone="UTC").model_dump()
