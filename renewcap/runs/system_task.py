"""From a config's `system` to a task: its file, its hours, its solver and its policy."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from renewcap._utils.schema import Schema
from renewcap.errors import InputError
from renewcap.runs.config import SharedKeys
from renewcap.runs.folder import MULTIRUN, RunFolder
from renewcap.runs.hours import Hours, find_hours, kept_hours, stored_hours
from renewcap.runs.kinds.base import Config, Context
from renewcap.solvers.benders import BendersSettings
from renewcap.solvers.deep_control import ControlSettings
from renewcap.solvers.task import Evaluation, idle_training
from renewcap.system.file import naming_lines, read_system_file, system_warnings
from renewcap.system.schema import System
from renewcap.training.settings import Training

SOLVERS: dict[str, type[Schema]] = {"benders": BendersSettings, "deep_control": ControlSettings}
POLICIES = ("feedback", "fixed_plan")


@dataclass(frozen=True)
class SystemTask:
    """A power system, the hours to plan it on, and the solver that finds its orders."""

    system: System
    hours: Hours
    solver: Any  # the settings of one of `SOLVERS`
    policy: str  # one of `POLICIES`
    evaluation: Evaluation
    seed: int
    training: Training

    @property
    def is_exact(self) -> bool:
        """Whether Benders finds the plan, as it does for a system without shocks."""
        return isinstance(self.solver, BendersSettings)

    @property
    def warnings(self) -> list[str]:
        """What to tell the user before the work starts."""
        return [*self.hours.record.warnings, *system_warnings(self.system), *self._unused_settings()]

    def _unused_settings(self) -> Iterator[str]:
        if not self.is_exact:
            default = ControlSettings()
            if self.policy == "fixed_plan" and (self.solver.width, self.solver.depth) != (
                default.width,
                default.depth,
            ):
                yield "A fixed plan has no network, so solver.width and solver.depth had no effect."
            return
        yield from idle_training("benders", self.training)
        if self.seed:
            hint = " Simulated weather has system.weather.seed." if self.system.weather.model else ""
            yield f"solver=benders draws no random numbers, so seed had no effect.{hint}"
        if self.evaluation.paths:
            yield "solver=benders is exact on the whole record, so evaluation.paths had no effect."


class _Keys(SharedKeys):
    system: Any
    system_file: str | None = None  # where `system` was read from: a system file, or a run folder
    record: str | None = None  # in a stored config, the hash of the hours
    policy: dict[str, Any]


def read_system(path: Path) -> Config:
    """Return the content of a system file, or the system of the run in a folder, not yet validated."""
    if not path.is_dir():
        if not path.exists():
            raise InputError(f"there is no file {path}; `renewcap plan --example` prints one to start from")
        return read_system_file(path)
    if (path / MULTIRUN).exists():
        raise InputError(f"{path} holds a sweep; repeat its command, or give the folder of one of its points")
    folder = RunFolder(path)
    if not (folder.config_file.exists() and "system" in (config := folder.read_config())):
        raise InputError(f"{path} is a folder with no run of a system in it; give a system file")
    return dict(config["system"])


def parse_system_task(config: Config, context: Context) -> SystemTask:
    """Validate a config, and read its hours. A stored config's are left in their folder until needed."""
    keys = _Keys.parse(config)
    if not isinstance(keys.system, Mapping):
        raise InputError(f"system = {keys.system!r} is not allowed; give a system file, as system=FILE")
    source = Path(keys.system_file).expanduser() if keys.system_file else None
    if source is None and not keys.system.keys() & {"weather", "horizon"}:
        raise InputError("system has keys, but no file is chosen; add system=FILE")
    file = source if source and not source.is_dir() else None
    overridden = list(changed_keys(read_system_file(file), keys.system)) if file else []
    with naming_lines(file, overridden):
        system = System.parse(dict(keys.system))
    solver, policy = _solver_and_policy(system, keys)
    if keys.record:
        hours = stored_hours(keys.record, context.folder, context.inputs)
    elif source and source.is_dir() and (kept := kept_hours(system, source, context.inputs)):
        hours = kept
    else:
        with naming_lines(file, overridden):
            hours = find_hours(system, _data_folder(system, file, overridden), context.folder, context.inputs)
    return SystemTask(system, hours, solver, policy, keys.evaluation, keys.seed, context.training)


def _solver_and_policy(system: System, keys: _Keys) -> tuple[Any, str]:
    """Return the solver's settings and the policy's name, having checked that they suit the system."""
    name, policy = keys.solver.get("name"), keys.policy.get("_target_") or keys.policy.get("name")
    if not isinstance(name, str) or name not in SOLVERS:
        raise InputError(
            f"solver={name} cannot plan a system; leave it out, or use solver=benders, "
            "or solver=deep_control with shocks"
        )
    if policy not in POLICIES:
        raise InputError(f"policy={policy} is for a capacity model; a system takes feedback or fixed_plan")
    for key, value in keys.policy.items():
        if key != "name" and (key != "decisions_per_year" or value not in (None, 1)):
            raise InputError(f"policy.{key} = {value} is not allowed: a system orders once a year; drop it")
    if name == "benders" and system.shocks:
        raise InputError(
            "solver=benders cannot plan for shocks or find a policy that adapts; use solver=deep_control, "
            "with policy=fixed_plan for a fixed plan, or drop the shocks with ~system.shocks"
        )
    if name == "benders" and policy == "feedback":
        raise InputError(
            "policy=feedback adapts to shocks, and the system has none; drop it, or add `shocks`"
        )
    if name != "benders" and not system.shocks:
        raise InputError(f"solver={name} is for a system with shocks; without them solver=benders is exact")
    if policy == "fixed_plan" and keys.solver.get("network"):
        raise InputError("solver.network is for policy=feedback; a fixed plan has no network")
    return SOLVERS[name].parse(keys.solver, "solver"), policy


def changed_keys(original: Any, changed: Any, key: str = "") -> Iterator[str]:
    """Yield the dotted keys at which two nested dicts differ."""
    if isinstance(original, Mapping) and isinstance(changed, Mapping):
        for name in {**original, **changed}:
            yield from changed_keys(original.get(name), changed.get(name), f"{key}.{name}" if key else name)
    elif original != changed:
        yield key


def _data_folder(system: System, file: Path | None, overridden: list[str]) -> Path:
    """Return where relative paths start: at the file, or for those that were typed, in the current folder."""
    if file is None:
        return Path()
    was_typed = {"weather", "weather.data", "weather.model"} & set(overridden)
    names = system.weather.data or [system.weather.model]
    return Path() if was_typed and all(Path(str(name)).exists() for name in names) else file.parent
