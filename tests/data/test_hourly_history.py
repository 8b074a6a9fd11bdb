"""Series keep their places in absolute time, however they are stamped."""

import numpy as np
import pandas as pd
import pytest
from histories import assert_recorded, assert_same, finer, made_up, read, recorded, write

from renewcap._utils.provenance import Reading, Series
from renewcap.data.catalogue import Catalogue
from renewcap.data.history import read_history
from renewcap.data.quality import dropouts
from renewcap.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

BERLIN, CHICAGO = "Europe/Berlin", "America/Chicago"
STANDARD = {BERLIN: 1, CHICAGO: -6, "Australia/Adelaide": 9.5}
LOCAL = recorded(BERLIN)
HOUR = pd.Timedelta(hours=1)


def periods(table):
    """Hours counted from each midnight, so that a day has 23 to 25."""
    days = table.index.tz_localize(None).normalize()
    return table.assign(Period=table.groupby(days).cumcount().to_numpy() + 1).set_axis(days)


NAIVE = {
    "starts": lambda table: table.tz_localize(None),
    "newest first": lambda table: table.tz_localize(None)[::-1],
    "ends on the clock": lambda table: table.shift(freq=HOUR).tz_localize(None).rename_axis("Hour Ending"),
    "ends as labels": lambda table: table.tz_localize(None).shift(freq=HOUR),
    "periods": periods,
}


@pytest.mark.parametrize("zone", STANDARD)
def test_stamps_with_offsets(zone):
    table = recorded(zone)
    for history in (read(table), read(table.tz_convert("UTC"), timezone=zone)):
        assert history.utc_offset == STANDARD[zone]
        assert_recorded(history, table, STANDARD[zone])


@pytest.mark.parametrize("convention", NAIVE)
@pytest.mark.parametrize("zone", STANDARD)
def test_local_stamps_with_and_without_their_zone(zone, convention):
    table = recorded(zone)
    for timezone in (zone, None):
        history = read(NAIVE[convention](table), timezone=timezone)
        assert_recorded(history, table, STANDARD[zone])
        assert history.utc_offset in (STANDARD[zone], timezone and STANDARD[zone])
        assert not any("gap" in note for note in history.notes)


def test_whole_days_of_utc_are_not_taken_for_ends_in_central_europe():
    utc = recorded("UTC")
    local = utc.tz_convert(BERLIN)
    for table in (utc, local, local.tz_localize(None)):
        hours = read(table, timezone=BERLIN).hours
        assert hours.loc["2021-07-01 13:00"].tolist() == utc.loc["2021-07-01 12:00Z"].tolist()


def test_stamps_in_standard_time_all_year():
    standard = LOCAL.tz_convert("Etc/GMT-1")
    history = read(standard.tz_localize(None), timezone=BERLIN)
    assert_recorded(history, standard, 1)
    assert "standard time" in history.notes[0]


def test_a_file_a_month_shares_what_the_others_show():
    for table in (LOCAL, LOCAL.tz_localize(None)):
        assert_recorded(read(*(month for _, month in table.groupby(table.index.month))), LOCAL, 1)


def test_a_day_that_two_files_share_between_them():
    table = recorded(CHICAGO).tz_convert("UTC")
    history = read(table[:"2021-06"], table["2021-07":], timezone=CHICAGO)
    assert_recorded(history, recorded(CHICAGO), -6)


def test_series_from_different_clocks():
    wind, load = LOCAL[["wind"]].tz_convert("UTC"), LOCAL[["load"]].tz_localize(None)
    assert_recorded(read(wind, load, timezone=BERLIN), LOCAL, 1)
    # The hour of a European clock change tells the zone, but that of an American one does not.
    np.testing.assert_allclose(read(wind, load).hours, LOCAL)
    with pytest.raises(InputError, match="--timezone"):
        read(wind, recorded(CHICAGO)[["load"]].tz_localize(None))


def test_unlabelled_utc_beside_local_time_is_pointed_out():
    table = recorded(CHICAGO)
    history = read(table[["wind"]].tz_convert(None), table[["load"]].tz_localize(None))
    assert sum("if they are in UTC" in note for note in history.notes) == 1


def test_a_backtest_can_ask_for_the_clock_of_a_fit():
    reading, series = Reading(), ({"wind": Series(column="wind")}, Series(column="load"))
    catalogue = Catalogue([LOCAL.tz_convert("UTC")], reading)
    assert read_history(catalogue, *series, reading, (None, None)).utc_offset == 0
    history = read_history(catalogue, *series, reading, (None, None), utc_offset=1)
    assert_recorded(history, LOCAL.tz_convert("Etc/GMT-1"), 1)


@pytest.mark.parametrize("step", ["5min", "30min", "2h", "12h"])
def test_any_step_is_averaged_to_hours(step):
    table = recorded("UTC", end="2021-03-09", step=step)
    assert_recorded(read(table), table, 0)


def test_hours_that_straddle_those_of_the_clock():
    table = recorded("UTC", end="2021-03-09")
    hours = read(table, timezone="Asia/Kolkata").hours
    assert hours.demand["2021-03-03 12:00"] == pytest.approx(table.load["2021-03-03 06:00":][:2].mean())


def test_a_daily_series_is_flat_beside_an_hourly_one():
    days = made_up("2021-03-01", "2021-11-14")
    assert read(days).hours is None
    history = read(LOCAL[["wind"]], days[["load"]])
    assert history.finer.mean().to_dict() == {"wind": 1, "demand": 0}
    np.testing.assert_allclose(history.hours.demand, days.load.repeat(24))
    np.testing.assert_allclose(history.hours.wind, LOCAL.wind)


def test_a_short_dropout_is_bridged():
    table = recorded("UTC", end="2021-04-01")
    table.iloc[100, 1] = 0.0
    assert read(table).hours.demand.iloc[100] == pytest.approx(table.load.iloc[[99, 101]].mean())


def test_nights_calms_and_sundays_are_no_dropouts():
    hour, rng = np.arange(24 * 200), np.random.default_rng(0)
    sun = np.maximum(0, -np.cos(hour * np.pi / 12)) * rng.uniform(0.2, 1, 200).repeat(24)
    wind = np.maximum(0, 0.3 + 0.25 * np.sin(hour / 17) + 0.15 * np.sin(hour / 61))
    factory = np.where(hour // 24 % 7 == 6, 2.0, 30.0)
    for real in (sun, sun[::6], wind, factory):
        assert not dropouts(real).any()
    start = int(wind.argmax())
    wind[start : start + 5] = 0
    assert np.flatnonzero(dropouts(wind)).tolist() == list(range(start, start + 5))


def test_a_column_whose_own_step_changes(tmp_path):
    days = made_up()
    table = finer(days, "15min") / [1, 4]
    early = table.index < "2020-03-15"
    table.loc[early, "load"] = (2 * table.load).where(table.index.minute % 30 == 0)
    for stamped in (
        table,
        table.assign(load=table.load.shift(1).where(early, table.load)).shift(freq="15min"),
    ):
        assert_same(read(write(tmp_path, stamped.to_csv(header=["wind", "load MWh"]))), days)


def test_daily_series_of_different_spans_and_units_of_time():
    days = made_up("2019-01-01", "2021-12-31")
    wind, load = days[["wind"]][30:], days[["load"]]
    years = [year.set_axis(year.index.as_unit("s")) for _, year in load.groupby(load.index.year)]
    assert_same(read(wind, *years), days[30:])
