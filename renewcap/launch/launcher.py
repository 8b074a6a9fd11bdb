"""Running a sweep's points, whose folders are ready, through the configured Hydra launcher."""

import os
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from hydra.core.plugins import Plugins
from omegaconf import DictConfig

from renewcap._utils.memory import GB, Room
from renewcap.errors import InputError
from renewcap.launch import jobs
from renewcap.launch.loader import short_errors
from renewcap.launch.plan import Point
from renewcap.launch.worker import Host, PointFailed, Worker
from renewcap.runs.folder import RunFolder
from renewcap.runs.kinds import job_of


class Launcher:
    """Refuses at once what the hardware cannot do, judging by `samples` of the points."""

    def __init__(self, config: DictConfig, samples: Sequence[Point]) -> None:
        self._config, self._hardware, self._launched = config, samples[0].hardware, 0
        self.context = jobs.context(config)
        settings, tasks = config.hydra.launcher, [point.task for point in samples]
        self._uses_slurm = settings._target_.endswith(".SlurmLauncher")
        if self._uses_slurm and not shutil.which("sbatch"):
            raise InputError("hardware=slurm, but sbatch is not on the PATH; submit from a login node")
        if self._uses_slurm and settings.mem_gb:
            for task in tasks:
                job_of(task).footprint().check(
                    Room(settings.mem_gb * GB, "hydra.launcher.mem_gb gives a job")
                )
        # A submitted job finds its own GPU; the machine that submits it need have none.
        self._submits = "submitit" in settings._target_
        self._gpus = [] if self._submits else self._hardware.gpus(*tasks)
        self._workers = 1 if self._submits else self._hardware.side_by_side(self._gpus, *tasks)

    def queued(self, folders: Sequence[RunFolder]) -> dict[Path, str]:
        """The Slurm jobs that are waiting or running for `folders`."""
        if not self._uses_slurm:
            return {}
        from renewcap.launch.slurm import submission  # needs the slurm extra

        return submission.queued(folder.path for folder in folders)

    def launch(self, points: Sequence[Point]) -> None:
        """Run `points` to their end. One that fails says so in its result.json, and the rest go on."""
        config, first = self._config.copy(), self._launched
        self._launched += len(points)
        batch = [
            [*(str(each) for each in p.overrides if not each.is_hydras), f"hydra.sweep.subdir={p.name}"]
            for p in points
        ]
        sharers = self._share(config.hydra.launcher, len(points))
        with tempfile.TemporaryDirectory(prefix="renewcap-", ignore_cleanup_errors=True) as locks:
            host = Host(os.getpid(), self._gpus, sharers, Path(locks), len(points) > sharers)
            worker = Worker(self._hardware, None if self._submits else host)
            with short_errors():
                plugin = Plugins.instance().instantiate_launcher(self.context, worker, config)
            if self._uses_slurm:
                from renewcap.launch.slurm import submission

                folders = (Path(config.hydra.sweep.dir, point.name) for point in points)
                submission.launch(plugin, dict(zip(folders, batch, strict=True)), first)
                return
            for job in plugin.launch(batch, initial_job_idx=first):
                with suppress(PointFailed):
                    jobs.outcome(job)  # raises what the worker could not record

    def _share(self, settings: DictConfig, points: int) -> int:
        """Tell the plugin how many points to run at a time, and give how many share this machine."""
        if "array_parallelism" in settings and self._hardware.workers:
            settings.array_parallelism = self._hardware.workers
        if "n_jobs" not in settings:
            return 1
        wanted = settings.n_jobs if settings.n_jobs > 0 else self._workers
        # With batches, one worker could be left with several points while the others idle.
        settings.n_jobs, settings.batch_size = min(wanted, points), "1"
        return int(settings.n_jobs)
