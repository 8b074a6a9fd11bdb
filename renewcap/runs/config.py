"""From a config, as plain values, to a validated task and back. Nothing here imports torch or Hydra."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from renewcap._utils.schema import Integer, Schema
from renewcap.errors import InputError
from renewcap.runs.kinds import foreign_keys, job_of, kind_of_config
from renewcap.runs.kinds.base import Config, Context
from renewcap.solvers.task import AnyTask, Evaluation
from renewcap.training.settings import Training
from renewcap.training.targets import TARGET, Untrusted, distrusted, locate, targets


class SharedKeys(Schema):
    """The top-level keys that every kind of job has. A kind adds its own in a subclass."""

    solver: dict[str, Any]
    evaluation: Evaluation = Evaluation()
    seed: Integer = 0


def build_task(
    config: Mapping[str, Any],
    *,
    trust: bool,
    folder: Path | None = None,
    inputs: dict[object, Any] | None = None,
) -> AnyTask:
    """Validate a config, and return its task.

    The code that a `_target_` names is imported only with `trust`. `folder` and `inputs` are as in `Context`.
    """
    config = dict(config if trust else distrusted(config))
    kind = kind_of_config(config)
    training = Training.parse({key: config[key] for key in Training.model_fields if key in config})
    # A composed config has the defaults of every kind, and a stored one has the hashes of the user's code.
    left_out = {*foreign_keys(kind), *Training.model_fields, "code"}
    own = {key: value for key, value in config.items() if key not in left_out}
    task: AnyTask = kind.parse(own, Context(training, trust, folder, {} if inputs is None else inputs))
    for key, target in targets({"solver": dict(task.solver), **dict(training)}):
        if not isinstance(target, Untrusted):
            locate(key, target)  # last, as it may well import torch
    return task


def describe(task: AnyTask) -> Config:
    """Return the config of `task`, with every default written out."""
    return job_of(task).describe() | task.training.model_dump(mode="json")


def with_defaults(stored: Config, folder: Path) -> Config:
    """Return a folder's config as `describe` would write it now, with the keys that were added since."""
    try:
        current = stored | describe(build_task(stored, trust=False, folder=folder))
    except InputError:
        return stored
    if TARGET in stored.get("policy", ()):  # a user's rule has keys that only its code knows
        current["policy"] = stored["policy"]
    return current


def dump(**parts: Schema) -> Config:
    """Return validated objects as plain values, each under its keyword."""
    return {key: part.model_dump(mode="json") for key, part in parts.items()}
