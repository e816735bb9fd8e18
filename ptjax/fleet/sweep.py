"""A downsampling sweep over the series of a table."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from ptjax.engine.sweep import sweep
from ptjax.errors import InputError, warn_once
from ptjax.fleet.cohorts import batches
from ptjax.fleet.operation import Outcome, Partition, Summary
from ptjax.memory import check_memory
from ptjax.models.base import Model
from ptjax.panel.ids import polars_ids
from ptjax.progress import running_total

BYTES_A_ROW = 160  # the arrays of errors, the table, and its copy on the way out


def sweep_errors(
    named: Mapping[tuple[str, int | None], Model],
    rates: Sequence[int],
    warmup: int,
    part: Partition,
) -> Outcome:
    """The operation behind `ptjax.sweep_table`. Errors are relative to the first model's."""
    if not len(part.panel.ids):
        return Outcome()
    panel, stretch = part.aligned()
    series, clocks = stretch.samples, stretch.clocks
    (names, depths), models, lengths = zip(*named, strict=True), [*named.values()], series.counts
    shape = (len(models), len(rates), len(lengths))
    size = BYTES_A_ROW * len(models) * len(rates) * len(lengths)
    check_memory("The table of errors", size, "Sweep fewer models, rates or series at once.")

    forecasts = len(models) * sum(int((-(-lengths // rate)).sum()) for rate in rates)
    advance = running_total(part.progress, forecasts)
    mse, mae, samples = np.empty(shape), np.empty(shape), np.empty(shape[1:], np.int64)
    for group in batches(np.arange(len(lengths)), lengths):
        y = series.dense(group)
        errors = sweep(models, y, rates, warmup, lengths[group], progress=advance)
        mse[..., group], mae[..., group], samples[:, group] = errors.mse, errors.mae, errors.samples

    order = panel.schema.order(panel.ids)
    mse, mae, samples = mse[..., order], mae[..., order], samples[:, order]
    with np.errstate(over="ignore", invalid="ignore"):  # squares of huge errors are infinite
        relative = mse / np.where(mse[0] > 0, mse[0], np.nan)
    model, rate, row = np.indices(shape).reshape(3, -1)
    columns = {
        "model": pl.Series(names).gather(model),
        "depth": pl.Series(depths, dtype=pl.Int64).gather(model),
        "rate": np.array(rates)[rate],
        "unique_id": polars_ids(panel.ids[order]).gather(row),
        "samples": samples[rate, row],
        "mse": mse.ravel(),
        "mae": mae.ravel(),
        "relative_mse": relative.ravel(),
    }
    fullest = series.count(np.isfinite(series.flat)).max()
    warn_once(_unscored, scored=samples.sum(), fullest=[fullest])
    summary = Summary.of(clocks, remark=f", after a warm-up of {warmup:,}" if warmup else "")
    return Outcome(None, panel.schema.convert(pl.DataFrame(columns, nan_to_null=True)), summary)


def _unscored(scored: int, fullest: list[int]) -> str:
    if scored:
        return ""
    raise InputError(
        f"No sample could be scored: the fullest series has {max(fullest):,}. "
        "Pass longer series, lower --rates or a smaller --warmup."
    )
