"""Paths that are kept for the next run are the ones that it would have drawn."""

import pytest
import torch
from problems import model

from renewcap.model.dynamics import Dynamics
from renewcap.scenarios import reuse
from renewcap.scenarios.sampler import Sampler

PLENTY = 2**30


@pytest.fixture
def draws(monkeypatch):
    made, draw = [], Sampler.continue_from
    monkeypatch.setattr("renewcap.scenarios.sampler.CHUNK_VALUES", 2**11)
    monkeypatch.setattr(Sampler, "continue_from", lambda *given: made.append(1) or draw(*given))
    monkeypatch.setattr(reuse, "_store", reuse._Store())
    return made


def demand(max_bytes, name="paper", schedule=None, euler=None, paths=200, seed=0, spoil=False):
    sampler, seen = Sampler(Dynamics(model(name), torch.device("cpu")), [schedule], euler), []
    with reuse.caching_paths(max_bytes):
        for _, chunk in reuse.cached_chunks(sampler, paths, seed, "evaluation"):
            seen += [chunk.demand.flatten().clone(), chunk.decisions[schedule].demand.flatten().clone()]
            if spoil:
                chunk.decisions[schedule].demand[:1].zero_()
    return torch.cat(seen)


@pytest.mark.parametrize(("max_bytes", "kept"), [(PLENTY, True), (150_000, False), (0, False)])
def test_paths_are_drawn_once_if_they_fit(draws, max_bytes, kept):
    first, drawn = demand(max_bytes), len(draws)
    assert drawn > 1
    assert demand(max_bytes).equal(first) and demand(max_bytes).equal(first)
    assert len(draws) == drawn * (1 if kept else 3)
    assert demand(0).equal(first)


@pytest.mark.parametrize(
    "other", [{"name": "three_sites"}, {"schedule": 2}, {"euler": 10}, {"paths": 201}, {"seed": 1}]
)
def test_cached_paths_are_not_used_for_another_request(draws, other):
    demand(PLENTY)
    assert demand(PLENTY, **other).equal(demand(0, **other))


@pytest.mark.parametrize("earlier", [0, 1])
def test_what_one_run_writes_to_cached_paths_does_not_reach_the_next(draws, earlier):
    for _ in range(earlier):
        demand(PLENTY)
    demand(PLENTY, spoil=True)
    assert demand(PLENTY).equal(demand(0))
