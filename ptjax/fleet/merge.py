"""Merge new rows into the held rows of their series: which are added, corrected or skipped.

A series is *open* from its last value on, or from its last before a provisional jump. New rows
before that time are skipped. The others are added, or replace held rows that have the same time.

Coming rows, which give only covariates, count for nothing until a value follows them. So they are
no jump however far ahead they are, and stay open.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int, UInt8

from ptjax.errors import Examples, warn_once
from ptjax.fleet.state import Group, new_records
from ptjax.panel.aggregate import combine
from ptjax.panel.calendar import Step
from ptjax.panel.frequency import Majority
from ptjax.panel.jumps import Doubt, Jumps, find_jumps, misdated, warn_of_jumps
from ptjax.panel.panel import Panel, Values
from ptjax.panel.past import Past, Rate
from ptjax.panel.ragged import Counts, Ragged, RowMask

# Where a row comes from, as bits.
_HELD = 1  # its time was among the held rows
_AHEAD = 2  # and was held back
_SENT = 4  # its time is among the new rows
_NEW = 8  # and they gave it another value than it had
_COMING = 16  # its time was among the coming rows, which have no `_HELD`
_REVISED = 32  # the new rows gave it other covariates than it had
Origins = UInt8[np.ndarray, " row"]

# A dead sensor's empty rows would pile up for ever. Beyond these, only those just sent stay open.
_OPEN_EMPTY_ROWS = 1_000
_COMING_ROWS = 25_000  # the same with covariates
_FAR_BEHIND = 1_000  # steps


class Merged(NamedTuple):
    """The rows of some series that their models have not learnt."""

    before: Group  # as it was, but for series that start afresh
    rows: Panel
    past: Past
    counted: Counts  # the rows that are neither held back nor coming
    new: RowMask  # those of them whose values did not count before
    open_from: Counts  # the first row that stays open


def merge(before: Group, panel: Panel, step: Step | Majority | None, resumed: bool) -> Merged:
    """Return the held rows with the new, and warn of any that are skipped or held back.

    Args:
        resumed: The fleet has learnt before. A gap too long for a grid is then no error.
    """
    young = (before.records["slots"] == 0) & (before.held.times.counts > 0)
    if young.any() and (wrong := young & misdated(before.held, panel)).any():
        _warn_of_wrong_times(before.held, before.held.times.spread(wrong))
        before = _forget(before, wrong)
    rows, origins = _join(before, panel)
    taken = _is_new(origins, _REVISED) & (origins & _SENT > 0)
    _warn_of_skipped(before, panel, rows.times.count(taken))
    rows.check_spans()
    if not rows.covariates:
        return _judge(before, rows, origins, step, resumed)
    times = rows.times
    oldest = _oldest_open_row(times, times.counts, origins & _SENT > 0, _COMING_ROWS)
    coming = rows.coming() & ~times.heads(oldest)
    merged = _judge(before, rows.filter(~coming), origins[~coming], step, resumed)
    return merged._replace(rows=merged.rows.followed_by(rows.filter(coming)))


def joined_rows(before: Group, panel: Panel) -> Panel:
    """Return the rows of `merge`, before any is judged."""
    return _join(before, panel)[0]


def _join(before: Group, panel: Panel) -> tuple[Panel, Origins]:
    held, records = before.held, before.records
    if not len(held.values):
        return panel, _all_new(panel).flat
    origins = np.full(len(held.values), _HELD, np.uint8)
    if records["ahead"].any():
        ahead = ~held.times.heads(held.times.counts - records["ahead"])
        origins[ahead] |= _AHEAD
        origins[ahead & held.coming()] = _COMING
    earliest = np.full(len(records), np.iinfo(np.int64).min)
    latest = np.where(held.times.counts > 0, records["open_from"], earliest)
    latest = np.maximum(held.times.last_or(earliest), latest)
    later = panel.times.flat > panel.times.spread(latest)
    if not later.all():
        is_open = panel.times.flat >= panel.times.spread(records["open_from"])
        held, origins = _overlay(
            held, origins, panel.filter(is_open & ~later), records["open_from"]
        )
        panel = panel.filter(later)
    return held.followed_by(panel), held.times.like(origins).followed_by(_all_new(panel)).flat


def _all_new(panel: Panel) -> Ragged:
    return panel.times.like(np.full(len(panel.values), _SENT | _NEW, np.uint8))


def _overlay(
    held: Panel, origins: Origins, sent: Panel, open_from: Int[np.ndarray, " series"]
) -> tuple[Panel, Origins]:
    """Lay rows over the held ones. At one time, sent rows win if they bring other values."""
    both = held.followed_by(sent)
    origins = held.times.like(origins).followed_by(_all_new(sent)).flat
    # Values are in order only to compare them, since `last` and `hold` go by the order of rows.
    owners, is_sent = both.times.owners(), origins & _SENT > 0
    order, by_value = (
        np.lexsort((*more, is_sent, both.times.flat, owners)) for more in ((), (both.values,))
    )
    times = both.times.like(both.times.flat[order])
    is_sent, origins = is_sent[order], origins[order]
    starts = np.flatnonzero(times.run_starts())
    runs = Ragged(both.values[by_value], np.diff(starts, append=len(order)))  # one for each time
    sent_rows = runs.count(is_sent)
    held_rows = runs.counts - sent_rows

    # For a sent row, the held row of the same time and rank.
    twins = runs.flat[np.arange(len(order)) - is_sent * runs.spread(held_rows)]
    finite = np.isfinite(runs.flat)
    differs = runs.count(is_sent & finite & (runs.flat != twins)) > 0
    brings = runs.count(is_sent & finite) > 0
    corrected = differs | (brings & (sent_rows != held_rows))
    # A checkpoint of version 1 may have learnt the row that it is open from.
    wins = np.where(held_rows > 0, corrected, times.flat[starts] > open_from[owners[starts]])
    kept = is_sent == runs.spread(wins)
    origins = runs.spread(runs.reduce(np.bitwise_or, origins))
    origins = np.where(is_sent, origins, origins & ~np.uint8(_NEW))
    both = both.with_rows(times, lambda column: column[order])
    for column in both.covariates:
        origins[_revise(column, runs, is_sent)] |= _REVISED
    return both.filter(kept), origins[kept]


def _revise(covariate: Values, runs: Ragged, is_sent: RowMask) -> RowMask:
    """Give the rows of each time the covariate that was sent, or else the one that was held.

    Returns:
        The rows of the times at which it has changed.
    """
    run, count = runs.owners().astype(np.int64), len(runs.counts)
    means = Ragged(np.full(2 * count, np.nan, covariate.dtype), np.full(count, 2))
    combine("mean", means, 2 * run + is_sent, covariate)
    held, sent = means.flat.reshape(count, 2)[run].T
    brought = ~np.isnan(sent)
    np.copyto(covariate, np.where(brought, sent, held), where=is_sent != brought)
    return brought & (sent != held)


def _is_new(origins: Origins, also: int = 0) -> RowMask:
    return origins & (_NEW | _AHEAD | _COMING | also) > 0


def _judge(
    before: Group, rows: Panel, origins: Origins, step: Step | Majority | None, resumed: bool
) -> Merged:
    """Decide which rows count and which stay open, given the jumps between them."""
    open_from, times, past = before.records["open_from"], rows.times, _past(before, rows)
    told = sent = origins & _SENT > 0
    if (before.held.times.last_or(open_from) > open_from).any():  # some may follow a jump
        held, ahead = origins & _HELD > 0, origins & _AHEAD > 0
        doubt = Doubt(ahead & ~np.roll(ahead, 1), held & ~np.roll(held, 1))
        jumps = find_jumps(rows, past, step, doubt)
        goes_on = np.isfinite(rows.values) & (times.flat > times.spread(open_from))
        counted, wrong = _refute(jumps, origins, goes_on & (origins & _NEW > 0))
        if wrong.any():
            _warn_of_wrong_times(rows, wrong)
            return _judge(before, rows.filter(~wrong), origins[~wrong], step, resumed)
        told = sent | ~(ahead | times.heads(counted))
    else:
        jumps = find_jumps(rows, past, step)
        counted = jumps.counted()

    if resumed and (stale := jumps.rows_before_last(jumps.too_long, counted)).any():
        return _judge(*_start_afresh(before, rows, origins, stale), step, resumed)
    warn_of_jumps(rows, jumps, counted, told)
    sure = np.minimum(jumps.rows_before(jumps.provisional), counted)
    new = times.like(_is_new(origins)).head(counted).flat
    return Merged(before, rows, past, counted, new, _first_open_row(rows, sure, sent))


def _past(before: Group, rows: Panel) -> Past:
    records, known = before.records, before.held.times.counts > 0
    first = np.where(known, records["first"], rows.times.first)
    last_value = np.where(known, records["last_value"], first)
    rate = Rate(records["gap"], records["streak"])
    stride = records["stride"] * (records["slots"] > 0)
    return Past(first, last_value, rate, records["readings"], records["samples"], stride)


def _refute(jumps: Jumps, origins: Origins, added: RowMask) -> tuple[Counts, RowMask]:
    """Doubt the rows after a jump if their series has gone on from before it.

    Args:
        added: The rows that bring a value for a time that had none.

    Returns:
        The rows of each series that count, and those that are to be forgotten. Rows that were sent
        again are held back instead, or the next export would bring them as new. So are those that
        may be real, since a sensor may send its buffer after its live rows.
    """
    (went_on, grown), (_, held) = jumps.tally(added), jumps.tally(origins & _HELD > 0)
    refuted = (held > 0) & (went_on > 0) & (jumps.implausible | (grown == 0))
    still_ahead = (jumps.tally(origins & _AHEAD > 0)[1] > 0) & (grown == 0)
    counted = jumps.counted(refuted | still_ahead)
    unreal = jumps.early | ~jumps.confirmed
    after = ~jumps.times.heads(np.maximum(jumps.rows_before(refuted & unreal), counted))
    return counted, after & (origins & _SENT == 0)


def _first_open_row(rows: Panel, sure: Counts, sent: RowMask) -> Counts:
    """Return each series' last row with a value, among the first `sure`, or else its first row."""
    times = rows.times
    valued = np.isfinite(rows.values) & times.heads(sure)
    row = np.maximum(times.counts - 1 - times.trailing(~valued), 0)
    most = _COMING_ROWS if rows.covariates else _OPEN_EMPTY_ROWS
    if (sure - row > most).any():
        if rows.covariates:  # the rows that were sent may all be coming, and so after these
            sent = sent | ~times.heads(times.counts - 1)
        row = np.maximum(row, _oldest_open_row(times, sure, sent, most))
    return row


