"""Put rows into slots: absent rows become NaN, and rows that share a slot are averaged."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ptjax.engine.checks import check_memory
from ptjax.errors import InputError
from ptjax.panel.clocks import Clocks
from ptjax.panel.panel import Table
from ptjax.panel.ragged import Ragged

# Past these allowances a grid is nearly all gaps, which means a wrong time or a wrong step.
SERIES_SLOTS, SERIES_SLOTS_PER_ROW = 2_000_000, 100
FLEET_SLOTS, FLEET_SLOTS_PER_ROW = 100_000_000, 10
# Earlier samples count as rows, up to the number at which one series could fill a fleet's slots.
_EARLIER_ROWS = FLEET_SLOTS // SERIES_SLOTS_PER_ROW


class Grid(NamedTuple):
    samples: Ragged  # one value for each slot
    moved: Int[np.ndarray, " series"]  # rows more than a fifth of a step from their slot's time
    merged: Int[np.ndarray, " series"]  # rows that found their slot taken

    @property
    def observed(self) -> Int[np.ndarray, " series"]:
        """The slots that hold a value."""
        return self.samples.count(np.isfinite(self.samples.flat))


def place(
    table: Table, positions: Ragged, clocks: Clocks, earlier: Int[np.ndarray, " series"] | int = 0
) -> Grid:
    """Put each series on the grid of its clock, from slot 0 to the slot of its last row.

    Args:
        earlier: The samples that came before slot 0. They earn a series longer gaps.
    """
    last = positions.reduce(np.maximum, positions.flat)
    lengths = (last - clocks.origin + clocks.lead) // clocks.stride + 1
    _check_size(table, lengths, clocks, np.minimum(earlier, _EARLIER_ROWS))

    gaps = positions.gaps
    uneven = gaps.count(gaps.flat == gaps.spread(clocks.stride)) != positions.counts - 1
    uneven |= positions.first != clocks.origin
    values = positions.like(table.values)
    moved, merged = np.zeros_like(lengths), np.zeros_like(lengths)
    if not uneven.any():
        return Grid(values, moved, merged)

    flat, moved[uneven], merged[uneven] = _scatter(
        positions.select(uneven), values.select(uneven).flat, clocks.select(uneven), lengths[uneven]
    )
    if not uneven.all():
        scattered, chosen = flat, np.repeat(uneven, lengths)
        flat = np.empty(len(chosen), flat.dtype)
        flat[chosen], flat[~chosen] = scattered, values.select(~uneven).flat
    return Grid(Ragged(flat, lengths), moved, merged)


def _scatter(
    rows: Ragged, values: Float[np.ndarray, " row"], clocks: Clocks, lengths: Int[np.ndarray, " n"]
) -> tuple[Float[np.ndarray, " slot"], Int[np.ndarray, " n"], Int[np.ndarray, " n"]]:
    samples = Ragged(np.full(lengths.sum(), np.nan, values.dtype), lengths)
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
    if merged.any():
        finite = np.isfinite(values)
        slots, values = slots[finite], values[finite]
        counts = np.bincount(slots, minlength=len(taken))
        # Dividing first keeps the sum of very large values finite.
        means = np.bincount(slots, values / counts[slots], minlength=len(taken))
        np.copyto(samples.flat, means, where=counts > 0)
    else:
        samples.flat[slots] = values
    return samples.flat, moved, merged


def _check_size(
    table: Table,
    lengths: Int[np.ndarray, " series"],
    clocks: Clocks,
    earlier: Int[np.ndarray, " series"],
) -> None:
    rows = table.times.counts
    excess = lengths - np.maximum(SERIES_SLOTS, SERIES_SLOTS_PER_ROW * (rows + earlier))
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
    times = table.times.flat[table.times.starts[series] :][: rows[series]]
    widest = int(np.diff(times).argmax())
    goes_on = np.broadcast_to(earlier, rows.shape)[series] > 0  # so its step is settled
    early = 2 * widest + 1 < len(times) and not goes_on
    stray, neighbour = times[widest : widest + 2][:: 1 if early else -1]
    other_way = "go on under a new id" if goes_on else "pass a longer --freq (freq=)"
    step = clocks.timeline.step(clocks.scale[series], clocks.stride[series])
    raise InputError(
        f"Series {table.layout.name([series])}: the row at {clocks.timeline.show(stray)} is far "
        f"from the one at {clocks.timeline.show(neighbour)}, so {rows[series]:,} rows would take "
        f"{lengths[series]:,} slots of {step}. The limit is {limit}. "
        f"Correct or remove that row, or {other_way}."
    )
