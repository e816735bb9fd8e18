"""Cohorts, which are the series that share a model, and the fleet's only calls of the engine."""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from operator import itemgetter
from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ptjax.engine import checks
from ptjax.engine.api import effects_of, forecast_state
from ptjax.engine.detect import Detect
from ptjax.engine.drive import Progress, drive
from ptjax.engine.plan import bytes_per_series
from ptjax.engine.tasks import Fit
from ptjax.fleet import daylight
from ptjax.fleet.channels import NO_CHANNELS, Channels
from ptjax.fleet.undo import UndoLog, appended, write
from ptjax.memory import check_memory
from ptjax.models.base import Model
from ptjax.models.detector import WithDetector
from ptjax.panel.ids import Series
from ptjax.panel.ragged import Ragged, copy_rows, run_rows
from ptjax.panel.stretch import Stretch

NO_ROW = -1  # of a series that has learnt nothing, and so has its cohort's `start` as its state

_FREE_CELLS = 2**20  # padding up to this many cells costs less than another call of the engine
_TEMPORARY_BYTES = 2**27  # of states that are made only to be read


class Cohort(NamedTuple):
    """One model, with a row of state for each series that it has learnt from."""

    model: Model
    detector: bool
    channels: Channels
    start: Any  # the state of one new series
    state: Any  # it may have spare rows, so that adding a series seldom copies the others
    size: int  # the rows in use

    @classmethod
    def empty(
        cls, model: Model, detector: bool, channels: Channels, dtype: np.dtype, pooled: Any = None
    ) -> "Cohort":
        informed = channels.added_to(model)
        start = checks.fresh(informed, dtype) if pooled is None else pooled
        start = WithDetector(informed).adopt(start) if detector else start
        return cls(model, detector, channels, start, start, 0).in_precision(dtype)

    @property
    def learner(self) -> Model:
        """The model, with its covariates and its detector if it has them."""
        informed = self.channels.added_to(self.model)
        return WithDetector(informed) if self.detector else informed

    def in_precision(self, dtype: np.dtype) -> "Cohort":
        like = checks.fresh(self.learner, dtype)
        start, state = (
            jax.tree.map(lambda leaf, like: np.asarray(leaf, like.dtype), tree, like)
            for tree in (self.start, self.state)
        )
        return self._replace(start=start, state=state)

    def take(self, rows: Series) -> Any:
        """Return the state of some rows, to be read only. All or none must be `NO_ROW`."""
        if len(rows) and rows[0] == NO_ROW:
            return checks.repeated(self.start, len(rows))
        if isinstance(index := run_rows(rows, np.ones_like(rows)), slice):
            return jax.tree.map(itemgetter(index), self.state)  # a view, which costs no copy
        return jax.tree.map(partial(copy_rows, rows=rows), self.state)

    def appended(self, state: Any) -> "Cohort":
        added = jax.tree.map(partial(appended, size=self.size), self.state, state)
        return self._replace(state=added, size=self.size + len(state.last))

    def written(self, rows: Series, state: Any, undo: UndoLog) -> "Cohort":
        """Change some rows in place."""
        if len(rows) == self.size and (rows[1:] > rows[:-1]).all():
            return self._replace(size=0).appended(state)
        for leaf, new in zip(jax.tree.leaves(self.state), jax.tree.leaves(state), strict=True):
            write(leaf, rows, new, undo)
        return self


Cohorts = tuple[Cohort, ...]


class Places(NamedTuple):
    """Where the state of each of some series is."""

    cohort: Int[np.ndarray, " series"]
    row: Int[np.ndarray, " series"]

    def take(self, series: Series) -> "Places":
        return Places(self.cohort[series], self.row[series])

    def where(self, chosen: Bool[np.ndarray, " series"], others: "Places") -> "Places":
        return Places(*(np.where(chosen, *pair) for pair in zip(self, others, strict=True)))


class Batch(NamedTuple):
    """Series that went through the engine together."""

    cohort: int
    series: Series  # among the `Places`
    state: Any


class Scoring(NamedTuple):
    """The threshold of alarms, and where to write the detector's view of each sample, if at all."""

    threshold: float
    fields: Float[np.ndarray, "3 slot"] | None = None  # the score, the reason, the expected value
    starts: Any = 0  # the slot of each series' first sample


@lru_cache
def state_bytes(model: Model, detector: bool, channels: Channels, dtype: np.dtype) -> int:
    """Return the size of one series' state."""
    return bytes_per_series(Cohort.empty(model, detector, channels, dtype).start)


def start(
    models: Sequence[Model],
    which: Int[np.ndarray, " series"],
    dtype: np.dtype,
    channels: Channels = NO_CHANNELS,
) -> tuple[Cohorts, Places]:
    """Start series i afresh under `models[which[i]]`, without a detector."""
    distinct = [*dict.fromkeys(models)]
    places = Places(np.array([*map(distinct.index, models)])[which], np.full(len(which), NO_ROW))
    return tuple(Cohort.empty(model, False, channels, dtype) for model in distinct), places


