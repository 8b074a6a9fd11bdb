"""The monitor of a run in a folder: it shows progress, logs curves, and saves checkpoints to resume from."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from renewcap._utils.io import discard
from renewcap.reporting.tensorboard import event_log
from renewcap.runs.checkpoints import Checkpoint, Curves, DamagedCheckpoint, read_checkpoint
from renewcap.runs.devices import Placement
from renewcap.runs.folder import RunFolder
from renewcap.training.monitor import Monitor, State
from renewcap.training.settings import Training

SNAPSHOT_SECONDS = 2.0  # the least time between two snapshots
SNAPSHOT_SHARE = 0.02  # the most of a run's time that they may take
REFRESH_SECONDS = 0.25  # the least time between two updates of the display


class Recorder(Monitor):
    """Records a solver's work in `folder`, starting from whatever an earlier attempt left there.

    `show` is called with the stage, the fraction of it that is done, and the solver's note. Call `close` at
    the end.
    """

    def __init__(
        self,
        folder: RunFolder,
        placement: Placement,
        training: Training,
        show: Callable[[str, float, str], None],
    ) -> None:
        super().__init__(placement.device, training, folder.path, placement.thread_count)
        self.warnings: list[str] = []
        self.curves: Curves = {}
        self._run_folder, self._show = folder, show
        solution = self._read_if_whole(folder.solution_file)
        self.solved = solution.state if solution else None  # the solver's final state, once there is one
        self._earlier = solution or self._read_if_whole(folder.snapshot_file)
        self._started = time.monotonic() - (self._earlier.seconds if self._earlier else 0.0)
        self._next_snapshot = self._next_refresh = 0.0
        with ExitStack() as stack:
            self._events = stack.enter_context(event_log(folder.path)) if training.uses_tensorboard else None
            self._restore_curves()
            self._open = stack.pop_all()

    @property
    def seconds(self) -> float:
        """The time spent over all attempts, without the work that an interruption lost."""
        return time.monotonic() - self._started

    def progress(self, stage: str, fraction: float, note: str = "") -> None:
        now = time.monotonic()
        if now >= self._next_refresh or fraction >= 1:
            self._next_refresh = now + REFRESH_SECONDS
            if self._events:
                self._events.flush()
            self._show(stage, fraction, note)

    def log(self, tag: str, step: int, value: float) -> None:
        self.curves.setdefault(tag, []).append((step, value))
        if self._events:
            self._events.scalar(tag, step, value)

    def summary_writer(self) -> Any:
        return self._events.summary_writer() if self._events else None

    def checkpoint(self, snapshot: Callable[[], State]) -> None:
        if time.monotonic() >= self._next_snapshot:
            self.checkpoint_now(snapshot)

    def checkpoint_now(self, snapshot: Callable[[], State]) -> None:
        before = time.monotonic()
        Checkpoint(snapshot(), self.curves, self.seconds).save(self._run_folder.snapshot_file)
        after = time.monotonic()
        self._next_snapshot = after + max(SNAPSHOT_SECONDS, (after - before) / SNAPSHOT_SHARE)

    def resume(self) -> State | None:
        return self._earlier.state if self._earlier else None

    def keep(self, state: State) -> State:
        """Store the solver's final state in the place of the snapshot, and return it."""
        Checkpoint(state, self.curves, self.seconds).save(self._run_folder.solution_file)
        discard(self._run_folder.snapshot_file)
        return state

    def close(self) -> None:
        self._open.close()

    def _read_if_whole(self, path: Path) -> Checkpoint | None:
        if not path.exists():
            return None
        try:
            return read_checkpoint(path, self.device_name)
        except DamagedCheckpoint:
            self.warnings.append(f"checkpoints/{path.name} was damaged, so its work was done again.")
            return None

    def _restore_curves(self) -> None:
        """Take up the curves of the earlier attempt, or have TensorBoard forget them if its work is lost."""
        if self._events and self.training.callbacks:
            self._events.summary_writer()  # before the first event, so that this start has one file
        if self._earlier is not None:
            for tag, points in self._earlier.curves.items():
                for step, value in points:
                    self.log(tag, step, value)
        elif self._events:
            self._events.clear()
