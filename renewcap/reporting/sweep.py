"""What a sweep found, as tables and sentences for the terminal and for its page.

All of it is worked out from the points in summary.json, so a stored sweep is reported as a new one would be.
Importing this does not import matplotlib: the figures are in `sweep_figures`.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from renewcap.analysis.ranking import Candidate, Estimate, Group, Point
from renewcap.reporting.capacity_summary import value_name
from renewcap.reporting.page import Page, Picture
from renewcap.reporting.tables import Printout, Table
from renewcap.reporting.text import brief_list, label, number, risk_in_words, setting

Columns = dict[str, list[str]]


def capacity_printout(groups: Sequence[Group], points: Sequence[Point], caveats: Sequence[str]) -> Printout:
    """Report a capacity model's sweep in the terminal. `caveats` are the limits of its models."""
    body: list[str | Table] = []
    for group in groups:
        body += [_capacity_table(group), *_findings(group), ""]
    return Printout(body, caveats, _capacity_warnings(groups, points))


def capacity_page(
    groups: Sequence[Group],
    points: Sequence[Point],
    caveats: Sequence[str],
    pictures: Sequence[Picture],
    best_page: Page | None,
) -> Page:
    """Make the page of a capacity model's sweep. If it has one best point, that point's page is extended."""
    answer, tables = [], []
    for group in groups:
        scope, findings = label(group.settings), " ".join(_findings(group))
        answer.append(f"With {scope}: {findings}" if scope else findings)
        tables.append(replace(_capacity_table(group), title=f"Every choice {scope}".strip()))
    if best_page is None:
        answer += caveats
        page = Page("", [], assumptions=["Each point's parameters are in its config.yaml."])
    else:
        answer += best_page.answer[:-1]  # its last paragraph states its own cost, which is given above
        page = best_page
    ranked = any(group.best for group in groups)
    return replace(
        page,
        title="The best policy of the sweep" if ranked else "The results of the sweep",
        answer=answer or ["No point has finished."],
        warnings=[*missing_points(points), *_capacity_warnings(groups, points)],
        tables=[*page.tables, *tables],
        pictures=[*pictures, *page.pictures],
    )


def problems_printout(group: Group, points: Sequence[Point], quantity: str) -> Printout:
    """Report a sweep of problems in the terminal. `quantity` names their result, such as "Y(0)"."""
    return Printout(_problem_tables(group, points, quantity), warnings=point_warnings(points))


def problems_page(
    group: Group, points: Sequence[Point], quantity: str, pictures: Sequence[Picture], about_error: str
) -> Page:
    """Make the page of a sweep of problems. `about_error` says what a run's stated error covers."""
    finished = sum(point["status"] == "ok" for point in points)
    return Page(
        title="The solutions of the sweep",
        answer=[f"{finished} of {len(points)} points have finished.", about_error],
        warnings=[*missing_points(points), *point_warnings(points)],
        tables=_problem_tables(group, points, quantity),
        pictures=pictures,
    )


def missing_points(points: Sequence[Point]) -> list[str]:
    """Name each point that failed, with its reason, and those that have not finished."""
    failed = [point for point in points if point["status"] == "failed"]
    lines = [f"Failed: {point['name']}: {point['failure']}" for point in failed]
    if waiting := [point["name"] for point in points if point["status"] not in ("ok", "failed")]:
        lines.append(f"Not finished: {brief_list(waiting)}")
    return lines


def point_warnings(points: Sequence[Point], hidden: Collection[tuple[str, str]] = ()) -> list[str]:
    """Give each warning once, after the points that raised it. `hidden` has (point, warning) pairs."""
    raised_by: dict[str, list[str]] = {}
    for point in points:
        for warning in point["warnings"]:
            if (point["name"], warning) not in hidden:
                raised_by.setdefault(warning, []).append(point["name"])
    return [f"{brief_list(names)}: {warning}" for warning, names in raised_by.items()]


