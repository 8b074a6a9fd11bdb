"""`replay_control.py RUN` writes RUN/replay.json: the policy's cost in the tests' own simulators."""

import json
import runpy
import sys
from pathlib import Path

import renewcap

if __name__ == "__main__":
    run = renewcap.load(sys.argv[1])
    oracles = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "oracles" / "control_optima.py"))
    cost, _ = oracles["true_cost"](run.task.problem, run.action, 2000)
    Path(sys.argv[1], "replay.json").write_text(json.dumps({"cost": cost}), encoding="utf-8")
