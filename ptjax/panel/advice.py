"""Warn of whatever in a grid may mislead, when that is news."""

from typing import Any, NamedTuple

import numpy as np

from ptjax.errors import Examples, warn_once
from ptjax.panel.aggregate import AGGREGATES
from ptjax.panel.calendar import Scale, Step, name_steps
from ptjax.panel.frequency import MOST, Majority, usual_gap
from ptjax.panel.placement import Placement, SeriesMask
from ptjax.panel.ragged import RowMask
from ptjax.panel.rate import Rate, alike

_EMPTY_END = 3  # slots. Fewer are the everyday loss of a sample, and no news.
_SPARSE = 10  # slots to a row, slots in a long gap, and long gaps, from which a grid is mostly gaps
_HOLD = "If a row is written only when the value changes, pass --aggregate hold (aggregate=)."


class News(NamedTuple):
    """What the user has not been told of."""

    series: SeriesMask  # whose grids they meet for the first time
    rows: RowMask


def advise(placed: Placement, rate: Rate, step: Step | Majority, news: News) -> None:
    grid, times, given = placed.grid, placed.panel.times, isinstance(step, Step)
    repaired = (grid.moved + grid.merged > 0) & news.series
    # Whoever gives a longer step for regular rows, or says how to combine them, has asked for it.
    if given and repaired.any():
        gaps = times.gaps
        regular = gaps.share(alike(gaps.flat, np.roll(gaps.flat, 1))) >= MOST
        repaired &= ~regular & (placed.aggregate == "mean")
    if repaired.any():
        moved, merged = (int(rows[repaired].sum()) for rows in (grid.moved, grid.merged))
        steps, _ = placed.clocks.select(repaired).steps()
        facts: Any = {"steps": steps, "moved": moved, "merged": merged}
        _warn(placed, _rows_off_the_grid, repaired, placed.aggregate, **facts)
    if placed.sums:
        repeated = times.count(news.rows & ~times.run_starts())
        _warn(placed, _repeated_times, repeated > 0, rows=int(repeated.sum()))
        samples = placed.stretch.samples
        lost = placed.filled & np.isnan(samples.flat)
        lost[samples.starts] = lost[samples.starts + samples.counts - 1] = False  # as any export's
        lacking = samples.count(lost) * news.series
        _warn(placed, _partial_sums, lacking > 0, slots=int(lacking.sum()))
    blank = placed.observed == 0
    _warn(placed, _no_values, blank & news.series)
    if not placed.panel.covariates:
        emptied = _emptied(placed, ~blank, news)
        _warn(placed, _empty_last_rows, emptied, times=[placed.last_value, times.last])
    if placed.aggregate == "hold":  # any rate will do
        return
    if (changed := _changed_rate(placed, rate, given) & (times.count(news.rows) > 0)).any():
        _warn(placed, _new_rate, changed, steps=_old_and_new_step(placed, rate, changed.argmax()))
    if not given and (sparse := _sparse(placed, news.series & ~changed & ~repaired)).any():
        _warn(placed, _mostly_gaps, sparse, steps=placed.clocks.select(sparse).steps()[0])


def _warn(
    placed: Placement, describe: Any, series: SeriesMask, *settings: Any, **facts: Any
) -> None:
    """Warn if any series is marked. Of `times` for each series, the first one's are shown."""
    if series.any():
        if "times" in facts:
            show = placed.clocks.timeline.show
            facts["times"] = [show(times[series.argmax()]) for times in facts["times"]]
        warn_once(describe, *settings, series=placed.panel.examples(series), **facts)


def _emptied(placed: Placement, chosen: SeriesMask, news: News) -> SeriesMask:
    """Mark the series that end with several empty slots, and did not before the new rows."""
    times, reach = placed.panel.times, (_EMPTY_END - 0.5) * placed.clocks.stride
    if (empty := chosen & (times.last - placed.last_value > reach)).any():
        empty &= times.filter(~news.rows).last_or(placed.last_value) - placed.last_value <= reach
    return empty


