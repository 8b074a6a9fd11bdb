"""Checkpoint files: written atomically, and read without running any code.

A state with tensors goes to a `.pt` file, which torch reads with `weights_only=True`. A state with NumPy
arrays goes to a `.npz` file, which needs no torch: it holds the arrays, and the plain values as JSON.
"""

from __future__ import annotations

import io
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from renewcap._utils.io import read_bytes, replacing
from renewcap._utils.memory import is_out_of_memory
from renewcap.errors import InputError, RenewcapError
from renewcap.runs.results import FORMAT, check_format

if TYPE_CHECKING:
    import torch

    from renewcap.training.monitor import State

Curves = dict[str, list[tuple[int, float]]]  # (step, value) pairs, by tag

_ARRAY = "__array__"  # {_ARRAY: x} stands for a NumPy array: x is its name in a .npz file, or a tensor


class DamagedCheckpoint(InputError):
    """A checkpoint that is missing, cut short, or holds more than arrays and plain values."""


@dataclass(frozen=True)
class Checkpoint:
    """A solver's state, with the curves that were logged and the seconds that were spent up to it."""

    state: State
    curves: Curves
    seconds: float

    def save(self, path: Path) -> None:
        """Write the checkpoint in the format that the suffix of `path` names."""
        curves = {tag: np.array(points, dtype=np.float64) for tag, points in self.curves.items()}
        content = {"state": self.state, "curves": curves, "seconds": self.seconds}
        if path.suffix == ".npz":
            save_arrays(path, content)
        else:
            _save_tensors(path, content)


def read_checkpoint(path: Path, device: torch.device | str = "cpu") -> Checkpoint:
    """Read a checkpoint, with its tensors on `device`.

    Only faults of the file itself raise `DamagedCheckpoint`, since a caller may then do the work again.
    """
    stored = read_arrays(path) if path.suffix == ".npz" else _read_tensors(path, device)
    curves = {
        tag: [(int(step), value) for step, value in points.tolist()]
        for tag, points in stored["curves"].items()
    }
    return Checkpoint(stored["state"], curves, stored["seconds"])


def save_arrays(path: Path, content: dict[str, Any]) -> None:
    """Write nested dicts and lists of NumPy arrays and plain values. Tuples will come back as lists."""
    arrays: dict[str, Any] = {}

    def set_aside(value: object) -> object:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.hasobject:
            raise TypeError(f"a checkpoint holds arrays and plain values, and not a {type(value).__name__}")
        name = f"array_{len(arrays)}"
        arrays[name] = value
        return {_ARRAY: name}

    text = json.dumps({"format": FORMAT, **content}, default=set_aside)
    with replacing(path) as file:
        np.savez(file, json=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_arrays(path: Path) -> dict[str, Any]:
    """Read what `save_arrays` wrote, or raise `DamagedCheckpoint`."""

    def load(file: io.BytesIO) -> Any:
        with np.load(file, allow_pickle=False) as archive:
            text = archive["json"].tobytes()
            return json.loads(
                text, object_hook=lambda node: archive[node[_ARRAY]] if _is_marked(node) else node
            )

    return _read_whole(path, load)


def _save_tensors(path: Path, content: dict[str, Any]) -> None:
    import torch

    curves = {tag: torch.from_numpy(points) for tag, points in content["curves"].items()}
    state = _transform(content["state"], _array_to_tensor)
    # Through memory, because torch reports a full disk or a signal as an error of its own.
    buffer = io.BytesIO()
    torch.save({"format": FORMAT, **content, "state": state, "curves": curves}, buffer)
    with replacing(path) as file:
        file.write(buffer.getbuffer())


def _read_tensors(path: Path, device: torch.device | str) -> dict[str, Any]:
    import torch

    # On the CPU first, so that a fault of the GPU is not taken for one of the file.
    stored = _read_whole(path, lambda file: torch.load(file, map_location="cpu", weights_only=True))
    if not str(device).startswith("cpu"):
        try:
            stored = torch.load(io.BytesIO(read_bytes(path)), map_location=device, weights_only=True)
        except Exception as error:
            cause = str(error).strip().partition("\n")[0].partition(". ")[0]
            raise RenewcapError(
                f"{path} is whole, but cannot be put on {device}: {cause}; continue with hardware=cpu"
            ) from None
    return dict(_transform(stored, _tensor_to_array))


def _read_whole(path: Path, load: Callable[[io.BytesIO], Any]) -> dict[str, Any]:
    """Return what `load` makes of the file, and blame the file for any failure but a lack of memory."""
    content = read_bytes(path) if path.exists() else b""
    try:
        stored = load(io.BytesIO(content))
    except Exception as error:  # what is raised depends on where the damage lies
        if is_out_of_memory(error):
            raise
        raise DamagedCheckpoint(
            f"{path} is missing, damaged, or holds more than tensors; "
            "delete it and repeat the run's command with this folder"
        ) from None
    check_format(path, stored)
    return dict(stored)


def _transform(node: Any, convert: Callable[[Any], Any]) -> Any:
    """Apply `convert` to nested dicts, lists and tuples, and to all that they hold, from the inside out."""
    if type(node) is dict:
        node = {key: _transform(child, convert) for key, child in node.items()}
    elif type(node) in (list, tuple):
        node = type(node)(_transform(child, convert) for child in node)
    return convert(node)


def _array_to_tensor(node: Any) -> Any:
    """Store a NumPy array as a marked tensor, since `weights_only=True` reads no arrays."""
    import torch

    if isinstance(node, np.ndarray):
        return {_ARRAY: torch.from_numpy(node.copy())}
    return node.item() if isinstance(node, np.generic) else node


def _tensor_to_array(node: Any) -> Any:
    return node[_ARRAY].cpu().numpy() if _is_marked(node) else node


def _is_marked(node: Any) -> bool:
    return isinstance(node, dict) and node.keys() == {_ARRAY}
