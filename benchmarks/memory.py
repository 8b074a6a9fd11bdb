"""The estimate of peak memory that a run is checked against, beside the peak that it reaches."""

from benchmarks.cases import Rows, train
from renewcap.launch.command import Command
from renewcap.runs.kinds import job_of

# The peak comes early, so each case is large in one respect and does few updates.
BSDE = "solver.steps=4 solver.first_updates=2 solver.updates=1 solver.tolerance=1 evaluation.paths=16"
CONTROL = "solver=deep_control solver.updates=2 solver.guided=false evaluation.paths=16"
OUTLOOK = "model=germany_outlook policy.decisions_per_year=1"
CASES = {
    "paths": f"{BSDE} solver.paths=524288",
    "width": f"{BSDE} solver.width=2048",
    "batch": f"{BSDE} solver.batch_size=200000",
    "control": f"{CONTROL} solver.batch_size=32768",
    "store_and_shocks": f"{CONTROL} {OUTLOOK} solver.batch_size=1024",
    "store_at_jumps": "model=germany_outlook solver=monte_carlo evaluation.paths=48",
    "grid": "solver=grid policy=feedback solver.points=56 model.horizon=0.02 evaluation.paths=16",
    "problem": f"problem=hjb {BSDE} solver.paths=131072",
}


def memory(*names: str) -> Rows:
    for name in names or CASES:
        command = Command("train", overrides := CASES[name].split())
        estimate = job_of(command.request(command.overrides).task).footprint().peak / 2**20
        usage, _ = train(*overrides)
        yield f"memory, {name}", usage, f"estimated {estimate:,.0f} MB, {estimate / usage.megabytes:.2f} x"


GROUPS = {"memory": memory}
