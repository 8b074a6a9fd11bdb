"""`renewcap compare`: put stored policies on the same fresh paths."""

import argparse
import shlex
from functools import partial
from pathlib import Path

from renewcap.cli import terminal


def main(arguments: list[str]) -> int:
    given = _parser().parse_args(arguments)

    # Imported here, so that --help is quick.
    from renewcap.cli.summaries import print_printout
    from renewcap.runs.assessment import Output
    from renewcap.runs.comparing import Sample, compare_runs
    from renewcap.runs.run import load

    sample = Sample(given.paths, given.bound_paths, given.seed)
    output = Output(given.out, shlex.join(["renewcap", "compare", *arguments]))
    runs = [load(folder, trust=given.trust) for folder in given.runs]
    with terminal.progress_bar() as show:
        found = compare_runs(runs, sample, output, partial(show, "comparing"))
    print_printout(found.printout)
    terminal.out.print(f"Report: {found.report}")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "renewcap compare",
        description="Put a model's policies on the same fresh paths, beside building nothing and perfect "
        "foresight. The plans for a system are all costed in the first run's system.",
    )
    parser.add_argument("runs", nargs="+", metavar="RUN_OR_SWEEP", help="a sweep stands for its best point")
    parser.add_argument(
        "--paths",
        type=int,
        help="default: 250,000, or fewer when paths are long; for a system, 1,000 futures",
    )
    parser.add_argument("--bound-paths", type=int, help="of those, how many the bound sees; 0 leaves it out")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="folder for the results; default: a new one under outputs/")
    parser.add_argument(
        "--trust", action="store_true", help="import the code of users' own rules and networks"
    )
    return parser
