"""What a system file needs of the readers: any demand, no sites, and messages in its own terms."""

import re

import numpy as np
import pytest
from histories import catalogue, read, recorded, write

from renewcap._utils.provenance import Reading, Series
from renewcap.data.history import read_history
from renewcap.data.messages import DataWarning, SeriesError, options_as_keys
from renewcap.errors import InputError

WEEK = recorded("UTC", "2021-03-13", "2021-03-20").tz_localize(None)


@pytest.mark.parametrize(
    ("header", "values", "megawatts"),
    [
        ("load", WEEK.load - 42_000, WEEK.load - 42_000),
        ("load", 500.0, 500.0),
        ("load_kw", 60.0, 0.06),
    ],
    ids=["below zero", "constant", "small"],
)
def test_demand_alone(header, values, megawatts):
    files = catalogue(WEEK[[]].assign(**{header: values}))
    history = read_history(
        files, {}, Series(column=files.load_column()), Reading(), (None, None), net_demand=True
    )
    assert list(history.hours.columns) == ["demand"] and history.warnings == []
    np.testing.assert_allclose(history.hours.demand, megawatts)


@pytest.mark.parametrize(
    "headers",
    [
        ["load_mw", "solar", "download"],
        ["Gesamt (Netzlast) [MWh]", "Residuallast [MWh]", "Pumpspeicher [MWh]"],
        ["Actual Total Load [MW]", "Day-ahead Total Load Forecast [MW]", "wind load factor"],
        ["Demand_MW_z1", "Demand_Segment", "Cost_of_Demand_Curtailment_per_MW"],
        ["TotalLoad", "last update", "load (%)"],
        ["负荷 (MW)", "风电", "负荷预测"],
    ],
)
def test_the_one_column_that_is_plainly_a_load(headers):
    assert catalogue(WEEK[[]].assign(**dict.fromkeys(headers, 1.0))).load_column() == headers[0]


@pytest.mark.parametrize(
    ("headers", "cause"),
    [(["north load", "south load"], "several columns look"), (["mw"], "no column is plainly")],
)
def test_a_load_is_never_guessed(headers, cause):
    with pytest.raises(SeriesError, match=f"{cause}.*demand.column: COLUMN") as caught, options_as_keys():
        catalogue(WEEK[[]].assign(**dict.fromkeys(headers, 1.0))).load_column()
    assert caught.value.series == "demand"


@pytest.mark.parametrize(
    ("table", "options", "key", "series"),
    [
        (WEEK[["load"]], {}, "sites.wind.column: COLUMN", "wind"),
        (WEEK[["wind"]], {}, "demand.column: COLUMN", "demand"),
        (WEEK * 100, {}, "weather.unit: {wind: percent}", "wind"),
        (WEEK, {"timezone": "Berlin"}, "weather.timezone: Berlin is not known", None),
        (WEEK.reset_index(drop=True), {}, "weather.first_hour: DATE", None),
        (WEEK.set_axis(WEEK.index.strftime("01/02/2021 %H:%M")), {}, "weather.date_order", None),
    ],
)
def test_errors_name_a_system_files_keys_and_their_series(table, options, key, series):
    with pytest.raises(InputError, match=re.escape(key)) as caught, options_as_keys():
        read(table, **options)
    assert "--" not in str(caught.value) and getattr(caught.value, "series", None) == series
    with pytest.raises(InputError, match="--"):
        read(table, **options)


def test_a_warning_is_known_by_its_type_and_not_by_its_words(tmp_path):
    table = WEEK.assign(load=WEEK.load.cumsum(), other="x")
    history = read(write(tmp_path, table.to_csv(header=["wind", "load kWh", "a: Warning: b"])))
    (warning,) = (note for note in history.findings if isinstance(note, DataWarning))
    assert warning.subject == "demand" and history.warnings == [str(warning)]
    assert any("a: Warning: b" in remark for remark in history.remarks)
