"""`renewcap calibrate`: fit a model to data files, and write it with its report."""

import shlex
from dataclasses import fields
from pathlib import Path

from renewcap.calibration.options import DEFAULT_HORIZON, Options
from renewcap.cli import data_options, terminal
from renewcap.data.messages import option
from renewcap.model.files import USER_CONF

# The flags that take a value for each asset: what the value is, and its meaning.
PER_ASSET = {
    "annual_cost": ("COST", "per MW a year, on all capacity"),
    "unit_cost": ("COST", "per MW standing at the horizon; default 0"),
    "build_rate": ("MW", "the most that can be added a year; default no limit"),
    "lead_time": ("YEARS", "from an order until it stands; default 0"),
    "initial_capacity": ("MW", "existing capacity; default the last of --installed, else 0"),
}


def main(arguments: list[str]) -> int:
    """Fit the model, write its files, and show how well it matches the data."""
    flags = _parser().parse_intermixed_args(arguments)
    values = vars(flags) | {"sites": flags.site, "from_": flags.first, "to": flags.last}
    options = Options(**{field.name: values[field.name] for field in fields(Options)})

    # These import pandas, SciPy and matplotlib.
    from renewcap.calibration.checks import MODEL_LIMITS, shortcomings
    from renewcap.calibration.pipeline import fit_model
    from renewcap.reporting import calibration as shown
    from renewcap.runs.calibrate import Outputs

    outputs = Outputs.checked(flags.out, flags.report, flags.overwrite)
    reading = data_options.reading(flags)
    done = fit_model(data_options.read_files(flags.files, reading), reading, options)
    outputs.write(done, shlex.join(["renewcap", "calibrate", *arguments]))

    terminal.print_table(shown.origins(done.history))
    if done.history.remarks:
        terminal.out.print(*done.history.remarks, "", sep="\n")
    for table in shown.fit_tables(done):
        terminal.print_table(table)
    terminal.out.print(
        *shortcomings(done.fit), MODEL_LIMITS, "", shown.summary(done), *shown.cautions(done), sep="\n"
    )
    terminal.out.print(f"Model:  {outputs.model}\nReport: {outputs.report}\n{_next_step(flags.out)}")
    return 0


def _parser() -> data_options.Parser:
    parser = data_options.Parser(
        "calibrate", "Fit a model to a year or more of generation and demand, best of all by the hour."
    )
    parser.add_argument("--out", required=True, type=data_options.path, metavar="conf/model/NAME.yaml")
    parser.add_argument("--report", type=data_options.path, metavar="FILE.html", help="default: beside --out")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing model and report")
    parser.add_series(required=True, period="to fit")
    add = parser.add_argument_group(
        "assumptions; costs that are not given become placeholders",
        "As a SITE, storage is the store. A value with no SITE is for every site and the store.",
    ).add_argument
    add("--start", metavar="DATE", help="of t = 0; default the day after the data")
    add("--horizon", metavar="YEARS", help=f"default {DEFAULT_HORIZON}")
    add("--discount-rate", metavar="RATE", help="a year, as 0.05 or 5%%")
    add("--shortfall-per-mwh", metavar="PRICE", help="of unmet demand")
    add("--demand-growth", metavar="RATE", help="a year, linear; default 0")
    add("--storage-hours", metavar="HOURS", help="adds a store that lasts so long at full power")
    add("--storage-efficiency", metavar="SHARE", help="what the store's round trip keeps, as 0.88 or 88%%")
    add("--shocks", metavar="FILE", help="YAML with a shocks: block, of lasting changes in demand or price")
    for key, (what, meaning) in PER_ASSET.items():
        add(option(key), action="append", default=[], metavar=f"[SITE=]{what}", help=meaning)
    parser.add_files()
    return parser


def _next_step(out: Path) -> str:
    """Say how to plan with the model file `out`."""
    if out.parent.name != "model":
        return f"To run it as model={out.stem}, move it to {USER_CONF / 'model'}."
    conf = out.parent.parent
    where = [] if conf.resolve() == USER_CONF.resolve() else ["--config-dir", str(conf)]
    plan = ["solver=deep_control", f"model={out.stem}", "policy.decisions_per_year=1"]
    return f"For a yearly plan: {shlex.join(['renewcap', 'train', *where, *plan])}"
