"""ptjax backtest."""

from typing import TYPE_CHECKING, Annotated, Any

import ptjax
from ptjax.cli import options
from ptjax.cli.cache import keep_compiled_programs
from ptjax.cli.models import ModelList
from ptjax.cli.options import option
from ptjax.cli.output import deliver, save_figure, show
from ptjax.progress import progress_bar

if TYPE_CHECKING:
    import polars as pl

_WITHOUT = "-no-covariates"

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


def backtest(
    *,
    horizon: Horizon = None,
    windows: Windows = None,
    step_size: StepSize = None,
    level: Levels = None,
    output: options.Output = None,
    plot: options.Plot = None,
    known: options.KnownAhead,
    models: ModelList,
    source: options.Source,
) -> None:
    """Score models on the recent past, beside the last value and the last season."""
    keep_compiled_programs()
    options.check_results(output, plot, source.inputs)
    with progress_bar("Backtesting") as progress:
        table = ptjax.backtest(
            source.files(output, plot),
            horizon,
            models.build(),
            n_windows=windows,
            step_size=step_size,
            level=options.parse_levels(level) or 80,
            season=models.naive_season(),
            **source.grid,
            **known.keywords,
            lazy=True,
            progress=progress,
        )
    scores = table.collect()
    if plot:
        save_figure(ptjax.plots.plot_scores(scores, table.title), plot)
    deliver(table, output, lambda: _display(scores, table.title, known))


def _display(scores: "pl.DataFrame", title: str, known: options.KnownAhead) -> None:
    if len(errors := _errors(scores)) > 1:
        show([errors], "MAE of each series")
        print()
    given = " and ".join(name for name, value in known.keywords.items() if value)
    show_fleet_scores(scores, title, given)


def show_fleet_scores(scores: "pl.DataFrame", title: str, given: str = "") -> None:
    """Print a row for each model, and how often each beat the naive forecasts.

    Args:
        given: What some models were scored with and without, such as "holidays".
    """
    mae = _errors(scores).drop("unique_id").drop_nulls()
    naive = [name for name in mae.columns if name in ("last-value", "seasonal-naive")]
    notes = ["relative_mae is the MAE over that of the last value: below 1 is better."]
    if len(mae) > 1:
        notes.append("Errors are medians over the series, and coverage is their mean.")
        for name in (name for name in mae.drop(naive).columns if not name.endswith(_WITHOUT)):
            wins = (f"{rival} on {(mae[name] < mae[rival]).sum():,}" for rival in naive)
            notes.append(f"{name} beats {' and '.join(wins)} of {len(mae):,} series.")
    notes += [
        _gain(mae, name, given) for name in mae.columns if len(mae) and name + _WITHOUT in mae
    ]
    summary = scores.filter(scores["unique_id"].is_null()).drop("unique_id", "samples")
    # It follows its model's row, and its whole name would not fit in 80 columns.
    summary = summary.with_columns(
        summary["model"].str.replace(f".+{_WITHOUT}$", "  no-covariates")
    )
    show([summary], title, "\n".join(notes), rows=len(summary))


def _gain(mae: "pl.DataFrame", name: str, given: str) -> str:
    """Say how a model's error with what was `given` compares with that without."""
    own, plain = mae[name], mae[name + _WITHOUT]
    ratio: Any = (own / plain).fill_nan(1).median()
    change = f"{abs(ratio - 1):.1%} {'lower' if ratio <= 1 else 'higher'}"
    text = f"With {given}, the MAE of {name} is {change} than without"
    if len(mae) == 1:
        return f"{text}."
    return f"{text} on the median series. They help on {(own < plain).sum():,} of {len(mae):,}."


def _errors(scores: "pl.DataFrame") -> "pl.DataFrame":
    return scores.drop_nulls("unique_id").pivot("model", index="unique_id", values="mae")
