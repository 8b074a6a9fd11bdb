"""Comparisons, for the command and for Python: their options, and that of a capacity model's policies."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from numbers import Integral
from typing import Any

from renewcap.errors import InputError
from renewcap.reporting.tables import Printout
from renewcap.reporting.text import label
from renewcap.runs.assessment import COMPARISON_RESULT, Assessment, Output
from renewcap.runs.config import describe
from renewcap.runs.identity import difference
from renewcap.runs.kinds import job_of
from renewcap.runs.results import FORMAT, write_json
from renewcap.runs.run import BaseRun, Run

MAX_PATHS = 10**7


@dataclass(frozen=True)
class Sample:
    """The paths of a comparison. None stands for the default number."""

    paths: int | None = None
    bound_paths: int | None = None  # 0 leaves the bound out
    seed: int = 0

    @classmethod
    def of(cls, paths: Any, bound_paths: Any, seed: Any) -> "Sample":
        """Take the arguments of `renewcap.compare`, which may be NumPy's integers."""
        return cls(_as_int(paths), _as_int(bound_paths), _as_int(seed))

    def __post_init__(self) -> None:
        for flag, value in (("--paths", self.paths), ("--bound-paths", self.bound_paths or None)):
            if value is not None and not (isinstance(value, int) and 2 <= value <= MAX_PATHS):
                raise InputError(
                    f"{flag} {value} is not allowed: it must be a whole number between 2 and {MAX_PATHS:,}"
                )
        if not isinstance(self.seed, int):
            raise InputError(f"--seed {self.seed} is not allowed: it must be a whole number")


def compare_runs(
    runs: Sequence[BaseRun],
    sample: Sample,
    output: Output | None,
    progress: Callable[[float], None] = lambda fraction: None,
) -> Assessment:
    """Compare `runs`, which must be of one kind, and write the report if there is an `output`."""
    if output:
        output.check(COMPARISON_RESULT)
    if not runs:
        raise InputError("there is nothing to compare; give at least one run")
    first, *others = (job_of(run.task) for run in runs)
    for other in others:
        if other.name != first.name:
            raise InputError(
                f"one run solves {first.noun}, and another {other.noun}; compare runs of one kind"
            )
    return first.compare(runs, sample, output, progress)


def compare_models(
    runs: Sequence[Run], sample: Sample, output: Output | None, progress: Callable[[float], None]
) -> Assessment:
    """Put the policies of runs of one capacity model on the same fresh paths."""
    _check_same_model(runs)
    named, model = _by_name(runs), runs[0].model

    # These take seconds to import, so the checks above come first.
    from renewcap.analysis.comparison import compare_policies
    from renewcap.reporting import comparison as page
    from renewcap.reporting.assumptions import caveats

    policies = {name: run.solution.policy for name, run in named.items()}
    entries = compare_policies(model, policies, sample.paths, sample.bound_paths, sample.seed, progress)
    folders = {name: str(run.folder) for name, run in named.items() if run.folder}
    result = {
        "format": FORMAT,
        "model_hash": model.fingerprint,
        "sites": list(model.sites),
        "entries": [asdict(entry) | {"dir": folders.get(entry.name)} for entry in entries],
    }
    printout = Printout([*page.tables(model, entries), *page.verdict(entries), *caveats(model)])
    folder = None
    if output:
        with output.writing(COMPARISON_RESULT) as folder:
            write_json(folder / COMPARISON_RESULT, result)
            page.write_csv(folder, model, entries)
            page.write_report(folder, model, entries, output.command)
    return Assessment(result, folder, caveats(model), printout)


def _as_int(value: Any) -> Any:
    """Convert a NumPy integer, which would name another random stream than the same `int`."""
    return int(value) if isinstance(value, Integral) else value


def _check_same_model(runs: Sequence[Run]) -> None:
    first = runs[0]
    for number, run in enumerate(runs, 1):
        if run.model.fingerprint != first.model.fingerprint:
            changed = difference(*({"model": describe(each.task)["model"]} for each in (first, run)))
            raise InputError(
                f"{first.folder or 'run 1'} and {run.folder or f'run {number}'} have different models "
                f"({changed}); compare runs of one model"
            )


def _by_name(runs: Sequence[Run]) -> dict[str, Run]:
    """Name each distinct run by its policy, and by as many settings as tell it from the others."""
    runs = list({run.folder or id(run): run for run in runs}.values())
    settings: list[dict[str, Any]] = [
        {} if run.result["A"] is None else {"A": run.result["A"]} for run in runs
    ]

    def names() -> list[str]:
        return [
            f"{run.result['policy']} {label(own)}".strip() for run, own in zip(runs, settings, strict=True)
        ]

    keys = ("decisions_per_year", "gain", "solver", "simulation", "seed")
    candidates = {key: [run.result[key] for run in runs] for key in keys}
    candidates["folder"] = [str(run.folder) if run.folder else None for run in runs]
    candidates["run"] = list(range(1, len(runs) + 1))  # for runs that live in memory only
    for key, values in candidates.items():
        so_far = names()
        variants = Counter(name for name, _ in set(zip(so_far, map(repr, values), strict=True)))
        for name, value, own in zip(so_far, values, settings, strict=True):
            if variants[name] > 1 and value is not None:
                own[key] = value
    return dict(zip(names(), runs, strict=True))
