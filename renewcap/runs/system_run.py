"""A finished run of a power system, as `renewcap.plan` and `renewcap.load` return it."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from renewcap._utils.hardware import usable_cores
from renewcap._utils.state import from_state
from renewcap.runs.run import BaseRun
from renewcap.runs.system_task import SystemTask
from renewcap.scenarios.futures import Futures
from renewcap.scenarios.record import Record
from renewcap.system.schema import System

if TYPE_CHECKING:
    import pandas as pd

    from renewcap.solvers.benders.plan import ExactPlan
    from renewcap.solvers.system_control.results import AdaptivePlan
    from renewcap.system.outcome import Outcome
    from renewcap.system.planning import PlanningProblem
    from renewcap.training.monitor import State


def restore_plan(task: SystemTask, state: State) -> ExactPlan | AdaptivePlan:
    """Rebuild the plan from the state that the task's solver stored."""
    from renewcap.solvers.benders.plan import ExactPlan
    from renewcap.solvers.system_control.results import AdaptivePlan

    return from_state(ExactPlan, state) if task.is_exact else from_state(AdaptivePlan, state)


class SystemRun(BaseRun):
    """The plan for a power system. It needs none of the data files, since its folder keeps the hours.

    Attributes:
        result: The content of result.json. `result["cost"]["mean"]` is the total discounted cost, and
            no plan costs less than `result["bound"]`.
        folder: The run's folder, or None if the run lives in memory only.
    """

    task: SystemTask
    _SHOWN = ("status", "solver", "policy", "value", "bound")
    _REBUILT = ("solution", "problem")

    @property
    def system(self) -> System:
        """The validated system. `list(run.system.assets)` names the assets in the order of every array."""
        return self.task.system

    @property
    def record(self) -> Record:
        """The hours that the plan was made on."""
        return self.task.hours.record

    @cached_property
    def years(self) -> pd.DataFrame:
        """A row for each year, as in years.csv: its cost, unmet energy, emissions, orders and capacity.

        With shocks, each figure is a mean over the futures.
        """
        from renewcap.solvers.benders.plan import ExactPlan
        from renewcap.system.export import yearly_table, years_table

        if isinstance(plan := self.solution, ExactPlan):
            return years_table(self.system, plan.outcome)
        means = plan.mean_price, plan.mean_orders, plan.mean_standing
        return yearly_table(self.system, plan.yearly, plan.no_shock.weights, *means)

    def orders(
        self, levels: ArrayLike | None = None, midyear: ArrayLike | None = None
    ) -> NDArray[np.float64]:
        """Return what is ordered at the start of each year, in MW.

        Args:
            levels: Each shock's level at the start of each year, (futures, years, shocks), with the shocks
                in the file's order. By default there is one future, with no shock.
            midyear: The levels in the middle of each year, which set what was spent. By default `levels`.

        Returns:
            The orders, (futures, assets, years). The assets are the sites, the store and then the plants.

        Raises:
            ValueError: If the levels have the wrong shape, or are negative or not finite.

        Example:
            ```python
            now = dict(zip(run.system.assets, run.orders()[0, :, 0]))
            ```
        """
        if self.task.policy == "feedback" and levels is not None:
            from renewcap.solvers.system_control.solver import orders_for  # imports torch

            return orders_for(
                self.problem, cast("AdaptivePlan", self.solution), self.task.solver, levels, midyear
            )
        futures = Futures.checked(list(self.system.shocks), self.system.horizon, levels, midyear)
        return np.repeat(self.outcome.orders[None], len(futures), axis=0)

    def dispatch(self, year: int) -> pd.DataFrame:
        """Return how the record's hours are dispatched with one year's fleet, demand and prices.

        Args:
            year: A calendar year of the plan. With shocks, it is that of the future in which none comes.

        Returns:
            A row for each hour. Each asset's MW and `unmet` add up to `demand`; the store's is below 0 while
            it charges. The other columns are `curtailed`, `state_of_charge` in MWh, and `price` per MWh.

        Raises:
            ValueError: If the plan has no such year.

        Example:
            ```python
            dearest_hours = run.dispatch(2035).nlargest(10, "price")
            ```
        """
        from renewcap.system.export import dispatch_table

        return dispatch_table(self.problem, self.outcome, year)

    def to_pypsa(self, year: int) -> Any:
        """Return one year's fleet as a PyPSA network with one bus. It needs `pip install renewcap[pypsa]`.

        Args:
            year: A calendar year of the plan. With shocks, it is that of the future in which none comes.

        Returns:
            A `pypsa.Network` with fixed capacities and the record's hours. Its optimum is the year's
            running cost: fuel, carbon and unmet demand.

        Raises:
            ValueError: If the plan has no such year, or PyPSA is not installed.

        Example:
            ```python
            network = run.to_pypsa(2035)
            network.optimize()
            ```
        """
        from renewcap.system.export import to_pypsa

        return to_pypsa(self.problem, self.outcome, year)

    def detach(self) -> None:
        """Read everything into memory, so that the run no longer needs its folder."""
        _ = self.record
        super().detach()

    @cached_property
    def solution(self) -> ExactPlan | AdaptivePlan:
        """What the solver found: the exact plan, or under shocks the policy and its costs."""
        return restore_plan(self.task, self._checkpoint.state)

    @property
    def outcome(self) -> Outcome:
        """The plan's capacity, costs, emissions and reliability if no shock comes."""
        from renewcap.solvers.benders.plan import ExactPlan

        return plan.outcome if isinstance(plan := self.solution, ExactPlan) else plan.no_shock

    @cached_property
    def problem(self) -> PlanningProblem:
        """The system on its hours, ready to dispatch."""
        from renewcap.system.planning import PlanningProblem

        return PlanningProblem(self.system, self.record, usable_cores())
