"""A run of the capacity model in a few lines, for the terminal. It imports neither torch nor matplotlib."""

from collections.abc import Mapping
from typing import Any

from renewcap.policies.rules import Feedback, FixedPlan, Rule
from renewcap.reporting.assumptions import caveats
from renewcap.reporting.tables import Printout
from renewcap.reporting.text import cost_in_words, number, risk_in_words, setting
from renewcap.solvers.contract import solvers
from renewcap.solvers.task import Task

Result = Mapping[str, Any]  # the content of result.json


def capacity_summary(task: Task, result: Result) -> Printout:
    """Summarise a run: its cost and risk, its policy, and what it builds."""
    cost, lines = result["cost"], {}
    if name := value_name(result):
        lines[name] = number(result["value"])
    if check := result["details"].get("value_check"):
        lines["Value function"] = (
            f"off by {number(check['rms_error'], 2)} (root mean square) at {check['states']} later states, "
            f"against Monte Carlo +/- {number(check['stderr'], 2)}"
        )
    lines["Monte Carlo cost"] = cost_in_words(cost)
    lines["  shortfall"] = number(cost["shortfall"])
    lines["  investment"] = number(cost["investment"])
    if cost.get("quantile_95") is not None:  # a stored run may lack it
        lines["Risk"] = risk_in_words(cost)
    lines["Policy"] = policy_in_words(task.policy, result, shocks=bool(task.model.shocks))
    amounts = zip(task.model.assets, [*cost["built"], cost.get("storage_built")], strict=False)
    built = ", ".join(f"{asset} {number(amount, 4)}" for asset, amount in amounts if amount)
    lines["Built on average"] = built or "nothing"
    return Printout([f"{name:<18}{text}" for name, text in lines.items()], caveats(task.model))


def value_name(result: Result) -> str | None:
    """What the solver's own answer is called, or None if that is the Monte Carlo cost itself."""
    solver = solvers()[result["solver"]]
    return None if (solver.method, result["simulation"]) == ("simulation", "exact") else solver.value_name


def occasions(decisions_per_year: float | None) -> str:
    """Say when a policy decides, such as "once a year"."""
    if decisions_per_year is None:
        return "at each jump"
    return "once a year" if decisions_per_year == 1 else f"on {decisions_per_year:g} dates a year"


def policy_in_words(policy: Rule | Feedback, result: Result, *, shocks: bool = False) -> str:
    """Describe a policy in a clause. `shocks` says whether the model has any."""
    when = occasions(policy.decisions_per_year)
    if isinstance(policy, FixedPlan):
        return f"a fixed plan, ordering {when}"
    if not isinstance(policy, Rule):
        inputs = "(t, V, D, C) and the shocks" if shocks else "(t, V, D, C)"
        return f"feedback on {inputs}, {when}"
    what = f"install {policy.formula}" if policy.formula else result["policy"]
    tuned = " (tuned)" if result["solver"] == "deep_control" else ""
    return f"{what} {when}, with A = {setting(result['A'])}{tuned} and gain = {setting(result['gain'])}"
