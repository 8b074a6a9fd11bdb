"""The policies that a config can name: rules with a formula, and requests for a policy to be found.

Configs are validated without importing torch, so the rules use tensor methods only.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import TypeAdapter, WrapValidator, model_validator

from renewcap._utils.schema import NonNegative, Positive, Refusal, Schema
from renewcap.policies.base import Moment

if TYPE_CHECKING:
    from torch import Tensor

_ONE: TypeAdapter[float] = TypeAdapter(NonNegative)
_MANY: TypeAdapter[tuple[float, ...]] = TypeAdapter(tuple[NonNegative, ...])


def _one_or_many(value: Any, _: Any) -> float | tuple[float, ...]:
    # Left to pydantic, a union would report one error for each of its members.
    value = value.tolist() if hasattr(value, "tolist") else value
    return (_MANY if isinstance(value, list | tuple) else _ONE).validate_python(value)


PerSite = Annotated[float | tuple[float, ...], WrapValidator(_one_or_many)]


class Rule(Schema):
    """A policy with a threshold `A` and a `gain`, each one number or one per site.

    Subclass it and write `install`. Further fields become validated keys under `policy.`.

    Attributes:
        A: The threshold, which a sweep varies and deep control can tune.
        gain: A factor on what the rule orders.
        decisions_per_year: The number of evenly spaced decision dates a year. If it is None, the rule acts
            at every jump.

    Example:
        ```python
        class TopUp(renewcap.Rule):
            def install(self, now):
                return now.tensor(self.A) - now.capacity

        run = renewcap.solve("paper", "monte_carlo", TopUp(A=1.1), paths=1000)
        ```
    """

    reads_capacity: ClassVar[bool] = True
    formula: ClassVar[str] = ""  # how summaries and reports state the rule
    per_asset: ClassVar[bool] = False  # whether a list for `A` or `gain` must have an entry for the store

    A: PerSite = 1.58
    gain: PerSite = 2.0
    decisions_per_year: Positive | None = None

    def install(self, now: Moment) -> Tensor:
        """Decide how much capacity to order.

        Args:
            now: The state just before each of n decisions.

        Returns:
            The orders, shaped like `now.capacity`. With shape (n, sites), any store is left as it is.
            Negative orders count as 0, and orders are clipped to the build rates.

        Raises:
            NotImplementedError: Unless a subclass overrides it.

        Example:
            ```python
            class Steady(renewcap.Rule):
                def install(self, now):
                    return now.tensor(self.gain).expand_as(now.capacity)
            ```
        """
        raise NotImplementedError


def _with_store(now: Moment, by_site: Tensor) -> Tensor:
    """Add a column for any store. It has no capacity factor, so it gets the mean over the sites."""
    if now.capacity.shape[1] == by_site.shape[1]:
        return by_site
    by_asset = by_site.new_empty(now.capacity.shape)
    by_asset[:, :-1], by_asset[:, -1] = by_site, by_site.mean(1)
    return by_asset


class Threshold(Rule):
    """The paper's rule: build when the capacity factor jumps up from below `A`."""

    reads_capacity: ClassVar[bool] = False
    formula: ClassVar[str] = "gain x (A - V)^+ x (the jump in V)"
    per_asset: ClassVar[bool] = True

    decisions_per_year: None = None

    def install(self, now: Moment) -> Tensor:
        factor, jump = _with_store(now, now.factor), _with_store(now, now.factor_jump)
        return (now.tensor(self.A) - factor).relu() * jump * now.tensor(self.gain)


class DemandThreshold(Rule):
    """Build when demand jumps up from above `A`."""

    reads_capacity: ClassVar[bool] = False
    formula: ClassVar[str] = "gain x (D - A)^+ x (the jump in D)"
    per_asset: ClassVar[bool] = True

    decisions_per_year: None = None

    def install(self, now: Moment) -> Tensor:
        excess = (now.demand[:, None] - now.tensor(self.A)).relu()
        return (excess * now.demand_jump[:, None] * now.tensor(self.gain)).expand_as(now.capacity)


class DatedThreshold(Rule):
    """On fixed dates, build where the capacity factor is below `A`."""

    reads_capacity: ClassVar[bool] = False
    formula: ClassVar[str] = "gain x (A - V)^+"
    per_asset: ClassVar[bool] = True

    decisions_per_year: Positive = 4.0

    def install(self, now: Moment) -> Tensor:
        return (now.tensor(self.A) - _with_store(now, now.factor)).relu() * now.tensor(self.gain)


class Feedback(Schema):
    """Asks a solver to find the best policy that reacts to the state."""

    decisions_per_year: Positive | None = None


class FixedPlan(Feedback):
    """Asks a solver to find the best orders that ignore what happens: the baseline for feedback."""

    @model_validator(mode="after")
    def _has_dates(self) -> Self:
        if self.decisions_per_year is None:
            raise Refusal(
                "decisions_per_year", "a fixed plan orders on dates; give how many a year, such as 1"
            )
        return self


POLICIES: dict[str, type[Rule] | type[Feedback]] = {
    "threshold": Threshold,
    "demand_threshold": DemandThreshold,
    "dated_threshold": DatedThreshold,
    "feedback": Feedback,
    "fixed_plan": FixedPlan,
}

# V is never below 0, so this rule never orders.
BUILD_NOTHING = Threshold(A=0.0)
