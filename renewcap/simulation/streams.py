"""Named random streams."""

import hashlib

import torch


def stream(device: torch.device, *key: int | str) -> torch.Generator:
    """The generator for `key`, such as (seed, "training", update).

    Each use of randomness names its own stream. So training never sees the evaluation's paths, the points
    of a sweep share their random numbers, and a resumed run needs no saved generator state.
    """
    digest = hashlib.blake2b(repr(key).encode(), digest_size=7).digest()
    return torch.Generator(device).manual_seed(int.from_bytes(digest))