def solver_value_name(group: Group) -> str | None:
    """What the solvers' own answers are called, or None if they are all the Monte Carlo cost itself."""
    names = {value_name(candidate.first) for candidate in group.candidates}
    if names == {None}:
        return None
    return (
        "Y(0)" if {candidate.first["solver"] for candidate in group.candidates} == {"dbdp_jump"} else "value"
    )


def _capacity_warnings(groups: Sequence[Group], points: Sequence[Point]) -> list[str]:
    """One end of a grid often builds nothing. Only at the best point does that hint at a mistake."""
    also_rans = [
        run
        for group in groups
        for candidate in group.candidates
        for run in candidate.runs
        if group.best not in (None, candidate)
    ]
    # A result stores its warnings as text, so this one is known only by its words.
    hidden = {
        (run["name"], warning)
        for run in also_rans
        for warning in run["warnings"]
        if "builds next to nothing" in warning
    }
    return point_warnings(points, hidden)


def _capacity_table(group: Group) -> Table:
    candidates, best = group.candidates, group.best
    columns = _setting_columns(group, "policy")
    labels = len(columns)
    if any(each.first["solver"] == "deep_control" and each.threshold is not None for each in candidates):
        columns["A found"] = [setting(each.threshold) for each in candidates]
    if name := solver_value_name(group):
        values = [each.value for each in candidates]
        # Deep control's own value is one more estimate of the cost beside it, so its spread is no news.
        if _has_seeds(group) and any(each.first["solver"] != "deep_control" for each in candidates):
            columns |= _estimate_columns(name, values, prefix=f"{name} ")
        else:
            columns[name] = [number(value.mean) for value in values]
        if best is None:
            columns["off by"] = [_deviation(each.value.mean, each.cost.mean) for each in candidates]
    columns |= _estimate_columns("cost", [each.cost for each in candidates])
    risks = [each.cost_figures() for each in candidates]
    if best is not None and all(risks) and not _has_seeds(group):  # with seeds, the table is wide enough
        columns["5% to 95%"] = [
            f"{number(risk['quantile_5'], 4)} to {number(risk['quantile_95'], 4)}" for risk in risks
        ]
        columns["worst 5%"] = [number(risk["worst_5_percent"], 4) for risk in risks]
    if best is not None and len(candidates) > 1:
        columns["above the best"] = [_excess_in_words(group, each, best) for each in candidates]
    return Table.from_columns(
        label(group.settings),
        columns,
        _seeds_note(group),
        labels=labels,
        highlight=None if best is None else candidates.index(best),
    )


def _excess_in_words(group: Group, candidate: Candidate, best: Candidate) -> str:
    if candidate is best:
        return "best"
    excess = candidate.excess_over(best)
    words = f"{number(excess.mean, 3)} +/- {number(excess.margin, 2)}"
    return f"tied, {words}" if group.is_tied(candidate) else words


def _findings(group: Group) -> Iterator[str]:
    """Say which policy is the best and how sure that is, or why there is none."""
    if (best := group.best) is None:
        keys = " and ".join(group.keys)
        yield f"The points differ only in how one policy's cost is computed ({keys}), so they are not ranked."
        if name := solver_value_name(group):
            yield f'"off by" compares the solver\'s {name} with the cost, whose simulation is exact.'
        return
    sample = f"{len(best.runs)} seeds" if len(best.runs) > 1 else f"{best.paths:,} paths"
    cost = f"{number(best.cost.mean)} (95% interval {_interval(best.cost)}, {sample})"
    yield f"{_policy_in_words(best)}, at a cost of {cost}."
    if risk := best.cost_figures():
        yield f"{risk_in_words(risk)}."
    if (lowest := group.lowest_value) and len(group.candidates) > 1:
        chosen = label(lowest.settings)
        yield f"The paper's choice, the lowest Y(0): {chosen}, at {number(lowest.value.mean)}."
    if tied := [candidate for candidate in group.candidates if group.is_tied(candidate)]:
        names = brief_list([label(candidate.settings) for candidate in tied])
        remedy = "seeds" if tied[0].excess_over(best).seeds > 1 else "evaluation.paths"
        yield f"Statistically tied with the best: {names}. More {remedy} may tell them apart."
    for edge in group.edges:
        key = edge.key if edge.site is None else f"{edge.key} at site {edge.site + 1}"
        yield f"The best lies on the grid's edge, at the {edge.side} {key}; a better one may lie beyond."


