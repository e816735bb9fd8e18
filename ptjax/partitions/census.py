"""What all parts must agree on, so that together they give what one whole fleet would."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ptjax.fleet.joining import conform, fits_unit, join, match_ids, shared_form
from ptjax.fleet.state import Fleet
from ptjax.fleet.update import Consensus
from ptjax.models.base import Model
from ptjax.panel.calendar import UNITS, Step, Timeline
from ptjax.panel.frequency import Poll, poll_young
from ptjax.panel.panel import Table
from ptjax.panel.ragged import lengthen
from ptjax.partitions.sizes import ROW_BYTES


class Survey(NamedTuple):
    """One part, with its new rows."""

    new: Table | None  # a specimen of the rows
    units: frozenset[str]  # those that can hold all that was learnt before
    poll: Poll
    models: dict[Step, Model]
    series: int
    rows: int


class Census(NamedTuple):
    like: Table  # a specimen of the names, types, unit and zone that every part goes on with
    consensus: Consensus
    series: int
    rows: int  # new ones

    def size(self, series_bytes: int) -> int:
        """The memory that the work would take in one piece."""
        return self.rows * ROW_BYTES + self.series * series_bytes


def survey(
    fleet: Fleet | None, table: Table | None, step: Step | None, old: Table | None
) -> Survey | None:
    """Look at a part without learning anything.

    Args:
        old: A specimen of what any part has learnt, if any has.
    """
    new, count = (None, 0) if table is None else (table.specimen(), len(table.values))
    if fleet is not None:
        units = frozenset(unit for unit in UNITS if fits_unit(fleet, Timeline(unit)))
        models, rows = fleet.models(), fleet.held
        if table is not None:
            fleet, rows, _ = join(fleet, table)
        settled = fleet.clocks.select(fleet.slots > 0).poll()
        young = lengthen(fleet.slots, len(rows.layout.ids)) == 0
    elif table is not None:
        units, models, rows, settled = frozenset(UNITS), {}, table, Poll()
        young = np.ones(len(table.layout.ids), bool)
        if old is not None:
            match_ids(old.layout, table.layout.ids)  # refuses text for numbers
            rows = conform(table, shared_form(old, table, fits=True))
    else:
        return None
    if step is None and young.any():
        settled += poll_young(rows.times.select(young), rows.timeline)
    return Survey(new, units, settled, models, len(young), count)


def take_census(surveys: Iterable[Survey | None], old: Table | None) -> Census | None:
    """Add up the surveys of all parts. None if there is no series at all."""
    found = [one for one in surveys if one is not None]
    if not found:
        return None
    specimens = [one.new for one in found if one.new is not None]
    like = specimens[0] if specimens else old
    assert like is not None
    if old is not None:
        fits = all(like.timeline.unit in one.units for one in found)
        like = conform(like, shared_form(old, like, fits))
        like = like._replace(values=like.values.astype(np.result_type(like.values, old.values)))
    poll: Poll = sum((one.poll for one in found), Counter())
    models = {step: model for one in found for step, model in one.models.items()}
    series, rows = (
        sum(counts) for counts in zip(*((s.series, s.rows) for s in found), strict=True)
    )
    return Census(like, Consensus(poll, models), series, rows)
