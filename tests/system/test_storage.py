"""A model's store, against a linear programme, a plain loop and finite differences."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from hours import plain_store
from scipy import sparse
from scipy.optimize import linprog

from renewcap.model.parameters import Storage
from renewcap.system.storage import run_store


def random_hours(seed, hours):
    rng = np.random.default_rng(seed)
    load = rng.normal(0, 0.7, hours) + np.sin(np.arange(hours) / 4) + np.sin(np.arange(hours) / 90)
    power = np.where(np.arange(hours) < hours // 3, 0.4, 0.9)
    return load, power, Storage(hours=rng.uniform(0.5, 30), efficiency=rng.uniform(0.5, 1))


def run(store, load, power):
    return run_store(store, *(torch.as_tensor(part)[:, None, None] for part in (load, power)))


@pytest.mark.parametrize(("seed", "hours"), [(0, 1), (1, 100), (2, 500), (3, 1000)])
def test_no_dispatch_with_foresight_leaves_less_unmet(seed, hours):
    load, power, store = random_hours(seed, hours)
    # Each hour has an intake, an output, a charge and unmet demand. It may even charge from a deficit.
    one, none = sparse.eye_array(hours), sparse.csr_array((hours, hours))
    best = linprog(
        np.repeat([0, 0, 0, 1], hours),
        A_ub=sparse.hstack([one, -one, none, -one]),
        b_ub=-load,
        A_eq=sparse.hstack([-store.efficiency * one, one, one - sparse.eye_array(hours, k=-1), none]),
        b_eq=np.zeros(hours),
        bounds=[(0, top) for top in np.concatenate([power, power, store.hours * power, [np.inf] * hours])],
    )
    unmet = (load + run(store, load, power).change.flatten().numpy()).clip(0)
    assert unmet.sum() == pytest.approx(best.fun, rel=1e-7, abs=1e-9)


def test_the_scan_over_many_hours_is_the_plain_loop():
    load, power, store = random_hours(4, 13_001)
    unmet = (load + run(store, load, power).change.flatten().numpy()).clip(0)
    assert unmet == pytest.approx(plain_store(load, power, store.hours, store.efficiency), abs=1e-9)


@pytest.mark.parametrize("size", [0.0, 1.0])
def test_the_stores_gradient_is_the_slope_of_the_unmet_energy(size):
    load, power, store = random_hours(5, 700)

    def unmet(point):
        shifted = torch.as_tensor(load) - point[0]
        return (
            (shifted + run(store, shifted, torch.as_tensor(power) * point[1]).change.flatten()).relu().sum()
        )

    point = torch.tensor([0.1, size], dtype=torch.float64)
    slopes = [float(unmet(point + 1e-7 * step) - unmet(point)) / 1e-7 for step in torch.eye(2).double()]
    (gradient,) = torch.autograd.grad(unmet(point.requires_grad_()), point)
    assert gradient.tolist() == pytest.approx(slopes, rel=1e-4)


def test_a_model_without_a_store_never_imports_numba():
    script = """
import sys, renewcap
from renewcap.solvers.benders import foresight
foresight.BATCH_NODES = 1  # so that the bound uses Benders
model = renewcap.Model.load("paper").model_dump()
model["sites"]["wind"]["lead_time"] = 0.1
run = renewcap.solve(model, "monte_carlo", "dated_threshold", paths=10)
renewcap.compare(run, paths=10, bound_paths=2)
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
