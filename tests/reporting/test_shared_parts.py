"""The parts that all pages share: text, colours, fonts, and a figure's files."""

import csv
import io
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates

from renewcap.reporting import fonts, text
from renewcap.reporting.colours import SHORTFALL, asset_colours
from renewcap.reporting.figure_data import figure_csv
from renewcap.reporting.plots import legend, panels, render, styled


def drawn(draw):
    """The CSV of a figure with one panel, as lists by column."""
    with styled():
        figure, (axes,) = panels()
        draw(axes)
        return pd.read_csv(io.StringIO(figure_csv(figure))).to_dict("list")


def test_the_shared_parts_import_no_torch_and_only_plots_imports_matplotlib():
    code = (
        "import sys; from renewcap.reporting import colours, page, tables, text\n"
        "assert 'matplotlib' not in sys.modules\n"
        "from renewcap.reporting import plots, training_curves\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("value", "shown"), [(1577880.0, "1577880"), (0.1 + 0.2, "0.3"), ([1.5, 2], "[1.5, 2]"), (None, "-")]
)
def test_a_setting_reads_as_it_is_typed(value, shown):
    assert text.setting(value) == shown


def test_each_asset_has_a_colour_of_its_own_that_fits_its_name():
    names = ["Solar PV", "wind_onshore", "wind_offshore", "ccgt", "soil", *(f"wind{n}" for n in range(30))]
    colours = asset_colours(names)
    assert len({*colours.values(), SHORTFALL}) == len(names) + 1
    assert colours["Solar PV"] == asset_colours(["pv1"])["pv1"] == asset_colours(["太陽光"])["太陽光"]
    assert colours["ccgt"] == asset_colours(["gas"])["gas"]
    assert colours["soil"] != asset_colours(["oil"])["oil"]


def test_the_csv_has_lines_bands_and_levels():
    def draw(axes):
        axes.fill_between([1, 2, 3], [0, 1, 2], [5, 6, 7], label="range")
        axes.plot([1, 2, 3], [4.5, 5.5, 6.5], label="_wind")
        axes.axhline(9)
        axes.set(title="Cost", xlabel="year", ylabel="euros")

    found = drawn(draw)
    assert found["series"] == ["range"] * 3 + ["_wind"] * 3 + ["line 1"]
    assert (found["low"][:3], found["high"][:3]) == ([0, 1, 2], [5, 6, 7])
    assert found["x"][:6] == [1, 2, 3] * 2 and found["y"][3:] == [4.5, 5.5, 6.5, 9]
    assert {*found["panel"], *found["x_axis"], *found["y_axis"]} == {"Cost", "year", "euros"}


def test_the_csv_has_stacked_bars_and_error_bars_by_category():
    def draw(axes):
        axes.barh([0, 1], [2, 3], left=[10, 20], xerr=[0.5, 1], label="fuel")
        axes.set_yticks([0, 1], ["fixed", "=feedback"])

    found = drawn(draw)
    assert found["y"] == ["fixed", "'=feedback"] * 2 and found["x"][:2] == [2, 3]
    assert (found["low"], found["high"]) == ([10, 20, 11.5, 22], [12, 23, 12.5, 24])


def test_the_csv_has_steps_dates_and_colour_maps():
    steps = drawn(lambda axes: axes.stairs([3, 5], [2030, 2031, 2032], baseline=[1, 1], fill=True))
    assert (steps["x"], steps["y"], steps["high"]) == ([2030, 2031], [2, 4], [3, 5])

    def draw_dates(axes):
        axes.plot(pd.date_range("2020-02-28", periods=2), [1, 2])
        axes.xaxis.set_major_formatter(dates.DateFormatter("%d"))

    assert drawn(draw_dates)["x"] == ["2020-02-28 00:00", "2020-02-29 00:00"]
    values = np.array([[1, 2, 3], [4, 5, 6]])
    mesh = drawn(lambda axes: axes.pcolormesh([0, 1, 2], [0, 1], values, shading="nearest"))
    for found in (mesh, drawn(lambda axes: axes.imshow(values))):
        assert (found["x"], found["y"]) == ([0, 1, 2] * 2, [0, 0, 0, 1, 1, 1])
        assert found["value"] == [1, 2, 3, 4, 5, 6]


def picture_of(name, folder=None):
    with styled():
        figure, (axes,) = panels(size=(2, 1))
        axes.bar([name], [1], label=name)
        legend(figure, axes)
        return render(figure, "bars", "Bars", "", folder)


def test_a_figure_is_saved_with_its_data_and_with_truetype_fonts(tmp_path):
    picture = picture_of("$x$ 风电", tmp_path)
    assert (tmp_path / "bars.png").read_bytes() == picture.png and picture.size == (220, 110)
    kinds = set(re.findall(rb"/Subtype /(\w+)", (tmp_path / "bars.pdf").read_bytes()))
    assert b"CIDFontType2" in kinds and b"Type3" not in kinds
    with (tmp_path / "bars.csv").open(encoding="utf-8", newline="") as file:
        (row,) = csv.DictReader(file)
    assert (row["series"], row["x"], row["y"]) == ("$x$ 风电", "$x$ 风电", "1.0")


def test_chinese_and_japanese_names_are_drawn_with_an_installed_font():
    if fonts._family_with("风") is None:
        pytest.skip("no font with Chinese characters is installed")
    # The placeholders of missing characters would look alike.
    assert picture_of("风电").png != picture_of("太阳").png
    assert picture_of("かぜ").png != picture_of("ひる").png
