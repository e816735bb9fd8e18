"""Add new rows to a fleet, as if all rows had come at once. Only their own series are touched."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ptjax.errors import Examples, warn_once
from ptjax.fleet import cohorts
from ptjax.fleet.cohorts import Cohort, Scoring
from ptjax.fleet.operation import Outcome, Partition
from ptjax.fleet.state import BACKLOG, CLOCK, Fleet, Group
from ptjax.panel.calendar import SECOND, Scale, Step
from ptjax.panel.clocks import Clocks, start_clocks
from ptjax.panel.frequency import Majority, Votes
from ptjax.panel.grid import Grid, place, warn_of_repairs
from ptjax.panel.ids import Series
from ptjax.panel.panel import Panel
from ptjax.panel.ragged import Ragged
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
    samples: Ragged  # for each slot from there on
    positions: Ragged  # of the rows that were held, and then of the new
    added: Int[np.ndarray, " series"]  # the rows that are new

    @property
    def closed(self) -> Ragged:
        """The samples that no later row can change."""
        count = self.group.records["slots"] - self.first_slot
        return self.samples.between(np.zeros_like(count), count)


def update(part: Partition) -> Outcome:
    """The operation behind `Forecaster.fit` and `update`."""
    fleet, change = prepare(part)
    if change is None:
        return Outcome(fleet)
    total, waiting = len(change.samples.flat), change.group.backlog
    samples, slots = waiting.followed_by(change.closed), change.group.records["slots"]
    # Series take turns, so that each update of a whole fleet does an equal share of the learning.
    turn = (slots + change.series) // BACKLOG > (change.first_slot + change.series) // BACKLOG
    turn |= (change.first_slot == 0) | (samples.counts >= BACKLOG)
    total += int(waiting.counts[turn].sum())
    advance = running_total(part.progress, total)
    fleet = learn(part, change, samples, turn, advance)
    if advance:
        advance(total - int(samples.counts[turn].sum()))
    return Outcome(fleet)


def learn(
    part: Partition,
    change: Change,
    samples: Ragged,
    now: Bool[np.ndarray, " series"],
    progress: cohorts.Progress | None = None,
    scoring: Scoring | None = None,
) -> Fleet:
    """Make a change. The series marked `now` learn `samples`, and the others keep them waiting."""
    records, undo = change.group.records, [] if part.shared else part.fleet.undo
    learnt = Ragged(samples.select(now).flat, samples.counts * now)
    changed, places = cohorts.learn(
        change.fleet.cohorts, change.group.places, learnt, undo, progress=progress, scoring=scoring
    )
    records["row"], records["waiting"] = places.row, samples.counts - learnt.counts
    records["backlog"][np.arange(BACKLOG) < records["waiting"][:, None]] = samples.select(~now).flat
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
    before = fleet.group(series, panel.ids)
    new = _unseen(before, panel)
    warn_once(_old_rows, **_skipped(before, panel, new))
    rows, added = before.held.followed_by(new), new.times.counts
    rows.check_spans()

    records = before.records.copy()
    first_slot, young = records["slots"].copy(), records["slots"] == 0
    step_known = not isinstance(step, Majority) or step.knows_step(rows.schema.timeline)
    if young.any():
        times, timeline = rows.times.select(young), rows.schema.timeline
        clocks, positions = start_clocks(times, timeline, step if step_known else _STAND_IN)
        for name, values in zip(CLOCK, clocks.arrays, strict=True):
            records[name][young] = values
        fleet, records["cohort"][young] = _join_cohorts(part, fleet, clocks)
    clocks = Group(rows, records).clocks
    if not young.all():
        positions = clocks.at(first_slot).positions(rows.times)
    grid = place(rows, positions, clocks.at(first_slot), records["samples"])
    observed = records["samples"] + grid.observed
    warn_of_repairs(rows, clocks, _new_repairs(before, grid, added), (observed == 0) & (added > 0))

    lengths = grid.samples.counts
    closed = lengths - 1
    closed[young] *= positions.select(young).gaps.counts >= YOUTH
    still_open, opening = grid.samples.between(closed, lengths), clocks.at(first_slot + closed)
    records["slots"] += closed
    records["samples"] = observed - still_open.count(np.isfinite(still_open.flat))
    # The last row need not be among those held: early on Saturday may count towards Thursday.
    records["latest"] = np.where(added > 0, rows.times.last, records["latest"])
    held = rows.filter(positions.flat >= positions.spread(opening.origin - opening.lead))
    after, votes = Group(held, records), None
    if isinstance(step, Majority):
        votes = fleet.votes() - before.votes() + after.votes() if young.any() else fleet.votes()
    fleet = replace(fleet, step_known=step_known, known_votes=votes, clocked_by=step)
    return fleet, Change(fleet, series, after, first_slot, grid.samples, positions, added)


def votes_after(fleet: Fleet, series: Series, panel: Panel) -> Votes:
    """Return the frequency votes of a fleet with new rows of some `series`, and change nothing."""
    young = series >= fleet.size
    young[~young] = fleet.records["slots"][series[~young]] == 0
    if not young.any():  # the others keep their steps
        return fleet.votes()
    panel = panel if young.all() else panel.take(np.flatnonzero(young))
    before = fleet.group(series[young], panel.ids)
    conformed = before.conform(panel.schema)
    rows = conformed.held.followed_by(_unseen(conformed, panel))
    rows.check_spans()
    return fleet.votes() - before.votes() + Group(rows, conformed.records).votes()


def _unseen(before: Group, panel: Panel) -> Panel:
    """Drop the rows at or before the last time of their series."""
    if not (known := before.held.times.counts > 0).any():
        return panel
    latest = np.where(known, before.records["latest"], np.iinfo(np.int64).min)
    return panel.filter(panel.times.flat > panel.times.spread(latest))


def _skipped(before: Group, panel: Panel, new: Panel) -> dict[str, object]:
    behind = new.times.counts < panel.times.counts
    latest = [panel.schema.timeline.show(time) for time in before.records["latest"][behind][:1]]
    rows, total = len(panel.values) - len(new.values), len(panel.values)
    return {"rows": rows, "total": total, "series": panel.examples(behind), "latest": latest}


def _old_rows(rows: int, total: int, series: Examples, latest: list[str]) -> str:
    if not rows:
        return ""
    return (
        f"Skipped {rows:,} of {total:,} {'row' if total == 1 else 'rows'} at or before the last "
        f"time of their series, which for {series.first[0]!r} is {latest[0]}."
    )


def _join_cohorts(
    part: Partition, fleet: Fleet, clocks: Clocks
) -> tuple[Fleet, Int[np.ndarray, " series"]]:
    """Return the fleet with a cohort for the model of each clock, and the cohort of each."""
    models, which = part.choose_models(clocks)
    cohorts, settings = {cohort.model: cohort for cohort in fleet.cohorts}, part.settings
    for model in models.values():
        if model not in cohorts:
            pooled = settings.pooled.get(model)
            cohorts[model] = Cohort.empty(model, settings.detector, fleet.schema.dtype, pooled)
    numbers = np.array([list(cohorts).index(model) for model in models.values()])
    fleet = replace(fleet, cohorts=(*cohorts.values(),), models=fleet.models | models)
    return fleet, numbers[which]


def _new_repairs(before: Group, grid: Grid, added: Int[np.ndarray, " series"]) -> Grid:
    """Leave out the repairs of held rows, which the user has been told of."""
    moved, merged = grid.moved * (added > 0), grid.merged * (added > 0)
    if len(again := np.flatnonzero((moved + merged > 0) & (before.held.times.counts > 0))):
        told = before.take(again).grid
        moved[again], merged[again] = moved[again] - told.moved, merged[again] - told.merged
    return grid._replace(moved=moved.clip(min=0), merged=merged.clip(min=0))
