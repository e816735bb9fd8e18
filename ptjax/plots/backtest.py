"""Each model's error across a fleet, as a multiple of a baseline's."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from jaxtyping import Float

from ptjax.errors import InputError
from ptjax.fleet.backtest import LAST_VALUE, relative
from ptjax.panel.frames import as_frame, read_values, to_polars
from ptjax.plots.panels import ACCENT, INK, PLAIN, dress, heading, legend
from ptjax.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Ratios = dict[str, Float[np.ndarray, " series"]]

_BAND = re.compile(r"-(?:lo|hi|q)-[\d.]+$")
_COLORS = (ACCENT, "#e08a1e", "#2e9b6b", "#b5479b", "#8a6d3b", "#c8403a")
_MARKERS = "oDs^vP"
_MOST_ROWS, _WORST_ROWS = 30, 12
_WIDEST = 64.0  # ratios beyond this or its inverse are drawn at the edge


def plot_backtest(
    cv: Any,
    baseline: str = "Naive",
    *,
    id_col: str = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
) -> "Figure":
    """Draw each model's MAE over that of a baseline, for every series.

    Args:
        cv: What `Forecaster.cross_validation` returned for two models or more, joined into one.
        baseline: The column of the model to compare the others with.
        id_col: The column that tells the series apart.
        time_col: The column of times.
        target_col: The column that was forecast.

    Returns:
        A matplotlib figure that pyplot does not know of. Save it with `savefig`.
    """
    frame = as_frame(cv, id_col=id_col, target_col=target_col, baseline=baseline)
    keys = (id_col, time_col, "cutoff", target_col)
    models = [name for name in frame.columns if name not in keys and not _BAND.search(name)]
    if baseline not in models or len(models) < 2 or frame.is_empty():
        raise InputError(
            f"cv holds {len(frame):,} rows of forecasts from {models}. Pass the baseline "
            f"{baseline!r} and another model, joined on {id_col!r}, {time_col!r} and 'cutoff'."
        )
    actual = read_values(frame[target_col])
    misses = {name: np.abs(read_values(frame[name]) - actual) for name in models}
    ids = pl.Series([*map(str, frame[id_col].to_list())])
    errors = pl.DataFrame(misses, nan_to_null=True).group_by(ids.alias(id_col)).mean().sort(id_col)
    return _plot_errors(errors, baseline, f"{len(errors):,} series")


def plot_scores(scores: Any, title: str = "all series") -> "Figure":
    """Draw each model's MAE over that of the last value, for every series.

    Args:
        scores: What `ptjax.backtest` returned.
        title: What the heading calls the series.
    """
    if not {"model", "mae"} <= {*(table := to_polars(scores)).columns}:
        raise InputError("lacks model or mae. Pass what backtest returned.", argument="scores")
    ids = table.columns[1]
    return _plot_errors(
        table.drop_nulls(ids).pivot("model", index=ids, values="mae"), LAST_VALUE, title
    )


def _plot_errors(errors: pl.DataFrame, baseline: str, title: str) -> "Figure":
    """Draw a table of the id and each model's MAE: every series if few, or else their spread."""
    from matplotlib.figure import Figure

    errors = errors.drop_nulls()
    models = [name for name in errors.columns[1:] if name != baseline] or [baseline]
    ratios = {
        name: relative(errors[name].to_numpy(), errors[baseline].to_numpy()) for name in models
    }
    order = np.argsort(ratios[models[0]], kind="stable")
    few = len(errors) <= _MOST_ROWS
    rows = order if few else order[-_WORST_ROWS:]

    size = (9, 1.9 + 0.27 * len(rows)) if few else (12, 4.8)
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(1, 1 if few else 2, squeeze=False)[0]
    if not few:
        dress(axes[0], "Share of series at or below each ratio")
        _draw_spread(axes[0], ratios)
    dress(axes[-1], "" if few else f"The {len(rows)} worst series of {models[0]}", grid="y")
    _draw_series(axes[-1], errors[rows, 0], {name: r[rows] for name, r in ratios.items()})
    for ax in axes:
        label = f"MAE over that of {printable(baseline, 40)}: left of 1 is better"
        ax.set_xlabel(label, **PLAIN)

    labels = [
        f"{printable(name, 40)}: better on {(r < 1).sum():,} of {len(r):,}"
        for name, r in ratios.items()
    ]
    ncols = 3 if sum(sorted(map(len, labels))[-3:]) <= 11 * size[0] else 2  # letters an inch
    legend(figure, axes[-1].lines[: len(models)], labels, loc="outside lower center", ncols=ncols)
    heading(figure, f"Backtest of {title}")
    return figure


def _draw_series(ax: "Axes", ids: pl.Series, ratios: Ratios) -> None:
    edges = _edges(np.concatenate(list(ratios.values())))
    for i, ratio in enumerate(ratios.values()):
        x, marker, color = ratio.clip(*edges), _MARKERS[i % len(_MARKERS)], _color(i)
        ax.plot(x, np.arange(len(ids)), marker, color=color, zorder=3 - i / 100, clip_on=False)
    ax.set_yticks(range(len(ids)), [printable(name, 32) for name in ids], **PLAIN)
    ax.set_ylim(len(ids) - 0.4, -0.6)
    _ratio_axis(ax, *edges)


def _draw_spread(ax: "Axes", ratios: Ratios) -> None:
    shares = np.linspace(0, 1, 1001)
    curves = [np.quantile(ratio, shares, method="inverted_cdf") for ratio in ratios.values()]
    # A few wild series would squeeze the rest into a sliver.
    edges = _edges(np.concatenate([curve[10:-10] for curve in curves]))
    for i, curve in enumerate(curves):
        ax.plot(curve.clip(1 / _WIDEST**2, _WIDEST**2), shares, color=_color(i), linewidth=2)
    ax.set_ylim(0, 1.005)
    ax.yaxis.set_major_formatter("{x:.0%}")
    _ratio_axis(ax, *edges)


def _color(model: int) -> str:
    return _COLORS[model % len(_COLORS)]


def _edges(ratios: Float[np.ndarray, " ratio"]) -> tuple[float, float]:
    low, high = np.nanmin(ratios, initial=0.9) / 1.1, np.nanmax(ratios, initial=1.1) * 1.1
    return max(low, 1 / _WIDEST), min(high, _WIDEST)


def _ratio_axis(ax: "Axes", low: float, high: float) -> None:
    """A logarithmic axis, on which half the error is as far from 1 as twice the error."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    ax.axvline(1, color=INK, linewidth=1, linestyle="--")
    ax.set_xscale("log")
    ax.set_xlim(low, high)
    narrow = MaxNLocator(7, steps=[1, 2, 5, 10])
    ax.xaxis.set_major_locator(narrow if high < 6 * low else LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(NullLocator())
