"""Rows into slots and back: absent rows become NaN, and rows that share a slot are combined."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ptjax.errors import Examples, InputError
from ptjax.memory import check_memory
from ptjax.panel.aggregate import combine, hold
from ptjax.panel.clocks import Clocks
from ptjax.panel.frames import Column, latest_time, write_times
from ptjax.panel.ids import Ids
from ptjax.panel.panel import Panel
from ptjax.panel.ragged import Counts, Ragged
from ptjax.panel.schema import Schema

# Past these allowances a grid is nearly all gaps, which means a wrong time or a wrong step.
SERIES_SLOTS, SERIES_SLOTS_PER_ROW = 2_000_000, 100
FLEET_SLOTS, FLEET_SLOTS_PER_ROW = 100_000_000, 10
# Earlier samples count as rows, up to the number at which one series could fill a fleet's slots.
_EARLIER_ROWS = FLEET_SLOTS // SERIES_SLOTS_PER_ROW


class Grid(NamedTuple):
    samples: Ragged  # one value for each slot
    moved: Int[np.ndarray, " series"]  # rows more than a fifth of a step from their slot's time
    merged: Int[np.ndarray, " series"]  # rows that found their slot taken
    covariates: tuple[Ragged, ...] = ()  # like `samples`


def place(
    panel: Panel,
    positions: Ragged,
    clocks: Clocks,
    aggregate: str = "mean",
    earlier: Int[np.ndarray, " series"] | int = 0,
) -> Grid:
    """Put each series on the grid of its clock, from slot 0 to the slot of its last row.

    Args:
        earlier: The samples that came before slot 0. They earn a series longer gaps.
    """
    lengths = (positions.last - clocks.origin + clocks.lead) // clocks.stride + 1
    _check_size(panel, lengths, clocks, earlier)

    gaps = positions.gaps
    uneven = gaps.count(gaps.flat == gaps.spread(clocks.stride)) != positions.counts - 1
    uneven |= positions.first != clocks.origin
    columns = [positions.like(column) for column in panel.columns]
    moved, merged = np.zeros((2, len(lengths)), lengths.dtype)
    if not uneven.any():
        return Grid(columns[0], moved, merged, (*columns[1:],))

    flats, moved[uneven], merged[uneven] = _scatter(
        *(rows.select(uneven) for rows in (positions, panel.times, *columns)),
        clocks=clocks.select(uneven),
        lengths=lengths[uneven],
        aggregate=aggregate,
    )
    if not uneven.all():
        chosen = np.repeat(uneven, lengths)
        for n, (scattered, column) in enumerate(zip(flats, columns, strict=True)):
            flats[n] = flat = np.empty(len(chosen), scattered.dtype)
            flat[chosen], flat[~chosen] = scattered, column.select(~uneven).flat
    samples, *covariates = (Ragged(flat, lengths) for flat in flats)
    return Grid(samples, moved, merged, (*covariates,))


def most_slots(rows: Counts, earlier: Counts | int) -> Counts:
    """Return the longest grid that series may have, for their rows and their earlier samples."""
    allowed = SERIES_SLOTS_PER_ROW * (rows + np.minimum(earlier, _EARLIER_ROWS))
    return np.maximum(SERIES_SLOTS, allowed)


def _scatter(
    rows: Ragged, times: Ragged, *columns: Ragged, clocks: Clocks, lengths: Counts, aggregate: str
) -> tuple[list[Float[np.ndarray, " slot"]], Counts, Counts]:
    grids = [Ragged(np.full(lengths.sum(), np.nan, own.flat.dtype), lengths) for own in columns]
    samples = grids[0]
    strides, offsets = (
        rows.spread(clocks.stride),
        rows.flat - rows.spread(clocks.origin - clocks.lead),
    )
    slots = offsets // strides  # NumPy vectorises this, but not divmod
    offsets -= slots * strides
    offsets -= rows.spread(clocks.lead)
    slots += rows.spread(samples.starts)
    moved = rows.count(np.abs(offsets, out=offsets) > rows.spread(clocks.stride // 5))

    taken = np.zeros(len(samples.flat), bool)
    taken[slots] = True
    merged = rows.counts - samples.count(taken)
    for grid, column in zip(grids, columns, strict=True):
        if aggregate == "hold":
            hold(grid, slots, column.flat, times, clocks)
        elif merged.any():  # a temperature is not summed with the energy that it explains
            combine(aggregate if grid is samples else "mean", grid, slots, column.flat)
        else:
            grid.flat[slots] = column.flat
    return [grid.flat for grid in grids], moved, merged


def _check_size(
    panel: Panel,
    lengths: Int[np.ndarray, " series"],
    clocks: Clocks,
    earlier: Counts | int,
) -> None:
    rows = panel.times.counts
    excess = lengths - most_slots(rows, earlier)
    earlier = np.minimum(earlier, _EARLIER_ROWS)
    total = lengths.sum(dtype=float)
    if excess.max() > 0:
        series = int(excess.argmax())
        limit = f"{SERIES_SLOTS:,} slots or {SERIES_SLOTS_PER_ROW} a row"
    elif total > max(FLEET_SLOTS, FLEET_SLOTS_PER_ROW * (rows + earlier).sum()):
        series = int((lengths - rows).argmax())
        limit = f"{FLEET_SLOTS:,} slots or {FLEET_SLOTS_PER_ROW} a row for a fleet, "
        limit += f"and this one needs {total:,.0f}"
    else:
        check_memory("The grid", 8 * int(total), "Pass a longer --freq (freq=), or fewer series.")
        return
    times = panel.times.flat[panel.times.starts[series] :][: rows[series]]
    widest = int(np.diff(times).argmax())
    goes_on = np.broadcast_to(earlier, rows.shape)[series] > 0  # so its step is settled
    early = 2 * widest + 1 < len(times) and not goes_on
    stray, neighbour = times[widest : widest + 2][:: 1 if early else -1]
    other_way = (
        "forget the series with --drop (drop)" if goes_on else "pass a longer --freq (freq=)"
    )
    step = clocks.timeline.step(clocks.scale[series], clocks.stride[series])
    raise InputError(
        f"Series {panel.ids[series]!r}: the row at {clocks.timeline.show(stray)} is far "
        f"from the one at {clocks.timeline.show(neighbour)}, so {rows[series]:,} rows would take "
        f"{lengths[series]:,} slots of {step}. The limit is {limit}. "
        f"Correct or remove that row, or {other_way}.",
        series=[panel.ids[series]],
    )


def slot_times(
    schema: Schema, ids: Ids, clocks: Clocks, slots: Int[np.ndarray, "series slot"]
) -> Column:
    """Return the times of some slots of each series, as a column of a result."""
    latest = latest_time(clocks.timeline, schema.time)
    if (late := clocks.overruns(slots[:, -1], latest)).any():
        series = Examples.of(list(dict.fromkeys(ids[late])))
        raise InputError(
            f"The times of series {series} would pass {clocks.timeline.show(latest)}, the limit "
            f"for {schema.time.dtype}. Pass a shorter horizon, or give the time column a wider "
            "type.",
            series=series.first,
        )
    return write_times(clocks.times(slots).ravel(), clocks.timeline, schema.time)
