"""`renewcap report`: figures and report.html from what a run or a sweep stored."""

import argparse
from pathlib import Path


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "renewcap report",
        description="Redraw the figures and the report of a run or a sweep, without training.",
    )
    parser.add_argument("folders", nargs="+", type=Path, metavar="RUN_OR_SWEEP")
    parser.add_argument(
        "--trust", action="store_true", help="import the code of a user's own rule, network or problem"
    )
    options = parser.parse_args(arguments)

    # Imported here, so that --help is quick.
    from renewcap.cli.terminal import out
    from renewcap.runs.folder import SUMMARY
    from renewcap.runs.presentation import present_run, present_sweep
    from renewcap.runs.results import read_json
    from renewcap.runs.run import load

    for folder in options.folders:
        if (folder / SUMMARY).exists():
            present_sweep(folder, read_json(folder / SUMMARY), trust=options.trust)
        else:
            present_run(load(folder, trust=options.trust))
        out.print(f"Report: {folder / 'report.html'}")
    return 0
