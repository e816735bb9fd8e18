"""Forecasts from several points in the past of each series, in one pass over its samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ptjax.errors import Examples, InputError, warn_once
from ptjax.fleet import cohorts
from ptjax.fleet.channels import Channels
from ptjax.fleet.forecast import Request
from ptjax.fleet.operation import Outcome, Partition
from ptjax.memory import check_memory
from ptjax.models.base import Model
from ptjax.panel.align import Aligned
from ptjax.panel.grid import slot_times
from ptjax.panel.stretch import Stretch
from ptjax.progress import running_total

_REMEDY = "Pass a shorter horizon, fewer windows or fewer series."


class Windows(NamedTuple):
    """The stretches to forecast. The last ends where its series ends."""

    cuts: Int[np.ndarray, "series window"]  # the slots before each window
    # NaN where a sample is missing, and throughout a window with no sample before it.
    actual: Float[np.ndarray, "series window horizon"]

    @property
    def work(self) -> int:
        """The slots that one model learns on its way through."""
        return int(self.cuts[:, -1].sum())


def cross_validate(request: Request, n_windows: int, step_size: int, part: Partition) -> Outcome:
    """The operation behind `Forecaster.cross_validation`."""
    if not len(part.panel.ids):
        return Outcome()
    panel, stretch = aligned = part.aligned()
    windows = cut_windows(aligned, request.horizon, n_windows, step_size)
    if not windows.cuts.size:
        return Outcome()
    by_step, which = part.choose_models(stretch.clocks)
    models, advance = list(by_step.values()), running_total(part.progress, windows.work)
    channels = part.settings.channels
    values = forecast_windows(stretch, models, which, channels, windows, request.quantiles, advance)

    schema, order = panel.schema, panel.schema.order(panel.ids)
    rank, window, ahead = np.nonzero(~np.isnan(windows.actual[order]))
    series = order[rank]
    cuts, ids = windows.cuts[series, window], panel.ids[series]
    clocks = stretch.clocks.select(series)
    table = schema.table(
        panel.ids[order],
        np.bincount(rank, minlength=len(order)),
        (schema.time.name, slot_times(schema, ids, clocks, (cuts + ahead)[:, None])),
        ("cutoff", slot_times(schema, ids, clocks, cuts[:, None] - 1)),
        (schema.target, windows.actual[series, window, ahead]),
        *zip(request.columns(models[0]), values[:, series, window, ahead], strict=True),
    )
    return Outcome(table=table)


def cut_windows(aligned: Aligned, h: int, n_windows: int, step_size: int) -> Windows:
    """Lay windows of `h` slots, `step_size` apart. Those that no series reaches are left out."""
    samples = aligned.stretch.samples
    blank = samples.leading(~np.isfinite(samples.flat))
    reached = np.clip((samples.counts - blank - h - 1) // step_size + 1, 0, n_windows)
    count = int(reached.max())
    check_memory(f"{count:,} windows of {h:,} steps", 32 * len(reached) * count * h, _REMEDY)
    short = aligned.panel.examples(reached < n_windows)
    warn_once(_too_short, h, n_windows, series=short, reached=count)
    cuts = np.maximum(samples.counts[:, None] - h - step_size * np.arange(count)[::-1], 0)
    slots = (samples.starts[:, None] + cuts)[..., None] + np.arange(h)
    actual = samples.flat.take(slots, mode="clip")
    actual[np.isinf(actual) | (cuts <= blank[:, None])[..., None]] = np.nan
    return Windows(cuts, actual)


def _too_short(h: int, n_windows: int, series: Examples, reached: int) -> str:
    if not reached:
        raise InputError(
            f"No series has a sample before its last {h:,} steps, so there is nothing to learn "
            "from. Pass a shorter horizon or longer series."
        )
    if not series.count:
        return ""
    return (
        f"Series {series}: too short for {n_windows:,} "
        f"{'window' if n_windows == 1 else 'windows'} of {h:,} steps. "
        "A window with no sample before it is left out."
    )


def forecast_windows(
    stretch: Stretch,
    models: Sequence[Model],
    which: Int[np.ndarray, " series"],
    channels: Channels,
    windows: Windows,
    quantiles: Sequence[float],
    progress: cohorts.Progress | None,
) -> Float[np.ndarray, "column series window horizon"]:
    """Return the point forecast and then each quantile, from `models[which[i]]` for series i."""
    series, count, horizon = windows.actual.shape
    columns, dtype = 1 + len(quantiles), stretch.samples.flat.dtype
    # The result, its copy in a table, and the work of making ids and times.
    check_memory("The forecasts", 8 * windows.actual.size * (2 * columns + 8), _REMEDY)
    result = np.empty((columns, series, count, horizon), dtype)
    learnt, places = cohorts.start(models, which, dtype, channels)
    stretch = stretch if channels.covariates else stretch._replace(covariates=())
    start = np.zeros(series, np.int64)
    for window, cut in enumerate(windows.cuts.T):
        piece, no_more, start = stretch.between(start, cut), stretch.between(cut, cut), cut
        learnt, places = cohorts.learn(learnt, places, piece, [], progress=progress)
        stop = np.minimum(cut + horizon, stretch.counts)
        coming = [covariate.between(cut, stop) for covariate in stretch.covariates]
        result[:, :, window] = cohorts.forecast(
            learnt, places, no_more, horizon, quantiles, coming=coming
        )
    return result
