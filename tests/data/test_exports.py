"""Made-up values in the layouts of public exports, across both clock changes."""

import pandas as pd
import pytest
from histories import assert_recorded, assert_same, made_up, read, recorded, write

from renewcap.data.timestamps import offset_in_header
from renewcap.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

CET, ET = "Europe/Berlin", "America/New_York"
STANDARD = {CET: 1, ET: -5, "Europe/London": 0, "UTC": 0, "Australia/Brisbane": 10}
ISO, US, HOUR = "%Y-%m-%d %H:%M", "%m/%d/%Y %I:%M:%S %p", pd.Timedelta(hours=1)


def export(table, columns, areas=(), **form):
    """`columns` maps headers to times, to a column of `table`, or to a constant. `areas` makes it long."""
    frame = pd.DataFrame({h: table[c].to_numpy() if str(c) in table else c for h, c in columns.items()})
    if areas:
        key, *names = areas
        other = frame.assign(**dict.fromkeys(frame.select_dtypes(float), 0.5))
        frame = pd.concat(
            [part.assign(**{key: name}) for part, name in zip((other, frame), names, strict=True)]
        )
    return frame.sort_index(kind="stable").to_csv(index=False, **form)


def utc(times, form=ISO):
    return times.tz_convert("UTC").strftime(form)


def entsoe(table, t):
    spans = t.strftime("%d.%m.%Y %H:%M - ") + (t + HOUR).strftime("%d.%m.%Y %H:%M (CET/CEST)")
    text = export(table, {"Area": "BZN|DE-LU", "MTU": spans, "Wind": "wind", "Load [MW]": "load"}, quoting=1)
    skipped = '"BZN|DE-LU","28.03.2021 02:00 - 28.03.2021 03:00 (CET/CEST)","",""\n'
    return text.replace('"BZN|DE-LU","28.03.2021 03:00', f'{skipped}"BZN|DE-LU","28.03.2021 03:00')


def entsoe_saved_again(table, t):
    return "".join('"' + line.replace('"', '""') + '"\n' for line in entsoe(table, t).splitlines())


def entsoe_long(table, t):
    starts = t.strftime("%d/%m/%Y %H:%M:%S").where(t.hour != 2, t.strftime("%d/%m/%Y %H:%M:%S (%Z)"))
    rows = table.set_axis(starts + (t + HOUR).strftime(" - %d/%m/%Y %H:%M:%S")).rename_axis("MTU (CET/CEST)")
    rows = rows.melt(var_name="Production Type", ignore_index=False)
    return pd.concat([rows.assign(Area="BZN|NL"), rows.assign(Area="BZN|BE", value=0.5)]).to_csv()


def energinet(table, t):
    columns = {"HourUTC": utc(t), "HourDK": t.strftime(ISO), "Wind": "wind", "TotalLoad": "load"}
    return export(table, columns, ("PriceArea", "DK1", "DK2"), sep=";", decimal=",")


def pjm(table, t):
    columns = {"datetime_beginning_utc": utc(t, US), "datetime_beginning_ept": t.strftime(US), "nerc": "RFC"}
    return export(table, columns | {"wind": "wind", "load": "load"}, ("load_area", "AECO", "RTO"))


def eia(table, t):
    columns = {"Data Date": t.strftime("%m/%d/%Y"), "Hour Number": t.hour + 1}
    columns |= {
        "Local Time at End of Hour": (t + HOUR).strftime(US),
        "UTC Time at End of Hour": utc(t + HOUR, US),
    }
    columns |= {"Wind": "wind", "Load (MW)": table.load.map("{:,}".format).to_numpy()}
    return export(table, columns)


def ercot(table, t):
    ends = [f"{hour + 1:02}:00" for hour in t.hour]
    columns = {"OperDay": t.strftime("%m/%d/%Y"), "HourEnding": ends, "WIND": "wind", "LOAD": "load"}
    return export(table, columns | {"DSTFlag": "N"})


def caiso(table, t):
    form = "%Y-%m-%dT%H:%M:%S-00:00"
    columns = {"INTERVALSTARTTIME_GMT": utc(t, form), "INTERVALENDTIME_GMT": utc(t + HOUR, form)}
    columns |= {"OPR_DT": t.strftime("%Y-%m-%d"), "OPR_HR": t.hour + 1, "wind": "wind", "load": "load"}
    return export(table, columns, ("TAC_AREA_NAME", "PGE-TAC", "CA ISO-TAC"))


def nyiso(table, t):
    columns = {"Time Stamp": t.strftime("%m/%d/%Y %H:%M:%S"), "Time Zone": t.strftime("%Z")}
    return export(table, columns | {"Wind": "wind", "Load": "load"}, ("Name", "N.Y.C.", "WEST"))


