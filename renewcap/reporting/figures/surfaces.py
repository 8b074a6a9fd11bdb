"""A feedback policy as a function of its arguments."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from renewcap.policies.base import decision_dates
from renewcap.reporting.figures.paths import selection
from renewcap.reporting.page import Picture
from renewcap.reporting.plots import TIME, panels, render
from renewcap.reporting.scenarios import Scenarios
from renewcap.reporting.text import shorten
from renewcap.system.rollout import installation

MOST_SOURCES = 4
POINTS = 40


def views(scenarios: Scenarios) -> list[tuple[int, str]]:
    """One site is shown against (t, C) and (V, D), and more against (t, C) each, if t varies."""
    timed = len(decision_dates(scenarios.schedule, scenarios.model.horizon)) != 1
    plans = [(site, "plan") for site in scenarios.leading(3) if timed]
    return plans + [(0, "weather")] * (scenarios.dynamics.assets == 1)


def control_surfaces(scenarios: Scenarios, folder: Path) -> Picture:
    """One row for each source, and a column for each of `views`."""
    model, sites = scenarios.model, scenarios.leading(3)
    names, sources = list(model.assets), [(0, "on a date")]
    if scenarios.schedule is None and model.sources:
        busiest = np.argsort([-source.intensity for source in model.sources.values()], kind="stable")
        sources = [(k, f"at {shorten(list(model.sources)[k], 18)}") for k in sorted(busiest[:MOST_SOURCES])]
    shown = views(scenarios)
    figure, grid = panels(len(sources) * len(shown), columns=len(shown))
    cells = [(source, view) for source in sources for view in shown]
    surfaces = [_surface(scenarios, source, *view) for (source, _), view in cells]
    # Each site has its own scale, or the largest would leave the others blank.
    most = dict.fromkeys(sites, 0.0)
    for (_, (site, _)), (*_, amount) in zip(cells, surfaces, strict=True):
        most[site] = max(most[site], float(amount.max()))
    meshes, columns = {}, defaultdict(list)
    for axes, ((_, occasion), (site, view)), surface in zip(grid, cells, surfaces, strict=True):
        columns[site].append(axes)
        meshes[site] = axes.pcolormesh(
            *(part.numpy() for part in surface),
            vmin=0,
            vmax=most[site] or 1,
            shading="nearest",
            rasterized=True,
        )
        x, y = (TIME, "capacity C") if view == "plan" else ("capacity factor V", "demand D")
        axes.set(title=f"{shorten(names[site], 18)}, {occasion}", xlabel=x, ylabel=y)
    for site, mesh in meshes.items():
        bar = figure.colorbar(mesh, ax=columns[site], location="top", shrink=0.8, aspect=60 / len(sites))
        bar.set_label("capacity to install")
        bar.ax.locator_params(nbins=4)
    caption = (
        "Against time and capacity, the weather and demand are typical for the time, and other sites have "
        "their typical capacity."
    )
    if len(names) == 1:
        caption += " Against V and D, it is the start, with the initial capacity."
    if scenarios.schedule is None and len(sources) < len(model.sources):
        caption += f" Of {len(model.sources)} sources, the {len(sources)} most frequent are shown."
    return render(
        figure, "control_surfaces", "What the policy installs", caption + selection(scenarios, sites), folder
    )


@torch.no_grad()
def _surface(scenarios: Scenarios, source: int, site: int, view: str) -> tuple[Tensor, Tensor, Tensor]:
    """x, y and the installation at `site`, (y, x)."""
    traces, dynamics = scenarios.traces, scenarios.dynamics
    if view == "plan":
        dates = decision_dates(scenarios.schedule, scenarios.model.horizon)
        x = torch.tensor(
            dates[:: 1 + len(dates) // 100] or traces.time[:: len(traces.time) // POINTS].tolist()
        )
        start = float(dynamics.initial_capacity[site])
        y = torch.linspace(
            start, max(1.2 * float(scenarios.capacities.fan[site].max()), 1.2 * start) or 1.0, POINTS
        )
    else:
        x = torch.linspace(0, min(0.99, 1.1 * float(traces.factor.max())) or 0.99, POINTS)
        y = torch.linspace(0.9 * float(traces.demand.min()), 1.1 * float(traces.demand.max()) or 1.0, POINTS)
    across, up = (part.flatten() for part in torch.meshgrid(x, y, indexing="xy"))
    time = across if view == "plan" else torch.zeros_like(across)
    row = np.searchsorted(traces.time, time.numpy() - 1e-6 * scenarios.model.horizon).clip(
        max=len(traces.time) - 1
    )
    factor, demand, capacity = (
        torch.as_tensor(np.median(part, -1)[..., row].T)
        for part in (traces.factor, traces.demand, traces.capacity)
    )
    if view == "plan":
        capacity[:, site] = up
    else:
        factor[:, site], demand = across, up
    sources = torch.full_like(time, source, dtype=torch.long)
    amount = installation(dynamics, scenarios.policy, time, factor, demand, capacity, sources)
    return x, y, amount[:, site].view(len(y), len(x))
