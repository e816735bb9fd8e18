"""All that has been learnt of a fleet, held once and changed in place.

A series' past is in three parts, oldest first:

1. Samples that its model has learnt. They are in the state of its cohort.
2. The *backlog*: a few samples that it has yet to learn. Reading and writing a state costs many
   times what one sample does, so a series learns a batch of samples at a time.
3. The *held rows*, which later rows could still change. They begin with the slot that the series
   is open from (see `merge.py`), or with its first row while it is *young* and its step is a guess.
   With covariates, they end with the *coming rows*: those after the last value (see `future.py`).

A forecast takes a copy of the state through the last two parts, and throws it away.

An update returns a new `Fleet` that shares its arrays with the old one. Before it changes a row,
it logs the row's values in the old fleet, whose `roll_back` restores them. So an update takes
effect by one assignment, and one that fails or is interrupted has changed nothing.
"""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import repeat
from typing import Any

import jax
import numpy as np
from jaxtyping import Int, Shaped

from ptjax.fleet.cohorts import NO_ROW, Cohorts, Places, UndoLog, appended, write
from ptjax.models.base import Model
from ptjax.panel.calendar import Step, Timeline
from ptjax.panel.clocks import Clocks
from ptjax.panel.frames import native_type
from ptjax.panel.frequency import SURE, Majority, Votes, count_votes, votes_of_times
from ptjax.panel.grid import Grid, place
from ptjax.panel.ids import Ids, Series, as_ids, find_ids
from ptjax.panel.panel import Panel, Values
from ptjax.panel.ragged import Counts, Ragged, run_rows
from ptjax.panel.schema import Schema
from ptjax.panel.stretch import Stretch

BACKLOG = 16  # samples, of which one fewer ever wait
CLOCK = ("scale", "stride", "origin", "lead")
TIMES = (
    "first",  # of the first row
    "open_from",  # earlier rows are skipped
    "last_value",  # of the last row that has one, or else of the first row
)
RECORD = np.dtype(
    [
        *((name, np.int64) for name in (*CLOCK, *TIMES)),
        ("slots", np.int64),  # learnt or in the backlog: none while a series is young
        ("samples", np.int64),  # those of `slots` that held a value
        ("readings", np.int64),  # times with a value, before the held rows
        ("gap", np.int64),  # this and the next are the series' `Rate`
        ("streak", np.int64),
        ("silent", np.int64),  # 1 from an alarm for silence until the next value
        ("cohort", np.int64),
        ("row", np.int64),  # in the cohort's state
        ("held_start", np.int64),  # in `Fleet.held`
        ("held_count", np.int64),
        ("ahead", np.int64),  # the last of the held rows, which are held back or coming
        ("waiting", np.int64),  # samples in the backlog
        ("backlog", np.float64, BACKLOG),
    ]
)
_HELD = np.dtype([("time", np.int64), ("value", np.float64)])
Records = Shaped[np.ndarray, " series"]  # of the type RECORD, with a backlog for each covariate


def new_records(count: int, covariates: int) -> Records:
    records = np.zeros(count, _with_covariates(RECORD, covariates, BACKLOG))
    records["row"] = NO_ROW
    return records


def set_backlog(records: Records, counts: Counts, columns: Iterable[Values]) -> None:
    """Keep some samples of each series waiting. The `columns` are they and their covariates."""
    records["waiting"], waiting = counts, np.arange(BACKLOG) < counts[:, None]
    for name, column in zip(_columns(records, "backlog"), columns, strict=True):
        records[name][waiting] = column


@dataclass(frozen=True)
class Group:
    """A copy of what is known of some series, apart from their model's state."""

    held: Panel
    records: Records
    aggregate: str

    @cached_property
    def clocks(self) -> Clocks:
        return Clocks(self.held.schema.timeline, *(self.records[name].copy() for name in CLOCK))

    @property
    def places(self) -> Places:
        return Places(self.records["cohort"].copy(), self.records["row"].copy())

    @property
    def backlog(self) -> Stretch:
        counts = self.records["waiting"].copy()
        waiting = np.arange(BACKLOG) < counts[:, None]
        samples, *covariates = (
            Ragged(self.records[name][waiting].astype(self.held.schema.dtype), counts)
            for name in _columns(self.records, "backlog")
        )
        return Stretch(samples, self.clocks.at(self.records["slots"] - counts), (*covariates,))

    @cached_property
    def grid(self) -> Grid:
        """The held rows that count, in the slots that follow the backlog."""
        rows = self.held.head(self.held.times.counts - self.records["ahead"])
        clocks, earlier = self.clocks.at(self.records["slots"]), self.records["samples"]
        return place(rows, clocks.positions(rows.times), clocks, self.aggregate, earlier)

    @property
    def unlearnt(self) -> Stretch:
        """The samples that the state has not seen."""
        held = Stretch(
            self.grid.samples, self.clocks.at(self.records["slots"]), self.grid.covariates
        )
        return self.backlog.followed_by(held)

    @property
    def lengths(self) -> Int[np.ndarray, " series"]:
        """The slots up to and including that of the last row that counts."""
        return self.records["slots"] + self.grid.samples.counts

    @property
    def observed(self) -> Int[np.ndarray, " series"]:
        """Those of `lengths` that hold a value."""
        return self.records["samples"] + self.grid.observed

    def take(self, series: Series) -> "Group":
        return Group(self.held.take(series), self.records[series], self.aggregate)

    def conform(self, schema: Schema) -> "Group":
        """Return the same series in the unit of another schema, in which they must be whole."""
        old, records = self.held.schema.timeline, self.records.copy()
        if old.unit != schema.timeline.unit:
            for name, values in zip(
                CLOCK, self.clocks.recount(schema.timeline).arrays, strict=True
            ):
                records[name] = values
            for name in (*TIMES, "gap"):
                records[name] = old.recount(records[name], schema.timeline)
        return Group(self.held.conform(schema), records, self.aggregate)

    def votes(self) -> Votes:
        young, timeline = self.records["slots"] == 0, self.held.schema.timeline
        settled = self.clocks.select(~young)
        guessed = votes_of_times(
            self.held.times.select(young & (self.held.times.counts > 0)), timeline
        )
        return guessed + count_votes(SURE, settled.scale, settled.stride, timeline)


