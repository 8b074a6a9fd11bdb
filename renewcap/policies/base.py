"""The interface of a policy: the state that it sees, the orders that it returns, and when it acts."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, runtime_checkable

if TYPE_CHECKING:
    from torch import Tensor

    from renewcap.model.parameters import Model

# When a policy acts: the number of evenly spaced dates a year, from t = 0. None means at every jump.
Schedule = float | None


@dataclass(frozen=True)
class Moment:
    """What a policy sees at `n` decisions: the state just before each, in the model's own units.

    Attributes:
        time: The time t in years, (n,).
        factor: The sites' capacity factors V(t-), (n, sites).
        demand: The demand D(t-), (n,).
        capacity: All capacity ordered so far, C(t-), (n, assets): the sites, then any store.
        source: The index of the source that jumps, with the shocks numbered last, (n,). It is 0 on a date.
        factor_jump: V(t) - V(t-), (n, sites). It is 0 on a date.
        demand_jump: D(t) - D(t-), (n,). It is 0 on a date.
        shocks: The shocks' levels S(t-), (n, shocks).

    Example:
        ```python
        class CoverDemand(renewcap.Rule):
            def install(self, now: renewcap.Moment):
                return now.demand[:, None] - now.capacity
        ```
    """

    time: Tensor
    factor: Tensor
    demand: Tensor
    capacity: Tensor
    source: Tensor
    factor_jump: Tensor
    demand_jump: Tensor
    shocks: Tensor = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.shocks is None:
            object.__setattr__(self, "shocks", self.factor[:, :0])

    def tensor(self, values: Any) -> Tensor:
        """Convert a rule's parameter to a tensor, for arithmetic with the state.

        Args:
            values: One number, or one for each site. A tensor is returned as it is, with its gradient.

        Returns:
            A tensor with the state's device and precision.

        Example:
            ```python
            class BelowThreshold(renewcap.Rule):
                def install(self, now):
                    return (now.tensor(self.A) - now.factor).relu()
            ```
        """
        return values if hasattr(values, "device") else self.factor.new_tensor(values)


class Policy(Protocol):
    """Anything that the rollout can apply."""

    # A policy that ignores `Moment.capacity` is asked about all of a path's moments in one call.
    reads_capacity: ClassVar[bool]

    @property
    def decisions_per_year(self) -> Schedule: ...

    def install(self, now: Moment) -> Tensor:
        """Return the capacity to order, (n, assets). The rollout clips it to 0 and to the build rate."""
        ...


@runtime_checkable
class Precomputing(Protocol):
    """A policy that can prepare many decisions at once.

    Only the capacity depends on earlier decisions, so all other work can be done in one large batch.
    """

    def responses(self, now: Moment, rows: int) -> list[Callable[[Tensor], Tensor]]:
        """Return `install` as a function of the capacity, for each of the `rows` decisions in `now`."""
        ...


def decision_dates(schedule: Schedule, horizon: float) -> list[float]:
    """Return the dates of `schedule` in [0, horizon)."""
    if schedule is None:
        return []
    return [index / schedule for index in range(math.ceil(horizon * schedule * (1 - 1e-9)))]


def capacity_changes(model: Model, dates: Sequence[float]) -> list[float]:
    """Return `dates`, and the times before the horizon at which orders placed on them arrive."""
    lead_times = {0.0, *(asset.lead_time for asset in model.assets.values())}
    times = {date + lead_time for date in dates for lead_time in lead_times}
    return sorted(time for time in times if time < model.horizon)
