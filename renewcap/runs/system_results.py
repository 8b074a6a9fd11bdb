"""The fields of result.json for a system's plan, without shocks and with them."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from itertools import combinations

from renewcap._utils.arrays import Array
from renewcap._utils.statistics import risk_figures
from renewcap.runs.kinds.base import Answer
from renewcap.runs.system_task import SystemTask
from renewcap.solvers.benders.plan import ExactPlan
from renewcap.solvers.system_control.results import AdaptivePlan, PlanCosts, sampling_warnings
from renewcap.system.outcome import YearlyFigures
from renewcap.system.schema import Risk, System

LARGEST_STDERR = 0.003  # as a share of the cost; more is worth a warning


@dataclass(frozen=True)
class SystemCost:
    """`cost` in result.json: the total discounted cost, and its parts."""

    mean: float
    stderr: float  # 0 without shocks, when every hour of the record is run
    annuities: float
    fixed: float
    fuel: float
    carbon: float
    shortfall: float
    # Sums over the years, not discounted.
    emissions: float
    unmet_mwh: float

    @classmethod
    def of(cls, yearly: YearlyFigures, weights: Array) -> SystemCost:
        return cls(
            mean=float(yearly.cost @ weights),
            stderr=0.0,
            annuities=float(yearly.annuities @ weights),
            fixed=float(yearly.fixed_cost @ weights),
            fuel=float(yearly.fuel_cost @ weights),
            carbon=float(yearly.carbon_cost @ weights),
            shortfall=float(yearly.shortfall_cost @ weights),
            emissions=float(yearly.emissions.sum()),
            unmet_mwh=float(yearly.unmet_mwh.sum()),
        )


def exact_answer(task: SystemTask, plan: ExactPlan) -> Answer:
    """Return the result of `solver=benders`. Its check is the bound, and its error the distance to that."""
    warnings, outcome = [*task.warnings, *plan.outcome.warnings], plan.outcome
    if plan.gap > task.solver.tolerance:
        warnings.append(
            f"The search stopped at a gap of {plan.gap:.2g} between the plan's cost and its bound, which is "
            f"above solver.tolerance = {task.solver.tolerance:g}."
        )
    return Answer(
        value=outcome.cost,
        error=outcome.cost - plan.bound,
        warnings=warnings,
        cost=SystemCost.of(outcome.yearly, outcome.weights),
        details={"gap": plan.gap, "iterations": plan.iterations},
        extra={"bound": plan.bound, "orders": by_asset(task.system, outcome.orders)},
    )


def adaptive_answer(task: SystemTask, plan: AdaptivePlan) -> Answer:
    """Return the result of a plan under shocks. Its value is the objective, with `risk` in it."""
    warnings = [*task.warnings, *plan.no_shock.warnings, *sampling_warnings(task.system, plan.futures)]
    risk = task.system.risk or Risk()
    mean, objective = plan.cost.mean, plan.cost.objective(risk)
    if mean.stderr > LARGEST_STDERR * mean.mean:
        warnings.append(
            f"The cost's standard error is {mean.stderr / mean.mean:.2%} of it; for a smaller one, raise "
            f"evaluation.paths above {plan.futures:,}."
        )
    savings = {
        f"{better}_over_{simpler}": plan.plans[better].saving_over(plan.plans[simpler])._asdict()
        for simpler, better in combinations(plan.plans, 2)
    }
    plans = {name: sampled_cost(costs, risk) for name, costs in plan.plans.items()}
    return Answer(
        value=objective.mean,
        error=objective.stderr,
        warnings=warnings,
        cost=asdict(SystemCost.of(plan.yearly, plan.no_shock.weights)) | asdict(plans[plan.chosen]),
        details={"plans": plans, "savings": savings, "foresight": plan.bound},
        extra={"bound": plan.bound.mean, "orders": by_asset(task.system, plan.no_shock.orders)},
    )


@dataclass(frozen=True)
class SampledCost:
    """A plan's total discounted cost over sampled futures. Each `stderr` is that of the figure before it."""

    mean: float
    stderr: float
    tail: float  # the mean of the dearest `risk.share` of futures
    tail_stderr: float
    objective: float  # the mean and the tail, weighted by `risk.weight`
    objective_stderr: float
    quantile_5: float
    quantile_95: float
    worst_5_percent: float
    paths: int  # the number of futures


def sampled_cost(costs: PlanCosts, risk: Risk) -> SampledCost:
    """Summarise a plan's costs over the futures."""
    figures = (*costs.mean, *costs.tail, *costs.objective(risk), *risk_figures(costs.costs))
    return SampledCost(*figures, paths=len(costs.costs))


def by_asset(system: System, orders: Array) -> dict[str, list[float]]:
    """Return `orders`, (assets, years), as a list of years under each asset's name."""
    return dict(zip(system.assets, orders.tolist(), strict=True))