def aemo(table, t):
    stamps = (t + HOUR).strftime("%Y/%m/%d %H:%M:%S")
    return export(table, {"REGION": "QLD1", "SETTLEMENTDATE": stamps, "WIND": "wind", "TOTALLOAD": "load"})


def neso(table, t):
    period = table.groupby(t.date).cumcount().to_numpy() + 1
    columns = {"SETTLEMENT_DATE": t.strftime("%d-%b-%Y").str.upper(), "SETTLEMENT_PERIOD": period}
    return export(table, columns | {"WIND": "wind", "LOAD": "load"})


def pse(table, t):
    hour = [
        f"{h + 1}{'A' * int(again)}"
        for h, again in zip(t.hour, t.tz_localize(None).duplicated(), strict=True)
    ]
    columns = {"Data": t.strftime("%Y-%m-%d"), "Godzina": hour, "wind": "wind", "load": "load"}
    return export(table, columns, sep=";", decimal=",")


def opsd(table, t):
    above = (
        "region,,DE,DE\nvariable,,wind,load\nattribute,,actual,actual\nsource,,TSO,TSO\nunit,,fraction,MW\n"
    )
    columns = {"utc_timestamp": t.strftime(ISO), "": "", "a": "wind", "b": "load"}
    return f"{above}utc_timestamp,,,\n{export(table, columns, header=False)}"


def ninja(table, t):
    above = '# Units: time in UTC, local_time in Europe/Berlin, wind in kW\n# {"units": {"time": "UTC"}}\n'
    return above + export(
        table, {"time": utc(t), "local_time": t.strftime(ISO), "wind": "wind", "load": "load"}
    )


def energy_charts(table, t):
    text = export(
        table / [1, 1e3], {"t": t.map(pd.Timestamp.isoformat), "a": "wind", "b": "load"}, header=False
    )
    return f"Date (GMT+1),Wind,Load\n,Share (p.u.),Power (GW)\n{text}"


def fingrid(table, t):
    form = "%Y-%m-%dT%H:%M:%S.000Z"
    columns = {"endTime": utc(t + HOUR, form), "Wind": "wind", "Load": "load"}
    return export(table, columns, sep=";", quoting=2)


def stated_above(table, t):
    text = export(table * [1, 1e3], {"time": t.strftime(ISO), "wind": "wind", "load": "load"}, sep="\t")
    return f"Meter readings\nTime zone:\tUTC\nUnit:\tkW\n\n{text}"


def unit_column(table, t):
    rows = (table * [1, 1e3]).melt(var_name="type", ignore_index=False)
    return rows.assign(units=rows.type.map({"wind": "fraction", "load": "kilowatthours"})).to_csv()


def with_update_times(table, t):
    columns = {"DateTime(UTC)": utc(t), "UpdateTime": utc(t + 2.5 * HOUR), "wind": "wind", "load": "load"}
    return export(table, columns | {"Logged": utc(t + 0.11 * HOUR, "%Y-%m-%d %H:%M:%S")})


def real_time_load(table, t):
    return export(table, {"start": t.strftime(ISO), "wind": "wind", "Real-time load": "load"})


def zone_column(table, t):
    columns = {"Datum": utc(t, "%d.%m.%Y"), "von": utc(t, "%H:%M"), "Zeitzone von": "UTC"}
    return export(table, columns | {"wind": "wind", "load": "load"})


def offset_column(table, t):
    columns = {"DateTime": t.strftime(ISO), "GMT Offset": t.strftime("%z").str[2]}
    return export(table, columns | {"wind": "wind", "load": "load"})


def ends_beside_dates(table, t):
    columns = {"UTC time": utc(t + HOUR), "Local date": t.date, "Local time": (t + HOUR).strftime(ISO)}
    return export(table, columns | {"wind": "wind", "load": "load"})


def ends_in_parts(table, t):
    columns = {"Date": (t + HOUR).date, "Hour Ending": (t + HOUR).hour}
    return export(table, columns | {"wind": "wind", "load": "load"})


def offset_of_the_download(table, t):
    columns = {"Start UTC": utc(t), "Start UTC+02:00": t.strftime(ISO)}
    return export(table, columns | {"wind": "wind", "load": "load"})


def zone_named_by_its_offset(table, t):
    return export(table, {"Date (GMT+1)": t.strftime(ISO), "wind": "wind", "load": "load"})


def starred_hour(table, t):
    again = t.tz_localize(None).duplicated()
    ends = [
        f"{time:%m/%d/%Y} {time.hour + 1:02}{'*' * int(star)}" for time, star in zip(t, again, strict=True)
    ]
    return export(table, {"Date (HE)": ends, "wind": "wind", "load": "load"})


def pvgis(table, t):
    text = export(table * [1, 1e6], {"time(UTC)": t.strftime("%Y%m%d:%H10"), "wind": "wind", "load": "load"})
    return f"Elevation (m):\t250\n{text}\nload: power drawn (W)\n"


