"""Archives, Parquet and DataFrames give what a CSV file gives, and large files what small ones do."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from commands import call
from histories import assert_recorded, assert_same, made_up, read, recorded, write

import renewcap
from renewcap._utils.provenance import Reading
from renewcap.data.catalogue import Catalogue
from renewcap.data.cells import LIMITS
from renewcap.data.readers import delimited
from renewcap.errors import InputError
from renewcap.scenarios.synthetic import simulate

BERLIN = "Europe/Berlin"
TABLE, DAYS = recorded(BERLIN), made_up()
TEXT = TABLE.to_csv(lineterminator="\n")


def zipped(**members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return packed.getvalue()


def saved(folder, content, name="data"):
    (folder / name).write_bytes(content)
    return folder / name


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(delimited, "FIRST_CHUNK", 2000)
    monkeypatch.setattr(delimited, "CHUNK", 30_000)


def in_every_form(table, folder):
    text = table.to_csv().encode()
    files = [text, gzip.compress(text), zipped(a_csv=text), table.to_parquet()]
    frames = [
        table.tz_convert("UTC"),
        table.tz_localize(None),
        table.melt(var_name="series", ignore_index=False),
    ]
    return [*(saved(folder, content, str(at)) for at, content in enumerate(files)), *frames]


def test_every_source_gives_the_same_history_to_the_last_bit(tmp_path):
    forms = in_every_form(TABLE / 7, tmp_path)
    first, *others = (read(source, timezone=BERLIN, split_by="series") for source in forms)
    for history in others:
        assert history.days.equals(first.days)
        assert history.hours.equals(first.hours)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_every_source_gives_the_same_model(tmp_path):
    noise = recorded(BERLIN, "2021-01-01", "2022-01-03")
    days = simulate(
        renewcap.Model.load("germany"), made_up("2021", "2022-01-02").index, np.random.default_rng(0)
    )
    table = noise * days.iloc[:, [1, 3]].loc[noise.index.tz_localize(None).normalize()].to_numpy() / [1, 42e3]
    first, *others = (
        renewcap.calibrate(source, sites=["wind"], demand="load", timezone=BERLIN, split_by="series")
        for source in in_every_form(table, tmp_path)
    )
    assert first.sites["wind"].shape is not None
    assert first.calibration.reading.split_by == "series"
    assert [model.fingerprint for model in others] == [first.fingerprint] * 6


def test_a_zip_reads_as_its_files(tmp_path):
    inner = zipped(late_csv=TABLE[["wind"]][3000:].to_csv())
    archive = zipped(
        early_csv=TABLE[["wind"]][:3000].to_csv(),
        inner_zip=inner,
        load_parquet=TABLE[["load"]].to_parquet(),
        readme_txt='Terms, "of use\n' + "and more\n" * 9,
        licence_pdf=b"%PDF-1.4",
    )
    history = read(saved(tmp_path, archive, "all.zip"), demand={"column": "all:load"})
    assert_recorded(history, TABLE, 1)
    assert sum("skipped" in note for note in history.notes) == 2


FRAMES = {
    "periods": DAYS.to_period(),
    "dates": DAYS.set_axis(DAYS.index.date),
    "text": DAYS.set_axis(DAYS.index.strftime("%d.%m.%Y")).astype(str),
    "time as a column": DAYS.reset_index(),
    "with a zone": DAYS.tz_localize(BERLIN),
    "nullable": DAYS.convert_dtypes(),
    "arrow": DAYS.reset_index().convert_dtypes(dtype_backend="pyarrow"),
    "single precision": DAYS.astype(np.float32),
    "two levels": pd.concat({"DE": DAYS}, axis=1),
    "other columns": DAYS.assign(ok=True, tags=[[1]] * len(DAYS), kind=pd.Categorical(["a"] * len(DAYS))),
}


@pytest.mark.parametrize("name", FRAMES)
def test_a_dataframe_gives_the_same_days(name):
    assert_same(read(FRAMES[name]), DAYS)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(TEXT.encode())[:-99], "incomplete gzip"),
        (zipped(a_csv=TEXT)[:-99], "not a sound"),
        (zipped(), "holds no CSV"),
        (zipped(a_csv=TEXT.replace("2021-03-02 00", "2021-03-32 00")), "a.csv, line 26"),
        (zipped(a_zip=zipped(a_zip=zipped(a_zip=zipped(a_csv=TEXT)))), "too many archives"),
        (TABLE.to_parquet()[:-99], "not a sound Parquet"),
        (TABLE.to_parquet(index=False), "no time column"),
        (bytes(range(256)) * 9, "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_file_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("limit", "most", "contents"),
    [
        ("bytes", 1000, [TEXT.encode()]),
        ("bytes when unpacked", 1000, [gzip.compress(TEXT.encode()), zipped(a_csv=TEXT), TABLE.to_parquet()]),
        ("rows", 1000, [TEXT.encode(), TEXT.replace("\n", "\r").encode(), TABLE.to_parquet()]),
        ("columns", 2, [TEXT.encode(), zipped(a_txt=TEXT), TABLE.to_parquet()]),
        ("cells", 1000, [TEXT.encode(), TABLE.to_parquet()]),
        ("files", 1, [zipped(a_csv=TEXT, b_csv=TEXT)]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_past_a_limit_is_refused(tmp_path, monkeypatch, limit, most, contents):
    monkeypatch.setitem(LIMITS, limit, most)
    for content in contents:
        with pytest.raises(InputError, match=f"more than {most:,} {limit}, which is the limit"):
            read(saved(tmp_path, content))


def test_irregular_lines_deep_in_a_file(tmp_path, small_blocks):
    lines = TABLE.assign(remark="").to_csv(lineterminator="\n").splitlines()
    lines[1000] += '"over\ntwo lines"'
    lines[2000] += '\n\n# a "comment\n,,,'
    lines[3000] += f"\n{lines[0]}"
    lines[4000] = lines[4000].rstrip(",").replace(",", " , ")
    lines[5000:5500] = [line.rstrip(",") for line in lines[5000:5500]]
    assert_recorded(read(write(tmp_path, "\r\n".join(lines))), TABLE, 1)


@pytest.mark.parametrize(
    ("last", "shown"),
    [
        ("2021-11-15 00:00:00+01:00,0.5,4o000", "'4o000' on line 6219"),
        ("2021-11-15 00:00:00+01:00,0.5,40\udcff00", "on line 6219"),
        ("2021-11-35 00:00:00+01:00,0.5,40000", "line 6219: '2021-11-35"),
        ("2o21-11-15 00:00:00+01:00,0.5,40000", "line 6219 ('2o21"),
        ("2021-11-15 00:00:00+01:00,0,5,40000", "line 6219: 4 cells"),
        ('2021-11-15 00:00:00+01:00,0.5,"40000', "line 6219: a quote"),
    ],
)
def test_a_bad_cell_on_the_last_line_is_named(tmp_path, small_blocks, last, shown):
    text = TEXT.replace("\n2021-06-01 00", "\n\n2021-06-01 00") + last
    outcome = call("inspect", saved(tmp_path, text.encode(errors="surrogateescape")))
    assert shown in outcome.out + outcome.err


def test_progress_rises_to_one(tmp_path, small_blocks):
    done = []
    Catalogue([write(tmp_path, TEXT)], Reading(), lambda name, fraction: done.append(fraction))
    assert done == sorted(done)
    assert done[0] < 0.1
    assert done[-1] == 1
