"""The base class of the neural solvers' LightningModules."""

from typing import Any, ClassVar, NamedTuple

import torch
from pytorch_lightning import LightningModule, Trainer, callbacks

from renewcap.errors import InputError
from renewcap.training.batches import Batches
from renewcap.training.monitor import State
from renewcap.training.settings import REFUSED

# These replay or drop updates, or swap the weights behind the solver's back.
REFUSED_CALLBACKS = {
    "BatchSizeFinder",
    "GradientAccumulationScheduler",
    "LearningRateFinder",
    "StochasticWeightAveraging",
    "WeightAveraging",
}


class CurvePoint(NamedTuple):
    curve: str
    step: int
    value: float


class SolverModule(LightningModule):
    """A solver's training, in epochs that each have data of their own.

    A subclass sets `data`, `optimizer` and `seed`, and writes `training_step` and the five members that raise
    NotImplementedError below. It knows nothing of folders or displays: callbacks read `points`,
    `fraction_done` and `snapshot`.

    The module ends the fit itself, and refuses any Trainer under which its answer would be wrong.
    """

    may_stop_early: ClassVar[bool] = False  # whether it has an answer before its last epoch

    data: Any  # the LightningDataModule, whose `train_dataloader` gives the coming epoch's `Batches`
    optimizer: torch.optim.Optimizer
    seed: int

    def __init__(self) -> None:
        super().__init__()
        self.points: list[CurvePoint] = []  # of the training curves
        self.metric_names: set[str] = set()  # those given to `self.log`
        self._calls_log = self._prepared = False
        self._updates_in_epoch = 0

    # What a subclass writes

    @property
    def epochs_left(self) -> int:
        """The most epochs that are still to come. Training ends when this is 0."""
        raise NotImplementedError

    @property
    def fraction_done(self) -> float:
        """The fraction of all the training that is done, as of the last update."""
        raise NotImplementedError

    @property
    def progress_note(self) -> str:
        """A short text to show beside the progress."""
        return ""

    def prepare(self) -> None:
        """Choose the starting point. Called once, in eval mode, unless a snapshot is restored."""

    def finish_epoch(self) -> None:
        """End an epoch, lowering `epochs_left` by one or more. Called in eval mode after its last update."""
        raise NotImplementedError

    def snapshot(self) -> State:
        """Return all that is needed to continue after `finish_epoch`, the optimiser's state included."""
        raise NotImplementedError

    def restore(self, snapshot: State) -> None:
        """Take up the state that `snapshot` returned."""
        raise NotImplementedError

    # What a subclass or its trainer calls

    def log_point(self, name: str, step: int, value: float, curve: str | None = None) -> None:
        """Log the metric `name`, and add it at `step` to a training curve, by default of the same name."""
        self.points.append(CurvePoint(curve or name, step, value))
        if self._calls_log:
            self.metric_names.add(name)
            self.log(name, value, batch_size=1)

    def resume(self, snapshot: State) -> None:
        """Restore `snapshot`, in the place of calling `prepare`."""
        self.restore(snapshot)
        self._prepared = True

    # Lightning's hooks

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.optimizer

    def train_dataloader(self) -> Batches:
        return self.data.train_dataloader()

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        return batch  # it was drawn there

    def setup(self, stage: str) -> None:
        trainer: Any = self.trainer
        _check_arguments(trainer, self)
        _check_callbacks(trainer, self)
        if getattr(trainer, "datamodule", None) not in (None, self.data):
            raise InputError("this module was built on another datamodule; fit it with `module.data`")
        if not self.epochs_left:
            raise InputError("this module has finished its training; build a new one to train again")
        trainer.reload_dataloaders_every_n_epochs = 1
        # `self.log` takes about 0.4 ms, as long as a small update, so it is skipped when only `points` are
        # read.
        only_points = all(hasattr(each, "reads_points") for each in (*trainer.callbacks, *trainer.loggers))
        self._calls_log = not (trainer.barebones or only_points)

    def on_train_start(self) -> None:
        if not isinstance(self.trainer.train_dataloader, Batches):
            raise InputError("this module draws its own batches; fit it with `datamodule=module.data`")
        _check_epoch_limits(self.trainer, self.trainer.current_epoch + self.epochs_left)
        if not self._prepared:
            self.eval()
            calls_log, self._calls_log = self._calls_log, False  # Lightning logs nothing before an epoch
            self.prepare()
            self._calls_log, self._prepared = calls_log, True
        self._stop_if_finished()

    def on_train_epoch_start(self) -> None:
        self._updates_in_epoch = 0
        self.train()

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        self._updates_in_epoch += 1

    def on_train_epoch_end(self) -> None:
        self.eval()
        if self._updates_in_epoch == self.trainer.num_training_batches:
            self.finish_epoch()
            self._updates_in_epoch = 0
            self._stop_if_finished()
        elif not self.trainer.should_stop:
            raise InputError(
                f"an epoch had {self._updates_in_epoch} of its {self.trainer.num_training_batches} updates, "
                "which would make the answer wrong; remove whatever skips batches"
            )

    def on_fit_end(self) -> None:
        if self.epochs_left and not (self.may_stop_early and self._prepared):
            raise InputError(
                f"training was stopped with {self.epochs_left} epochs to go, and the solver has no answer "
                "before its last; remove the callback that sets trainer.should_stop"
            )

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        # Lightning resumes rightly only from where ModelCheckpoint saves: just after `on_train_epoch_end`.
        counts = epoch_counts(checkpoint)
        between_epochs = not self._updates_in_epoch and counts["ready"] == counts["processed"] > 0
        checkpoint["solver"] = self.snapshot() if between_epochs else None

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if checkpoint.get("solver") is None:
            raise InputError("this checkpoint was saved within an epoch; use one from an epoch's end")
        self.resume(checkpoint["solver"])

    def _stop_if_finished(self) -> None:
        if not self.epochs_left:
            self.trainer.should_stop = True


