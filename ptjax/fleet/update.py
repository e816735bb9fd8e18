"""Add new rows to a fleet, as if all rows had come at once. Only their own series are touched."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ptjax.fleet import cohorts
from ptjax.fleet.cohorts import Scoring
from ptjax.fleet.merge import Merged, joined_rows, merge
from ptjax.fleet.operation import Outcome, Partition
from ptjax.fleet.state import BACKLOG, CLOCK, Fleet, Group, Records, set_backlog
from ptjax.panel.align import Placement
from ptjax.panel.calendar import SECOND, Scale, Step
from ptjax.panel.clocks import Clocks, start_clocks
from ptjax.panel.frequency import Majority, Votes
from ptjax.panel.grid import Grid
from ptjax.panel.ids import Series
from ptjax.panel.panel import Panel
from ptjax.panel.ragged import Ragged, RowMask
from ptjax.panel.stretch import Stretch
from ptjax.progress import running_total

# A series is young until it has more than this many times. That is enough to meet weekends and
# short months and to see through jitter, and few enough to learn afresh for every forecast.
YOUTH = 32
_STAND_IN = Step(Scale.ELAPSED, SECOND)


class Change(NamedTuple):
    """What new rows mean for their series. Nothing has been learnt or written yet."""

    fleet: Fleet  # with any new cohorts, but no other change
    series: Series
    group: Group  # those series afterwards, apart from their backlogs and rows
    first_slot: Int[np.ndarray, " series"]  # the one that the held rows began with
    placed: Placement  # the rows that count, in the slots from there on
    new: RowMask  # those of them whose values did not count before

    @property
    def stretch(self) -> Stretch:
        return self.placed.stretch

    @property
    def backlog(self) -> Stretch:
        """The samples that waited before the change. They end where `stretch` begins."""
        waiting = self.group.backlog
        return waiting._replace(clocks=self.placed.clocks.at(-waiting.counts))

    @property
    def closed(self) -> Stretch:
        """The samples that no later row can change."""
        count = self.group.records["slots"] - self.first_slot
        return self.stretch.between(np.zeros_like(count), count)


def update(part: Partition) -> Outcome:
    """The operation behind `Forecaster.fit` and `update`."""
    fleet, change = prepare(part)
    if change is None:
        return Outcome(fleet)
    total, waiting = len(change.stretch.samples.flat), change.backlog
    stretch, slots = waiting.followed_by(change.closed), change.group.records["slots"]
    # Series take turns, so that each update of a whole fleet does an equal share of the learning.
    turn = (slots + change.series) // BACKLOG > (change.first_slot + change.series) // BACKLOG
    turn |= (change.first_slot == 0) | (stretch.counts >= BACKLOG)
    total += int(waiting.counts[turn].sum())
    advance = running_total(part.progress, total)
    fleet = learn(part, change, stretch, turn, advance)
    if advance:
        advance(total - int(stretch.counts[turn].sum()))
    return Outcome(fleet)


def learn(
    part: Partition,
    change: Change,
    stretch: Stretch,
    now: Bool[np.ndarray, " series"],
    progress: cohorts.Progress | None = None,
    scoring: Scoring | None = None,
) -> Fleet:
    """Make a change. The series marked `now` learn `stretch`, and the others keep it waiting."""
    records, undo = change.group.records, part.undo
    learnt = stretch.only(now)
    changed, places = cohorts.learn(
        change.fleet.cohorts, change.group.places, learnt, undo, progress=progress, scoring=scoring
    )
    waiting = stretch.only(~now)
    records["row"] = places.row
    set_backlog(records, waiting.counts, (c.flat for c in (waiting.samples, *waiting.covariates)))
    return replace(change.fleet, cohorts=changed).written(change.series, change.group, undo)


def prepare(part: Partition) -> tuple[Fleet, Change | None]:
    """Put the new rows on their clocks. Return the fleet, and the change if there is one."""
    if part.votes is None:
        return part.fleet, None
    fleet, panel, step = part.fleet.conform(part.panel.schema), part.panel, part.step
    series = fleet.number(panel.ids)
    if step != fleet.clocked_by:  # then even young series without new rows may get another step
        idle = np.setdiff1d(np.flatnonzero(fleet.records["slots"][: fleet.size] == 0), series)
        if len(idle):
            panel = Panel.concat([panel, Panel.without_rows(panel.schema, fleet.ids[idle])])
            series = np.concatenate([series, idle])
    if not len(series):
        return fleet, None
    fleet = fleet.copy() if part.shared else fleet
    old = fleet.group(series, panel.ids)
    merged = merge(old, panel, step, resumed=bool(part.models))
    records, aggregate = merged.before.records.copy(), fleet.aggregate
    first_slot, young = records["slots"].copy(), records["slots"] == 0
    step_known = not isinstance(step, Majority) or step.knows_step(panel.schema.timeline)

    rows = merged.rows.head(merged.counted)
    if young.any():
        times, timeline = rows.times.select(young), rows.schema.timeline
        own_step = step if step_known else _STAND_IN
        clocks, positions = start_clocks(times, timeline, own_step, aggregate == "hold")
        for name, values in zip(CLOCK, clocks.arrays, strict=True):
            records[name][young] = values
        fleet, records["cohort"][young] = _join_cohorts(part, fleet, clocks)
    clocks = Group(rows, records, aggregate).clocks.at(first_slot)
    if not young.all():
        positions = clocks.positions(rows.times)
    placed = Placement(rows, merged.past, clocks, positions, aggregate)
    touched = rows.times.count(merged.new) > 0
    placed.warn(touched, _new_repairs(merged.before, placed.grid, touched), step)

    after, votes = Group(_record(records, merged, placed), records, aggregate), None
    if isinstance(step, Majority):
        votes = fleet.votes() - old.votes() + after.votes() if young.any() else fleet.votes()
    fleet = replace(fleet, step_known=step_known, known_votes=votes, clocked_by=step)
    return fleet, Change(fleet, series, after, first_slot, placed, merged.new)


def _record(records: Records, merged: Merged, placed: Placement) -> Panel:
    """Bring the records up to date, with the slots that are now final. Return the rows to hold."""
    positions, clocks, samples = placed.positions, placed.clocks, placed.grid.samples
    open_row, known = positions.starts + merged.open_from, merged.before.held.times.counts > 0
    opening = placed.panel.times.flat[open_row]
    records["open_from"] = np.where(known, np.maximum(opening, records["open_from"]), opening)
    records["silent"] *= placed.last_value <= merged.past.last_value
    records["first"], records["last_value"] = merged.past.first, placed.last_value
    records["gap"], records["streak"] = placed.rate

    closed = (positions.flat[open_row] - clocks.origin + clocks.lead) // clocks.stride
    if (young := records["slots"] == 0).any():
        closed[young] *= positions.select(young).gaps.counts >= YOUTH
    still_open = samples.between(closed, samples.counts)
    records["slots"] += closed
    records["samples"] = placed.observed - still_open.count(np.isfinite(still_open.flat))

    held = positions.flat >= positions.spread(clocks.at(closed).origin - clocks.lead)
    if placed.aggregate == "hold":  # the value that the first open slot begins with
        held[positions.starts + np.maximum(positions.leading(~held) - 1, 0)] = True
    records["readings"] += placed.readings.counts - positions.count(placed.is_reading & held)
    records["ahead"] = ahead = merged.rows.times.counts - merged.counted
    if ahead.any():
        held = positions.like(held).followed_by(Ragged(np.ones(ahead.sum(), bool), ahead)).flat
    return merged.rows.filter(held)


def votes_after(fleet: Fleet, series: Series, panel: Panel) -> Votes:
    """Return the frequency votes of a fleet with new rows of some `series`, and change nothing."""
    young = series >= fleet.size
    young[~young] = fleet.records["slots"][series[~young]] == 0
    if not young.any():  # the others keep their steps
        return fleet.votes()
    panel = panel if young.all() else panel.take(np.flatnonzero(young))
    before = fleet.group(series[young], panel.ids)
    conformed = before.conform(panel.schema)
    rows = joined_rows(conformed, panel)
    rows.check_spans()
    return fleet.votes() - before.votes() + replace(conformed, held=rows).votes()


def _join_cohorts(
    part: Partition, fleet: Fleet, clocks: Clocks
) -> tuple[Fleet, Int[np.ndarray, " series"]]:
    """Return the fleet with a cohort for the model of each clock, and the cohort of each."""
    models, which = part.choose_models(clocks)
    cohorts, settings = {cohort.model: cohort for cohort in fleet.cohorts}, part.settings
    for model in models.values():
        if model not in cohorts:
            cohorts[model] = settings.cohort(model, fleet.schema.dtype)
    numbers = np.array([list(cohorts).index(model) for model in models.values()])
    fleet = replace(fleet, cohorts=(*cohorts.values(),), models=fleet.models | models)
    return fleet, numbers[which]


def _new_repairs(before: Group, grid: Grid, touched: Bool[np.ndarray, " series"]) -> Grid:
    """Leave out the repairs of held rows, which the user has been told of."""
    repairs = grid.repairs * touched
    if len(again := np.flatnonzero(repairs.any(axis=0) & (before.held.times.counts > 0))):
        repairs[:, again] -= before.take(again).grid.repairs
    moved, merged, repeated = repairs.clip(min=0)
    return Grid(grid.samples, moved, merged, repeated)
