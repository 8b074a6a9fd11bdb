"""What is peculiar to workbooks, Parquet, DataFrames and text encodings."""

import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from histories import assert_same, made_up, read, recorded, write
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from renewcap.data.cells import LIMITS
from renewcap.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

DAYS = made_up()
HOURS = recorded("UTC", "2021-03-13", "2021-03-16").tz_localize(None)


def workbook(folder, rows, epoch=CALENDAR_WINDOWS_1900, formats=None):
    book = openpyxl.Workbook()
    book.epoch = epoch
    for row in rows:
        book.active.append(row)
    for column, number_format in (formats or {}).items():
        for cell in book.active[column][1:]:
            cell.number_format = number_format
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def daily_rows():
    return [["date", "wind", "load"], *map(list, DAYS.itertuples())]


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize("number_format", ["h:mm", "[h]:mm"])
def test_a_workbook_whose_hours_end_at_24(tmp_path, epoch, number_format):
    rows = [[time.normalize(), (time.hour + 1) / 24, *values] for time, *values in HOURS.itertuples()]
    file = workbook(tmp_path, [["date", "time", "wind", "load"], *rows], epoch, {"B": number_format})
    pd.testing.assert_frame_equal(read(file).hours, read(HOURS).hours)


@pytest.mark.parametrize(
    ("epoch", "day_zero"), [(CALENDAR_WINDOWS_1900, "1899-12-30"), (CALENDAR_MAC_1904, "1904-01-01")]
)
def test_day_numbers_count_from_the_workbooks_own_epoch(tmp_path, epoch, day_zero):
    header, *rows = daily_rows()
    numbered = [[(day - pd.Timestamp(day_zero)).days, *values] for day, *values in rows]
    assert_same(read(workbook(tmp_path, [header, *numbered], epoch)), DAYS)


def test_a_strict_workbook(tmp_path):
    usual = zipfile.ZipFile(workbook(tmp_path, daily_rows()))
    namespace = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/"
    with usual, zipfile.ZipFile(tmp_path / "strict.xlsx", "w") as strict:
        for name in usual.namelist():
            content = re.sub(namespace, rb"http://purl.oclc.org/ooxml/\1/", usual.read(name))
            strict.writestr(name, content.replace(b"<workbook ", b'<workbook conformance="strict" '))
    assert_same(read(tmp_path / "strict.xlsx"), DAYS)


@pytest.mark.parametrize("formulas", [[2], [1, 2], [0], [0, 1, 2]])
def test_formulas_with_no_saved_value_are_named_as_the_cause(tmp_path, formulas):
    header, *rows = daily_rows()
    rows = [["=1+1" if index in formulas else cell for index, cell in enumerate(row)] for row in rows]
    with pytest.raises(InputError, match="formulas with no saved value"):
        read(workbook(tmp_path, [header, *rows]))


def test_a_few_formulas_with_no_saved_value_are_warned_of(tmp_path):
    rows = daily_rows()
    rows[5][2] = "=C5"
    assert "1 formula with no saved value" in read(workbook(tmp_path, rows)).warnings[0]


@pytest.mark.parametrize("note", [["checked"], [None, "Total", 12.5], [None, datetime.datetime(2024, 1, 5)]])
def test_a_note_beside_a_workbooks_table(tmp_path, note):
    rows = daily_rows()
    rows[20] += note
    history = read(workbook(tmp_path, rows))
    assert_same(history, DAYS)
    assert re.search(r"stray cells? beside the table skipped, first on line 21", history.notes[0])


def test_a_remark_that_stands_apart_from_a_row_of_text(tmp_path):
    lines = DAYS.to_csv().splitlines()
    lines[20] += ",,checked"
    assert_same(read(write(tmp_path, "\n".join(lines))), DAYS)


