"""From a fleet and new rows to the next fleet, as if all rows had come at once."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ptjax.fleet.cohorts import Teach, advance_cohorts, choose_models, fit_cohort, start_cohorts
from ptjax.fleet.joining import count_new, join
from ptjax.fleet.notices import warn_of_blanks, warn_of_repairs
from ptjax.fleet.state import Fleet
from ptjax.models.base import Model
from ptjax.panel.calendar import SECOND, Scale, Step
from ptjax.panel.clocks import Clocks, start_clocks
from ptjax.panel.frequency import Poll, lacks_step
from ptjax.panel.grid import Grid, place
from ptjax.panel.panel import Table
from ptjax.panel.ragged import Ragged, lengthen
from ptjax.progress import Progress, running_total

# A series is young until it has more than this many times. That is enough to meet weekends and
# short months and to see through jitter, and few enough to learn afresh at every update.
YOUTH = 32

_STAND_IN = Step(Scale.ELAPSED, SECOND)


class Consensus(NamedTuple):
    """What a part must know of its whole fleet."""

    poll: Poll
    models: dict[Step, Model]  # those in use


class Lesson(NamedTuple):
    """The next fleet, and what it was taught: the rows that were held, and then the new."""

    fleet: Fleet
    start: Int[np.ndarray, " series"]  # the first slot taught
    samples: Ragged  # one for each slot taught
    positions: Ragged  # one for each row
    added: Int[np.ndarray, " series"]  # the rows that are new

    def renewed(self) -> Bool[np.ndarray, " slot"]:
        """Mark the slots that a new row fell in."""
        counts, clocks = self.positions.counts, self.fleet.clocks.at(self.start)
        new = self.positions.between(counts - self.added, counts)
        marked = np.zeros(len(self.samples.flat), bool)
        marked[clocks.slots(new) + new.spread(self.samples.starts)] = True
        return marked


def learn(
    fleet: Fleet | None,
    table: Table,
    model: Model | None,
    step: Step | None,
    progress: Progress | None = None,
    consensus: Consensus | None = None,
    *,
    watched: bool = True,
    teach: Teach = fit_cohort,
) -> Lesson:
    """Add the rows of `table` to `fleet`, or start one. `model` and `step` are for young series.

    Args:
        watched: Keep a detector beside the model. A fleet without one can only forecast.
    """
    rows, added = table, table.times.counts
    if fleet is not None:
        fleet, rows, added = join(fleet, table)
    else:
        count_new(len(table.values))
    count = len(added)
    slots = lengthen(fleet.slots if fleet else [], count)
    samples = lengthen(fleet.samples if fleet else [], count)
    young = slots == 0

    poll, used = consensus or (Poll(), fleet.models() if fleet else {})
    step_known = step is not None or not young.all() or any(standing for standing, _, _ in poll)
    step_known = step_known or not lacks_step(rows.times, rows.timeline)
    clocks, positions = _set_clocks(fleet, rows, young, step if step_known else _STAND_IN, poll)
    grid = place(rows, positions, clocks.at(slots), samples)
    observed = samples + grid.observed
    warn_of_repairs(rows.layout, clocks, _new_repairs(fleet, grid, added))
    warn_of_blanks(rows.layout, (observed == 0) & (added > 0))

    lengths = grid.samples.counts
    closed = np.where(young & (positions.gaps.counts < YOUTH), 0, lengths - 1)
    still_open = grid.samples.between(closed, lengths)
    kept = [c.rows(np.flatnonzero(~young[c.series])) for c in (fleet.cohorts if fleet else [])]
    advance = running_total(progress, len(grid.samples.flat))
    cohorts = start_cohorts(*_choose_models(used, model, clocks), rows.values.dtype, kept, watched)
    cohorts = advance_cohorts(cohorts, grid.samples, advance, closed, teach)

    opening = clocks.at(slots + closed)
    fleet = Fleet(
        held=rows.filter(positions.flat >= positions.spread(opening.origin - opening.lead)),
        clocks=clocks,
        step_known=step_known,
        latest=_latest(fleet, rows, added),
        slots=slots + closed,
        samples=observed - still_open.count(np.isfinite(still_open.flat)),
        cohorts=cohorts,
    )
    fleet.current(advance, teach)
    return Lesson(fleet, slots, grid.samples, positions, added)


def _set_clocks(
    fleet: Fleet | None,
    rows: Table,
    young: Bool[np.ndarray, " series"],
    step: Step | None,
    whole: Poll,
) -> tuple[Clocks, Ragged]:
    """Start the clocks of young series afresh, keep the others, and find each row's position."""
    if fleet is None or young.all():
        return start_clocks(rows.times, rows.timeline, step, whole=whole)
    clocks = fleet.clocks.select(fleet.slots > 0)
    if young.any():
        started, _ = start_clocks(rows.times.select(young), rows.timeline, step, clocks, whole)
        clocks = clocks.interleave(started, young)
    return clocks, clocks.at(lengthen(fleet.slots, len(young))).positions(rows.times)


def _choose_models(
    used: dict[Step, Model], model: Model | None, clocks: Clocks
) -> tuple[list[Model], Int[np.ndarray, " series"]]:
    """A fleet keeps to its models, even under a later ptjax whose defaults differ."""
    models, which = choose_models(model, clocks)
    if not used:
        return models, which
    first = next(iter(used.values()))
    alike = [model if type(model) is type(first) else first for model in models]
    return list(map(used.get, clocks.steps()[0], alike)), which


def _new_repairs(fleet: Fleet | None, grid: Grid, added: Int[np.ndarray, " series"]) -> Grid:
    """Leave out the repairs of held rows, which the user has been told of."""
    if fleet is None:
        return grid
    moved, merged = (
        np.clip(now - lengthen(before, len(now)), 0, np.where(added > 0, now, 0))
        for now, before in [(grid.moved, fleet.grid.moved), (grid.merged, fleet.grid.merged)]
    )
    return grid._replace(moved=moved, merged=merged)


def _latest(
    fleet: Fleet | None, rows: Table, added: Int[np.ndarray, " series"]
) -> Int[np.ndarray, " series"]:
    # The last row need not be among those held: early on Saturday may count towards Thursday.
    before = lengthen(fleet.latest if fleet else [], len(added))
    return np.where(added > 0, rows.times.last, before)
