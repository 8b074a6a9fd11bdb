"""Every rule about what older releases of renewcap stored, and about programs written for them.

There are four: modules that have moved, fields that files lack, objects in pickles, and defaults that have
changed. tests/fixtures/releases holds what each release made, and tests/runs/test_releases.py opens it.
`import renewcap` imports this module, so it imports only the standard library until it is called.
"""

from __future__ import annotations

import importlib
import pickle
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# 1. Modules that have moved.

# The modules that a pickle, a `_target_` or a released example may name, and where their contents are now.
MOVED_MODULES: dict[str, tuple[str, ...]] = {
    # In 0.1.0
    "history": (),
    "history.simulate": ("scenarios.synthetic",),
    "model.provenance": ("_utils.provenance",),
    "solvers.bsde": (),
    "solvers.bsde.networks": ("bsde.networks",),
    "solvers.bsde.values": ("bsde.networks",),
    "solvers.fbsde": ("bsde.problem", "compat"),
    "solvers.pide": (),
    "solvers.pide.axis": ("solvers.grid.axis",),
    "solvers.pide.mesh": ("solvers.grid.mesh",),
    "solvers.pide.tables": ("solvers.grid.tables",),
    "solvers.settings": ("bsde.settings", "solvers.deep_control", "solvers.grid", "solvers.monte_carlo"),
    # In 0.2.0
    "bsde.equation": ("bsde.problem",),
    "bsde.function": ("bsde.value_function",),
    "bsde.parts": ("bsde.validation",),
    "bsde.values": ("bsde.networks",),
    "provenance": ("_utils.provenance",),
    "schema": ("_utils.schema",),
    "simulation": (),
    "simulation.records": ("scenarios.synthetic",),
    "simulation.sampler": ("scenarios.sampler",),
    "solvers.config": ("solvers.policy_config",),
    "solvers.grid.mesh": ("solvers.grid.mesh",),
}
# Classes and functions of those modules that have been renamed too.
RENAMED: dict[str, str] = {
    "BsdeSolution": "FirstBsdeSolution",
    "Parts": "ValidatedFBSDE",
    "Squeeze": "CapacityScale",
    "_UserProcess": "Attributes",
}


class _MovedModules:
    """An import hook that serves `MOVED_MODULES`: `pickle.load` finds a class by importing its module."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if not name.startswith("renewcap.") or name.removeprefix("renewcap.") not in MOVED_MODULES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is not None and spec.origin is not None:  # it still exists, and some of its names have left
            spec.loader = _ForwardingLoader(name, spec.origin)
            return spec
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python to create an empty module."""

    def exec_module(self, module: ModuleType) -> None:
        _forward_missing_names(module)


class _ForwardingLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _forward_missing_names(module)


def _forward_missing_names(module: ModuleType) -> None:
    """Make `module` look for the names that it lacks in the modules that took over its contents."""

    def find(name: str) -> Any:
        if not name.startswith("__"):
            for home in MOVED_MODULES[module.__name__.removeprefix("renewcap.")]:
                names = vars(importlib.import_module(f"renewcap.{home}"))
                if RENAMED.get(name, name) in names:
                    return names[RENAMED.get(name, name)]
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    module.__getattr__ = find  # type: ignore[method-assign]


def serve_moved_modules() -> None:
    """Make the modules of older releases importable under their old names."""
    sys.meta_path.insert(0, _MovedModules())


# 2. Fields that older files lack.


def with_kinds(content: dict[str, Any]) -> dict[str, Any]:
    """Add `kind` to a result, or to the points of a sweep's summary, from 0.2.0 or before."""
    if isinstance(points := content.get("points"), list):
        return content | {"points": [with_kinds(point) for point in points]}
    if "status" in content and "kind" not in content:
        return content | {"kind": "fbsde" if "problem" in content else "capacity"}
    return content


def lightning_checkpoint(snapshot: dict[str, Any]) -> dict[str, Any] | None:
    """Return the Trainer's state in a snapshot of 0.2.0, as a Lightning checkpoint. 0.1.0 kept none."""
    if "trainer" not in snapshot:
        return None
    counts = snapshot["trainer"]
    epochs = dict.fromkeys(("ready", "started", "processed", "completed"), counts["epoch"])
    steps = dict.fromkeys(("ready", "completed"), counts["step"])
    resets = dict.fromkeys(("ready", "started", "completed"), counts["step"])
    optimizer = {
        "step": {"total": steps, "current": steps},
        "zero_grad": {"total": resets, "current": resets},
    }
    fit_loop = {
        "epoch_progress": {"total": epochs, "current": epochs},
        "epoch_loop.state_dict": {"_batches_that_stepped": counts["step"]},
        "epoch_loop.automatic_optimization.optim_progress": {"optimizer": optimizer},
    }
    checkpoint: dict[str, Any] = {"pytorch-lightning_version": "2.5.0", "loops": {"fit_loop": fit_loop}}
    if counts["callbacks"]:
        checkpoint["callbacks"] = counts["callbacks"]
    return checkpoint


# 3. Objects in pickles.


def with_new_fields(schema: Any, values: dict[str, Any]) -> dict[str, Any]:
    """Return the unpickled values of a pydantic class, with the defaults of the fields added since."""
    fields = {
        name: values[name] if name in values else field.get_default(call_default_factory=True)
        for name, field in schema.model_fields.items()
    }
    return fields | values


