"""Read an xlsx workbook as one grid for each worksheet."""

import datetime
import io
import re
import warnings
import zipfile
from decimal import Decimal
from itertools import islice
from typing import IO, Any

from renewcap._utils.text import counted
from renewcap.data.cells import Block, Grid, Progress, blocks_from_rows, check_size
from renewcap.data.messages import DataWarning, Note, TooLarge
from renewcap.errors import InputError

_LONGEST_CELL = 2000  # characters; longer text is a remark, and is cut
_STRICT_NAMESPACE = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
# A cell whose formula is followed by no value. One of type "str" may rightly have an empty text.
_UNSAVED_FORMULA = re.compile(rb'<c (?![^>]*t="str")[^>]*><f\b[^<>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')
# openpyxl reads a time of 24:00, which is stored as 1, as a day at the start of the workbook's calendar.
_END_OF_DAY = (datetime.datetime(1900, 1, 1), datetime.datetime(1904, 1, 2))


def read_workbook(name: str, stream: IO[bytes], progress: Progress) -> list[Grid]:
    """Read every worksheet, with the values that were saved for its formulas."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            archive = zipfile.ZipFile(stream)
            hint = _formula_hint(archive)
            readable = _from_strict(archive) if _is_strict(archive) else stream
            book = openpyxl.load_workbook(readable, read_only=True, data_only=True)
            notes: list[Note] = [DataWarning(hint)] if hint else []
            grids = []
            for sheet in book.worksheets:
                title = f"{name}[{sheet.title}]" if len(book.worksheets) > 1 else name
                blocks = _read_worksheet(title, sheet, progress)
                day_zero = f"{book.epoch:%Y-%m-%d}"
                grids.append(
                    Grid(title, "xlsx", blocks, is_worksheet=True, notes=notes, hint=hint, day_zero=day_zero)
                )
            return grids
    except (TooLarge, MemoryError):
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{name} is not a sound xlsx workbook; save it again, as xlsx or CSV") from None


def _is_strict(archive: zipfile.ZipFile) -> bool:
    """Tell whether a workbook was saved as Strict Open XML, which openpyxl takes for empty."""
    if "_rels/.rels" not in archive.namelist():
        return False
    with archive.open("_rels/.rels") as relationships:
        return bool(_STRICT_NAMESPACE.search(relationships.read(2**16)))


def _from_strict(archive: zipfile.ZipFile) -> IO[bytes]:
    """Copy a strict workbook with the usual namespaces. For cells, the two forms differ in no other way."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as target:
        for member in archive.namelist():
            content = _STRICT_NAMESPACE.sub(
                rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(member)
            )
            target.writestr(member, content)
    return copy


def _formula_hint(archive: zipfile.ZipFile) -> str:
    """Say what to do if formulas have no saved value, as when a script wrote them. Else return ""."""
    unsaved = 0
    for member in archive.namelist():
        if member.startswith("xl/worksheets/") and member.endswith(".xml"):
            with archive.open(member) as worksheet:
                while chunk := worksheet.read(2**24):
                    unsaved += len(_UNSAVED_FORMULA.findall(chunk)) if b"<f" in chunk else 0
    if not unsaved:
        return ""
    return (
        f"the workbook has {counted(unsaved, 'formula')} with no saved value, read as blank, so open it in a "
        "spreadsheet program and save it again"
    )


def _read_worksheet(name: str, sheet: Any, progress: Progress) -> list[Block]:
    expected_rows = sheet.max_row or 2**20
    sheet.reset_dimensions()  # some programs record a wrong size
    rows = enumerate(sheet.iter_rows(values_only=True), 1)
    blocks: list[Block] = []
    characters = 0
    while batch := list(islice(rows, 2000)):
        texts = [(line, _row_as_text(row)) for line, row in batch if row]
        # A workbook stores a repeated text once, so its size does not bound that of the cells.
        characters += sum(sum(map(len, cells)) for _, cells in texts)
        check_size(name, "bytes when unpacked", characters)
        blocks += blocks_from_rows(name, texts)
        last_line, _ = batch[-1]
        check_size(name, "rows", last_line)
        progress(name, min(1, last_line / expected_rows))
    return blocks


def _row_as_text(row: tuple[object, ...]) -> list[str]:
    cells = [_cell_as_text(cell) for cell in row]
    # Formatting alone can stretch a row to the worksheet's last column.
    return cells if any(cells[1000:]) else cells[:1000]


def _cell_as_text(cell: object) -> str:
    if isinstance(cell, float):
        return _number_as_text(cell)
    # Times that a formula has filled down drift by fractions of a second, so they are rounded.
    if isinstance(cell, datetime.datetime):
        rounded = (cell + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
        return "24:00:00" if rounded in _END_OF_DAY else rounded.isoformat()
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if cell is None else str(cell)[:_LONGEST_CELL]


def _number_as_text(number: float) -> str:
    """Write 1.5 as 15e-1: a true number must say nothing about the decimal mark of cells that are text."""
    if number.is_integer():
        return str(int(number))
    negative, digits, exponent = Decimal(repr(number)).as_tuple()
    return f"{'-' if negative else ''}{''.join(map(str, digits))}e{exponent}"
