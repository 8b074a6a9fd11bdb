"""Forwards to the new homes of these names."""

# ruff: noqa: I001
from renewcap.reporting.colours import BLUE  # noqa: F401  # MOVED
from renewcap.reporting.colours import COLOURS  # noqa: F401  # MOVED
from renewcap.reporting.colours import GREEN  # noqa: F401  # MOVED
from renewcap.reporting.colours import GREY  # noqa: F401  # MOVED
from renewcap.reporting.colours import ORANGE  # noqa: F401  # MOVED
from renewcap.reporting.colours import PURPLE  # noqa: F401  # MOVED
from renewcap.reporting.colours import RED  # noqa: F401  # MOVED
from renewcap.reporting.colours import SKY  # noqa: F401  # MOVED
from renewcap.reporting.page import Picture  # noqa: F401  # MOVED
from renewcap.reporting.plots import few_ticks  # noqa: F401  # MOVED
from renewcap.reporting.plots import legend  # noqa: F401  # MOVED
from renewcap.reporting.plots import money_axis  # noqa: F401  # MOVED
from renewcap.reporting.plots import panels  # noqa: F401  # MOVED
from renewcap.reporting.plots import render  # noqa: F401  # MOVED
from renewcap.reporting.plots import styled  # noqa: F401  # MOVED
from renewcap.reporting.text import shorten as clipped  # noqa: F401  # MOVED
