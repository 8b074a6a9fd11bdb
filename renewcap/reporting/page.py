"""A report as one self-contained HTML file."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from renewcap._utils.io import write_text
from renewcap.reporting.style import Picture
from renewcap.reporting.tables import Table


@dataclass(frozen=True)
class Page:
    """The parts of a report, in the order shown. All of it is plain text, and is escaped."""

    title: str
    answer: Sequence[str]
    warnings: Sequence[str] = ()
    tables: Sequence[Table] = ()
    pictures: Sequence[Picture] = ()
    assumptions: Sequence[str] = ()
    parameters: Sequence[Table] = ()
    command: str = ""

    def write(self, path: Path) -> None:
        templates = Environment(
            loader=PackageLoader("renewcap.reporting", ""),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
        )
        templates.filters["base64"] = lambda data: base64.b64encode(data).decode()
        write_text(path, templates.get_template("page.html").render(page=self))
