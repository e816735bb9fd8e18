"""Errors of many models at many downsampling rates, summed on the device."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int, Real

from ptjax.engine import checks, parallel
from ptjax.engine.api import Fleet, Lengths
from ptjax.engine.drive import Progress, drive
from ptjax.engine.plan import bytes_per_series
from ptjax.engine.score import families, start_scoring
from ptjax.errors import InputError, whole_number
from ptjax.memory import check_memory
from ptjax.models.base import Model

if TYPE_CHECKING:
    import polars as pl

_MOST = 2**31 - 1
_TASK_BYTES = 2**26  # of samples sent to a worker at once
_USUAL_RATES = 20  # shapes are chosen as if for this many, so that the rates never change them


@dataclass(frozen=True)
class Errors:
    """One-step errors. They are NaN where no sample was scored."""

    models: tuple[Model, ...]
    rates: tuple[int, ...]
    mse: Float[np.ndarray, "model rate series"]
    mae: Float[np.ndarray, "model rate series"]
    samples: Int[np.ndarray, "rate series"]  # how many were scored

    def table(self, ids: Sequence[Any] | None = None) -> "pl.DataFrame":
        """Return a Polars table with a row for each model, rate and series.

        Args:
            ids: A name for each series. By default, their row numbers.
        """
        import polars as pl

        series = self.mse.shape[2]
        if ids is not None and len(ids) != series:
            raise InputError(
                f"has {len(ids)} items. Pass one for each of {series} series.", argument="ids"
            )
        model, rate, row = np.indices(self.mse.shape).reshape(3, -1)
        return pl.DataFrame(
            {
                "model": pl.Series([repr(model) for model in self.models]).gather(model),
                "rate": np.array(self.rates)[rate],
                "unique_id": row if ids is None else pl.Series(ids).gather(row),
                "samples": self.samples[rate, row],
                "mse": self.mse.ravel(),
                "mae": self.mae.ravel(),
            }
        )


def sweep(
    models: Model | Iterable[Model],
    y: Fleet,
    rates: int | Iterable[int] = range(1, 21),
    warmup: int = 0,
    lengths: Lengths | None = None,
    *,
    progress: Progress | None = None,
    client: Any = None,
) -> Errors:
    """Measure what `run(model, y[:, ::rate])` would get wrong, for every model and rate.

    Args:
        models: Models of any kinds.
        y: Samples as (series, time), or one series.
        rates: Keep one sample in each of these many.
        warmup: Samples at the start of each downsampled series that are learnt but not scored.
        lengths: Samples in each row, before downsampling.
        progress: Called from worker threads with the number of forecasts just made.
        client: A Dask client, whose workers then share the series.

    >>> import ptjax
    >>> ptjax.sweep([ptjax.Naive()], [0, 1, 2, 3, 4, 5, 6], rates=[1, 3]).mae
    array([[[1.],
            [3.]]])
    """
    models = _several("models", models)
    for model in models:
        checks.check_model(model)
    rates = tuple(
        whole_number("rates", rate, 1, _MOST, "A rate") for rate in _several("rates", rates)
    )
    warmup = whole_number("warmup", warmup, 0, _MOST)
    y = checks.as_fleet(y)
    lengths, dtype = checks.as_lengths(lengths, *y.shape), checks.precision(y.dtype)
    rows = len(rates) * len(y)
    remedy = "Sweep fewer models, rates or series at once."
    check_memory("The errors", rows * (4 * len(models) + 4) * 8, remedy)
    if client is not None:
        parallel.check_client(client)
        return _spread(client, models, y, rates, warmup, lengths, progress)

    fleets = _Downsampled(y, rates)
    lengths = (-(-lengths // np.array(rates)[:, None])).ravel()

    means = np.empty((2, len(models), rows))
    for family in families(models):
        task, start = start_scoring(family, warmup, dtype)
        numbers = [number for number, model in enumerate(models) if model in family]
        check_memory("The state of one series", bytes_per_series(start), remedy)
        sums, _ = drive(
            task,
            checks.repeated(start, rows),
            fleets,
            lengths,
            dtype,
            progress=_times(progress, len(numbers)),
            plan_for=(_USUAL_RATES * len(y), y.shape[1]),
            keep=lambda tally: tally.sums,
        )
        scored = np.where(sums.scored > 0, sums.scored, np.nan)
        members = [family.index(models[number]) for number in numbers]
        means[:, numbers] = sums.squares.T[members] / scored, sums.sizes.T[members] / scored

    mse, mae = means.reshape(2, len(models), len(rates), len(y))
    return Errors(models, rates, mse, mae, sums.scored.astype(int).reshape(mse.shape[1:]))


def _spread(
    client: Any,
    models: tuple[Model, ...],
    y: Real[np.ndarray, "series time"],
    rates: tuple[int, ...],
    warmup: int,
    lengths: Int[np.ndarray, " series"],
    progress: Progress | None,
) -> Errors:
    count = max(min(max(parallel.workers(client), -(-y.nbytes // _TASK_BYTES)), len(y)), 1)
    shares = [slice(*ends) for ends in pairwise(len(y) * n // count for n in range(count + 1))]
    tasks = (partial(sweep, models, y[rows], rates, warmup, lengths[rows]) for rows in shares)
    found = []
    for rows, errors in zip(shares, parallel.results(tasks, client), strict=True):
        found.append((errors.mse, errors.mae, errors.samples))
        if progress:
            progress(len(models) * sum(int((-(-lengths[rows] // rate)).sum()) for rate in rates))
    return Errors(models, rates, *(np.concatenate(x, axis=-1) for x in zip(*found, strict=True)))


def _times(progress: Progress | None, models: int) -> Progress | None:
    return None if progress is None else lambda samples: progress(samples * models)


def _several(name: str, items: Any) -> tuple[Any, ...]:
    items = tuple(items) if isinstance(items, Iterable) else (items,)
    if not items:
        raise InputError("is empty. Pass at least one.", argument=name)
    return items


class _Downsampled:
    """The fleet at each rate in turn, as one tall fleet that is never held in memory."""

    def __init__(self, y: Real[np.ndarray, "series time"], rates: Sequence[int]) -> None:
        self.fleets = [y[:, ::rate] for rate in rates]
        self.shape = (len(rates) * len(y), y.shape[1])

    def __getitem__(self, index: tuple[slice, slice]) -> Real[np.ndarray, "rows times"]:
        (rows, times), series = index, len(self.fleets[0])
        parts = [
            self.fleets[n][max(rows.start - n * series, 0) : rows.stop - n * series, times]
            for n in range(rows.start // series, (rows.stop - 1) // series + 1)
        ]
        if len(parts) == 1:
            return parts[0]
        width = times.stop - times.start
        return np.concatenate(
            [np.pad(part, [(0, 0), (0, width - part.shape[1])]) for part in parts]
        )
