"""A long table from any library as a panel: flat arrays, in the order of series and then time."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from ptjax.errors import Examples, InputError, warn_once
from ptjax.panel.calendar import Ticks
from ptjax.panel.covariates import Covariates, Unusable, in_precision, read_covariates
from ptjax.panel.frames import as_frame, empty_like, parse_times, read_times, read_values
from ptjax.panel.ids import Ids, Numbers, Series, as_ids, first_rows, number_ids
from ptjax.panel.ragged import Packed, Ragged, group_order, run_rows
from ptjax.panel.schema import Schema, example_ids

Values = Float[np.ndarray, " row"]

_PIECE = 2**15  # rows whose temporary arrays stay in the cache
_CELLS_A_ROW = 2


class Panel(NamedTuple):
    """Series are in order of appearance, so a table that is grouped by id is used with no copy."""

    schema: Schema
    ids: Ids
    times: Ragged
    values: Values
    covariates: Covariates = ()  # in the precision of the values, with NaN for missing

    @classmethod
    def without_rows(cls, schema: Schema, ids: Ids | None = None) -> "Panel":
        ids = as_ids([]) if ids is None else ids
        times = Ragged(np.empty(0, np.int64), np.zeros(len(ids), np.int64))
        values = np.empty(0, schema.dtype)
        return cls(schema, ids, times, values, (values,) * len(schema.covariates))

    @classmethod
    def concat(cls, panels: Sequence["Panel"]) -> "Panel":
        """Join panels of different series."""
        columns = ((p.ids, p.times.flat, p.times.counts, *p.columns) for p in panels)
        ids, times, counts, values, *covariates = map(np.concatenate, zip(*columns, strict=True))
        return cls(panels[0].schema, ids, Ragged(times, counts), values, (*covariates,))

    @property
    def columns(self) -> tuple[Values, ...]:
        """The values, and then each covariate."""
        return self.values, *self.covariates

    def with_rows(self, times: Ragged, pick: Callable[[Values], Values]) -> "Panel":
        """Return the panel with other times, and what `pick` makes of each of the `columns`."""
        values, *covariates = map(pick, self.columns)
        return Panel(self.schema, self.ids, times, values, (*covariates,))

    def take(self, series: Series) -> "Panel":
        counts = self.times.counts[series]
        rows = run_rows(self.times.starts[series], counts)
        times = Ragged(self.times.flat[rows], counts)
        return self.with_rows(times, lambda column: column[rows])._replace(ids=self.ids[series])

    def filter(self, kept: Bool[np.ndarray, " row"]) -> "Panel":
        times = self.times.filter(kept)
        return self if times is self.times else self.with_rows(times, lambda column: column[kept])

    def head(self, counts: Int[np.ndarray, " series"]) -> "Panel":
        """Return so many rows from the start of each series."""
        return (
            self if (counts == self.times.counts).all() else self.filter(self.times.heads(counts))
        )

    def after(self, counts: Int[np.ndarray, " series"]) -> "Panel":
        """Return the rows that `head` leaves out."""
        return self.filter(~self.times.heads(counts)) if counts.any() else self

    def followed_by(self, later: "Panel") -> "Panel":
        """Add the rows that each series has in `later`, a panel of the same series."""
        values, *covariates = (
            self.times.like(own).followed_by(later.times.like(more)).flat
            for own, more in zip(self.columns, later.columns, strict=True)
        )
        times = self.times.followed_by(later.times)
        return Panel(later.schema, later.ids, times, values, (*covariates,))

    def without_copies(self) -> "Panel":
        """Keep one of the rows of a time, if they are all the same."""
        if len(self.times.gaps.flat) + np.count_nonzero(self.times.counts) == len(self.values):
            return self
        _, runs = self.times.runs()
        same = np.ones(len(self.values), bool)
        for column in self.columns:
            same &= equal(column, runs.spread(column[runs.starts]))
        return self.filter(self.times.run_starts() | runs.spread(runs.count(same) < runs.counts))

    def conform(self, schema: Schema) -> "Panel":
        """Return the same rows in the unit and precision of another schema."""
        times = self.times.like(self.schema.timeline.recount(self.times.flat, schema.timeline))
        rows = self.with_rows(times, lambda column: column.astype(schema.dtype, copy=False))
        return rows._replace(schema=schema)

    def check_spans(self) -> None:
        """Differences between times must fit in 64 bits, with room to spare."""
        first, last, show = self.times.first, self.times.last, self.schema.timeline.show
        if (spans := last.astype(float) - first).max() >= 2**62:
            series = int(spans.argmax())
            raise InputError(
                f"Series {self.ids[series]!r} runs from {show(first[series])} to "
                f"{show(last[series])}, too long for the unit of its times. "
                "Correct those rows, or use a larger unit.",
                series=[self.ids[series]],
            )

    def examples(self, marked: Bool[np.ndarray, " series"]) -> Examples:
        return Examples.of(self.ids[marked])


def equal(one: Values, other: Values) -> Bool[np.ndarray, " row"]:
    """Compare values, of which all that are missing are alike."""
    return (one == other) | ~(np.isfinite(one) | np.isfinite(other))


def read_panel(df: Any, id_col: str, time_col: str, target_col: str) -> Panel:
    if (panel := read_rows(df, id_col, time_col, target_col, needed=True)) is None:
        raise no_rows()
    return panel


def no_rows() -> InputError:
    return InputError("The table has no row with an id and a time. Pass at least one.")


def read_rows(
    df: Any,
    id_col: str,
    time_col: str,
    target_col: str,
    covariates: tuple[str, ...] = (),
    needed: bool = False,
) -> Panel | None:
    """Return None if no row has an id and a time. If some were `needed`, the caller says so."""
    frame = as_frame(df, id_col=id_col, time_col=time_col, target_col=target_col)
    names, times, target = (frame.get_column(name) for name in (id_col, time_col, target_col))
    series, whole = number_ids(names), None
    if series.min(initial=0) < 0 or times.null_count():
        whole = ~(names.is_null() | times.is_null())
        names, times, target = (column.filter(whole) for column in (names, times, target))
        series = number_ids(names)
    if len(names) or not needed:
        warn_once(_incomplete_rows, rows=len(frame) - len(names), total=len(frame))
    if not len(names):
        return None
    times = parse_times(times)
    ticks, timeline = read_times(times)
    values = read_values(target)
    roles = {id_col: "id", time_col: "time", target_col: "target"}
    if isinstance(columns := read_covariates(frame, covariates, roles), Unusable):
        raise columns.error(names[:1].to_list()[0], timeline.show(ticks[series == 0].min()))
    if columns:  # then the numbers of the rows are put in order, and all columns follow them
        firsts, grouped, rows = _order_rows(series, ticks, np.arange(len(ticks)))
        values = values[rows]
        rows = rows if whole is None else np.flatnonzero(whole.to_numpy())[rows]
        columns = tuple(in_precision(column[rows], values.dtype) for column in columns)
    else:
        firsts, grouped, values = _order_rows(series, ticks, values)
    ids, like = as_ids(names[firsts].to_list()), empty_like(names)
    examples = example_ids(ids, like)
    schema = Schema(
        like, empty_like(times), target_col, timeline, values.dtype, examples, None, covariates
    )
    panel = Panel(schema, ids, grouped, values, columns)
    panel.check_spans()
    return panel


def _incomplete_rows(rows: int, total: int) -> str:
    return f"Skipped {rows:,} of {total:,} rows for lack of an id or a time." if rows else ""


def _order_rows(
    series: Numbers, times: Ticks, values: Values
) -> tuple[Int[np.ndarray, " series"], Ragged, Values]:
    """Return a row of each series, then the times and values in order, by the cheapest way."""
    firsts = first_rows(series)
    if not (series[1:] < series[:-1]).any():
        rows = Ragged(times, np.diff(firsts, append=len(series)))
        if not rows.falls().any():
            return firsts, rows, values
    return firsts, *(_by_cell(series, len(firsts), times, values) or _sort(series, times, values))


def _by_cell(
    series: Numbers, count: int, times: Ticks, values: Values
) -> tuple[Ragged, Values] | None:
    """Drop each row into its cell, if all series share a well-filled grid and no row repeats."""
    first, step, steps = Packed.of(times)
    width = int(steps.max()) + 1
    if steps is times or count * width > _CELLS_A_ROW * len(times):
        return None
    grid, taken = np.empty(count * width, values.dtype), np.zeros(count * width, bool)
    for rows in (slice(start, start + _PIECE) for start in range(0, len(times), _PIECE)):
        cells = series[rows] * np.int64(width) + steps[rows]
        grid[cells], taken[cells] = values[rows], True
    if np.count_nonzero(taken) < len(times):
        return None
    ordered = Ragged(np.tile(first + step * np.arange(width), count), np.full(count, width))
    if len(grid) == len(times):
        return ordered, grid
    return Ragged(ordered.flat[taken], ordered.count(taken)), grid[taken]


def _sort(series: Numbers, times: Ticks, values: Values) -> tuple[Ragged, Values]:
    order = group_order(series)
    grouped, values = Ragged(times[order], np.bincount(series)), values[order]
    if not grouped.falls().any():
        return grouped, values
    rows = pl.DataFrame({"series": grouped.owners(), "t": grouped.flat, "y": values})
    ordered = pl.col("t", "y").sort_by("t", maintain_order=True)  # of two rows, the later is last
    rows = rows.set_sorted("series").select(ordered.over("series"))
    return grouped.like(rows["t"].to_numpy()), rows["y"].to_numpy()
