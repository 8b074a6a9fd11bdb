"""How a `Monitor` follows a Trainer: through one callback and one logger, like anyone's."""

import signal
import threading
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import Checkpoint
from pytorch_lightning.loggers import Logger

from renewcap._utils.random import stream
from renewcap.training.module import SolverModule
from renewcap.training.monitor import Monitor, State


class MonitorCallback(Checkpoint):
    """Passes on progress, curves and snapshots. As a `Checkpoint`, it comes last at an epoch's end."""

    reads_points = True

    def __init__(self, monitor: Monitor) -> None:
        self.monitor, self._passed = monitor, 0
        self._on_sigterm = signal.getsignal(signal.SIGTERM)

    def resume(self, trainer: Trainer, module: SolverModule) -> None:
        """Take up the monitor's last snapshot, if it has one."""
        if (saved := self.monitor.resume()) is None:
            return
        module.resume(saved)
        if (counts := saved.get("trainer")) is None:
            return
        epochs, steps = trainer.fit_loop.epoch_progress, trainer.fit_loop.epoch_loop
        epochs.current.load_state_dict(dict.fromkeys(epochs.current.state_dict(), counts["epoch"]))
        steps.automatic_optimization.optim_progress.optimizer.step.total.completed = counts["step"]
        steps.on_load_checkpoint({"_batches_that_stepped": counts["step"]})  # the loggers' step
        for callback in trainer.callbacks:  # type: ignore[attr-defined]
            if state := counts["callbacks"].get(callback.state_key):
                callback.load_state_dict(state)

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        # Lightning adds a handler that exits. The process's own may be waiting for Slurm to requeue it.
        if (
            self._on_sigterm not in (None, signal.SIG_DFL)
            and threading.current_thread() is threading.main_thread()
        ):
            signal.signal(signal.SIGTERM, self._on_sigterm)

    def on_train_epoch_start(self, trainer: Trainer, module: Any) -> None:
        # A user's dropout draws from torch's own generator. This makes it repeatable, and resumable.
        seed = stream(torch.device("cpu"), module.seed, "epoch", module.epochs_left).initial_seed()
        torch.default_generator.manual_seed(seed)
        if module.device.type == "cuda":
            torch.cuda.default_generators[module.device.index].manual_seed(seed)

    def on_train_batch_end(self, trainer: Trainer, module: Any, *_: Any) -> None:
        self._pass_points(module)
        self.monitor.progress("solving", module.fraction_done)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        self._pass_points(module)
        if not trainer.should_stop:
            self.monitor.checkpoint(lambda: module.snapshot() | {"trainer": _counts(trainer)})

    def _pass_points(self, module: SolverModule) -> None:
        for point in module.points[self._passed :]:
            self.monitor.log(*point)
        self._passed = len(module.points)


class MonitorLogger(Logger):
    """`logger=tensorboard`: what callbacks log goes beside the solver's own curves."""

    reads_points = True
    name = version = ""  # so that what callbacks save goes straight into the folder

    def __init__(self, monitor: Monitor, module: SolverModule) -> None:
        self.monitor, self._own = monitor, module.metric_names

    @property
    def save_dir(self) -> str | None:
        return self.monitor.folder and str(self.monitor.folder)  # type: ignore[return-value]

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        for name, value in metrics.items():
            if name != "epoch" and name not in self._own:
                self.monitor.log(name, step or 0, float(value))

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        """The dashboard takes them from the result."""


class WriterLogger(MonitorLogger):
    """For a user's callbacks, which may write images or histograms through `trainer.logger.experiment`."""

    @cached_property
    def experiment(self) -> Any:
        from torch.utils.tensorboard import SummaryWriter

        return SummaryWriter(self.save_dir)

    def finalize(self, status: str) -> None:
        self.experiment.close()


def _counts(trainer: Trainer) -> State:
    states = {each.state_key: each.state_dict() for each in trainer.callbacks}  # type: ignore[attr-defined]
    kept = {key: state for key, state in states.items() if state and _is_plain(state)}
    return {"epoch": trainer.current_epoch + 1, "step": trainer.global_step, "callbacks": kept}


def _is_plain(value: Any) -> bool:
    """Whether a checkpoint that holds `value` can be read without running code."""
    if type(value) is dict:
        return all(map(_is_plain, (*value, *value.values())))
    if type(value) in (list, tuple):
        return all(map(_is_plain, value))
    return type(value) in (type(None), bool, int, float, str, torch.Tensor)
