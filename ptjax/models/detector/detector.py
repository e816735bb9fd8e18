"""Score each sample by how far it takes the watched signals beyond what they have done before."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ptjax.models.arithmetic import (
    barrier,
    clip,
    column,
    counted,
    difference,
    largest,
    mean_rate,
    reciprocal,
    select,
    smallest,
    stage,
)
from ptjax.models.base import Effect, Sample
from ptjax.models.detector.alarms import AnomalyScore
from ptjax.models.detector.patterns import Patterns
from ptjax.models.detector.ranges import USUAL_RATE, Envelopes, Landmarks, Rows, Tails, ratio
from ptjax.models.detector.scores import (
    SIGNALS,
    SLOWEST_MEAN,
    expected_growth,
    judge,
    rows_of,
    slacks,
)
from ptjax.models.detector.trend import Drift, Line
from ptjax.models.parts import full

WARM_UP = 100  # observed samples
_IGNORED = 4  # samples, in which a sensor may still be starting and a model knows nothing
_UNRECORDED = 16  # samples, in which a mean is of too few terms to set records
_YOUNG = 300  # samples, before which noise has shown much less than its whole range
_OLD = 50_000  # samples, by when every range has forgotten its start
_REACH = 10  # ranges: a wilder value is followed only so far, or it would blind the detector
_WIDEST = 4  # usual errors
_PLAUSIBLE = 2  # rare errors: five deviations of normal noise
_FLOOR = 0.01  # of the usual step: anything smaller may be rounding
_EXCUSED = 1.5  # standard deviations of an effect
_UNLIKE = 2.0**32
_BASELINE_RATE, _SLACK_FADING = 1 / 300, 1 - 1 / 128


class Detector(NamedTuple):
    """Values are measured from `origin`, so that float32 is enough at any offset.

    With a `unit`, they are multiples of it too, so that float32 is enough at any scale. Only the
    first three fields then have the precision of the input.
    """

    last: Float[Array, " series"]
    origin: Float[Array, " series"]  # `last`, unless that was out of reach
    unit: Float[Array, " series"] | None  # a power of two, or 0 before the first move
    samples: Float[Array, " series"]  # learnt from
    missed: Float[Array, " series"]  # since `last`
    slack: Float[Array, " series"]  # change of level that recent gaps explain
    stride: Float[Array, " series"]  # the usual size of a step
    baseline: Float[Array, " series"]
    line: Line
    drift: Drift
    signals: Rows
    envelopes: Envelopes
    landmarks: Landmarks
    tails: Tails
    patterns: Patterns

    @classmethod
    def empty(cls, series: int, input_type: np.dtype, in_float32: bool) -> Self:
        dtype = np.dtype(np.float32) if in_float32 else input_type
        return cls(
            last=full(series, input_type, np.nan),
            origin=full(series, input_type, np.nan),
            unit=full(series, input_type) if in_float32 else None,
            samples=full(series, dtype),
            missed=full(series, dtype),
            slack=full(series, dtype),
            stride=full(series, dtype),
            baseline=full(series, dtype),
            line=Line.empty(series, dtype),
            drift=Drift.empty(series, dtype),
            signals=full((series, len(SIGNALS)), dtype),
            envelopes=Envelopes.empty(series, len(SIGNALS), dtype),
            landmarks=Landmarks.empty(series, dtype),
            tails=Tails.empty(series, dtype),
            patterns=Patterns.empty(series, dtype),
        )

    def observe(
        self,
        sample: Sample,
        expected: Float[Array, " series"],
        effect: Effect | None = None,
    ) -> tuple["Detector", AnomalyScore]:
        """Judge a sample that was forecast to be `expected`, and learn from it.

        Levels and steps are measured without the `effect` of covariates, but a sensor is stuck
        whatever they do.
        """
        value, seen = sample.value, ~jnp.isnan(sample.value)
        learn = seen & sample.learn
        count = counted(self.samples, learn)
        pair = (value, expected) if effect is None else _without(effect, value, expected)
        origin, unit, move, step, error, residual, slack = stage(barrier(self._measure(*pair)))
        learnt = learn & (count > _IGNORED)
        rate = mean_rate(count - _IGNORED, USUAL_RATE)
        stride = jnp.where(learnt, self.stride + rate * (abs(step) - self.stride), self.stride)
        floor = _FLOOR * stride + smallest(stride)
        size = jnp.maximum(abs(error), floor)
        direction = jnp.sign(difference(value, self.last)).astype(move.dtype)
        spread = jnp.minimum(ratio(abs(error), self.tails.usual), _WIDEST)
        patterns, cost = barrier(self.patterns.encode(*barrier((direction, seen, learn))))

        # Move each signal on.
        baseline = self.baseline - move
        sources = {"value": jnp.zeros_like(move), "rise": -baseline, "error": error, "cost": cost}
        sources |= {"size": size, "stride": abs(step), "spread": spread, "residual": residual}
        terms = stage(barrier(jnp.stack([sources[signal.source] for signal in SIGNALS])))
        windows = column([signal.window for signal in SIGNALS], move)
        moves = rows_of(("value",), move) * move[None]
        before, envelopes = self.signals - moves, self.envelopes.moved(moves)
        steps = barrier(mean_rate(count[None] - _IGNORED, 1 / windows) * (terms - before))
        signals = before + steps

        # Judge. A slow signal has shown less of its range by the end of warm-up, so it fades in.
        trust = jnp.clip((count[None] - WARM_UP) / (4 * windows), 0, 1)
        youth = _YOUNG / jnp.clip(count, _YOUNG / 2, _OLD)
        doubt, usual, tail = 1 + youth**2, self.tails.usual, self.tails.beyond(size)
        plausible = size <= _PLAUSIBLE * self.tails.rare
        growth = barrier(expected_growth(self.envelopes, self.drift, usual, youth, plausible))
        sides = envelopes.beyond(signals, windows, slacks(floor, slack), doubt, growth)
        above, below = (jnp.where(trust > 0, jnp.minimum(side, trust * side), -1) for side in sides)
        # A drift is always reaching new values, a coarse sensor's by a whole step of its scale.
        near = doubt * self.stride / 4 + (youth**2 + self.drift.steadiness) * usual + slack
        novelty = jnp.where(count > WARM_UP, self.landmarks.novelty(move, near), 0)
        surprise = spread / _WIDEST
        evidence = above, below, novelty, tail, surprise, patterns.stuck, seen
        anomaly = judge(*stage(barrier(evidence)))

        # Learn.
        widened = envelopes.learn(signals, steps, windows, count[None] - _UNRECORDED)
        lead = signals[SLOWEST_MEAN] - widened.centre[SLOWEST_MEAN]
        baseline *= 1 - mean_rate(count - _IGNORED, _BASELINE_RATE)
        new = Detector(
            last=jnp.where(seen, value, self.last),
            origin=origin,
            unit=unit,
            samples=count,
            missed=jnp.where(seen, 0, counted(self.missed, sample.exists)),
            slack=jnp.where(seen, slack, self.slack),
            stride=stride,
            baseline=jnp.where(seen, baseline, self.baseline),
            line=self.line.follow(residual, count - _IGNORED, seen),
            drift=self.drift.learn(lead, count - _UNRECORDED, learn),
            signals=select(seen, signals, self.signals),
            envelopes=select(learn, widened, envelopes),
            landmarks=self.landmarks.follow(jnp.where(count > _IGNORED, move, 0), learnt),
            # A stretch without a move says nothing of how large an error is when there is one.
            tails=self.tails.learn(size, learnt & (value != self.last)),
            patterns=patterns,
        )
        return new, AnomalyScore(*(field.astype(value.dtype) for field in anomaly))

    def _measure(
        self, value: Float[Array, " series"], expected: Float[Array, " series"]
    ) -> tuple[Any, ...]:
        """Return the new origin and unit, and the move, step, error, residual and slack.

        The step, the error and the residual leave out what a gap explains.
        """
        move, error = difference(value, self.origin), difference(value, expected)
        if (unit := self.unit) is not None:
            unit = _unit_for(abs(move), unit, settled=self.tails.errors > 0)
            move, error = (
                clip(size * reciprocal(unit), largest(self.stride)).astype(self.stride.dtype)
                for size in (move, error)
            )
        # In a gap a series may have gone on at twice its usual pace. Noise needs no such excuse.
        missed = jnp.minimum(self.missed, 2**20)
        drifted = 2 * self.stride * missed
        excused = jnp.clip(abs(move) - self.tails.rare, 0, drifted)
        error -= jnp.sign(error) * jnp.clip(abs(error) - 2 * self.tails.usual, 0, drifted)
        span = self.landmarks.span
        reach = jnp.where(span > smallest(span), _REACH * span + excused, largest(span))
        reach = jnp.minimum(reach, largest(span))
        far = abs(move) >= reach
        move = clip(move, reach)
        followed = move if unit is None else move.astype(unit.dtype) * unit
        origin = jnp.where(far | jnp.isnan(value), self.origin + followed, value)
        slack = jnp.maximum(_SLACK_FADING * self.slack, excused)
        residual = self.line.residual(move, missed)
        # Where a series left its line in a gap, the line moves to it and keeps its slope.
        residual -= jnp.where(abs(residual) > self.tails.rare, clip(residual, drifted), 0)
        step = jnp.maximum(abs(move) - excused, 0)
        return origin, unit, move, step, clip(error, reach), residual, slack


def _without(
    effect: Effect, value: Float[Array, " series"], expected: Float[Array, " series"]
) -> tuple[Float[Array, " series"], ...]:
    """Take an effect off a value and its forecast, with the error that doubt about it excuses."""
    value -= clip(difference(value, expected), _EXCUSED * effect.spread)
    return tuple(clip(a - effect.total, jnp.finfo(value.dtype).max) for a in (value, expected))


def _unit_for(
    size: Float[Array, " series"], unit: Float[Array, " series"], settled: Bool[Array, " series"]
) -> Float[Array, " series"]:
    """Take the unit from the first move, or from a later one if a sensor started on nonsense."""
    bits = np.dtype(f"i{size.dtype.itemsize}")
    exponent = np.array(np.inf, size.dtype).view(bits)
    power = lax.bitcast_convert_type(lax.bitcast_convert_type(size, bits) & exponent, size.dtype)
    unlike = (power / _UNLIKE >= unit) | (unit / _UNLIKE > power)
    return jnp.where(~settled & (power > 0) & unlike, power, unit)
