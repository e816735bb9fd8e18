"""What new rows mean for their series: which state they go on from, on which clock and slots."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from ptjax.errors import Examples, warn_once
from ptjax.fleet.cohorts import NO_ROW
from ptjax.fleet.late import take_old_rows
from ptjax.fleet.merge import NEW, REVISED, merge, with_second_pass
from ptjax.fleet.operation import Partition
from ptjax.fleet.state import CLOCK, HEAD, SETTLED, Fleet, Group, Records, has_head, new_records
from ptjax.panel.advice import News, advise
from ptjax.panel.calendar import SECOND, Scale, Step, Ticks
from ptjax.panel.clocks import Clocks, start_clocks
from ptjax.panel.frequency import Majority, Votes
from ptjax.panel.ids import Series
from ptjax.panel.jumps import count_rows, warn_of_held_back
from ptjax.panel.marks import warn_of_marks
from ptjax.panel.panel import Panel
from ptjax.panel.past import YOUTH
from ptjax.panel.placement import Placement, SeriesMask
from ptjax.panel.ragged import Counts, RowMask
from ptjax.panel.rate import Rate

OPEN = 256  # slots with a value, after the one that the open rows begin with
SETTLED_AT_ONCE = 128  # such slots, at least, since to settle any takes a replay of all
EMPTY_ROWS = 25_000  # that stay open. Those of a dead sensor would otherwise pile up for ever.
_STAND_IN = Step(Scale.ELAPSED, SECOND)


class Change(NamedTuple):
    """Some series with their new rows. Their states have not learnt those yet."""

    series: Series
    group: Group  # whose records are up to date, but for the two states
    placed: Placement


def prepare(part: Partition, judging: bool, idle: Series) -> tuple[Fleet, Change | None]:
    """Merge the new rows and place them. The fleet is no longer shared if anything is to change.

    Args:
        judging: Go on only from heads whose rows have all been judged.
        idle: Series to take up even if they have no new rows.
    """
    fleet, sent, settings = part.fleet, part.panel, part.settings
    guessing = np.arange(0)
    if part.votes is not None:
        fleet = fleet.conform(sent.schema)
        if part.step != fleet.clocked_by:  # young series without new rows may get another step too
            guessing = np.flatnonzero(fleet.records["young"][: fleet.size])
    series, idle = fleet.number(sent.ids), np.union1d(idle, guessing)
    if len(others := np.setdiff1d(idle, series) if len(idle) else idle):
        sent = Panel.concat([sent, Panel.without_rows(sent.schema, fleet.ids[others])])
        series = np.concatenate([series, others])
    if not len(series):
        return fleet, None
    fleet = fleet.copy() if part.shared else fleet
    sent = sent if settings.aggregate == "sum" else sent.without_copies()
    fleet, sent = take_old_rows(fleet, series, sent, settings, judging, part.undo)

    records = fleet.records_of(series)
    head = records["past"][:, HEAD]
    replay = ~has_head(records) | (head["threshold"] != settings.threshold)
    replay |= _may_settle(records, sent) | _may_get_another_step(fleet, series, records, sent)
    replay |= (head["unjudged"] > 0) & judging
    overlaps = sent.times.first_or(head["open_from"]) < head["open_from"]
    old = fleet.group(series, sent.ids, replay | overlaps, records)
    if sent.schema.local_times and len(old.flags):
        sent = with_second_pass(old.rows, sent)
    group = Group(*merge(old, sent, settings.keep_marks), records, old.from_head)
    changed = group.rows.times.filter(group.flags & (NEW | REVISED) > 0)
    late = changed.first_or(head["open_from"]) < head["open_from"]
    group = _from_head(group, overlaps & ~replay & ~late)

    few = (group.past["slots"] == 0) & ((records["young"] > 0) | (old.rows.times.counts <= OPEN))
    reclock = few & ((changed.counts > 0) | np.isin(series, guessing))
    wanted = (changed.counts > 0) | np.isin(series, idle)
    if not wanted.all():
        if not len(chosen := np.flatnonzero(wanted)):
            return fleet, None
        series, reclock = series[chosen], reclock[chosen]
        old, group = old.take(chosen), group.take(chosen)
    return _place(part, fleet, series, old, group, reclock)


def votes_after(fleet: Fleet, series: Series, panel: Panel) -> Votes:
    """Return the frequency votes of a fleet with new rows of some `series`, and change nothing."""
    young = series >= fleet.size
    known = series[~young]
    young[~young] = fleet.records["young"][known] > 0
    if not young.any():  # the others keep their steps
        return fleet.votes()
    panel = panel if young.all() else panel.take(np.flatnonzero(young))
    before = fleet.group(series[young], panel.ids)
    rows, flags = merge(before, panel)
    rows.check_spans()
    records = before.records.copy()
    records["young"] = 1
    return fleet.votes() - before.votes() + Group(rows, flags, records, before.from_head).votes()


def _may_settle(records: Records, sent: Panel) -> SeriesMask:
    past, times = records["past"], sent.times
    filled, empty = (np.diff(past[name])[:, 0] for name in ("filled", "empty"))
    reach = times.last_or(records["last_value"]) - records["last_value"].astype(float)
    added = np.minimum(times.counts, 1.5 * reach / np.maximum(records["stride"], 1))
    return (filled + added > OPEN + SETTLED_AT_ONCE) | (empty > EMPTY_ROWS + OPEN)


def _may_get_another_step(
    fleet: Fleet, series: Series, records: Records, sent: Panel
) -> SeriesMask:
    """Mark the series with few rows, unless the new ones merely go on at their step."""
    few = (records["past"]["slots"][:, SETTLED] == 0) & (fleet.rows.counts(series) <= OPEN)
    if few.any():
        times, stride, last = sent.times, records["stride"], fleet.rows.ends(series)[1]
        first = times.first_or(last)
        goes_on = (first <= last + stride) & ((first - last) % np.maximum(stride, 1) == 0)
        few &= ~goes_on | (times.gaps.count(times.gaps.flat != times.gaps.spread(stride)) > 0)
    return few


def _from_head(group: Group, chosen: SeriesMask) -> Group:
    """Let some series go on from their heads, since the rows before those were only repeated."""
    if not chosen.any():
        return group
    kept = ~group.rows.times.heads(np.diff(group.records["past"]["rows"])[:, 0] * chosen)
    from_head = group.from_head | chosen
    return Group(group.rows.filter(kept), group.flags[kept], group.records, from_head)


def _place(
    part: Partition, fleet: Fleet, series: Series, old: Group, group: Group, reclock: SeriesMask
) -> tuple[Fleet, Change]:
    settings, step, records = part.settings, part.step, group.records
    group.rows.check_spans()
    voted = old.votes() if isinstance(step, Majority) and reclock.any() else None
    cleaned, known = group.cleaned(settings.keep_marks), old.rows.times.counts > 0
    counted, far, stale = count_rows(cleaned, group.past, step, records["stride"] * ~reclock)
    if stale.any() and part.models:  # in a first fit it is an error, which would stop a job
        fleet, group = _start_afresh(fleet, series, group, stale, part)
        return _place(part, fleet, series, old, group, reclock | (stale > 0))
    times, new = cleaned.times, group.flags & NEW > 0
    warn_of_marks(group.rows, cleaned, group.flags & (NEW | REVISED) > 0)
    # After a shorter jump, the next run of a job will most likely settle the matter.
    warn_of_held_back(cleaned, counted, new & times.spread(far | ~known))
    if cleaned.covariates:
        coming = np.maximum(times.counts - EMPTY_ROWS, 0)
        counted = np.maximum(counted, np.minimum(coming, untouched_rows(group)))
    records["ahead"], was_young = times.counts - counted, records["young"] > 0

    if (unsettled := (group.past["slots"] == 0) & known & ~reclock).any():
        records["origin"][unsettled] = (
            group.clocks.select(unsettled).starting_at(times.first[unsettled]).origin
        )
    if reclock.any():
        fleet = _start_clocks(part, fleet, records, cleaned.head(counted), reclock)
    placed = group.placed(cleaned, settings.aggregate)
    readings, last_value = placed.readings, np.where(known, records["last_value"], placed.first)
    later = readings.counts - readings.below(last_value + 1)
    rate = Rate(records["gap"], records["streak"]).followed_by(readings, later)
    grown = was_young & (records["young"] == 0)
    advise(placed, rate, step, News(~known | grown, times.like(new).head(counted).flat))
    records["gap"], records["streak"] = rate
    _note_last_value(records, placed, cleaned, far, last_value)

    if part.votes is not None:
        votes = fleet.votes() if isinstance(step, Majority) else None
        if votes is not None and voted is not None:
            votes = votes - voted + group.votes()
        fleet = replace(fleet, known_votes=votes, clocked_by=step)
    return fleet, Change(series, group, placed)


def _note_last_value(
    records: Records, placed: Placement, rows: Panel, far: SeriesMask, before: Ticks
) -> None:
    """Record what `silence` goes by. A value that only waits for the next is a sign of life too."""
    sent = placed.last_value
    if records["ahead"].any():
        sent = rows.times.filter(np.isfinite(rows.values) & ~rows.times.spread(far)).last_or(sent)
    nothing_newer = (placed.last_value <= before) & (sent <= records["last_sent"])
    records["silent"] *= nothing_newer
    records["last_value"], records["last_sent"] = placed.last_value, sent
    records["begun"] = placed.past["readings"] + placed.readings.counts > 0


def untouched_rows(group: Group) -> Counts:
    """Count the rows before the first change, or none if there is none. Only they may be closed."""
    times = group.rows.times
    return times.leading(group.flags & (NEW | REVISED) == 0) % times.counts


def _start_clocks(
    part: Partition, fleet: Fleet, records: Records, rows: Panel, chosen: SeriesMask
) -> Fleet:
    """Give the chosen series the clocks that all their rows show, and the models for those."""
    step, times, timeline = part.step, rows.times.select(chosen), rows.schema.timeline
    step_known = not isinstance(step, Majority) or step.knows_step(timeline)
    found = records["scale"][chosen], (records["stride"] * (records["young"] == 0))[chosen]
    intervals = part.settings.aggregate == "hold"
    clocks = start_clocks(times, timeline, step if step_known else _STAND_IN, intervals, found)
    for name, values in zip(CLOCK, clocks.arrays, strict=True):
        records[name][chosen] = values
    records["young"][chosen] = times.gaps.counts < YOUTH
    fleet, cohorts = _join_cohorts(part, fleet, clocks)
    leaves = cohorts != records["cohort"][chosen]
    leavers = np.flatnonzero(chosen)[leaves]
    records["past"]["row"][leavers] = NO_ROW
    records["cohort"][chosen] = cohorts
    return replace(fleet, step_known=step_known)


def _join_cohorts(
    part: Partition, fleet: Fleet, clocks: Clocks
) -> tuple[Fleet, Int[np.ndarray, " series"]]:
    """Return the fleet with cohorts for the model of each clock, and the first of each."""
    (models, which), cohorts = part.choose_models(clocks), fleet.cohorts
    for model in models.values():
        if all(cohort.model != model for cohort in cohorts):
            cohorts += (part.settings.cohort(model, fleet.schema.dtype),) * 2
    order = [cohort.model for cohort in cohorts]
    numbers = np.array([*map(order.index, models.values())])
    return replace(fleet, cohorts=cohorts, models=fleet.models | models), numbers[which]


def _start_afresh(
    fleet: Fleet, series: Series, group: Group, stale: Counts, part: Partition
) -> tuple[Fleet, Group]:
    """Forget all but the rows after a gap that no grid could span."""
    rows, records, chosen = group.rows, group.records, stale > 0
    row = (rows.times.starts + stale)[chosen][0]
    ends = [*map(rows.schema.timeline.show, rows.times.flat[row - 1 : row + 1])]
    warn_once(_started_afresh, series=rows.examples(chosen), ends=ends)
    records["past"][chosen] = new_records(1, len(rows.covariates))["past"]
    none = np.zeros(chosen.sum(), np.int64)
    digests = fleet.digests.written(series[chosen], none, [np.empty(0, np.uint8)], part.undo)
    kept: RowMask = ~rows.times.heads(stale)
    flags = group.flags | rows.times.spread(chosen * np.uint8(REVISED))
    group = Group(rows.filter(kept), flags[kept], records, group.from_head & ~chosen)
    return replace(fleet, digests=digests), group


def _started_afresh(series: Examples, ends: list[str]) -> str:
    return (
        f"Series {series} started afresh after a gap of too many steps to pass through, and the "
        f"rows before it were dropped: for {series.first[0]!r}, from {ends[0]} to {ends[1]}."
    )
