"""Plan a one-year system that has no fleet and no limits with PyPSA and HiGHS, and write pypsa.json.

Usage: python pypsa_plan.py SYSTEM HOURS LAST_YEAR SECONDS. It uses nothing of renewcap.
"""

import json
import sys
from pathlib import Path

import pandas as pd
import pypsa
import yaml

system_file, hours_file, last_year, seconds = sys.argv[1:]
system = yaml.safe_load(Path(system_file).read_text(encoding="utf-8"))
hours = pd.read_csv(hours_file, index_col=0, parse_dates=True).tz_localize(None).loc["2016":last_year]

network = pypsa.Network()
network.set_snapshots(hours.index)
network.snapshot_weightings["objective"] = 8766 / len(hours)
network.add("Bus", "system")
network.add("Load", "demand", bus="system", p_set=hours["load_mw"])
network.add(
    "Generator",
    "unmet",
    bus="system",
    p_nom=hours["load_mw"].max(),
    marginal_cost=system["shortfall_per_mwh"],
)
new = {"bus": "system", "p_nom_extendable": True}
for name, site in system["sites"].items():
    network.add("Generator", name, capital_cost=site["annual_cost"], p_max_pu=hours[name], **new)
for name, plant in system["plants"].items():
    cost = plant["marginal_cost"] + plant["emissions"] * system["carbon_price"]
    network.add("Generator", name, capital_cost=plant["annual_cost"], marginal_cost=cost, **new)
store = system["storage"]
network.add(
    "StorageUnit",
    "storage",
    capital_cost=store["annual_cost"],
    max_hours=store["hours"],
    efficiency_store=store["efficiency"],
    **new,
)

_, condition = network.optimize(solver_name="highs", time_limit=float(seconds))
Path("pypsa.json").write_text(json.dumps({"cost": network.objective if condition == "optimal" else None}))
