"""The callback and the loggers through which a `Monitor` follows a Lightning Trainer."""

import signal
import threading
from collections.abc import Mapping
from typing import Any

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import Checkpoint
from pytorch_lightning.loggers import Logger

from renewcap._utils.random import stream
from renewcap.training.module import SolverModule
from renewcap.training.monitor import Monitor
from renewcap.training.snapshots import SnapshotIO


class MonitorCallback(Checkpoint):
    """Passes progress, curves and snapshots to the monitor.

    As a `Checkpoint`, it is called last at an epoch's end, when the other callbacks have updated their state.
    """

    reads_points = True  # and not what `self.log` collects; see `SolverModule.setup`

    def __init__(self, monitor: Monitor, snapshots: SnapshotIO) -> None:
        self.monitor, self._snapshots = monitor, snapshots
        self._points_passed = 0
        self._sigterm_handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        # Lightning adds a handler that exits. The process's own may be waiting for Slurm to requeue it.
        has_own_handler = self._sigterm_handler not in (None, signal.SIG_DFL)
        if has_own_handler and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._sigterm_handler)

    def on_train_epoch_start(self, trainer: Trainer, module: Any) -> None:
        # A user's dropout draws from torch's own generator. This makes it repeatable, and resumable.
        seed = stream(torch.device("cpu"), module.seed, "epoch", module.epochs_left).initial_seed()
        torch.default_generator.manual_seed(seed)
        if module.device.type == "cuda":
            torch.cuda.default_generators[module.device.index].manual_seed(seed)

    def on_train_batch_end(self, trainer: Trainer, module: Any, *_: Any) -> None:
        self._pass_new_points(module)
        self.monitor.progress("solving", module.fraction_done, module.progress_note)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        self._pass_new_points(module)
        stopped_early = trainer.should_stop and module.epochs_left
        if not stopped_early:
            self.monitor.checkpoint(lambda: self._snapshots.take(trainer))

    def _pass_new_points(self, module: SolverModule) -> None:
        for point in module.points[self._points_passed :]:
            self.monitor.log(*point)
        self._points_passed = len(module.points)


class MonitorLogger(Logger):
    """The logger of `logger=tensorboard`: it adds what callbacks log to the solver's own curves."""

    reads_points = True
    name = version = ""  # so that what callbacks save goes straight into the folder

    def __init__(self, monitor: Monitor, module: SolverModule) -> None:
        self.monitor, self._solvers_metrics = monitor, module.metric_names

    @property
    def save_dir(self) -> str | None:
        return str(self.monitor.folder) if self.monitor.folder else None

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        for name, value in metrics.items():
            if name != "epoch" and name not in self._solvers_metrics:
                self.monitor.log(name, step or 0, float(value))

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        """Do nothing: TensorBoard's HParams tab is filled from the run's result."""


class WriterLogger(MonitorLogger):
    """Also lets a user's callbacks write images or histograms, through `trainer.logger.experiment`."""

    @property
    def experiment(self) -> Any:
        return self.monitor.summary_writer()
