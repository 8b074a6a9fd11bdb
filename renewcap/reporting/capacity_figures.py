"""The figures on the page of a run of the capacity model."""

from pathlib import Path

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from renewcap._utils.arrays import Array32
from renewcap._utils.text import counted
from renewcap.analysis.control_surfaces import Surface
from renewcap.analysis.periods import Periods
from renewcap.analysis.policy_sample import PolicySample
from renewcap.analysis.shock_response import MIDDLE, ResponseCurve, ShockResponse
from renewcap.reporting.colours import BLUE, COLOURS, GREY, RED, asset_colours
from renewcap.reporting.energy import power_unit
from renewcap.reporting.page import Picture
from renewcap.reporting.plots import PAGE_WIDTH, TIME, fan, few_ticks, legend, money_axis, panels, render
from renewcap.reporting.text import brief_list, number, shorten

MAX_RESPONSE_SHOCKS = 6
MAX_RESPONSE_ASSETS = 5
_SOURCE_COLOURS = [colour for colour in COLOURS if colour not in (BLUE, RED)]  # those are supply and demand


def capacity_fan(sample: PolicySample, folder: Path) -> Picture:
    """Draw the spread of each asset's standing capacity over time."""
    model, capacity = sample.model, sample.capacities.over_time
    names, colours, assets = list(model.assets), asset_colours(model.assets), sample.largest_assets(5)
    fans = [(names[asset], capacity[asset], colours[names[asset]]) for asset in assets]
    if len(model.sites) > 1:
        fans.append(("all sites", capacity[: len(model.sites)].sum(0), GREY))
    figure, grid = panels(len(fans), columns=2 if len(fans) == 4 else 3)
    scale, unit = power_unit(model, float(capacity.max()))
    for axes, (name, values, colour) in zip(grid, fans, strict=True):
        fan(axes, sample.time, values / scale, colour, steps=sample.schedule is not None)
        axes.set(title=shorten(name), xlabel=TIME, ylabel=f"capacity{unit}")
    legend(figure, grid[0])
    caption = f"Over {capacity.shape[2]:,} scenarios.{_selection_note(sample, assets)}"
    return render(figure, "capacity_fan", "Capacity over time", caption, folder)


def outlook(sample: PolicySample, folder: Path) -> Picture:
    """Draw fans of demand and the price of shortfall, above fans of what is ordered and what stands."""
    assets = sample.largest_assets(4)
    figure = Figure(figsize=(PAGE_WIDTH if len(assets) > 2 else 7.6, 7.0), layout="constrained")
    halves = figure.add_gridspec(2, height_ratios=(1, 1.85))
    _draw_drivers(figure.add_subfigure(halves[0]), sample)
    first = _draw_orders_and_capacity(figure.add_subfigure(halves[1]), sample, assets)
    for axes in figure.axes:
        few_ticks(axes.yaxis)
    legend(figure, first, columns=4)
    caption = (
        f"Demand and orders are by period. Capacity is over {sample.capacities.built.shape[1]:,} scenarios, "
        f"and demand over {len(sample.cost):,}.{_selection_note(sample, assets)}"
    )
    return render(figure, "outlook", "Demand, orders and standing capacity", caption, folder)


def _draw_drivers(part: SubFigure, sample: PolicySample) -> None:
    energy, lengths = sample.energy, np.diff(sample.periods.edges)[:, None]
    demand = energy.demand / lengths
    scale, unit = power_unit(sample.model, float(demand.max()))
    drivers = [("Demand", f"mean power{unit}", demand / scale, GREY)]
    if energy.price is not None:
        drivers.append(("Price of shortfall", "multiple of today's", energy.price / lengths, RED))
    grid = part.subplots(1, len(drivers), squeeze=False)[0]
    for axes, (title, quantity, values, colour) in zip(grid, drivers, strict=True):
        _fan_by_period(axes, sample.periods, values, colour)
        axes.set(title=title, ylabel=quantity)
        _calendar_axis(axes, sample.periods)


