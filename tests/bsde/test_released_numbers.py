"""The backward solver gives the numbers of release d8051df, to rounding."""

import pytest
from problems import model
from variety import solved

from renewcap import solve_bsde
from renewcap.bsde.problems import PROBLEMS
from renewcap.bsde.settings import BsdeSettings
from renewcap.policies.rules import Threshold
from renewcap.solvers.task import Task


def test_a_small_run_of_the_main_job():
    settings = BsdeSettings(steps=8, paths=2048, first_updates=60, updates=15, batch_size=256)
    solution = solved(Task(model(), settings, Threshold()))
    assert solution.value == pytest.approx(0.2922472357749939, rel=1e-5)
    assert solution.error == pytest.approx(0.00032463793902034473, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "changes", "y0", "check"),
    [
        ("hjb", {"dim": 5}, 1.3524909877393467, 1.3395297253742404),
        ("entropic", {"dim": 4}, 0.4146904163667326, 0.4023384180961714),
        ("merton_put", {}, 3.2376032431357578, 3.223827614848391),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_small_runs_of_the_standard_problems(name, changes, y0, check):
    settings = {"steps": 6, "paths": 1024, "first_updates": 30, "updates": 4, "tolerance": 0.01}
    solution = solve_bsde(PROBLEMS[name](**changes).build(), **settings)
    assert [solution.y0, solution.check.value] == pytest.approx([y0, check], rel=1e-5)
