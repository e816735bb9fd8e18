"""Series with their alarms marked."""

from typing import TYPE_CHECKING, Any

import narwhals as nw
import numpy as np

from ptjax.errors import InputError
from ptjax.models.detector import Reason
from ptjax.panel.frames import as_frame, read_times, read_values, rows_with
from ptjax.panel.jumps import counted_rows
from ptjax.panel.panel import Panel, read_rows
from ptjax.panel.schema import Names
from ptjax.plots.panels import (
    DEFAULT_PANELS,
    check_count,
    date_axis,
    draw_history,
    heading,
    local,
    panels,
    rows_of,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Shapes as well as colours, so that the reasons can be told apart without colour.
_MARKS = {
    Reason.OUTLIER: ("o", "#d55e00"),
    Reason.LEVEL_SHIFT: ("s", "#0072b2"),
    Reason.MORE_NOISE: ("^", "#e69f00"),
    Reason.LESS_NOISE: ("v", "#56b4e9"),
    Reason.STUCK: ("D", "#cc79a7"),
    Reason.NEW_RHYTHM: ("P", "#009e73"),
}
_SILENT = "silent"  # has no value to mark, so it gets a line


def plot_alarms(
    df: Any,
    found: Any,
    ids: Any = None,
    *,
    id_col: str = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
    keep_marks: bool = False,
) -> "Figure":
    """Draw each chosen series, with a mark for the reason of each alarm.

    Args:
        df: The rows to draw.
        found: What `Forecaster.detect` returned, or only its rows with an alarm.
        ids: Up to 24 series. By default the six with the highest alarms, or else the first six.
        id_col: The column that tells the series apart.
        time_col: The column of times.
        target_col: The column of values.
        keep_marks: Draw numbers such as -9999, which by default count as missing.

    Returns:
        A matplotlib figure that pyplot does not know of. Save it with `savefig`.
    """
    scores = as_frame(found, id_col=id_col, time_col=time_col, target_col=target_col)
    if not {"alarm", "reason", "score"} <= set(scores.columns):
        raise InputError("found lacks alarm, reason or score. Pass what detect returned.")
    alarms, table = scores.filter("alarm"), read_rows(df, id_col, time_col, target_col)
    table = _with_silent(
        table and counted_rows(table, keep_marks), alarms, (id_col, time_col, target_col)
    )
    if table is None:
        figure, _ = panels(["No rows"])
        return figure
    chosen = (_worst(alarms, id_col) or None) if ids is None else ids
    series = table.schema.order(table.ids, chosen)[: DEFAULT_PANELS if ids is None else None]
    check_count(len(series))
    names = table.ids[series].tolist()

    figure, axes = panels(names)
    legend = {}
    for ax, name, number in zip(axes, names, series, strict=True):
        draw_history(ax, *rows_of(table, number), table.schema.timeline)
        ax.lines[0].set_linewidth(0.7)
        own = rows_with(alarms, id_col, name)
        for reason, (shape, color) in _MARKS.items():
            if len(rows := own.filter(nw.col("reason") == str(reason))):
                x, y = local(*read_times(rows[time_col])), read_values(rows[target_col])
                [legend[str(reason)]] = ax.plot(x, y, shape, color=color, mec="white", markersize=8)
        if len(rows := own.filter(nw.col("reason") == _SILENT)):
            for x in local(*read_times(rows[time_col])):
                legend[_SILENT] = ax.axvline(x, color="0.3", linestyle="--")
            # A lone line would get an axis of years, so it runs on to the newest row of all.
            [end] = local(table.times.flat.max(keepdims=True), table.schema.timeline)
            ax.update_datalim([(ax.convert_xunits(end), 0)], updatey=False)
            ax.autoscale_view()
        if table.schema.timeline.unit:
            date_axis(ax)
    if words := [word for word in (*map(str, _MARKS), _SILENT) if word in legend]:
        marks = [legend[word] for word in words]
        figure.legend(marks, words, loc="outside upper right", ncols=len(words), frameon=False)
    shown = sum(one in names for one in alarms[id_col].to_list())
    note = f"{shown:,} of {len(alarms):,} alarms" if len(alarms) else "No alarms"
    heading(figure, note)
    return figure


def _with_silent(table: Panel | None, alarms: Any, names: Names) -> Panel | None:
    """Add the silent series that have no rows to draw, each with the empty row of its alarm."""
    silent = read_rows(alarms.filter(nw.col("reason") == _SILENT).to_native(), *names)
    if table is None or silent is None:
        return table or silent
    drawn = set(table.ids)
    absent = silent.take(np.flatnonzero([one not in drawn for one in silent.ids]))
    return Panel.concat([table, absent.conform(table.schema)])


def _worst(alarms: Any, id_col: str = "unique_id") -> list[Any]:
    """The ids of the few series with the highest scores."""
    ranked = nw.from_native(alarms, eager_only=True).sort("score", descending=True)
    return list(dict.fromkeys(ranked[id_col].to_list()))[:DEFAULT_PANELS]
