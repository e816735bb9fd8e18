"""`detect`: score each sample and raise alarms, while learning as `run` does."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ptjax.engine import checks
from ptjax.engine.api import Covariates, Fleet, Lengths, prepare
from ptjax.engine.drive import Progress, drive
from ptjax.engine.tasks import predict
from ptjax.errors import real_number
from ptjax.memory import check_memory
from ptjax.models.arithmetic import largest
from ptjax.models.base import Levels, Model, Sample
from ptjax.models.detector import Reason, StateWithDetector, WithDetector
from ptjax.models.detector.ranges import TAIL, TRUSTED, Tails

WORDS = tuple(map(str, Reason))
_USUAL = 0.425  # the share of normal errors that are larger than their mean size


class Detection(NamedTuple):
    """What was made of each sample, and the state after the last."""

    score: Float[np.ndarray, "series time"]  # NaN where there is no sample
    alarm: Bool[np.ndarray, "series time"]
    expected: Float[np.ndarray, "series time"]  # the `point` of `run`
    reason: Int[np.ndarray, "series time"]  # an index into `words`: 0 where there is no alarm
    state: StateWithDetector

    @property
    def words(self) -> tuple[str, ...]:
        """The words for each reason."""
        return WORDS


def detect(
    model: Model,
    y: Fleet,
    state: Any = None,
    lengths: Lengths | None = None,
    *,
    covariates: Covariates | None = None,
    sensitivity: float = 1.0,
    progress: Progress | None = None,
) -> Detection:
    """Score how unusual each sample is given those before it, and raise one alarm an event.

    Args:
        model: The settings, such as `WeightedTree(season=24)`.
        y: Samples as (series, time), or one series. NaN and infinity are missing.
        state: Where an earlier call left off. It is not changed. With one that has never been
            through `detect`, only large outliers are found in the first 100 samples.
        lengths: Samples in each row. Those beyond do not exist.
        covariates: As in `run`. What they explain is no anomaly.
        sensitivity: From 0.01 to 10. An alarm is a score above 1 / sensitivity, so 2 reports
            events half as large. docs/detection.md gives the rates of false alarms.
        progress: Called from worker threads with the number of samples just done.

    >>> import ptjax
    >>> found = ptjax.detect(ptjax.Naive(), [1, 2, 3, 2] * 50 + [9, 2, 3, 2])
    >>> found.alarm[0].nonzero()[0], found.words[found.reason[0, 200]]
    (array([200]), 'outlier')
    """
    model = checks.as_model(model, state, x := checks.as_covariates(covariates))
    threshold = 1 / as_sensitivity(sensitivity)
    combined = model if isinstance(model, WithDetector) else WithDetector(model)
    if state is not None and not isinstance(state, StateWithDetector):
        state = adopt(combined, state)
    y, state, lengths, dtype = prepare(combined, y, state, lengths)
    size = y.size * (3 * dtype.itemsize + 2)
    check_memory("The scores", size, "Pass a stretch of time at once, with its state.")
    task, x = Detect(combined, threshold), checks.matched(combined, x, *y.shape)
    state, (score, reason, expected) = drive(
        task, state, y, lengths, dtype, covariates=x, progress=progress
    )
    if isinstance(reason, np.ndarray):
        reason = np.fmax(reason, 0, out=reason).astype(np.int8)
    else:
        with jax.enable_x64(True):
            reason = jnp.fmax(reason, 0).astype(np.int8)
    return Detection(score, reason > 0, expected, reason, state)


def as_sensitivity(sensitivity: Any) -> float:
    return real_number("sensitivity", sensitivity, 0.01, 10)


def adopt(combined: WithDetector, state: Any) -> StateWithDetector:
    """Give a model's own state a detector, which takes the size of errors from its quantiles."""
    model = combined.model
    unused = np.broadcast_to(np.float32(np.nan), (checks.check_state(model, state), 1))
    y, state, lengths, dtype = prepare(model, unused, state, None)
    levels = checks.as_levels((_USUAL / 2, TAIL / 2, 1 - _USUAL / 2, 1 - TAIL / 2), dtype)
    _, (bands,) = drive(
        Peek(model, levels), state, y, lengths, dtype, keep=lambda _: None, ahead=True
    )
    bands = jax.device_get(bands)
    usual, rare = np.minimum(bands[:, 0, 2:] / 2 - bands[:, 0, :2] / 2, largest(bands)).T
    new = combined.adopt(state)
    detector, known = new.detector, usual > 0
    if detector.unit is not None:
        unit = np.where(known, np.ldexp(0.5, np.frexp(usual)[1]), 0).astype(dtype)
        detector = detector._replace(unit=unit)  # type: ignore[arg-type]
        usual, rare = (size / np.where(known, unit, 1) for size in (usual, rare))
    inside = detector.stride.dtype
    tails = (np.where(known, field, 0).astype(inside) for field in (usual, rare, TRUSTED))
    return new._replace(detector=detector._replace(tails=Tails(*tails)))  # type: ignore[arg-type]


class Detect(NamedTuple):
    """Judge each sample, and take it in."""

    model: WithDetector
    threshold: float

    def open(self, state: StateWithDetector, branching: bool) -> Any:
        return self.model.unpack(state, branching)

    def step(self, work: Any, sample: Sample) -> tuple[Any, tuple[Array, ...]]:
        work = self.model.foresee(work, sample)
        new, anomaly = self.model.watch(work, sample, self.threshold)
        return new, (*anomaly, self.model.predict(work))

    def close(self, work: Any) -> StateWithDetector:
        return self.model.pack(work)


class Peek(NamedTuple):
    """Give the quantiles of the next sample. Unlike `forecast`, this compiles no update."""

    model: Model
    levels: Levels

    def open(self, state: Any, branching: bool) -> Float[Array, "series quantile"]:
        return predict(self.model, self.model.unpack(state, branching), self.levels).quantiles

    def step(self, quantiles: Array, sample: Sample) -> tuple[Array, Array]:
        return quantiles, quantiles

    def close(self, quantiles: Array) -> None:
        return None
