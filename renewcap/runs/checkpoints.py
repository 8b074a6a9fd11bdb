"""Checkpoint files: written atomically, and read without running any code."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from renewcap._utils.io import read_bytes, replacing
from renewcap._utils.memory import is_out_of_memory
from renewcap.errors import InputError, RenewcapError
from renewcap.runs.results import FORMAT, check_format
from renewcap.training.monitor import State

Curves = dict[str, list[tuple[int, float]]]


class DamagedCheckpoint(InputError):
    """A checkpoint that is missing, cut short, or holds more than tensors and plain values."""


@dataclass(frozen=True)
class Checkpoint:
    state: State
    curves: Curves  # as logged up to `state`
    seconds: float  # spent up to `state`

    def save(self, path: Path) -> None:
        curves = {tag: torch.tensor(points, dtype=torch.float64) for tag, points in self.curves.items()}
        # Through memory, because torch reports a full disk or a signal as an error of its own.
        buffer = io.BytesIO()
        torch.save({"format": FORMAT, "state": self.state, "curves": curves, "seconds": self.seconds}, buffer)
        with replacing(path) as file:
            file.write(buffer.getbuffer())


def read_checkpoint(path: Path, device: torch.device) -> Checkpoint:
    """Only the file's own faults count as damage: a caller may answer that by doing the work again."""
    content = read_bytes(path) if path.exists() else b""
    try:
        stored = _load(content, torch.device("cpu"))
    except Exception as error:  # what torch raises depends on where the damage lies
        if is_out_of_memory(error):
            raise
        raise DamagedCheckpoint(
            f"{path} is missing, damaged, or holds more than tensors; "
            "delete it and repeat the run's command with this folder"
        ) from None
    check_format(path, stored)
    if device.type != "cpu":
        try:
            stored = _load(content, device)
        except Exception as error:
            cause = str(error).strip().partition("\n")[0].partition(". ")[0]
            raise RenewcapError(
                f"{path} is whole, but cannot be put on {device}: {cause}; continue with hardware=cpu"
            ) from None
    curves = {
        tag: [(int(step), value) for step, value in points.tolist()]
        for tag, points in stored["curves"].items()
    }
    return Checkpoint(stored["state"], curves, stored["seconds"])


def _load(content: bytes, device: torch.device) -> Any:
    return torch.load(io.BytesIO(content), map_location=device, weights_only=True)
