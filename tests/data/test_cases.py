"""One made-up file for each way in which real exports were once misread or refused."""

from pathlib import Path

import pytest
from commands import call
from histories import read

from renewcap.errors import InputError

CASES = Path(__file__).parents[1] / "fixtures" / "cases"
pytestmark = pytest.mark.filterwarnings("error")


def inspect(name, *options, code=0):
    outcome = call("inspect", CASES / f"{name}.csv", *options)
    assert outcome.code == code, outcome.err
    return " ".join(outcome.out.split())


def demand(name, column, folder, **reading):
    """The history of a case's column, beside a site that has every day."""
    site = folder / "site.csv"
    site.write_text("date,wind\n" + "".join(f"2023-{m}-{d},0.5\n" for m in (1, 6, 7) for d in range(1, 31)))
    return read(CASES / f"{name}.csv", site, demand={"column": column}, **reading)


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("ninja_utc_plus1", ["2023-01-01 01:00 to 2023-01-03 00:00", "electricity kW"]),
        ("dropout", ["dropout to almost nothing (1 at most) for 10 hours"]),
        ("bar_in_cell", ["4 rows", "10.000 25.000 40.000"]),
        ("alternate_blank_500", ["50,000 50,249 50,498 0", "a step of 30 minutes"]),
        ("charts_solar", ["Solar MW 0 11.500"]),
        ("settlement", ["Gaps none"]),
        ("stray_byte", ["40 rows", "No suspicious values"]),
    ],
)
def test_inspect(name, shown):
    out = inspect(name)
    assert [text for text in shown if text not in out] == []
    assert "ends of their intervals" not in out


@pytest.mark.parametrize("time", [None, "HourUTC", "HourDK"])
def test_a_column_in_utc_follows_the_time_zone(tmp_path, time):
    history = demand("hour_utc", "TotalLoad", tmp_path, timezone="Europe/Copenhagen", time=time)
    assert history.days.demand.rename(lambda day: f"{day:%d %B}").to_dict() == {
        "01 July": 1000.5,
        "02 July": 2000.5,
    }
    assert "2023-06-30 22:00 to" in inspect("hour_utc", "--timezone=UTC", *[f"--time={time}"] * bool(time))


def test_capacity_that_stops_is_warned_of():
    history = read(CASES / "capacity_stops.csv", site={"column": "wind_mw", "installed": "wind_capacity"})
    (warning,) = (note for note in history.notes if "Warning" in note)
    assert "blank on 275 days" in warning
    assert "2022-03-31" in warning


def test_an_area_that_is_asked_for_leads_to_split_by(tmp_path):
    with pytest.raises(InputError, match="add --split-by area"):
        demand("long", "Total", tmp_path)


def test_a_dropout_is_left_out(tmp_path):
    history = demand("dropout", "demand_gw", tmp_path)
    assert list(history.days.index.day) == [13, 15]
    assert history.hours.demand.min() > 25_000


def test_a_column_with_a_step_of_its_own():
    history = read(
        CASES / "alternate_blank_192.csv", site={"column": "cf"}, demand={"column": "Consommation"}
    )
    assert list(history.days.demand) == [50_047, 50_143]
    assert list(history.hours.demand[:2]) == [50_001, 50_005]


def test_a_long_table():
    out = inspect("long", code=1)
    assert "--split-by area" in out
    assert "--duplicates" not in out
    assert "Total mw MW 400.00 402.00 404.00" in inspect("long", "--split-by", "area")
    assert "--split-by area" in inspect("long", "--duplicates=mean")
    assert "no column matches --split-by zone" in inspect("long", "--split-by=zone", code=1)
