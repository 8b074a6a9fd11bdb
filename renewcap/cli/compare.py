"""`renewcap compare`: stored policies on the same fresh paths."""

import argparse
import shlex
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path

from renewcap.cli import terminal
from renewcap.errors import InputError
from renewcap.reporting.text import label
from renewcap.runs.config import describe
from renewcap.runs.folder import MULTIRUN, RunFolder, new_folder
from renewcap.runs.identity import difference
from renewcap.runs.results import FORMAT, write_json
from renewcap.runs.run import Run, load

MAX_PATHS = 10**7


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "renewcap compare",
        description="Put policies on the same fresh paths, beside building nothing and perfect foresight.",
    )
    parser.add_argument("runs", nargs="+", metavar="RUN_OR_SWEEP", help="a sweep stands for its best point")
    parser.add_argument("--paths", type=int, help="default: 250,000, or fewer when paths are long")
    parser.add_argument("--bound-paths", type=int, help="of those, how many the bound sees; 0 leaves it out")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="folder for the results; default: a new one under outputs/")
    parser.add_argument(
        "--trust", action="store_true", help="import the code of users' own rules and networks"
    )
    options = parser.parse_args(arguments)
    for flag, value in (("--paths", options.paths), ("--bound-paths", options.bound_paths or None)):
        if value is not None and not 2 <= value <= MAX_PATHS:
            raise InputError(f"{flag} {value} is not allowed: it must be between 2 and {MAX_PATHS:,}")
    if options.out and (RunFolder(options.out).config_file.exists() or (options.out / MULTIRUN).exists()):
        raise InputError(f"{options.out} holds a run or a sweep; give the comparison a folder of its own")
    stored = [load(folder, trust=options.trust) for folder in options.runs]

    # These import torch.
    from renewcap.analysis.comparison import compare_policies
    from renewcap.reporting.assumptions import caveats
    from renewcap.reporting.comparison import tables, verdict, write_csv, write_report

    runs, model = _named(stored), stored[0].model
    policies = {name: run.solution.policy for name, run in runs.items()}
    with terminal.progress_bar() as show:
        sizes = options.paths, options.bound_paths
        entries = compare_policies(model, policies, *sizes, options.seed, partial(show, "comparing"))
    for table in tables(model, entries):
        terminal.print_table(table)
    terminal.out.print(*verdict(entries), *caveats(model), sep="\n")
    folder = options.out or new_folder(Path("outputs", time.strftime("%Y-%m-%d_%H-%M-%S_compare")))
    folders = {name: str(run.folder) for name, run in runs.items()}
    records = [asdict(entry) | {"dir": folders.get(entry.name)} for entry in entries]
    about = {"format": FORMAT, "model_hash": model.fingerprint, "sites": list(model.sites)}
    write_json(folder / "comparison.json", about | {"entries": records})
    write_csv(folder, model, entries)
    write_report(folder, model, entries, shlex.join(["renewcap", "compare", *arguments]))
    terminal.out.print(f"Report: {folder / 'report.html'}")
    return 0


def _named(runs: Sequence[Run]) -> dict[str, Run]:
    """Runs of one model, each under its policy and whatever else tells it from the others."""
    first = runs[0]
    for run in runs:
        if run.model.fingerprint != first.model.fingerprint:
            changed = difference(*({"model": describe(each.task)["model"]} for each in (first, run)))
            raise InputError(
                f"{first.folder} and {run.folder} have different models ({changed}); "
                "compare runs of one model"
            )
    runs = list({run.folder: run for run in runs}.values())
    facts = [{"A": run.result["A"]} if run.result["A"] is not None else {} for run in runs]

    def names() -> list[str]:
        return [f"{run.result['policy']} {label(f)}".strip() for run, f in zip(runs, facts, strict=True)]

    for key in ("decisions_per_year", "gain", "solver", "simulation", "seed", "folder"):
        before = names()
        values = [str(run.folder) if key == "folder" else run.result[key] for run in runs]
        kinds = Counter(name for name, _ in set(zip(before, map(repr, values), strict=True)))
        for name, value, known in zip(before, values, facts, strict=True):
            if kinds[name] > 1 and value is not None:
                known[key] = value
    return dict(zip(names(), runs, strict=True))