def run_attributes(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a run from its pickled state, whichever release wrote that."""
    from renewcap.training.settings import Training

    state = state | {"result": with_kinds(state["result"])}
    if isinstance(state.get("_checkpoint"), bytes):  # 0.1.0 kept the object itself
        state["_checkpoint"] = pickle.loads(state["_checkpoint"])
    state.pop("solution", None)  # 0.1.0 kept that too; it is rebuilt from the checkpoint
    vars(state["task"]).setdefault("training", Training())  # 0.1.0 had no such settings
    return state


def bsde_solution_attributes(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a `BsdeSolution` from its pickled state. 0.2.0 had no sub-steps or `error`."""
    from renewcap.bsde.forward import ForwardProcess
    from renewcap.bsde.simulation import Simulator
    from renewcap.bsde.value_function import ValueFunction

    if "error" in state:
        return state
    old = state["function"]
    vars(old.parts).update(accepts_any_dtype=old.parts._any_dtype, reference=None)
    process = ForwardProcess(Simulator(old.parts), old.process.steps)
    function = ValueFunction(old.parts, process, old.traits, old.features, old.networks)
    return state | {
        "function": function,
        "error": None,
        "bounds": None,
        "steps": process.steps,
        "substeps": 1,
    }


class Attributes:
    """Stands in for a class that is gone, so that the attributes of its pickled objects can be read."""


class FirstBsdeSolution:
    """What `solve_bsde` returned in 0.1.0: `y0`, `stderr` and `value`. Its networks have other inputs."""

    y0: float
    stderr: float

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._problem, self._networks = state["_process"].problem, state["_networks"]
        vars(self._networks).update(_loaded=[None, None], controls=None)

    def value(self, t: Any, x: Any) -> Any:
        """Return u(t, x), (n,), for `x` (n, dim) and `t` (n,) or one number."""
        import torch

        from renewcap.bsde.validation import ValidatedFBSDE

        problem = ValidatedFBSDE(self._problem, self._networks.variances.device)
        time, state = problem.parse_states(t, x)
        terminal = problem.terminal(state)
        return self._networks.interpolate(time, torch.cat([state, terminal[:, None]], 1), lambda: terminal)


# 4. Defaults that have changed.

KeyPath = tuple[str, ...]  # a config key, such as ("solver", "updates")

_ABSENT: Any = object()
_NEVER_KEPT = ("logger", "callbacks", "code", "record")  # the user's own code, and hashes of code and data


@dataclass(frozen=True)
class FormerDefaults:
    """The defaults with which a folder's run was made, where today's differ.

    There is one rule, for any release: **a folder keeps the defaults that it was made with.** Its own command
    is composed again with today's shipped configs. Wherever that differs from the stored config, and the user
    has not given the value, a default must have changed, and the stored value stands in for it.
    """

    stored: Mapping[str, Any]  # the folder's config
    today: Mapping[str, Any]  # what the command that made it would give today

    def apply(self, asked: Mapping[str, Any], given: Collection[KeyPath]) -> dict[str, Any]:
        """Return the config `asked` with the former defaults, except at and below the keys `given`."""
        given = {*given, *((key,) for key in _NEVER_KEPT)}
        given |= {(key,) for key in asked if not _same_choice(self.stored.get(key), asked[key])}
        return dict(_merge(self.stored, self.today, asked, given, ()))


def is_refit(stored: Mapping[str, Any], shipped: Mapping[str, Any]) -> bool:
    """Return whether a shipped model may be a refit of a stored one: both are fitted, and look alike."""
    outlines = [(model.get("horizon"), list(model.get("shocks") or ())) for model in (stored, shipped)]
    return bool(stored.get("calibration") and shipped.get("calibration")) and outlines[0] == outlines[1]


def changed_keys(asked: Any, kept: Any, path: KeyPath = ()) -> Iterator[str]:
    """Describe each default that `FormerDefaults.apply` has replaced, such as `solver.updates=20`."""
    if asked == kept:
        return
    if path == ("model",):  # a refit changes hundreds of numbers
        yield "the model as it was shipped then"
    elif isinstance(asked, Mapping) and isinstance(kept, Mapping):
        for key in {**kept, **asked}:
            yield from changed_keys(asked.get(key), kept.get(key), (*path, key))
    else:
        yield f"{'.'.join(path)}={'null' if kept is None else kept}"


def former_defaults_notice(changes: Collection[str]) -> str:
    """Tell the user of the `changes` that `changed_keys` has found."""
    return (
        f"This folder keeps the defaults that it was made with: {', '.join(changes)}. "
        "For today's, use a new folder."
    )


def _merge(stored: Any, today: Any, asked: Any, given: Collection[KeyPath], path: KeyPath) -> Any:
    """Merge three ways: take `stored` wherever `asked` is still `today`'s default."""
    if path in given or stored == today:
        return asked
    if all(isinstance(node, Mapping) for node in (stored, today, asked)):
        merged = {}
        for key in {**stored, **asked}:
            then, now, wanted = (node.get(key, _ABSENT) for node in (stored, today, asked))
            merged[key] = _merge(then, now, wanted, given, (*path, key))
        return {key: value for key, value in merged.items() if value is not _ABSENT}
    partly_given = any(key[: len(path)] == path for key in given)
    return stored if asked == today and not partly_given and not _names_code(stored, path) else asked


def _same_choice(stored: Any, asked: Any) -> bool:
    """Return whether two blocks of a config are of one solver, policy or problem, or have the same sites."""
    if not (isinstance(stored, Mapping) and isinstance(asked, Mapping)):
        return not isinstance(stored, Mapping) and not isinstance(asked, Mapping)
    names = [
        (node.get("name"), node.get("_target_"), list(node.get("sites") or ())) for node in (stored, asked)
    ]
    return names[0] == names[1]


def _names_code(node: Any, path: KeyPath) -> bool:
    """Return whether a stored value holds a `_target_`. Code is imported only if the user names it."""
    from renewcap.training.targets import TARGET, targets

    return TARGET in path or any(targets(node))
