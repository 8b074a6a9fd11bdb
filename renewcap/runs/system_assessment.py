"""Backtests and comparisons of the plans for a power system."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from renewcap._utils.arrays import Array
from renewcap._utils.hardware import usable_cores
from renewcap._utils.provenance import DEMAND, Reading
from renewcap._utils.statistics import SampleMean
from renewcap.data.catalogue import Source
from renewcap.data.options import by_name
from renewcap.errors import InputError
from renewcap.reporting.system.backtest import SystemBacktest, backtest_page, backtest_summary
from renewcap.reporting.system.comparison import comparison_page, comparison_summary
from renewcap.reporting.system.side_by_side import PlanInBrief
from renewcap.reporting.text import Z95
from renewcap.runs.assessment import BACKTEST_RESULT, COMPARISON_RESULT, Assessment, Output
from renewcap.runs.backtesting import HistoryOptions, named_columns
from renewcap.runs.comparing import Sample
from renewcap.runs.results import FORMAT, write_json
from renewcap.runs.system_results import SystemCost, by_asset, sampled_cost
from renewcap.runs.system_run import SystemRun
from renewcap.runs.system_task import changed_keys
from renewcap.scenarios.futures import Futures, draw_futures
from renewcap.solvers.benders import BendersSettings
from renewcap.solvers.benders.plan import solve
from renewcap.solvers.system_control.results import PlanCosts, tail_terms
from renewcap.system.outcome import Outcome, YearlyFigures, evaluate_plan, yearly_figures
from renewcap.system.planning import PlanningProblem
from renewcap.system.schema import Risk, System
from renewcap.system.weather import read_record

DEFAULT_FUTURES = 1000
CHUNK = 250  # futures at a time
MAX_NAMED_KEYS = 3  # of those in which two systems differ


def backtest_system(
    run: SystemRun, sources: Sequence[Source], options: HistoryOptions, output: Output | None
) -> Assessment:
    """Run a plan's orders on other weather, beside the best plan for that weather."""
    system = _on_other_weather(run.system, sources, options)
    problem = PlanningProblem(system, read_record(system, remedies_as_flags=True), usable_cores())
    replayed = evaluate_plan(problem, run.outcome.orders)
    hindsight = solve(problem, BendersSettings().tolerance)
    test = SystemBacktest(problem, run.record, run.outcome, replayed, hindsight)

    warnings = [*problem.record.warnings, *replayed.warnings]
    if system.shocks:
        warnings.append("A backtest varies only the weather: it runs the orders of the future with no shock.")
    first, last = np.datetime_as_string(problem.record.time[[0, -1]], "D").tolist()
    result = {
        "format": FORMAT,
        "command": output.command if output else None,
        "warnings": warnings,
        "first": first,
        "last": last,
        "hours": problem.record.hours,
        "missing_hours": problem.record.missing_hours,
        "planned": _figures(system, run.outcome),
        "plans": {
            "policy": _figures(system, replayed) | {"excess": _excess(replayed.cost, hindsight.outcome.cost)},
            "hindsight": _figures(system, hindsight.outcome) | {"bound": hindsight.bound},
        },
    }
    printout = replace(backtest_summary(test), warnings=warnings)
    if output is None:
        return Assessment(result, None, warnings, printout)
    with output.writing(BACKTEST_RESULT) as folder:
        write_json(folder / BACKTEST_RESULT, result)
        backtest_page(test, folder, warnings, output.command).write(folder / "report.html")
    return Assessment(result, folder, warnings, printout)


