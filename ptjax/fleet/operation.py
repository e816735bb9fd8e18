"""What every operation on a fleet is given, and what it returns.

An operation sees one partition, which may be the whole fleet. `partitions/runner.py` calls it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from ptjax.fleet.channels import NO_CHANNELS, Channels
from ptjax.fleet.cohorts import Cohort
from ptjax.fleet.future import Future
from ptjax.fleet.state import Fleet, Group, clocks_of
from ptjax.fleet.undo import UndoLog
from ptjax.models.base import Model
from ptjax.models.weighted_tree import AUTO, WeightedTree
from ptjax.panel.align import Aligned, align
from ptjax.panel.calendar import Freq, Step, name_steps, parse_step
from ptjax.panel.clocks import Clocks
from ptjax.panel.frequency import Majority, Votes, voted_steps
from ptjax.panel.panel import Panel
from ptjax.panel.placement import Placement
from ptjax.progress import Progress

# A week of five minutes. Longer cycles would make the state large, and take long to be of any use.
_LONGEST_SEASON = 2_016


def default_model(step: Step) -> Model:
    """Return the model for series that are sampled every `step`."""
    return with_seasons(WeightedTree(season=AUTO), step)


def with_seasons(model: Model, step: Step) -> Model:
    """Fill in the seasons of a model that leaves them to the step, if the step names any."""
    if not (isinstance(model, WeightedTree) and model.season == AUTO):
        return model
    named = tuple(n for n in step.cycles() if n <= _LONGEST_SEASON)
    return replace(model, season=named) if named else model


@dataclass(frozen=True)
class Settings:
    """What a Forecaster was asked for. A checkpoint keeps all of it."""

    model: Model | None = None
    freq: Freq | None = None
    detector: bool = True
    reading: dict[str, Any] = field(default_factory=dict)  # the keywords of `ptjax.read`
    pooled: dict[Model, Any] = field(default_factory=dict)  # the state that new series start from
    aggregate: str = "mean"
    silence: str | None = None  # how far a series may fall behind its fleet, if that is watched
    channels: Channels = NO_CHANNELS
    keep_marks: bool = False
    own_files: frozenset[str] = frozenset()  # the real paths of results, which are never input
    threshold: float = 1.0  # of alarms, from the sensitivity of the last `detect`
    heard: int | None = None  # when a new value last came, by this machine's clock in nanoseconds

    @property
    def step(self) -> Step | None:
        return None if self.freq is None else parse_step(self.freq)

    def steps(self, votes: Votes | None) -> set[Step]:
        """Return the step that was given, or else those that the series show."""
        return {step} if (step := self.step) else voted_steps(votes or Votes())

    def model_for(self, step: Step, in_use: dict[Step, Model]) -> Model:
        """A fleet keeps to the models `in_use`, even under a later ptjax whose defaults differ."""
        model = with_seasons(self.model, step) if self.model else default_model(step)
        first = next(iter(in_use.values()), model)
        return in_use.get(step, model if type(model) is type(first) else first)

    def cohort(self, model: Model, dtype: np.dtype) -> Cohort:
        """Return a cohort without series."""
        return Cohort.empty(model, self.detector, self.channels, dtype, self.pooled.get(model))


class Partition(NamedTuple):
    """Some series with their new rows, and what they must know of the whole fleet."""

    fleet: Fleet  # it may be empty
    panel: Panel  # likewise. It has the schema that all partitions go on with.
    number: int  # which partition this is
    settings: Settings
    votes: Votes | None  # of the whole fleet with its new rows, or None if none were counted
    newest: int | None  # the time of the fleet's newest value in nanoseconds, if it was asked for
    last_heard: str | None  # the id of the series with that value, if the fleet has stopped
    models: dict[Step, Model]  # in use in any partition
    series: int  # in the whole fleet
    partitions: int
    shared: bool  # whether another task may be reading `fleet`, so that it must be copied
    progress: Progress | None
    future: Future | None  # the coming values of these series, if a table of them was given

    @property
    def step(self) -> Step | Majority:
        """The step of every series, or else what to go by in inferring each one's own."""
        return self.settings.step or Majority.of(self.votes or Votes())

    @property
    def undo(self) -> UndoLog:
        """Where to log changes to `fleet`. A shared one is copied, which needs no undoing."""
        return [] if self.shared else self.fleet.undo

    def aligned(self) -> Aligned:
        return align(self.panel, self.step, self.settings.aggregate, self.settings.keep_marks)

    def placed(self, group: Group) -> Placement:
        return group.placed(group.cleaned(self.settings.keep_marks), self.settings.aggregate)

    def choose_models(self, clocks: Clocks) -> tuple[dict[Step, Model], Int[np.ndarray, " series"]]:
        """Return the model for each distinct step, and which of them each series has."""
        steps, which = clocks.steps()
        return {step: self.settings.model_for(step, self.models) for step in steps}, which


class Tally(NamedTuple):
    """What was new in a call."""

    rows: int = 0  # new or corrected
    values: int = 0  # those of them that are not empty
    judged: int = 0  # slots and alarms


class Outcome(NamedTuple):
    fleet: Fleet | None = None  # to go on with
    table: Any = None  # for the user
    report: Any = None  # something small, which `+` joins with those of the other partitions
    tally: Tally = Tally()


Operation = Callable[[Partition], Outcome]


@dataclass(frozen=True)
class Summary:
    """A report that says what some series are, such as "12 series at a step of 1h"."""

    series: int
    steps: frozenset[Step]
    models: frozenset[Model] = frozenset()
    remark: str = ""

    @classmethod
    def of(cls, clocks: Clocks, models: Iterable[Model] = (), remark: str = "") -> "Summary":
        return cls(len(clocks.stride), frozenset(clocks.steps()[0]), frozenset(models), remark)

    def __add__(self, other: "Summary") -> "Summary":
        steps, models = self.steps | other.steps, self.models | other.models
        return Summary(self.series + other.series, steps, models, self.remark)

    def __str__(self) -> str:
        models = ", ".join(sorted(map(repr, self.models)))
        title = f"{self.series:,} series at {name_steps(self.steps)}"
        return title + (models and f": {models}") + self.remark


def summarise(fleet: Fleet | None) -> Summary | None:
    """Return None for an empty fleet, and no steps for one whose step is still unknown."""
    if not (fleet and fleet.size):
        return None
    records = fleet.records[: fleet.size]
    models = (fleet.cohorts[n].model for n in np.unique(records["cohort"]))
    summary = Summary.of(clocks_of(records, fleet.schema.timeline), models)
    return summary if fleet.step_known else replace(summary, steps=frozenset())
