"""Reading reports back, and drawing their figures cheaply."""

import html
import re
from pathlib import Path

from matplotlib.figure import Figure


def words(folder):
    """A report's text, once it is known to need no other file."""
    page = Path(folder, "report.html").read_text(encoding="utf-8")
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page))
    assert "<script" not in page
    return html.unescape(re.sub(r"<.*?>", " ", page.partition("<body>")[2]))


def draw_cheaply(monkeypatch):
    """Skip layout, rasterising and PDFs, for tests of a report's words and of its figures' data."""
    blank = Figure(figsize=(0.1, 0.1))
    save = Figure.savefig
    monkeypatch.setattr("renewcap.reporting.plots._fix_layout", lambda figure: None)
    monkeypatch.setattr(
        Figure, "savefig", lambda _, file, format, **__: format == "png" and save(blank, file)
    )
