"""The line of a series' samples, on its local clock."""

from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from ptjax.panel.calendar import Scale, Ticks, Timeline
from ptjax.panel.panel import Table
from ptjax.plots.panels import INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def rows_of(table: Table, series: int) -> tuple[Ticks, Float[np.ndarray, " row"]]:
    start = table.times.starts[series]
    rows = slice(start, start + table.times.counts[series])
    return table.times.flat[rows], table.values[rows]


def local(times: Ticks, timeline: Timeline) -> Any:
    if timeline.unit is None:
        return times
    return timeline.positions(Scale.WALL, times).astype(f"M8[{timeline.unit}]")


def draw_history(
    ax: "Axes", times: Ticks, values: Float[np.ndarray, " row"], timeline: Timeline
) -> None:
    breaks = _outages(times)
    x = local(np.insert(times, breaks, times[breaks]), timeline)
    y = np.insert(np.where(np.isfinite(values), values, np.nan), breaks, np.nan)
    seen = np.pad(~np.isnan(y), 1)
    alone = seen[1:-1] & ~seen[:-2] & ~seen[2:]  # a line through one point draws nothing
    ax.plot(x, y, color=INK, linewidth=1.1, label="history")
    ax.plot(x[alone], y[alone], ".", color=INK, markersize=4)
    if not seen.any():
        ax.update_datalim([(ax.convert_xunits(x[0]), 0)], updatey=False)
        ax.text(0.4, 0.5, "no recent samples", transform=ax.transAxes, ha="center", color="0.4")


def _outages(times: Ticks) -> Int[np.ndarray, " outage"]:
    """The rows that follow a gap too long to draw a line across."""
    gaps = np.diff(times)
    if not gaps.any():
        return np.empty(0, int)
    return np.flatnonzero(gaps > 1.5 * np.quantile(gaps[gaps > 0], 0.9, method="lower")) + 1
