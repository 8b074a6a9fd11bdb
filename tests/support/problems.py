"""The models and reference figures that the tests share."""

import copy
import json
from pathlib import Path

from renewcap.model.files import read_model_file
from renewcap.model.parameters import Model

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "fixtures"
REFERENCE = json.loads((DATA / "reference.json").read_text())


def model_data(name="paper", changes=None):
    """A model as a dict, with `changes` given as {"dotted.key": value}."""
    shipped = ROOT / "conf" / "model" / f"{name}.yaml"
    data = read_model_file(shipped if shipped.exists() else DATA / f"{name}.yaml")
    for key, value in (changes or {}).items():
        *parents, last = key.split(".")
        node = data
        for parent in parents:
            node = node[parent]
        node[last] = copy.deepcopy(value)
    return data


def model(name="paper", changes=None):
    return Model.parse(model_data(name, changes), "model")


def restated(original, power, price):
    """The same model with capacity in units `power` times smaller. Costs grow by power x price."""
    data = original.model_dump()
    data["shortfall_price"] *= price
    for site in data["sites"].values():
        site["unit_cost"] *= price
        site["annual_cost"] *= price
        site["initial_capacity"] *= power
        if site["build_rate"] is not None:
            site["build_rate"] *= power
    demand = data["demand"]
    demand["initial"] *= power
    demand["floor"] *= power
    demand["loadings"] = {name: loading * power for name, loading in demand["loadings"].items()}
    return Model.parse(data)
