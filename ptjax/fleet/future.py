"""The coming values of covariates, and where each series' forecast starts.

They come from a table of their own, `X_df`, and from the rows after a series' last value. Here
slots are counted from the one after that value.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
from jaxtyping import Bool

from ptjax.errors import Examples, InputError, warn_once
from ptjax.memory import check_memory
from ptjax.panel.aggregate import combine
from ptjax.panel.clocks import Clocks
from ptjax.panel.covariates import Unusable, in_precision, read_covariates
from ptjax.panel.frames import as_frame
from ptjax.panel.frequency import JITTER
from ptjax.panel.ids import Ids, Series
from ptjax.panel.panel import Panel, read_rows
from ptjax.panel.placement import Placement
from ptjax.panel.ragged import Counts, Ragged, run_rows
from ptjax.panel.schema import Schema
from ptjax.panel.stretch import Stretch

_NO_ID, _NO_TARGET = "__ptjax_id__", "__ptjax_target__"


class Future(NamedTuple):
    """A table of coming values."""

    rows: Panel | None
    shared: bool = False  # it has no ids, so its one series serves all
    unusable: Unusable | None = None


class Outlook(NamedTuple):
    """All that a forecast needs beside a state."""

    before: Stretch  # the slots that the state has yet to learn, up to the start of the forecast
    coming: tuple[Ragged, ...] = ()  # each covariate over the horizon


class _Slots(NamedTuple):
    """Rows in the slots up to the end of each series' horizon."""

    has_row: Ragged
    covariates: list[Ragged]

    def take(self, series: Series) -> "_Slots":
        return _Slots(self.has_row.take(series), [own.take(series) for own in self.covariates])


def read_future(
    df: Any, ids: Sequence[Any], times: Sequence[Any], covariates: tuple[str, ...]
) -> Future:
    """Read a table whose id and time columns have the first of these names that it has."""
    frame = as_frame(df)
    id_col, time_col = (
        next((name for name in names if name in frame.columns), None) for names in (ids, times)
    )
    if time_col is None:
        reason = f"has no column {times[0]!r}. Add the time of each row under that name."
        raise InputError(reason, argument="X_df")
    roles = {time_col: "time"} | ({} if id_col is None else {id_col: "id"})
    if isinstance(columns := read_covariates(frame, covariates, roles, "X_df"), Unusable):
        return Future(None, unusable=columns)
    if not len(frame):
        return Future(None)
    frame = frame.with_columns(nw.lit(0).alias(_NO_ID), nw.lit(np.nan).alias(_NO_TARGET))
    names = _NO_ID if id_col is None else id_col, time_col, _NO_TARGET
    rows = read_rows(frame.to_native(), *names, covariates)
    # The mean over all series would pass for the values of each.
    if rows and id_col is None and _clash(rows):
        raise InputError(
            f"has several rows for most times, but no column {ids[0]!r}. Give its ids that name, "
            "or pass one row for each time.",
            argument="X_df",
        )
    return Future(rows, shared=id_col is None)


