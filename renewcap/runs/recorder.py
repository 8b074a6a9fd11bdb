"""The monitor that keeps a solver's work in a run folder."""

import time
from collections.abc import Callable
from pathlib import Path

import torch

from renewcap._utils.io import discard
from renewcap.reporting.events import EventLog
from renewcap.runs.checkpoints import Checkpoint, Curves, DamagedCheckpoint, read_checkpoint
from renewcap.runs.folder import RunFolder
from renewcap.training.monitor import Monitor, State
from renewcap.training.settings import Training

SNAPSHOT_SECONDS = 2.0  # the least time between two snapshots
SNAPSHOT_SHARE = 0.02  # the most of a run's time that they may take
REFRESH_SECONDS = 0.25


class Recorder(Monitor):
    """Picks up whatever an earlier attempt left in `folder`."""

    def __init__(
        self, folder: RunFolder, device: torch.device, training: Training, show: Callable[[str, float], None]
    ) -> None:
        super().__init__(device, training, folder.path)
        self.warnings: list[str] = []
        self._folder, self._show = folder, show
        solved = self._recover(folder.solution_file)
        self.solved = solved.state if solved else None  # the solver's final state, once there is one
        self._earlier = solved or self._recover(folder.snapshot_file)
        self._started = time.monotonic() - (self._earlier.seconds if self._earlier else 0.0)
        self._next_snapshot = self._next_refresh = 0.0
        self.curves: Curves = {}
        self._events = EventLog(folder.path, "training", enabled=training.uses_tensorboard)
        for tag, points in self._earlier.curves.items() if self._earlier else ():
            for step, value in points:
                self.log(tag, step, value)

    @property
    def seconds(self) -> float:
        """The time spent on the work that stands, over all attempts."""
        return time.monotonic() - self._started

    def progress(self, stage: str, fraction: float) -> None:
        if (now := time.monotonic()) >= self._next_refresh or fraction >= 1:
            self._next_refresh = now + REFRESH_SECONDS
            self._events.flush()
            self._show(stage, fraction)

    def log(self, tag: str, step: int, value: float) -> None:
        self.curves.setdefault(tag, []).append((step, value))
        self._events.scalar(tag, step, value)

    def checkpoint(self, snapshot: Callable[[], State]) -> None:
        if (before := time.monotonic()) >= self._next_snapshot:
            Checkpoint(snapshot(), self.curves, self.seconds).save(self._folder.snapshot_file)
            after = time.monotonic()
            self._next_snapshot = after + max(SNAPSHOT_SECONDS, (after - before) / SNAPSHOT_SHARE)

    def resume(self) -> State | None:
        return self._earlier.state if self._earlier else None

    def keep(self, state: State) -> State:
        """Store the solver's final state, which makes the snapshot needless."""
        Checkpoint(state, self.curves, self.seconds).save(self._folder.solution_file)
        discard(self._folder.snapshot_file)
        return state

    def close(self) -> None:
        self._events.close()

    def _recover(self, path: Path) -> Checkpoint | None:
        try:
            return read_checkpoint(path, self.device) if path.exists() else None
        except DamagedCheckpoint:
            self.warnings.append(f"checkpoints/{path.name} was damaged, so its work was done again.")
            return None
