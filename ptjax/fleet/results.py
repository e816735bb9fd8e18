"""The tables that a Forecaster returns."""

from collections.abc import Iterable
from typing import Any

import narwhals as nw
import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from ptjax.engine.detect import WORDS
from ptjax.errors import InputError
from ptjax.fleet.notices import name_seasons
from ptjax.fleet.placed import Placed
from ptjax.fleet.state import Fleet
from ptjax.fleet.update import Lesson
from ptjax.fleet.windows import Windows
from ptjax.models.detector import StateWithDetector
from ptjax.models.weighted_tree import AUTO, WeightedTree
from ptjax.panel.clocks import Clocks
from ptjax.panel.frames import Column, latest_time, write_times
from ptjax.panel.ragged import Ragged
from ptjax.panel.schema import Layout, Series


def forecast_table(
    fleet: Fleet,
    series: Series,
    names: Iterable[str],
    values: Float[np.ndarray, "column chosen horizon"],
) -> Any:
    horizon = values.shape[-1]
    slots = fleet.lengths[series, None] + np.arange(horizon)
    times = _times(fleet.layout, fleet.clocks, series, slots)
    forecasts = zip(names, values.reshape(len(values), -1), strict=True)
    return _table(fleet.layout, np.repeat(series, horizon), (times.name, times), *forecasts)


def window_table(
    fleet: Placed,
    windows: Windows,
    names: Iterable[str],
    values: Float[np.ndarray, "column series window horizon"],
) -> Any:
    layout, order = fleet.layout, fleet.layout.find()
    rank, window, ahead = np.nonzero(~np.isnan(windows.actual[order]))
    series = order[rank]
    cuts = windows.cuts[series, window]
    return _table(
        layout,
        series,
        (layout.time.name, _times(layout, fleet.clocks, series, (cuts + ahead)[:, None])),
        ("cutoff", _times(layout, fleet.clocks, series, cuts[:, None] - 1)),
        (layout.target, windows.actual[series, window, ahead]),
        *zip(names, values[:, series, window, ahead], strict=True),
    )


def verdict_table(
    lesson: Lesson, verdicts: Float[np.ndarray, "field slot"], chosen: Bool[np.ndarray, " slot"]
) -> Any:
    fleet, samples, layout = lesson.fleet, lesson.samples, lesson.fleet.layout
    order, counts = layout.find(), samples.count(chosen)
    places = Ragged(np.flatnonzero(chosen), counts).take(order).flat
    series = np.repeat(order, counts[order])
    slots = places + (lesson.start - samples.starts)[series]
    expected, score, reason = verdicts[:, places]
    values = samples.flat[places]
    words = nw.new_series("", WORDS, nw.String, backend=layout.ids.implementation)
    return _table(
        layout,
        series,
        (layout.time.name, _times(layout, fleet.clocks, series, slots[:, None])),
        (layout.target, np.where(np.isinf(values), np.nan, values)),
        ("expected", expected),
        ("score", score),
        ("alarm", reason > 0),
        ("reason", nw.maybe_reset_index(words[reason.astype(np.int64)])),
    )


def held_table(fleet: Fleet) -> Any:
    """The rows that a fleet still holds, with the values as `y`."""
    layout, timeline, times, values = fleet.held
    column = write_times(times.flat, timeline, layout.time)
    return _table(layout, times.owners(), (column.name, column), ("y", values))


def description(fleet: Fleet, ids: Any = None) -> Any:
    layout, clocks, series = fleet.layout, fleet.clocks, fleet.layout.find(ids)
    steps, which = clocks.steps()
    lengths, samples = fleet.lengths[series], fleet.observed[series]
    return _table(
        layout,
        series,
        ("freq", np.array([str(step) for step in steps])[which[series]]),
        ("season", _seasons(fleet, series)),
        ("first", _times(layout, clocks, series, np.zeros_like(lengths)[:, None])),
        ("last", _times(layout, clocks, series, lengths[:, None] - 1)),
        ("samples", samples),
        ("missing", lengths - samples),
    )


def _seasons(fleet: Fleet, series: Series) -> Shaped[np.ndarray, " chosen"]:
    """The seasons of some series, as text such as "24,168": their model's, or those it finds."""
    texts = np.empty(len(fleet.slots), object)
    for cohort in fleet.cohorts:
        texts[cohort.series] = name_seasons(cohort.model)
    for cohort in fleet.current() if AUTO in texts[series] else []:
        model, members, state = cohort.rows(np.flatnonzero(np.isin(cohort.series, series)))
        if isinstance(model, WeightedTree) and model.season == AUTO:
            found = model.find_cycles(
                state.model if isinstance(state, StateWithDetector) else state
            )
            texts[members] = np.where(found > 1, found.astype(str), "none")
    return texts[series].astype(str)


def _table(layout: Layout, series: Series, *columns: tuple[str, Any]) -> Any:
    names = [name for name, _ in columns]
    for name in (layout.time.name, layout.target):
        if names.count(name) > 1:
            raise InputError(f"The result has its own {name!r}. Rename that column of the table.")
    return layout.table(series, dict(columns))


def _times(
    layout: Layout, clocks: Clocks, series: Series, slots: Int[np.ndarray, "chosen slot"]
) -> Column:
    clocks = clocks.select(series)
    latest = latest_time(clocks.timeline, layout.time)
    if (late := clocks.overruns(slots[:, -1], latest)).any():
        raise InputError(
            f"The times of series {layout.name(series[late])} would pass "
            f"{clocks.timeline.show(latest)}, the limit for {layout.time.dtype}. "
            "Pass a shorter horizon, or give the time column a wider type."
        )
    return write_times(clocks.times(slots).ravel(), clocks.timeline, layout.time)
