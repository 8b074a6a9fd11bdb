"""What a run and a sweep print when they end."""

from pathlib import Path

from renewcap.cli.terminal import err, out
from renewcap.policies.rules import Rule
from renewcap.reporting.tables import interval, number, setting
from renewcap.runs.run import Run

VALUE_NAMES = {
    "dbdp_jump": "Y(0)",
    "deep_control": "Validation cost",
    "grid": "Grid value",
    "monte_carlo": "Euler cost",  # with exact paths it is the Monte Carlo cost, and is not shown twice
}


def print_run(run: Run, folder: Path) -> None:
    result, cost = run.result, run.result["cost"]
    lines = {}
    if (result["solver"], result["simulation"]) != ("monte_carlo", "exact"):
        lines[VALUE_NAMES[result["solver"]]] = number(result["value"])
    built = ", ".join(
        f"{site} {number(c, 4)}" for site, c in zip(run.model.sites, cost["built"], strict=True)
    )
    lines |= {
        "Monte Carlo cost": f"{number(cost['mean'])}  (95% interval {interval(cost['mean'], cost['stderr'])}, "
        f"{cost['paths']:,} paths)",
        "  shortfall": number(cost["shortfall"]),
        "  investment": number(cost["investment"]),
        "Policy": _policy(run),
        "Built on average": built,
        "Run folder": str(folder),
    }
    for name, text in lines.items():
        out.print(f"{name:<18}{text}")
    for warning in result["warnings"]:
        err.print(f"warning: {warning}", style="yellow")


def _policy(run: Run) -> str:
    result, policy = run.result, run.task.policy
    when = f"on {policy.decisions_per_year:g} dates a year" if policy.decisions_per_year else "at each jump"
    if not isinstance(policy, Rule):
        return f"feedback on (t, V, D, C), {when}"
    what = f"install {policy.formula}" if policy.formula else result["policy"]
    tuned = " (tuned)" if result["solver"] == "deep_control" else ""
    return f"{what} {when}, with A = {setting(result['A'])}{tuned} and gain = {setting(result['gain'])}"
