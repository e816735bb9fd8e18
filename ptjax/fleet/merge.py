"""Merge rows into the open rows of their series, in any order.

The rows that one table has for a time belong together. They are new, a repeat of the open rows of
that time, or a correction that takes their place. An empty cell or a mark erases nothing.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ptjax.fleet.state import Flags, Group
from ptjax.panel.aggregate import combine
from ptjax.panel.calendar import SECOND
from ptjax.panel.marks import is_mark, value_range
from ptjax.panel.panel import Panel, Values, equal
from ptjax.panel.ragged import Ragged, RowMask, bisect, run_rows
from ptjax.timezones import second_pass

# The flags of an open row. One without any is history, which raises no alarm.
UNJUDGED = 1
ASKED = 2  # it came through `detect`, whose table is to show its slot
JUDGED = 4
ALARMED = 8  # its slot has raised its alarm
KEPT = UNJUDGED | ASKED | JUDGED | ALARMED
# These last for one update.
NEW = 16  # its time or its value is
REVISED = 32  # one of its covariates is new, or its place among the open rows


class Merged(NamedTuple):
    rows: Panel
    flags: Flags


@np.errstate(over="ignore", invalid="ignore")
def merge(group: Group, sent: Panel, keep_marks: bool = True) -> Merged:
    """Return the rows of some series with those that were sent for them."""
    held, flags = group.rows.conform(sent.schema), group.flags
    news = np.full(len(sent.values), NEW, np.uint8)
    earliest = np.full(len(sent.ids), np.iinfo(np.int64).min)
    if (sent.times.first_or(~earliest) > held.times.last_or(earliest)).all():
        joined = held.times.like(flags).followed_by(sent.times.like(news))
        return Merged(held.followed_by(sent), joined.flat)

    times, runs = sent.times.runs()
    start, stop = _find(held.times, times)
    met = np.flatnonzero(stop > start)
    old_rows = np.arange(len(flags))[run_rows(start[met], (stop - start)[met])]
    new_rows = np.arange(len(runs.flat))[run_rows(runs.starts[met], runs.counts[met])]
    old = Ragged(held.values[old_rows], (stop - start)[met])
    new = Ragged(sent.values[new_rows], runs.counts[met])
    corrected, flags = _corrects(new, old), flags.copy()
    if corrected.any():
        low, high = (end[times.owners()[met]] for end in value_range(held, group.past))
        if not keep_marks:
            real = np.isfinite(new.flat) & ~is_mark(new.flat, new.spread(low), new.spread(high))
            corrected &= new.count(real) > 0
        # A value that is quite unlike the one that raised an alarm may raise its own.
        alike = ~(np.abs(new.last - old.last) > (high - low) / 2)
        alarmed = old.reduce(np.bitwise_or, flags[old_rows]) & ALARMED
        news[new_rows] |= new.spread(alarmed * alike)
    held, sent = (own._replace(covariates=(*map(np.copy, own.covariates),)) for own in (held, sent))
    for before, after in zip(held.covariates, sent.covariates, strict=True):
        was, now = _means(old, before[old_rows]), _means(new, after[new_rows])
        revised = old.spread(~np.isnan(now) & (now != was))
        before[old_rows[revised]] = old.spread(now)[revised]
        flags[old_rows[revised]] |= REVISED
        after[new_rows] = np.where(new.spread(np.isnan(now)), new.spread(was), after[new_rows])

    # Each sent row goes after the held rows of its time, and then one of the two kinds is dropped.
    places = runs.spread(stop) + np.arange(len(news))
    is_held, kept = np.ones((2, len(flags) + len(news)), bool)
    is_held[places] = False
    kept[np.flatnonzero(is_held)[old_rows[old.spread(corrected)]]] = False
    kept[places[new_rows[~new.spread(corrected)]]] = False

    def woven(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        column = np.empty(len(is_held), one.dtype)
        column[is_held], column[places] = one, other
        return column

    values, *covariates = map(woven, held.columns, sent.columns)
    both = Ragged(woven(held.times.flat, sent.times.flat), held.times.counts + sent.times.counts)
    rows = Panel(sent.schema, sent.ids, both, values, (*covariates,))
    return Merged(rows.filter(kept), woven(flags, news)[kept])


def with_second_pass(held: Panel, sent: Panel) -> Panel:
    """Move local times of the hour that autumn repeats to its second pass, where the first is held.

    One file shows the two passes by having a time twice. Across files, the open rows show them.
    """
    timeline, times = sent.schema.timeline, sent.times
    per_second, first = SECOND // timeline.tick, times.flat
    if not (doubtful := (second := second_pass(timeline.zone, first, per_second)) > first).any():
        return sent
    zero = np.zeros_like(times.counts)

    def found(rows: Panel, at: Int[np.ndarray, " row"]) -> tuple[RowMask, Values]:
        start, stop = _find(rows.times, times.like(at))
        return stop > start, rows.values.take(start, mode="clip")

    def in_series(marked: RowMask) -> RowMask:
        return times.spread(times.count(marked) > 0)

    (known, value), (twice, _) = found(held, first), found(held, second)
    doubtful &= known & ~found(sent, second)[0]
    differs = doubtful & ~equal(sent.values, value) & np.isfinite(value)
    # The same value again is a repeat, unless the rows begin there and the second pass is on.
    own, shift = times.filter(doubtful), (second - first).max()
    after = first > times.spread(own.last_or(zero))
    back = held.times.last_or(zero) - shift
    on = second_pass(timeline.zone, back, per_second) > back
    onward = in_series(differs | (after & (first == second))) | times.spread(on)
    begins = times.spread(times.first_or(zero) == own.first_or(zero))
    moved = np.where(differs | (doubtful & ~twice & onward & begins), second, times.flat)
    order = np.lexsort((moved, times.owners()))
    return sent.with_rows(times.like(moved[order]), lambda column: column[order])


def _find(held: Ragged, times: Ragged) -> tuple[Int[np.ndarray, " row"], Int[np.ndarray, " row"]]:
    """Return where the held rows of each of some times of the same series start and stop."""
    low, high = (times.spread(edge) for edge in (held.starts, held.starts + held.counts))
    start = bisect(held.flat, low, high, times.flat)
    stop = start + ((start < high) & (held.flat.take(start, mode="clip") == times.flat))
    again = np.flatnonzero((stop < high) & (held.flat.take(stop, mode="clip") == times.flat))
    stop[again] = bisect(held.flat, stop[again], high[again], times.flat[again] + 1)
    return start, stop


def _corrects(new: Ragged, old: Ragged) -> Bool[np.ndarray, " time"]:
    """Mark the times whose new rows bring a value, and are not the old ones in some order."""
    differs = new.counts != old.counts
    one, other = (own.select(~differs) for own in (new, old))
    if len(one.flat) > len(one.counts):
        one, other = (
            own.like(own.flat[np.lexsort((own.flat, own.owners()))]) for own in (one, other)
        )
    differs[~differs] = one.count(~equal(one.flat, other.flat)) > 0
    return differs & (new.count(np.isfinite(new.flat)) > 0)


def _means(runs: Ragged, values: Values) -> Values:
    means = Ragged(np.full(len(runs.counts), np.nan, values.dtype), np.ones_like(runs.counts))
    combine("mean", means, runs.owners().astype(np.int64), values)
    return means.flat
