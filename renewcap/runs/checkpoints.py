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
        content = {"format": FORMAT, "state": self.state, "curves": self.curves, "seconds": self.seconds}
        # Through memory, because torch reports a full disk or a signal as an error of its own.
        buffer = io.BytesIO()
        if path.suffix == ".npz":
            _save_arrays(content, buffer)
        else:
            _save_tensors(content, buffer)
        with replacing(path) as file:
            file.write(buffer.getbuffer())


def read_checkpoint(path: Path, device: torch.device | str = "cpu") -> Checkpoint:
    """Read a checkpoint, with its tensors on `device`.

    Only faults of the file itself raise `DamagedCheckpoint`, since a caller may then do the work again.
    """
    content = read_bytes(path) if path.exists() else b""
    try:
        stored = _load_arrays(content) if path.suffix == ".npz" else _load_tensors(content, "cpu")
    except Exception as error:  # what is raised depends on where the damage lies
        if is_out_of_memory(error):
            raise
        raise DamagedCheckpoint(
            f"{path} is missing, damaged, or holds more than tensors; "
            "delete it and repeat the run's command with this folder"
        ) from None
    check_format(path, stored)
    if path.suffix != ".npz" and not str(device).startswith("cpu"):
        try:
            stored = _load_tensors(content, device)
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


def _save_tensors(content: dict[str, Any], file: io.BytesIO) -> None:
    import torch

    curves = {tag: torch.tensor(points, dtype=torch.float64) for tag, points in content["curves"].items()}
    state = _transform(content["state"], _array_to_tensor)
    torch.save(content | {"curves": curves, "state": state}, file)


def _load_tensors(content: bytes, device: torch.device | str) -> Any:
    import torch

    return _transform(
        torch.load(io.BytesIO(content), map_location=device, weights_only=True), _tensor_to_array
    )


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


def _save_arrays(content: dict[str, Any], file: io.BytesIO) -> None:
    """Write nested dicts and lists of arrays and plain values. As in JSON, tuples come back as lists."""
    arrays: dict[str, Any] = {}

    def set_aside(value: object) -> object:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.hasobject:
            raise TypeError(f"a checkpoint holds arrays and plain values, and not a {type(value).__name__}")
        name = f"array_{len(arrays)}"
        arrays[name] = value
        return {_ARRAY: name}

    curves = {tag: np.array(points, dtype=np.float64) for tag, points in content["curves"].items()}
    text = json.dumps(content | {"curves": curves}, default=set_aside)
    np.savez(file, json=np.frombuffer(text.encode(), np.uint8), **arrays)


def _load_arrays(content: bytes) -> Any:
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        return json.loads(
            archive["json"].tobytes(),
            object_hook=lambda node: archive[node[_ARRAY]] if _is_marked(node) else node,
        )
