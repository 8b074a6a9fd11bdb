"""Sweeper plugins such as Optuna, which choose each batch of points from the results so far."""

import logging
import math
import sys
from collections.abc import Callable, Container, Sequence
from dataclasses import replace
from typing import Any

from hydra.core.override_parser.types import RangeSweep
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext
from omegaconf import DictConfig, open_dict

from renewcap.errors import InputError
from renewcap.launch.overrides import Override, tidy

Batch = Sequence[Sequence[str]]  # the overrides of each point
PLUGIN_MODULE = "hydra_plugins.renewcap"  # Hydra starts only the plugins that it can import under such a name


class ProxyLauncher(Launcher):
    """The launcher that a sweeper sees, which hands each batch back to the sweep.

    The sweep checks the points, names their folders, skips those that have finished, and gives the rest to
    the real launcher.
    """

    __module__ = PLUGIN_MODULE

    def setup(self, *, hydra_context: HydraContext, task_function: Any, config: DictConfig) -> None:
        self._run = task_function

    def launch(self, job_overrides: Batch, initial_job_idx: int) -> Sequence[JobReturn]:
        return self._run(job_overrides)


def search(
    config: DictConfig, axes: Sequence[Override], given: Sequence[Override], run: Callable[[Batch], Any]
) -> None:
    """Let the configured sweeper explore `axes`, and `run` each batch. `given` is the command line."""
    config = config.copy()
    with open_dict(config):
        config.hydra.launcher = {"_target_": f"{ProxyLauncher.__module__}.{ProxyLauncher.__name__}"}
    _set_sampler_defaults(config, {override.key for override in given})
    sweeper = config.hydra.sweeper
    if sweeper.get("params"):
        sweeper.params = None  # they are among the axes
    sys.modules[PLUGIN_MODULE] = sys.modules[__name__]
    Plugins.instance().register(ProxyLauncher)
    hydra: Any = HydraContext(_NoComposition(), None)  # type: ignore[arg-type]
    plugin = Plugins.instance().instantiate_sweeper(hydra_context=hydra, task_function=run, config=config)
    for name in ("optuna", "hydra_plugins"):  # the sweep reports each point itself
        logging.getLogger(name).setLevel(logging.CRITICAL)
    plugin.sweep(list(map(str, axes)))


def values_to_check(
    axis: Override, config: DictConfig, options: Callable[[str], list[str]]
) -> list[Override]:
    """Return the values of `axis` to validate before a search: its choices, or the ends of its interval.

    `options` lists a config group. Unlike Hydra, Optuna counts a range's stop as one of its values, except
    when it shuffles the range or samples a grid.
    """
    sweeper = config.hydra.sweeper
    span = axis.value if axis.swept else None
    samples_grid = "GridSampler" in (sweeper.get("sampler") or {}).get("_target_", "")
    includes_stop = sweeper._target_.endswith(".OptunaSweeper") and not samples_grid
    if not (includes_stop and isinstance(span, RangeSweep) and not span.shuffle):
        return axis.choices(options, ends=True)
    assert span.start is not None and span.stop is not None
    if not (span.step > 0 and 0 <= span.stop - span.start < math.inf):
        raise InputError(f"{axis} cannot be searched; a range is range(start,stop,step), and must ascend")
    steps = math.floor((span.stop - span.start) / span.step + 1e-9)
    values = (span.start + step * span.step for step in sorted({0, min(1, steps), steps}))
    return [replace(axis, text=str(tidy(value, span.step))) for value in values]


def _set_sampler_defaults(config: DictConfig, given_keys: Container[str]) -> None:
    sampler: Any = config.hydra.sweeper.get("sampler") or {}
    if sampler.get("seed", 0) is None:  # so that a repeated command retraces its steps, and continues
        sampler.seed = config.seed % 2**32
    if sampler.get("n_startup_trials") == 10 and "hydra.sweeper.sampler.n_startup_trials" not in given_keys:
        # Optuna's first ten trials are random, which would be most of a short search.
        sampler.n_startup_trials = min(10, max(2, config.hydra.sweeper.n_trials // 3))


class _NoComposition:
    """Stands for the config loader, with which a sweeper checks a batch. The sweep checks it anyway."""

    def load_sweep_config(self, master_config: DictConfig, sweep_overrides: Sequence[str]) -> DictConfig:
        return master_config
