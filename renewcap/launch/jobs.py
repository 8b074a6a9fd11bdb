"""Running work as Hydra jobs, so that Hydra's callbacks, `hydra.job` settings and plugins apply.

This is the one module that uses a Hydra internal. Every launcher and sweeper takes a `HydraContext`, and
Hydra has no public way to build the `Callbacks` in it.
"""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from pathlib import Path
from typing import Any, cast

from hydra._internal.callbacks import Callbacks
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobReturn, env_override, run_job
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, open_dict, read_write
from omegaconf.errors import OmegaConfBaseException

from renewcap.launch.loader import short_errors
from renewcap.launch.overrides import literal, literal_values
from renewcap.runs.folder import RunFolder

GPU_MASKS = ("CUDA_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES")


class PointConfigs:
    """Gives a launcher each job's config, from the point's folder, where it was stored after validation.

    It is not composed again, since the files in conf/ may be edited or renamed while a point is queued.
    """

    def load_sweep_config(self, master: DictConfig, overrides: Sequence[str]) -> DictConfig:
        """Return the config of the point whose folder the last of `overrides` names."""
        config, name = master.copy(), overrides[-1].partition("=")[2]
        stored = RunFolder(Path(config.hydra.sweep.dir, name)).read_config()
        with open_dict(config), read_write(config.hydra):
            config.update({key: literal_values(node) for key, node in stored.items() if key != "code"})
            config.hydra.sweep.subdir, config.hydra.overrides.task = (
                name,
                literal_values(list(overrides[:-1])),
            )
        return config


def hydra_context(config: DictConfig) -> HydraContext:
    """Build what a launcher needs: the source of its jobs' configs, and the configured `hydra.callbacks`."""
    with short_errors():
        return HydraContext(cast(Any, PointConfigs()), Callbacks(config))


@contextmanager
def gpu_environment(config: DictConfig) -> Iterator[list[str]]:
    """Show this process the GPUs that `hydra.job.env_set` will show the jobs, so that they can be counted.

    Gives the names of the variables that cannot be set yet, since they depend on the job.
    """
    config = config.copy()  # Hydra makes the one that it is given read-only
    env_set, known, by_job = config.hydra.job.env_set, {}, []
    HydraConfig.instance().set_config(config)  # for ${hydra:...}
    for name in GPU_MASKS:
        if name in env_set:
            try:
                known[name] = str(env_set[name])
            except OmegaConfBaseException:
                by_job.append(name)
    with env_override(known):
        yield by_job


def run_alone(config: DictConfig, folder: Path, job: Callable[[], float]) -> None:
    """Call `job`, which returns its metric, as Hydra calls a single run."""
    config = config.copy()
    with read_write(config.hydra):
        config.hydra.mode, config.hydra.run.dir = RunMode.RUN, literal(folder)
    hydra, name = hydra_context(config), config.hydra.job.config_name
    hydra.callbacks.on_run_start(config=config, config_name=name)
    ended = run_job(lambda _: job(), config, "hydra.run.dir", None, hydra)
    hydra.callbacks.on_run_end(config=config, config_name=name, job_return=ended)
    return_value(ended)


def return_value(job: JobReturn) -> Any:
    """Return what the job returned, or raise its error, without the line that Hydra prints first."""
    with redirect_stderr(io.StringIO()):
        return job.return_value
