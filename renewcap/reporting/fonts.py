"""Finding an installed font for characters that matplotlib's own lacks, such as Chinese or Japanese."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from matplotlib import font_manager, patheffects
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text
from matplotlib.ticker import ScalarFormatter


def add_fallback_fonts(figure: Figure) -> None:
    """Give each text of `figure` the installed fonts that it needs beyond its own."""
    for text in _texts(figure):
        if text.get_text().isascii():
            continue
        own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
        missing = [char for char in text.get_text() if char.isprintable() and not _has(own, char)]
        if families := list(dict.fromkeys(filter(None, map(_family_with, missing)))):
            text.set_fontfamily([*text.get_fontfamily(), *families])
            # Draw it as outlines: most such fonts are OpenType, which matplotlib cannot embed as TrueType.
            text.set_path_effects([patheffects.Normal()])


def _texts(figure: Figure) -> list[Text]:
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if not isinstance(axis.get_major_formatter(), ScalarFormatter):
                axis.get_ticklabels()  # fills in the names on a categorical axis
    return figure.findobj(Text)


def _has(font: FT2Font, char: str) -> bool:
    return font.get_char_index(ord(char)) != 0


@cache
def _family_with(char: str) -> str | None:
    """The family of an installed font that has `char`, which matplotlib is then told of."""
    for path, font in _installed_fonts():
        if _has(font, char):
            _register(path)
            return font.family_name
    return None


@cache
def _register(path: str) -> None:
    # matplotlib lists the fonts once, when it is first run, and so misses any installed since.
    font_manager.fontManager.addfont(path)


def _installed_fonts() -> Iterator[tuple[str, FT2Font]]:
    for path in _font_files():
        with suppress(OSError, RuntimeError):  # a file that FreeType cannot read
            font = font_manager.get_font(path)
            # A "last resort" font has a placeholder for every character.
            if font.scalable and not re.search(r"last ?resort|emoji", font.family_name, re.IGNORECASE):
                yield path, font


@cache
def _font_files() -> list[str]:
    """The installed fonts, with the upright sans-serif ones for East Asian scripts first."""

    def rank(path: str) -> tuple[bool, bool, bool, str]:
        name = Path(path).stem.lower()
        styled = re.search(r"bold|italic|oblique|light|thin|black|medium|mono|bd$", name)
        east_asian = re.search(r"cjk|han|hei|goth|pingfang|hiragino|msyh|meiryo|malgun", name)
        return bool(styled), not east_asian, "serif" in name, name

    return sorted(font_manager.findSystemFonts(), key=rank)
