"""A long table from any library, grouped by series and ordered by time."""

from dataclasses import replace
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from ptjax.errors import InputError
from ptjax.fleet.notes import Note, tell
from ptjax.panel.calendar import Ticks, Timeline
from ptjax.panel.frames import copy_rows, parse_times, read_times, read_values
from ptjax.panel.ids import Numbers, number_ids
from ptjax.panel.ragged import Ragged
from ptjax.panel.schema import Layout

Names = tuple[str, str, str]  # of the id, time and target columns
NAMES = ("unique_id", "ds", "y")


class Table(NamedTuple):
    """Series are numbered in order of appearance, so a grouped table is used without a copy."""

    layout: Layout
    timeline: Timeline
    times: Ragged
    values: Float[np.ndarray, " row"]

    def filter(self, kept: Bool[np.ndarray, " row"]) -> "Table":
        times = Ragged(self.times.flat[kept], self.times.count(kept))
        return self._replace(times=times, values=self.values[kept])

    def specimen(self) -> "Table":
        """A copy of the first row alone, which shows the names, types, unit and zone."""
        layout = replace(self.layout, ids=copy_rows(self.layout.ids, [0]))
        times = Ragged(self.times.flat[[0]], np.ones(1, np.int64))
        return Table(layout, self.timeline, times, self.values[[0]])


def as_frame(df: Any, **columns: str) -> nw.DataFrame[Any]:
    """Wrap a table, which must have the columns that the arguments in `columns` name."""
    try:
        frame = nw.from_native(df, eager_only=True)
    except TypeError:
        raise InputError(
            f"The table is a {type(df).__name__}. Pass a pandas or Polars DataFrame or an Arrow "
            "table. Collect a lazy table first, and read files with ptjax.read."
        ) from None
    except nw.exceptions.DuplicateError:
        raise InputError("Two columns of the table have the same name. Rename one.") from None
    for argument, name in columns.items():
        if name not in frame.columns:
            raise InputError(
                f"{argument} is {name!r}, but the table has no such column. "
                f"Pass one of {', '.join(map(repr, frame.columns[:20]))}."
            )
    if len(set(columns.values())) < len(columns):
        given = ", ".join(f"{argument}={name!r}" for argument, name in columns.items())
        raise InputError(f"One column is named twice in {given}. Pass a different one for each.")
    return frame


def read_table(df: Any, id_col: str, time_col: str, target_col: str) -> Table:
    if (table := read_rows(df, id_col, time_col, target_col, needed=True)) is None:
        raise no_rows()
    return table


def no_rows() -> InputError:
    return InputError("The table has no row with an id and a time. Pass at least one.")


def read_rows(
    df: Any, id_col: str, time_col: str, target_col: str, needed: bool = False
) -> Table | None:
    """None if no row has an id and a time. If some were `needed`, the caller's error says so."""
    frame = as_frame(df, id_col=id_col, time_col=time_col, target_col=target_col)
    ids, stamps, target = (frame.get_column(name) for name in (id_col, time_col, target_col))
    series = number_ids(ids)
    if series.min(initial=0) < 0 or stamps.null_count():
        placed = ~(ids.is_null() | stamps.is_null())
        ids, stamps, target = (column.filter(placed) for column in (ids, stamps, target))
        series = number_ids(ids)
    if len(ids) or not needed:
        tell(Note(_unplaced, (len(frame) - len(ids), len(frame))))
    if not len(ids):
        return None

    stamps = parse_times(stamps)
    times, timeline = read_times(stamps)
    firsts, grouped, values = order_rows(series, times, read_values(target))
    layout = Layout(copy_rows(ids, firsts), copy_rows(stamps, [0]).head(0), target_col)
    table = Table(layout, timeline, grouped, values)
    check_spans(table)
    return table


def _unplaced(skipped: int, rows: int) -> str:
    return f"Skipped {skipped:,} of {rows:,} rows for lack of an id or a time." if skipped else ""


def check_spans(table: Table) -> None:
    """Differences between times must fit in 64 bits, with room to spare."""
    first, last = table.times.first, table.times.last
    if (spans := last.astype(float) - first).max() >= 2**62:
        series = int(spans.argmax())
        raise InputError(
            f"Series {table.layout.name([series])} runs from {table.timeline.show(first[series])} "
            f"to {table.timeline.show(last[series])}, too long for the unit of its times. "
            "Correct those rows, or use a larger unit."
        )


Values = Float[np.ndarray, " row"]

_PIECE = 2**15  # rows whose temporary arrays stay in the cache
_CELLS_A_ROW = 2


def order_rows(
    series: Numbers, times: Ticks, values: Values
) -> tuple[Int[np.ndarray, " series"], Ragged, Values]:
    """A row of each series in the table as given, and then the times and values in order."""
    grouped = not (series[1:] < series[:-1]).any()
    highest = series if grouped else np.maximum.accumulate(series)
    bounds = np.searchsorted(highest, np.arange(highest[-1] + 2, dtype=series.dtype))
    firsts = bounds[:-1]
    if grouped and not (rows := Ragged(times, np.diff(bounds))).falls().any():
        return firsts, rows, values
    return firsts, *(_by_cell(series, len(firsts), times, values) or _sort(series, times, values))


def _by_cell(
    series: Numbers, count: int, times: Ticks, values: Values
) -> tuple[Ragged, Values] | None:
    """Drop each row into its cell, if all series share a well-filled grid and no row repeats."""
    first, span = times.min(), int(times.max()) - int(times.min())
    if span >= 2**62:
        return None
    step = int(np.gcd.reduce(times[:: len(times) // _PIECE + 1] - first, initial=span)) or 1
    width = span // step + 1
    if count * width > _CELLS_A_ROW * len(times):
        return None
    grid, taken = np.empty(count * width, values.dtype), np.zeros(count * width, bool)
    for start in range(0, len(times), _PIECE):
        rows = slice(start, start + _PIECE)
        elapsed = times[rows] - first
        cells = elapsed // step
        if (cells * step != elapsed).any():
            return None
        cells += series[rows] * np.int64(width)
        grid[cells], taken[cells] = values[rows], True
    if np.count_nonzero(taken) < len(times):
        return None
    ordered = Ragged(np.tile(first + step * np.arange(width), count), np.full(count, width))
    if len(grid) == len(times):
        return ordered, grid
    return Ragged(ordered.flat[taken], ordered.count(taken)), grid[taken]


def _sort(series: Numbers, times: Ticks, values: Values) -> tuple[Ragged, Values]:
    # One sort of packed integers is several times as fast as a stable argsort.
    bits = len(times).bit_length()
    order = series.astype(np.int64)
    order <<= bits
    order |= np.arange(len(times))
    order.sort()
    bounds = np.searchsorted(order, np.arange((order[-1] >> bits) + 2) << bits)
    order &= (1 << bits) - 1
    grouped, values = Ragged(times[order], np.diff(bounds)), values[order]
    if not grouped.falls().any():
        return grouped, values
    rows = pl.DataFrame({"series": grouped.owners(), "t": grouped.flat, "y": values})
    rows = rows.set_sorted("series").select(pl.col("t", "y").sort_by("t").over("series"))
    return grouped.like(rows["t"].to_numpy()), rows["y"].to_numpy()
