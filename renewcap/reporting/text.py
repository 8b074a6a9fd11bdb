"""Numbers, settings and lists as text, the same in the terminal and in reports."""

import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

Z95 = 1.959964  # half of a 95% interval, in standard errors

# The least amount that is put in words, the word's value, and the word.
_LARGE_AMOUNTS = ((1e12, 1e12, "trillion"), (1e9, 1e9, "billion"), (1e7, 1e6, "million"))


def number(value: float | None, digits: int = 5) -> str:
    """Format a number to `digits` significant digits or more, such as 0.123, 45,678 or 1.23 billion."""
    if value is None:
        return "-"
    if not value:
        return "0"
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits - 1}e}"
    for least, size, word in _LARGE_AMOUNTS:
        if abs(value) >= least:
            return f"{number(value / size, digits)} {word}"
    return f"{value:,.{_decimals(value, digits)}f}"


def rounded(value: float, largest: float) -> str:
    """Format `value` with the decimals that give `largest` three digits, so that a trifle shows as 0."""
    if not 1e-4 <= largest < 1e9:
        return number(value, 3)
    return f"{value:,.{_decimals(largest, 3)}f}"


def rounded_column(values: Iterable[float]) -> list[str]:
    """Format a column whose last entry is a total, all with the decimals that suit the other entries."""
    *parts, total = values
    return [rounded(value, max(parts)) for value in (*parts, total)]


def interval(mean: float, stderr: float) -> str:
    """Format the 95% interval of a mean, as "1.2 to 1.4"."""
    return f"{number(mean - Z95 * stderr)} to {number(mean + Z95 * stderr)}"


def setting(value: object) -> str:
    """Format a setting's value as the user would type it, such as 1.35, 595000 or [0.1, 0.2]."""
    if value is None:
        return "-"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(setting, value))}]"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.6g}"
    return str(value)


def label(settings: Mapping[str, object]) -> str:
    """Format settings as overrides on the command line, such as "A=1.5 seed=0"."""
    return " ".join(f"{key}={setting(value)}" for key, value in settings.items())


def brief_list(names: Sequence[str], most: int = 6) -> str:
    """Join the first `most` names with semicolons, and count the rest."""
    shown = "; ".join(names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


def shorten(name: str, most: int = 30) -> str:
    """Cut a user's name to `most` characters, for a title or a legend."""
    return name if len(name) <= most else f"{name[: most - 1]}\N{HORIZONTAL ELLIPSIS}"


def text_width(text: str) -> int:
    """Measure a text in Latin letters. A Chinese or Japanese character is as wide as two."""
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in text)


def cost_in_words(cost: Mapping[str, float]) -> str:
    """State a Monte Carlo cost with its 95% interval and its number of paths."""
    bounds = interval(cost["mean"], cost["stderr"])
    return f"{number(cost['mean'])} (95% interval {bounds}, {cost['paths']:,} paths)"


def risk_in_words(cost: Mapping[str, float]) -> str:
    """State the range of a cost over scenarios, and the mean of its worst 5%."""
    low, high, worst = (number(cost[key], 4) for key in ("quantile_5", "quantile_95", "worst_5_percent"))
    return f"90% of scenarios cost {low} to {high}, and the worst 5% average {worst}"


def difference_in_words(difference: Mapping[str, float]) -> str:
    """State a paired difference with half of its 95% interval, as "1.23 +/- 0.04"."""
    return f"{number(difference['mean'], 3)} +/- {number(Z95 * difference['stderr'], 2)}"


def _decimals(value: float, digits: int) -> int:
    """The decimal places that give `value` that many significant digits."""
    return max(0, digits - 1 - math.floor(math.log10(abs(value))))
