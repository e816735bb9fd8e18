"""All that has been learnt of a fleet, held once and changed in place.

A series has a *settled* state, and the *open rows* after it, as they came. Those two are all that
a checkpoint keeps, and every result follows from them. So new rows may go anywhere among the open
ones, and the series is then replayed from its settled state.

To spare most updates that replay, a series also has a *head*: the state after nearly all of its
open rows. It is a cache, which a row from before it spoils. A forecast takes a copy of the head
through the few rows after it, and throws that away.

An update returns a new `Fleet` that shares its arrays with the old one. Before it changes a row,
it logs the row's values in the old fleet, whose `roll_back` restores them. So an update takes
effect by one assignment, and one that fails or is interrupted has changed nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import repeat
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Shaped, UInt8

from ptjax.fleet.cohorts import NO_ROW, Cohort, Cohorts, Places
from ptjax.fleet.lists import Lists
from ptjax.fleet.undo import UndoLog, appended, as_bytes, write
from ptjax.models.base import Model
from ptjax.panel.calendar import Step, Timeline
from ptjax.panel.clocks import Clocks
from ptjax.panel.frames import native_type
from ptjax.panel.frequency import SURE, Majority, Votes, count_votes, votes_of_times
from ptjax.panel.ids import Ids, Series, as_ids, find_ids
from ptjax.panel.marks import without_marks
from ptjax.panel.panel import Panel
from ptjax.panel.past import TICKS, Past, no_past
from ptjax.panel.placement import Placement
from ptjax.panel.ragged import Ragged
from ptjax.panel.schema import Schema

CLOCK = ("scale", "stride", "origin", "lead")
SETTLED, HEAD = 0, 1
_FIELDS = (
    *CLOCK,
    "young",  # 1 while it has so few times that its step is a guess
    "last_value",  # the time of the last row that counts and has one, or else of the first row
    "last_sent",  # the same, or a later one that is only waiting for the next to confirm it
    "begun",  # 1 once it has a value
    "ahead",  # the last of the open rows, which are held back or coming
    "gap",  # this and the next are the series' `Rate`
    "streak",
    "silent",  # 1 from an alarm for silence until the next value
    "unjudged",  # 1 if it has rows that `detect` has not looked at
    "dropped",  # alarms that its queue had no room for
    "cohort",  # of its settled state. That of its head is the next.
)
# What the settled state and the head each have beside a `Past`.
_SNAPSHOT = (
    ("open_from", np.int64),  # the time from which new rows leave it as it is
    ("row", np.int64),  # in its cohort's state
    ("unjudged", np.int64),  # 1 if it has learnt rows that `detect` has not looked at
    ("threshold", np.float64),  # of its detector's alarms
)
Records = Shaped[np.ndarray, " series"]  # with those fields, and two snapshots as "past"
Flags = UInt8[np.ndarray, " row"]  # see merge.py


def new_records(count: int, covariates: int) -> Records:
    return _blank(covariates).repeat(count)


@cache
def _blank(covariates: int) -> Records:
    past = no_past(2, covariates, *_SNAPSHOT)
    past["row"] = NO_ROW
    record = np.zeros(1, [*((name, np.int64) for name in _FIELDS), ("past", past.dtype, 2)])
    record["past"] = past
    return record


def has_head(records: Records) -> Bool[np.ndarray, " series"]:
    return records["past"]["slots"][:, HEAD] > records["past"]["slots"][:, SETTLED]


def clocks_of(records: Records, timeline: Timeline) -> Clocks:
    return Clocks(timeline, *(records[name].copy() for name in CLOCK))


def places_of(records: Records, which: np.ndarray | int) -> Places:
    """Return where the settled state or the head of each series is."""
    rows = np.where(which, *records["past"]["row"].T[::-1])
    return Places(records["cohort"] + which, rows)


@dataclass(frozen=True)
class Group:
    """A copy of what is known of some series, with their rows from one of their two states on."""

    rows: Panel
    flags: Flags
    records: Records
    from_head: Bool[np.ndarray, " series"]

    @cached_property
    def past(self) -> Past:
        both = self.records["past"]
        chosen = as_bytes(both)[np.arange(len(both)), self.from_head.astype(np.intp)]
        return chosen.view(both.dtype)

    @property
    def places(self) -> Places:
        return places_of(self.records, self.from_head)

    @property
    def clocks(self) -> Clocks:
        """With slot 0 as the very first of each series."""
        return clocks_of(self.records, self.rows.schema.timeline)

    def cleaned(self, keep_marks: bool) -> Panel:
        return self.rows if keep_marks else without_marks(self.rows, self.past)

    def placed(self, cleaned: Panel, aggregate: str) -> Placement:
        """Put the rows that count in the slots that the state has yet to learn."""
        counted = cleaned.head(cleaned.times.counts - self.records["ahead"])
        return Placement(counted, self.past, self.clocks.at(self.past["slots"]), aggregate)

    def take(self, series: Series) -> "Group":
        flags = self.rows.times.like(self.flags).take(series).flat
        return Group(self.rows.take(series), flags, self.records[series], self.from_head[series])

    def votes(self) -> Votes:
        young, times = self.records["young"] > 0, self.rows.times
        timeline, grown = self.rows.schema.timeline, self.clocks.select(~young)
        known = grown.stride > 0
        guessed = votes_of_times(times.select(young & (times.counts > 0)), timeline)
        return guessed + count_votes(SURE, grown.scale[known], grown.stride[known], timeline)


@dataclass(frozen=True, eq=False)
class Fleet:
    """Series are numbered in order of arrival. Arrays may have spare rows at their ends."""

    schema: Schema
    records: Records
    rows: Lists  # the open ones: time, flags, value and each covariate
    digests: Lists  # of the last settled slots. See late.py.
    alarms: Lists  # of settled slots, until `detect` takes them: time and the fields of `Found`
    size: int = 0
    ids: Ids = field(default_factory=lambda: as_ids([]))
    numbers: dict[Any, int] = field(default_factory=dict)  # the series that each id stands for
    cohorts: Cohorts = ()  # two for each model
    models: dict[Step, Model] = field(default_factory=dict)  # that series of each step get
    step_known: bool = True  # False while the clocks run on a stand-in, for want of two times
    known_votes: Votes | None = None
    clocked_by: Step | Majority | None = None  # what the clocks of young series last went by
    undo: UndoLog = field(default_factory=list, init=False)

    @classmethod
    def empty(cls, schema: Schema) -> "Fleet":
        count = len(schema.covariates)
        rows = Lists.empty(np.int64, np.uint8, *[schema.dtype] * (1 + count))
        alarms = Lists.empty(np.int64, *[np.float64] * 4)
        return cls(schema, new_records(0, count), rows, Lists.empty(np.uint8), alarms)

    @classmethod
    def of(
        cls,
        schema: Schema,
        ids: Ids,
        records: Records,
        lists: Sequence[Lists],
        cohorts: Cohorts,
        step_known: bool,
    ) -> "Fleet":
        clocks, (rows, digests, alarms) = clocks_of(records, schema.timeline), lists
        models = {
            step: cohorts[n].model
            for n in range(0, len(cohorts), 2)
            for step in clocks.select(records["cohort"] == n).steps()[0]
        }
        numbers = dict(zip(ids, range(len(ids)), strict=True))
        known = len(ids), ids, numbers, cohorts, models, step_known
        return cls(schema, records, rows, digests, alarms, *known)

    @classmethod
    def join(cls, parts: Sequence[tuple["Fleet", Series]]) -> "Fleet":
        """Return some series of each part of a fleet, as one that shares nothing with them."""
        pieces: dict[tuple[Model, int], list[Any]] = {}
        kinds: dict[tuple[Model, int], Cohort] = {}
        records = [fleet.records[series] for fleet, series in parts]
        for (fleet, _), own in zip(parts, records, strict=True):
            numbers, rows = own["cohort"].copy(), own["past"]["row"]
            rows[~has_head(own), HEAD] = NO_ROW
            for n, cohort in enumerate(fleet.cohorts):
                key, members = (cohort.model, n % 2), numbers == n - n % 2
                kinds.setdefault(key, cohort)
                earlier = pieces.setdefault(key, [])
                own["cohort"][members] = list(kinds).index((cohort.model, SETTLED))
                members &= rows[:, n % 2] != NO_ROW
                state = cohort.take(rows[members, n % 2])
                rows[members, n % 2] = sum(len(s.last) for s in earlier) + np.arange(members.sum())
                earlier.append(state)
        states = (jax.tree.map(lambda *x: np.concatenate(x), *own) for own in pieces.values())
        cohorts = (
            cohort._replace(state=state, size=len(state.last))
            for cohort, state in zip(kinds.values(), states, strict=True)
        )
        lists = [
            Lists.join([(fleet.lists[n], series) for fleet, series in parts]) for n in range(3)
        ]
        ids, first = np.concatenate([fleet.ids[series] for fleet, series in parts]), parts[0][0]
        schema = first.schema.holding(ids) if parts[1:] else first.schema
        return cls.of(schema, ids, np.concatenate(records), lists, (*cohorts,), first.step_known)

    @classmethod
    def concat(cls, fleets: Sequence["Fleet"]) -> "Fleet":
        return fleets[0] if len(fleets) == 1 else cls.join([(own, own.every) for own in fleets])

    @property
    def every(self) -> Series:
        return np.arange(self.size)

    @property
    def lists(self) -> tuple[Lists, Lists, Lists]:
        return self.rows, self.digests, self.alarms

    def take(self, series: Series) -> "Fleet":
        return Fleet.join([(self, series)])

    def copy(self) -> "Fleet":
        arrays = jax.tree.map(np.copy, [cohort.state for cohort in self.cohorts])
        cohorts = (c._replace(state=a) for c, a in zip(self.cohorts, arrays, strict=True))
        names = ("ids", "numbers", "records", "rows", "digests", "alarms")
        own = {name: getattr(self, name).copy() for name in names}
        return replace(self, cohorts=tuple(cohorts), **own)

    def roll_back(self) -> None:
        """Undo any update of this fleet, and so spoil its result. This too may be interrupted."""
        while self.undo:
            self.undo[-1]()
            self.undo.pop()

    def votes(self) -> Votes:
        if self.known_votes is not None:
            return self.known_votes
        young = self.records["young"][: self.size] > 0
        grown = clocks_of(self.records[: self.size], self.schema.timeline).select(~young)
        sure = count_votes(SURE, grown.scale, grown.stride, self.schema.timeline)
        return sure + self.group(np.flatnonzero(young)).votes()

    def fits_unit(self, unit: str | None) -> bool:
        """Say whether all times and slots fall on the ticks of another unit."""
        if (ticks := Timeline(unit).tick // self.schema.timeline.tick) <= 1:
            return True
        records, (_, (times, *_)) = self.records[: self.size], self.rows.read(self.every)
        own = (records[name] for name in ("last_value", "origin", "stride"))
        return not any((values % ticks).any() for values in (*own, records["past"]["first"], times))

    def find(self, ids: Any = None) -> Series:
        """Return the series with the ids that a user asked for. By default all, sorted by id."""
        if ids is None:
            return self.schema.order(self.ids[: self.size])
        return find_ids(ids, self.numbers, lambda: self.ids[self.find()])

    def number(self, ids: Ids) -> Series:
        """Return the series of each id. Those that are new get the next numbers."""
        if np.array_equal(ids, self.ids[: self.size]):  # as in most rounds of a job
            return self.every
        series = np.fromiter(map(self.numbers.get, ids, repeat(-1)), np.int64, len(ids))
        new = np.flatnonzero(series < 0)
        series[new] = self.size + np.arange(len(new))
        return series

    def records_of(self, series: Series) -> Records:
        """Return a copy of the records of some series, which may be new."""
        if (known := series < self.size).all():
            return self.records.take(series)
        records = new_records(len(series), len(self.schema.covariates))
        records[known] = self.records.take(series[known])
        return records

    def group(
        self,
        series: Series | None = None,
        ids: Ids | None = None,
        whole: Bool[np.ndarray, " series"] | bool = False,
        records: Records | None = None,
    ) -> Group:
        """Return some series, or all. With their `ids`, some may be new.

        Args:
            whole: Give all open rows, and not only those after the head.
            records: Theirs, if they are at hand.
        """
        series = self.every if series is None else series
        records = self.records_of(series) if records is None else records
        from_head = has_head(records) & ~np.asarray(whole)
        skip = np.diff(records["past"]["rows"])[:, 0] * from_head
        counts, (times, flags, values, *covariates) = self.rows.read(series, skip)
        ids = self.ids[series] if ids is None else ids
        rows = Panel(self.schema, ids, Ragged(times, counts), values, (*covariates,))
        return Group(rows, flags, records, from_head)

    def with_records(self, series: Series, records: Records, ids: Ids, undo: UndoLog) -> "Fleet":
        """Return the fleet with other records for some series, which are added if they are new."""
        if len(series) == self.size and np.array_equal(series, self.every):
            return replace(self, records=records)
        known = series < self.size
        write(self.records, series[known], records if known.all() else records[known], undo)
        if known.all():
            return replace(self)  # whose own undo log is empty
        undo.append(partial(_forget, self.numbers, new := ids[~known]))
        self.numbers.update(zip(new, series[~known].tolist(), strict=True))
        return replace(
            self,
            size=self.size + len(new),
            ids=appended(self.ids, new, self.size),
            records=appended(self.records, records[~known], self.size),
        )

    def conform(self, schema: Schema) -> "Fleet":
        """Return the fleet as it is to go on. This takes a pass over it only if types change."""
        if self.size and native_type(schema.id) != native_type(self.schema.id):
            schema = schema.holding(self.ids[: self.size])
        if schema.looks_like(self.schema):
            return self
        old, new, cohorts = self.schema.timeline, schema.timeline, self.cohorts
        if schema.dtype == self.schema.dtype and new == old:
            return replace(self, schema=schema)
        if schema.dtype != self.schema.dtype:
            cohorts = tuple(cohort.in_precision(schema.dtype) for cohort in cohorts)
        records = self.records[: self.size].copy()
        for name, values in zip(CLOCK, clocks_of(records, old).recount(new).arrays, strict=True):
            records[name] = values
        past = (records["past"][name][:, n] for name in (*TICKS, "open_from") for n in range(2))
        for ticks in (records["last_value"], records["last_sent"], records["gap"], *past):
            ticks[:] = old.recount(ticks, new)
        counts, (times, flags, *columns) = self.rows.read(self.every)
        columns = [column.astype(schema.dtype) for column in columns]
        rows = Lists.of(counts, [old.recount(times, new), flags, *columns])
        counts, (times, *columns) = self.alarms.read(self.every)
        alarms = Lists.of(counts, [old.recount(times, new), *columns])
        changed: Any = {"records": records, "rows": rows, "alarms": alarms, "cohorts": cohorts}
        return replace(self, schema=schema, known_votes=None, clocked_by=None, **changed)


def _forget(numbers: dict[Any, int], ids: Ids) -> None:
    for one in ids:
        numbers.pop(one, None)
