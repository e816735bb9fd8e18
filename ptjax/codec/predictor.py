"""Predict a series' next step, and the size of the error, in 32-bit integers.

The predictor is a normalised least-mean-squares filter, as in lossless audio codecs. Integers
give the same result on every machine, so a decoder can repeat it. Every constant here is part of
the file format. Series are on the last axis, along which XLA vectorises.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int32

from ptjax.models.arithmetic import barrier  # a hint to XLA, which changes no value

STEP_BITS = 22  # a step is a signed number of this many bits
FRACTION = 8  # bits after the point in all that is measured in steps
MAX_SEASON = 2048

_LAGS = 8
_INPUTS = _LAGS + 6
_LARGEST = 1 << (STEP_BITS + FRACTION - 1)
_INPUT_BITS = 10  # of a usual input, once it is normalised

Series = Int32[Array, " series"]


class Predictor(NamedTuple):
    time: Int32[Array, ""]
    season: Int32[Array, ""]  # 0 for none
    weights: Int32[Array, "input series"]  # with 20 bits after the point
    recent: Int32[Array, "10 series"]  # the last 8 steps, then the last 2 errors
    to_mean: Series  # from the last value to a slow average
    usual_step: Series
    usual_errors: Int32[Array, "3 series"]  # a fast, a middling and a slow average of their size
    # A ring buffer of each time's step, and of the usual step and error at its phase of the season.
    past: Int32[Array, "time 3 series"]


class Prediction(NamedTuple):
    step: Series
    scale: Series  # the expected size of the error
    inputs: Int32[Array, "input series"]  # times 2^-shift
    shift: Series
    phase: Int32[Array, "3 series"]  # the row of `past` one season ago


def start(scale: Int32[np.ndarray, " series"], season: int) -> Predictor:
    """Return a predictor that has seen nothing, and expects steps of about this size."""

    def zeros(*shape: int) -> np.ndarray:
        return np.zeros((*shape, len(scale)), np.int32)

    scale = scale << FRACTION
    time = np.int32(0), np.int32(season)
    averages = zeros(), scale, zeros(3) + scale
    return Predictor(*time, zeros(_INPUTS), zeros(_LAGS + 2), *averages, zeros(MAX_SEASON, 3))  # type: ignore[arg-type]


def predict(state: Predictor) -> Prediction:
    def ago(lag: Array) -> Array:
        row = lax.dynamic_index_in_dim(state.past, (state.time - lag) & (MAX_SEASON - 1), 0, False)
        return jnp.where((lag > 0) & (lag <= jnp.minimum(state.time, MAX_SEASON)), row, 0)

    phase, week = barrier((ago(state.season), ago(7 * state.season)[0]))
    fast, middling, slow = state.usual_errors
    seasonal = jnp.where((state.season > 0) & (state.time >= state.season), phase[2], middling)
    scale = (fast >> 3) * 3 + (middling >> 4) * 3 + (slow >> 4) * 3 + (seasonal >> 2)
    scale = barrier(jnp.clip(scale, 16, _LARGEST))

    size = jnp.maximum(jnp.maximum(state.usual_step, scale), abs(state.recent[0]))
    shift = barrier(bit_length(size) - _INPUT_BITS)
    # An input that is doubled learns four times as fast, and one that is halved disturbs less.
    gains = np.array([1] * 4 + [0] * (_LAGS - 4) + [2, 2, 1, 1, 2, 1], np.int32)[:, None]
    others = jnp.stack([jnp.clip(state.to_mean, -2 * size, 2 * size), phase[0], phase[1], week])
    inputs = _shifted(barrier(jnp.concatenate([state.recent, others])), shift[None])
    inputs = barrier((inputs << gains) >> 1)
    total = barrier(_sum((state.weights >> 9) * inputs))
    step = jnp.clip(total >> 11, -(1 << 13), 1 << 13)
    most = _LARGEST >> jnp.maximum(shift, 0)
    step = (jnp.clip(step, -most, most) << jnp.maximum(shift, 0)) >> jnp.maximum(-shift, 0)
    return Prediction(barrier(step), scale, inputs, shift, phase)


def learn(
    state: Predictor,
    expected: Prediction,
    step: Series,
    seen: Bool[Array, " series"],
    moved: Bool[Array, " series"],
) -> Predictor:
    """Take in one step.

    Args:
        seen: False where there is no sample to learn from, and the step is 0.
        moved: Whether the step's size was coded. Only those steps set the usual sizes.
    """
    step, scale = step << FRACTION, expected.scale
    error = barrier(jnp.where(seen, step - expected.step, 0))

    # A clipped error makes the filter follow the median, and so withstand spikes.
    bound = scale + (scale >> 1)
    miss, noise = (_shifted(x, expected.shift) for x in (jnp.clip(error, -bound, bound), scale))
    power = barrier(_sum((expected.inputs * expected.inputs) >> 4)) + noise * noise
    rate = 26 + lax.div(
        np.int32(49152), state.time + 160
    )  # in 1,024ths: 0.33 at first, and 0.025 at last
    gain = barrier(lax.div((rate * miss) << 8, (power >> 10) + 1))
    weights = jnp.clip(state.weights + ((gain[None] * expected.inputs) >> 12), -(1 << 22), 1 << 22)

    def towards(average: Array, value: Array, bits: int, count: Array) -> Array:
        """Move by 2^-bits of the way, or by about 1/count if that is more."""
        shift = jnp.minimum(bits, bit_length(count) - 1)
        return average + ((value - average + (1 << shift >> 1)) >> shift)

    size = jnp.minimum(abs(error), jnp.minimum(scale, _LARGEST >> 4) << 4)
    usual = [
        towards(old, size, bits, state.time + 4)
        for old, bits in zip(state.usual_errors, (1, 4, 7), strict=True)
    ]
    seasons = lax.div(state.time, jnp.maximum(state.season, 1)) + 1
    profile = towards(expected.phase[1:], jnp.stack([step, abs(error)]), 4, seasons)
    row = barrier(jnp.concatenate([step[None], jnp.where(seen[None], profile, expected.phase[1:])]))
    to_mean = jnp.clip(state.to_mean - step, -_LARGEST, _LARGEST)
    recent = [step[None], state.recent[: _LAGS - 1], error[None], state.recent[_LAGS : _LAGS + 1]]
    return Predictor(
        state.time + 1,
        state.season,
        *barrier(
            (
                weights,
                jnp.concatenate(recent),
                towards(to_mean, jnp.int32(0), 8, state.time + 2),
                jnp.where(
                    moved, towards(state.usual_step, abs(step), 4, state.time + 4), state.usual_step
                ),
                jnp.where(moved[None], jnp.stack(usual), state.usual_errors),
            )
        ),
        lax.dynamic_update_index_in_dim(state.past, row, state.time & (MAX_SEASON - 1), 0),
    )


def bit_length(x: Int32[Array, "*shape"]) -> Int32[Array, "*shape"]:
    return 32 - lax.clz(x)


def _shifted(x: Int32[Array, "*shape"], shift: Int32[Array, "..."]) -> Int32[Array, "*shape"]:
    """Return x times 2^-shift, within 13 bits and a sign."""
    up, down = jnp.maximum(-shift, 0), jnp.maximum(shift, 0)
    most = (1 << 13) >> up
    return jnp.clip(x >> down, -most, most) << up


def _sum(terms: Int32[Array, "term series"]) -> Series:
    """XLA vectorises a sum over the first axis only if it is spelt out."""
    return sum(terms[1:], terms[0])