@dataclass(frozen=True, eq=False)
class Fleet:
    """Series are numbered in order of arrival. Arrays may have spare rows at their ends."""

    schema: Schema
    aggregate: str
    records: Records
    held: np.ndarray  # only ever added to
    size: int = 0
    ids: Ids = field(default_factory=lambda: as_ids([]))
    numbers: dict[Any, int] = field(default_factory=dict)  # the series that each id stands for
    held_size: int = 0  # rows in `held`
    held_live: int = 0  # those that a record still points to
    cohorts: Cohorts = ()
    models: dict[Step, Model] = field(default_factory=dict)  # that series of each step get
    step_known: bool = True  # False while the clocks run on a stand-in, for want of two times
    known_votes: Votes | None = None
    clocked_by: Step | Majority | None = None  # what the clocks of young series last went by
    undo: UndoLog = field(default_factory=list, init=False)

    @classmethod
    def empty(cls, schema: Schema, aggregate: str) -> "Fleet":
        records = new_records(0, len(schema.covariates))
        return cls(schema, aggregate, records, _as_held(Panel.without_rows(schema)))

    @classmethod
    def of(cls, group: Group, cohorts: Cohorts, step_known: bool) -> "Fleet":
        models = {
            step: cohort.model
            for n, cohort in enumerate(cohorts)
            for step in group.clocks.select(group.records["cohort"] == n).steps()[0]
        }
        empty = cls.empty(group.held.schema, group.aggregate)
        empty = replace(empty, cohorts=cohorts, models=models, step_known=step_known)
        return empty.written(np.arange(len(group.records)), group, [])

    @classmethod
    def concat(cls, fleets: Sequence["Fleet"]) -> "Fleet":
        """Join the partitions of one fleet."""
        if len(fleets) == 1:
            return fleets[0]
        groups, alike = [fleet.group() for fleet in fleets], dict[Model, list[Any]]()
        for fleet, group in zip(fleets, groups, strict=True):
            which, rows = group.places
            for n, cohort in enumerate(fleet.cohorts):
                earlier = alike.setdefault(cohort.model, [])
                group.records["cohort"][which == n] = list(alike).index(cohort.model)
                group.records["row"][(which == n) & (rows >= 0)] += sum(c.size for c in earlier)
                earlier.append(cohort)
        cohorts = []
        for same in alike.values():
            states = (cohort.take(np.arange(cohort.size)) for cohort in same)
            state = jax.tree.map(lambda *leaves: np.concatenate(leaves), *states)
            cohorts.append(same[0]._replace(state=state, size=len(state.last)))
        held = Panel.concat([group.held for group in groups])
        records = np.concatenate([group.records for group in groups])
        held = held._replace(schema=held.schema.holding(held.ids))
        group = Group(held, records, fleets[0].aggregate)
        return cls.of(group, tuple(cohorts), fleets[0].step_known)

    def take(self, series: Series) -> "Fleet":
        """Return some series as a fleet that shares nothing with this one."""
        group, cohorts = self.group(series), []
        which, rows = group.places
        for n, cohort in enumerate(self.cohorts):
            members = np.flatnonzero((which == n) & (rows >= 0))
            group.records["row"][members] = np.arange(len(members))
            state = jax.tree.map(lambda leaf, rows=rows[members]: leaf[rows], cohort.state)
            cohorts.append(cohort._replace(state=state, size=len(members)))
        return Fleet.of(group, tuple(cohorts), self.step_known)

    def copy(self) -> "Fleet":
        arrays = jax.tree.map(np.copy, [cohort.state for cohort in self.cohorts])
        cohorts = (c._replace(state=a) for c, a in zip(self.cohorts, arrays, strict=True))
        own = {
            name: copy.copy(getattr(self, name)) for name in ("ids", "numbers", "records", "held")
        }
        return replace(self, cohorts=tuple(cohorts), **own)

    def roll_back(self) -> None:
        """Undo any update of this fleet, and so spoil its result. This too may be interrupted."""
        while self.undo:
            self.undo[-1]()
            self.undo.pop()

    def votes(self) -> Votes:
        return self.group().votes() if self.known_votes is None else self.known_votes

    def fits_unit(self, unit: str | None) -> bool:
        """Say whether all times and slots fall on the ticks of another unit."""
        if (ticks := Timeline(unit).tick // self.schema.timeline.tick) <= 1:
            return True
        group = self.group()
        counted = (group.records[name] for name in (*TIMES, "origin", "stride"))
        return not any((values % ticks).any() for values in (*counted, group.held.times.flat))

    def find(self, ids: Any = None) -> Series:
        """Return the series with the ids that a user asked for. By default all, sorted by id."""
        if ids is None:
            return self.schema.order(self.ids[: self.size])
        return find_ids(ids, self.numbers, lambda: self.ids[self.find()])

    def number(self, ids: Ids) -> Series:
        """Return the series of each id. Those that are new get the next numbers."""
        series = np.fromiter(map(self.numbers.get, ids, repeat(-1)), np.int64, len(ids))
        new = np.flatnonzero(series < 0)
        series[new] = self.size + np.arange(len(new))
        return series

    def group(self, series: Series | None = None, ids: Ids | None = None) -> Group:
        """Return some series, or all. With their `ids`, some may be new."""
        series = np.arange(self.size) if series is None else series
        if (known := series < self.size).all():
            records = self.records[series]
        else:
            records = new_records(len(series), len(self.schema.covariates))
            records[known] = self.records[series[known]]
        counts = records["held_count"].copy()
        rows = self.held[run_rows(records["held_start"], counts)]
        values, *covariates = (rows[n].astype(self.schema.dtype) for n in _columns(rows, "value"))
        ids, times = self.ids[series] if ids is None else ids, Ragged(rows["time"].copy(), counts)
        held = Panel(self.schema, ids, times, values, (*covariates,))
        return Group(held, records, self.aggregate)

    def written(self, series: Series, group: Group, undo: UndoLog) -> "Fleet":
        """Return the fleet with `group` in place of some series, or added if they are new."""
        known, times, records = series < self.size, group.held.times, group.records.copy()
        records["held_start"], records["held_count"] = self.held_size + times.starts, times.counts
        rows = _as_held(group.held)
        live = self.held_live + len(rows) - int(self.records["held_count"][series[known]].sum())
        write(self.records, series[known], records if known.all() else records[known], undo)
        new = group.held.ids[~known]
        undo.append(partial(_forget, self.numbers, new))
        self.numbers.update(zip(new, series[~known].tolist(), strict=True))
        fleet = replace(
            self,
            size=self.size + len(new),
            ids=appended(self.ids, new, self.size),
            records=appended(self.records, records[~known], self.size),
            held=appended(self.held, rows, self.held_size),
            held_size=self.held_size + len(rows),
            held_live=live,
        )
        # Dropping dead rows takes a pass over the fleet, which this many updates have paid for.
        return fleet._rewritten(fleet.group()) if fleet.held_size > 4 * live + 1_024 else fleet

    def conform(self, schema: Schema) -> "Fleet":
        """Return the fleet as it is to go on. This takes a pass over it only if types change."""
        if self.size and native_type(schema.id) != native_type(self.schema.id):
            schema = schema.holding(self.ids[: self.size])
        if schema.looks_like(self.schema):
            return self
        fleet = replace(self, schema=schema)
        if schema.dtype != self.schema.dtype:
            fleet = replace(
                fleet, cohorts=tuple(c.in_precision(schema.dtype) for c in self.cohorts)
            )
        if schema.timeline != self.schema.timeline:
            fleet = replace(
                fleet._rewritten(self.group().conform(schema)), known_votes=None, clocked_by=None
            )
        return fleet

    def _rewritten(self, group: Group) -> "Fleet":
        """Return the fleet with new arrays of records and held rows, made from all its series."""
        records, held = group.records, _as_held(group.held)
        records["held_start"] = group.held.times.starts
        return replace(self, records=records, held=held, held_size=len(held), held_live=len(held))


def _as_held(panel: Panel) -> Shaped[np.ndarray, " row"]:
    rows = np.empty(len(panel.values), _with_covariates(_HELD, len(panel.covariates)))
    rows["time"] = panel.times.flat
    for name, column in zip(_columns(rows, "value"), panel.columns, strict=True):
        rows[name] = column
    return rows


@cache
def _with_covariates(fields: np.dtype, count: int, *shape: int) -> np.dtype:
    return np.dtype([*fields.descr, *((f"covariate {n}", np.float64, shape) for n in range(count))])


def _columns(array: np.ndarray, first: str) -> tuple[str, ...]:
    """Name a field that holds samples, and those after it, which hold their covariates."""
    names = array.dtype.names or ()
    return names[names.index(first) :]


def _forget(numbers: dict[Any, int], ids: Ids) -> None:
    for one in ids:
        numbers.pop(one, None)
