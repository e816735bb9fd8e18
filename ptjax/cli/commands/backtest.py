"""ptjax backtest."""

from typing import TYPE_CHECKING, Annotated

from ptjax.cli import options
from ptjax.cli.cache import keep_compiled_programs
from ptjax.cli.messages import as_flags
from ptjax.cli.models import ModelList
from ptjax.cli.options import option
from ptjax.cli.source import Source
from ptjax.errors import whole_number
from ptjax.progress import progress_bar

if TYPE_CHECKING:
    import polars as pl

Horizon = Annotated[
    int | None, option("Backtest", "STEPS", "Steps in a window. By default 24, or fewer if short.")
]
Windows = Annotated[
    int | None, option("Backtest", "COUNT", "Windows a series. By default, up to 20.")
]
StepSize = Annotated[int | None, option("Backtest", "STEPS", "Steps from one window to the next.")]
Levels = Annotated[
    list[str] | None, option("Backtest", "PERCENT", "Bands to score, as in 80,95. By default, 80.")
]

_MOST = 10**9


@as_flags(level="--level")
def backtest(
    *,
    horizon: Horizon = None,
    windows: Windows = None,
    step_size: StepSize = None,
    level: Levels = None,
    output: options.Output = None,
    plot: options.Plot = None,
    models: ModelList,
    source: Source,
) -> None:
    """Score models on the recent past, beside the last value and the last season."""
    keep_compiled_programs()
    import polars as pl

    from ptjax.cli.output import check_results, deliver, save_figure
    from ptjax.engine.checks import MAX_HORIZON
    from ptjax.fleet import backtest as backtests
    from ptjax.fleet.forecast import band_columns
    from ptjax.fleet.sweep import LAST_VALUE
    from ptjax.plots.backtest import plot_errors

    for flag, value, most in [
        ("--horizon", horizon, MAX_HORIZON),
        ("--windows", windows, _MOST),
        ("--step-size", step_size, _MOST),
    ]:
        if value is not None:
            whole_number(flag, value, 1, most)
    levels = options.parse_levels(level) or [80]
    band_columns(levels, None)
    check_results(output, plot, source.inputs)
    entrants, season = models.build(), models.naive_season()

    fleet = source.place()
    plan = backtests.plan_windows(fleet, horizon, windows, step_size)
    with progress_bar("Backtesting") as progress:
        scores = backtests.backtest(fleet, entrants, plan, levels, season, progress)
    title = f"{fleet}: {plan}"
    if plot:
        errors = scores.pivot("model", index="unique_id", values="mae")
        save_figure(plot_errors(errors, LAST_VALUE, title), plot)
    table = pl.concat([backtests.summarise(scores), scores], how="diagonal").select(scores.columns)
    deliver(table, output, lambda: _display(scores, title))


def _display(scores: "pl.DataFrame", title: str) -> None:
    from ptjax.cli.output import show

    if scores["unique_id"].n_unique() > 1:
        show(scores.pivot("model", index="unique_id", values="mae"), "MAE of each series")
        print()
    show_fleet_scores(scores, title)


def show_fleet_scores(scores: "pl.DataFrame", title: str) -> None:
    """Print a row for each model, and how often each beat the naive forecasts."""
    from ptjax.cli.output import show
    from ptjax.fleet.backtest import SEASONAL_NAIVE, summarise
    from ptjax.fleet.sweep import LAST_VALUE

    mae = scores.pivot("model", index="unique_id", values="mae").drop("unique_id").drop_nulls()
    naive = [name for name in mae.columns if name in (LAST_VALUE, SEASONAL_NAIVE)]
    notes = ["relative_mae is the MAE over that of the last value: below 1 is better."]
    if len(mae) > 1:
        notes.append("Errors are medians over the series, and coverage is their mean.")
        for name in mae.drop(naive).columns:
            wins = (f"{rival} on {(mae[name] < mae[rival]).sum():,}" for rival in naive)
            notes.append(f"{name} beats {' and '.join(wins)} of {len(mae):,} series.")
    summary = summarise(scores).drop("samples")
    show(summary, title, "\n".join(notes), rows=len(summary))
