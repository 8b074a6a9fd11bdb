"""A sweep's folder: which points it holds, which are still to do, and their summary."""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from hydra.core.utils import JobReturn, JobStatus
from hydra.types import RunMode
from omegaconf import OmegaConf

from renewcap._utils.io import write_text
from renewcap.errors import InputError, RenewcapError
from renewcap.launch.command import Command
from renewcap.launch.launcher import Launcher
from renewcap.launch.overrides import Override, literal
from renewcap.launch.points import Point, grid_points, is_search, make_point, sweep_axes
from renewcap.launch.search import Batch, search, values_to_check
from renewcap.launch.worker import PointFailed
from renewcap.runs.folder import MULTIRUN, SUMMARY, RunFolder, folder_name
from renewcap.runs.identity import difference, signature
from renewcap.runs.kinds import job_of
from renewcap.runs.kinds.base import Config
from renewcap.runs.locks import FolderInUse, locked
from renewcap.runs.results import Result, blank_result, metric, read_json
from renewcap.runs.summary import Summary, summarise, write_summary

Display = Callable[[list[Point]], AbstractContextManager[None]]  # shown while a batch of points runs


class LaunchError(RenewcapError):
    """The launcher gave up, as it does when one of its processes is killed."""


class Sweep:
    """The sweep that a command asks for, validated before it has a folder.

    With a sweeper plugin, `points` starts as those of earlier attempts, and grows with each batch. `samples`
    are the points that were validated beforehand, and `expected` is the number of trials.
    """

    def __init__(self, command: Command) -> None:
        self._command = command
        self._config = config = command.loader.compose(command.overrides)
        self.searches = is_search(config)
        self.expected: int = config.hydra.sweeper.get("n_trials", 0)
        self._axes = sweep_axes(command, config) if self.searches else []
        self.points = [] if self.searches else grid_points(command)
        self.samples = self.points or self._extreme_points()
        self._launcher = Launcher(config, self.samples)
        self.path = command.folder(config, "sweep")
        self._root = self.path.absolute()

    def folder(self, point: Point) -> RunFolder:
        """Return the folder of one of the points."""
        return RunFolder(self._root / point.name)

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Lock the sweep's folder, and prepare a folder in it for each point that is known."""
        self._match_folders()  # before the lock, so that a refusal leaves no trace
        with locked(self._root, patience=1.0):
            self.points = self._match_folders()
            write_text(self._root / MULTIRUN, OmegaConf.to_yaml(self._config))
            self._prepare([] if self.searches else self.points)
            yield

    def run(self, display: Display) -> None:
        """Launch every point that is still to do."""
        config, callbacks = self._config, self._launcher.context.callbacks
        config.hydra.mode, config.hydra.sweep.dir = RunMode.MULTIRUN, literal(self._root)
        callbacks.on_multirun_start(config=config, config_name=config.hydra.job.config_name)
        try:
            if self.searches:
                swept = [axis for axis in self._axes if axis.swept]
                search(config, swept, self._command.overrides, partial(self._run_trials, display=display))
            else:
                self._launch(self.points, display)
        except InputError:
            raise
        except Exception as error:
            raise LaunchError(_why_stopped(error)) from error
        callbacks.on_multirun_end(config=config, config_name=config.hydra.job.config_name)

    def queued(self) -> dict[Path, str]:
        """Return the Slurm jobs that are waiting or running, by their folders."""
        return self._launcher.queued(list(map(self.folder, self.points)))

    def summarise(self) -> Summary:
        """Write summary.json and summary.csv from what the points' folders hold now."""
        queued = self.queued()
        results = [self._result(point, queued) for point in self.points]
        command = self._command.origin(self._command.overrides, "sweep").command
        summary = summarise(results, command)
        write_summary(self._root, summary)
        return summary

    def _extreme_points(self) -> list[Point]:
        """Return points that show, before any work, if each choice and each end of a range is allowed."""
        choices = [values_to_check(axis, self._config, self._command.loader.options) for axis in self._axes]
        first = [values[0] for values in choices]
        others = [[*first, value] for values in choices for value in values[1:]]
        return [self._trial(list(map(str, overrides)), 0) for overrides in (first, *others)]

    def _trial(self, arguments: Sequence[str], number: int) -> Point:
        """Return the point that a sweeper asks for with `arguments`."""
        fixed = {axis.key: axis for axis in self._axes if not axis.swept}
        tried = {each.key: each for each in map(Override.parse, arguments) if each.key not in fixed}
        return make_point(self._command, [*fixed.values(), *tried.values()], tried, number)

    def _run_trials(self, batch: Batch, display: Display) -> list[JobReturn]:
        """Run a sweeper's batch. It may repeat a point, whose result then stands."""
        known = {signature(point.config): point for point in self.points}
        asked = []
        for arguments in batch:
            point = self._trial(arguments, len(known))
            name = folder_name(point.name, {other.name.lower() for other in known.values()})
            asked.append(known.setdefault(signature(point.config), replace(point, name=name)))
        self.points = list(known.values())
        distinct = list({point.name: point for point in asked}.values())
        self._prepare(distinct)
        self._launch(distinct, display)
        return [_job_return(self.folder(point).read_result()) for point in asked]

    def _prepare(self, points: list[Point]) -> None:
        """Make a folder ready for each of `points` that is neither finished nor queued."""
        queued = self.queued()
        for point in points:
            folder = self.folder(point)
            if folder.finished or folder.path in queued:
                continue
            # Another process may be working there. The point's worker will then wait its turn.
            with suppress(FolderInUse), folder.claim(point.config, patience=0):
                if not folder.finished:
                    job_of(point.task).keep_inputs(folder.path)
                    origin = self._command.origin(point.overrides, "train")
                    folder.write_result(blank_result(point.task, origin))

    def _launch(self, points: list[Point], display: Display) -> None:
        pending = [point for point in points if not self.folder(point).finished]
        size = self._config.hydra.sweeper.get("max_batch_size") or len(pending) or 1
        for batch in (pending[first : first + size] for first in range(0, len(pending), size)):
            with display(batch):
                self._launcher.launch(batch)

    def _result(self, point: Point, queued: Container[Path]) -> Result:
        """Return a point's entry in the summary."""
        folder = self.folder(point)
        if folder.read_result()["status"] == "running" and folder.path not in queued:
            # A killed worker could not say so itself. A live one still holds the lock.
            with suppress(InputError), folder.claim(point.config, patience=0):
                if (result := folder.read_result())["status"] == "running":
                    folder.write_result(result | {"status": "interrupted"})
        return folder.read_result() | {
            "name": point.name,
            "dir": str(folder.path),
            "settings": point.settings,
        }

    def _match_folders(self) -> list[Point]:
        """Return the points, each with the name of its folder. A sweep may gain points, but lose none."""
        if RunFolder(self._root).config_file.exists():
            raise InputError(f"{self.path} holds a single run; give the sweep a folder of its own")
        if (self._root / SUMMARY).exists():
            read_json(self._root / SUMMARY)  # refuses a newer format
        stored = {
            file.parent.name: RunFolder(file.parent).read_config()
            for file in self._root.glob("*/config.yaml")
        }
        points = self._earlier_trials(stored) if self.searches else self.points
        indices = {signature(point.config): index for index, point in enumerate(points)}
        names: dict[int, str] = {}
        for name, config in sorted(stored.items()):
            if (index := indices.get(signature(config))) is None:
                reason = _why_missing(name, config, points)
                raise InputError(f"{self.path} holds a different sweep: {reason}; choose another folder")
            RunFolder(self._root / name).check(points[index].config)  # its code may have changed
            names[index] = name
        taken = {name.lower() for name in stored}
        for index, point in enumerate(points):
            if index not in names:
                names[index] = folder_name(point.name, taken)
                taken.add(names[index].lower())
        return [replace(point, name=names[index]) for index, point in enumerate(points)]

    def _earlier_trials(self, names: Iterable[str]) -> list[Point]:
        """Return the points that this command makes of the values that an earlier search tried."""
        folders = [RunFolder(self._root / name) for name in sorted(names)]
        swept = {axis.key for axis in self._axes if axis.swept}
        tried = [folder.read_result()["overrides"] for folder in folders if folder.result_file.exists()]
        return [
            self._trial([word for word in words if not swept or Override.parse(word).key in swept], number)
            for number, words in enumerate(tried)
        ]


def _why_missing(name: str, stored: Config, points: Sequence[Point]) -> str:
    """Say why the point that is stored in the folder `name` is none of `points`."""
    for point in points:
        if folder_name(point.name) == name and (changed := difference(stored, point.config)):
            return f"in {name}, {changed}"
    return f"its point {name} is not in this one"


def _job_return(result: Result) -> JobReturn:
    if result["status"] == "ok":
        return JobReturn(status=JobStatus.COMPLETED, _return_value=metric(result))
    return JobReturn(status=JobStatus.FAILED, _return_value=PointFailed(result["failure"]))


def _why_stopped(error: Exception) -> str:
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    if isinstance(error, TerminatedWorkerError):
        return "a worker was killed, which ends the whole launch; if memory ran out, lower hardware.workers"
    if isinstance(error, PointFailed):
        return "the search stopped at a failed point; hydra.sweeper.max_failure_rate lets it go on"
    first_line = str(error).strip().partition("\n")[0]
    return f"the launcher stopped: {first_line or type(error).__name__}"