def _changed_rate(placed: Placement, rate: Rate, step_given: bool) -> SeriesMask:
    """Mark the series whose steady rate is neither that of their clock nor their former one."""
    gap, stride = rate.gap, placed.clocks.stride
    # A user who gives the step may well want several rows in a slot.
    faster = (1.5 * gap <= stride) & (not step_given)
    gaps = np.maximum(placed.past["readings"] + placed.readings.counts - 1, 1)
    mean = (placed.last_value - placed.first) / gaps
    return rate.steady & (faster | ((gap >= 1.5 * stride) & ~alike(mean, gap)))


def _old_and_new_step(placed: Placement, rate: Rate, series: np.intp) -> list[Step]:
    one, timeline = np.array([series]), placed.clocks.timeline
    gaps = placed.readings.gaps.take(one)
    gaps = gaps.filter(alike(gaps.flat, rate.gap[one]))
    gap = int(usual_gap(gaps, timeline)[0] or rate.gap[series])
    scale = Scale.WALL if gap % timeline.day == 0 else Scale.ELAPSED
    new = timeline.step(scale if timeline.unit else Scale.INDEX, gap)
    return [*placed.clocks.select(one).steps()[0], new]


def _sparse(placed: Placement, chosen: SeriesMask) -> SeriesMask:
    """Mark the series whose rows come in bursts, with far more time between than within."""
    rows, slots = placed.positions.counts, placed.grid.samples.counts
    if (sparse := chosen & (slots > _SPARSE * rows)).any():
        gaps = placed.positions.gaps
        sparse &= gaps.count(gaps.flat // _SPARSE > gaps.spread(placed.clocks.stride)) >= _SPARSE
    return sparse


def _rows_off_the_grid(
    aggregate: str, series: Examples, steps: list[Step], moved: int, merged: int
) -> str:
    counts = {"moved to a slot": moved, AGGREGATES[aggregate]: merged}
    done = " and ".join(
        f"{rows:,} {'row' if rows == 1 else 'rows'} {what}" for what, rows in counts.items() if rows
    )
    other_ways = f" {_HOLD} For amounts pass sum, and for counters last."
    return (
        f"Put series {series} on a grid with {name_steps(steps)}: {done}. "
        "For another step, pass --freq (freq=)." + other_ways * (aggregate == "mean")
    )


def _mostly_gaps(series: Examples, steps: list[Step]) -> str:
    return (
        f"With {name_steps(steps)}, most slots of series {series} have no row. "
        f"For another step, pass --freq (freq=). {_HOLD}"
    )


def _new_rate(series: Examples, steps: list[Step]) -> str:
    return (
        f"The rate of series {series} has changed: {series.first[0]!r} has a step of {steps[0]}, "
        f"but its latest values are {steps[1]} apart. To forecast at the new rate, start afresh "
        f"with --freq {steps[1]} (freq=), or forget the series with --drop (drop) and pass only "
        "its rows since the change."
    )


def _no_values(series: Examples) -> str:
    return f"Every value of series {series} is missing, so the forecasts are NaN."


def _empty_last_rows(series: Examples, times: list[str]) -> str:
    return (
        f"The last rows of series {series} are empty. The last value of {series.first[0]!r} is at "
        f"{times[0]}, but forecasts start after its last row, at {times[1]}. To start from the "
        "last value, leave the empty rows out."
    )


def _repeated_times(series: Examples, rows: int) -> str:
    return (
        f"In series {series}, the sums include {rows:,} {'row' if rows == 1 else 'rows'} with "
        "the same time as another. If those are copies, remove them."
    )


def _partial_sums(series: Examples, slots: int) -> str:
    return (
        f"In series {series}, {slots:,} {'slot lacks' if slots == 1 else 'slots lack'} too many "
        "rows for a sum, and so far count as missing. If absent rows mean zero, add them."
    )
