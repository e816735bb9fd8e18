"""Rows from before the open ones. They are repeats, fill a gap in a model's history, or are lost.

To tell which, a series keeps a *digest* of each of its last settled slots: one byte, which is 0
if the slot was missing and otherwise follows from its value.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float, UInt8

from ptjax.errors import Examples, warn_once
from ptjax.fleet import daylight
from ptjax.fleet.operation import Settings
from ptjax.fleet.state import HEAD, SETTLED, Fleet, Records, clocks_of
from ptjax.fleet.undo import UndoLog
from ptjax.models.base import Late
from ptjax.panel.ids import Series
from ptjax.panel.marks import ordinary
from ptjax.panel.panel import Panel
from ptjax.panel.placement import Placement, SlotMask
from ptjax.panel.ragged import Counts, Ragged, RowMask

_DIGESTS = 1_024  # slots, or as many as the model remembers
_ALWAYS = np.iinfo(np.int64).min  # a series with nothing settled is open from this time


def with_digests(
    fleet: Fleet, series: Series, records: Records, samples: Ragged, counts: Counts, undo: UndoLog
) -> Fleet:
    """Add those of the first slots of some series, which have just been settled."""
    depths = np.array([max(cohort.model.memory, _DIGESTS) for cohort in fleet.cohorts])
    most, some = depths[records["cohort"]], counts > 0
    last = samples.between(np.maximum(counts - most, 0), counts).select(some)
    added = [last.like(_digest(last.flat))]
    return replace(fleet, digests=fleet.digests.extended(series[some], added, most[some], undo)[0])


def take_old_rows(
    fleet: Fleet, series: Series, sent: Panel, settings: Settings, judging: bool, undo: UndoLog
) -> tuple[Fleet, Panel]:
    """Deal with the rows that are too old to be merged, and return the others.

    Args:
        judging: The caller expects every new row to be judged, and is told of those that are not.
    """
    known, times = series < fleet.size, sent.times
    settled = fleet.records["past"][:, SETTLED]
    open_from = np.full(len(series), _ALWAYS)
    own = series[known]
    slots, ends = settled["slots"][own], settled["open_from"][own]
    open_from[known] = np.where(slots, ends, _ALWAYS)
    if (times.first_or(open_from) >= open_from).all():
        return fleet, sent
    is_old = times.flat < times.spread(open_from)
    old = sent.filter(is_old)
    old = old if settings.keep_marks else old._replace(values=ordinary(old.values))
    if len(chosen := np.flatnonzero(old.times.count(np.isfinite(old.values)))):
        # An export that runs on into the open rows has most likely been seen before.
        overlaps = times.count(times.flat == times.spread(fleet.rows.ends(series)[0])) > 0
        old = old.take(chosen)
        fleet, filled = _check(fleet, series[chosen], old, overlaps[chosen], settings, undo)
        if judging and filled.any():
            warn_once(_unjudged_rows, series=old.examples(filled > 0), rows=int(filled.sum()))
    return fleet, sent.filter(~is_old)


def _check(
    fleet: Fleet,
    series: Series,
    old: Panel,
    trusted: Bool[np.ndarray, " series"],
    settings: Settings,
    undo: UndoLog,
) -> tuple[Fleet, Counts]:
    """Return the fleet, and how many samples each series has gained."""
    records, times = fleet.records_of(series), old.times
    past, clocks = records["past"][:, SETTLED], clocks_of(records, old.schema.timeline)
    depth = fleet.digests.counts(series)
    begin, end = (clocks.edges(past["slots"] - back)[:, 0] for back in (depth, 0))
    inside = (times.flat >= times.spread(begin)) & (times.flat < times.spread(end))
    lost, unsure = (times.flat < times.spread(past["first"])) & ~inside, ~inside
    if len(some := np.flatnonzero(times.count(inside))):
        rows = old.filter(inside).take(some)
        start = clocks.select(some).starting_at(rows.times.first)
        placed = Placement(rows, past[some], start, settings.aggregate)
        fleet, same, gone, cut = _compare(fleet, series[some], placed, undo)
        trusted[some] |= placed.grid.samples.count(same) > 0
        lost[inside], unsure[inside] = gone[placed.row_slots], cut[placed.row_slots]
    _warn_of_lost(old, (lost | (unsure & ~times.spread(trusted))) & np.isfinite(old.values), past)
    return fleet, fleet.records["past"]["samples"][series, SETTLED] - past["samples"]


def _compare(
    fleet: Fleet, series: Series, placed: Placement, undo: UndoLog
) -> tuple[Fleet, SlotMask, SlotMask, SlotMask]:
    """Return the fleet, and the slots that are repeats, are lost, or may be cut short."""
    records, samples = fleet.records_of(series), placed.grid.samples
    clocks = clocks_of(records, placed.clocks.timeline).at(placed.past["slots"])
    back = (clocks.origin - placed.clocks.origin) // clocks.stride
    depth, [digests] = fleet.digests.read(series)
    cells = samples.ranks() + samples.spread(np.cumsum(depth) - back)
    before, now = digests[cells], _digest(samples.flat)
    same, fills = placed.filled & (before == now), placed.filled & (before == 0)
    ends = np.zeros(len(cells), bool)
    ends[samples.starts] = ends[samples.starts + samples.counts - 1] = True
    cut = placed.filled & ends & ~same & ~fills
    fleet, taken = _backfill(fleet, series, records, placed, back, fills, undo)
    lost = placed.filled & ~(same | cut | taken)
    # A row that is lost is told of once, however often it is sent.
    if (noted := (lost & ~ends) | fills).any():
        digests[cells[noted]] = now[noted]
        fleet = replace(fleet, digests=fleet.digests.written(series, depth, [digests], undo))
    return fleet, same, lost, cut


def _backfill(
    fleet: Fleet,
    series: Series,
    records: Records,
    placed: Placement,
    back: Counts,
    chosen: SlotMask,
    undo: UndoLog,
) -> tuple[Fleet, SlotMask]:
    """Put the chosen slots, which begin so many `back`, into the history of the settled states."""
    stretch, cohorts, past = placed.stretch, list(fleet.cohorts), records["past"]
    values = stretch.samples.like(np.where(chosen, stretch.samples.flat, np.nan))
    taken, some = np.zeros(len(chosen), bool), values.count(chosen) > 0
    for number in np.unique(records["cohort"][some]):
        cohort, own = cohorts[number], np.flatnonzero(some & (records["cohort"] == number))
        y, rows = values.dense(own), past["row"][own, SETTLED]
        ages = daylight.ages(cohort.learner, stretch.clocks, own, back[own])[:, : y.shape[1]]
        x = cohort.channels.values(stretch.covariates, stretch.clocks, own, y.shape[1], y.dtype)
        state, took = cohort.learner.backfill(cohort.take(rows), Late(y, ages, x))
        if took.any():
            cohorts[number] = cohort.written(rows, state, undo)
            rank, slot = np.nonzero(took)
            taken[values.starts[own[rank]] + slot] = True
    if not (added := values.count(taken)).any():
        return fleet, taken
    past["samples"][:, SETTLED] += added
    past["slots"][added > 0, HEAD] = 0
    fleet = replace(fleet, cohorts=(*cohorts,))
    return fleet.with_records(series, records, placed.panel.ids, undo), taken


@np.errstate(over="ignore")
def _digest(samples: Float[np.ndarray, " slot"]) -> UInt8[np.ndarray, " slot"]:
    """Values count as float32 has them, so that a change of precision changes no digest."""
    mixed = (samples.astype(np.float32) + 0).view(np.uint32) * np.uint32(0x9E3779B1)
    return np.maximum(mixed >> 24, 1).astype(np.uint8) * np.isfinite(samples)


def _warn_of_lost(old: Panel, lost: RowMask, past: np.ndarray) -> None:
    if (counts := old.times.count(lost)).any():
        times = old.times.flat[lost][0], past["open_from"][counts > 0][0]
        shown = [*map(old.schema.timeline.show, times)]
        warn_once(_old_rows, rows=int(counts.sum()), series=old.examples(counts > 0), times=shown)


def _old_rows(rows: int, series: Examples, times: list[str]) -> str:
    return (
        f"Skipped {rows:,} {'row' if rows == 1 else 'rows'} of series {series} that came too late: "
        f"{series.first[0]!r} has one at {times[0]}, and is settled up to {times[1]}. If they "
        "matter, forget the series with --drop (drop), and pass its history again."
    )


def _unjudged_rows(series: Examples, rows: int) -> str:
    return (
        f"{rows:,} {'sample' if rows == 1 else 'samples'} of series {series} came too late to be "
        "judged, and will serve only for forecasts. To judge them, run detect on the whole history "
        "without the state."
    )
