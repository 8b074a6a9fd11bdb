"""The interface of a kind of job: all that folders, sweeps and commands need to know about one.

A *task* is a validated config: a frozen dataclass with everything that decides a result. A *job* wraps a
task, and says how to solve, check and show it. Importing a kind must not import torch, matplotlib or pandas,
so its methods import what they need when they are called.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from renewcap.errors import InputError
from renewcap.solvers.task import AnyTask

if TYPE_CHECKING:
    from renewcap._utils.memory import Footprint
    from renewcap.reporting.page import Page
    from renewcap.reporting.tables import Printout, Table
    from renewcap.runs.assessment import Assessment, Output
    from renewcap.runs.backtesting import BacktestData
    from renewcap.runs.comparing import Sample
    from renewcap.runs.run import BaseRun
    from renewcap.runs.summary import Summary
    from renewcap.training.monitor import Monitor, State
    from renewcap.training.settings import Training

Config = dict[str, Any]  # plain values, as in config.yaml
TaskType = TypeVar("TaskType", bound=AnyTask)


@dataclass(frozen=True)
class Context:
    """What a kind of job may need, besides its own keys, to build a task."""

    training: Training  # the `trainer`, `logger` and `callbacks` groups, validated
    trust: bool  # whether the code that a `_target_` names may be imported
    folder: Path | None  # the folder of the run or its sweep, which may hold what `keep_inputs` stored
    inputs: dict[object, Any]  # a cache for data that have been read, which a sweep's points share


@dataclass(frozen=True)
class Answer:
    """A solved and checked job. Dataclasses in it become dicts when it is written to result.json."""

    value: float  # the solver's own answer
    error: float | None = None  # the solver's estimate of the error in `value`
    warnings: Sequence[str] = ()
    cost: object = None  # the evaluated cost: a dataclass or a mapping, with at least `mean` and `stderr`
    details: object = field(default_factory=dict)  # a dataclass or a mapping, particular to the solver
    extra: Mapping[str, object] = field(default_factory=dict)  # further top-level fields of result.json


class Job(ABC, Generic[TaskType]):
    """One task, and how jobs of its kind are configured, run and shown."""

    name: ClassVar[str]  # stored as `kind` in result.json
    noun: ClassVar[str]  # for messages, such as "a capacity model"
    task_type: ClassVar[type]
    run_type: ClassVar[type[BaseRun]]  # what `renewcap.load` returns
    subject: ClassVar[str]  # the config key that states the question, such as "model"
    keys: ClassVar[tuple[str, ...]]  # the top-level keys that it reads, besides those that all kinds share

    def __init__(self, task: TaskType) -> None:
        self.task = task

    # From a config to a task, and back.

    @classmethod
    @abstractmethod
    def claims(cls, config: Mapping[str, Any]) -> bool:
        """Return whether a config, composed or stored, asks for this kind of job."""

    @classmethod
    def read_files(cls, config: Mapping[str, Any]) -> Config:
        """Return top-level values from the files that a config names. Overrides then apply to these."""
        return {}

    @classmethod
    def default_choices(cls, config: Mapping[str, Any]) -> Mapping[str, str]:
        """Return its `solver` and `policy` for a user who names none, if not those of conf/config.yaml."""
        return {}

    @classmethod
    def solver_defaults(cls, name: str) -> Mapping[str, Any] | None:
        """Return this kind's defaults for a solver, in place of conf/solver/NAME.yaml, if it has any."""
        return None

    @classmethod
    @abstractmethod
    def parse(cls, config: Config, context: Context) -> TaskType:
        """Validate a config that has `keys`, `solver`, `evaluation` and `seed`, or raise `InputError`."""

    @abstractmethod
    def describe(self) -> Config:
        """Return the config that `parse` turns into this task, with every default written out."""

    @classmethod
    def identity(cls, config: Config) -> Config:
        """Return what in a described config decides the result. The order of a mapping's keys is ignored."""
        return config

    def user_code(self) -> Config:
        """Return the parts of the task, besides solver and callbacks, in which a `_target_` may stand."""
        return {}

    def asked(self) -> dict[str, object]:
        """Return the fields of result.json that are known before the work starts."""
        return {}

    # What it needs.

    @abstractmethod
    def footprint(self) -> Footprint:
        """Estimate the peak memory."""

    @property
    def uses_torch(self) -> bool:
        """Whether it imports torch. If not, its state holds NumPy arrays in place of tensors."""
        return True

    @property
    def uses_gpu(self) -> bool:
        """Whether a GPU would speed it up."""
        return self.uses_torch

    @abstractmethod
    def stages(self) -> Mapping[str, float]:
        """Return the stages that report progress, in order, each with its rough time in any one unit."""

    # The work.

    def keep_inputs(self, folder: Path) -> None:
        """Store in a run folder whatever `parse` will need there besides config.yaml."""

    @abstractmethod
    def solve(self, monitor: Monitor) -> State:
        """Run the solver, and return all that must be stored to use its solution later."""

    @abstractmethod
    def check(self, state: State, monitor: Monitor) -> Answer:
        """Evaluate the solution in `state`, independently of the solver where that is possible."""

    # Showing a run. `run` is of `run_type`.

    @classmethod
    @abstractmethod
    def summary(cls, run: Any) -> Printout:
        """Return what to print when a run ends. The command adds the folder and the result's warnings."""

    @classmethod
    @abstractmethod
    def report(cls, run: Any, folder: Path) -> Page:
        """Write the run's figures and tables to `folder`, and return its page."""

    @classmethod
    def printed_tables(cls, run: Any, page: Page) -> Sequence[Table]:
        """Return those tables of the run's page that the command prints too."""
        return ()

    # Judging finished runs. A kind that cannot be judged in these ways keeps the refusals.

    @classmethod
    def backtest(cls, run: Any, data: BacktestData, output: Output | None) -> Assessment:
        """Replay a run on recorded data, and write the report if there is an `output`."""
        raise InputError(f"this run solves {cls.noun}; give a run of a capacity model or a power system")

    @classmethod
    def compare(
        cls, runs: Sequence[Any], sample: Sample, output: Output | None, progress: Callable[[float], None]
    ) -> Assessment:
        """Cost several runs on equal terms, and write the report if there is an `output`."""
        raise InputError(f"this run solves {cls.noun}; give a run of a capacity model or a power system")

    # Sweeps. `summary` holds only the points of this kind.

    sweeps_threshold: ClassVar[bool] = False  # whether a sweep that names no values takes a grid of A
    ranked: ClassVar[bool] = False  # whether points with the same subject have a best
    sweep_fields: ClassVar[tuple[str, ...]] = ("status", "seed", "value", "error")  # columns of summary.csv
    sweep_costs: ClassVar[tuple[str, ...]] = ()  # further columns, from each point's `cost`

    @property
    def unused_keys(self) -> tuple[str, ...]:
        """The swept keys that have no bearing on this task, and so are left out of its name."""
        return ()

    @classmethod
    @abstractmethod
    def sweep_summary(cls, summary: Summary, folder: Path) -> Printout:
        """Return what to print when a sweep ends."""

    @classmethod
    @abstractmethod
    def sweep_report(cls, summary: Summary, folder: Path, *, trust: bool) -> Page:
        """Write the sweep's figures to `folder`, and return its page."""
