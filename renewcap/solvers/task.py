"""Tasks: everything that decides a run's result, validated as a whole. Nothing here imports torch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal, Protocol

from pydantic import Field

from renewcap._utils.schema import Integer, Schema
from renewcap.bsde.problems import Problem
from renewcap.bsde.settings import FbsdeSettings
from renewcap.errors import InputError
from renewcap.model.parameters import Model
from renewcap.policies.rules import POLICIES, Feedback, Rule
from renewcap.solvers.contract import Solver, solvers
from renewcap.training.settings import MAX_STEPS, Steps, Training

MAX_DATES = 10_000  # of a policy's decisions over the horizon


class Simulation(Schema):
    """How a solver draws its own paths. Only `euler` uses `steps`."""

    name: Literal["exact", "euler"] = "exact"
    steps: Steps = 50

    @property
    def euler_steps(self) -> int | None:
        """The number of time steps, or None for the exact scheme."""
        return self.steps if self.name == "euler" else None


class Evaluation(Schema):
    """The size of the final Monte Carlo check. With no `paths`, a million, or fewer when paths are long."""

    paths: Annotated[Integer, Field(ge=2, le=10**9)] | None = None


class AnyTask(Protocol):
    """What the task of every kind of job has."""

    @property
    def solver(self) -> Any:
        """The solver's validated settings, with its `name`."""

    @property
    def seed(self) -> int: ...

    @property
    def training(self) -> Training: ...

    @property
    def warnings(self) -> Sequence[str]:
        """What to tell the user before the work starts."""


def idle_training(solver: str, training: Training) -> list[str]:
    """Return a warning if the user has set up a Trainer for a `solver` that has none."""
    is_set = {
        "trainer": training.trainer != Training().trainer,
        "logger": training.logger not in ("tensorboard", "none"),
        "callbacks": bool(training.callbacks),
    }
    keys = " and ".join(key for key in is_set if is_set[key])
    return [f"solver={solver} trains nothing, so {keys} had no effect."] if keys else []


@dataclass(frozen=True)
class Task:
    """A capacity model, a policy to value or to find, and the solver that does it."""

    model: Model
    solver: Any  # the settings of one of `solvers()`
    policy: Rule | Feedback
    simulation: Simulation = field(default_factory=Simulation)
    evaluation: Evaluation = field(default_factory=Evaluation)
    seed: int = 0
    training: Training = field(default_factory=Training)

    def __post_init__(self) -> None:
        self._check_policy()
        self._check_solver()
        self._check_euler()

    @property
    def declared(self) -> Solver:
        """What the task's solver says of itself."""
        return solvers()[self.solver.name]

    @property
    def is_own_evaluation(self) -> bool:
        """Whether the solver is the Monte Carlo check itself, which then need not be repeated."""
        return self.declared.method == "simulation" and self.simulation.name == "exact"

    @property
    def warnings(self) -> list[str]:
        """What to tell the user before the work starts."""
        idle = [] if self.declared.uses_trainer else idle_training(self.solver.name, self.training)
        return [*self.model.warnings, *idle]

    def _check_policy(self) -> None:
        """Refuse a rule with the wrong number of thresholds or gains, or a policy with too many dates."""
        sites, assets = list(self.model.sites), len(self.model.assets)
        if isinstance(self.policy, Rule):
            lengths = (assets,) if self.policy.per_asset else (len(sites), assets)
            for key, value in (("A", self.policy.A), ("policy.gain", self.policy.gain)):
                if isinstance(value, tuple) and len(value) not in lengths:
                    store = ", and one more for the store" if assets > len(sites) else ""
                    raise InputError(
                        f"{key} = {list(value)} has {len(value)} entries; give one number, or one for "
                        f"each of the model's {len(sites)} site(s): {', '.join(sites)}{store}"
                    )
        most = MAX_DATES / self.model.horizon
        if (self.policy.decisions_per_year or 0) > most:
            raise InputError(
                f"policy.decisions_per_year = {self.policy.decisions_per_year:g} is more than "
                f"{MAX_DATES:,} dates over the horizon; it must be at most {most:g}"
            )

    def _check_solver(self) -> None:
        """Refuse a solver that cannot take the model or the policy, and name those that can."""
        found = (name for name, kind in POLICIES.items() if type(self.policy) is kind)
        policy = "rule" if isinstance(self.policy, Rule) else next(found, "feedback")
        if objection := self.declared.objection(self.model, policy):
            able = [name for name, other in solvers().items() if not other.objection(self.model, policy)]
            remedy = " or ".join(f"solver={name}" for name in able)
            raise InputError(f"solver={self.solver.name} {objection}; use {remedy}")
        if self.declared.method == "descent" and policy != "feedback" and self.solver.network:
            raise InputError("solver.network is for policy=feedback; a rule or a fixed plan has no network")

    def _check_euler(self) -> None:
        """Refuse an Euler scheme that cannot run the model, or whose steps are too long to be stable."""
        steps = self.simulation.euler_steps
        if steps is not None and "storage" in self.model.features:
            raise InputError("simulation=euler cannot run a store, which works hourly; use simulation=exact")
        fastest = self.model.fastest_reversion
        needed = math.floor(fastest * self.model.horizon) + 1
        if steps is not None and steps < needed:
            remedy = f"simulation.steps={needed} or more, or " if needed <= MAX_STEPS else ""
            raise InputError(
                f"simulation.steps = {steps} is too few for a reversion of {fastest:g}, because the Euler "
                f"scheme needs reversion x dt < 1; use {remedy}simulation=exact"
            )


@dataclass(frozen=True)
class ProblemTask:
    """`problem=`: an FBSDE in place of a capacity model and a policy."""

    problem: Problem
    solver: FbsdeSettings
    evaluation: Evaluation = field(default_factory=Evaluation)
    seed: int = 0
    training: Training = field(default_factory=Training)
    warnings: ClassVar[tuple[str, ...]] = ()
