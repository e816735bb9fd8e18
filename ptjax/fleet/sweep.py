"""A downsampling sweep over the series of a table."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import polars as pl

from ptjax.engine.checks import check_memory
from ptjax.engine.sweep import sweep
from ptjax.errors import InputError
from ptjax.fleet.cohorts import batches
from ptjax.fleet.notes import Note, tell
from ptjax.fleet.notices import title
from ptjax.fleet.operations import Outcome, Work
from ptjax.fleet.placed import Placed
from ptjax.models.base import Model
from ptjax.models.naive import Naive
from ptjax.progress import Progress, running_total

LAST_VALUE = "last-value"
BYTES_A_ROW = 160  # the arrays of errors, the table, and its copy on the way out


class Entrant(NamedTuple):
    """A model, with what the table calls it."""

    name: str
    depth: int | None
    model: Model


def with_last_value(entrants: Sequence[Entrant]) -> list[Entrant]:
    others = [entrant for entrant in entrants if entrant.model != Naive()]
    return [Entrant(LAST_VALUE, None, Naive()), *others]


def sweep_rows(
    entrants: Sequence[Entrant], rates: Sequence[int], warmup: int, work: Work
) -> Outcome:
    """`sweep_table` as an operation, which refuses a sweep that scores nothing."""
    fleet = work.placed()
    errors = sweep_table(fleet, entrants, rates, warmup, work.progress)
    tell(Note(_unscored, (errors["samples"].sum(), [fleet.observed.max()])))
    return Outcome(None, errors, title(fleet.clocks))


def _unscored(scored: int, fullest: list[int]) -> str:
    if scored:
        return ""
    raise InputError(
        f"No sample could be scored: the fullest series has {max(fullest):,}. "
        "Pass longer series, lower --rates or a smaller --warmup."
    )


def sweep_table(
    fleet: Placed,
    entrants: Sequence[Entrant],
    rates: Sequence[int],
    warmup: int = 0,
    progress: Progress | None = None,
) -> pl.DataFrame:
    """One row for each model, rate and series, with the last-value forecast as the first model.

    An error is null where no sample was scored, and a relative one also where the last value made
    no error at all.
    """
    names, depths, models = zip(*with_last_value(entrants), strict=True)
    lengths = fleet.samples.counts
    shape = (len(models), len(rates), len(lengths))
    size = BYTES_A_ROW * len(models) * len(rates) * len(lengths)
    check_memory("The table of errors", size, "Sweep fewer models, rates or series at once.")

    forecasts = len(models) * sum(int((-(-lengths // rate)).sum()) for rate in rates)
    advance = running_total(progress, forecasts)
    mse, mae, samples = np.empty(shape), np.empty(shape), np.empty(shape[1:], np.int64)
    for group in batches(np.arange(len(lengths)), lengths):
        y = fleet.samples.dense(group)
        errors = sweep(models, y, rates, warmup, lengths[group], progress=advance)
        mse[..., group], mae[..., group], samples[:, group] = errors.mse, errors.mae, errors.samples

    order = fleet.layout.find()
    mse, mae, samples = mse[..., order], mae[..., order], samples[:, order]
    with np.errstate(over="ignore", invalid="ignore"):  # squares of huge errors are infinite
        relative = mse / np.where(mse[0] > 0, mse[0], np.nan)
    model, rate, series = np.indices(shape).reshape(3, -1)
    columns = {
        "model": pl.Series(names).gather(model),
        "depth": pl.Series(depths, dtype=pl.Int64).gather(model),
        "rate": np.array(rates)[rate],
        "unique_id": fleet.layout.ids[order].to_polars().gather(series),
        "samples": samples[rate, series],
        "mse": mse.ravel(),
        "mae": mae.ravel(),
        "relative_mse": relative.ravel(),
    }
    return pl.DataFrame(columns, nan_to_null=True)


def medians(errors: pl.DataFrame) -> pl.DataFrame:
    """The median over series for each model and rate. A mean would follow the largest series."""
    groups = errors.group_by("model", "depth", "rate", maintain_order=True)
    return groups.agg(pl.col("mse", "relative_mse").median(), series=pl.len())


def medians_in_turn(tables: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """The `medians` of errors that come in batches, with one model and rate in memory at a time."""
    keys = ["model", "depth", "rate"]
    runs = (run for table in tables for run in table.partition_by(keys))
    groups = groupby(runs, lambda run: run[0, keys].row(0))
    return pl.concat(medians(pl.concat(group)) for _, group in groups)