def _oldest_open_row(times: Ragged, stop: Counts, sent: RowMask, most: int) -> Counts:
    """Return the row that is `most` before `stop`, or the first one sent if that is earlier."""
    first_sent = times.leading(~sent) % times.counts  # 0 for a series without new rows
    return np.clip(stop - most, 0, first_sent)


def _start_afresh(
    before: Group, rows: Panel, origins: Origins, stale: Counts
) -> tuple[Group, Panel, Origins]:
    """Forget all but the rows after a gap that no grid could span. An error would stop the job."""
    chosen = stale > 0
    row = (rows.times.starts + stale)[chosen][0]
    ends = [*map(rows.schema.timeline.show, rows.times.flat[row - 1 : row + 1])]
    warn_once(_started_afresh, series=rows.examples(chosen), ends=ends)
    kept = ~rows.times.heads(stale)
    origins = np.where(rows.times.spread(chosen), np.uint8(_SENT | _NEW), origins)
    return _forget(before, chosen), rows.filter(kept), origins[kept]


def _forget(group: Group, chosen: Bool[np.ndarray, " series"]) -> Group:
    records = group.records.copy()
    records[chosen] = new_records(1, len(group.held.covariates))
    return replace(group, held=group.held.filter(~group.held.times.spread(chosen)), records=records)


