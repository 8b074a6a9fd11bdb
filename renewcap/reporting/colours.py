"""The palette of all figures, and a colour for each asset that fits what it is."""

import colorsys
import re
from collections.abc import Iterable, Iterator
from itertools import count

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#666666"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY)

SHORTFALL = "#C1121F"  # no asset has it

# What a name may say of its technology, and the colours for the first few such assets. The first match holds.
_TECHNOLOGIES = {
    r"storage|\bstore|batter|\bbess\b|speicher|储能|蓄電": (PURPLE,),
    r"offshore|海上|洋上": ("#1B3F8B", "#5A6FC0"),
    r"wind|onshore|[eé]oli|风|風": ("#3C8DCB", "#8CC4EA", "#1F6496", "#B9DCF2"),
    r"solar|solaire|\bpv\b|photovolt|\bsun|光": ("#F5C431", "#FBE08A", "#D9A400"),
    r"hydrogen|\bh2\b|氢|水素": ("#5FD0C5", "#A8E6DF"),
    r"hydro|river|\bror\b|wasser|tidal|\bwave|水": ("#128C8C", "#63B8B8"),
    r"\bbio|wood|waste|生物": ("#4C9A3F", "#93C47D"),
    r"nuclear|nucl[eé]aire|\bsmr\b|核|原子": ("#7B52AB", "#B39DDB"),
    r"geotherm|地热|地熱": ("#A3A33A",),
    r"import|interconn|\blink|trade": ("#6FA287", "#A9CBB7"),
    r"lignite|braunkohle|\bpeat\b": ("#7A5230",),
    r"coal|kohle|煤|石炭": ("#4A4A4A", "#858585"),
    r"\boil\b|diesel|\bhfo\b|油": ("#2B2118", "#6B5B4D"),
    r"ocgt|peak": ("#F4B183", "#FAD7BD"),
    r"gas|ccgt|\blng\b|\bchp\b|气|ガス": ("#E07B39", "#B5561C", "#EE9F6B"),
}
_OTHERS = (BLUE, GREEN, ORANGE, SKY, "#999933", "#882255", "#44AA99", "#AA4499", "#DDCC77", "#332288")


def asset_colours(names: Iterable[str]) -> dict[str, str]:
    """Give each asset a colour of its own: yellow for solar, blue for wind, orange for gas, and so on.

    Pass all the assets, whichever a figure shows, so that each has the same colour in every figure.
    """
    names = list(names)
    unused = {pattern: iter(shades) for pattern, shades in _TECHNOLOGIES.items()}
    fitting = {}
    for name in names:
        words = re.sub(r"_|(?<=[a-z]{2})(?=\d)", " ", name.lower())  # so that oil_2 and pv1 match
        pattern = next((pattern for pattern in _TECHNOLOGIES if re.search(pattern, words)), None)
        fitting[name] = next(unused[pattern], None) if pattern else None
    # Beside a blue for wind, a second blue would be taken for more wind.
    others = _other_colours(_OTHERS[4:] + _OTHERS[:4] if any(fitting.values()) else _OTHERS)
    return {name: fitting[name] or next(others) for name in names}


def _other_colours(first: Iterable[str]) -> Iterator[str]:
    """Yield `first`, and then hues that step round the colour wheel by the golden angle."""
    yield from first
    for index in count():
        rgb = colorsys.hls_to_rgb((0.1 + 0.381966 * index) % 1, (0.42, 0.58, 0.72)[index % 3], 0.45)
        yield "#" + "".join(f"{round(255 * channel):02X}" for channel in rgb)
