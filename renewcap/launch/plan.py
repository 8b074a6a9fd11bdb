"""The points of a sweep, all validated before any of them runs."""

import itertools
import math
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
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
from renewcap.runs.config import describe
from renewcap.runs.devices import Hardware
from renewcap.runs.folder import RunFolder
from renewcap.runs.identity import signature, stored_config
from renewcap.runs.kinds import job_of, kind_of_config
from renewcap.runs.kinds.base import Config
from renewcap.solvers.task import AnyTask


class Grid(Schema):
    """Evenly spaced values of A, with both ends."""

    low: NonNegative
    high: NonNegative
    points: Annotated[Integer, Field(ge=2, le=MAX_POINTS)]

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if self.high <= self.low:
            raise Refusal("high", f"{self.high:g} must be above sweep.low, which is {self.low:g}")
        return self

    def override(self) -> Override:
        step = (self.high - self.low) / (self.points - 1)
        return Override("A", ",".join(str(tidy(self.low + i * step, step)) for i in range(self.points)))


@dataclass(frozen=True)
class Point:
    name: str  # of its folder
    settings: dict[str, Any]  # the swept keys
    overrides: list[Override]
    task: AnyTask
    config: Config
    hardware: Hardware


def is_search(config: DictConfig) -> bool:
    """Whether a sweeper plugin chooses the points."""
    return not config.hydra.sweeper._target_.endswith(".BasicSweeper")


def plan(command: Command) -> list[Point]:
    """The product of everything that `command` sweeps, less the points that repeat another."""
    base, options = command.loader.compose(command.overrides), command.loader.options
    grids = list(_grids(command, base, []))
    if (count := sum(math.prod(map(len, grid)) for grid, _ in grids)) > MAX_POINTS:
        raise InputError(f"the sweep has {count:,} points; it may have at most {MAX_POINTS:,}")
    chosen = [(overrides, swept) for grid, swept in grids for overrides in itertools.product(*grid)]
    # Points are numbered as Hydra would: the first swept key changes the most slowly.
    ranks = [{str(each): n for n, each in enumerate(axis.choices(options))} for axis in command.overrides]
    chosen.sort(key=lambda pair: [next(filter(None, map(rank.get, map(str, pair[0]))), 0) for rank in ranks])
    points: dict[object, Point] = {}
    for overrides, swept in chosen:
        point = make_point(command, overrides, swept, len(points))
        points.setdefault(signature(point.config), point)
    if len({point.hardware for point in points.values()}) > 1:
        raise InputError("hardware holds for the whole sweep, and its points differ in it; set it once")
    return list(points.values())


def use_former_edition(command: Command, kind: str) -> bool:
    """Turn `command` to the first release's shipped configs, if only those fit what its folder holds."""
    path = command.named_folder(command.loader.compose(command.overrides), kind)
    files = path.glob("config.yaml" if kind == "run" else "*/config.yaml")
    held = {signature(RunFolder(file.parent).read_config()) for file in files}
    for edition in (None, "former") if held else ():
        command.loader.edition = edition
        with suppress(InputError):  # it will come again, where it is reported
            asked = plan(command) if kind == "sweep" else [command.request(command.overrides)]
            if held <= {signature(describe(each.task)) for each in asked}:
                return edition is not None
    command.loader.edition = None
    return False


def make_point(command: Command, overrides: Sequence[Override], swept: Container[str], number: int) -> Point:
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


def axes_of(command: Command, config: DictConfig, own_grid: bool = False) -> list[Override]:
    """The command line and hydra.sweeper.params together, with values of A if nothing else is swept."""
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
    has_space = swept or sweeper.get("search_space") or sweeper.get("custom_search_space")
    if (
        "A" not in axes
        and kind_of_config(cast(Any, OmegaConf.to_container(config))).sweeps_threshold
        and (wants_grid or own_grid or not has_space)
    ):
        with short_errors():
            grid = Grid.parse(OmegaConf.to_container(config.sweep, resolve=True), "sweep")
        axes["A"] = (
            Override("A", f"interval({grid.low},{grid.high})") if is_search(config) else grid.override()
        )
    return list(axes.values())


def _grids(
    command: Command, base: DictConfig, files: list[Override]
) -> Iterator[tuple[list[list[Override]], set[str]]]:
    """The values on each axis, and the swept keys, for each choice among swept files that extends `files`.

    A file may bring a grid of its own, so the files are chosen first.
    """
    loader, settled = command.loader, {file.key: file for file in files}
    config = loader.compose([*(each for each in command.overrides if each.key not in settled), *files])
    for plugin in ("sweeper", "launcher"):
        if config.hydra[plugin]._target_ != base.hydra[plugin]._target_:
            raise InputError(
                f"{' '.join(map(str, files))} changes hydra/{plugin}, which holds for the whole sweep; "
                "sweep it in a command of its own"
            )
    axes = axes_of(command, config, own_grid=config.get("sweep") != base.get("sweep"))
    for axis in axes:
        if axis.swept and loader.is_group(axis.key) and axis.key not in settled:
            for file in axis.choices(loader.options):
                yield from _grids(command, base, [*files, file])
            return
    grid = [[settled[axis.key]] if axis.key in settled else axis.choices(loader.options) for axis in axes]
    yield grid, {axis.key for axis in axes if axis.swept}