def _started_afresh(series: Examples, ends: list[str]) -> str:
    return (
        f"Series {series} started afresh, after a gap of too many steps to pass through: "
        f"for {series.first[0]!r}, from {ends[0]} to {ends[1]}."
    )


def _warn_of_wrong_times(rows: Panel, wrong: RowMask) -> None:
    series = rows.examples(rows.times.count(wrong) > 0)
    times = [rows.schema.timeline.show(rows.times.flat[wrong][0])]
    warn_once(_wrong_times, series=series, rows=int(wrong.sum()), times=times)


def _wrong_times(series: Examples, rows: int, times: list[str]) -> str:
    return (
        f"Dropped {rows:,} earlier {'row' if rows == 1 else 'rows'} of series {series} as wrongly "
        f"dated: {series.first[0]!r} has gone on from well before its row at {times[0]}."
    )


def _warn_of_skipped(before: Group, panel: Panel, taken: Counts) -> None:
    behind, records = taken < panel.times.counts, before.records
    rows, total = len(panel.values) - int(taken.sum()), len(panel.values)
    latest, stalled = [], Examples()
    if rows:
        latest = [panel.schema.timeline.show(records["open_from"][behind][0])]
        lag = records["open_from"] - panel.times.last_or(records["open_from"]).astype(float)
        stalled = panel.examples(behind & (lag / _FAR_BEHIND > records["stride"]))
    series = panel.examples(behind)
    warn_once(_old_rows, rows=rows, total=total, series=series, latest=latest, stalled=stalled)


def _old_rows(rows: int, total: int, series: Examples, latest: list[str], stalled: Examples) -> str:
    if not rows:
        return ""
    remedy = (
        f" All rows of series {stalled} are far behind what it has learnt. If it has learnt wrong "
        "times, forget it with --drop (drop), and pass its history again."
    )
    return (
        f"Skipped {rows:,} of {total:,} {'row' if total == 1 else 'rows'} at or before the last "
        f"time of their series, which for {series.first[0]!r} is {latest[0]}."
    ) + remedy * (stalled.count > 0)