def _policy_in_words(best: Candidate) -> str:
    if best.threshold is None:
        words = f"Best: {best.first['policy'].replace('_', ' ')}"
    else:
        words = f"A* = {setting(best.threshold)}"
    others = label({key: value for key, value in best.settings.items() if key != "A"})
    return f"{words} with {others}" if others else words


def _problem_tables(group: Group, points: Sequence[Point], quantity: str) -> list[Table]:
    """Tabulate every point and, if there are several seeds, the means over them."""
    rows = []
    for point in points:
        if point["status"] != "ok":
            rows.append([point["name"], point["status"], *["-"] * 6])
            continue
        check, known = point["details"].get("check") or {}, point["details"].get("reference")
        rows.append(
            [
                point["name"],
                "warning" if point["warnings"] else "ok",
                number(point["value"], 6),
                number(point["error"], 2),
                number(check.get("value"), 6),
                number(known, 6),
                _deviation(point["value"], known),
                number(point["seconds"], 2),
            ]
        )
    header = ["point", "status", quantity, "error", "check", "known", "off by", "seconds"]
    every_point = Table("Every point", header, rows, labels=2)
    if not _has_seeds(group):
        return [every_point]
    columns = _setting_columns(group, "problem")
    labels = len(columns)
    columns |= _estimate_columns(quantity, [each.value for each in group.candidates], digits=6)
    if any(each.known_answer is not None for each in group.candidates):
        columns["known"] = [number(each.known_answer, 6) for each in group.candidates]
        columns["off by"] = [_deviation(each.value.mean, each.known_answer) for each in group.candidates]
    return [every_point, Table.from_columns("Means over seeds", columns, _seeds_note(group), labels=labels)]


def _setting_columns(group: Group, fallback: str) -> Columns:
    """The swept keys, or the result's field `fallback` if only the seed was swept."""
    return {
        key: [setting(each.settings.get(key, each.first.get(key))) for each in group.candidates]
        for key in group.keys or [fallback]
    }


def _estimate_columns(name: str, estimates: Sequence[Estimate], prefix: str = "", digits: int = 5) -> Columns:
    columns = {name: [number(estimate.mean, digits) for estimate in estimates]}
    if any(estimate.seeds > 1 for estimate in estimates):
        columns[f"{prefix}std"] = [number(estimate.std, 2) for estimate in estimates]
    columns[f"{prefix}95% interval"] = [_interval(estimate, digits) for estimate in estimates]
    return columns


def _interval(estimate: Estimate, digits: int = 5) -> str:
    low, high = estimate.interval
    return f"{number(low, digits)} to {number(high, digits)}"


def _deviation(value: float, known: float | None) -> str:
    """How far `value` is from `known`: as a share of it, or as a difference if it is 0."""
    if known is None:
        return "-"
    return f"{(value - known) / abs(known):+.3%}" if known else number(value, 2)


def _has_seeds(group: Group) -> bool:
    return any(len(candidate.runs) > 1 for candidate in group.candidates)


def _seeds_note(group: Group) -> str:
    if not _has_seeds(group):
        return ""
    seeds = ", ".join(map(str, sorted({seed for each in group.candidates for seed in each.seeds})))
    return (
        f"Means over seeds {seeds}, with the standard deviation (std) between them and Student's t interval."
    )
