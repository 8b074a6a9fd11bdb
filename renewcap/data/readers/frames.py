"""Read DataFrames and Parquet files as tables.

Their cells become text, which loses no digit, so that one set of rules reads every source.
"""

from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from renewcap.data.cells import check_size, check_table_size, clean, sample_positions
from renewcap.data.messages import NoTable, TooLarge
from renewcap.data.table import Table, TextColumn, commonest_kind, kind_of
from renewcap.errors import InputError

_VALUE_BYTES = {"BOOLEAN": 1, "INT64": 8, "INT96": 8, "DOUBLE": 8}  # others take 4, or their stated length


def read_parquet(name: str, stream: IO[bytes]) -> Table:
    """Read a Parquet file, once it is sure to fit the limits when unpacked."""
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(stream)
        check_table_size(name, file.metadata.num_rows, file.metadata.num_columns)
        _check_unpacked_size(name, stream, file.metadata)
        table = file.read(use_threads=False)
        table.validate(full=True)
        frame = table.to_pandas(use_threads=False)
    except (TooLarge, MemoryError):
        raise
    except Exception:  # from Arrow, Thrift, or pandas' own metadata
        raise InputError(f"{name} is not a sound Parquet file; download or write it again") from None
    return read_frame(name, frame, "Parquet")


def read_frame(name: str, frame: pd.DataFrame, format: str) -> Table:
    """Read a DataFrame's index and columns. `format` says in words where it came from."""
    check_table_size(name, *frame.shape)
    if frame.empty:
        raise NoTable(f"{name} is empty", "give a table with a time index and columns of numbers")
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    # An index of unnamed integers only numbers the rows.
    levels = [level for level in levels if level.name or level.dtype.kind not in "iu"]
    columns = [_as_text_column(_header(level.name) or "index", pd.Series(level)) for level in levels]
    for label, values in frame.items():
        columns.append(_as_text_column(_header(label) or f"column {len(columns) + 1}", values))
    return Table(name, format, columns, np.arange(1, len(frame) + 1), row_word="row")


def _check_unpacked_size(name: str, stream: IO[bytes], metadata: Any) -> None:
    """Refuse a Parquet file that unpacks past the limits.

    Its metadata count a repeated value only once. Text is measured without being written out.
    """
    groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
    check_size(name, "bytes when unpacked", sum(group.total_byte_size for group in groups))
    unpacked = 0
    for index in range(metadata.num_columns):
        column, chunks = metadata.schema.column(index), [group.column(index) for group in groups]
        values = sum(chunk.num_values for chunk in chunks)  # a column of lists has more than it has rows
        unpacked += values * max(column.length, _VALUE_BYTES.get(column.physical_type, 4))
        check_size(name, "bytes when unpacked", unpacked)
        if column.physical_type == "BYTE_ARRAY":
            for batch in _text_batches(stream, column.path, chunks):
                unpacked += sum(_text_bytes(array) for array in batch.columns)
                check_size(name, "bytes when unpacked", unpacked)


def _text_batches(stream: IO[bytes], path: str, chunks: list[Any]) -> Any:
    """Read one column of text in batches that take little memory, however often its values repeat."""
    import pyarrow.parquet

    if not any(encoding.startswith("DELTA") for chunk in chunks for encoding in chunk.encodings):
        file = pyarrow.parquet.ParquetFile(stream, read_dictionary=[path])
        return (file.read_row_group(group, [path], use_threads=False) for group in range(len(chunks)))
    # Arrow cannot read these as a dictionary. No value is longer than the chunk that holds it.
    longest = max(chunk.total_uncompressed_size for chunk in chunks)
    rows = int(np.clip(2**28 // longest, 16, 2**16))
    return pyarrow.parquet.ParquetFile(stream).iter_batches(rows, columns=[path], use_threads=False)


def _text_bytes(array: Any) -> int:
    """Count the bytes of an Arrow array's text, as they would be with every repeat written out."""
    if isinstance(array, pa.ChunkedArray):
        return sum(_text_bytes(chunk) for chunk in array.chunks)
    if isinstance(array, pa.DictionaryArray):
        return pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0
    if isinstance(array, pa.StructArray):
        return sum(_text_bytes(child) for child in array.flatten())
    if pa.types.is_nested(array.type):
        return _text_bytes(array.values)
    return array.nbytes


def _header(label: object) -> str:
    """Write a column's label, which may have several levels, on one line."""
    parts = label if isinstance(label, tuple) else () if label is None else (label,)
    return " ".join(" ".join(map(str, parts)).split())


def _as_text_column(header: str, values: "pd.Series[Any]") -> TextColumn:
    values = _with_plain_dtype(values)
    is_numeric = values.dtype.kind in "iuf"
    if values.dtype.kind == "M" and not isinstance(values.dtype, pd.ArrowDtype):
        text = _times_as_text(pd.DatetimeIndex(values))
    elif is_numeric:
        text = pc.cast(pa.array(values, from_pandas=True), pa.string())
    else:
        text = _objects_as_text(values)
    cells = pa.chunked_array(getattr(text, "chunks", [text]), pa.string()).fill_null("")
    sample = cells.take(sample_positions(len(cells), 100)).to_pylist()
    return TextColumn(header, "", commonest_kind(map(kind_of, sample)), cells, is_numeric)


def _with_plain_dtype(values: "pd.Series[Any]") -> "pd.Series[Any]":
    """Convert the dtypes that Arrow does not take: periods, sparse, big-endian and odd-sized numbers."""
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.start_time
    if isinstance(values.dtype, pd.SparseDtype):
        values = pd.Series(np.asarray(values))
    if isinstance(values.dtype, np.dtype):
        if not values.dtype.isnative:
            values = pd.Series(values.to_numpy().astype(values.dtype.newbyteorder("=")))
        if values.dtype.kind == "f" and values.dtype not in (np.float32, np.float64):
            values = values.astype(float)
    return values.infer_objects()


def _objects_as_text(values: "pd.Series[Any]") -> pa.Array:
    if not isinstance(values.dtype, pd.StringDtype):
        # Bytes need not be text, and pandas would fail on decoding them.
        values = values.astype(object).map(
            lambda value: value.decode(errors="replace") if isinstance(value, bytes) else str(value),
            na_action="ignore",
        )
    codes, labels = pd.factorize(values)
    encoded = pa.array([label.encode(errors="replace") for label in labels], pa.string())
    return clean(encoded).take(pa.array(codes, mask=codes < 0))


def _times_as_text(times: pd.DatetimeIndex) -> pa.Array:
    """Write times in ISO form, with their offsets from UTC if they have a zone."""
    local = times.tz_localize(None)
    text = pc.cast(pa.array(local.round("s").as_unit("s")), pa.string())
    if times.tz is None:
        return text
    codes, offsets = pd.factorize((local - times.tz_convert(None)).total_seconds() // 60)
    zones = [
        f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02.0f}:{abs(minutes) % 60:02.0f}"
        for minutes in offsets
    ]
    suffixes = pa.array(zones, pa.string()).take(pa.array(codes, mask=codes < 0))
    return pc.binary_join_element_wise(text, suffixes, "")
