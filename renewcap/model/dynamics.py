"""A model's parameters and equations as tensors.

The latent state has H for each site, H for demand, and then the level of each shock: a shock moves as H
does, driven by a source of its own. These components are the first axis of every tensor. Sites are few and
paths are many, so this keeps the long axis contiguous.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from renewcap._utils.time import HOURS_A_YEAR
from renewcap.model.parameters import Model
from renewcap.model.seasons import hourly_factors
from renewcap.model.shocks import Scaled

TIME_ROUNDING = 3e-7  # the error of a time in single precision, as a share of the horizon


class Conditions(NamedTuple):
    """What the running cost depends on at some times, apart from the capacity."""

    factor: Tensor  # V, with its daily shape
    demand: Tensor  # D, with its daily shape and its shocks
    demand_multiplier: Tensor | None = None  # the shocks' part of `demand`; None if no shock scales it
    price_multiplier: Tensor | None = None  # the shocks' factor on the shortfall price


class Dynamics:
    """Holds the parameters of `model` on `device`, and maps between the latent state and (V, D)."""

    def __init__(self, model: Model, device: torch.device | str = "cpu") -> None:
        self.model = model
        self.device = torch.device(device)
        assets, shocks = model.assets.values(), model.shocks.values()
        self.n_sites, self.n_assets, self.n_shocks = len(model.sites), len(assets), len(shocks)
        self.has_shapes = "shapes" in model.features
        self.has_lead_times = "lead_times" in model.features
        self.has_build_rates = any(asset.build_rate is not None for asset in assets)

        # One value for each asset.
        self.initial_capacity = self.tensor([asset.initial_capacity for asset in assets])
        self.unit_cost = self.tensor([asset.unit_cost for asset in assets])
        self.annual_cost = self.tensor([asset.annual_cost for asset in assets])
        self.lead_time = self.tensor([asset.lead_time for asset in assets])
        self._build_rate = self.tensor([asset.build_rate or 0.0 for asset in assets])
        self._max_at_start = self.tensor(
            [
                math.inf if a.build_rate is None else a.initial_capacity + a.build_rate * a.lead_time
                for a in assets
            ]
        )

        # One value for each component of the latent state.
        components = model.components
        self.reversion = self.tensor(
            [part.reversion for part in components] + [shock.reversion for shock in shocks]
        )
        self.initial_latent = self.tensor([part.initial_latent for part in components] + [0.0] * len(shocks))

        # A model with no source gets one that never jumps, so that no tensor is empty.
        rates = [source.intensity for source in model.sources.values()] + [s.intensity for s in shocks]
        self.intensities = self.tensor(rates or [0.0])
        self.mean_jump_sizes = self.tensor(_mean_jump_sizes(model))  # (components, sources)

        # The seasons are one matrix product with a basis of sines, cosines and t.
        seasons = [part.season for part in components]
        self.periods = sorted({harmonic.period for season in seasons for harmonic in season.harmonics})
        self._season_levels = self.tensor([season.level for season in seasons])
        self._has_seasons = bool(self.periods) or any(season.trend for season in seasons)
        self._season_weights = self.tensor(  # (sites + 1, 2 periods + 1)
            [
                [sum(h.sin for h in season.harmonics if h.period == period) for period in self.periods]
                + [sum(h.cos for h in season.harmonics if h.period == period) for period in self.periods]
                + [season.trend]
                for season in seasons
            ]
        )
        self._frequencies = self.tensor([1 / period for period in self.periods] * 2 + [1.0])[:, None]
        self._phases = self.tensor([0.0] * len(self.periods) + [0.25] * len(self.periods) + [0.0])[:, None]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Rebuild everything from the model, so that attributes can be renamed without breaking pickles."""
        device = state["reversion"].device  # where the tensors were loaded, which `map_location` may change
        vars(self).update(vars(Dynamics(state["model"], device)))

    def tensor(self, values: Any) -> Tensor:
        """Convert `values` to a single-precision tensor on the device."""
        return torch.as_tensor(values, dtype=torch.float32, device=self.device)

    def seasons(self, time: Tensor) -> Tensor:
        """Return s(t) for each site and then p(t), broadcastable to (sites + 1, *time.shape)."""
        levels = self._season_levels
        if not self._has_seasons:
            return _broadcastable(levels, time)
        basis = torch.addcmul(self._phases, self._frequencies, time.reshape(1, -1))
        basis[:-1].frac_().mul_(2 * math.pi).sin_()  # whole cycles are dropped, as large angles are slow
        return torch.addmm(levels[:, None], self._season_weights, basis).view(len(levels), *time.shape)

    def shapes(self, time: Tensor) -> Tensor:
        """Return the daily shapes of the sites and of demand, (sites + 1, *time.shape)."""
        table = self._shape_table
        hour = (time * HOURS_A_YEAR).floor_().long().remainder_(table.shape[1])
        return table.gather(1, hour.reshape(1, -1).expand(len(table), -1)).view(len(table), *time.shape)

    @cached_property
    def _shape_table(self) -> Tensor:
        model = self.model
        return self.tensor(np.array([hourly_factors(part.shape, model.start) for part in model.components]))

    def shock_levels(self, latent: Tensor) -> Tensor:
        """Return the shocks' part of the latent state, as a view."""
        return latent[self.n_sites + 1 :]

    def multiplier(self, scales: Scaled, levels: Tensor) -> Tensor | None:
        """Return the factor that shocks at `levels`, (shocks, ...), put on `scales`; None if none does."""
        product = None
        for index, shock in enumerate(self.model.shocks.values()):
            if shock.scales == scales:
                factor = levels[index] + 1 if shock.mean_size > 0 else levels[index].neg().exp_()
                product = factor if product is None else product.mul_(factor)
        return product

    def observe(self, time: Tensor, latent: Tensor, seasons: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Return V, (sites, ...), and D, (...), as a policy sees them: with shocks, without daily shapes.

        The seasons are most of the work, so a caller that already has those of `time` can pass them.
        """
        seasons = self.seasons(time) if seasons is None else seasons
        return self._observe(seasons, latent, self.multiplier("demand", self.shock_levels(latent)))

    def conditions(self, time: Tensor, latent: Tensor, shape_time: Tensor | None = None) -> Conditions:
        """Return what the running cost depends on. Daily shapes are read at `shape_time`, if given."""
        levels = self.shock_levels(latent)
        demand_multiplier = self.multiplier("demand", levels)
        factor, demand = self._observe(self.seasons(time), latent, demand_multiplier)
        if self.has_shapes:
            shapes = self.shapes(time if shape_time is None else shape_time)
            factor, demand = factor.mul_(shapes[:-1]), demand.mul_(shapes[-1])
        return Conditions(factor, demand, demand_multiplier, self.multiplier("shortfall_price", levels))

    def _observe(self, seasons: Tensor, latent: Tensor, multiplier: Tensor | None) -> tuple[Tensor, Tensor]:
        factor = (latent[: self.n_sites] * -seasons[:-1]).expm1_().neg_()
        demand = (latent[self.n_sites] + self.model.demand.floor).mul_(seasons[-1])
        return factor, demand if multiplier is None else demand.mul_(multiplier)

    def latent(self, time: Tensor, factor: Tensor, demand: Tensor, levels: Tensor | None = None) -> Tensor:
        """Return the latent state behind (V, D) and the shocks' `levels`: the inverse of `observe`."""
        levels = demand.new_zeros(self.n_shocks, *demand.shape) if levels is None else levels
        if (multiplier := self.multiplier("demand", levels)) is not None:
            demand = demand / multiplier
        below_one = factor.clamp(max=1 - 2**-24)  # a factor that has rounded to 1 has no finite H
        latent = torch.cat([-torch.log1p(-below_one), demand[None]]) / self.seasons(time)
        latent[-1] -= self.model.demand.floor
        return torch.cat([latent, levels])

    def max_capacity(self, time: Tensor) -> Tensor:
        """Return the most that the build rates allow to be ordered by `time`, (assets, *time.shape)."""
        return torch.addcmul(
            _broadcastable(self._max_at_start, time), _broadcastable(self._build_rate, time), time
        )

    def arrives_in_time(self, time: Tensor) -> Tensor:
        """Return whether an order at `time` would arrive before the horizon, (assets, *time.shape)."""
        lead_time = _broadcastable(self.lead_time, time)
        return (time + lead_time < self.model.horizon * (1 - TIME_ROUNDING)) | (lead_time == 0)


def _mean_jump_sizes(model: Model) -> NDArray[np.float64]:
    """Return the mean jump that each source gives each component. A shock is both of these."""
    series, sources = len(model.components), len(model.sources)
    sizes = np.zeros((series + len(model.shocks), max(1, len(model.source_names))))
    sizes[:series, :sources] = [
        [part.loadings.get(name, 0.0) * source.mean_size for name, source in model.sources.items()]
        for part in model.components
    ]
    for index, shock in enumerate(model.shocks.values()):
        sizes[series + index, sources + index] = abs(shock.mean_size)
    return sizes


def _broadcastable(values: Tensor, like: Tensor) -> Tensor:
    """Reshape `values`, (k,), so that it broadcasts to (k, *like.shape)."""
    return values.view(-1, *[1] * like.dim())