def look_ahead(
    rows: Panel, placed: Placement, future: Future | None, newest: int | None, horizon: int
) -> Outlook:
    """Find where the forecasts start, and the covariates until they end.

    A series without any sample has no forecast, and lacks nothing.

    Args:
        rows: Those that are `placed`, and then any coming rows.
        newest: The time of the whole fleet's newest value, in nanoseconds.
    """
    unlearnt, observed, dtype = placed.stretch, placed.observed, rows.schema.dtype
    history = unlearnt.counts - unlearnt.samples.trailing(~placed.filled)
    clocks = unlearnt.clocks.at(history)
    if future and future.unusable:
        raise future.unusable.error(rows.ids[0], _show(clocks, 0, 0))
    slots = _slots(rows.times, clocks)
    if future and future.rows:
        latest = slots.reduce(np.maximum, slots.flat) + 1
        given = _given(future, rows.schema, rows.ids, clocks, latest, horizon)
        own = _place(rows, slots, given.has_row.counts)
        own.has_row.flat[given.has_row.flat] = True
        for column, newer in zip(own.covariates, given.covariates, strict=True):
            np.copyto(column.flat, newer.flat, where=~np.isnan(newer.flat))
    else:
        own = _place(rows, slots, np.full(len(history), horizon))

    stop, zero = own.has_row.counts, np.zeros_like(history)
    start = stop - horizon
    has_row, *coming = (column.between(start, stop) for column in (own.has_row, *own.covariates))
    needed, later = observed > 0, clocks.at(start)
    lacking = ~has_row.flat.reshape(-1, horizon) & needed[:, None]
    to_come = np.arange(horizon) >= _slots_until(newest, later)[:, None]
    if (lacking & to_come).any():
        raise _no_coming_values(rows.schema.covariates, rows.ids, later, lacking & to_come)
    if (lagging := lacking.any(axis=1)).any():
        warn_once(_lagging_series, series=rows.examples(lagging))
    needed &= ~lagging | to_come[:, -1]  # or one cause would give two warnings
    for name, column, sent in zip(rows.schema.covariates, coming, rows.covariates, strict=True):
        if (empty := needed & (column.count(np.isnan(column.flat)) == horizon)).any():
            never = empty & (slots.count((slots.flat >= 0) & ~np.isnan(sent)) == 0)
            if not future and (never[:, None] & to_come).any():
                raise _no_coming_values([name], rows.ids, later, never[:, None] & to_come)
            warn_once(_empty_covariate, name, series=rows.examples(empty))

    # The slots between the last value and the start are learnt as missing samples.
    empty_slots = Ragged(np.full(start.sum(), np.nan, dtype), start)
    passed = Stretch(empty_slots, clocks, (*(c.between(zero, start) for c in own.covariates),))
    return Outlook(unlearnt.between(zero, history).followed_by(passed), (*coming,))


