"""What a plan for a system costs: its fleet's capital cost, and the running cost of every year.

Orders are placed at the start of each year. Each year is run on the whole record of weather, at the prices
and demand of that year's middle, and costs 8,766 times the mean hour.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from renewcap._utils.arrays import Array
from renewcap._utils.time import HOURS_A_YEAR
from renewcap.scenarios.futures import Futures
from renewcap.scenarios.record import Record
from renewcap.system.dispatch import Cases, Dispatcher, Store
from renewcap.system.emissions import find_cap_price, with_carbon_price
from renewcap.system.schema import System, YearPath, fleet_of, path_at


@dataclass(frozen=True)
class Conditions:
    """The prices and the demand of some futures, shocks included."""

    marginal_cost: Array  # (futures, years, plants)
    carbon_price: Array  # (futures, years)
    shortfall_price: Array  # (futures, years)
    demand_multiplier: Array  # (futures, years)
    overnight_multiplier: Array  # (futures, assets, years), on the cost of each year's order

    def of_years(self, years: slice) -> "Conditions":
        """Return the conditions of some of the years."""
        return Conditions(
            self.marginal_cost[:, years],
            self.carbon_price[:, years],
            self.shortfall_price[:, years],
            self.demand_multiplier[:, years],
            self.overnight_multiplier[..., years],
        )


@dataclass(frozen=True)
class RunningCost:
    """Each year's discounted cost of fuel, carbon and unmet demand, with a cut in the standing capacity."""

    cost: Array  # (years,)
    intercept: Array  # (years,)
    slopes: Array  # (years, assets)
    cap_price: Array  # (years,), the extra carbon price that meets the cap; 0 with none


class PlanningProblem:
    """A system on a record of hours, as arrays: what the solvers and the results are computed from."""

    def __init__(
        self, system: System, record: Record, threads: int = 1, precision: DTypeLike = np.float64
    ) -> None:
        self.system, self.record, self.threads = system, record, threads
        self.fleet = fleet_of(system)
        self.emissions = np.array([plant.emissions for plant in system.plants.values()])  # tonnes per MWh
        self.no_shock = Futures.without_shocks(system.horizon, len(system.shocks))
        self.dispatcher = self.dispatcher_on(record.factor, record.demand, precision)

        self._midyear = system.order_times + 0.5
        # The cap in tonnes an hour, (years,).
        self.cap = None
        if system.max_emissions is not None:
            self.cap = path_at(system.max_emissions, self._midyear) / HOURS_A_YEAR
        growth = path_at(system.demand.multiplier, self._midyear).max()
        self.peak_demand = float(np.abs(record.demand).max() * growth) or 1.0

    def dispatcher_on(
        self, factor: Array, demand: Array, precision: DTypeLike, weights: ArrayLike = 1.0
    ) -> Dispatcher:
        """Return a dispatcher of this system's assets on other hours."""
        storage = self.system.storage
        store = Store(storage.hours, storage.efficiency) if storage else None
        availability = [plant.availability for plant in self.system.plants.values()]
        return Dispatcher(factor, demand, store, availability, precision, self.threads, weights)

    def conditions(self, futures: Futures) -> Conditions:
        """Return the prices and the demand in each year of `futures`."""
        system, midyear = self.system, futures.at_midyear

        def shocked(target: str, path: YearPath) -> Array:
            return path_at(path, self._midyear) * shock_multiplier(system, target, midyear)

        marginal_cost = np.empty((*midyear.shape[:2], len(system.plants)))
        for index, (name, plant) in enumerate(system.plants.items()):
            marginal_cost[..., index] = shocked(f"{name}.marginal_cost", plant.marginal_cost)
        overnight = [
            shock_multiplier(system, f"{name}.overnight_cost", futures.at_orders) for name in system.assets
        ]
        return Conditions(
            marginal_cost=marginal_cost,
            carbon_price=shocked("carbon_price", system.carbon_price),
            shortfall_price=shocked("shortfall_price", system.shortfall_per_mwh),
            demand_multiplier=shocked("demand", system.demand.multiplier),
            overnight_multiplier=np.stack(overnight, 1),
        )

    def cases(self, standing: Array, conditions: Conditions) -> Cases:
        """Return every year of every future as a case to dispatch, one future after the other.

        `standing` is (assets, years), or (futures, assets, years).
        """
        futures, years = conditions.carbon_price.shape
        capacity = np.broadcast_to(standing.clip(min=0), (futures, *standing.shape[-2:])).mT
        plant_cost = conditions.marginal_cost + conditions.carbon_price[..., None] * self.emissions
        return Cases(
            capacity.reshape(futures * years, -1),
            plant_cost.reshape(futures * years, len(self.emissions)),
            conditions.shortfall_price.ravel(),
            conditions.demand_multiplier.ravel(),
        )

    def running_cost(self, standing: Array, conditions: Conditions) -> RunningCost:
        """Dispatch each year of one future with the capacity `standing`, (assets, years)."""
        cases = self.cases(standing, conditions)
        cap_price = allowance = np.zeros(len(cases))
        if self.cap is not None:
            cap_price = find_cap_price(self.dispatcher, cases, self.emissions, self.cap).price
            cases = with_carbon_price(cases, self.emissions, cap_price)
            allowance = cap_price * self.cap
        found, hours = self.dispatcher.run(cases, duals=True), HOURS_A_YEAR * self.fleet.weights
        assert found.duals is not None
        return RunningCost(
            cost=(found.cost - allowance) * hours,
            intercept=(found.duals.intercept - allowance) * hours,
            slopes=found.duals.slopes * hours[:, None],
            cap_price=cap_price,
        )


def shock_multiplier(system: System, target: str, levels: Array) -> Array:
    """Return what the shocks at `levels`, (..., shocks), multiply `target` by: (...,)."""
    multiplier = np.ones(levels.shape[:-1])
    for index, shock in enumerate(system.shocks.values()):
        if target in shock.scales:
            multiplier *= shock.multiplier(levels[..., index])
    return multiplier
