"""A cache of drawn paths for later runs in this process. A sweep's points share their evaluation paths."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, is_dataclass

from torch import Tensor

from renewcap.scenarios.paths import Paths
from renewcap.scenarios.sampler import Sampler

Chunk = tuple[Tensor, Paths]


@dataclass
class _Store:
    max_bytes: float = 0  # with 0, the cache is neither read nor filled
    used: int = 0  # bytes
    origin: object = None  # the model, device and seed of all that is cached
    streams: dict[object, list[Chunk]] = field(default_factory=dict)  # empty for a stream that did not fit


_store = _Store()


@contextmanager
def caching_paths(max_bytes: float) -> Iterator[None]:
    """Let the block use the paths that earlier blocks cached, and cache up to `max_bytes` for later ones."""
    _store.max_bytes = max_bytes
    try:
        yield
    finally:
        _store.max_bytes = 0


def cached_chunks(sampler: Sampler, paths: int, *key: int | str) -> Iterator[Chunk]:
    """Return what `sampler.chunks` does, from the cache if possible. `key` must start with the seed."""
    fresh = sampler.chunks(paths, *key)
    dynamics = sampler.dynamics
    origin = (dynamics.model.fingerprint, dynamics.device, key[:1]) if _store.max_bytes else None
    if origin != _store.origin:
        _store.origin, _store.used, _store.streams = origin, 0, {}
    name = (tuple(sampler.dates), sampler.euler_steps, paths, key)
    if _store.max_bytes and name not in _store.streams:
        return _fill(name, fresh, paths)
    return _replay(name) if _store.streams.get(name) else fresh


def _fill(name: object, fresh: Iterator[Chunk], paths: int) -> Iterator[Chunk]:
    """Yield the `fresh` chunks, and cache them if all will fit and nothing writes to them."""
    kept: list[Chunk] = []
    size = drawn = 0
    _store.streams[name] = []
    for chunk in fresh:
        writes = _count_writes(chunk)
        yield chunk
        storages = (tensor.untyped_storage() for tensor in _tensors(chunk))
        size += sum({storage.data_ptr(): storage.nbytes() for storage in storages}.values())
        drawn += len(chunk[0])
        if _count_writes(chunk) != writes or _store.used + size * paths / drawn > _store.max_bytes:
            kept.clear()
            yield from fresh
            return
        kept.append(chunk)
    _store.streams[name] = kept
    _store.used += size


def _replay(name: object) -> Iterator[Chunk]:
    """Yield the cached chunks, and keep them if nothing writes to them."""
    # They leave the cache meanwhile, so that a run that fails cannot leave altered paths in it.
    kept, _store.streams[name] = _store.streams[name], []
    writes = _count_writes(kept)
    yield from kept
    if _count_writes(kept) == writes:
        _store.streams[name] = kept


def _count_writes(content: object) -> int:
    """Count the in-place writes to all tensors in `content`. A user's rule may write to what it sees."""
    return sum(tensor._version for tensor in _tensors(content))


def _tensors(content: object) -> Iterator[Tensor]:
    if isinstance(content, Tensor):
        yield content
    elif is_dataclass(content):
        yield from _tensors(vars(content))
    elif isinstance(content, dict | list | tuple):
        for part in content.values() if isinstance(content, dict) else content:
            yield from _tensors(part)
