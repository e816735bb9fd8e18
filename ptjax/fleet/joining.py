"""A later table, matched with a fleet by id and by time.

It may come from another library, with other types. Results look like the latest table wherever
its types can hold them.
"""

from dataclasses import replace
from itertools import compress, repeat

import narwhals as nw
import numpy as np
from jaxtyping import Int

from ptjax.errors import InputError
from ptjax.fleet.notes import Note, tell
from ptjax.fleet.state import Fleet
from ptjax.panel.calendar import Timeline
from ptjax.panel.frames import Column, ids_like, time_column, zone_name
from ptjax.panel.panel import Table, check_spans
from ptjax.panel.ragged import Ragged, lengthen
from ptjax.panel.schema import Layout, Series


def join(fleet: Fleet, table: Table) -> tuple[Fleet, Table, Int[np.ndarray, " series"]]:
    """The fleet in the unit to go on with, its held rows and the new, and how many are new."""
    fleet, table = _share_timeline(fleet, table)
    ids, numbers = match_ids(fleet.layout, table.layout.ids)
    table = _unseen(fleet, table, numbers)

    order, added = np.argsort(numbers), np.zeros(len(ids), np.int64)
    added[numbers] = table.times.counts
    held = lengthen(fleet.held.times.counts, len(ids))
    times, values = (
        Ragged(old, held).followed_by(Ragged(table.times.like(new).take(order).flat, added))
        for old, new in [
            (fleet.held.times.flat, table.times.flat),
            (fleet.held.values, table.values),
        ]
    )
    rows = Table(replace(table.layout, ids=ids), table.timeline, times, values.flat)
    check_spans(rows)
    return fleet, rows, added


def in_unit(fleet: Fleet, unit: str) -> Fleet:
    """The same fleet with its times counted in `unit`, in which they must be whole."""
    old = fleet.clocks.timeline
    if unit == old.unit:
        return fleet
    new = replace(old, unit=unit)
    times = fleet.held.times.like(old.recount(fleet.held.times.flat, new))
    return replace(
        fleet,
        held=fleet.held._replace(timeline=new, times=times),
        clocks=fleet.clocks.recount(new),
        latest=old.recount(fleet.latest, new),
    )


def _share_timeline(fleet: Fleet, table: Table) -> tuple[Fleet, Table]:
    form = shared_form(fleet.held, table, fits_unit(fleet, table.timeline))
    unit = form.timeline.unit
    return in_unit(fleet, unit) if unit else fleet, conform(table, form)


def shared_form(old: Table, new: Table, fits: bool) -> Table:
    """How `old` and `new` look together. Only the layout and the timeline are of use.

    Calendars stay in the old zone. The unit is the new one, if all that is old `fits` it.
    """
    before, now = _kind_of_times(old), _kind_of_times(new)
    time, unit = new.layout.time, new.timeline.unit
    if before != now:
        raise InputError(
            f"Column {time.name!r} holds {now}, but the rows learnt so far had {before}. "
            "Convert it to match, or start afresh."
        )
    if unit is None:
        if time.dtype != old.layout.time.dtype:
            time = time.cast(nw.Int64)
    elif not fits:
        unit = str(old.timeline.unit)
        unit = "ms" if unit == "s" and time.implementation.is_polars() else unit
        time = time_column(time.name, time.implementation, unit, zone_name(time))
    return new._replace(
        layout=replace(new.layout, time=time), timeline=replace(old.timeline, unit=unit)
    )


def conform(table: Table, like: Table) -> Table:
    """The same rows, with the time column and the timeline of `like`."""
    times = table.times.like(table.timeline.recount(table.times.flat, like.timeline))
    layout = replace(table.layout, time=like.layout.time, target=like.layout.target)
    return Table(layout, like.timeline, times, table.values)


def idle_row(fleet: Fleet, like: Table) -> Table:
    """A table that looks as `like` does, and holds only a row that `fleet` has seen."""
    row = conform(fleet.held.specimen(), like)
    ids = ids_like(row.layout.ids.to_list(), like.layout.ids)
    return row._replace(layout=replace(row.layout, ids=ids))


def _kind_of_times(table: Table) -> str:
    if table.timeline.unit is None:
        return "whole numbers"
    return f"times {'with' if zone_name(table.layout.time) else 'without'} a time zone"


def fits_unit(fleet: Fleet, other: Timeline) -> bool:
    """Whether the fleet's times and slots all fall on the ticks of another timeline."""
    ticks = other.tick // fleet.clocks.timeline.tick
    counted = fleet.held.times.flat, fleet.latest, fleet.clocks.origin, fleet.clocks.stride
    return ticks <= 1 or not any((values % ticks).any() for values in counted)


def match_ids(layout: Layout, ids: Column) -> tuple[Column, Series]:
    """All ids, with the new ones last, and the place among them of each of `ids`."""
    same_type = _native_type(ids) == _native_type(layout.ids)
    if same_type and len(ids) == len(layout.ids) and (ids == layout.ids).all():
        return ids, np.arange(len(ids))
    given, known = ids.to_list(), layout.numbers
    numbers = np.fromiter(map(known.get, given, repeat(-1)), np.int64, len(given))
    new = numbers < 0
    if same_type and not new.any():
        return layout.ids.alias(ids.name), numbers
    first = next(iter(known))
    if not same_type and new.all() and isinstance(first, str) != isinstance(given[0], str):
        raise InputError(
            f"Column {ids.name!r} holds ids such as {given[0]!r}, but those learnt so far are "
            f"like {first!r}. Text never equals a number, so convert the column to match."
        )
    numbers[new] = len(known) + np.arange(np.count_nonzero(new))
    return ids_like([*known, *compress(given, new)], ids), numbers


def _native_type(column: Column) -> tuple[nw.Implementation, object]:
    native = column.to_native()
    return (
        column.implementation,
        native.type if column.implementation.is_pyarrow() else native.dtype,
    )


def _unseen(fleet: Fleet, table: Table, numbers: Series) -> Table:
    """Drop the rows at or before the last time of their series, and say how many they were."""
    known = numbers < len(fleet.latest)
    latest = np.where(known, fleet.latest.take(numbers, mode="clip"), np.iinfo(np.int64).min)
    behind = np.flatnonzero(table.times.first <= latest)
    rows = len(table.values)
    if not len(behind):
        count_new(rows)
        return table
    unseen = table.filter(table.times.flat > table.times.spread(latest))
    example = f"{table.layout.name(behind[:1])} is {table.timeline.show(latest[behind[0]])}"
    tell(Note(_skipped, (rows - len(unseen.values), rows, [example])))
    return unseen


def count_new(rows: int) -> None:
    """Count rows that are all new, towards the total of any skipped in other parts."""
    tell(Note(_skipped, (0, rows, [])))


def _skipped(skipped: int, rows: int, examples: list[str]) -> str:
    if not skipped:
        return ""
    return (
        f"Skipped {skipped:,} of {rows:,} {'row' if rows == 1 else 'rows'} at or before the last "
        f"time of their series, which for {examples[0]}."
    )