def test_a_workbooks_shared_text_counts_as_unpacked(tmp_path, monkeypatch):
    inline = zipfile.ZipFile(workbook(tmp_path, [[*row, "remark"] for row in daily_rows()]))
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    declared = f'<Override PartName="/xl/shared.xml" ContentType="{kind}"/></Types>'
    namespace = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    with inline, zipfile.ZipFile(file := tmp_path / "shared.xlsx", "w") as shared:
        shared.writestr("xl/shared.xml", f'<sst xmlns="{namespace}"><si><t>{"x" * 2000}</t></si></sst>')
        for name in inline.namelist():
            content = inline.read(name).decode().replace('"inlineStr"><is><t>remark</t></is>', '"s"><v>0</v>')
            shared.writestr(
                name, re.sub(r"<Override [^>]*sharedStrings[^>]*>", "", content).replace("</Types>", declared)
            )
    assert_same(read(file), DAYS)
    assert file.stat().st_size < 50_000
    monkeypatch.setitem(LIMITS, "bytes when unpacked", 50_000)
    with pytest.raises(InputError, match="bytes when unpacked"):
        read(file)


def parquet(folder, options=None, **columns):
    table = pa.Table.from_pandas(DAYS)
    for name, values in columns.items():
        table = table.append_column(name, values)
    pyarrow.parquet.write_table(table, folder / "data.parquet", compression="zstd", **options or {})
    return folder / "data.parquet"


def test_parquet_columns_that_are_not_used(tmp_path):
    rows = len(DAYS)
    others = {
        "blob": [b"\xff\x00"] * rows,
        "tags": [["a", "b"]] * rows,
        "place": [{"name": "x", "id": 1}] * rows,
    }
    file = parquet(tmp_path, **{name: pa.array(values) for name, values in others.items()})
    assert_same(read(file), DAYS)


LONG_TEXT = pa.array(["x" * 100_000] * len(DAYS))
DELTA = {"use_dictionary": False, "column_encoding": {"text": "DELTA_BYTE_ARRAY"}}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (LONG_TEXT, {}),
        (LONG_TEXT.dictionary_encode(), {}),
        (LONG_TEXT, DELTA),
        (LONG_TEXT.cast(pa.binary()).cast(pa.binary(100_000)), {}),
        (pa.ListArray.from_arrays(np.arange(len(DAYS) + 1, dtype=np.int32), LONG_TEXT), {}),
        (pa.StructArray.from_arrays([LONG_TEXT], ["inner"]), {}),
    ],
    ids=["repeated", "categorical", "common prefixes", "fixed length", "in lists", "in records"],
)
def test_parquet_text_counts_as_unpacked(tmp_path, monkeypatch, text, options):
    file = parquet(tmp_path, options, text=text)
    monkeypatch.setitem(LIMITS, "bytes when unpacked", 10**6)
    assert pyarrow.parquet.read_metadata(file).row_group(0).total_byte_size < 10**6
    with pytest.raises(InputError, match="bytes when unpacked"):
        read(file)


@pytest.mark.parametrize("dtype", [pd.SparseDtype(float), ">f8", np.longdouble, object, "category"], ids=str)
def test_frames_with_unusual_dtypes(dtype):
    assert_same(read(DAYS.astype(dtype).assign(blob=b"\xff", phase=1j)), DAYS)


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        *(("负荷", "gbk"), ("华北地区用电量", "gbk"), ("系統負載", "big5"), ("エリア需要", "cp932")),
        *(("전력수요", "cp949"), ("Нагрузка", "cp1251"), ("Φορτίο συστήματος", "cp1253")),
        *(("Obciążenie źródeł", "cp1250"), ("Größe", "cp1252"), ("Produção eólica", "cp1252")),
    ],
)
def test_code_pages_are_detected_from_one_header(tmp_path, header, encoding):
    file = write(tmp_path, DAYS.to_csv(header=["wind", header]), encoding=encoding)
    assert read(file, demand={"column": header}).series[-1].column == header


def test_a_code_page_that_is_guessed_is_noted_and_can_be_given(tmp_path):
    file = write(tmp_path, DAYS.to_csv(header=["wind", "Güneş load"]), encoding="cp1254")
    assert "--encoding" in read(file).notes[0]
    assert read(file, encoding="cp1254").series[-1].column == "Güneş load"
    with pytest.raises(InputError, match="not a known encoding"):
        read(file, encoding="rot13")
