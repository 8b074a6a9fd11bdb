"""Find the tables in a file, an archive or a DataFrame. A file is known by its first bytes, not its name."""

import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

import pandas as pd

from renewcap._utils.provenance import Reading
from renewcap.data.cells import LIMITS, Grid, Progress, check_size
from renewcap.data.messages import NoTable, TooLarge
from renewcap.data.options import DATA_SUFFIXES
from renewcap.data.readers.delimited import read_delimited
from renewcap.data.readers.frames import read_frame, read_parquet
from renewcap.data.readers.workbook import read_workbook
from renewcap.data.table import Table, find_table
from renewcap.errors import InputError

Source = Path | pd.DataFrame
Tables = Iterator[Table | NoTable]

_FORMATS = "CSV, xlsx or Parquet"
_GZIP, _PARQUET, _ZIP = b"\x1f\x8b", b"PAR1", (b"PK\3\4", b"PK\5\6")
# Old Excel, PDF, 7z, RAR, xz, bzip2, HDF5 and PNG.
_OTHERS = (b"\xd0\xcf\x11\xe0", b"%PDF", b"7z\xbc\xaf", b"Rar!", b"\xfd7zX", b"BZh9", b"\x89HDF", b"\x89PNG")
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError, NotImplementedError)
_MAX_NESTING = 3  # of archives within archives


def source_name(source: Source) -> str:
    return source.name if isinstance(source, Path) else "DataFrame"


def read_tables(source: Source, reading: Reading, progress: Progress) -> Tables:
    """Yield each table of a source, or the reason why a worksheet or a member of an archive holds none."""
    if isinstance(source, pd.DataFrame):
        yield read_frame(source_name(source), source, "in memory")
        return
    try:
        with source.open("rb") as file:
            # A pipe can be read only once.
            stream = file if source.is_file() else io.BytesIO(file.read(LIMITS["bytes"] + 1))
            check_size(str(source), "bytes", stream.seek(0, io.SEEK_END))
            yield from _Unpacker(str(source), reading, progress).tables(str(source), stream, 0)
    except OSError as error:
        raise InputError(
            f"cannot read {source}: {error.strerror}; give the path of a {_FORMATS} file"
        ) from None


@dataclass
class _Unpacker:
    """Opens one file, and counts what it unpacks to, however its archives are nested."""

    file: str
    reading: Reading
    progress: Progress
    unpacked_bytes: int = 0
    members: int = 0

    def tables(self, name: str, stream: IO[bytes], depth: int) -> Tables:
        """Yield the tables of `stream`, which lies within `depth` archives."""
        if depth > _MAX_NESTING:
            raise InputError(f"{name} lies within too many archives; unpack it")
        stream.seek(0)
        signature = stream.read(4)
        stream.seek(0)
        if signature.startswith(_GZIP):
            yield from self.tables(name, self._gunzip(name, stream), depth + 1)
        elif signature in _ZIP:
            yield from self._zip_tables(name, stream, depth)
        elif signature == _PARQUET:
            yield read_parquet(name, stream)
        elif signature in _OTHERS:
            yield NoTable(f"{name} is not {_FORMATS}, nor a zip or gzip of one", "save it as one of those")
        else:
            yield self._table(read_delimited(name, stream, self.reading, self.progress))

    def _table(self, grid: Grid) -> Table | NoTable:
        try:
            return find_table(grid, may_lack_dates=self.reading.first_hour is not None)
        except NoTable as error:
            return NoTable(error.reason, grid.hint or error.remedy)

    def _count(self, size: int, members: int = 0) -> None:
        self.unpacked_bytes += size
        self.members += members
        check_size(self.file, "bytes when unpacked", self.unpacked_bytes)
        check_size(self.file, "files", self.members)

    def _gunzip(self, name: str, stream: IO[bytes]) -> IO[bytes]:
        try:
            with gzip.open(stream) as packed:
                # The size that gzip records wraps around, so it is measured first, keeping nothing.
                size = 0
                while size <= LIMITS["bytes when unpacked"] and (chunk := packed.read(2**22)):
                    size += len(chunk)
                self._count(size)
                packed.seek(0)
                return io.BytesIO(packed.read(size))
        except (zlib.error, EOFError, gzip.BadGzipFile):
            raise InputError(f"{name} is a damaged or incomplete gzip file; download it again") from None

    def _zip_tables(self, name: str, stream: IO[bytes], depth: int) -> Tables:
        try:
            archive = zipfile.ZipFile(stream)
        except _DAMAGE:
            raise InputError(f"{name} is not a sound xlsx workbook or zip file; download it again") from None
        members = [member for member in archive.infolist() if not _is_clutter(member.filename)]
        self._count(sum(member.file_size for member in members), len(members))
        if "[Content_Types].xml" in archive.namelist():
            yield from map(self._table, read_workbook(name, stream, self.progress))
        elif "mimetype" in archive.namelist() or not members:  # the first is an OpenDocument file
            yield NoTable(f"{name} holds no {_FORMATS} file", "save the data as one of those")
        else:
            for member in sorted(members, key=lambda member: member.filename):
                yield from self._member_tables(f"{name}/{member.filename}", archive, member, depth)

    def _member_tables(
        self, name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo, depth: int
    ) -> Tables:
        if member.flag_bits & 1:
            raise InputError(f"{name} is locked with a password; unpack it first")
        try:
            with archive.open(member) as packed:
                stream = io.BytesIO(packed.read(member.file_size))
        except _DAMAGE:
            raise InputError(f"{name} cannot be unpacked; download it again, or unpack it yourself") from None
        try:
            yield from self.tables(name, stream, depth + 1)
        except NoTable as error:
            yield error
        except InputError as error:
            # Portals add licences and notes, which need not parse.
            meant_as_data = PurePosixPath(name).suffix.lower() in set(DATA_SUFFIXES) - {".txt"}
            if meant_as_data or isinstance(error, TooLarge):
                raise
            yield NoTable(f"{name} cannot be read as a table", "give a file with one row per time")


def _is_clutter(member: str) -> bool:
    """Tell whether a member of an archive is a folder or a hidden file."""
    return member.endswith("/") or PurePosixPath(member).name.startswith(".") or "__MACOSX/" in member
