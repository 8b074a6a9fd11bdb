"""A model's equations on tensors.

The component (site, or demand) is the first axis throughout. Sites are few and paths are many, so
this keeps the long axis contiguous.
"""

import math
from typing import Any

import torch
from torch import Tensor

from renewcap.model.parameters import Model


def along(values: Tensor, like: Tensor) -> Tensor:
    """Reshape one value per component, (components,), to broadcast over `like`'s shape."""
    return values.view(-1, *[1] * like.dim())


class Dynamics:
    """The parameters of `model` on `device`, and the maps between H and (V, D)."""

    def __init__(self, model: Model, device: torch.device | str = "cpu") -> None:
        self.model = model
        self.device = torch.device(device)
        sites, components, sources = model.sites.values(), model.components, model.sources
        self.sites = len(sites)
        self.reversion = self.tensor([part.reversion for part in components])
        self.initial_latent = self.tensor([part.initial_latent for part in components])
        self.initial_capacity = self.tensor([site.initial_capacity for site in sites])
        self.unit_cost = self.tensor([site.unit_cost for site in sites])
        self.annual_cost = self.tensor([site.annual_cost for site in sites])
        self.limited = any(site.build_rate is not None for site in sites)
        self._build_rate = self.tensor([site.build_rate or 0.0 for site in sites])
        self._first_limit = self.tensor(
            [math.inf if site.build_rate is None else site.initial_capacity for site in sites]
        )

        # A model with no source gets a silent one, so that no shape is empty.
        self.intensities = self.tensor([source.intensity for source in sources.values()] or [0.0])
        self.mean_kicks = self.tensor(  # (components, sources): the mean jump of H
            [
                [part.loadings.get(name, 0.0) * source.mean_size for name, source in sources.items()] or [0.0]
                for part in components
            ]
        )

        seasons = [part.season for part in components]
        self.periods = sorted({harmonic.period for season in seasons for harmonic in season.harmonics})
        self._levels = self.tensor([season.level for season in seasons])
        self._seasonal = bool(self.periods) or any(season.trend for season in seasons)
        self._waves = self.tensor(  # (components, 2 periods + 1), against the sines, the cosines and t
            [
                [sum(h.sin for h in season.harmonics if h.period == period) for period in self.periods]
                + [sum(h.cos for h in season.harmonics if h.period == period) for period in self.periods]
                + [season.trend]
                for season in seasons
            ]
        )
        self._speeds = self.tensor([1 / period for period in self.periods] * 2 + [1.0])[:, None]
        self._phases = self.tensor([0.0] * len(self.periods) + [0.25] * len(self.periods) + [0.0])[:, None]

    def tensor(self, values: Any) -> Tensor:
        return torch.as_tensor(values, dtype=torch.float32, device=self.device)

    def seasons(self, time: Tensor) -> Tensor:
        """s(t) and p(t), broadcastable to (components, *time.shape)."""
        if not self._seasonal:
            return along(self._levels, time)
        basis = torch.addcmul(self._phases, self._speeds, time.reshape(1, -1))
        basis[:-1].frac_().mul_(2 * math.pi).sin_()  # whole cycles go first, as large angles are slow
        return torch.addmm(self._levels[:, None], self._waves, basis).view(len(self._levels), *time.shape)

    def observe(self, time: Tensor, latent: Tensor) -> tuple[Tensor, Tensor]:
        """V, (sites, ...), and D, (...), from H, (components, ...)."""
        seasons = self.seasons(time)
        factor = (latent[:-1] * -seasons[:-1]).expm1_().neg_()
        return factor, (latent[-1] + self.model.demand.floor).mul_(seasons[-1])

    def latent(self, time: Tensor, factor: Tensor, demand: Tensor) -> Tensor:
        """The inverse of `observe`. A factor that has rounded to 1 counts as the nearest one below."""
        scaled = torch.cat([-torch.log1p(-factor.clamp(max=1 - 2**-24)), demand[None]])
        latent = scaled / self.seasons(time)
        latent[-1] -= self.model.demand.floor
        return latent

    def limit(self, time: Tensor) -> Tensor:
        """The most capacity that can stand at `time`, (sites, *time.shape); infinite with no build rate."""
        return torch.addcmul(along(self._first_limit, time), along(self._build_rate, time), time)
