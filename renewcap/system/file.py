"""Reading a system file, naming a fault's line in it, and warning of likely mistakes."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from renewcap._utils.text import read_text
from renewcap._utils.yaml_files import FastLoader, read_yaml
from renewcap.errors import InputError, SettingError
from renewcap.model.plausibility import free_asset_warning, quick_payback_warning
from renewcap.system.fleet import Fleet
from renewcap.system.schema import System, fleet_of, path_at

# A shortfall price far above every plant's cost only says that demand must be met. It is no yardstick for
# costs.
LARGEST_MARKUP = 100
# Real annual costs are some percent of the overnight cost. Below this share, the two are in different units.
SMALLEST_ANNUAL_SHARE = 1e-4


def read_system_file(path: Path) -> dict[str, Any]:
    """Return the content of a system file, not yet validated."""
    content = read_yaml(path)
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no system; `renewcap plan --example` prints one to start from")
    return content


def example_text(with_shocks: bool = False) -> str:
    """Return a commented system file that runs as it is, on simulated weather."""
    names = ["pathway", "shocks"] if with_shocks else ["pathway"]
    return "".join(read_text(Path(__file__).with_name("examples") / f"{name}.yaml") for name in names)


@contextmanager
def naming_lines(path: Path | None, overridden: Collection[str] = ()) -> Iterator[None]:
    """Add the file and the line to any error in the block that is about a system's key.

    `overridden` lists the keys that were set on the command line, without `system.`, and so have no line.
    """
    try:
        yield
    except SettingError as error:
        is_overridden = any(f"{error.key}.".startswith(f"{key}.") for key in overridden)
        if path is None or is_overridden:
            raise
        line = _line_of(path, error.key)
        raise InputError(f"{path}, line {line}: {error}" if line else f"{path}: {error}") from None


def system_warnings(system: System) -> list[str]:
    """Return what to say before planning: costs in the wrong units, and keys that have no effect."""
    fleet = fleet_of(system)
    return [warning for warning in (*_cost_warnings(system, fleet), *_idle_keys(system)) if warning]


def _line_of(path: Path, key: str) -> int | None:
    """Return the line of a dotted key, or of its nearest parent that the file has."""
    node, rest, line = yaml.compose(read_text(path), FastLoader), f"{key}.", None
    while isinstance(node, yaml.MappingNode):
        # The longest match, because an asset's name may have a dot in it.
        matches = [(name, child) for name, child in node.value if rest.startswith(f"{name.value}.")]
        if not matches:
            break
        name, node = max(matches, key=lambda match: len(match[0].value))
        rest, line = rest[len(name.value) + 1 :], name.start_mark.line + 1
    return line


def _cost_warnings(system: System, fleet: Fleet) -> Iterator[str | None]:
    times = system.order_times
    carbon = path_at(system.carbon_price, times)
    running = [
        path_at(plant.marginal_cost, times) + plant.emissions * carbon for plant in system.plants.values()
    ]
    price = min(system.shortfall_per_mwh, LARGEST_MARKUP * float(np.max(running, initial=0)) or np.inf)
    for index, (name, asset) in enumerate(system.assets.items()):
        key, dates = system.key_of(name), fleet.largest_order[index] > 0
        if not dates.any() or np.all(fleet.max_capacity[index] <= fleet.initial[index]):
            continue
        annuity = float(fleet.annuity[index, dates].min())
        has_limit = asset.max_capacity is not None or asset.max_build is not None
        remedy = "give it an annual_cost or overnight_cost, or max_build: 0 if it cannot grow"
        yield free_asset_warning(key, annuity + asset.annual_cost, has_limit, remedy)

        overnight = float(path_at(asset.overnight_cost, times).min())
        if warning := quick_payback_warning(key, annuity + asset.annual_cost, price):
            yield warning
        elif 0 < asset.annual_cost < SMALLEST_ANNUAL_SHARE * overnight:
            yield f"{key}.annual_cost is tiny beside overnight_cost. If it is per kW, multiply it by 1,000."
        elif 0 < overnight < asset.annual_cost:
            yield f"{key}.overnight_cost is below its annual_cost. If it is per kW, multiply it by 1,000."


def _idle_keys(system: System) -> Iterator[str]:
    for name, asset in system.assets.items():
        key = system.key_of(name)
        if asset.lead_time >= system.horizon and asset.max_build != 0:
            yield (
                f"{key}.lead_time = {asset.lead_time} reaches the horizon of {system.horizon}, so {name} can "
                "never be built; shorten it, or extend the horizon."
            )
        if asset.cost_of_capital is not None and not asset.overnight_cost:
            yield f"{key}.cost_of_capital has no effect, since it applies to overnight_cost alone."
    if not any(plant.emissions for plant in system.plants.values()):
        for key, is_set in (("carbon_price", system.carbon_price), ("max_emissions", system.max_emissions)):
            if is_set:
                yield f"{key} has no effect, since no plant has `emissions`."

    values = {"carbon_price": system.carbon_price}
    values |= {f"{name}.marginal_cost": plant.marginal_cost for name, plant in system.plants.items()}
    values |= {f"{name}.overnight_cost": asset.overnight_cost for name, asset in system.assets.items()}
    for name, shock in system.shocks.items():
        for target in shock.scales:
            if values.get(target) == 0:
                yield f"shocks.{name} scales {target}, which is 0 and so stays 0."
