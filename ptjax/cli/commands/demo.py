"""ptjax demo."""

from pathlib import Path
from typing import Annotated

from ptjax.cli import options
from ptjax.cli.cache import keep_compiled_programs
from ptjax.cli.commands.backtest import show_fleet_scores
from ptjax.cli.messages import report
from ptjax.cli.models import DEFAULT_MODEL
from ptjax.progress import progress_bar

Output = Annotated[
    Path | None,
    options.option("Results", "FILE", "Write all the forecasts to a .csv or .parquet file."),
]

_HORIZON, _LEVELS, _SHOWN_STEPS = 24, [80, 95], 6


def demo(plot: options.Plot = Path("ptjax-demo.png"), output: Output = None) -> None:
    """Forecast a simulated fleet a day ahead, backtest it, and draw it."""
    keep_compiled_programs()
    from ptjax.cli.output import check_results, save_figure, save_table, show
    from ptjax.datasets import sensor_fleet
    from ptjax.fleet.backtest import backtest, plan_windows
    from ptjax.fleet.forecast import band_columns
    from ptjax.fleet.operations import Work, update_and_predict
    from ptjax.fleet.placed import place_table
    from ptjax.panel.panel import NAMES, read_table
    from ptjax.plots import plot_forecast

    check_results(output, plot)
    table = sensor_fleet()
    with progress_bar("Learning") as progress:
        work = Work(None, read_table(table, *NAMES), None, None, progress)
        _, forecasts, title = update_and_predict(_HORIZON, band_columns(_LEVELS, None), False, work)
    note = f"The first {_SHOWN_STEPS} of {len(forecasts)} forecasts: {_HORIZON} for each series.\n"
    show(forecasts.head(_SHOWN_STEPS), str(title), note)

    placed = place_table(table)
    plan = plan_windows(placed, _HORIZON)
    with progress_bar("Backtesting") as progress:
        scores = backtest(placed, {DEFAULT_MODEL: None}, plan, _LEVELS, progress=progress)
    show_fleet_scores(scores.drop("coverage-95"), f"Backtest: {plan}")

    if output:
        save_table([forecasts], output)
    if plot:
        one_of_each_kind = table["unique_id"].unique(maintain_order=True).head(6)
        save_figure(plot_forecast(table, forecasts, one_of_each_kind), plot)
        report("Picture", str(plot))
