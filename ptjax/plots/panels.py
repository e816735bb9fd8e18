"""A figure with one panel for each series, and the line of its samples on its local clock."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from jaxtyping import Float, Int

from ptjax.errors import InputError
from ptjax.panel.calendar import Scale, Ticks, Timeline
from ptjax.panel.panel import Panel
from ptjax.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INK, ACCENT = "#333b44", "#1f6fb4"
DEFAULT_PANELS, _MAX_PANELS = 6, 24
# For text that holds a user's names, in which "$" and "_" must mean nothing.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def check_count(series: int) -> None:
    if series > _MAX_PANELS:
        raise InputError(f"holds {series:,} series. Pass at most {_MAX_PANELS}.", argument="ids")


def panels(titles: Sequence[Any]) -> tuple["Figure", list["Axes"]]:
    # pyplot would choose a back end and keep every figure alive.
    from matplotlib.figure import Figure

    columns = 1 if len(titles) <= 3 else 2
    rows = -(-len(titles) // columns)
    figure = Figure(figsize=(9 if columns == 1 else 12, 0.9 + 2.1 * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(len(titles))]
    for ax, title in zip(axes, titles, strict=True):
        dress(ax, title)
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.margins(x=0.01)
    return figure, axes


def lower_panels(figure: "Figure", axes: list["Axes"]) -> list["Axes"]:
    """Give each panel a smaller one below it, on the same axis of time."""
    figure.set_figheight(1.6 * figure.get_figheight())
    lower = []
    for ax in axes:
        above, below = ax.get_subplotspec().subgridspec(2, 1, height_ratios=(3, 2))  # type: ignore
        ax.set_subplotspec(above)
        ax.tick_params(labelbottom=False)
        ax.xaxis.get_offset_text().set_visible(False)
        lower.append(figure.add_subplot(below, sharex=ax))
        dress(lower[-1], "")
        lower[-1].margins(x=0.01)
    return lower


def dress(ax: "Axes", title: Any, grid: Literal["x", "y"] = "y") -> None:
    ax.set_title(printable(title, 60), loc="left", size=11, **PLAIN)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis=grid, color="0.92")
    ax.set_axisbelow(True)
    ax.tick_params(labelsize=9)


def heading(figure: "Figure", text: str) -> None:
    lines = "\n".join(map(printable, text.split("\n")))
    figure.suptitle(lines, x=0.01, ha="left", size=10, color="0.4", **PLAIN)


def legend(figure: "Figure", handles: Sequence[Any], labels: Sequence[str], **place: Any) -> None:
    # The labels are set afterwards, since matplotlib leaves out one that starts with "_".
    box = figure.legend(handles, ["label"] * len(labels), frameon=False, **place)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=printable(label), **PLAIN)


def date_axis(ax: "Axes") -> None:
    from matplotlib import dates

    # The times are already those of the local clock, so no zone may be applied again.
    locator = dates.AutoDateLocator(tz="UTC", minticks=3, maxticks=7)
    ax.xaxis.set_major_locator(locator)
    # Days name their month: the default note in the corner gives that of the last tick alone.
    formatter = dates.ConciseDateFormatter(
        locator,
        tz="UTC",
        formats=["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S.%f"],
        zero_formats=["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S.%f"],
        offset_formats=["", "%Y", "%Y", "%d %b %Y", "%d %b %Y", "%d %b %Y"],
    )
    ax.xaxis.set_major_formatter(formatter)
    ax.xaxis.get_offset_text().set_fontsize(9)


def rows_of(panel: Panel, series: int) -> tuple[Ticks, Float[np.ndarray, " row"]]:
    start = panel.times.starts[series]
    rows = slice(start, start + panel.times.counts[series])
    return panel.times.flat[rows], panel.values[rows]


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