def _draw_orders_and_capacity(part: SubFigure, sample: PolicySample, assets: list[int]) -> Axes:
    """Draw a column for each asset, and return the first panel."""
    model, periods, capacities = sample.model, sample.periods, sample.capacities
    names, colours = list(model.assets), asset_colours(model.assets)
    scale, unit = power_unit(model, float(capacities.over_time.max()))
    grid = part.subplots(2, len(assets), squeeze=False, sharex=True)
    for (upper, lower), asset in zip(grid.T, assets, strict=True):
        name = names[asset]
        orders = np.diff(capacities.ordered[asset], axis=0) / scale
        _fan_by_period(upper, periods, orders, colours[name])
        edges = periods.edges + periods.origin
        upper.stairs(orders.mean(1), edges, baseline=None, color="black", lw=0.8, ls=":", label="mean")
        standing = capacities.over_time[asset] / scale
        fan(lower, sample.time + periods.origin, standing, colours[name], steps=sample.schedule is not None)
        lead_time = model.assets[name].lead_time
        upper.set_title(shorten(name, 22) + (f"\n{counted(lead_time, 'year')} to build" if lead_time else ""))
        upper.set_label(f"{name}, ordered")
        lower.set_label(f"{name}, standing")
        _calendar_axis(lower, periods)
    grid[0, 0].set_ylabel(f"ordered{unit}")
    grid[1, 0].set_ylabel(f"standing{unit}")
    return grid[0, 0]


def _fan_by_period(axes: Axes, periods: Periods, values: Array32, colour: str) -> None:
    fan(axes, periods.edges + periods.origin, np.vstack([values, values[-1:]]), colour, steps=True)


def _calendar_axis(axes: Axes, periods: Periods) -> None:
    axes.set(xlabel="" if periods.origin else TIME, xlim=(periods.origin, periods.origin + periods.horizon))
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=periods.horizon >= 2))


def shown_in_response(response: ShockResponse) -> tuple[list[ResponseCurve], list[int]]:
    """Choose the strongest shocks' curves, and the assets with the largest orders on them."""
    curves = response.curves[:MAX_RESPONSE_SHOCKS]
    largest = np.max([curve.orders.max(1) for curve in curves], 0)
    return curves, sorted(np.argsort(-largest, kind="stable")[:MAX_RESPONSE_ASSETS].tolist())


def shock_in_words(curve: ResponseCurve, point: int) -> str:
    """State one point of a curve, such as "industry: demand is up 20%"."""
    return f"{curve.name}: {_effect_in_words(curve)} {100 * curve.change[point]:.3g}%"


def _effect_in_words(curve: ResponseCurve) -> str:
    scaled = "demand" if curve.shock.scales == "demand" else "the shortfall price"
    return f"{scaled} is {'up' if curve.shock.mean_size > 0 else 'down'}"


def response_curves(sample: PolicySample, response: ShockResponse, folder: Path) -> Picture:
    """Draw one date's order against each shock's level."""
    model = sample.model
    curves, assets = shown_in_response(response)
    names, colours = list(model.assets), asset_colours(model.assets)
    scale, unit = power_unit(model, max(float(curve.orders.max()) for curve in curves))
    columns = 2 if len(curves) == 4 else 3
    figure, grid = panels(len(curves), columns, sharey=True)
    for axes, curve in zip(grid, curves, strict=True):
        for asset in assets:
            name = names[asset]
            axes.plot(
                curve.change, curve.orders[asset] / scale, c=colours[name], lw=1.8, label=shorten(name, 22)
            )
        title = f"{shorten(curve.name)} *" if curve.on_top else shorten(curve.name)
        axes.set(title=title, xlabel=f"{_effect_in_words(curve)} by")
        axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    for axes in grid[::columns]:
        axes.set_ylabel(f"order{unit}")
    legend(figure, grid[0])
    if any(curve.on_top for curve in curves):
        figure.supxlabel(f"* on top of {shorten(shock_in_words(curves[0], MIDDLE), 90)}", fontsize=9)
    held = brief_list([f"{names[asset]} {number(response.capacity[asset], 3)}" for asset in assets])
    caption = (
        f"The order of {sample.periods.moment(response.time)}, against the level that one shock has reached "
        "by then. The other shocks are held at 0, the weather at its mean, and the capacity ordered so far "
        f"at that of a future with no shock{', in MW' if model.calibration else ''}: {held}."
    )
    return render(figure, "shock_response", "How shocks change the next order", caption, folder)


