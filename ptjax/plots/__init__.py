"""Pictures of tables. matplotlib is imported on use, and its global state is left alone."""

from ptjax.plots.alarms import plot_alarms
from ptjax.plots.backtest import plot_backtest, plot_scores
from ptjax.plots.forecast import plot_effects, plot_forecast
from ptjax.plots.patterns import plot_patterns
from ptjax.plots.sweep import plot_sweep

__all__ = [
    "plot_alarms",
    "plot_backtest",
    "plot_effects",
    "plot_forecast",
    "plot_patterns",
    "plot_scores",
    "plot_sweep",
]
