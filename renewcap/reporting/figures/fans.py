"""The spread of a quantity over scenarios, against time."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from renewcap.reporting.periods import Periods
from renewcap.reporting.plots import TIME


def time_axis(axes: Axes, periods: Periods) -> None:
    axes.set(xlabel="" if periods.origin else TIME, xlim=(periods.origin, periods.origin + periods.horizon))
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=periods.horizon >= 2))