def table_above(table, t):
    text = export(table * [1, 1e3], {"time": utc(t), "wind": "wind", "load": "load"})
    return f"meter,timezone,kind,unit,place\nA1,GMT,import,kW,here\n\n{text}"


def unit_in_a_label(table, t):
    columns = {"time": t.strftime(ISO), "Read Type": "Active Import (kW)", "wind": "wind", "load": "load"}
    return export(table * [1, 1e3], columns)


EXPORTS = {
    with_update_times: (CET, {"timezone": CET}, ""),
    real_time_load: (CET, {}, ""),
    zone_column: (CET, {"timezone": CET}, ""),
    offset_column: (CET, {}, ""),
    ends_beside_dates: (ET, {}, ""),
    ends_in_parts: (CET, {"timezone": CET}, ""),
    offset_of_the_download: (CET, {}, ""),
    zone_named_by_its_offset: (CET, {}, ""),
    starred_hour: (ET, {"timezone": ET}, ""),
    pvgis: ("UTC", {}, ""),
    table_above: (CET, {"timezone": CET}, ""),
    unit_in_a_label: (CET, {}, ""),
    entsoe: (CET, {}, ""),
    entsoe_saved_again: (CET, {}, ""),
    entsoe_long: (CET, {"split_by": "Area,Production Type"}, "NL "),
    energinet: (CET, {"split_by": "PriceArea"}, "DK2 "),
    pjm: (ET, {"split_by": "load_area"}, "RTO "),
    eia: (ET, {}, ""),
    ercot: (ET, {"timezone": ET}, ""),
    caiso: (ET, {"split_by": "TAC_AREA_NAME", "timezone": ET}, "CA ISO "),
    nyiso: (ET, {"split_by": "Name"}, "WEST "),
    aemo: ("Australia/Brisbane", {"timezone": "Australia/Sydney"}, ""),
    neso: ("Europe/London", {"timezone": "Europe/London"}, ""),
    pse: (CET, {}, ""),
    opsd: ("UTC", {}, ""),
    ninja: (CET, {}, ""),
    energy_charts: (CET, {}, ""),
    fingrid: (CET, {"timezone": CET}, ""),
    stated_above: ("UTC", {}, ""),
    unit_column: (CET, {"split_by": "type"}, ""),
}


@pytest.mark.parametrize("layout", EXPORTS)
def test_an_export_gives_the_recorded_hours(tmp_path, layout):
    zone, reading, area = EXPORTS[layout]
    table = recorded(zone, step="30min" if layout is neso else "h")
    file = write(tmp_path, layout(table, table.index))
    history = read(file, site={"column": f"{area}wind"}, demand={"column": f"{area}load"}, **reading)
    assert history.utc_offset == STANDARD[zone]
    assert_recorded(history, table, STANDARD[zone])
    assert not any("gap" in note for note in history.notes)


@pytest.mark.parametrize(
    ("layout", "advice"), [(entsoe_long, "'Production Type,Area'"), (pjm, "load_area"), (nyiso, "Name")]
)
def test_a_long_table_names_the_columns_to_split_by(tmp_path, layout, advice):
    table = recorded(EXPORTS[layout][0], "2021-10-25")
    with pytest.raises(InputError, match=f"add --split-by {advice}$"):
        read(
            write(tmp_path, layout(table, table.index)), site={"column": "value" if "," in advice else "wind"}
        )


def test_areas_with_numbers_for_names_and_their_own_spans():
    days = made_up()
    table = pd.concat(
        [days.wind.to_frame("value").assign(id=1), days.load[5:].to_frame("value").assign(id=12)]
    )
    with pytest.raises(InputError, match="--split-by id"):
        read(table, site={"column": "value"})
    assert_same(read(table, site={"column": "1"}, demand={"column": "12"}, split_by="id"), days[5:])


@pytest.mark.parametrize("cell", ["a|b", "a;b;c", "1;2|3\t4"])
def test_other_separators_inside_cells(tmp_path, cell):
    assert_same(read(write(tmp_path, made_up().assign(area=cell).to_csv())), made_up())


@pytest.mark.parametrize(
    ("header", "offset"),
    [
        *((header, 0) for header in ("HourUTC", "utc_timestamp", "Minutes5UTC", "UTCTime", "DATETIMEUTC")),
        *((header, 0) for header in ("timeUtc", "GMTIntervalEnd", "startUTCTime", "Time (U.T.C.)")),
        ("Time (UTC+05:30)", 5.5),
        ("Etc/GMT-1", 1),
        *((header, float("nan")) for header in ("outcome date", "mgmt_time", "Dutch time", "Time (GMT/BST)")),
    ],
)
def test_utc_is_recognised_in_headers(header, offset):
    assert offset_in_header(header) == pytest.approx(offset, nan_ok=True)
