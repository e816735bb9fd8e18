"""ptjax sweep."""

from functools import partial
from typing import TYPE_CHECKING, Annotated

import ptjax
from ptjax.cli import options
from ptjax.cli.cache import keep_compiled_programs
from ptjax.cli.messages import as_flags
from ptjax.cli.models import ModelGrid
from ptjax.cli.scheduler import Scheduler, connected
from ptjax.cli.source import Source
from ptjax.errors import whole_number
from ptjax.progress import progress_bar

if TYPE_CHECKING:
    import polars as pl

Rates = Annotated[
    str, options.option("Sweep", "RANGES", "Keep one sample in each of these many, as in 1-5,8.")
]
Warmup = Annotated[
    int, options.option("Sweep", "SAMPLES", "Learn but do not score this many kept samples first.")
]

_MOST = 10**9
_SHOWN_RATES = 6


@as_flags(freq="--freq")
def sweep(
    *,
    rates: Rates = "1-20",
    warmup: Warmup = 0,
    output: options.Output = None,
    plot: options.Plot = None,
    models: ModelGrid,
    scheduler: Scheduler = None,
    source: Source,
) -> None:
    """Measure one-step errors at many depths and downsampling rates."""
    keep_compiled_programs()
    from ptjax.cli.output import check_results, deliver, save_figure
    from ptjax.fleet.sweep import BYTES_A_ROW, medians_in_turn, sweep_rows, with_last_value
    from ptjax.job import Job
    from ptjax.plots.sweep import plot_sweep

    every = options.parse_ranges("--rates", rates, _MOST)
    whole_number("--warmup", warmup, 0, _MOST)
    check_results(output, plot, source.inputs)
    entrants = models.build()

    runs, step = len(with_last_value(entrants)) * len(every), source.step()
    with connected(scheduler) as client:
        # The engine keeps no state beyond a block, so the smallest model stands for them all.
        job = Job(source.read_in_batches(), ptjax.Naive(), step)
        with progress_bar("Sweeping") as progress:
            operation = partial(sweep_rows, entrants, every, warmup)
            errors, title = job.run(operation, runs * BYTES_A_ROW, client, progress, runs)
    title += f", after a warm-up of {warmup:,}" if warmup else ""
    if plot:
        save_figure(plot_sweep(medians_in_turn(errors), title), plot)
    deliver(errors, output, lambda: _summarise(medians_in_turn(errors), title))


def _summarise(medians: "pl.DataFrame", title: str) -> None:
    """Print a row for each model, and a column for each of a few rates."""
    import numpy as np
    import polars as pl

    from ptjax.cli.output import show

    rates = medians["rate"].unique().sort()
    shown = rates.gather(np.linspace(0, len(rates) - 1, min(len(rates), _SHOWN_RATES), dtype=int))
    cells = medians.filter(pl.col("rate").is_in(shown.to_list())).select(
        pl.concat_str("model", "depth", separator=" ", ignore_nulls=True),
        pl.format("rate {}", "rate").alias("rate"),
        "relative_mse",
    )
    note = (
        "MSE over that of the last value, as the median over series: below 1 is better.\n"
        "For every rate and series, pass --output FILE or use a pipe."
    )
    summary = cells.pivot("rate", index="model")
    show(summary, title, note, rows=len(summary))