def cost_distribution(sample: PolicySample, folder: Path) -> Picture:
    """Draw a histogram of the scenarios' costs."""
    cost, stated = sample.cost.astype(float), sample.cost_with_risk
    mean, high = stated["mean"], stated["quantile_95"]
    margin = 1e-3 * mean or 1.0  # gives the bins a width when all scenarios cost the same
    counts, edges = np.histogram(
        cost, 50 if len(cost) > 500 else 25, (cost.min() - margin, cost.max() + margin)
    )
    figure, (axes,) = panels()
    axes.stairs(100 * counts / len(cost), edges, fill=True, color=BLUE, alpha=0.7)
    axes.axvline(mean, c=GREY, label=f"mean, {number(mean, 4)}")
    axes.axvline(high, c=RED, ls="--", label=f"1 in 20 costs more than {number(high, 3)}")
    axes.set(xlabel="total cost", ylabel="share of scenarios (%)")
    money_axis(axes.xaxis)
    legend(figure, axes)
    caption = f"Over {len(cost):,} scenarios."
    return render(figure, "cost_distribution", "Distribution of costs", caption, folder)


def sample_paths(sample: PolicySample, folder: Path) -> Picture:
    """Draw the weather, capacity, demand and value of a few scenarios."""
    traces, names, assets = sample.traces, list(sample.model.assets), sample.largest_assets(3)
    count = 4 if _jumps_are_rare(sample) else 1
    series = []
    for asset in assets:
        if asset < len(traces.factor):
            series.append((names[asset], "capacity factor V", traces.factor[asset, :, :count]))
        series.append((names[asset], "capacity C", traces.capacity[asset, :, :count]))
    series.append(("demand", "demand D", traces.demand[:, :count]))
    if (values := _values_along_traces(sample, count)) is not None:
        series.append(("expected cost still to come", "value Y", values))
    figure, grid = panels(len(series), columns=3 if len(series) == 3 else 2)
    for axes, (title, quantity, values) in zip(grid, series, strict=True):
        for index, path in enumerate(values.T, 1):
            axes.plot(traces.time, path, lw=1.2 if count > 1 else 0.7, label=f"scenario {index}")
        axes.set(title=shorten(title), xlabel=TIME, ylabel=quantity)
    caption = "Each colour is one scenario." if count > 1 else "One scenario."
    if sample.dynamics.has_shapes:
        caption += " V and D are as the policy sees them, without their daily shapes."
    if sample.dynamics.has_lead_times:
        caption += " C is all that has been ordered."
    return render(figure, "paths", "Sample paths", caption + _selection_note(sample, assets), folder)


def _values_along_traces(sample: PolicySample, count: int) -> Array32 | None:
    """The value function on the first `count` traces, (points, count), if the solver gave one."""
    if (value_function := sample.run.solution.value_function) is None:
        return None

    def by_state(values: Array32) -> Array32:
        return values[..., :count].reshape(len(values), -1).T

    traces = sample.traces
    time, demand = np.repeat(traces.time, count), traces.demand[:, :count].ravel()
    state = [time, by_state(traces.factor), demand, by_state(traces.capacity)]
    if sample.model.shocks:
        state.append(by_state(traces.shocks))
    return value_function(*map(torch.as_tensor, state)).view(-1, count).numpy()


