"""The series that share a model, and their way through the engine."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from ptjax.engine import api, checks
from ptjax.engine.plan import bytes_per_series
from ptjax.fleet.defaults import default_model, with_seasons
from ptjax.models.base import Model
from ptjax.models.detector import StateWithDetector, WithDetector
from ptjax.panel.clocks import Clocks
from ptjax.panel.ragged import Ragged
from ptjax.panel.schema import Series

Advance = Callable[[int], None] | None  # takes the number of slots just learnt

# Padding up to this many cells costs less than another call to the engine.
_FREE_CELLS = 2**20


class Cohort(NamedTuple):
    model: Model
    series: Series  # the series in each row of the state
    state: Any  # the model's own, or that with a detector

    def rows(self, rows: Series) -> "Cohort":
        """Some rows, given in ascending order."""
        if len(rows) == len(self.series):
            return self
        return Cohort(self.model, self.series[rows], jax.tree.map(lambda x: x[rows], self.state))


# Takes the next samples of a cohort and their lengths through the engine, and returns the state.
Teach = Callable[[Cohort, Float[np.ndarray, "row time"], Int[np.ndarray, " row"], Advance], Any]


def fit_cohort(
    cohort: Cohort,
    y: Float[np.ndarray, "row time"],
    lengths: Int[np.ndarray, " row"],
    advance: Advance,
) -> Any:
    return api.fit(cohort.model, y, cohort.state, lengths, progress=advance)


def choose_models(
    model: Model | None, clocks: Clocks
) -> tuple[list[Model], Int[np.ndarray, " series"]]:
    """`model`, or else the default, for each distinct step, and which of them each series has."""
    steps, which = clocks.steps()
    return [with_seasons(model, step) if model else default_model(step) for step in steps], which


def start_cohorts(
    models: Sequence[Model],
    which: Int[np.ndarray, " series"],
    dtype: np.dtype,
    kept: Sequence[Cohort] = (),
    watched: bool = False,
) -> list[Cohort]:
    """Start series i afresh under `models[which[i]]`, unless it is in one of the cohorts `kept`.

    Equal models share a cohort. With `watched`, every state has a detector.
    """

    def start(model: Model) -> Any:
        return checks.fresh(WithDetector(model) if watched else model, dtype)

    parts: dict[Model, list[Cohort]] = {}
    which = which.copy()
    for cohort in (cohort for cohort in kept if len(cohort.series)):
        state = jax.tree.map(_in_type, cohort.state, start(cohort.model))
        parts.setdefault(cohort.model, []).append(cohort._replace(state=state))
        which[cohort.series] = -1
    for number in np.unique(which[which >= 0]):
        model, series = models[number], np.flatnonzero(which == number)
        fresh = start(model)
        checks.check_memory(
            f"The state of {model} for {len(series):,} series",
            len(series) * bytes_per_series(fresh),
            "Use a smaller depth or season, or fewer series at once.",
        )
        state = checks.repeated(fresh, len(series))
        parts.setdefault(model, []).append(Cohort(model, series, state))
    return [join_cohorts(cohorts) for cohorts in parts.values()]


def advance_cohorts(
    cohorts: Sequence[Cohort],
    samples: Ragged,
    advance: Advance,
    counts: Int[np.ndarray, " series"] | None = None,
    teach: Teach = fit_cohort,
) -> list[Cohort]:
    """Learn the next samples of each series, or only the first `counts`. There may be none."""
    wanted = samples.counts if counts is None else counts

    def learn(batch: Cohort) -> Cohort:
        lengths = wanted[batch.series]
        if not lengths.any():
            return batch
        y = samples.dense(batch.series)[:, : lengths.max()]
        return batch._replace(state=teach(batch, y, lengths, advance))

    def split(cohort: Cohort) -> Iterator[Cohort]:
        rows = np.arange(len(cohort.series))
        return map(cohort.rows, batches(rows, samples.counts[cohort.series]))

    return [join_cohorts(list(map(learn, split(cohort)))) for cohort in cohorts]


def fit_cohorts(
    models: Sequence[Model], which: Int[np.ndarray, " series"], samples: Ragged, advance: Advance
) -> list[Cohort]:
    """Fit `models[which[i]]` to series i."""
    return advance_cohorts(start_cohorts(models, which, samples.flat.dtype), samples, advance)


def batches(series: Series, lengths: Int[np.ndarray, " series"]) -> Iterator[Series]:
    """Split series by length, so that padding at most doubles any large batch."""
    series = series[np.argsort(-lengths[series], kind="stable")]
    while len(series):
        padded = lengths[series[0]] * np.arange(1, len(series) + 1)
        size = np.count_nonzero(padded <= np.maximum(2 * lengths[series].cumsum(), _FREE_CELLS))
        yield np.sort(series[:size])
        series = series[size:]


def forecast_cohorts(
    cohorts: Sequence[Cohort], series: Series, horizon: int, quantiles: Sequence[float]
) -> Float[np.ndarray, "column chosen horizon"]:
    """The point forecast and then each quantile, for the chosen series in their order."""
    place = np.full(sum(len(cohort.series) for cohort in cohorts), -1)
    place[series] = np.arange(len(series))
    levels, column = np.unique(quantiles, return_inverse=True)
    result = None
    for cohort in cohorts:
        model, members, state = cohort.rows(np.flatnonzero(place[cohort.series] >= 0))
        if not len(members):
            continue
        state = state.model if isinstance(state, StateWithDetector) else state
        ahead = api.forecast(model, state, horizon, quantiles=tuple(levels.tolist()))
        if result is None:
            result = np.empty((1 + len(quantiles), len(series), horizon), ahead.point.dtype)
        result[0, place[members]] = ahead.point
        result[1:, place[members]] = np.moveaxis(np.asarray(ahead.quantiles), -1, 0)[column]
    assert result is not None
    return result


def join_cohorts(parts: Sequence[Cohort]) -> Cohort:
    if len(parts) == 1:
        return parts[0]
    models, series, states = zip(*parts, strict=True)
    state = jax.tree.map(lambda *leaves: np.concatenate(leaves), *states)
    return Cohort(models[0], np.concatenate(series), state)


def _in_type(leaf: np.ndarray, like: np.ndarray) -> np.ndarray:
    return np.asarray(leaf, like.dtype)
