"""Error against downsampling rate."""

from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from jaxtyping import Float

from ptjax.errors import InputError
from ptjax.fleet.backtest import LAST_VALUE
from ptjax.panel.frames import to_polars
from ptjax.partitions.results import LazyTable
from ptjax.plots.panels import ACCENT, INK, dress, heading, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_MEASURES = {"mse": "MSE", "relative_mse": "MSE over that of the last value"}
_LEGEND_COLUMNS = 8


def medians(errors: Any) -> pl.DataFrame:
    """Return the median over series for each model and rate, with one of those in memory at a time.

    A mean would follow the largest series.
    """
    keys = ["model", "depth", "rate"]
    tables = errors if isinstance(errors, LazyTable) else [to_polars(errors)]
    if "relative_mse" not in next(iter(tables)).columns:
        raise InputError("lacks relative_mse. Pass what sweep_table returned.", argument="errors")
    runs = (run for table in tables for run in table.partition_by(keys))
    groups = (pl.concat(group) for _, group in groupby(runs, lambda run: run[0, keys].row(0)))
    middle = pl.col(keys).first(), pl.col("mse", "relative_mse").median(), pl.len().alias("series")
    return pl.concat(group.select(middle) for group in groups)


def plot_sweep(errors: Any, title: str = "all series") -> "Figure":
    """Draw the median error over series against the rate, with a line for each depth.

    Args:
        errors: What `ptjax.sweep_table` returned.
        title: What the heading calls the series.
    """
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    middle = medians(errors)
    kinds = middle.partition_by("model", as_dict=True)
    reference = kinds.pop((LAST_VALUE,))
    kinds = kinds or {(LAST_VALUE,): reference.clear()}
    depths = middle["depth"].drop_nulls().unique().sort()
    colors = dict(
        zip(depths, colormaps["viridis"](np.linspace(0.88, 0.1, len(depths))), strict=True)
    )

    figure = Figure(figsize=(12, 1.4 + 3.1 * len(kinds)), layout="constrained")
    axes = figure.subplots(len(kinds), 2, sharex=True, sharey="col", squeeze=False)
    for row, ((name,), kind) in zip(axes, kinds.items(), strict=True):
        for ax, (measure, meaning) in zip(row, _MEASURES.items(), strict=True):
            dress(ax, f"{name}: {meaning}")
            _line(
                ax,
                reference,
                measure,
                color=INK,
                linestyle="--",
                marker="_",
                zorder=3,
                label="last value",
            )
            for (depth,), line in kind.partition_by("depth", as_dict=True).items():
                label = name if depth is None else f"depth {depth}"
                _line(ax, line, measure, color=colors.get(depth, ACCENT), label=label)
    for ax, measure in zip(axes[-1], _MEASURES, strict=True):
        ax.set_xlabel("downsampling rate: one sample kept in this many")
        _scale(ax, middle["rate"].unique().sort().to_list(), middle[measure].to_numpy())

    lines = {line.get_label(): line for ax in figure.axes for line in ax.lines}
    columns = min(len(lines), _LEGEND_COLUMNS)
    legend(figure, [*lines.values()], [*map(str, lines)], loc="outside lower center", ncols=columns)
    several = middle[0, "series"] > 1
    text = f"One-step error{', as the median over' if several else ' of'} {title}"
    heading(figure, text)
    return figure


def _line(ax: "Axes", rows: pl.DataFrame, measure: str, **style: Any) -> None:
    style.setdefault("marker", "o" if len(rows) <= 40 else "")
    ax.plot(rows["rate"].to_numpy(), rows[measure].to_numpy(), markersize=3, linewidth=1.4, **style)


def _scale(ax: "Axes", rates: list[int], errors: Float[np.ndarray, " point"]) -> None:
    """Make an axis logarithmic where its small values would otherwise be lost."""
    from matplotlib.ticker import MaxNLocator

    errors = errors[np.isfinite(errors)]
    if len(errors) and 0 < 20 * errors.min() < errors.max():
        ax.set_yscale("log")
        _plain_ticks(ax.yaxis, errors.max() / errors.min())
    if rates[-1] > 4 * np.median(rates):
        ax.set_xscale("log")
        _plain_ticks(ax.xaxis, rates[-1] / rates[0])
    elif rates[-1] <= 20:
        ax.set_xticks(rates)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def _plain_ticks(axis: "Axis", span: float) -> None:
    """Label a logarithmic axis in ordinary numbers, and between powers of ten if they are few."""
    from matplotlib.ticker import LogLocator, NullLocator

    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if span < 1_000 else (1,)))
    axis.set_major_formatter("{x:,g}")
    axis.set_minor_locator(NullLocator())