def realisations(sample: PolicySample, folder: Path) -> Picture:
    """Draw supply and demand in a few scenarios, beside every installation in them."""
    traces, sources = sample.traces, sample.model.source_names
    figure, (state, control) = panels(2)
    shown = slice(None) if _jumps_are_rare(sample) else slice(1)
    supply = (traces.factor * traces.capacity).sum(0)
    for values, colour, name in ((supply, BLUE, "supply V.C"), (traces.demand, RED, "demand D")):
        for path in values[:, shown].T:
            state.plot(traces.time, path, c=colour, lw=0.7, alpha=0.6, label=name)
    state.set(title="State", xlabel=TIME, ylabel="power")

    installs = traces.installed > 0
    groups = [("installation", installs)]
    if sample.schedule is None and len(sources) <= len(_SOURCE_COLOURS):
        groups = [
            (f"at {shorten(name, 16)}", installs & (traces.source == k)) for k, name in enumerate(sources)
        ]
    for (name, chosen), colour in zip(groups, _SOURCE_COLOURS, strict=False):
        control.plot(traces.decision_time[chosen], traces.installed[chosen], "o", c=colour, ms=4, label=name)
    control.set(title="Control", xlabel=TIME, ylabel="capacity installed, all sites", xlim=state.get_xlim())
    legend(figure, state, control, columns=4)
    which = "all" if _jumps_are_rare(sample) else "one"
    caption = f"Every installation in {traces.demand.shape[1]} scenarios, and the state in {which} of them."
    return render(figure, "realisations", "State and control", caption, folder)


def control_surface_maps(sample: PolicySample, rows: list[list[Surface]], folder: Path) -> Picture:
    """Draw what a feedback policy installs as colour maps, with one colour scale for each asset."""
    names, sources = list(sample.model.assets), list(sample.model.sources)
    surfaces = [surface for row in rows for surface in row]
    figure, grid = panels(len(surfaces), columns=len(rows[0]))
    assets = sorted({surface.asset for surface in surfaces})
    for asset in assets:
        own = [
            (axes, surface) for axes, surface in zip(grid, surfaces, strict=True) if surface.asset == asset
        ]
        largest = max(float(surface.amount.max()) for _, surface in own) or 1
        for axes, surface in own:
            mesh = axes.pcolormesh(
                surface.x, surface.y, surface.amount, vmin=0, vmax=largest, shading="nearest", rasterized=True
            )
            mesh.set_label("capacity to install")
            occasion = "on a date" if surface.source is None else f"at {shorten(sources[surface.source], 18)}"
            axes.set_title(f"{shorten(names[asset], 18)}, {occasion}")
            if surface.view == "time and capacity":
                axes.set(xlabel=TIME, ylabel="capacity C")
            else:
                axes.set(xlabel="capacity factor V", ylabel="demand D")
        columns = [axes for axes, _ in own]
        bar = figure.colorbar(mesh, ax=columns, location="top", shrink=0.8, aspect=60 / len(assets))
        bar.set_label("capacity to install")
        bar.ax.locator_params(nbins=4)
    caption = _held_variables(sample, rows[0])
    if rows[0][0].source is not None and len(rows) < len(sources):
        caption += f" Of {len(sources)} sources, the {len(rows)} most frequent are shown."
    caption += _selection_note(sample, assets)
    return render(figure, "control_surfaces", "What the policy installs", caption, folder)


def _held_variables(sample: PolicySample, surfaces: list[Surface]) -> str:
    """Say where the arguments that are not on a surface's axes are held."""
    traces, sentences = sample.traces, []

    def span(values: Array32) -> str:
        medians = np.median(values, -1)
        low, high = number(medians.min(), 3), number(medians.max(), 3)
        return low if low == high else f"{low} to {high}"

    if any(surface.view == "time and capacity" for surface in surfaces):
        others = " So is the capacity of each other site." if sample.dynamics.n_assets > 1 else ""
        sentences.append(
            f"Against time and capacity, V and D are held at their medians over {traces.demand.shape[1]} "
            f"scenarios at each time: V at {span(traces.factor)}, and D at {span(traces.demand)}.{others}"
        )
    if any(surface.view == "weather and demand" for surface in surfaces):
        initial = float(sample.dynamics.initial_capacity[0])
        sentences.append(f"Against V and D, the time is held at 0, and the capacity at {number(initial, 3)}.")
    return " ".join(sentences)


def _selection_note(sample: PolicySample, assets: list[int]) -> str:
    """The end of a caption, if only some assets are shown."""
    total = len(sample.model.assets)
    return f" Shown: {len(assets)} of {total} sites, by most capacity gained." if len(assets) < total else ""


def _jumps_are_rare(sample: PolicySample) -> bool:
    """Whether paths jump seldom enough for several to be told apart in one panel."""
    return sample.model.intensity * sample.model.horizon <= 60
