"""From a config's `policy` and `A` to a policy for a capacity model, and back. Nothing here imports torch."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from renewcap._utils.schema import choose
from renewcap.errors import InputError
from renewcap.policies.base import Moment
from renewcap.policies.rules import POLICIES, Feedback, Rule
from renewcap.training.targets import TARGET, locate, name_of

if TYPE_CHECKING:
    from torch import Tensor


class UntrustedRule(Rule):
    """Stands in for a user's rule whose code has not been imported."""

    target: str

    def install(self, now: Moment) -> Tensor:
        raise InputError(
            f"this run's rule is code, {self.target}, which loading does not run; "
            "if you trust it, use renewcap.load(folder, trust=True)"
        )


def parse_policy(config: Mapping[str, Any], threshold: Any, *, trust: bool) -> Rule | Feedback:
    """Validate a config's `policy`, with its top-level `A`. A user's rule is imported only with `trust`."""
    fields = dict(config)
    name, target = fields.pop("name", None), fields.pop(TARGET, None)
    if "A" in fields:
        raise InputError(f"policy.A: the threshold is a top-level key; write A={fields['A']}")
    policy_type: type[Rule] | type[Feedback]
    if target is None:
        policy_type = choose("policy.name", name, POLICIES)
    elif trust:
        policy_type = _import_rule(str(target))
    else:
        policy_type = UntrustedRule
        fields = {key: fields[key] for key in Rule.model_fields if key in fields} | {"target": str(target)}
    if issubclass(policy_type, Rule) and threshold is not None:
        fields["A"] = threshold
    try:
        return policy_type.parse(fields, "policy")
    except InputError as error:  # name the threshold as the user wrote it
        raise InputError(re.sub(r"^policy\.A\b", "A", str(error))) from None


def describe_policy(policy: Rule | Feedback) -> dict[str, Any]:
    """Return a policy's settings, with its name if it is shipped, and otherwise its `_target_`."""
    settings = policy.model_dump(mode="json")
    for name, shipped in POLICIES.items():
        if type(policy) is shipped:
            return {"name": name, **settings}
    return {TARGET: name_of(type(policy)), **settings}


def _import_rule(target: str) -> type[Rule]:
    found = locate("policy", target)
    if not (isinstance(found, type) and issubclass(found, Rule)) or found.install is Rule.install:
        raise InputError(f"policy._target_ = {target} must be a subclass of renewcap.Rule with an `install`")
    return found
