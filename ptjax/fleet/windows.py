"""Forecasts from several points in the past of each series, in one pass over its samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ptjax.engine.checks import MAX_HORIZON, check_memory
from ptjax.errors import InputError, whole_number
from ptjax.fleet.cohorts import (
    Advance,
    advance_cohorts,
    choose_models,
    forecast_cohorts,
    start_cohorts,
)
from ptjax.fleet.notes import Note, tell
from ptjax.fleet.placed import Placed
from ptjax.models.base import Model
from ptjax.panel.schema import Named

_MOST = 2**31 - 1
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


def cut_windows(fleet: Placed, h: int, n_windows: int, step_size: int) -> Windows:
    """Lay windows of `h` slots, `step_size` apart. Those that no series reaches are left out."""
    h = whole_number("The horizon h", h, 1, MAX_HORIZON)
    n_windows = whole_number("n_windows", n_windows, 1, _MOST)
    step_size = whole_number("step_size", step_size, 1, _MOST)
    samples = fleet.samples
    blank = samples.leading(~np.isfinite(samples.flat))
    reached = np.clip((samples.counts - blank - h - 1) // step_size + 1, 0, n_windows)
    count = int(reached.max())
    check_memory(f"{count:,} windows of {h:,} steps", 32 * len(reached) * count * h, _REMEDY)
    short = fleet.layout.name(np.flatnonzero(reached < n_windows))
    tell(Note(_too_short, (short, count), (h, n_windows)))
    cuts = np.maximum(samples.counts[:, None] - h - step_size * np.arange(count)[::-1], 0)
    slots = (samples.starts[:, None] + cuts)[..., None] + np.arange(h)
    actual = samples.flat.take(slots, mode="clip")
    actual[np.isinf(actual) | (cuts <= blank[:, None])[..., None]] = np.nan
    return Windows(cuts, actual)


def _too_short(h: int, n_windows: int, short: Named, reached: int) -> str:
    if not reached:
        raise InputError(
            f"No series has a sample before its last {h:,} steps, so there is nothing to learn "
            "from. Pass a shorter horizon or longer series."
        )
    if not short.count:
        return ""
    return (
        f"Series {short}: too short for {n_windows:,} "
        f"{'window' if n_windows == 1 else 'windows'} of {h:,} steps. "
        "A window with no sample before it is left out."
    )


def forecast_windows(
    fleet: Placed,
    model: Model | None,
    windows: Windows,
    quantiles: Sequence[float] = (),
    advance: Advance = None,
) -> Float[np.ndarray, "column series window horizon"]:
    """The point forecast and then each quantile, from `model` or else the default."""
    series, count, horizon = windows.actual.shape
    columns = 1 + len(quantiles)
    # The result, its copy in a table, and the work of making ids and times.
    check_memory("The forecasts", 8 * windows.actual.size * (2 * columns + 8), _REMEDY)
    result = np.empty((columns, series, count, horizon), windows.actual.dtype)
    cohorts = start_cohorts(*choose_models(model, fleet.clocks), result.dtype)
    learnt = np.zeros(series, np.int64)
    for window, cut in enumerate(windows.cuts.T):
        cohorts = advance_cohorts(cohorts, fleet.samples.between(learnt, cut), advance)
        result[:, :, window] = forecast_cohorts(cohorts, np.arange(series), horizon, quantiles)
        learnt = cut
    return result
