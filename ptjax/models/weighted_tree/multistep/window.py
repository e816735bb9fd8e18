"""Arithmetic on windows: the last samples of each series, oldest first, with NaN for missing."""

import operator
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ptjax.models import xp
from ptjax.models.arithmetic import barrier, pick
from ptjax.models.weighted_tree.history import BLOCK

Window = Float[Array, "series time"]
Each = Float[Array, "series 1"]
Period = int | Int[Array, "series 1"]  # an array where it was found from the data

_SPIKE = 8  # mean steps from the median of five samples
_GLITCH_DEVIATIONS, _GLITCH_STEPS = 25, 30
_RECENT_JUMP = 48  # samples


class Periods(NamedTuple):
    """The seasons that the experts use."""

    short: Period
    long: Period  # in whole short ones if it nearly is: 364 days, so that weekdays match
    calendar: Period  # the long season as it was named: 365 days, so that dates match


def floats(values: Any) -> Any:
    return xp.asarray(values, dtype=np.float32)


def stack(rows: list[Any]) -> Any:
    """Stack arrays that broadcast together."""
    return xp.stack(xp.broadcast_arrays(*rows))


def known(values: Float[Array, "*shape"], otherwise: Any = 0) -> Float[Array, "*shape"]:
    """Replace what is missing."""
    return xp.where(xp.isnan(values), otherwise, values)


def present(values: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return floats(~xp.isnan(values))


def product(
    a: Float[Array | np.ndarray, "*rest n"], b: Float[Array | np.ndarray, "n *more"]
) -> Any:
    """Contract the last axis with the first, in full float32, which is not a GPU's default."""
    if xp.in_jax((a, b)):
        return jnp.tensordot(floats(a), floats(b), 1, precision="highest")
    return np.tensordot(floats(a), floats(b), 1)


def delayed(
    values: Float[Array, "... series time"], samples: Period, fill: float
) -> Float[Array, "... series time"]:
    """Return what `values` were so many samples earlier, or later if that is negative."""
    length = values.shape[-1]
    if not isinstance(samples, int):
        times = np.arange(length, dtype=np.int32)[None] - samples
        return xp.where(
            (times >= 0) & (times < length), pick(values, xp.minimum(times, length - 1)), fill
        )
    before, after = (min(max(n, 0), length) for n in (samples, -samples))
    widths = [*[(0, 0)] * (values.ndim - 1), (before, after)]
    return xp.pad(values[..., after : length - before], widths, constant_values=fill)


def means(
    values: Float[Array, "*rest time"], memories: tuple[float, ...]
) -> Float[Array, "*rest memory"]:
    """Return moving averages at the last sample, each with a memory of so many samples."""
    ages = np.arange(values.shape[-1])[::-1, None]
    weights = np.exp(-ages / np.array(memories)).clip(min=1e-15)
    return product(known(values), weights) / xp.maximum(product(present(values), weights), 1e-20)


def later_sums(values: Window) -> Window:
    """Sum all that comes after each sample, so that the newest sums are the most exact.

    Small matrix products do this several times faster than `cumsum`.
    """
    blocks = barrier(values.reshape(len(values), -1, BLOCK))
    within = product(blocks, np.tri(BLOCK, k=-1))
    later = product(within[..., 0] + blocks[..., 0], np.tri(blocks.shape[1], k=-1))
    return barrier((within + later[..., None]).reshape(values.shape))


def median_of_five(values: list[Window]) -> Window:
    a, b, c, d, e = values
    low = xp.maximum(xp.minimum(a, b), xp.minimum(c, d))
    high = xp.minimum(xp.maximum(a, b), xp.maximum(c, d))
    return barrier(xp.minimum(xp.maximum(e, xp.minimum(low, high)), xp.maximum(low, high)))


def cleaned(x: Window, short: Period, long: Period) -> Window:
    """Smooth over spikes of a sample or two that no cycle repeats, and drop runs of wild values.

    The last sample is taken on trust, as it may begin a lasting shift.
    """
    near = barrier([delayed(x, lag, np.nan) for lag in (1, 2, -1, -2)])
    middle = median_of_five([*(known(each, x) for each in near), x])
    steps = xp.abs(x - near[0])
    step = means(xp.where(steps > 0, xp.minimum(steps, 4), np.nan), (np.inf,))
    excess = barrier(known(x - middle))
    echoes = barrier([delayed(excess, lag, 0) for lag in (short, -short, long, -long)])
    repeated = reduce(xp.maximum, (echo * excess for echo in echoes)) > excess**2 / 3
    odd = ~(repeated & (short > 1))
    x = barrier(xp.where((xp.abs(excess) > _SPIKE * step) & odd, middle, x))
    apart = xp.abs(x - means(middle, (np.inf,)))
    limit = xp.maximum(_GLITCH_DEVIATIONS * means(apart, (np.inf,)), _GLITCH_STEPS * step)
    return barrier(xp.where((xp.minimum(apart, xp.abs(x)) > limit) & odd, np.nan, x))


def levelled(x: Window) -> Window:
    """Move the past to the new level, after a recent jump that has no like and has held.

    By itself the network would take such a jump for a fault until it had lasted most of a day.
    Each condition is a ramp from 0 to 1, so that rounding cannot tip a forecast.
    """
    ages = np.arange(x.shape[1], dtype=np.float32)[None, ::-1]
    steps = barrier(known(x - delayed(x, 1, np.nan)))
    size = xp.abs(steps[:, -_RECENT_JUMP:]).max(axis=1, keepdims=True)
    age = xp.where(xp.abs(steps) == size, ages, np.inf).min(axis=1, keepdims=True)
    at, before = ages == age, barrier(xp.where(ages > age, x, np.nan))
    jump, after = (xp.where(at, known(each), 0).sum(axis=1, keepdims=True) for each in (steps, x))
    rival = xp.where(at, 0, xp.abs(steps)).max(axis=1, keepdims=True)
    spread = means(xp.abs(before - means(before, (np.inf,))), (np.inf,))
    conditions = [
        size / (rival + 1e-3) - 2,  # no other step is nearly as large
        (age - 1) / 3,  # it is no spike
        (_RECENT_JUMP - age) / 12,
        3 - 2 * xp.abs(after) / (size / 5 + 2 * spread + 1e-3),  # it is not dying away
        present(before).sum(axis=1, keepdims=True) / _RECENT_JUMP - 1,
    ]
    belief = reduce(operator.mul, (xp.clip(each, 0, 1) for each in conditions))
    return barrier(xp.where(ages > age, x + belief * jump, x))