def epoch_counts(checkpoint: dict[str, Any]) -> dict[str, int]:
    """Return how many epochs a Lightning checkpoint had begun ("ready") and trained ("processed")."""
    return checkpoint["loops"]["fit_loop"]["epoch_progress"]["current"]


def _check_arguments(trainer: Any, module: SolverModule) -> None:
    """Refuse an argument of the Trainer under which `module` would go wrong."""
    device, modules_device = trainer.strategy.root_device, next(module.parameters()).device
    has_timer = any(isinstance(callback, callbacks.Timer) for callback in trainer.callbacks)
    limit = trainer.limit_train_batches  # an int counts batches, and a float is a share of them
    faults = {
        "fast_dev_run": trainer.fast_dev_run,
        "overfit_batches": trainer.overfit_batches,
        "limit_train_batches": isinstance(limit, int) or limit != 1,
        "max_epochs": trainer.max_epochs == 0,
        "max_steps": trainer.max_steps != -1,
        "min_steps": trainer.min_steps,
        "max_time": has_timer and not module.may_stop_early,
        "accumulate_grad_batches": trainer.accumulate_grad_batches != 1,
        "precision": trainer.precision != "32-true",
        "devices": trainer.world_size > 1,
        "accelerator": (device.type, device.index or 0) != (modules_device.type, modules_device.index or 0),
    }
    for key, fault in faults.items():
        if fault:
            raise InputError(f"Trainer({key}=...) would make the answer wrong: {REFUSED[key]}")


def _check_callbacks(trainer: Any, module: SolverModule) -> None:
    """Refuse a callback under which `module` would go wrong."""
    for callback in trainer.callbacks:
        class_names = {each.__name__ for each in type(callback).__mro__}
        stops_too_early = isinstance(callback, callbacks.EarlyStopping) and not module.may_stop_early
        if stops_too_early or class_names & REFUSED_CALLBACKS:
            raise InputError(
                f"the callback {type(callback).__name__} would make the answer wrong, as the solver "
                "needs each of its updates, once, on its own weights; leave it out"
            )


def _check_epoch_limits(trainer: Trainer, epochs: int) -> None:
    """Refuse a Trainer that would not train for the `epochs` that the solver takes."""
    if (trainer.min_epochs or 0) > epochs:
        setting = f"min_epochs={trainer.min_epochs}"
    elif 0 <= (trainer.max_epochs or 0) < epochs:
        setting = f"max_epochs={trainer.max_epochs}"
    else:
        return
    raise InputError(
        f"Trainer({setting}) would make the answer wrong: the solver takes {epochs} epochs; "
        "give max_epochs=-1, and it stops by itself"
    )
