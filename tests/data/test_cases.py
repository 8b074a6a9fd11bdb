"""One made-up file for each way in which real exports were once misread or refused."""

import re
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
def test_inspect_shows_the_right_reading(name, shown):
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


def test_a_long_table_is_split_on_request():
    out = inspect("long", code=1)
    assert "--split-by area" in out
    assert "--duplicates" not in out
    assert "Total mw MW 400.00 402.00 404.00" in inspect("long", "--split-by", "area")
    assert "--split-by area" in inspect("long", "--duplicates=mean")
    assert "no column matches --split-by zone" in inspect("long", "--split-by=zone", code=1)


TWO_DAYS = "2023-03-14 00:00 to 2023-03-15 23:00, 48 rows"


@pytest.mark.parametrize(
    ("file", "options", "shown"),
    [
        ("column_min.csv", [], ["Min - 100.50 124.00 147.50 0", "Mean -", "Max -"]),
        ("china_time.csv", [], ["负荷 (MW) MW", "Warning CST is read as UTC-6", "UTC+8 in Asia/Shanghai"]),
        ("china_time.csv", ["--timezone=Asia/Shanghai"], ["time (UTC+8)"]),
        ("missing_code.csv", [], ["speed - 4.0000 4.5000 5.0000 4"]),
        ("hour_columns.csv", [], ["value - 500.00 523.50 547.00 0", "H1 to H24"]),
        ("spaced_dates.csv", [], ["kW 100.00 123.50 147.00 0"]),
        ("date_once.csv", [], ["MW 3,000.0 3,023.5 3,047.0 0"]),
        ("side_note.xlsx", [], ["MW 150.00 173.50 197.00 0", "2 stray cells"]),
        ("no_dates.csv", ["--first-hour=2023-03-14"], ["wind - 0.20000 0.30000 0.40000 0"]),
    ],
)
def test_two_days_of_hours_in_awkward_forms(file, options, shown):
    outcome = call("inspect", CASES / file, *options)
    out = " ".join(outcome.out.split())
    assert outcome.code == 0, outcome.err
    assert [text for text in [TWO_DAYS, *shown] if text not in out] == []
    assert ("Warning" in out) == any("Warning" in text for text in shown)


def test_a_table_with_no_dates_is_refused_with_the_way_on():
    assert "--first-hour DATE" in call("inspect", CASES / "no_dates.csv").err


def test_inspect_leaves_a_dropout_out_of_the_range():
    (row,) = re.findall(r"demand_gw GW (\S+) \S+ \S+ (\d+)", inspect("dropout"))
    assert float(row[0]) > 25 and row[1] == "10"
