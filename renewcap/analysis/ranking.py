"""A sweep's answer: its points averaged over seeds and, where they hold different policies, ranked.

A swept key plays one of four roles.

- `seed` repeats a point. The points that differ only in their seed make one `Candidate`.
- A key under `model` changes the question, so each model has a `Group` of its own.
- A numerical key, such as `simulation.steps` under a given rule, changes only how a cost is computed. It has
  no best value, and a sweep of such keys alone is a convergence study.
- Any other key changes the policy. The candidates of a group are ranked by their Monte Carlo cost.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from statistics import fmean, stdev
from typing import Any, Literal, Self

import numpy as np

RISKS = ("quantile_5", "quantile_95", "worst_5_percent")  # a stored run may lack them
# The config groups that cannot change a policy which is given, and not learned.
NUMERICAL_GROUPS = ("solver", "simulation", "trainer", "callbacks")

Point = dict[str, Any]  # a run's result.json, with its swept `settings` and its folder's `name` and `dir`
Settings = dict[str, Any]


@dataclass(frozen=True)
class Estimate:
    """A mean and its standard error: that of one run, or that of the mean over several seeds."""

    mean: float
    stderr: float
    seeds: int = 1

    @classmethod
    def over_seeds(cls, values: Sequence[float], own_error: float | None = None) -> Self:
        """Average one value for each seed. A single seed keeps the error that its run stated.

        Each seed has its own training and its own paths, so the spread between seeds includes both.
        """
        if len(values) == 1:
            return cls(values[0], own_error or 0.0)
        return cls(fmean(values), stdev(values) / math.sqrt(len(values)), len(values))

    @property
    def std(self) -> float | None:
        """The sample standard deviation between seeds."""
        return self.stderr * math.sqrt(self.seeds) if self.seeds > 1 else None

    @property
    def margin(self) -> float:
        """Half of the 95% interval: Student's t over seeds, and the normal one for a single run."""
        from scipy.special import ndtri, stdtrit  # slow to import, and a refused sweep does not need it

        return self.stderr * float(stdtrit(self.seeds - 1, 0.975) if self.seeds > 1 else ndtri(0.975))

    @property
    def interval(self) -> tuple[float, float]:
        return self.mean - self.margin, self.mean + self.margin


@dataclass(frozen=True)
class Candidate:
    """One choice of the swept keys other than the seed, with its finished run for each seed."""

    settings: Settings
    runs: list[Point]

    @property
    def first(self) -> Point:
        """The run that stands for all, so that no lucky seed is singled out."""
        return self.runs[0]

    @property
    def seeds(self) -> list[int]:
        return [run["seed"] for run in self.runs]

    @property
    def value(self) -> Estimate:
        """The solver's own answer, such as Y(0)."""
        return Estimate.over_seeds([run["value"] for run in self.runs], self.first["error"])

    @property
    def cost(self) -> Estimate:
        """The policy's cost by exact simulation. Only a run of a capacity model has one."""
        return Estimate.over_seeds([run["cost"]["mean"] for run in self.runs], self.first["cost"]["stderr"])

    @property
    def paths(self) -> int:
        return sum(run["cost"]["paths"] for run in self.runs)

    @property
    def threshold(self) -> float | list[float] | None:
        """The rule's A, or its mean over seeds if it was tuned."""
        thresholds = [run["A"] for run in self.runs]
        if all(threshold == thresholds[0] for threshold in thresholds):
            return thresholds[0]
        return np.mean(thresholds, axis=0).tolist()

    @property
    def known_answer(self) -> float | None:
        """What a problem states its answer to be."""
        return self.first["details"].get("reference")

    def cost_figures(self, keys: Iterable[str] = RISKS) -> dict[str, float]:
        """Average other figures of the runs' costs over seeds, leaving out those that a run lacks."""
        columns = {key: [run["cost"].get(key) for run in self.runs] for key in keys}
        return {key: fmean(values) for key, values in columns.items() if None not in values}

    def excess_over(self, other: "Candidate") -> Estimate:
        """Estimate how much more this candidate costs than `other`, paired where they share their paths."""
        gap = self.cost.mean - other.cost.mean
        if self.seeds != other.seeds:
            seeds = min(len(self.runs), len(other.runs))
            return Estimate(gap, math.hypot(self.cost.stderr, other.cost.stderr), seeds)
        pairs = [(ours["cost"], theirs["cost"]) for ours, theirs in zip(self.runs, other.runs, strict=True)]
        shared_paths = all(ours["paths"] == theirs["paths"] for ours, theirs in pairs)
        # The paths show the sampling error only. What the seed does to training shows between seeds.
        learned = not (_policy_is_given(self.first) and _policy_is_given(other.first))
        if len(pairs) > 1 and (learned or not shared_paths):
            return Estimate.over_seeds([ours["mean"] - theirs["mean"] for ours, theirs in pairs])
        if not shared_paths:
            return Estimate(gap, math.hypot(self.cost.stderr, other.cost.stderr))
        gaps = np.concatenate([np.subtract(ours["blocks"], theirs["blocks"]) for ours, theirs in pairs])
        return Estimate(gap, float(gaps.std(ddof=1) / math.sqrt(len(gaps))))


@dataclass(frozen=True)
class Edge:
    """A setting in which the best candidate has no neighbour on one side."""

    key: str
    site: int | None  # the entry, if the setting is a list
    side: Literal["lowest", "highest"]


