"""Running a sweep's points, whose folders are ready, through the configured Hydra launcher."""

import shutil
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from hydra.core.plugins import Plugins
from omegaconf import DictConfig

from renewcap._utils.memory import GB, MemoryLimit
from renewcap.errors import InputError
from renewcap.launch import jobs
from renewcap.launch.loader import short_errors
from renewcap.launch.points import Point
from renewcap.launch.worker import Host, PointFailed, Worker
from renewcap.runs.folder import RunFolder
from renewcap.runs.kinds import job_of
from renewcap.solvers.task import AnyTask


class Launcher:
    """Launches batches of points. It refuses at once what the hardware cannot do, judging by `samples`."""

    def __init__(self, config: DictConfig, samples: Sequence[Point]) -> None:
        self._config, self._hardware = config, samples[0].hardware
        self._points_launched = 0
        self.context = jobs.hydra_context(config)
        settings, tasks = config.hydra.launcher, [point.task for point in samples]
        self._uses_slurm = settings._target_.endswith(".SlurmLauncher")
        if self._uses_slurm:
            _check_slurm(settings, tasks)
        # A submitted job finds its own GPU; the machine that submits it need have none.
        self._submits = "submitit" in settings._target_
        self._gpus: list[str] = []
        self._workers = 1
        if not self._submits:
            with jobs.gpu_environment(config) as masks_by_job:
                self._gpus = self._hardware.gpus(*tasks)
                self._workers = self._hardware.side_by_side(self._gpus, *tasks)
            if masks_by_job and self._gpus:
                raise InputError(
                    f"hydra.job.env_set.{masks_by_job[0]} differs between jobs, but a worker keeps the GPUs "
                    "that it first sees; give one list for all, and each point gets a free GPU from it"
                )

    def queued(self, folders: Sequence[RunFolder]) -> dict[Path, str]:
        """Return the Slurm jobs that are waiting or running for `folders`."""
        if not self._uses_slurm:
            return {}
        from renewcap.launch import slurm  # needs the slurm extra

        return slurm.queued(folder.path for folder in folders)

    def launch(self, points: Sequence[Point]) -> None:
        """Run `points` to their end. One that fails says so in its result.json, and the rest go on."""
        config, first_number = self._config.copy(), self._points_launched
        self._points_launched += len(points)
        batch = [_job_overrides(point) for point in points]
        runs_at_once = self._limit_parallel_jobs(config.hydra.launcher, len(points))
        with tempfile.TemporaryDirectory(prefix="renewcap-", ignore_cleanup_errors=True) as gpu_locks:
            host = Host(self._gpus, runs_at_once, Path(gpu_locks), reuses_workers=len(points) > runs_at_once)
            worker = Worker(self._hardware, None if self._submits else host)
            with short_errors():
                plugin = Plugins.instance().instantiate_launcher(self.context, worker, config)
            if self._uses_slurm:
                from renewcap.launch import slurm

                folders = (Path(config.hydra.sweep.dir, point.name) for point in points)
                slurm.launch(plugin, dict(zip(folders, batch, strict=True)), first_number)
                return
            for job in plugin.launch(batch, initial_job_idx=first_number):
                with suppress(PointFailed):
                    jobs.return_value(job)  # raises what the worker could not record

    def _limit_parallel_jobs(self, settings: DictConfig, points: int) -> int:
        """Tell the plugin how many points to run at a time, and return how many will share this machine."""
        if "array_parallelism" in settings and self._hardware.workers:
            settings.array_parallelism = self._hardware.workers
        if "n_jobs" not in settings:
            return 1
        wanted = settings.n_jobs if settings.n_jobs > 0 else self._workers
        # With batches, one worker could be left with several points while the others idle.
        settings.n_jobs, settings.batch_size = min(wanted, points), "1"
        return int(settings.n_jobs)


def _job_overrides(point: Point) -> list[str]:
    """Return a point's overrides for Hydra. `jobs.PointConfigs` finds its folder by the last."""
    own = [str(override) for override in point.overrides if not override.is_hydras]
    return [*own, f"hydra.sweep.subdir={point.name}"]


def _check_slurm(settings: DictConfig, tasks: Sequence[AnyTask]) -> None:
    if not shutil.which("sbatch"):
        raise InputError("hardware=slurm, but sbatch is not on the PATH; submit from a login node")
    if settings.mem_gb:
        limit = MemoryLimit(settings.mem_gb * GB, "hydra.launcher.mem_gb gives a job")
        for task in tasks:
            job_of(task).footprint().check(limit)
