"""Continuing a folder whose command gives another config today, because shipped defaults have changed.

`compat.FormerDefaults` has the rule. This module supplies what only the command line knows: the command that
made the folder, and which values the user gave.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import renewcap
from renewcap import compat
from renewcap.errors import InputError
from renewcap.launch.loader import Loader
from renewcap.launch.overrides import Override
from renewcap.runs.config import describe
from renewcap.runs.folder import RunFolder
from renewcap.runs.kinds import job_of
from renewcap.runs.kinds.base import Config
from renewcap.runs.results import Result
from renewcap.solvers.task import AnyTask
from renewcap.training.targets import TARGET

# Groups whose files set keys anywhere in the config.
GLOBAL_GROUPS = ("experiment", "problem")


@dataclass(frozen=True)
class _EarlierRun:
    defaults: compat.FormerDefaults
    choices: Mapping[str, object]  # the option that its command chose in each config group
    given: frozenset[compat.KeyPath]  # the keys at which a difference is no change of defaults


class EarlierRuns:
    """The runs in the folder that a command names, as far as they were made with other defaults."""

    def __init__(self, loader: Loader) -> None:
        self._loader = loader
        self._runs: list[_EarlierRun] = []
        self.changes: dict[str, None] = {}  # the former defaults that have been used, in words

    def read(
        self,
        folders: Sequence[Path],
        command: Sequence[Override],
        task_today: Callable[[Sequence[Override]], AnyTask],
    ) -> None:
        """Compose the command of each of `folders` again, by `task_today`. `command` is the present one."""
        seen = set()
        for folder in map(RunFolder, folders):
            # Whatever is wrong with a folder is reported when it is claimed.
            with suppress(InputError):
                result = folder.read_result()
                overrides = [Override.parse(word) for word in result.get("overrides", ())]
                overrides = [each for each in overrides if each.top_key != "hardware"]
                # A sweep's points that differ only in values had the same defaults.
                pattern = frozenset(
                    str(each) if self._loader.is_group(each.key) else each.key for each in overrides
                )
                if pattern in seen or not _code_named(overrides) <= _code_named(command):
                    continue
                seen.add(pattern)
                task = task_today(overrides)
                stored, today = folder.read_config(), describe(task)
                if any(stored.get(key) != today[key] for key in today):
                    given = _not_defaults(result, today, job_of(task).subject)
                    defaults, choices = compat.FormerDefaults(stored, today), self._loader.choices(overrides)
                    self._runs.append(_EarlierRun(defaults, choices, frozenset((key,) for key in given)))

    def with_former_defaults(self, task: AnyTask, overrides: Sequence[Override]) -> Config | None:
        """Return the config of `task`, which `overrides` gave, if former defaults change it."""
        if not self._runs:
            return None
        asked = config = describe(task)
        choices, given = self._loader.choices(overrides), self._loader.given_keys(overrides)
        for run in self._runs:
            other_files = {group for group in choices if choices[group] != run.choices.get(group)}
            if other_files.isdisjoint(GLOBAL_GROUPS):
                fixed = given | run.given | {(group,) for group in other_files}
                config = run.defaults.apply(config, fixed)
        if config == asked:
            return None
        self.changes |= dict.fromkeys(compat.changed_keys(asked, config))
        return config


def _not_defaults(result: Result, config: Config, subject: str) -> set[str]:
    """Return the top-level keys at which a folder with this `result` differs by the user's own doing."""
    is_this_version = result.get("version") == renewcap.__version__
    if result.get("command") is None:  # made from Python, whose arguments are not on record
        return set(config) if is_this_version else set(config) - {"solver"}
    # Within one version, a shipped model or problem differs only if the user has edited it.
    return {subject} if is_this_version else set()


def _code_named(overrides: Sequence[Override]) -> set[str]:
    """Return the overrides that name code. A folder's are composed only if the user repeats them."""
    return {str(each) for each in overrides if TARGET in str(each)}
