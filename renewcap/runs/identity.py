"""What makes two stored configs the same run. Nothing here imports torch."""

from collections.abc import Iterator
from typing import Any

from renewcap.runs.config import describe
from renewcap.runs.fingerprint import fingerprint
from renewcap.runs.kinds import job_of, kind_of_config
from renewcap.runs.kinds.base import Config
from renewcap.solvers.task import AnyTask
from renewcap.training.settings import DISPLAY
from renewcap.training.targets import Untrusted, distrusted, locate, name_of, targets


def stored_config(task: AnyTask) -> Config:
    """config.yaml: the task's config, and under `code` a hash for each of the user's classes in it."""
    parts = {"solver": dict(task.solver), "callbacks": task.training.callbacks, **job_of(task).user_code()}
    found = [(key, target) for key, target in targets(parts) if not isinstance(target, Untrusted)]
    hashes = {name_of(target): fingerprint(locate(key, target), name_of(target)) for key, target in found}
    code = {name: digest for name, digest in hashes.items() if digest}
    return describe(task) | ({"code": code} if code else {})


def changed_code(held: Config, asked: Config) -> str | None:
    """The names of the user's classes that have been edited between the two."""
    old, new = held.get("code") or {}, asked.get("code", {})
    return " and ".join(name for name in new if old.get(name, new[name]) != new[name]) or None


def signature(config: Config) -> frozenset[tuple[tuple[str, ...], Any]]:
    """Equal for configs that have no `difference`."""
    return frozenset((key, repr(v) if isinstance(v, list) else v) for key, v in _facts(config).items())


def difference(held: Config, asked: Config) -> str | None:
    """The first thing in which two configs ask for different results, in words."""
    old, new = _facts(held), _facts(asked)
    # A different solver, policy or problem explains every other difference, so names go first.
    for key in sorted(new | old, key=lambda key: (key[0] == "order", key[1:] != ("name",))):
        if old.get(key) != new.get(key):
            if key[0] == "order":
                return f"{key[1]} are in another order"
            return f"{'.'.join(key)} is {old.get(key, 'not set')} there and {new.get(key, 'not set')} here"
    return None


def _facts(config: Config) -> dict[tuple[str, ...], Any]:
    """Return the values that decide a run's result, each under the path of its key."""
    decisive = kind_of_config(distrusted(config)).identity(config)
    facts = dict(_leaves({key: node for key, node in decisive.items() if key not in ("logger", "code")}))
    for key in DISPLAY:
        facts.pop(("trainer", key), None)
    return facts


def _leaves(node: Any, key: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(node, dict):
        for name, child in node.items():
            yield from _leaves(child, (*key, str(name)))
    elif node is not None:
        yield key, node
