"""Tables that do not have a timestamp in every row: hours in columns, dates once a day, and no dates."""

import numpy as np
import pandas as pd
import pytest
from histories import assert_recorded, catalogue, read, recorded, write

from renewcap.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

BERLIN = "Europe/Berlin"
WEEK = recorded("UTC", "2021-03-13", "2021-03-20").tz_localize(None)
DATES, HOURS = WEEK.index.strftime("%Y-%m-%d"), WEEK.index.hour


def assert_week(history):
    np.testing.assert_allclose(history.hours, WEEK)
    assert history.hours.index.equals(WEEK.index)


def wide(values, labels):
    """One row a day, and one column for each of the `labels` of `values`."""
    days = values.index.tz_localize(None).normalize()
    long = pd.DataFrame({"date": days, "label": labels, "value": values.to_numpy()})
    return long.pivot(index="date", columns="label", values="value")


@pytest.mark.parametrize(
    "header",
    [
        *(
            lambda h, form=form: form.format(h + 1)
            for form in ("H{}", "HE{:02}", "Hour {}", "{}", "{}:00", "{:02}00")
        ),
        *(lambda h, form=form: form.format(h) for form in ("{:02}:00", "{}時", "{}h", "hour_{}", "{}")),
        lambda h: f"{h:02}:00-{h + 1:02}:00",
        lambda h: f"{h}-{h + 1}",
        lambda h: f"{(h + 1) % 24}:00",
        lambda h: f"{h % 12 or 12} {'AP'[h // 12]}M",
    ],
)
def test_a_column_for_each_hour_is_one_series(tmp_path, header):
    table = wide(WEEK.load, HOURS).rename(columns=header).assign(Total=1e6, Peak="18:00")
    history = read(write(tmp_path, table.to_csv()), WEEK[["wind"]], demand={"column": "value"})
    assert_week(history)
    assert any("Total" in note for note in history.notes) and any("Peak" in note for note in history.notes)


def test_hours_in_columns_that_are_sorted_as_text():
    table = wide(WEEK.load, HOURS + 1).add_prefix("load H").sort_index(axis=1)
    assert_week(read(table, WEEK[["wind"]]))


@pytest.mark.parametrize("step", ["h", "30min", "15min"])
@pytest.mark.parametrize("filler", [np.nan, 0])
def test_periods_in_columns_across_both_clock_changes(tmp_path, step, filler):
    table = recorded(BERLIN, step=step)
    periods = table.groupby(table.index.date).cumcount().to_numpy() + 1
    both = pd.concat([wide(table[name], periods).add_prefix(f"{name} period ") for name in table], axis=1)
    extra = both.columns[both.isna().mean() > 0.5]
    both[extra] = both[extra].fillna(filler)
    assert_recorded(read(write(tmp_path, both.to_csv()), timezone=BERLIN), table, 1)


def test_clock_hours_in_columns_with_one_for_the_hour_that_comes_twice(tmp_path):
    table = recorded(BERLIN)
    again = table.index.tz_localize(None).duplicated()
    labels = [
        f"HE{hour + 1:02}{'X' if second else ''}"
        for hour, second in zip(table.index.hour, again, strict=True)
    ]
    file = write(tmp_path, wide(table.load, labels).to_csv())
    assert_recorded(read(file, table[["wind"]], demand={"column": "value"}, timezone=BERLIN), table, 1)


def test_hours_in_columns_with_a_row_for_each_area_and_day():
    rows = pd.concat({name: wide(WEEK[name], HOURS + 1).add_prefix("h") for name in WEEK}, names=["kind"])
    with pytest.raises(InputError, match="--split-by kind"):
        read(rows)
    assert_week(read(rows, split_by="kind"))


def test_numbered_turbines_stay_daily_series_with_a_note():
    (dataset,) = catalogue(wide(WEEK.wind, HOURS + 1).add_prefix("T")).datasets
    assert len(dataset.columns) == 24 and dataset.index.step == 24
    assert "T1 to T24 are read as 24 series" in str(dataset.notes[0])


