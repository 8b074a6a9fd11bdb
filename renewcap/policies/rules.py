"""Rules that can be written down. They validate without torch, so they use tensor methods only."""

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

    Subclass it and write `install`. Further fields become validated keys under `policy.`. A rule acts at
    every jump, or on dates when `decisions_per_year` is set.
    """

    reads_capacity: ClassVar[bool] = True
    formula: ClassVar[str] = ""  # how summaries and reports state the rule
    per_asset: ClassVar[bool] = False  # whether a list for `A` or `gain` must have an entry for the store

    A: PerSite = 1.58
    gain: PerSite = 2.0
    decisions_per_year: Positive | None = None

    def install(self, now: Moment) -> Tensor:
        """The capacity to order, shaped like `now.capacity`. With (n, sites), any store is left as it is."""
        raise NotImplementedError


def _with_store(now: Moment, by_site: Tensor) -> Tensor:
    """A store has no capacity factor of its own, so the shipped rules give it the mean of the sites'."""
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
    """The request for a feedback policy, which a solver has to find."""

    decisions_per_year: Positive | None = None


class FixedPlan(Feedback):
    """The request for the best schedule of orders that ignores what happens: the baseline for feedback."""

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

# The baseline in comparisons: V is never below 0.
BUILD_NOTHING = Threshold(A=0.0)