def compare_systems(
    runs: Sequence[SystemRun], sample: Sample, output: Output | None, progress: Callable[[float], None]
) -> Assessment:
    """Cost the orders of every run in the first run's system: on its weather, and on the same futures."""
    named, first = _by_name(runs), runs[0]
    warnings = [warning for name, run in named.items() if (warning := _check_fits(name, run, first))]
    if first.system.shocks:
        plans = _in_futures(named, first, sample, progress)
        if sample.bound_paths is not None:
            warnings.append("A system's bound is that of the first run, so --bound-paths had no effect.")
    else:
        outcomes = {name: evaluate_plan(first.problem, run.outcome.orders) for name, run in named.items()}
        plans = [PlanInBrief.of(name, first.system, first.record, each) for name, each in outcomes.items()]
        if sample != Sample():
            warnings.append("The system has no shocks, so --paths, --bound-paths and --seed had no effect.")
    plans.sort(key=lambda plan: plan.cost)
    entries = [_entry(plan, plans[0], named[plan.name]) for plan in plans]
    result = {"format": FORMAT, "warnings": warnings, "bound": first.result["bound"], "entries": entries}
    printout = replace(comparison_summary(plans), warnings=warnings)
    if output is None:
        return Assessment(result, None, warnings, printout)
    with output.writing(COMPARISON_RESULT) as folder:
        write_json(folder / COMPARISON_RESULT, result)
        page = comparison_page(plans, folder, output.command)
        replace(page, warnings=[*warnings, *page.warnings]).write(folder / "report.html")
    return Assessment(result, folder, warnings, printout)


def _in_futures(
    runs: Mapping[str, SystemRun], first: SystemRun, sample: Sample, progress: Callable[[float], None]
) -> list[PlanInBrief]:
    """Follow each run's policy through the same fresh futures of `first`'s system."""
    system, count = first.system, sample.paths or DEFAULT_FUTURES
    problem = PlanningProblem(system, first.record, usable_cores(), np.float32)
    fleet, risk = problem.fleet, system.risk or Risk()
    rng = np.random.default_rng(list(f"comparison {sample.seed}".encode()))  # a stream that no run has seen
    futures = draw_futures(list(system.shocks.values()), system.horizon, count, rng)
    chunks = [futures[start : start + CHUNK] for start in range(0, count, CHUNK)]

    plans: list[PlanInBrief] = []
    for name, run in runs.items():
        totals, orders_sum = [], np.zeros_like(run.outcome.orders)
        yearly_sum: dict[str, Array] = defaultdict(lambda: np.zeros(system.horizon))
        for chunk in chunks:
            orders = _orders_in(name, run, chunk, problem)
            yearly = yearly_figures(problem, orders, chunk)
            totals.append(yearly.cost @ fleet.weights)
            orders_sum += orders.sum(0)
            for key, values in vars(yearly).items():
                yearly_sum[key] += values.sum(0)
            progress((len(plans) + len(totals) / len(chunks)) / len(runs))
        total, mean_orders = np.concatenate(totals), orders_sum / count
        costs = PlanCosts(run.outcome.orders, total, total, tail_terms(total, risk.share))
        plans.append(
            PlanInBrief(
                name,
                system,
                first.record,
                cost=costs.mean.mean,
                orders=mean_orders,
                standing=fleet.standing(mean_orders),
                weights=fleet.weights,
                yearly=YearlyFigures(**{key: values / count for key, values in yearly_sum.items()}),
                margin=Z95 * costs.mean.stderr,
                worst=costs.tail.mean,
                costs=costs,
            )
        )
    return plans


def _orders_in(name: str, run: SystemRun, futures: Futures, problem: PlanningProblem) -> Array:
    """Return a run's orders in `futures` of `problem`, whose system may be another than its own."""
    if run.task.policy != "feedback":
        return np.repeat(run.outcome.orders[None], len(futures), axis=0)
    if list(run.system.shocks) != list(problem.system.shocks):
        raise InputError(f"{name} reacts to other shocks than the first run's system has; name it first")
    orders = run.orders(futures.at_orders, futures.at_midyear)
    _check_limits(name, orders, problem)
    return orders


def _entry(plan: PlanInBrief, best: PlanInBrief, run: SystemRun) -> dict[str, Any]:
    """Return a plan's entry in comparison.json. `difference` is to the `best`, paired future by future."""
    cost = asdict(SystemCost.of(plan.yearly, plan.weights))
    difference = SampleMean(plan.cost - best.cost, 0.0)
    if plan.costs is not None and best.costs is not None:
        cost |= asdict(sampled_cost(plan.costs, plan.system.risk or Risk()))
        difference = best.costs.saving_over(plan.costs)
    return {
        "name": plan.name,
        "cost": cost,
        "difference": difference._asdict(),
        "excess": _excess(plan.cost, best.cost),
        "orders": by_asset(plan.system, run.outcome.orders),
        "dir": str(run.folder) if run.folder else None,
    }


