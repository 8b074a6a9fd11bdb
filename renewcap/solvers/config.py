"""Between a config, as plain values, and a `Task`. Nothing here imports torch or Hydra."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from renewcap._utils.schema import Integer, Schema, suggest
from renewcap.bsde.problems import parse_problem
from renewcap.bsde.settings import BsdeSettings
from renewcap.errors import InputError
from renewcap.model.parameters import Model
from renewcap.policies.base import Moment
from renewcap.policies.rules import POLICIES, Feedback, Rule
from renewcap.solvers.contract import solvers
from renewcap.solvers.task import AnyTask, Evaluation, ProblemTask, Simulation, Task
from renewcap.training.settings import Training
from renewcap.training.targets import Untrusted, distrusted, locate, targets

if TYPE_CHECKING:
    from torch import Tensor

Config = dict[str, Any]
Choice = TypeVar("Choice")


CAPACITY_KEYS = ("model", "policy", "A", "simulation")


class _Shared(Schema):
    solver: dict[str, Any]
    evaluation: Evaluation = Evaluation()
    seed: Integer = 0


class _Layout(_Shared):
    model: Model
    policy: dict[str, Any]
    A: Any = None
    simulation: Simulation = Simulation()


class UntrustedRule(Rule):
    """Stands in for a user's rule whose code has not been imported."""

    target: str

    def install(self, now: Moment) -> Tensor:
        raise InputError(
            f"this run's rule is code, {self.target}, which loading does not run; "
            "if you trust it, use renewcap.load(folder, trust=True)"
        )


def build_task(config: Mapping[str, Any], *, trust: bool) -> AnyTask:
    """Validate `config`. What a `_target_` names is imported only with `trust`."""
    config = dict(config if trust else distrusted(config))
    problem, _ = config.pop("problem", None), config.pop("code", None)
    training = Training.parse({key: config.pop(key) for key in Training.model_fields if key in config})
    task: AnyTask
    if not isinstance(problem, Mapping | None):
        raise InputError(f"problem = {problem} is not allowed: choose one of conf/problem with problem=NAME")
    if problem is None:
        layout = _Layout.parse(config)
        solver: Any = _choose("solver", layout.solver.get("name"), solvers()).settings.parse(
            layout.solver, "solver"
        )
        policy = _build_policy(dict(layout.policy), layout.A, trust)
        task = Task(layout.model, solver, policy, layout.simulation, layout.evaluation, layout.seed, training)
    else:
        shared = _Shared.parse({key: value for key, value in config.items() if key not in CAPACITY_KEYS})
        if (name := shared.solver.get("name")) != "dbdp_jump":
            raise InputError(f"solver={name} is for capacity; a problem needs solver=dbdp_jump")
        if not problem.keys() & {"name", "_target_"}:
            raise InputError("problem has keys, but none is chosen; add problem=NAME or problem._target_")
        solver, problem = BsdeSettings.parse(shared.solver, "solver"), parse_problem(problem, trust=trust)
        task = ProblemTask(problem, solver, shared.evaluation, shared.seed, training)
    for key, target in targets({"solver": dict(solver), **dict(training)}) if trust else ():
        if not isinstance(target, Untrusted):
            locate(key, target)  # last, as it may well import torch
    return task


def describe(task: AnyTask) -> Config:
    """The config of `task`, with every default written out."""
    shared = _dumped(solver=task.solver, evaluation=task.evaluation) | task.training.model_dump(mode="json")
    if isinstance(task, ProblemTask):
        return {"problem": task.problem.describe(), "seed": task.seed, **shared}
    policy, own = describe_policy(task.policy), _dumped(simulation=task.simulation, model=task.model)
    return {"A": policy.pop("A", None), "seed": task.seed, "policy": policy, **shared, **own}


def with_defaults(stored: Config) -> Config:
    """A stored config as `describe` would write it now, with the keys that have been added since."""
    try:
        current = stored | describe(build_task(stored, trust=False))
    except InputError:
        return stored
    return current | ({"policy": stored["policy"]} if "_target_" in stored.get("policy", ()) else {})


def describe_policy(policy: Rule | Feedback) -> Config:
    kind = type(policy)
    shipped = [{"name": name} for name, known in POLICIES.items() if known is kind]
    identity = shipped[0] if shipped else {"_target_": f"{kind.__module__}.{kind.__qualname__}"}
    return identity | policy.model_dump(mode="json")


def _dumped(**parts: Schema) -> Config:
    return {key: part.model_dump(mode="json") for key, part in parts.items()}


def _choose(group: str, name: Any, options: Mapping[str, Choice]) -> Choice:
    if not isinstance(name, str) or name not in options:
        raise InputError(f"{group}.name = {name} is not known; {suggest(str(name), options)}")
    return options[name]


def _build_policy(fields: Config, threshold: Any, trust: bool) -> Rule | Feedback:
    name, target = fields.pop("name", None), fields.pop("_target_", None)
    if "A" in fields:
        raise InputError(f"policy.A: the threshold is a top-level key; write A={fields['A']}")
    kind: type[Rule] | type[Feedback]
    if target is None:
        kind = _choose("policy", name, POLICIES)
    elif trust:
        kind = _import_rule(str(target))
    else:
        kind = UntrustedRule
        fields = {key: fields[key] for key in Rule.model_fields if key in fields} | {"target": str(target)}
    if issubclass(kind, Rule) and threshold is not None:
        fields["A"] = threshold
    try:
        return kind.parse(fields, "policy")
    except InputError as error:
        raise InputError(re.sub(r"^policy\.A\b", "A", str(error))) from None


def _import_rule(target: str) -> type[Rule]:
    kind = locate("policy", target)
    if not (isinstance(kind, type) and issubclass(kind, Rule)) or kind.install is Rule.install:
        raise InputError(f"policy._target_ = {target} must be a subclass of renewcap.Rule with an `install`")
    return kind
