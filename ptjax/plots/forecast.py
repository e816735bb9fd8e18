"""Recent history with the forecast, its bands and the effects of its covariates."""

import re
from itertools import cycle, product
from typing import TYPE_CHECKING, Any

import narwhals as nw
import numpy as np

from ptjax.errors import InputError, whole_number
from ptjax.panel.calendar import Ticks
from ptjax.panel.frames import as_frame, read_times, read_values, rows_with
from ptjax.panel.jumps import counted_rows
from ptjax.panel.panel import read_panel, read_rows
from ptjax.panel.schema import Names
from ptjax.plots.panels import (
    ACCENT,
    DEFAULT_PANELS,
    check_count,
    date_axis,
    draw_history,
    heading,
    legend,
    local,
    lower_panels,
    panels,
    rows_of,
)
from ptjax.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORECAST = "forecast"  # stands for the model's name, which matplotlib might take as hidden
_EFFECT = "-effect-"
_COLORS = ("#d55e00", "#009e73", "#8e5fb8", "#e6a800", "#cc79a7", "#7a5230")  # none like ACCENT
_LEGEND_COLUMNS = 6
_CAPTION: dict[str, Any] = {"va": "top", "size": 9, "color": "0.4"}


def plot_forecast(
    df: Any,
    forecasts: Any,
    ids: Any = None,
    *,
    history: int | None = None,
    id_col: str = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
    keep_marks: bool = False,
) -> "Figure":
    """Draw each chosen series' recent history, its forecast and its bands.

    Args:
        df: The table that was fitted. A series that it lacks is drawn without history.
        forecasts: What `Forecaster.predict` returned.
        ids: Up to 24 series. By default, the first six of `forecasts`.
        history: How many rows of each series to draw. By default, five horizons and at least 60.
        id_col: The column that tells the series apart.
        time_col: The column of times.
        target_col: The column of `df` that was forecast.
        keep_marks: Draw numbers such as -9999, which by default count as missing.

    Returns:
        A matplotlib figure that pyplot does not know of. Save it with `savefig`.
    """
    return _plot(
        df, forecasts, ids, history, (id_col, time_col, target_col), keep_marks, with_effects=False
    )


def plot_effects(
    df: Any,
    forecasts: Any,
    ids: Any = None,
    *,
    history: int | None = None,
    id_col: str = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
    keep_marks: bool = False,
) -> "Figure":
    """Draw what `plot_forecast` does, and under each series each covariate's part in its forecast.

    Args:
        df: The table that was fitted. A series that it lacks is drawn without history.
        forecasts: What `Forecaster.predict` returned with `effects=True`.
        ids: Up to 24 series. By default, the first six of `forecasts`.
        history: How many rows of each series to draw. By default, two horizons and at least 24.
        id_col: The column that tells the series apart.
        time_col: The column of times.
        target_col: The column of `df` that was forecast.
        keep_marks: Draw numbers such as -9999, which by default count as missing.

    Returns:
        A matplotlib figure that pyplot does not know of. Save it with `savefig`.
    """
    return _plot(
        df, forecasts, ids, history, (id_col, time_col, target_col), keep_marks, with_effects=True
    )


