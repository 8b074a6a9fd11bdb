"""A report as one self-contained HTML file. Importing this does not import matplotlib."""

import base64
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from renewcap._utils.io import write_text
from renewcap.reporting.tables import Table

PICTURE_DPI = 110
_SCREEN_DPI = 100  # pictures are shown smaller than they are drawn, which keeps them sharp on fine screens


@dataclass(frozen=True)
class Picture:
    """A rendered figure, for a page or TensorBoard. `plots.render` makes one."""

    name: str  # of its files
    title: str
    caption: str
    png: bytes
    tables: Sequence[Table] = ()  # shown below it

    @property
    def size(self) -> tuple[int, int]:
        """The width and height in pixels, from the PNG's header."""
        return struct.unpack(">II", self.png[16:24])


@dataclass(frozen=True)
class KeyFigure:
    """One of the few numbers that stand large at the top of a page."""

    name: str
    value: str
    note: str = ""


@dataclass(frozen=True)
class Section:
    """A heading with paragraphs, pictures, tables and subsections below it, in the order given."""

    title: str
    parts: Sequence["str | Picture | Table | Section"]

    @property
    def pictures(self) -> Iterator[Picture]:
        """Its pictures, and those of its subsections."""
        for part in self.parts:
            if isinstance(part, Picture):
                yield part
            elif isinstance(part, Section):
                yield from part.pictures


@dataclass(frozen=True)
class Page:
    """The parts of a report, in the order shown. All of it is plain text, and is escaped.

    A short page has `tables` and `pictures`, each under its own title. A long one groups them in `sections`,
    and gets a list of contents.
    """

    title: str
    answer: Sequence[str]  # paragraphs
    warnings: Sequence[str] = ()
    key_figures: Sequence[KeyFigure] = ()
    tables: Sequence[Table] = ()
    pictures: Sequence[Picture] = ()
    sections: Sequence[Section] = ()
    assumptions: Sequence[str] = ()
    parameters: Sequence[Table] = ()
    command: str = ""

    @property
    def all_pictures(self) -> list[Picture]:
        """Every picture of the page, also those in its sections."""
        return [*self.pictures, *(picture for section in self.sections for picture in section.pictures)]

    def write(self, path: Path) -> None:
        """Write the page as HTML."""
        from jinja2 import Environment, PackageLoader, StrictUndefined

        templates = Environment(
            loader=PackageLoader("renewcap.reporting", ""),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
        )
        templates.filters["base64"] = lambda data: base64.b64encode(data).decode()
        templates.tests["table"] = lambda part: isinstance(part, Table)
        templates.tests["section"] = lambda part: isinstance(part, Section)
        html = templates.get_template("page.html").render(page=self, scale=_SCREEN_DPI / PICTURE_DPI)
        write_text(path, html)