@dataclass(frozen=True)
class Group:
    """The candidates that answer one question. `settings` are the swept keys that they all share."""

    candidates: list[Candidate]
    settings: Settings = field(default_factory=dict)
    model_hash: str | None = None
    best: Candidate | None = None  # None if nothing has finished, or the candidates are not rivals

    @property
    def keys(self) -> list[str]:
        """The swept keys that tell the candidates apart."""
        return list(dict.fromkeys(key for candidate in self.candidates for key in candidate.settings))

    def is_tied(self, candidate: Candidate) -> bool:
        """Whether the 95% interval of the candidate's excess over the best includes 0."""
        if self.best is None or candidate is self.best:
            return False
        excess = candidate.excess_over(self.best)
        return excess.mean <= excess.margin

    @property
    def lowest_value(self) -> Candidate | None:
        """The paper's choice: the candidate with the lowest Y(0)."""
        by_bsde = [candidate for candidate in self.candidates if candidate.first["solver"] == "dbdp_jump"]
        return min(by_bsde, key=lambda candidate: candidate.value.mean) if by_bsde and self.best else None

    @property
    def edges(self) -> list[Edge]:
        """The policy's settings in which the best lies at an end of the values that were tried."""
        if (best := self.best) is None:
            return []
        peers = [other for other in self.candidates if other.first["policy"] == best.first["policy"]]
        edges = []
        for key, chosen in best.settings.items():
            # Under deep control, A is only where tuning starts.
            if not (key.startswith("policy.") or (key == "A" and _policy_is_given(best.first))):
                continue
            for site in range(len(chosen)) if isinstance(chosen, list) else [None]:
                entries = (_number_at(peer.settings.get(key), site) for peer in peers)
                tried, own = {entry for entry in entries if entry is not None}, _number_at(chosen, site)
                if len(tried) > 1 and own in (min(tried), max(tried)):
                    edges.append(Edge(key, site, "lowest" if own == min(tried) else "highest"))
        return edges


def rank(points: Sequence[Point]) -> list[Group]:
    """Group the points of a capacity model's sweep by model, and find each group's best policy."""
    return [
        group for members in _split(points, lambda point: point["model_hash"]) for group in _groups(members)
    ]


def tabulate(points: Sequence[Point]) -> Group:
    """Average over seeds the finished points of a sweep that has no winner, such as one of problems."""
    return Group(_candidates(points, shared_keys=()))


def _groups(points: list[Point]) -> list[Group]:
    """Rank one model's points. Rival policies are compared only under the same numerical settings."""
    model_hash = points[0]["model_hash"]
    model = {key: value for key, value in points[0]["settings"].items() if _config_group(key) == "model"}
    varied = _varied_keys(points)
    numerical = [key for key in varied if _is_numerical(key, points)]
    if numerical and numerical == varied:
        return [Group(_candidates(points, model), model, model_hash)]
    groups = []
    for members in _split(points, lambda point: repr([point["settings"].get(key) for key in numerical])):
        shared = model | {key: value for key, value in members[0]["settings"].items() if key in numerical}
        candidates = _on_common_seeds(_candidates(members, shared))
        best = min(candidates, key=lambda candidate: candidate.cost.mean, default=None)
        groups.append(Group(candidates, shared, model_hash, best))
    return groups


def _candidates(points: Iterable[Point], shared_keys: Iterable[str]) -> list[Candidate]:
    """Collect the finished points that differ only in their seed."""
    left_out = {"seed", *shared_keys}

    def choice(point: Point) -> Settings:
        return {key: value for key, value in point["settings"].items() if key not in left_out}

    finished = (point for point in points if point["status"] == "ok")
    candidates = [
        Candidate(choice(runs[0]), sorted(runs, key=lambda run: run["seed"]))
        for runs in _split(finished, lambda point: repr(choice(point)))
    ]
    # A search over one key tries its values in no order.
    if all([type(value) for value in candidate.settings.values()] == [float] for candidate in candidates):
        candidates.sort(key=lambda candidate: list(candidate.settings.values()))
    return candidates


def _on_common_seeds(candidates: list[Candidate]) -> list[Candidate]:
    """Drop the seeds that some candidate lacks, so that all are compared on the same paths."""
    common = set.intersection(*(set(candidate.seeds) for candidate in candidates)) if candidates else set()
    if not common:
        return candidates
    return [
        Candidate(candidate.settings, [run for run in candidate.runs if run["seed"] in common])
        for candidate in candidates
    ]


def _varied_keys(points: list[Point]) -> list[str]:
    """The keys that take several values among one model's points, other than the seed and the model's."""
    keys = dict.fromkeys(key for point in points for key in point["settings"])
    return [
        key
        for key in keys
        if _config_group(key) not in ("seed", "model")
        and len({repr(point["settings"].get(key)) for point in points}) > 1
    ]


def _is_numerical(key: str, points: list[Point]) -> bool:
    """Whether `key` changes only how a cost is computed, and not the policy whose cost it is."""
    if _config_group(key) in ("evaluation", "logger"):
        return True
    return _config_group(key) in NUMERICAL_GROUPS and all(map(_policy_is_given, points))


def _policy_is_given(point: Point) -> bool:
    """Whether the solver only values a rule. Otherwise it finds or tunes the policy."""
    return point["A"] is not None and point["solver"] != "deep_control"


def _config_group(key: str) -> str:
    return key.partition(".")[0]


def _number_at(value: Any, site: int | None) -> float | None:
    """A setting, or one site's entry of it, if that is a number."""
    if isinstance(value, list) and site is not None and site < len(value):
        value = value[site]
    return value if type(value) in (int, float) else None


def _split(points: Iterable[Point], by: Callable[[Point], Hashable]) -> list[list[Point]]:
    parts: dict[Hashable, list[Point]] = {}
    for point in points:
        parts.setdefault(by(point), []).append(point)
    return list(parts.values())
