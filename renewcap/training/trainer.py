"""Training a `SolverModule` with the Trainer, logger, callbacks and optimiser that a config describes."""

import copy
import inspect
import itertools
import logging
import math
import signal
import threading
import traceback
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.loggers import CSVLogger, Logger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException, SIGTERMException

from renewcap._utils.memory import is_out_of_memory
from renewcap.errors import InputError, RenewcapError
from renewcap.training.callbacks import MonitorCallback, MonitorLogger, WriterLogger
from renewcap.training.module import SolverModule
from renewcap.training.monitor import Monitor, State
from renewcap.training.settings import NeuralSettings
from renewcap.training.snapshots import SnapshotIO
from renewcap.training.targets import TARGET, in_folder, instantiate, locate, name_of


class CallbackFailed(RenewcapError):
    """A user's callback or logger raised an error. The message has its traceback, from their code on."""


def train(module: SolverModule, monitor: Monitor) -> None:
    """Train `module` to its end, from the monitor's last snapshot if it has one, and leave it in eval mode.

    To train several modules in one run, give each a named `Monitor.phase`.
    """
    saved = monitor.resume()
    if saved is not None:
        module.resume(saved)
    if module.epochs_left and not (saved or {}).get("finished"):
        _fit(module, monitor, saved)
    module.to(monitor.device).eval()  # the Trainer leaves it on the CPU
    monitor.finish(lambda: copy.deepcopy(module.snapshot()) | {"finished": True})


def build_optimizer(parameters: Iterable[torch.nn.Parameter], settings: NeuralSettings) -> Any:
    """Build the optimiser that `solver.optimizer` names, or else Adam."""
    if settings.optimizer is None:
        return adam(parameters, settings.learning_rate)
    return _build(
        "solver.optimizer",
        settings.optimizer,
        torch.optim.Optimizer,
        list(parameters),
        lr=settings.learning_rate,
    )


def adam(parameters: Iterable[torch.nn.Parameter], learning_rate: float) -> torch.optim.Adam:
    """Build the solvers' default optimiser."""
    return torch.optim.Adam(parameters, lr=learning_rate, betas=(0.9, 0.99), eps=1e-12, fused=True)


def anneal(
    optimizer: torch.optim.Optimizer, learning_rate: float, done: float, update: int = 0, warm_up: float = 1
) -> None:
    """Set the rate for a cosine decay from `learning_rate` to 0, of which the fraction `done` is past.

    While `update` is among the first `warm_up`, the rate also rises from 0, as Adam's first steps are its
    largest. Unlike torch's schedulers, this has no state that a snapshot would have to hold.
    """
    ramp = min(1.0, (update + 1) / warm_up)
    for group in optimizer.param_groups:
        group["lr"] = learning_rate * ramp * (1 + math.cos(math.pi * done)) / 2


def _fit(module: SolverModule, monitor: Monitor, saved: State | None) -> None:
    device, settings, snapshots = monitor.device, monitor.training.trainer, SnapshotIO()
    checkpoint = snapshots.offer(saved, module) if saved else None
    gpus = [device.index or 0] if device.type == "cuda" else []
    verbose = settings.profiler or settings.enable_model_summary  # both report through Lightning's log
    with (
        _lightning_log_level(logging.INFO if verbose else logging.ERROR),
        _usual_exits(),
        _torch_state_kept(gpus),
    ):
        _make_folder(monitor)
        callbacks = {
            f"callbacks.{name}": _build(f"callbacks.{name}", spec, Callback)
            for name, spec in in_folder(monitor.training.callbacks, monitor.folder).items()
        }
        logger = _build_logger(module, monitor)
        trainer = Trainer(
            accelerator=device.type,
            devices=gpus or 1,
            # Without this environment, Lightning takes a Slurm allocation for a request to run distributed.
            plugins=[LightningEnvironment(), snapshots],
            max_epochs=snapshots.epochs_done + module.epochs_left,
            logger=logger or False,
            callbacks=[*callbacks.values(), MonitorCallback(monitor, snapshots)],
            default_root_dir=monitor.folder,
            **settings.model_dump(),
        )
        with _users_frames_only(callbacks | {"logger": logger}):
            trainer.fit(module, datamodule=module.data, ckpt_path=checkpoint)


