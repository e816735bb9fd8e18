"""ptjax sweep."""

from typing import Annotated

import ptjax
from ptjax.cli import options
from ptjax.cli.cache import keep_compiled_programs
from ptjax.cli.models import ModelGrid
from ptjax.cli.output import deliver, save_figure, show
from ptjax.progress import progress_bar

Rates = Annotated[
    str, options.option("Sweep", "RANGES", "Keep one sample in each of these many, as in 1-5,8.")
]
Warmup = Annotated[
    int, options.option("Sweep", "SAMPLES", "Learn but do not score this many kept samples first.")
]

_MOST = 10**9
_SHOWN_RATES = 6


def sweep(
    *,
    rates: Rates = "1-20",
    warmup: Warmup = 0,
    output: options.Output = None,
    plot: options.Plot = None,
    models: ModelGrid,
    scheduler: options.Scheduler = None,
    source: options.Source,
) -> None:
    """Measure one-step errors at many depths and downsampling rates."""
    keep_compiled_programs()
    every, files, grid = (
        options.parse_ranges("--rates", rates, _MOST),
        source.files(output, plot),
        models.build(),
    )
    options.check_results(output, plot, source.inputs)
    with options.connected(scheduler) as client, progress_bar("Sweeping") as progress:
        errors = ptjax.sweep_table(
            files,
            grid,
            every,
            warmup,
            **source.grid,
            client=client,
            lazy=True,
            progress=progress,
        )
    if plot:
        save_figure(ptjax.plots.plot_sweep(errors, errors.title), plot)
    deliver(errors, output, lambda: _summarise(errors))


def _summarise(errors: "ptjax.LazyTable") -> None:
    """Print a row for each model, and a column for each of a few rates."""
    import numpy as np
    import polars as pl

    from ptjax.plots.sweep import medians

    middle = medians(errors)
    rates = middle["rate"].unique().sort()
    shown = rates.gather(np.linspace(0, len(rates) - 1, min(len(rates), _SHOWN_RATES), dtype=int))
    cells = middle.filter(pl.col("rate").is_in(shown.to_list())).select(
        pl.concat_str("model", "depth", separator=" ", ignore_nulls=True),
        pl.format("rate {}", "rate").alias("rate"),
        "relative_mse",
    )
    note = (
        "MSE over that of the last value, as the median over series: below 1 is better.\n"
        "For every rate and series, pass --output FILE or use a pipe."
    )
    summary = cells.pivot("rate", index="model")
    show([summary], errors.title, note, rows=len(summary))
