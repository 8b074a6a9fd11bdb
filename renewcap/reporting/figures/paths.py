"""What happens under a policy: sample paths, capacity over time, and costs."""

from pathlib import Path

import numpy as np
import torch

from renewcap.reporting.colours import BLUE, COLOURS, GREY, RED
from renewcap.reporting.page import Picture
from renewcap.reporting.periods import power_unit
from renewcap.reporting.plots import TIME, fan, legend, money_axis, panels, render
from renewcap.reporting.scenarios import Scenarios, Solved, cost_with_risk
from renewcap.reporting.text import number, shorten

_MARKS = [colour for colour in COLOURS if colour not in (BLUE, RED)]  # those two are supply and demand


def selection(scenarios: Scenarios, sites: list[int]) -> str:
    """A caption's note that only `sites` are shown."""
    total = len(scenarios.model.assets)
    return f" Shown: {len(sites)} of {total} sites, by most capacity gained." if len(sites) < total else ""


def sample_paths(run: Solved, scenarios: Scenarios, folder: Path) -> Picture:
    traces, names, sites = scenarios.traces, list(scenarios.model.assets), scenarios.leading(3)
    count = 4 if _is_calm(scenarios) else 1
    series = []
    for site in sites:
        if site < len(traces.factor):
            series.append((names[site], "capacity factor V", traces.factor[site, :, :count]))
        series.append((names[site], "capacity C", traces.capacity[site, :, :count]))
    series.append(("demand", "demand D", traces.demand[:, :count]))
    if (function := run.solution.value_function) is not None:
        parts = [traces.factor, traces.capacity, *[traces.shocks] * bool(scenarios.model.shocks)]
        factor, *rest = (part[..., :count].reshape(len(part), -1).T for part in parts)
        state = np.repeat(traces.time, count), factor, traces.demand[:, :count].ravel(), *rest
        value = function(*map(torch.as_tensor, state))
        series.append(("expected cost still to come", "value Y", value.view(-1, count).numpy()))
    figure, grid = panels(len(series), columns=3 if len(series) == 3 else 2)
    for axes, (title, quantity, values) in zip(grid, series, strict=True):
        axes.plot(traces.time, values, lw=1.2 if count > 1 else 0.7)
        axes.set(title=shorten(title), xlabel=TIME, ylabel=quantity)
    caption = "Each colour is one scenario." if count > 1 else "One scenario."
    caption += " V and D are as the policy sees them, without their daily shapes." * scenarios.dynamics.shaped
    caption += " C is all that has been ordered." * scenarios.dynamics.delayed
    return render(figure, "paths", "Sample paths", caption + selection(scenarios, sites), folder)


def realisations(scenarios: Scenarios, folder: Path) -> Picture:
    traces, model = scenarios.traces, scenarios.model
    figure, (state, control) = panels(2)
    shown = slice(None) if _is_calm(scenarios) else slice(1)
    supply = (traces.factor * traces.capacity).sum(0)
    for values, colour, name in ((supply, BLUE, "supply V.C"), (traces.demand, RED, "demand D")):
        state.plot(traces.time, values[:, shown], c=colour, lw=0.7, alpha=0.6)[0].set_label(name)
    state.set(title="State", xlabel=TIME, ylabel="power")
    # Few sources get a colour each.
    by_source = scenarios.schedule is None and len(model.source_names) <= len(_MARKS)
    for index, name in enumerate(model.source_names) if by_source else [(0, "")]:
        acts = (traces.installed > 0) & ((traces.source == index) | (not by_source))
        words = f"at {shorten(name, 16)}" if name else "installation"
        control.plot(
            traces.decision_time[acts], traces.installed[acts], "o", c=_MARKS[index], ms=4, label=words
        )
    control.set(title="Control", xlabel=TIME, ylabel="capacity installed, all sites", xlim=state.get_xlim())
    figure.legend(loc="outside upper center", ncols=4)
    caption = f"Every installation in {traces.demand.shape[1]} scenarios, and the state in " + (
        "all of them." if shown == slice(None) else "one of them."
    )
    return render(figure, "realisations", "State and control", caption, folder)


def capacity_fan(scenarios: Scenarios, folder: Path) -> Picture:
    names, sites, capacity = list(scenarios.model.assets), scenarios.leading(5), scenarios.capacities.fan
    fans = [(names[site], capacity[site]) for site in sites]
    if (count := len(scenarios.model.sites)) > 1:
        fans.append(("all sites", capacity[:count].sum(0)))
    figure, grid = panels(len(fans), columns=2 if len(fans) == 4 else 3)
    scale, unit = power_unit(scenarios.model, float(capacity.max()))
    for axes, (name, values) in zip(grid, fans, strict=True):
        fan(axes, scenarios.time, values / scale, BLUE, steps=scenarios.schedule is not None)
        axes.set(title=shorten(name), xlabel=TIME, ylabel=f"capacity{unit}")
    legend(figure, grid[0])
    caption = f"Over {capacity.shape[2]:,} scenarios.{selection(scenarios, sites)}"
    return render(figure, "capacity_fan", "Capacity over time", caption, folder)


def cost_distribution(run: Solved, scenarios: Scenarios, folder: Path) -> Picture:
    figure, (axes,) = panels()
    cost, mean = scenarios.cost.astype(float), run.result["cost"]["mean"]
    worst = cost_with_risk(run, scenarios)["quantile_95"]
    margin = 1e-3 * mean or 1.0  # gives the bins a width when all scenarios cost the same
    span = cost.min() - margin, cost.max() + margin
    bins, shares = 50 if len(cost) > 500 else 25, np.full(len(cost), 100 / len(cost))
    axes.hist(cost, bins, range=span, weights=shares, histtype="stepfilled", alpha=0.7)
    axes.axvline(mean, c=GREY, label=f"mean, {number(mean, 4)}")
    axes.axvline(worst, c=RED, ls="--", label=f"1 in 20 costs more than {number(worst, 3)}")
    axes.set(xlabel="total cost", ylabel="share of scenarios (%)")
    money_axis(axes.xaxis)
    figure.legend(loc="outside upper right", ncols=2)
    return render(
        figure, "cost_distribution", "Distribution of costs", f"Over {len(cost):,} scenarios.", folder
    )


def _is_calm(scenarios: Scenarios) -> bool:
    """Whether paths jump seldom enough for several to be told apart."""
    return scenarios.model.intensity * scenarios.model.horizon <= 60
