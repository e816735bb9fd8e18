"""The signals that are watched, and one score and one reason from all that is out of range."""

from functools import reduce
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ptjax.models.arithmetic import column
from ptjax.models.detector.alarms import AnomalyScore, Reason
from ptjax.models.detector.ranges import Rows

Source = Literal["value", "rise", "error", "size", "stride", "spread", "cost"]
_NOVELTY_WEIGHT, _TAIL_WEIGHT = 4, 0.5
_GAIN = 7  # puts the default threshold at 1
_AT_RECORD = 0.1  # the score of a signal that equals its record


class Signal(NamedTuple):
    source: Source
    window: int  # samples
    weight: float
    above: Reason
    below: Reason = Reason.NONE  # which leaves that side unwatched


SIGNALS = (
    Signal("value", 1, 1, Reason.OUTLIER, Reason.OUTLIER),
    Signal("value", 4, 1, Reason.LEVEL_SHIFT, Reason.LEVEL_SHIFT),
    Signal("value", 16, 0.5, Reason.LEVEL_SHIFT, Reason.LEVEL_SHIFT),
    Signal("value", 64, 1, Reason.LEVEL_SHIFT, Reason.LEVEL_SHIFT),
    # The value less its mean over hundreds of samples, which has a range even on a trend.
    Signal("rise", 16, 0.5, Reason.LEVEL_SHIFT, Reason.LEVEL_SHIFT),
    # The forecast's error, its size, and the size of the series' own step.
    Signal("error", 1, 0.5, Reason.OUTLIER, Reason.OUTLIER),
    Signal("size", 16, 0.5, Reason.MORE_NOISE),
    Signal("stride", 64, 1, Reason.NONE, Reason.LESS_NOISE),
    # The error's size in usual errors, clipped so that no outlier can widen its range.
    Signal("spread", 64, 1, Reason.MORE_NOISE),
    # How much more the patterns cost under the learnt tree than under a recent one.
    Signal("cost", 32, 0.5, Reason.NEW_RHYTHM),
)
_UNITLESS = {"spread": 0.01, "cost": 0.05}  # with the least change that counts


def slacks(floor: Float[Array, " series"], excused: Float[Array, " series"]) -> Rows:
    """Return the change in each signal that is too small to count, or that gaps excuse."""
    own = column([_UNITLESS.get(signal.source, 0) for signal in SIGNALS], floor)
    levels = column([signal.source in ("value", "rise") for signal in SIGNALS], floor)
    return jnp.where(own > 0, own, floor[None]) + levels * excused[None]


def judge(
    above: Rows,
    below: Rows,
    novelty: Float[Array, " series"],
    tail: Float[Array, " series"],
    stuck: Bool[Array, " series"],
    seen: Bool[Array, " series"],
) -> AnomalyScore:
    """Add up what is beyond its limit. Each argument is 0 at that limit, and negative within."""
    parts = {Reason.OUTLIER: _NOVELTY_WEIGHT * _past(novelty) + _TAIL_WEIGHT * _past(tail)}
    nearest = jnp.maximum(tail, -1)
    for signal, up, down in zip(SIGNALS, jnp.unstack(above), jnp.unstack(below), strict=True):
        for reason, beyond in (signal.above, up), (signal.below, down):
            if reason:
                parts[reason] = parts.get(reason, 0) + signal.weight * _past(beyond)
                nearest = jnp.maximum(nearest, beyond)
    score = _AT_RECORD * (1 + jnp.minimum(nearest, 0)) + _GAIN * reduce(jnp.add, parts.values())
    return AnomalyScore(jnp.where(seen, score, jnp.nan), _reason(parts, stuck))


def _reason(
    parts: dict[Reason, Float[Array, " series"]], stuck: Bool[Array, " series"]
) -> Float[Array, " series"]:
    """Name the largest part, unless something else explains it."""
    most = parts[Reason.OUTLIER]
    named = jnp.full_like(most, Reason.OUTLIER.value)
    for reason, part in parts.items():
        named, most = jnp.where(part > most, reason.value, named), jnp.maximum(most, part)
    calm = (named == Reason.LESS_NOISE.value) | (named == Reason.NEW_RHYTHM.value)
    named = jnp.where(stuck & calm, Reason.STUCK.value, named)
    # An outlier drags every mean with it, so it is named whenever it would suffice alone.
    return jnp.where(_GAIN * parts[Reason.OUTLIER] > 1, Reason.OUTLIER.value, named)


def _past(beyond: Float[Array, " series"]) -> Float[Array, " series"]:
    return jnp.maximum(beyond, 0)
