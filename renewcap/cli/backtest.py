"""`renewcap backtest`: replay a plan or a dated policy on recorded data."""

import argparse
import shlex
from functools import partial

from renewcap._utils.provenance import Reading
from renewcap.cli import data_options, terminal


def main(arguments: list[str]) -> int:
    given = _parser().parse_intermixed_args(arguments)

    # Imported here, so that --help is quick.
    from renewcap.cli.summaries import print_printout
    from renewcap.runs.assessment import Output
    from renewcap.runs.backtesting import BacktestData, HistoryOptions, backtest_run
    from renewcap.runs.run import load

    keys = {key: getattr(given, key) for key in ("demand", "installed", "unit", *Reading.model_fields)}
    keys |= {"sites": given.site, "from_": given.first, "to": given.last}
    options = HistoryOptions.parse({key: value for key, value in keys.items() if value})
    output = Output(given.out, shlex.join(["renewcap", "backtest", *arguments]), given.overwrite)
    run = load(given.run, trust=given.trust)
    data = BacktestData(given.files, options, partial(data_options.read_files, given.files))
    found = backtest_run(run, data, output)
    print_printout(found.printout)
    terminal.out.print(f"Report: {found.report}")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = data_options.Parser(
        "backtest",
        "Replay a system's plan, or a model's dated policy, on recorded data, beside the best plan in "
        "hindsight. Columns and reading options default to those of the system or the model's calibration.",
    )
    parser.add_argument("run", metavar="RUN", help="the folder of a run; a sweep stands for its best point")
    parser.add_argument(
        "--out", type=data_options.path, metavar="FOLDER", help="default: a new one under outputs/"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier backtest in --out")
    parser.add_argument("--trust", action="store_true", help="import the code of a user's own rule")
    parser.add_series(required=False, period="to replay")
    parser.add_files()
    return parser
