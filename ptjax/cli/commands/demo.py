"""ptjax demo."""

from pathlib import Path
from typing import Annotated

import ptjax
from ptjax.cli import options
from ptjax.cli.cache import keep_compiled_programs
from ptjax.cli.commands.backtest import show_fleet_scores
from ptjax.cli.messages import report
from ptjax.cli.output import save_figure, show
from ptjax.progress import progress_bar

Output = Annotated[
    Path | None,
    options.option("Results", "FILE", "Write all the forecasts to a .csv or .parquet file."),
]

_HORIZON, _LEVELS, _SHOWN_STEPS = 24, [80, 95], 6


def demo(plot: options.Plot = Path("ptjax-demo.png"), output: Output = None) -> None:
    """Forecast a simulated fleet a day ahead, backtest it, and draw it."""
    keep_compiled_programs()
    options.check_results(output, plot)
    table = ptjax.datasets.sensor_fleet()
    with progress_bar("Learning") as progress:
        result = ptjax.Forecaster().forecast(
            _HORIZON, table, _LEVELS, learn=False, lazy=True, progress=progress
        )
    forecasts = result.collect()
    note = f"The first {_SHOWN_STEPS} of {len(forecasts)} forecasts: {_HORIZON} for each series.\n"
    show([forecasts.head(_SHOWN_STEPS)], result.title, note)

    with progress_bar("Backtesting") as progress:
        scores = ptjax.backtest(table, _HORIZON, level=_LEVELS, lazy=True, progress=progress)
    show_fleet_scores(scores.collect().drop("coverage-95"), f"Backtest of {scores.title}")
    if output:
        result.write(output)
    if plot:
        one_of_each_kind = table["unique_id"].unique(maintain_order=True).head(6)
        save_figure(ptjax.plots.plot_forecast(table, forecasts, one_of_each_kind), plot)
        report("Picture", str(plot))