def _make_folder(monitor: Monitor) -> None:
    """Create a phase's subfolder, if a user's callbacks or logger may write to it."""
    if monitor.folder and (
        monitor.training.callbacks or monitor.training.logger not in ("tensorboard", "none")
    ):
        monitor.folder.mkdir(parents=True, exist_ok=True)


def _build(key: str, spec: Any, base: type, *arguments: Any, **keywords: Any) -> Any:
    """Instantiate the target under the config's `key`, which must give an instance of `base`."""
    built = instantiate(key, spec, *arguments, **keywords)
    if not isinstance(built, base):
        wanted = f"{base.__module__.partition('.')[0]}'s {base.__name__}"
        raise InputError(f"{key}.{TARGET} = {name_of(spec[TARGET])} must be a subclass of {wanted}")
    return built


def _build_logger(module: SolverModule, monitor: Monitor) -> Logger | None:
    spec, folder = monitor.training.logger, monitor.folder
    if spec == "tensorboard":
        has_writer = monitor.training.callbacks and folder
        return WriterLogger(monitor, module) if has_writer else MonitorLogger(monitor, module)
    if spec == "csv" and folder is not None:
        _set_aside(folder / "metrics.csv")
        return CSVLogger(folder, name="", version="")
    if isinstance(spec, str) or spec is None:
        return None
    if folder is not None and "save_dir" in inspect.signature(locate("logger", spec[TARGET])).parameters:
        spec = {"save_dir": str(folder), **spec}
    return _build("logger", in_folder(spec, folder), Logger)


def _set_aside(metrics: Path) -> None:
    """Rename an earlier attempt's metrics.csv, which Lightning would delete."""
    if metrics.exists():
        names = (metrics.with_stem(f"{metrics.stem}-{attempt}") for attempt in itertools.count(1))
        metrics.rename(next(name for name in names if not name.exists()))


@contextmanager
def _users_frames_only(objects: Mapping[str, object]) -> Iterator[None]:
    """Report an error in a method of one of `objects`, given by their config keys, from that method on."""
    try:
        yield
    except (RenewcapError, MisconfigurationException):
        raise
    except Exception as error:
        keys = {id(each): key for key, each in objects.items() if each is not None}
        entry = None if is_out_of_memory(error) else error.__traceback__
        while entry is not None:
            frame = entry.tb_frame
            owner = frame.f_locals.get(frame.f_code.co_varnames[0]) if frame.f_code.co_argcount else None
            if id(owner) in keys:
                frames = "".join(traceback.format_tb(entry)).rstrip()
                raise CallbackFailed(
                    f"{keys[id(owner)]} raised {type(error).__name__}: {error}\n{frames}"
                ) from error
            entry = entry.tb_next
        raise


@contextmanager
def _torch_state_kept(gpus: list[int]) -> Iterator[None]:
    """Leave torch's random numbers and its choice of algorithms as the caller had them."""
    deterministic = torch.are_deterministic_algorithms_enabled()
    warn_only = torch.is_deterministic_algorithms_warn_only_enabled()
    try:
        with torch.random.fork_rng(gpus), torch.enable_grad():
            yield
    finally:
        if deterministic != torch.are_deterministic_algorithms_enabled():
            torch.use_deterministic_algorithms(deterministic, warn_only=warn_only)


@contextmanager
def _lightning_log_level(level: int) -> Iterator[None]:
    """Set the level of Lightning's loggers, and hide its warnings, which advise on settings that we fix."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(level)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
            yield
    finally:
        for logger, before in zip(loggers, levels, strict=True):
            logger.setLevel(before)


@contextmanager
def _usual_exits() -> Iterator[None]:
    """Let Ctrl-C, SIGTERM and a refused setting end the block as they end any other code of ours.

    Lightning turns Ctrl-C into exit(1) and ignores it from then on, and exits with 0 on SIGTERM.
    """
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    except MisconfigurationException as error:
        raise InputError(f"Lightning refuses the trainer, logger or callbacks: {error}") from None
    except SIGTERMException:
        raise SystemExit(128 + signal.SIGTERM) from None
    except SystemExit as stop:
        if isinstance(stop.__context__, KeyboardInterrupt):
            raise stop.__context__ from None
        raise
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)
