"""One score, and one reason, from all that is out of range."""

from functools import reduce

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ptjax.models.detector.alarms import AnomalyScore, Reason
from ptjax.models.detector.envelopes import Rows
from ptjax.models.detector.signals import SIGNALS

_NOVELTY_WEIGHT, _TAIL_WEIGHT = 4, 0.5
_GAIN = 7  # puts the default threshold at 1
_AT_RECORD = 0.1  # the score of a signal that equals its record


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