def _on_other_weather(system: System, sources: Sequence[Source], options: HistoryOptions) -> System:
    """Return `system` with the data `sources`. It keeps the columns and options that are not given."""
    content, weather = system.model_dump(), system.weather
    series = [*system.sites, DEMAND]
    content["weather"] = {
        **options.reading(Reading() if weather.model else weather.reading).model_dump(),
        "data": list(sources),
        "from": options.from_,
        "to": options.to,
        "unit": _per_series("--unit", options.unit, series, weather.unit),
        "installed": _per_series("--installed", options.installed, series, weather.installed),
    }
    for name, column in named_columns(options.sites, list(system.sites)).items():
        content["sites"][name]["column"] = column
    if options.demand or weather.model:
        content["demand"]["column"] = options.demand
    return System.parse(content)


def _per_series(flag: str, entries: list[str], series: list[str], planned: Any) -> Any:
    """Return a flag's `entries` as a system file has them: one value, or a value by name."""
    given = dict(by_name(flag, entries, series))
    if not given:
        return planned
    for_all = given.pop(None, None)
    if not given:
        return for_all
    if for_all is None and isinstance(planned, dict):
        return planned | given
    for_sites = for_all or planned
    return {name: for_sites for name in series if name != DEMAND and for_sites} | given


def _by_name(runs: Sequence[SystemRun]) -> dict[str, SystemRun]:
    """Name each distinct run by the first thing that tells all apart: its policy, or its folder."""
    runs = list({run.folder or id(run): run for run in reversed(runs)}.values())[::-1]
    for names in (
        [run.task.policy if run.system.shocks else "" for run in runs],
        [run.folder.name if run.folder else "" for run in runs],
        [str(run.folder or "") for run in runs],
    ):
        if all(names) and len(set(names)) == len(runs):
            return dict(zip(names, runs, strict=True))
    return {f"run {number}": run for number, run in enumerate(runs, 1)}


def _check_fits(name: str, run: SystemRun, first: SystemRun) -> str | None:
    """Refuse orders that `first`'s system cannot take. Return a warning if they were made for another."""
    ours, theirs = first.system, run.system
    if list(ours.assets) != list(theirs.assets) or not np.array_equal(ours.years, theirs.years):
        raise InputError(
            f"{name} has other assets or years than the first run, so its orders do not fit that system; "
            "to put different systems side by side, sweep over the keys in which they differ"
        )
    _check_limits(name, run.outcome.orders, first.problem)
    described = [each.model_dump(mode="json", exclude={"weather", "risk"}) for each in (ours, theirs)]
    keys = list(changed_keys(described[0], described[1]))
    if run.task.hours.fingerprint != first.task.hours.fingerprint:
        keys.insert(0, "weather")
    if not keys:
        return None
    listed = ", ".join(keys[:MAX_NAMED_KEYS]) + (" and more" if len(keys) > MAX_NAMED_KEYS else "")
    return f"{name} was planned with other {listed}. Here its orders are costed as in the first run."


def _check_limits(name: str, orders: Array, problem: PlanningProblem) -> None:
    """Refuse `orders`, (..., assets, years), that break a yearly limit or a ceiling of `problem`."""
    fleet, slack = problem.fleet, 1e-5 * problem.peak_demand
    ceiling = np.maximum(fleet.max_capacity, fleet.initial)
    if (orders > fleet.max_build + slack).any() or (fleet.standing(orders) > ceiling + slack).any():
        raise InputError(
            f"the orders of {name} break a limit of the first run's system, in which all are costed; "
            "name the run with the widest limits first"
        )


def _figures(system: System, outcome: Outcome) -> dict[str, Any]:
    """Return a plan's cost and orders, and its discounted cost if every year had one year's weather."""
    weather, yearly = outcome.weather_years, outcome.yearly
    costs = outcome.cost_by_weather_year
    by_weather_year = {
        name: {"cost": float(cost), "unmet_mwh": float(unmet.sum())}
        for name, cost, unmet in zip(weather.names, costs, weather.unmet_mwh, strict=True)
    }
    return {
        "cost": asdict(SystemCost.of(yearly, outcome.weights)),
        "orders": by_asset(system, outcome.orders),
        "weather_years": by_weather_year,
    }


def _excess(cost: float, least: float) -> float | None:
    """Return by what share `cost` is above `least`."""
    return cost / least - 1 if least > 0 else None
