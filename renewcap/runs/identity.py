"""Deciding whether two configs ask for the same run. Nothing here imports torch."""

from collections.abc import Iterator
from typing import Any

from renewcap.compat import KeyPath
from renewcap.runs.config import describe
from renewcap.runs.fingerprint import fingerprint
from renewcap.runs.kinds import job_of, kind_of_config
from renewcap.runs.kinds.base import Config
from renewcap.solvers.task import AnyTask
from renewcap.training.settings import DISPLAY
from renewcap.training.targets import Untrusted, distrusted, locate, name_of, targets


def stored_config(task: AnyTask) -> Config:
    """Return config.yaml: the task's config, and under `code` the hashes of the user's code."""
    parts = {"solver": dict(task.solver), "callbacks": task.training.callbacks, **job_of(task).user_code()}
    found = [(key, target) for key, target in targets(parts) if not isinstance(target, Untrusted)]
    hashes = {name_of(target): fingerprint(locate(key, target), name_of(target)) for key, target in found}
    code = {name: digest for name, digest in hashes.items() if digest}
    return describe(task) | ({"code": code} if code else {})


def changed_code(stored: Config, asked: Config) -> str | None:
    """Return the names of the user's classes whose hashes differ between two configs, if any do."""
    old, new = stored.get("code") or {}, asked.get("code", {})
    return " and ".join(name for name in new if name in old and old[name] != new[name]) or None


def signature(config: Config) -> frozenset[tuple[KeyPath, Any]]:
    """Return a hashable value that is equal for configs with no `difference`."""
    facts = _facts(config)
    return frozenset((key, repr(value) if isinstance(value, list) else value) for key, value in facts.items())


def difference(stored: Config, asked: Config) -> str | None:
    """Describe the first thing in which two configs ask for different results. None if there is none."""
    old, new = _facts(stored), _facts(asked)
    changed = [key for key in new | old if old.get(key) != new.get(key)]
    if not changed:
        return None
    # Another solver, policy or problem explains every other difference, so names come first.
    key = min(changed, key=lambda key: (key[0] == "order", key[1:] != ("name",)))
    if key[0] == "order":
        return f"{key[1]} are in another order"
    return f"{'.'.join(key)} is {old.get(key, 'not set')} there and {new.get(key, 'not set')} here"


def _facts(config: Config) -> dict[KeyPath, Any]:
    """Return the values that decide a run's result, each under the path of its key."""
    decisive = kind_of_config(distrusted(config)).identity(config)
    facts = dict(_leaves({key: node for key, node in decisive.items() if key not in ("logger", "code")}))
    for key in DISPLAY:
        facts.pop(("trainer", key), None)
    return facts


def _leaves(node: Any, key: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Yield each value in nested dicts that is not None, with the path of its key."""
    if isinstance(node, dict):
        for name, child in node.items():
            yield from _leaves(child, (*key, str(name)))
    elif node is not None:
        yield key, node