def once_a_day(values):
    return np.where(HOURS == 0, values, "")


TIMES = {
    "spaces": {"time": WEEK.index.strftime("%d %m %Y %H:%M")},
    "spaces, year first": {"time": WEEK.index.strftime("%Y %m %d %H:%M")},
    "japanese": {"time": [f"{t.year}年{t.month}月{t.day}日{t.hour}時" for t in WEEK.index]},
    "french": {"time": WEEK.index.strftime("%d/%m/%Y %Hh%M")},
    "japanese hours": {"date": DATES, "時刻": [f"{hour}時" for hour in HOURS]},
    "chinese hours that end at 24": {"date": DATES, "时刻": [f"{hour + 1}点" for hour in HOURS]},
    "date once": {"date": once_a_day(DATES), "time": WEEK.index.strftime("%H:%M")},
    "date once, japanese hours": {"date": once_a_day(DATES), "時刻": [f"{hour}時" for hour in HOURS]},
    "date once, numbered hours": {"date": once_a_day(DATES), "hour": HOURS + 1},
    "parts once": {
        **{part: once_a_day(getattr(WEEK.index, part)) for part in ("year", "month", "day")},
        "hour": HOURS,
    },
}


@pytest.mark.parametrize("name", TIMES)
def test_ways_to_write_the_time(tmp_path, name):
    table = pd.DataFrame(TIMES[name], WEEK.index).join(WEEK)
    assert_week(read(write(tmp_path, table.to_csv(index=False) + ",Total,1,2\n")))
    assert_week(read(table.reset_index(drop=True)))


def test_a_date_once_a_day_beside_numbers_with_no_break_spaces(tmp_path):
    loads = WEEK.load.map("{:,}".format).str.replace(",", "\u00a0")
    file = write(tmp_path, pd.DataFrame(TIMES["date once"] | {"load": loads}).to_csv(index=False, sep=";"))
    assert_week(read(file, WEEK[["wind"]]))


def test_dates_so_rare_that_a_sample_of_rows_has_none(tmp_path):
    table = recorded("UTC", "2021-03-13", "2021-03-20", "min").tz_localize(None)
    dates = np.where(table.index == table.index.normalize(), table.index.strftime("%Y-%m-%d"), "")
    text = table.assign(date=dates, time=table.index.strftime("%H:%M")).to_csv(index=False)
    np.testing.assert_allclose(read(write(tmp_path, text)).hours, table.resample("h").mean())


@pytest.mark.parametrize(
    ("times", "values", "cause"),
    [
        ("%d~%m~%Y %H", ["load"], r"'1\d~03~2021 \d\d' on line \d+ cannot be read as a date"),
        ("%d~%m~%Y %H", ["wind", "load"], r"'1\d~03~2021 \d\d' on line \d+ cannot be read as a date"),
        ("%Y-%m-%d %H:%M", ["text"], r"'12 units' on line \d+ cannot be read as a number"),
    ],
)
def test_a_refusal_names_a_cell_that_cannot_be_read(tmp_path, times, values, cause):
    with pytest.raises(InputError, match=cause):
        catalogue(write(tmp_path, WEEK.assign(text="12 units")[values].to_csv(date_format=times)))


@pytest.mark.parametrize("header", ["Min", "Hour", "Period", "Day", "Month", "Year", "Time"])
def test_a_series_that_is_named_like_a_part_of_a_time_is_kept(header):
    assert_week(read(WEEK.rename(columns={"load": header}), demand={"column": header}))


def test_a_minimum_beside_numbered_hours_is_not_taken_for_minutes():
    minimum = np.random.default_rng(0).integers(20, 60, len(WEEK))
    table = WEEK.assign(Hour=HOURS, Min=minimum).set_axis(DATES.rename("day"))
    history = read(table, demand={"column": "Min"})
    assert history.hours.demand.tolist() == minimum.tolist() and history.hours.index.equals(WEEK.index)


