"""Saving and resuming a Trainer through a run's own snapshots, with Lightning's checkpoint interface.

A snapshot is the module's `snapshot()`, with the rest of Lightning's checkpoint (its counts of epochs and
steps, and the callbacks' states) under the key "lightning".
"""

import warnings
from collections import OrderedDict
from typing import Any

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.plugins.io import TorchCheckpointIO

from renewcap import compat
from renewcap.training.module import SolverModule, epoch_counts
from renewcap.training.monitor import State

SNAPSHOT = "<snapshot>"  # given to Lightning in the place of a checkpoint's path

# The entries of Lightning's checkpoint that the module's own snapshot covers.
_COVERED = ("solver", "state_dict", "optimizer_states", "lr_schedulers")


class SnapshotIO(TorchCheckpointIO):
    """Passes the checkpoint named `SNAPSHOT` in memory. Any other, as of ModelCheckpoint, is a file."""

    def __init__(self) -> None:
        super().__init__()
        self._checkpoint: dict[str, Any] = {}

    @property
    def epochs_done(self) -> int:
        """The number of epochs that Lightning will count as done when it resumes from what was offered."""
        return epoch_counts(self._checkpoint)["processed"] if self._checkpoint else 0

    def take(self, trainer: Trainer) -> State:
        """Return the snapshot of a Trainer that is at the end of an epoch."""
        trainer.save_checkpoint(SNAPSHOT, weights_only=False)
        whole, self._checkpoint = self._checkpoint, {}
        rest = _storable({key: entry for key, entry in whole.items() if key not in (*_COVERED, "callbacks")})
        return dict(whole["solver"]) | {"lightning": rest | {"callbacks": _storable(whole["callbacks"])}}

    def offer(self, snapshot: State, module: SolverModule) -> str | None:
        """Prepare to resume from `snapshot`, which `module` has restored. Return `fit`'s `ckpt_path`."""
        rest = snapshot.get("lightning") or compat.lightning_checkpoint(snapshot)
        if rest is None:
            return None
        self._checkpoint = rest | {
            "solver": snapshot,
            "state_dict": module.state_dict(),
            "optimizer_states": [module.optimizer.state_dict()],
            "lr_schedulers": [],
        }
        return SNAPSHOT

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        if path == SNAPSHOT:
            self._checkpoint = checkpoint
        else:
            super().save_checkpoint(checkpoint, path, storage_options)

    def load_checkpoint(self, path: Any, *arguments: Any, **options: Any) -> dict[str, Any]:
        return self._checkpoint if path == SNAPSHOT else super().load_checkpoint(path, *arguments, **options)


def _storable(entries: dict[str, Any]) -> State:
    """Return the entries that can be loaded without running code, and warn of the others."""
    for key in entries:
        if not _is_plain(entries[key]):
            warnings.warn(
                f"the state of {key} holds more than tensors and plain Python values, so a run that is "
                "interrupted will resume without it",
                stacklevel=1,
            )
    return {key: entry for key, entry in entries.items() if _is_plain(entry)}


def _is_plain(value: Any) -> bool:
    """Return whether `value` can be loaded with `weights_only=True`. A subclass of these types cannot."""
    if type(value) in (dict, OrderedDict):
        return all(map(_is_plain, (*value, *value.values())))
    if type(value) in (list, tuple):
        return all(map(_is_plain, value))
    return type(value) in (type(None), bool, int, float, str, torch.Tensor)
