"""Predict a series' next step, and the size of the error.

The predictor is a normalised least-mean-squares filter, as in lossless audio codecs. Its inputs
are the last 8 steps, the last 2 errors, the way to a slow average, the steps 1 and 7 seasons ago,
and the usual step at this phase of the season.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int32

from ptjax.models.arithmetic import barrier

STEP_BITS = 22  # a step is a signed number of this many bits
FRACTION = 8  # bits after the point, in all that is measured in steps
MAX_SEASON = 2048

_LARGEST = 1 << (STEP_BITS + FRACTION - 1)
# Inputs are shifted until a usual one has 10 bits, and clipped at 13, so that products fit.
_USUAL_BITS, _CLIP = 10, 1 << 13
# Each input is doubled so often, and then halved. A larger one learns faster, and disturbs more.
_GAINS = np.array([1, 1, 1, 1, 0, 0, 0, 0, 2, 2, 1, 1, 1, 2], np.int32)[:, None]
_ERROR_MEMORY = np.array([1, 4, 7], np.int32)[:, None]  # as powers of 2

Series = Int32[Array, " series"]
Flags = Bool[Array, " series"]


class Predictor(NamedTuple):
    time: Int32[Array, ""]
    season: Int32[Array, ""]  # 0 for none
    weights: Int32[Array, "14 series"]  # with 20 bits after the point
    recent: Int32[Array, "11 series"]  # the inputs that are not seasonal
    usual_step: Series
    usual_errors: Int32[Array, "3 series"]  # a fast, a middling and a slow average of their size
    # A ring buffer of each time's step, and of the usual step and error at its phase of the season.
    past: Int32[Array, "time 3 series"]


class Prediction(NamedTuple):
    step: Series
    scale: Series  # the expected size of the error
    inputs: Int32[Array, "14 series"]
    shift: Series  # by which they were normalised
    phase: Int32[Array, "3 series"]  # the row of `past` one season ago


def start(scale: Int32[np.ndarray, " series"], season: int) -> Predictor:
    """Return a predictor that has seen nothing, and expects steps of about this size."""

    def zeros(*shape: int) -> np.ndarray:
        return np.zeros((*shape, len(scale)), np.int32)

    size = scale << FRACTION
    fields = np.int32(0), np.int32(season), zeros(14), zeros(11), size, zeros(3) + size
    return Predictor._make((*fields, zeros(MAX_SEASON, 3)))


def predict(state: Predictor) -> Prediction:
    def ago(lag: Array) -> Array:
        place = (state.time - lag) & (MAX_SEASON - 1)
        row = lax.dynamic_index_in_dim(state.past, place, keepdims=False)
        return jnp.where((lag > 0) & (lag <= jnp.minimum(state.time, MAX_SEASON)), row, 0)

    phase, week = barrier((ago(state.season), ago(7 * state.season)[:1]))
    fast, middling, slow = state.usual_errors
    seasonal = jnp.where((state.season > 0) & (state.time >= state.season), phase[2], middling)
    scale = (fast >> 3) * 3 + (middling >> 4) * 3 + (slow >> 4) * 3 + (seasonal >> 2)
    scale = barrier(jnp.clip(scale, 16, _LARGEST))

    size = barrier(jnp.maximum(jnp.maximum(state.usual_step, scale), abs(state.recent[0])))
    shift = barrier(jnp.maximum(bit_length(size) - _USUAL_BITS, 0))
    # A random walk strays far from its average, and that input would then drown the others.
    to_mean = jnp.clip(state.recent[10], -2 * size, 2 * size)
    inputs = barrier(jnp.concatenate([state.recent[:10], to_mean[None], week, phase[:2]]))
    inputs = barrier((jnp.clip(inputs >> shift[None], -_CLIP, _CLIP) << _GAINS) >> 1)
    most = _LARGEST >> shift
    step = jnp.clip(_sum((state.weights >> 9) * inputs) >> 11, -most, most) << shift
    return Prediction(barrier(step), scale, inputs, shift, phase)


def learn(
    state: Predictor, expected: Prediction, step: Series, seen: Flags, moved: Flags
) -> Predictor:
    """Take in one step.

    Args:
        seen: False where there is no sample to learn from, and the step is 0.
        moved: Whether the step's size was coded. Only those steps set the usual sizes.
    """
    step, time = step << FRACTION, state.time
    error = barrier(jnp.where(seen, step - expected.step, 0))
    size = jnp.minimum(abs(error), jnp.minimum(expected.scale, _LARGEST >> 4) << 4)
    usual_errors = _average(state.usual_errors, size[None], _ERROR_MEMORY, time + 4)
    usual_step = _average(state.usual_step, abs(step), 4, time + 4)
    to_mean = _average(jnp.clip(state.recent[10] - step, -_LARGEST, _LARGEST), 0, 8, time + 2)
    recent = step[None], state.recent[:7], error[None], state.recent[8:9], to_mean[None]

    seasons = lax.div(time, jnp.maximum(state.season, 1)) + 1
    field = np.arange(3)[:, None]
    usual = _average(
        expected.phase, jnp.where(field == 1, step[None], abs(error)[None]), 4, seasons
    )
    row = jnp.where(field == 0, step[None], jnp.where(seen[None], usual, expected.phase))
    learnt = (
        _weights(state, expected, error),
        jnp.concatenate(recent),
        jnp.where(moved, usual_step, state.usual_step),
        jnp.where(moved[None], usual_errors, state.usual_errors),
    )
    past = lax.dynamic_update_index_in_dim(state.past, barrier(row), time & (MAX_SEASON - 1), 0)
    return Predictor(time + 1, state.season, *barrier(learnt), past)


def bit_length(x: Int32[Array, "*shape"]) -> Int32[Array, "*shape"]:
    return 32 - lax.clz(x)


def divide(a: Array | np.integer, b: Array) -> Array:
    """Divide 32-bit integers, rounding towards 0.

    Processors have no vector instruction for that. Through float64 the result is the same: a
    quotient that is not whole lies too far from a whole number to be rounded to it.
    """
    return barrier((a.astype(np.float64) / b.astype(np.float64)).astype(b.dtype))


def _weights(state: Predictor, expected: Prediction, error: Series) -> Int32[Array, "14 series"]:
    """Add rate * error * inputs / (|inputs|^2 + 16 scale^2)."""
    inputs, scale = expected.inputs, expected.scale >> expected.shift
    # A clipped error makes the filter follow the median, and so withstand spikes.
    bound = scale + (scale >> 1)
    error = jnp.clip(error >> expected.shift, -bound, bound)
    power = barrier(_sum((inputs * inputs) >> 4)) + scale * scale
    rate = 26 + lax.div(np.int32(49152), state.time + 160)  # in 1,024ths: from 0.33 down to 0.025
    gain = divide((rate * error) << 10, (power >> 8) + 1)
    return jnp.clip(state.weights + ((gain[None] * inputs) >> 12), -(1 << 22), 1 << 22)


def _average(old: Array, new: Array | int, memory: np.ndarray | int, count: Array) -> Array:
    """Move by 2^-memory of the way, or by about 1/count while that is more."""
    shift = jnp.minimum(memory, bit_length(count) - 1)
    return old + ((new - old + (1 << shift >> 1)) >> shift)


def _sum(terms: Int32[Array, "term series"]) -> Series:
    """XLA vectorises a sum over the first axis only if it is spelt out."""
    return barrier(sum(terms[1:], terms[0]))
