"""The points of a sweep, all validated before any of them runs."""

import itertools
import math
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self, cast

from omegaconf import DictConfig, OmegaConf, read_write
from pydantic import Field, model_validator

from renewcap._utils.schema import Integer, NonNegative, Refusal, Schema
from renewcap.errors import InputError
from renewcap.launch.command import Command
from renewcap.launch.loader import short_errors
from renewcap.launch.overrides import MAX_POINTS, Override, tidy
from renewcap.reporting.text import label
from renewcap.runs.devices import Hardware
from renewcap.runs.identity import signature, stored_config
from renewcap.runs.kinds import job_of, kind_of_config
from renewcap.runs.kinds.base import Config
from renewcap.solvers.task import AnyTask


class ThresholdGrid(Schema):
    """The `sweep` keys: evenly spaced values of A, with both ends."""

    low: NonNegative
    high: NonNegative
    points: Annotated[Integer, Field(ge=2, le=MAX_POINTS)]

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if self.high <= self.low:
            raise Refusal("high", f"{self.high:g} must be above sweep.low, which is {self.low:g}")
        return self

    def override(self) -> Override:
        """Return the override that sweeps these values."""
        step = (self.high - self.low) / (self.points - 1)
        return Override("A", ",".join(str(tidy(self.low + i * step, step)) for i in range(self.points)))


@dataclass(frozen=True)
class Point:
    """One run of a sweep."""

    name: str  # of its folder
    settings: dict[str, Any]  # the swept keys
    overrides: list[Override]
    task: AnyTask
    config: Config  # as its folder stores it
    hardware: Hardware


def is_search(config: DictConfig) -> bool:
    """Return whether a sweeper plugin chooses the points."""
    return not config.hydra.sweeper._target_.endswith(".BasicSweeper")


def grid_points(command: Command) -> list[Point]:
    """Return every combination of the values that `command` sweeps, without those that repeat another."""
    grids = list(_grids(command, command.loader.compose(command.overrides), []))
    count = sum(math.prod(map(len, grid.axes)) for grid in grids)
    if count > MAX_POINTS:
        raise InputError(f"the sweep has {count:,} points; it may have at most {MAX_POINTS:,}")
    combinations = [(values, grid.swept_keys) for grid in grids for values in itertools.product(*grid.axes)]
    position = _position_on_command_line(command)
    points: dict[object, Point] = {}
    for overrides, swept_keys in sorted(combinations, key=lambda pair: position(pair[0])):
        point = make_point(command, overrides, swept_keys, len(points))
        points.setdefault(signature(point.config), point)
    if len({point.hardware for point in points.values()}) > 1:
        raise InputError("hardware holds for the whole sweep, and its points differ in it; set it once")
    return list(points.values())


def make_point(command: Command, overrides: Sequence[Override], swept: Container[str], number: int) -> Point:
    """Validate the point that `overrides` give. Those whose keys are in `swept` name it."""
    request = command.request(overrides)
    settings = {chosen.key: chosen.value for chosen in overrides if chosen.key in swept}
    for key in job_of(request.task).unused_keys:
        settings.pop(key, None)
    with read_write(request.config.hydra), short_errors():
        request.config.hydra.job.num, request.config.hydra.job.id = number, str(number)
        name = request.config.hydra.sweep.subdir or label(settings)
    return Point(
        str(name), settings, list(overrides), request.task, stored_config(request.task), request.hardware
    )


def sweep_axes(command: Command, config: DictConfig, own_grid: bool = False) -> list[Override]:
    """Return one override for each key of the command line and of hydra.sweeper.params.

    Values of A are added if nothing else is swept, or if a swept file has its `own_grid` of them.
    """
    sweeper = config.hydra.sweeper
    with short_errors():
        configured = [Override.parse(f"{key}={text}") for key, text in (sweeper.get("params") or {}).items()]
    # As in Hydra, the last word on a key stands.
    axes = {override.key: override for override in (*configured, *command.overrides)}
    swept = [override for override in axes.values() if override.swept]
    for override in swept:
        if override.is_hydras or override.key.partition(".")[0] in ("hardware", "sweep"):
            raise InputError(f"{override}: {override.key} holds for the whole sweep; give it one value")
    wants_grid = any(key.startswith("sweep.") for key in axes)
    if wants_grid and "A" in axes:
        raise InputError("A and sweep.low, sweep.high or sweep.points both give the thresholds; drop one")
    sweeps_something = swept or sweeper.get("search_space") or sweeper.get("custom_search_space")
    has_threshold = kind_of_config(cast(Any, OmegaConf.to_container(config))).sweeps_threshold
    if has_threshold and "A" not in axes and (wants_grid or own_grid or not sweeps_something):
        with short_errors():
            grid = ThresholdGrid.parse(OmegaConf.to_container(config.sweep, resolve=True), "sweep")
        axes["A"] = (
            Override("A", f"interval({grid.low},{grid.high})") if is_search(config) else grid.override()
        )
    return list(axes.values())


@dataclass(frozen=True)
class _Grid:
    axes: list[list[Override]]  # for each key, one override for each of its values
    swept_keys: set[str]


def _grids(command: Command, base: DictConfig, files: list[Override]) -> Iterator[_Grid]:
    """Yield a grid for each choice among the swept config files, given those chosen so far in `files`.

    A file may sweep keys of its own, so the files are chosen first. `base` is the config with none chosen.
    """
    loader, chosen = command.loader, {file.key: file for file in files}
    config = loader.compose([*(each for each in command.overrides if each.key not in chosen), *files])
    for plugin in ("sweeper", "launcher"):
        if config.hydra[plugin]._target_ != base.hydra[plugin]._target_:
            raise InputError(
                f"{' '.join(map(str, files))} changes hydra/{plugin}, which holds for the whole sweep; "
                "sweep it in a command of its own"
            )
    axes = sweep_axes(command, config, own_grid=config.get("sweep") != base.get("sweep"))
    for axis in axes:
        if axis.swept and loader.is_group(axis.key) and axis.key not in chosen:
            for file in axis.choices(loader.options):
                yield from _grids(command, base, [*files, file])
            return
    grid = [[chosen[axis.key]] if axis.key in chosen else axis.choices(loader.options) for axis in axes]
    yield _Grid(grid, {axis.key for axis in axes if axis.swept})


def _position_on_command_line(command: Command) -> Callable[[Sequence[Override]], list[int]]:
    """Return a sort key that orders points as Hydra does: the first swept key changes the most slowly."""
    indices = [
        {str(value): index for index, value in enumerate(axis.choices(command.loader.options))}
        for axis in command.overrides
    ]

    def position(overrides: Sequence[Override]) -> list[int]:
        return [max((index.get(str(each), 0) for each in overrides), default=0) for index in indices]

    return position
