"""How far forecasts fell from the samples. A score that has nothing to go on is NaN."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from ptjax.fleet.forecast import band_columns
from ptjax.panel.ragged import PerSeries, Ragged

if TYPE_CHECKING:
    from ptjax.fleet.windows import Windows

Scores = Float[np.ndarray, " series"]
Steps = Float[np.ndarray, "series window horizon"]


@np.errstate(over="ignore", invalid="ignore")
def score(
    actual: Steps,
    forecasts: Float[np.ndarray, "column series window horizon"],
    levels: Sequence[float],
    scale: Scores,
) -> dict[str, PerSeries]:
    """Score a point forecast, and after it the bounds of the bands in `band_columns`' order."""
    seen = ~np.isnan(actual)
    samples = seen.sum(axis=(1, 2))

    def mean(losses: Steps) -> Scores:
        return losses.sum(axis=(1, 2), where=seen, dtype=np.float64) / samples

    bands = band_columns(levels, None)
    point, *bounds = forecasts
    above = {name: actual - bound for name, bound in zip(bands, bounds, strict=True)}
    pinball = [mean(np.maximum(q * above[end], (q - 1) * above[end])) for end, q in bands.items()]
    covered = {
        f"coverage{name}": mean((above[f"-lo{name}"] >= 0) & (above[f"-hi{name}"] <= 0))
        for name in (end.removeprefix("-hi") for end in bands if end.startswith("-hi"))
    }
    mae = mean(np.abs(actual - point))
    return {
        "samples": samples,
        "mae": mae,
        "rmse": np.sqrt(mean(np.square(actual - point, dtype=np.float64))),
        "mase": mae / np.where(scale > 0, scale, np.nan),
        "pinball": np.mean(pinball, axis=0),
        **covered,
    }


@np.errstate(divide="ignore", over="ignore", invalid="ignore")
def relative(errors: Scores, baseline: Scores) -> Scores:
    """The ratio of two errors, which is 1 if both are zero."""
    return np.where(errors == baseline, 1, errors / baseline)


def naive_scale(samples: Ragged, windows: "Windows", seasons: Int[np.ndarray, " series"]) -> Scores:
    """MASE's divisor: the mean change over a season, before each series' first scored window.

    Where no two samples are a season apart, it is the mean change over a step.
    """
    first = (~np.isnan(windows.actual)).any(axis=2).argmax(axis=1)
    learnt = windows.cuts[np.arange(len(first)), first]
    scale = _mean_change(samples, learnt, seasons)
    wanting = np.where(np.isnan(scale), learnt, 0)
    return np.where(wanting, _mean_change(samples, wanting, np.ones_like(seasons)), scale)


@np.errstate(over="ignore", invalid="ignore")
def _mean_change(
    samples: Ragged, stop: Int[np.ndarray, " series"], lag: Int[np.ndarray, " series"]
) -> Scores:
    lag = np.minimum(lag, stop)
    later, earlier = samples.between(lag, stop), samples.between(np.zeros_like(lag), stop - lag)
    changes = np.abs(later.flat - earlier.flat, dtype=np.float64)
    known = np.isfinite(changes)
    return later.reduce(np.add, np.where(known, changes, 0)) / later.count(known)