def _plot(
    df: Any,
    forecasts: Any,
    ids: Any,
    history: int | None,
    columns: Names,
    keep_marks: bool,
    with_effects: bool,
) -> "Figure":
    id_col, time_col, target_col = columns
    ahead = as_frame(forecasts, id_col=id_col, time_col=time_col)
    rest = [name for name in ahead.columns if name not in (id_col, time_col)]
    model = min(rest, key=lambda name: _EFFECT in str(name), default=None)
    if model is None:
        raise InputError("forecasts has no column of values. Pass what predict returned.")
    stem = f"{model}{_EFFECT}"
    effects = {name.removeprefix(stem): name for name in map(str, rest) if name.startswith(stem)}
    if with_effects and not effects:
        raise InputError(
            f"has no column such as {stem}temp. Pass what predict returned with effects=True, "
            "from a Forecaster that has covariates or holidays.",
            argument="forecasts",
        )
    schema, every, *_ = read_panel(forecasts, id_col, time_col, model)
    series = np.arange(min(len(every), DEFAULT_PANELS)) if ids is None else schema.order(every, ids)
    check_count(len(series))
    if history is not None:
        history = whole_number("history", history, 1, 10**9)
    names, past = every[series].tolist(), read_rows(df, id_col, time_col, target_col)
    past = past and counted_rows(past, keep_marks)
    numbers = {name: number for number, name in enumerate(past.ids)} if past else {}

    figure, axes = panels(names)
    lower = lower_panels(figure, axes) if with_effects else []
    for place, (ax, name) in enumerate(zip(axes, names, strict=True)):
        future = rows_with(ahead, id_col, name).sort(time_col)
        if past and name in numbers:
            times, values = rows_of(past, numbers[name])
            coming, timeline = read_times(future[time_col])
            # Rows that only give the coming values of covariates are no history.
            earlier = local(times, past.schema.timeline) < local(coming, timeline)[0]
            if (kept := earlier | np.isfinite(values)).any():
                times, values = times[kept], values[kept]
                count = history or _enough_history(times, coming, 2 if lower else 5)
                draw_history(ax, times[-count:], values[-count:], past.schema.timeline)
        _draw_forecast(ax, future, time_col, model)
        if lower:
            _draw_effects(lower[place], future, time_col, [*effects.values()])
        if schema.timeline.unit:
            date_axis(lower[place] if lower else ax)
    handles, labels = max(
        (ax.get_legend_handles_labels() for ax in axes), key=lambda own: len(own[0])
    )
    labels = [printable(model, 40) if label == _FORECAST else label for label in labels]
    if lower:
        handles += lower[0].lines[: len(effects)]
        labels += [printable(name, 24) for name in effects]
    # Below the panels, a legend of several rows cannot run into the heading.
    where = "outside lower center" if lower else "outside upper right"
    ncols = min(len(labels), _LEGEND_COLUMNS) if lower else len(labels)
    legend(figure, handles, labels, loc=where, ncols=ncols)
    if len(series) < len(every):
        shown = f"{len(series)} of {len(every):,} series"
        heading(figure, shown)
    return figure


def _enough_history(past: Ticks, future: Ticks, horizons: int) -> int:
    """The rows in so many horizons. There may be many to a step, if the fit had a longer freq."""
    since = past[-1] - float(horizons) * (future[-1] - past[-1])
    return max(len(past) - int(np.searchsorted(past, since)), 12 * horizons)


def _draw_effects(ax: "Axes", future: nw.DataFrame[Any], time_col: str, columns: list[str]) -> None:
    x = local(*read_times(future[time_col]))
    styles = cycle(product("os^" if len(x) == 1 else ("-", "--", ":"), _COLORS))
    for name, (style, color) in zip(columns, styles, strict=False):
        ax.plot(x, read_values(future[name]), style, color=color, linewidth=1.5)
    ax.axhline(0, color="0.5", linewidth=0.8, zorder=1)
    ax.text(0.01, 0.97, "effects on the forecast", transform=ax.transAxes, **_CAPTION)


def _draw_forecast(ax: "Axes", future: nw.DataFrame[Any], time_col: str, model: str) -> None:
    x = local(*read_times(future[time_col]))
    single = len(x) == 1
    point = read_values(future[model])
    ax.plot(x, point, "o" if single else "-", color=ACCENT, linewidth=1.8, label=_FORECAST)
    names = map(str, future.columns)
    lows = (re.fullmatch(rf"{re.escape(str(model))}-lo-([\d.]+)", name) for name in names)
    levels = sorted((low[1] for low in lows if low), key=float)
    for rank, level in enumerate(levels):
        low, high = (read_values(future[f"{model}-{side}-{level}"]) for side in ("lo", "hi"))
        # Opaque tints, since the legend cannot show how translucent bands add up.
        tint = 0.38 - 0.22 * (rank / (len(levels) - 1) if len(levels) > 1 else 0.5)
        color = tuple(1 - tint * (1 - part / 255) for part in bytes.fromhex(ACCENT[1:]))
        style: dict[str, Any] = {
            "color": color,
            "zorder": 1 - rank / 100,
            "label": f"{level}% band",
        }
        if single:
            ax.vlines(x, low, high, linewidth=7, **style)
        else:
            ax.fill_between(x, low, high, linewidth=0, **style)
