"""How a solver reports its progress and saves its work, without knowing of folders or terminals.

Nothing here imports torch until a solver asks for `Monitor.device`.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from renewcap._utils.hardware import default_threads
from renewcap.training.settings import Training

if TYPE_CHECKING:
    import torch

# Tensors and plain Python values only, so that loading it runs no code.
State = dict[str, Any]


class Monitor:
    """What a solver is given to report to. This base class shows and keeps nothing.

    A run in a folder has a `Recorder`, which does both. Work in several steps gives each step a `part` or a
    `phase` of the monitor, so that the user still sees one progress line and the run has one checkpoint:

        train(fixed_plan, monitor.phase(0.0, 0.4, "fixed_plan"))
        train(feedback, monitor.phase(0.4, 0.8, "feedback"))
        evaluate(feedback, monitor.part(0.8, 1.0))
    """

    def __init__(
        self,
        device: torch.device | str = "cpu",
        training: Training | None = None,
        folder: Path | None = None,
        threads: int | None = None,
    ) -> None:
        self.device_name = str(device)
        self.training = training or Training()
        self.folder = folder  # where a user's logger and callbacks write
        self._threads = threads
        self._phase_snapshots: dict[str, State] | None = None

    @property
    def device(self) -> torch.device:
        """The device to compute on."""
        import torch

        return torch.device(self.device_name)

    @property
    def threads(self) -> int:
        """How many threads the solver may use. Torch is told already; compiled code must ask."""
        return self._threads or default_threads()

    def progress(self, stage: str, fraction: float, note: str = "") -> None:
        """Report that `fraction` of `stage` is done. `note` is a short text, such as "gap 0.02%"."""

    def log(self, tag: str, step: int, value: float) -> None:
        """Add a point to the training curve called `tag`."""

    def summary_writer(self) -> Any:
        """Return torch's `SummaryWriter` for a user's callbacks, or None if there is no event file."""
        return None

    def checkpoint(self, snapshot: Callable[[], State]) -> None:
        """Offer a point from which the work could continue. `snapshot` is called if it is time to save."""

    def checkpoint_now(self, snapshot: Callable[[], State]) -> None:
        """Save a point from which the work could continue, however recent the last one is."""
        self.checkpoint(snapshot)

    def finish(self, snapshot: Callable[[], State]) -> None:
        """Report that a training has ended with `snapshot`. Only a named phase has to keep it."""

    def resume(self) -> State | None:
        """Return the last snapshot that an earlier attempt saved, on `device`, or None."""
        return None

    def once(self, compute: Callable[[], State]) -> State:
        """Return what `compute` gives. A named phase keeps it, so a resumed run does not compute it again."""
        return compute()

    def part(self, start: float, end: float, stage: str | None = None) -> Monitor:
        """Return a monitor whose progress fills `start` to `end` of this one's, and that keeps nothing.

        If `stage` is given, it replaces the stage that the work reports.
        """
        return _Part(self, start, end, stage)

    def phase(self, start: float, end: float, name: str = "") -> Monitor:
        """Return a `part` that also has this monitor's curves, logger, callbacks and checkpoint.

        A solver that has more than one phase must name each. A phase's curves are then tagged `name/...`, its
        callbacks write to the subfolder `name`, and a resumed run does not repeat it once it has finished.
        """
        return _NamedPhase(self, start, end, name) if name else _Phase(self, start, end)

    def _snapshots_by_phase(self) -> dict[str, State]:
        """Return the latest snapshot of each named phase. Together they are this monitor's snapshot."""
        if self._phase_snapshots is None:
            self._phase_snapshots = dict((self.resume() or {}).get("phases", {}))
        return self._phase_snapshots


class _Part(Monitor):
    def __init__(self, parent: Monitor, start: float, end: float, stage: str | None = None) -> None:
        super().__init__(parent.device_name, threads=parent._threads)
        self._parent, self._start, self._end, self._stage = parent, start, end, stage

    def progress(self, stage: str, fraction: float, note: str = "") -> None:
        overall = self._start + (self._end - self._start) * fraction
        self._parent.progress(self._stage or stage, overall, note)


class _Phase(_Part):
    def __init__(self, parent: Monitor, start: float, end: float) -> None:
        super().__init__(parent, start, end)
        self.training, self.folder = parent.training, parent.folder

    def log(self, tag: str, step: int, value: float) -> None:
        self._parent.log(tag, step, value)

    def summary_writer(self) -> Any:
        return self._parent.summary_writer()

    def checkpoint(self, snapshot: Callable[[], State]) -> None:
        self._parent.checkpoint(snapshot)

    def checkpoint_now(self, snapshot: Callable[[], State]) -> None:
        self._parent.checkpoint_now(snapshot)

    def finish(self, snapshot: Callable[[], State]) -> None:
        self._parent.finish(snapshot)

    def resume(self) -> State | None:
        return self._parent.resume()


class _NamedPhase(_Phase):
    def __init__(self, parent: Monitor, start: float, end: float, name: str) -> None:
        super().__init__(parent, start, end)
        self._name = name
        self.folder = parent.folder / name if parent.folder else None

    def log(self, tag: str, step: int, value: float) -> None:
        self._parent.log(f"{self._name}/{tag}", step, value)

    def checkpoint(self, snapshot: Callable[[], State]) -> None:
        self._parent.checkpoint(lambda: self._among_all_phases(snapshot()))

    def checkpoint_now(self, snapshot: Callable[[], State]) -> None:
        # Taken at once, even if the parent saves nothing just now: the later phases' checkpoints need it.
        whole = self._among_all_phases(snapshot())
        self._parent.checkpoint_now(lambda: whole)

    def finish(self, snapshot: Callable[[], State]) -> None:
        self.checkpoint_now(snapshot)

    def resume(self) -> State | None:
        return self._parent._snapshots_by_phase().get(self._name)

    def once(self, compute: Callable[[], State]) -> State:
        if (kept := self.resume()) is not None:
            return kept
        result = compute()
        self.finish(lambda: result)
        return result

    def _among_all_phases(self, snapshot: State) -> State:
        snapshots = self._parent._snapshots_by_phase()
        snapshots[self._name] = snapshot
        return {"phases": dict(snapshots)}