def advance(
    cohorts: Cohorts,
    places: Places,
    stretch: Stretch,
    *,
    whole: bool = False,
    skip_idle: bool = False,
    progress: Progress | None = None,
    scoring: Scoring | None = None,
) -> Iterator[Batch]:
    """Yield the states of some series after their next samples. The cohorts do not change.

    Args:
        whole: All states are wanted at once. Otherwise they come in batches of bounded size.
        skip_idle: Leave out series without samples.
    """
    groups = 2 * places.cohort + (places.row == NO_ROW)
    wanted = np.flatnonzero(stretch.counts) if skip_idle else np.arange(len(groups))
    for group in np.unique(groups[wanted]):
        cohort = cohorts[group // 2]
        members = wanted[groups[wanted] == group]
        size = state_bytes(
            cohort.model, cohort.detector, cohort.channels, stretch.samples.flat.dtype
        )
        check_memory(
            f"The state of {cohort.model} for {len(members):,} series",
            size * (len(members) if whole else 1),
            "Use a smaller depth or season, or fewer series at once.",
        )
        for alike in batches(members, stretch.counts):
            alike = alike[np.argsort(places.row[alike], kind="stable")]
            pieces = 1 if whole else min(-(-len(alike) * size // _TEMPORARY_BYTES), len(alike))
            for series in np.array_split(alike, pieces):
                state = cohort.take(places.row[series])
                for piece, before, shift in daylight.pieces(cohort.learner, stretch, series):
                    own = scoring and scoring._replace(starts=scoring.starts + before)
                    state = _run(cohort, state, piece, series, progress, own)
                    state = state if shift is None else cohort.learner.shift_clock(state, shift)
                yield Batch(group // 2, series, state)


def learn(
    cohorts: Cohorts,
    places: Places,
    stretch: Stretch,
    undo: UndoLog,
    into: Places | None = None,
    **options: Any,
) -> tuple[Cohorts, Places]:
    """Do as `advance` does, and write the new states `into` other places, or else over the old.

    Returns:
        The cohorts, and those places, with a row for each series that had none and has learnt.
    """
    changed, into = list(cohorts), into or places
    rows = into.row.copy()
    for _, series, state in advance(
        cohorts, places, stretch, whole=True, skip_idle=True, **options
    ):
        number, new = into.cohort[series[0]], rows[series] == NO_ROW
        for own in (new, ~new):
            if not own.any():
                continue
            part = state if own.all() else jax.tree.map(itemgetter(own), state)
            if own is new:
                rows[series[own]] = changed[number].size + np.arange(own.sum())
                changed[number] = changed[number].appended(part)
            else:
                changed[number] = changed[number].written(rows[series[own]], part, undo)
    return tuple(changed), into._replace(row=rows)


def forecast(
    cohorts: Cohorts,
    places: Places,
    stretch: Stretch,
    horizon: int,
    quantiles: Sequence[float],
    progress: Progress | None = None,
    coming: Sequence[Ragged] = (),
    effects: int = 0,
) -> Float[np.ndarray, "column series horizon"]:
    """Return the point forecast, each quantile and any effects, after some further samples.

    Args:
        coming: Each covariate over the horizon.
        effects: How many there are, if they are wanted.
    """
    distinct, column = np.unique(quantiles, return_inverse=True)
    levels = checks.as_levels(distinct, stretch.samples.flat.dtype)
    own, later = 1 + len(quantiles), stretch.clocks.at(stretch.counts)
    result = np.empty((own + effects, len(places.row), horizon), stretch.samples.flat.dtype)
    for number, series, state in advance(cohorts, places, stretch, progress=progress):
        cohort = cohorts[number]
        local = daylight.horizon(cohort.learner, stretch, series, horizon)
        x = cohort.channels.values(coming, later, series, horizon, result.dtype)
        x, size = None if x is None else local.to_steps(x), _plan_size(cohort, series)
        ahead = forecast_state(cohort.learner, state, local.length, levels, size, covariates=x)
        point, bands = (local.to_slots(np.asarray(values)) for values in ahead)
        result[0, series], result[1:own, series] = point, np.moveaxis(bands, -1, 0)[column]
        if effects and x is not None:
            parts = local.to_slots(effects_of(cohort.learner, state, x))
            result[own:, series] = np.moveaxis(parts, -1, 0)
    return result


def batches(series: Series, lengths: Int[np.ndarray, " series"]) -> Iterator[Series]:
    """Split series by length, so that padding at most doubles any large batch."""
    series = series[np.argsort(-lengths[series], kind="stable")]
    while len(series):
        padded = lengths[series[0]] * np.arange(1, len(series) + 1)
        size = np.count_nonzero(padded <= np.maximum(2 * lengths[series].cumsum(), _FREE_CELLS))
        yield np.sort(series[:size])
        series = series[size:]


def _run(
    cohort: Cohort,
    state: Any,
    stretch: Stretch,
    series: Series,
    progress: Progress | None,
    scoring: Scoring | None,
) -> Any:
    model, y, lengths = cohort.learner, stretch.samples.dense(series), stretch.counts[series]
    task: Any = Detect(cast(WithDetector, model), scoring.threshold) if scoring else Fit(model)
    sizes = _plan_size(cohort, series), y.shape[1]
    x = cohort.channels.values(stretch.covariates, stretch.clocks, series, y.shape[1], y.dtype)
    state, outputs = drive(
        task, state, y, lengths, y.dtype, covariates=x, progress=progress, plan_for=sizes
    )
    if scoring and scoring.fields is not None:
        exists = np.arange(y.shape[1]) < lengths[:, None]
        slots = run_rows(scoring.starts[series], lengths)
        scoring.fields[:, slots] = [output[exists] for output in outputs]
    return state


def _plan_size(cohort: Cohort, series: Series) -> int:
    """A few series of a large fleet use its programs, if others would be slow to compile."""
    return max(len(series), cohort.size if cohort.learner.slow_to_compile else 0)
