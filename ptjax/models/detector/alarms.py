"""From scores to alarms, one for each event."""

from enum import IntEnum
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ptjax.models.parts import full

QUIET = 100  # samples after an alarm that belong to its event
_CALM = 20  # samples below half the threshold before an event is over
_ONSET = 30  # samples in which an event is still growing
# Times the onset's highest score, at which a score is a new event: after the onset, and during it.
WORSE, _FAR_WORSE = 4, 30


class Reason(IntEnum):
    """What an alarm was mostly about. `str` gives the words."""

    NONE = 0
    OUTLIER = 1
    LEVEL_SHIFT = 2
    MORE_NOISE = 3
    LESS_NOISE = 4
    STUCK = 5
    NEW_RHYTHM = 6

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ") if self else ""


class AnomalyScore(NamedTuple):
    """What is made of one sample."""

    score: Float[Array, " series"]
    reason: Float[Array, " series"]  # a `Reason`, as a float because the engine pads with NaN


class Event(NamedTuple):
    """The last alarm's event. Nothing else in the detector depends on the threshold."""

    left: Float[Array, " series"]  # samples until it is over
    peak: Float[Array, " series"]

    @classmethod
    def empty(cls, series: int, dtype: np.dtype) -> Self:
        return cls(full(series, dtype), full(series, dtype))

    def follow(
        self, anomaly: AnomalyScore, threshold: Any, exists: Bool[Array, " series"]
    ) -> tuple["Event", AnomalyScore]:
        """Hold the score of a repeat down to the threshold, and keep a reason only for an alarm."""
        score, going, onset = anomaly.score, self.left > 0, self.left > QUIET - _ONSET
        worse = score > jnp.where(onset, _FAR_WORSE * self.peak, WORSE * self.peak)
        alarm = (score > threshold) & (~going | worse)
        lasting = going & (score > threshold / 2)
        left = jnp.maximum(self.left - 1, _CALM * lasting.astype(score.dtype))
        event = Event(
            left=jnp.where(alarm, QUIET, jnp.where(exists, left, self.left)),
            peak=jnp.where(alarm | (onset & (score > self.peak)), score, self.peak),
        )
        held = jnp.where(alarm | jnp.isnan(score), score, jnp.minimum(score, threshold))
        return event, AnomalyScore(held, jnp.where(alarm, anomaly.reason, 0))
