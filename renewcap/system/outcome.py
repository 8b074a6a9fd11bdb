"""What a plan leads to: its capacity, costs, emissions and reliability, year by year and hour by hour."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np

from renewcap._utils.arrays import Array
from renewcap._utils.time import HOURS_A_YEAR
from renewcap.scenarios.futures import Futures
from renewcap.system.dispatch import Cases, Dispatch, HourlyDispatch
from renewcap.system.emissions import find_cap_price, share_above, with_carbon_price
from renewcap.system.planning import PlanningProblem

Mixable = TypeVar("Mixable", Dispatch, HourlyDispatch)

LARGEST_EMPTY_START = 0.005  # as a share of the cost; more is worth a warning


@dataclass(frozen=True)
class YearlyFigures:
    """Each year's totals, as means over the record. Costs are not discounted.

    Every array is (years,), or (futures, years).
    """

    demand_mwh: Array
    unmet_mwh: Array
    loss_of_load_hours: Array
    curtailed_mwh: Array
    emissions: Array  # tonnes
    annuities: Array  # on the overnight cost of the orders that stand
    fixed_cost: Array  # the `annual_cost` of all that stands
    fuel_cost: Array  # the plants' `marginal_cost`
    carbon_cost: Array
    shortfall_cost: Array

    @property
    def cost(self) -> Array:
        return self.annuities + self.fixed_cost + self.fuel_cost + self.carbon_cost + self.shortfall_cost

    def mean(self) -> "YearlyFigures":
        """Return the means over the futures."""
        return YearlyFigures(**{part.name: getattr(self, part.name).mean(0) for part in fields(self)})


@dataclass(frozen=True)
class WeatherYears:
    """How each year of a plan fares in each year of the record. Figures are scaled to 8,766 hours."""

    names: list[str]
    hours: Array  # (weather years,), that the record has of each
    unmet_mwh: Array  # (weather years, years)
    loss_of_load_hours: Array  # (weather years, years)
    running_cost: Array  # (weather years, years), of fuel, carbon and unmet demand


@dataclass(frozen=True)
class Outcome:
    """A plan on a record of hours, with no shock. Assets are in the order of `System.assets`."""

    orders: Array  # (assets, years), MW
    standing: Array  # (assets, years), MW
    weights: Array  # (years,), by which a year's cost counts in the total
    yearly: YearlyFigures
    energy_mwh: Array  # (assets, years): the sites' after curtailment, and what the store gives out
    charged_mwh: Array  # (years,), what the store takes in
    mean_price: Array  # (years,), per MWh, over the hours
    max_emissions: Array | None  # (years,), tonnes
    emissions_price: Array | None  # (years,), the cap's price per tonne, which is no cost
    weather_years: WeatherYears
    empty_start_cost: float  # the part of `cost` that is due to the store being empty when the record starts

    @property
    def cost(self) -> float:
        """The total, discounted."""
        return float(self.yearly.cost @ self.weights)

    @property
    def warnings(self) -> list[str]:
        """What casts doubt on the figures."""
        if self.empty_start_cost <= max(0.0, LARGEST_EMPTY_START * self.cost):
            return []
        share = self.empty_start_cost / self.cost
        return [
            f"The store is empty when the record starts, which accounts for {share:.1%} of the cost and may "
            "distort the plan; use a longer record, or start it in a season when the store would be empty."
        ]

    @property
    def cost_by_weather_year(self) -> Array:
        """The total if every year had the weather of one year of the record, (weather years,)."""
        return (
            self.yearly.annuities + self.yearly.fixed_cost + self.weather_years.running_cost
        ) @ self.weights


class Operation:
    """The cheapest dispatch of some cases, which are years of the plan if it has a cap on emissions."""

    def __init__(self, problem: PlanningProblem, cases: Cases) -> None:
        self.problem, self.cases = problem, cases
        dispatcher, emissions, cap = problem.dispatcher, problem.emissions, problem.cap
        if cap is None:
            self.cap_price, self._below, self._above = None, cases, cases
            self._share_above, self.means = np.zeros(len(cases)), dispatcher.run(cases)
            return
        found = find_cap_price(dispatcher, cases, emissions, cap)
        self.cap_price = found.price
        self._below = with_carbon_price(cases, emissions, found.below)
        self._above = with_carbon_price(cases, emissions, found.above)
        below, above = dispatcher.run(self._below), dispatcher.run(self._above)
        self._share_above = share_above(below.plant_output @ emissions, above.plant_output @ emissions, cap)
        mixed = _mixed(below, above, self._share_above)
        # An hour has lost load if it has in either dispatch, and the cleaner one sheds in all such hours.
        self.means = replace(
            mixed,
            cost=(mixed.plant_output * cases.plant_cost).sum(1) + mixed.unmet * cases.shortfall_price,
            loss_of_load=np.where(self._share_above > 0, above.loss_of_load, below.loss_of_load),
        )

    def hourly(self, index: int) -> HourlyDispatch:
        """Return every hour of one case."""
        dispatcher, share = self.problem.dispatcher, self._share_above[index]
        below = dispatcher.hourly(self._below[[index]])
        if share == 0:
            return below
        return _mixed(below, dispatcher.hourly(self._above[[index]]), share)

    def priced_cases(self, emissions_price: Array | None) -> Cases:
        """Return the cases with the cap's price added: `emissions_price`, or else the dispatch's own."""
        extra = self.cap_price if emissions_price is None else emissions_price
        return self.cases if extra is None else with_carbon_price(self.cases, self.problem.emissions, extra)


def operate(problem: PlanningProblem, orders: Array) -> Operation:
    """Dispatch every year of `orders`, (assets, years), with no shock."""
    conditions = problem.conditions(problem.no_shock)
    return Operation(problem, problem.cases(problem.fleet.standing(orders), conditions))


def yearly_figures(
    problem: PlanningProblem, orders: Array, futures: Futures, means: Dispatch | None = None
) -> YearlyFigures:
    """Return the figures of `orders`, (assets, years) or (futures, assets, years), in each of `futures`.

    `means` is their dispatch, if it is known already.
    """
    fleet, conditions = problem.fleet, problem.conditions(futures)
    standing, shape = fleet.standing(orders), conditions.carbon_price.shape
    if means is None:
        means = Operation(problem, problem.cases(standing, conditions)).means
    output = means.plant_output.reshape(*shape, len(problem.emissions)) * HOURS_A_YEAR
    unmet, emissions = means.unmet.reshape(shape) * HOURS_A_YEAR, output @ problem.emissions
    return YearlyFigures(
        demand_mwh=conditions.demand_multiplier * problem.record.demand.mean() * HOURS_A_YEAR,
        unmet_mwh=unmet,
        loss_of_load_hours=means.loss_of_load.reshape(shape) * HOURS_A_YEAR,
        curtailed_mwh=means.curtailed.reshape(shape) * HOURS_A_YEAR,
        emissions=emissions,
        annuities=fleet.annuities(orders, conditions.overnight_multiplier).sum(-2),
        fixed_cost=np.broadcast_to(fleet.fixed_costs(standing).sum(-2), shape),
        fuel_cost=(output * conditions.marginal_cost).sum(-1),
        carbon_cost=emissions * conditions.carbon_price,
        shortfall_cost=unmet * conditions.shortfall_price,
    )


def evaluate_plan(problem: PlanningProblem, orders: Array, emissions_price: Array | None = None) -> Outcome:
    """Run `orders`, (assets, years), through every hour of the record, with no shock.

    Under a cap, `emissions_price` is the cap's price with the investments taken into account, (years,).
    Without it the price is that of the dispatch alone, which leaps when the cap is only just met.
    """
    operation = operate(problem, orders)
    names, weather_year = problem.record.weather_years()
    hours = np.bincount(weather_year).astype(float)
    first_plant = problem.dispatcher.first_plant

    def summarise(year: int) -> tuple[Array, float, Array]:
        """Return the assets' energy, what the store takes in, and three figures for each weather year."""
        found, case = operation.hourly(year), operation.cases[year]
        cost = np.einsum("hp,p->h", found.output[:, first_plant:], case.plant_cost)
        series = found.unmet, found.unmet > 0, cost + found.unmet * case.shortfall_price
        given = found.output.clip(min=0).mean(0)
        taken = given.sum() - found.output.mean(0).sum()
        return given, taken, np.array([np.bincount(weather_year, each) for each in series]) / hours

    with ThreadPoolExecutor(problem.threads) as pool:
        summaries = list(pool.map(summarise, range(problem.system.horizon)))
    energy, charged, by_weather = (HOURS_A_YEAR * np.stack(part, -1) for part in zip(*summaries, strict=True))
    priced = operation.priced_cases(emissions_price)
    once = problem.dispatcher.run(priced, duals=True)
    assert once.duals is not None
    return Outcome(
        orders=orders,
        standing=problem.fleet.standing(orders),
        weights=problem.fleet.weights,
        yearly=yearly_figures(problem, orders, problem.no_shock, operation.means).mean(),
        energy_mwh=energy,
        charged_mwh=charged if problem.system.storage else np.zeros_like(charged),
        mean_price=once.duals.mean_price,
        max_emissions=None if problem.cap is None else problem.cap * HOURS_A_YEAR,
        emissions_price=operation.cap_price if emissions_price is None else emissions_price,
        weather_years=WeatherYears(names, hours, *by_weather),
        empty_start_cost=_empty_start_cost(problem, priced, once.cost),
    )


def _empty_start_cost(problem: PlanningProblem, cases: Cases, cost: Array) -> float:
    """Return how much less the years would cost on a second pass, with the store's last charge."""
    if problem.system.storage is None:
        return 0.0
    record = problem.record
    twice = problem.dispatcher_on(np.tile(record.factor, (2, 1)), np.tile(record.demand, 2), np.float64)
    second_time = 2 * twice.run(cases).cost - cost
    return float((cost - second_time) @ problem.fleet.weights) * HOURS_A_YEAR


def _mixed(first: Mixable, second: Mixable, share: Array) -> Mixable:
    """Return `first` with `share` of `second` mixed in. `share` is a number, or has one for each row."""
    arrays = {part.name: getattr(first, part.name) for part in fields(first)}
    mixed = {
        name: (values.T + share * (getattr(second, name) - values).T).T
        for name, values in arrays.items()
        if values is not None
    }
    return replace(first, **mixed)