def test_every_column_is_a_series_or_is_named_in_a_note():
    more = {
        "Hour": HOURS,
        "Month": 3,
        "end": WEEK.index.shift(1, "h"),
        "at": "12:00",
        "tz": "none",
        "gone": np.nan,
    }
    (dataset,) = catalogue(WEEK.assign(**more)).datasets
    assert [column.header for column in dataset.columns] == ["wind", "load"]
    named = [name for note in dataset.notes for name in note.text.partition(": ")[2].split(", ")]
    assert sorted(named) == sorted(more)


def test_the_ends_of_intervals_beside_their_starts_are_no_finding_of_a_fit():
    assert read(WEEK.assign(until=WEEK.index.shift(1, "h")), demand={"unit": "MW"}).notes == []


ROWS = WEEK.reset_index(drop=True)
UNDATED = {
    "nothing but values": ROWS.to_csv(index=False),
    "row numbers": ROWS.to_csv(),
    "snapshots, newest first": ROWS[::-1].to_csv(index_label="snapshot"),
    "a year and its hours": ROWS.assign(Year=2030, Hour=ROWS.index + 1).to_csv(index=False),
    "a typical year": ROWS.assign(Month=3, Day=WEEK.index.day, Hour=HOURS).to_csv(index=False),
    "genx": pd.DataFrame({"Voll": pd.Series([50_000]), "Time_Index": pd.Series(ROWS.index + 1)})
    .join(ROWS)
    .to_csv(index=False),
    "a day in each row": pd.concat(
        [wide(WEEK[name], HOURS + 1).add_prefix(f"{name} H") for name in WEEK], axis=1
    ).to_csv(index=False),
}


@pytest.mark.parametrize("name", UNDATED)
def test_rows_with_no_dates_are_hours_from_the_first(tmp_path, name):
    assert_week(read(write(tmp_path, UNDATED[name]), first_hour="2021-03-13"))


def test_a_single_column_and_a_frame_with_no_dates(tmp_path):
    file = write(tmp_path, ROWS.load.to_csv(index=False))
    with pytest.raises(InputError, match="--first-hour"):
        read(file, ROWS[["wind"]])
    assert_week(read(file, ROWS[["wind"]], first_hour=WEEK.index[0]))


def test_a_missing_hour_does_not_move_the_later_ones(tmp_path):
    numbered = read(write(tmp_path, ROWS.drop(30).to_csv(index_label="Time_Index")), first_hour="2021-03-13")
    np.testing.assert_allclose(numbered.hours[31:], WEEK[31:])
    lines = ROWS.to_csv(index=False).splitlines()
    with pytest.raises(InputError, match="after line 31; remove empty rows"):
        read(write(tmp_path, "\n".join([*lines[:31], ",", *lines[32:]])), first_hour="2021-03-13")


def test_counted_hours_have_no_clock_changes():
    history = read(ROWS, first_hour="2021-10-28", timezone=BERLIN)
    np.testing.assert_allclose(history.hours, WEEK)
    assert history.utc_offset == 1


def test_a_first_hour_with_an_offset_is_an_instant():
    hours = read(ROWS, first_hour="2021-03-13T00:00Z", timezone="Asia/Tokyo").hours
    assert hours.loc["2021-03-14 09:00"].tolist() == WEEK.loc["2021-03-14 00:00"].tolist()


def test_a_first_hour_that_is_not_needed_is_noted():
    history = read(WEEK, first_hour="2000-01-01")
    assert_week(history)
    assert "--first-hour is not used" in history.notes[0]


@pytest.mark.parametrize("first_hour", ["2021", "13.03.2021", "2021-03-13 00:30", "1200-01-01"])
def test_a_bad_first_hour_is_refused(first_hour):
    with pytest.raises(InputError, match=f"first_hour: {first_hour} is not"):
        read(ROWS, first_hour=first_hour)
