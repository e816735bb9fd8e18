"""The signals that are watched, and one score and one reason from all that is out of range."""

from functools import reduce
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ptjax.models.arithmetic import column
from ptjax.models.detector.alarms import AnomalyScore, Reason
from ptjax.models.detector.ranges import Envelopes, Rows
from ptjax.models.detector.trend import Drift

Source = Literal["value", "rise", "residual", "error", "size", "stride", "spread", "cost"]
_NOVELTY_WEIGHT, _TAIL_WEIGHT = 4, 0.5
_GAIN = 7  # puts the default threshold at 1
_AT_RECORD = 0.1  # the score of a signal that equals its record
_WANDER = 4  # times the size of the lead: about the range of the slowest mean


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
    # The value less a line through the recent ones. A drift widens the range of every other level.
    Signal("residual", 8, 1, Reason.LEVEL_SHIFT, Reason.LEVEL_SHIFT),
)
SLOWEST_MEAN, _SPREAD, _RESIDUAL = 3, 8, 10  # places in `SIGNALS`
_UNITLESS = {"spread": 0.01, "cost": 0.05}  # with the least change that counts


def slacks(floor: Float[Array, " series"], excused: Float[Array, " series"]) -> Rows:
    """Return the change in each signal that is too small to count, or that gaps excuse."""
    own = column([_UNITLESS.get(signal.source, 0) for signal in SIGNALS], floor)
    levels = rows_of(("value", "rise", "residual"), floor)
    return jnp.where(own > 0, own, floor[None]) + levels * excused[None]


def expected_growth(
    envelopes: Envelopes,
    drift: Drift,
    usual: Float[Array, " series"],
    youth: Float[Array, " series"],
    plausible: Bool[Array, " series"],
) -> tuple[Rows, Rows]:
    """Return how far above and below its range each signal may go in normal running.

    Args:
        envelopes: The ranges.
        drift: How the level has been moving.
        usual: The mean size of an error. For a coarse sensor it is about one step of its scale.
        youth: 300 over the number of samples, which is held between 150 and 50,000.
        plausible: Whether the error is like earlier ones. If not, nothing is excused.
    """
    # A young series has not shown how far its level wanders, and a drifting one never will.
    youth, steadiness = (jnp.where(plausible, share, 0) for share in (youth, drift.steadiness))
    wander, onward = _WANDER * youth * drift.size, steadiness * (drift.size + usual)
    rising, falling = jnp.where(drift.sign > 0, onward, 0), jnp.where(drift.sign < 0, onward, 0)
    residual = youth**2 * (envelopes.top[_RESIDUAL] - envelopes.bottom[_RESIDUAL]) / 2
    # A model's first errors on a steep drift are large. As `usual` forgets them, the spread of
    # later errors climbs towards 1.
    spread = steadiness * jnp.maximum(1 - envelopes.centre[_SPREAD], 0)
    both = {"rise": wander, "residual": residual}
    up, down = (
        both | {"value": wander + rising, "spread": spread},
        both | {"value": wander + falling},
    )
    return _stacked(up, usual), _stacked(down, usual)


def _stacked(by_source: dict[str, Float[Array, " series"]], like: Float[Array, " series"]) -> Rows:
    return jnp.stack([by_source.get(signal.source, jnp.zeros_like(like)) for signal in SIGNALS])


def rows_of(sources: tuple[Source, ...], like: Array) -> Float[Array, "signal 1"]:
    """Return 1 for each signal of these sources, and 0 for the others."""
    return column([signal.source in sources for signal in SIGNALS], like)


def judge(
    above: Rows,
    below: Rows,
    novelty: Float[Array, " series"],
    tail: Float[Array, " series"],
    surprise: Float[Array, " series"],
    stuck: Bool[Array, " series"],
    seen: Bool[Array, " series"],
) -> AnomalyScore:
    """Add up what is beyond its limit. The first four are 0 at that limit, and negative within.

    A value is an outlier only as far as the model missed it: by the `surprise`, from 0 to 1.
    """
    novelty = surprise * _past(novelty)
    parts = {Reason.OUTLIER: _NOVELTY_WEIGHT * novelty + _TAIL_WEIGHT * _past(tail)}
    nearest = jnp.maximum(tail, -1)
    for signal, up, down in zip(SIGNALS, jnp.unstack(above), jnp.unstack(below), strict=True):
        weight = surprise * signal.weight if signal[:2] == ("value", 1) else signal.weight
        for reason, beyond in (signal.above, up), (signal.below, down):
            if reason:
                parts[reason] = parts.get(reason, 0) + weight * _past(beyond)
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