def _given(
    future: Future, schema: Schema, ids: Ids, clocks: Clocks, latest: Counts, horizon: int
) -> _Slots:
    """Place the rows of `X_df`. A horizon starts at the first, but no later than at `latest`."""
    assert future.rows is not None
    rows = _conformed(future.rows, schema)
    if future.shared:  # series on one clock get the same slots, which are worked out once
        keys = np.stack([*clocks.arrays, latest], axis=1)
        _, distinct, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        clocks, latest = clocks.select(distinct), latest[distinct]
        ends = clocks.times(np.stack([np.full_like(latest, -1), latest + horizon], axis=1))
        starts, stops = np.searchsorted(rows.times.flat, ends).T
        # One row more shows a table that starts too late.
        counts = np.clip(stops + 1, starts, len(rows.values)) - starts
    else:
        series = _find(ids, rows.ids)
        starts, counts = rows.times.starts[series], rows.times.counts[series] * (series >= 0)
    picked = run_rows(starts, counts)
    rows = rows.with_rows(Ragged(rows.times.flat[picked], counts), lambda column: column[picked])

    # As on a grid, rows that are finer than the step go to the slot that they are in.
    gaps = rows.times.gaps
    finer = gaps.share(gaps.flat <= gaps.spread(clocks.stride // 2)) >= 0.5
    slots = _slots(rows.times, replace(clocks, lead=clocks.lead * ~finer))
    ahead = slots.filter(slots.flat >= 0)
    placed = _place(rows, slots, np.minimum(ahead.reduce(np.minimum, ahead.flat), latest) + horizon)
    return placed.take(which.ravel()) if future.shared else placed


def _conformed(rows: Panel, schema: Schema) -> Panel:
    """Return the rows of `X_df` in the unit and precision of a fleet."""
    if (own := rows.schema.kind_of_times) != schema.kind_of_times:
        raise InputError(
            f"has {own} in {rows.schema.time.name!r}, but the series have {schema.kind_of_times}. "
            "Convert them to match, or read files with --time-zone (time_zone=).",
            argument="X_df",
        )
    times = rows.times.like(rows.schema.timeline.recount(rows.times.flat, schema.timeline))
    return rows.with_rows(times, lambda column: in_precision(column, schema.dtype))


def _find(ids: Ids, among: Ids) -> Series:
    """Return the place of each id, or -1. Files give ids as text, so 7 also finds "7"."""
    places = {str(one): n for n, one in enumerate(among)} | {one: n for n, one in enumerate(among)}
    found = (places[one] if one in places else places.get(str(one), -1) for one in ids)
    return np.fromiter(found, np.int64, len(ids))


def _slots(times: Ragged, clocks: Clocks) -> Ragged:
    """Return the slot of each time, with -1 for all before slot 0."""
    earlier = clocks.at(np.full(len(times.counts), -1))
    return times.like(earlier.slots(earlier.positions(times)) - 1)


def _slots_until(newest: int | None, clocks: Clocks) -> Counts:
    """Count the slots that the fleet's newest value has reached, which may be a little early."""
    ones = np.ones_like(clocks.stride)
    if newest is None:
        return 0 * ones
    lead = np.minimum(clocks.lead, (JITTER * clocks.stride).astype(np.int64))
    times = Ragged(ones * (newest // clocks.timeline.tick), ones)
    return _slots(times, replace(clocks, lead=lead)).flat + 1


def _place(rows: Panel, slots: Ragged, lengths: Counts) -> _Slots:
    """Average the covariates of rows into so many slots of each series."""
    size, dtype = int(lengths.sum()), rows.values.dtype
    remedy = "Pass a shorter horizon, or fewer ids at a time."
    check_memory("The coming values", 32 * size * len(rows.covariates), remedy)
    has_row = Ragged(np.zeros(size, bool), lengths)
    inside = (slots.flat >= 0) & (slots.flat < slots.spread(lengths))
    cells = (slots.flat + slots.spread(has_row.starts))[inside]
    has_row.flat[cells] = True
    means = [has_row.like(np.full(size, np.nan, dtype)) for _ in rows.covariates]
    for mean, column in zip(means, rows.covariates, strict=True):
        combine("mean", mean, cells, column[inside])
    return _Slots(has_row, means)


def _clash(rows: Panel) -> bool:
    """Say whether most times of one series are repeated, and not with the same covariates."""
    repeats = ~rows.times.run_starts()[1:]
    differ = (np.abs(np.diff(column)[repeats]) > 0 for column in rows.covariates)
    return 2 * repeats.sum() >= len(rows.values) and any(map(np.any, differ))


def _show(clocks: Clocks, series: int, slot: int) -> str:
    return clocks.timeline.show(clocks.select(np.array([series])).times(np.array([[slot]]))[0, 0])


def _no_coming_values(
    names: Sequence[str], ids: Ids, clocks: Clocks, lacking: Bool[np.ndarray, "series slot"]
) -> InputError:
    series, (first, slot) = Examples.of(ids[lacking.any(axis=1)]), np.argwhere(lacking)[0].tolist()
    return InputError(
        f"Series {series}: the coming values of {', '.join(map(repr, names))} are lacking, for "
        f"{ids[first]!r} first at {_show(clocks, first, slot)}. Give them for every step of the "
        "horizon, in --future (X_df=) or in last rows without a target.",
        series=series.first,
    )


def _lagging_series(series: Examples) -> str:
    return (
        f"The forecast of series {series} starts before the fleet's newest value, at times that "
        "have no covariates, so the model guesses them. If a series has ended, forget it with "
        "--drop (drop)."
    )


def _empty_covariate(name: str, series: Examples) -> str:
    return (
        f"The covariate {name!r} is empty over the whole horizon of series {series}, so the model "
        "guesses it. Give its coming values for a better forecast."
    )
