"""Keeping drawn paths for the next run in this process. A sweep's points share them, whatever the policy."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, is_dataclass

from torch import Tensor

from renewcap.scenarios.paths import Paths
from renewcap.scenarios.sampler import Sampler

Chunk = tuple[Tensor, Paths]


@dataclass
class _Store:
    room: float = 0  # bytes; with none, nothing is kept or used
    used: int = 0
    weather: object = None  # the model, device and seed of all that is kept
    streams: dict[object, list[Chunk]] = field(default_factory=dict)  # empty for one that did not fit


_store = _Store()


@contextmanager
def keeping(room: float) -> Iterator[None]:
    """Let the block use the paths that earlier ones kept, and keep up to `room` bytes for later ones."""
    _store.room = room
    try:
        yield
    finally:
        _store.room = 0


def chunks(sampler: Sampler, paths: int, *key: int | str) -> Iterator[Chunk]:
    """Exactly `sampler.chunks`, for a `key` that starts with the seed."""
    fresh = sampler.chunks(paths, *key)
    weather = (sampler.dynamics.model.fingerprint, sampler.dynamics.device, key[:1]) if _store.room else None
    if weather != _store.weather:
        _store.weather, _store.used, _store.streams = weather, 0, {}
    name = (tuple(sampler.dates), sampler.euler_steps, paths, key)
    if _store.room and name not in _store.streams:
        return _record(name, fresh, paths)
    return _replay(name) if _store.streams.get(name) else fresh


def _record(name: object, fresh: Iterator[Chunk], paths: int) -> Iterator[Chunk]:
    kept: list[Chunk] = []
    size = drawn = 0
    _store.streams[name] = []
    for chunk in fresh:
        changes = _changes(chunk)
        yield chunk
        storages = (tensor.untyped_storage() for tensor in _tensors(chunk))
        size += sum({storage.data_ptr(): storage.nbytes() for storage in storages}.values())
        drawn += len(chunk[0])
        if _changes(chunk) != changes or _store.used + size * paths / drawn > _store.room:
            kept.clear()
            yield from fresh
            return
        kept.append(chunk)
    _store.streams[name], _store.used = kept, _store.used + size


def _replay(name: object) -> Iterator[Chunk]:
    # Taken out meanwhile, so that a run that fails leaves nothing that it may have changed.
    kept, _store.streams[name] = _store.streams[name], []
    changes = _changes(kept)
    yield from kept
    if _changes(kept) == changes:
        _store.streams[name] = kept


def _changes(content: object) -> int:
    """torch counts the writes to each tensor. A user's rule may write to what it is shown."""
    return sum(tensor._version for tensor in _tensors(content))


def _tensors(content: object) -> Iterator[Tensor]:
    if isinstance(content, Tensor):
        yield content
    elif is_dataclass(content):
        yield from _tensors(vars(content))
    elif isinstance(content, dict | list | tuple):
        for part in content.values() if isinstance(content, dict) else content:
            yield from _tensors(part)
