"""Checking the states that a user passes to `run.value` and `run.install`, and answering for them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from renewcap._utils.arrays import Array
from renewcap._utils.schema import LARGEST, suggest
from renewcap.errors import InputError
from renewcap.model.dynamics import Dynamics
from renewcap.model.parameters import Model
from renewcap.policies.base import Policy
from renewcap.policies.rules import Rule
from renewcap.solvers.contract import ValueFunction
from renewcap.system.rollout import orders_in_states

CHUNK = 2**16  # states at a time
SLACK = 1e-6  # relative; a bound that has been through float32 is still within range


class States:
    """A user's states, checked and broadcast to n rows.

    Then t, d and source are (n,), v is (n, sites), c is (n, assets) and shocks is (n, shocks).
    """

    def __init__(
        self,
        model: Model,
        t: ArrayLike,
        v: ArrayLike,
        d: ArrayLike,
        c: ArrayLike,
        source: ArrayLike | None = None,
        shocks: ArrayLike | Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self.model, self.has_source = model, source is not None
        per_asset = "site and then one for the store" if model.storage else "site"
        arrays = {
            "t": _per_row("t", _numbers("t", t, model.horizon)),
            "v": _columns("v", _numbers("v", v, 1.0), len(model.sites), "site"),
            "d": _per_row("d", _numbers("d", d, LARGEST)),
            "c": _columns("c", _numbers("c", c, LARGEST), len(model.assets), per_asset),
            "source": _per_row("source", np.zeros(1) if source is None else _source_indices(source, model)),
            "shocks": _shock_levels(shocks, model),
        }
        self.rows = _common_rows(arrays)
        self._tensors = [
            torch.tensor(np.broadcast_to(array, (self.rows, *array.shape[1:])).astype(np.float32))
            for array in arrays.values()
        ]

    @torch.no_grad()
    def value(self, function: ValueFunction) -> Array:
        """Evaluate a value function at each state, (n,)."""
        values = [np.empty(0)]
        for time, factor, demand, capacity, _, shocks in self._chunks():
            levels = [shocks] if self.model.shocks else []
            values.append(function(time, factor, demand, capacity, *levels).double().numpy())
        return np.concatenate(values)

    @torch.no_grad()
    def install(self, policy: Policy) -> Array:
        """Return what `policy` orders in each state, (n, assets)."""
        self._check_state_decides(policy)
        dynamics = Dynamics(self.model)
        amounts = [orders_in_states(dynamics, policy, *chunk).double().numpy() for chunk in self._chunks()]
        return np.concatenate([np.empty((0, dynamics.n_assets)), *amounts])

    def _check_state_decides(self, policy: Policy) -> None:
        """Refuse if these states do not hold exactly what `policy` needs in order to act."""
        if policy.decisions_per_year is not None:
            if self.has_source:
                raise InputError("this policy acts on dates, not at jumps; leave source out")
        elif isinstance(policy, Rule):
            raise InputError(
                "what this rule installs depends on the size of the jump, so a state does not decide it; "
                "run.install is for feedback policies and for rules on dates"
            )
        elif not self.has_source and len(self.model.source_names) > 1:
            raise InputError(f"this policy acts at jumps; give source, one of {_list_sources(self.model)}")

    def _chunks(self) -> list[list[Tensor]]:
        return [[part[row : row + CHUNK] for part in self._tensors] for row in range(0, self.rows, CHUNK)]


def _numbers(name: str, values: Any, highest: float) -> Array:
    """Convert the argument `name` to an array, with every value between 0 and `highest`."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or a rectangular array of numbers") from None
    outside = ~((array >= 0) & (array <= highest * (1 + SLACK)))
    if outside.any():
        allowed = "finite and not negative" if highest == LARGEST else f"between 0 and {highest:g}"
        raise InputError(f"{name} = {array[outside][0]:g} is not allowed: it must be {allowed}")
    return np.minimum(array, highest)


def _per_row(name: str, array: Array) -> Array:
    """Bring an argument with one number for each state to shape (n,) or (1,)."""
    if array.ndim > 1:
        raise InputError(f"{name} has shape {array.shape}; it must be a number or have shape (n,)")
    return np.atleast_1d(array)


def _columns(name: str, array: Array, count: int, each: str) -> Array:
    """Bring an argument with `count` numbers for each state to shape (n, count) or (1, count)."""
    if array.ndim == 0:
        return np.full((1, count), array)
    if array.ndim == 1 and (count == 1 or len(array) == count):
        return array.reshape(-1, count)
    if array.ndim != 2 or array.shape[1] != count:
        raise InputError(
            f"{name} has shape {array.shape}; it must have shape (n, {count}), a column per {each}"
        )
    return array


def _shock_levels(shocks: Any, model: Model) -> Array:
    """Read the shocks' levels from an array, or by name from a dict or a DataFrame."""
    names = list(model.shocks)
    if shocks is None:
        return np.zeros((1, len(names)))
    named = isinstance(shocks, Mapping) or hasattr(shocks, "columns")
    if not names:
        given = len(shocks) if named else _numbers("shocks", shocks, LARGEST).size
        if given:
            raise InputError("this model has no shocks; leave shocks out")
        return np.zeros((1, 0))
    if not named:
        return _columns("shocks", _numbers("shocks", shocks, LARGEST), len(names), "shock")
    for name in set(shocks) - set(names):
        raise InputError(f"shocks has {name}, which is not known; {suggest(str(name), names)}")
    keys = {f"shocks[{name!r}]": shocks.get(name, 0) for name in names}
    columns = [_per_row(key, _numbers(key, levels, LARGEST)) for key, levels in keys.items()]
    _common_rows(dict(zip(keys, columns, strict=True)))
    return np.stack(np.broadcast_arrays(*columns), 1)


def _common_rows(arrays: dict[str, Array]) -> int:
    """Return the number of rows to which `arrays` broadcast."""
    lengths = {name: len(array) for name, array in arrays.items() if len(array) != 1}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"the arguments must have the same number of rows, or one: {found}")
    return next(iter(lengths.values()), 1)


def _source_indices(source: ArrayLike, model: Model) -> Array:
    """Convert sources, given by name or by index, to their indices."""
    given, names = np.asarray(source), model.source_names
    if given.dtype.kind in "UO":
        for name in set(given.flat) - set(names):
            raise InputError(f"source = {name} is not known; {suggest(str(name), names)}")
        return np.reshape([float(names.index(name)) for name in given.flat], given.shape)
    if (unknown := ~np.isin(given, range(len(names)))).any():
        raise InputError(
            f"source = {given[unknown][0]} is not allowed: it must be one of {_list_sources(model)}"
        )
    return given.astype(float)


def _list_sources(model: Model) -> str:
    return ", ".join(f"{index} ({name})" for index, name in enumerate(model.source_names))
