"""Files as people have them give the clean file's days, or a message with the option that settles them."""

import numpy as np
import pandas as pd
import pytest
from commands import call
from histories import assert_same, finer, made_up, read, write

from renewcap.data.units import unit_in
from renewcap.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

DAYS = made_up()
AUTUMN = made_up("2020-10-15", "2020-11-10")
CLEAN = DAYS.to_csv(lineterminator="\n")
HEADER, BODY = CLEAN.split("\n", 1)
BERLIN = "Europe/Berlin"


def spelled(spell, sep=";"):
    return DAYS.map(spell).to_csv(sep=sep)


def stamped(table, stamp, header="date"):
    return table.set_axis(table.index.map(stamp)).to_csv(index_label=header)


def in_parts(table, **within):
    t = table.index
    return table.assign(Year=t.year, Month=t.month, Day=t.day, **within).to_csv(index=False)


LAYOUTS = {
    "clean": CLEAN,
    "tabs": DAYS.to_csv(sep="\t"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "quoted": DAYS.to_csv(quoting=1),
    "title": f"Wind, and load\nExported,2024-01-05\n\n,,\n{CLEAN}",
    "comments": f'# a "quote, 1, 2\n{HEADER}\n# more\n{BODY}# end',
    "commented header": f"# made by hand\n# {CLEAN}",
    "unit row": f"{HEADER}\n,p.u.,MW\n{BODY}",
    "group row": f",Region,Region\n{CLEAN}",
    "two header rows": f",wind,load\ndate,actual,actual\n{BODY}",
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "footer": f"{CLEAN}Total,12.5,80000\nSource: us\n",
    "pasted twice": CLEAN + CLEAN,
    "case and spaces": f" Date , WIND ,  Load \n{BODY}",
    "sep line": "sep=;\n" + DAYS.to_csv(sep=";", decimal=","),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "other columns": DAYS.assign(empty=np.nan, gone="n/e", place="North, coast").to_csv(),
    "unnamed time": DAYS.to_csv(index_label=""),
    "time last": DAYS.assign(when=DAYS.index).to_csv(index=False),
    "row numbers": DAYS.reset_index().to_csv(),
    "end before start": DAYS.assign(start=DAYS.index).shift(1, freq="D").to_csv(index_label="until"),
    "date of export": DAYS.assign(day=DAYS.index).set_axis(["2024-01-05"] * len(DAYS)).to_csv(),
    "newest first": DAYS[::-1].to_csv(),
    "shuffled": DAYS.sample(frac=1, random_state=0).to_csv(),
    "3.704,00": spelled(lambda x: f"{x:,.3f}".translate(str.maketrans(",.", ".,"))),
    "7,720.00": spelled("{:,.3f}".format),
    "7,720.00 in quotes": spelled("{:,.3f}".format, ","),
    "7 720,00": spelled(lambda x: f"{x:,.3f}".translate(str.maketrans(",.", "\u00a0,"))),
    "exponents": spelled("{:.8E}".format),
    "percent signs": DAYS.assign(wind=DAYS.wind.map("{:.1%}".format)).to_csv(),
    "percent header": (DAYS * [100, 1]).to_csv(header=["wind (%)", "load"]),
    "gigawatts": (DAYS / [1, 1e3]).to_csv(header=["wind", "load_gw"]),
    "energy a day": (DAYS * [1, 24]).to_csv(header=["wind", "Load [MWh]"]),
    "energy in the unit row": f"{HEADER}\n,-,kWh\n" + (DAYS * [1, 24e3]).to_csv(header=False),
    "energy a quarter hour": (finer(DAYS, "15min") / [1, 4]).to_csv(header=["wind", "load (MWh)"]),
    "a change of step": (
        pd.concat([finer(DAYS[:20]), finer(DAYS[20:], "15min") / [1, 4]]).to_csv(header=["wind", "load MWh"])
    ),
    "year, month, day": in_parts(DAYS),
    "periods": in_parts(hours := finer(DAYS), Period=hours.index.hour + 1),
    "half-hour periods": in_parts(half := finer(DAYS, "30min"), Period=np.arange(len(half)) % 48 + 1),
    "hours and minutes": in_parts(half, Hour=half.index.hour, Minute=half.index.minute),
    "date and time": stamped(hours.assign(Anfang=hours.index.strftime("%H:%M")), "{:%d.%m.%Y}".format),
    "13:30 as 1330": in_parts(half, Time=100 * half.index.hour + half.index.minute),
    "1 PM": in_parts(hours, Time=hours.index.strftime("%I %p")),
    "fractions of a day": in_parts(hours, Time=hours.index.hour / 24),
    "the last second of each hour": hours.shift(3599, freq="s").to_csv(),
    "thousands of a unit": (DAYS * [1, 0.024]).to_csv(header=["wind", "load (thousand megawatthours)"]),
    "hour ending": hours.shift(1, freq="h").to_csv(index_label="Timestamp (Hour Ending)"),
    "hour ending, unlabelled": hours.shift(1, freq="h").to_csv(),
    "24:00": stamped(hours, lambda t: f"{t:%m/%d/%Y} {t.hour + 1:02}:00"),
    "spreadsheet days": stamped(DAYS, lambda t: (t - pd.Timestamp("1899-12-30")).days),
    "unix time": stamped(hours, lambda t: int(t.timestamp()), "timestamp"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_the_clean_files_days(tmp_path, name):
    assert_same(read(write(tmp_path, LAYOUTS[name])), DAYS)


@pytest.mark.parametrize(
    "form",
    [
        *("%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%y-%m-%d", "%Y/%m/%d", "%Y%m%d"),
        *("%b %d, %Y", "%d %B %Y", "%d-%b-%y", "%a, %d %b %Y", "%Y-%m-%dT12:00Z", "%Y-%m-%d 00:00:00+01:00"),
    ],
)
def test_a_date_format_gives_the_same_days(tmp_path, form):
    assert_same(read(write(tmp_path, DAYS.to_csv(date_format=form))), DAYS)


def american(t):
    return f"{t.month}/{t.day}/{t.year} {t.hour % 12 or 12} {'ap'[t.hour // 12]}.m. {t:%Z}"


def interval(t):
    return f"{t:%d.%m.%Y %H:%M} - {t + pd.Timedelta(hours=1):%d.%m.%Y %H:%M} (CET/CEST)"


@pytest.mark.parametrize("days", [DAYS, AUTUMN], ids=["spring", "autumn"])
@pytest.mark.parametrize(
    ("zone", "step", "stamp"),
    [
        (BERLIN, "h", pd.Timestamp.isoformat),
        (BERLIN, "15min", "{:%d.%m.%Y %H:%M}".format),
        (BERLIN, "h", interval),
        (BERLIN, "h", "{:%b %d, %Y %I:%M %p}".format),
        ("America/Los_Angeles", "h", american),
        ("UTC", "3h", "{:%Y-%m-%dT%H:%M:%S.000Z}".format),
        ("UTC", "h", "{:%Y%m%d:%H%M}".format),
    ],
)
def test_stamps_across_clock_changes(tmp_path, days, zone, step, stamp):
    history = read(write(tmp_path, stamped(finer(days, step, zone), stamp)))
    assert_same(history, days)
    assert not any("gap" in note for note in history.notes)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_an_encoding_gives_the_same_days(tmp_path, encoding):
    file = write(tmp_path, CLEAN.replace("wind", "Küste Süd"), encoding=encoding)
    assert_same(read(file, site={"column": "küste"}), DAYS)


def test_workbook_with_notes_and_a_sheet_a_period(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Made up"]}).to_excel(book, sheet_name="notes", index=False)
        DAYS[:20].to_excel(book, sheet_name="one", startrow=3, startcol=1)
        DAYS[20:].assign(load=lambda d: d.load.map(lambda x: str(x).replace(".", ","))).to_excel(book)
    assert_same(read(tmp_path / "book.xlsx"), DAYS)


def test_a_workbook_whose_times_lost_their_format(tmp_path):
    hours = finer(DAYS[:3])
    hours.set_axis((hours.index - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)).to_excel(
        tmp_path / "a.xlsx"
    )
    assert_same(read(tmp_path / "a.xlsx"), DAYS[:3])


def test_the_repeated_hour_counts_in_its_days_mean(tmp_path):
    hours = finer(AUTUMN, zone=BERLIN).assign(load=lambda d: np.arange(len(d)) + 1.0)
    history = read(write(tmp_path, hours[::-1].to_csv(date_format="%d.%m.%Y %H:%M")))
    assert_same(history, hours.tz_localize(None).resample("D").mean())


def test_a_days_energy_is_over_the_hours_that_the_data_show(tmp_path):
    days = made_up("2019-01-01", "2021-12-31").assign(load=lambda d: 40e3 + d.load / 4)
    hours = finer(days, zone=BERLIN).tz_localize(None).resample("D").size()
    for energy in (days.load * hours, days.load * 24):
        file = write(tmp_path, days.assign(load=energy).to_csv(header=["wind", "load MWh"]))
        assert_same(read(file), days)


def test_files_are_joined_on_days(tmp_path):
    early, late = write(tmp_path, DAYS[["wind"]][:30].to_csv(), "a.csv"), tmp_path / "b.xlsx"
    DAYS[["wind"]][25:].rename(columns=str.upper).to_excel(late)
    load = write(tmp_path, finer(DAYS[["load"]][5:]).to_csv(sep=";", decimal=","))
    assert_same(read(early, late, load), DAYS[5:])


def test_one_header_in_two_files(tmp_path):
    files = write(tmp_path, CLEAN, "north.csv"), write(tmp_path, (DAYS / [2, 1]).to_csv(), "south.csv")
    with pytest.raises(InputError, match="FILE:COLUMN"):
        read(*files)
    assert_same(read(*files, site={"column": "north:wind"}), DAYS)


def test_generation_is_divided_by_installed_capacity(tmp_path):
    days = made_up("2019-12-01", "2020-01-31")
    capacity = np.where(days.index.year == 2019, 1500.0, 2000.0)
    yearly = write(tmp_path, "Year;Wind [GW];Solar [GW]\n2019;1,5;3\n2020;2;4\n", "capacity.csv")
    energy = days.assign(wind=days.wind * capacity * 24, rating=capacity)
    file = write(tmp_path, energy.to_csv())  # no unit: only as energy are these capacity factors
    for site in ({"installed_file": str(yearly)}, {"installed": "rating"}):
        history = read(file, site=site)
        assert_same(history, days)
        assert history.installed == {"wind": 2000}
    assert_same(read(write(tmp_path, (days * [50, 1]).to_csv()), site={"installed": 50}), days)


WHOLE = DAYS.assign(wind=1, load=DAYS.load.round())
TWICE = CLEAN + "2020-03-03,0.5,41000\n"
UTC = finer(DAYS, zone=BERLIN).tz_convert("UTC")
OPEN = {
    "--date-order": (DAYS[10:20].to_csv(date_format="%d/%m/%Y"), {"date_order": "dmy"}, DAYS[10:20]),
    "--decimal": (
        WHOLE.map(lambda x: f"{x:,.0f}".replace(",", ".")).to_csv(sep=";"),
        {"decimal": "comma"},
        WHOLE,
    ),
    "--duplicates": (TWICE, {"duplicates": "first"}, DAYS),
    "--timezone": (UTC[UTC.index.tz_convert(BERLIN).hour == 0].to_csv(), {"timezone": BERLIN}, DAYS),
    "--time ": (DAYS.assign(billed=DAYS.index + pd.Timedelta(days=9)).to_csv(), {"time": "date"}, DAYS),
    "wind=percent": ((DAYS * [100, 1]).to_csv(), {"site": {"unit": "percent"}}, DAYS),
    "wind=fraction": (CLEAN.replace("wind", "wind [%]"), {"site": {"unit": "fraction"}}, DAYS),
    "--installed": ((DAYS * [9, 1]).to_csv(header=["wind MW", "load"]), {"site": {"installed": 9}}, DAYS),
}


@pytest.mark.parametrize("option", OPEN)
def test_what_a_file_leaves_open_is_refused_with_the_option_that_settles_it(tmp_path, option):
    text, settled, days = OPEN[option]
    with pytest.raises(InputError, match=option):
        read(write(tmp_path, text))
    assert_same(read(write(tmp_path, text), **settled), days)


@pytest.mark.parametrize("group", ",.")
def test_whole_numbers_that_pass_a_thousand_show_their_mark(tmp_path, group):
    days = (
        made_up("2020-01-01", "2020-12-31")
        .assign(wind=1, load=lambda d: d.load.round() - 39_900)
        .query("load < 3e3")
    )
    text = days.map(lambda x: f"{x:,.0f}".replace(",", group)).to_csv(sep=";")
    assert_same(read(write(tmp_path, text)), days)


def test_power_or_energy_with_no_unit(tmp_path):
    file = write(tmp_path, (finer(DAYS, "15min") * [25, 1]).to_csv())
    with pytest.raises(InputError, match="power from energy"):
        read(file, site={"installed": 100})
    assert_same(read(file, site={"installed": 100, "unit": "MWh"}), DAYS)


def test_files_in_different_zones(tmp_path):
    wind = write(tmp_path, UTC[["wind"]].to_csv(), "wind.csv")
    load = write(tmp_path, UTC[["load"]].tz_convert(BERLIN).to_csv())
    with pytest.raises(InputError, match="--timezone"):
        read(wind, load)
    assert_same(read(wind, load, timezone=BERLIN), DAYS)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (DAYS.to_csv(index=False), "no time column"),
        (CLEAN.replace("2020-03-03", "2020-03-33"), "line 14: '2020-03-33'"),
        (CLEAN.replace("2020-02-20", "yesterday"), "line 2: 'yesterday'"),
        (CLEAN.replace("2020-03-03,0.", "2020-03-03,0,"), "line 14: 4 cells under 3 headers"),
        (CLEAN.replace("2020-03-03,", '2020-03-03,"'), "line 14: a quote"),
        (DAYS.to_csv(sep=";").replace("2020-03-03;0.", "2020-03-03;0,"), "in one way"),
        (DAYS.assign(wind_2=0.5).to_csv(header=["wind 1", "load", "wind 2"]), "several columns"),
        (DAYS.assign(load=lambda d: d.load - 42e3).to_csv(), "no demand can have"),
        (DAYS[::7].to_csv(), "step of 7 days"),
        (finer(DAYS).between_time("06:00", "18:00").to_csv(), "no complete day"),
        (
            in_parts(hours * np.c_[1:1225] / 1225, Hour=hours.index.strftime("HE%H")),
            "Hour is the time of day",
        ),
        ("PK\3\4 torn", "not a sound xlsx"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_a_refusal_names_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(write(tmp_path, text))


def test_gaps_are_left_out_and_counted(tmp_path):
    hours = finer(DAYS).astype(object)
    for day, token in zip(DAYS.index[1:6], ["-", "N/A", "n/e", "", -999], strict=True):
        hours.loc[f"{day:%Y-%m-%d}", "wind"] = token
    hours.loc["2020-03-10 12:00", "load"] = "oops"
    hours = hours.drop(hours.loc["2020-02-29"].index).drop(hours.loc["2020-03-05"].index[:8])
    history = read(write(tmp_path, hours.to_csv()))
    assert_same(
        history, DAYS.drop([*DAYS.index[1:6], pd.Timestamp("2020-02-29"), pd.Timestamp("2020-03-05")])
    )
    notes = "\n".join(history.notes)
    for finding in ("7 days of 51", "no 29 February", "1 gap with 8 rows", "'oops'", "24 values like -999"):
        assert finding in notes


def test_a_running_total_is_warned_of():
    meter = finer(DAYS).assign(load=lambda d: d.load.cumsum()).rename(columns={"load": "load kWh"})
    assert "running total" in read(meter).notes[-1]


def test_inspect_shows_gaps_and_suspicious_values(tmp_path):
    days = DAYS.drop(DAYS.index[30:33])
    days.iloc[5:12, 1], days.iloc[20, 0] = 41_000, 1.0
    outcome = call("inspect", write(tmp_path, days.to_csv(sep=";", header=["[red]wind", "load_mw"])))
    assert outcome.code == 0
    for shown in (
        *("Time column  date", "2020-02-20 to 2020-04-10, 48 rows", "1 day", "3 rows missing", "[red]wind"),
        *("41000 for 7 days from 2020-02-25", "exactly 1, first on 2020-03-11", f"{days.load.max():,.0f}"),
    ):
        assert shown in outcome.out


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Wind Onshore [MWh] Berechnete Auflösungen", "MWh"),
        ("Demand (megawatthours)", "MWh"),
        ("LoadMW", "MW"),
        ("Power (k W)", "kW"),
        ("zone_1_kwh", "kWh"),
        ("Load [MWh/h]", "MW"),
        ("pv (kW/kWp)", "fraction"),
        ("loadkWh", "kWh"),
        ("Load, kW·h", "kWh"),
        ("Нагрузка, МВт·ч", "MWh"),
        ("Last [Mio. kWh]", "1,000,000 kWh"),
        ("実績(万kW)", "10,000 kW"),
        ("Farm 50 MW", None),
        ("Price [EUR/MWh]", None),
        ("Region W", None),
    ],
)
def test_units_in_headers(header, unit):
    assert getattr(unit_in(header), "name", None) == unit
