"""A learnt tree, with the frequency and the mean step of each leaf beside it."""

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from ptjax.panel.frames import as_frame, to_polars
from ptjax.plots.panels import ACCENT, INK, dress, heading

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

MAX_TREES, MAX_LEVELS = 4, 6
KEY = "A pattern gives the newest step first: 1 is up, and 0 is down or level."
_RATIOS = {1 / 8: "1/8 or less", 1 / 2: "1/2", 1: "1", 2: "2", 8: "8 or more"}


def plot_patterns(nodes: Any, title: str = "Patterns") -> "Figure":
    """Draw what `ptjax.pattern_table` returned: its first four trees, down to depth 6."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, LogNorm
    from matplotlib.figure import Figure

    nodes = to_polars(as_frame(nodes, depth="depth"))
    depth = nodes["depth"][-1]
    levels = min(depth, MAX_LEVELS)
    nodes = nodes.filter(pl.col("depth") <= levels)
    trees = list(nodes.iter_slices(2 ** (levels + 1) - 1))
    if len(trees) > MAX_TREES:
        title += f", of which the first {MAX_TREES} are drawn"
    if levels < depth:
        title += f", down to depth {levels} of {depth}"
    trees = trees[:MAX_TREES]

    # Grey in the middle, since a white branch would vanish.
    colors = LinearSegmentedColormap.from_list("chance", [ACCENT, "0.82", "#d1491f"])
    scale = ScalarMappable(LogNorm(min(_RATIOS), max(_RATIOS), clip=True), colors)
    height = max(1.0 + 0.18 * 2**levels, 2.6)
    figure = Figure(figsize=(12, 1.5 + height * len(trees)), layout="constrained")
    axes = figure.subplots(len(trees), 3, sharex="col", squeeze=False, width_ratios=[5, 3, 2])
    for (left, middle, right), tree in zip(axes, trees, strict=True):
        name = "" if tree.columns[0] == "pattern" else f"{tree[0, 0]}: "
        dress(left, f"{name}{tree['count'][0]:,} steps")
        _draw_tree(left, tree, levels, scale)
        _draw_leaves(middle, right, tree.filter(depth=levels), scale)

    bar = figure.colorbar(scale, ax=axes[-1, 0], location="bottom", aspect=40, shrink=0.8)
    bar.set_ticks(list(_RATIOS), labels=list(_RATIOS.values()), size=9)
    bar.minorticks_off()
    bar.set_label("frequency over i.i.d. probability; a thicker branch is more frequent", size=9)
    heading(figure, f"{title}.\n{KEY}")
    return figure


def _colors(nodes: pl.DataFrame, scale: "ScalarMappable") -> Any:
    ratios = nodes["frequency"].fill_null(0) / nodes["iid_probability"]
    return scale.to_rgba(ratios.clip(min(_RATIOS)).to_numpy())


def _draw_tree(ax: "Axes", tree: pl.DataFrame, levels: int, scale: "ScalarMappable") -> None:
    depth = tree["depth"].to_numpy()
    # A leaf lies at its number, and any other node midway between its children.
    y = (np.arange(len(tree)) + 1.5 - 2**depth) * 2 ** (levels - depth) - 0.5
    along = np.linspace(0, 1, 24)
    colors = _colors(tree, scale)
    for node, (pattern, frequency) in enumerate(tree.select("pattern", "frequency").iter_rows()):
        if node:
            start = y[(node - 1) // 2]
            curve = start + (y[node] - start) * (1 - np.cos(np.pi * along)) / 2
            style: dict[str, Any] = {"color": "0.7", "linewidth": 0.7, "linestyle": ":"}
            if frequency:
                style = {"color": colors[node], "linewidth": 0.8 + 16 * frequency}
            ax.plot(depth[node] - 1 + along, curve, solid_capstyle="butt", **style)
        if depth[node] < levels:
            box = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": "0.8"}
            ax.text(depth[node], y[node], pattern, ha="center", va="center", size=8, bbox=box)
    ax.set(xlim=(-0.05 * levels, levels), ylim=(-0.7, 2**levels - 0.3))
    ax.set_axis_off()


def _draw_leaves(often: "Axes", far: "Axes", leaves: pl.DataFrame, scale: "ScalarMappable") -> None:
    y = np.arange(len(leaves))
    for ax, title in ((often, "frequency (bar) and i.i.d. probability (mark)"), (far, "mean step")):
        dress(ax, title, grid="x")
        ax.set_ylim(-0.7, len(leaves) - 0.3)
        ax.spines["left"].set_visible(False)
        ax.tick_params(labelbottom=True)
        ax.locator_params(axis="x", nbins=5)
    often.barh(y, leaves["frequency"].fill_null(0).to_numpy(), 0.7, color=_colors(leaves, scale))
    often.vlines(leaves["iid_probability"].to_numpy(), y - 0.42, y + 0.42, color=INK, linewidth=1.6)
    often.set_yticks(y, leaves["pattern"].to_list(), family="monospace")
    often.tick_params(axis="y", length=0)
    far.barh(y, leaves["mean_step"].fill_null(0).to_numpy(), 0.7, color="0.55")
    far.axvline(0, color=INK, linewidth=0.8)
    far.set_yticks([])
