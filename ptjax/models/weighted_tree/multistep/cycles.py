"""Find the cycle of a series whose clock names none.

Two tests score every period. One sees a cycle that makes up most of the series, whatever its
shape. Failing that, the other sees a faint one under noise, if it has come round often or is sharp.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ptjax.models import xp
from ptjax.models.weighted_tree.multistep.window import (
    Each,
    Window,
    cleaned,
    floats,
    known,
    later_sums,
    means,
    present,
    product,
)

Lagged = Float[Array, "series lag"]
Scores = Float[Array, "series period"]

_MULTIPLES, _FEWEST_CYCLES = 8, 2.5
_KNOTS = 6  # of the smooth fit to the spectrum
_EVIDENCE = 6.0  # standard deviations of the score of noise
_NEARLY = 0.85
_ALL = (np.inf,)


class Test(NamedTuple):
    scores: Scores
    chance: Scores  # the most that a series without a cycle would score
    sharp: Scores  # peaks at the exact period, which the scores may miss by a little


def find_cycle(x: Window) -> Int[Array, "series 1"]:
    """Return the samples in each series' cycle, or 1 where it has none."""
    x, length = cleaned(x, 1, 1), x.shape[1]
    time = np.arange(length, dtype=np.float32)[None]
    span = length - xp.where(xp.isnan(x), length, time).min(axis=1, keepdims=True)
    line, x = (each - means(each, _ALL) for each in (0 * x + time, x))
    x = x - line * means(x * line, _ALL) / xp.maximum(means(line**2, _ALL), 1)

    periods = time[:, : int(length / _FEWEST_CYCLES)]
    cycles = span / xp.maximum(periods, 1)
    possible = (periods >= 2) & (cycles >= _FEWEST_CYCLES)
    strong = _shortest(_repetition(x, span, cycles), possible)
    return xp.where(strong > 1, strong, _shortest(_harmonics(x, span), possible))


def _repetition(x: Window, span: Each, cycles: Scores) -> Test:
    """Score how much of the series' variation each period explains.

    Samples a whole number of cycles apart differ less than those within a cycle do. This is the
    measure of YIN (de Cheveigné and Kawahara, 2002), summed over a period's multiples.
    """
    values, squares, seen = (_spectrum(each) for each in (known(x), known(x) ** 2, present(x)))
    pairs = xp.maximum(_lagged(xp.abs(seen) ** 2), 0)
    apart = 2 * xp.maximum(_lagged((squares * seen.conj()).real - xp.abs(values) ** 2), 0)
    within = _up_to(apart) / xp.maximum(_up_to(pairs), 1) + 1e-3
    compared = _at_multiples(pairs, span)
    between = _at_multiples(apart, span) / xp.maximum(compared, 1)
    kurtosis = xp.maximum(means(x**4, _ALL) / (means(x**2, _ALL) ** 2 + 1e-6), 2)
    chance = 0.1 + 2.1 / cycles + 2 * xp.sqrt(kurtosis / (compared + 1))
    return Test(1 - between / within[:, : cycles.shape[1]], chance, -between)


def _harmonics(x: Window, span: Each) -> Test:
    """Score each period's evidence in the spectrum.

    Wandering and trends look like long cycles, so the spectrum is first divided by a smooth fit of
    itself. What is left is flat, but for lines at a cycle's harmonics. Its autocorrelation is then
    small at every lag, but for the multiples of a cycle.
    """
    length, count = x.shape[1], present(x).sum(axis=1, keepdims=True)
    ages = floats(np.arange(length)[None, ::-1])
    # Fading in and out keeps the two ends from spreading over the spectrum.
    edge = xp.minimum(ages + 0.5, span - ages - 0.5) / span
    faded = known(x) * xp.sin(np.pi / 2 * xp.clip(8 * edge, 0, 1)) ** 2
    power = xp.abs(_spectrum(faded)) ** 2 / count
    logs = xp.log(power + 1e-9 * power.max(axis=1, keepdims=True) + 1e-4)
    basis, fit = _smoother(length + 1)
    power = power * xp.exp(-product(product(logs, fit), basis))
    # A swing that came fewer than twice is no cycle.
    power = power * (np.arange(length + 1, dtype=np.float32)[None] * span >= 4 * length)
    mean = power.mean(axis=1, keepdims=True)
    correlation = _lagged(power - mean) / (mean + 1e-3)
    # A lag counts by how far it stands above the shorter ones, or a slow wave would pass at 2.
    lags = ages[:, ::-1]
    correlation = correlation - _up_to(correlation) / xp.maximum(lags, 1)
    overlap = xp.maximum(_at_multiples(1 - lags / span, span), 0.5)
    # Rare events coincide by chance more often than a normal law allows.
    skew = means(x**3, _ALL) ** 2 / (means(x**2, _ALL) ** 3 + 1e-6) / xp.sqrt(count * overlap)
    scores = _at_multiples(correlation, span) * xp.sqrt(count / overlap)
    return Test(scores, _EVIDENCE * (1 + skew), scores)


def _shortest(test: Test, possible: Bool[Array, "series period"]) -> Int[Array, "series 1"]:
    """Return the first peak that is nearly the best, since a cycle's multiples score as well."""
    passed = xp.where(possible & (test.scores > test.chance), test.scores, 0)
    best = passed.max(axis=1, keepdims=True)
    first = xp.argmax(passed >= _NEARLY * best, axis=1, keepdims=True)
    periods = np.arange(possible.shape[1], dtype=np.int32)[None]
    near = possible & (8 * periods > 7 * first) & (4 * periods < 5 * first)
    peak = xp.argmax(xp.where(near, test.sharp, -np.inf), axis=1, keepdims=True)
    return xp.where(best > 0, peak, 1).astype(np.int32)


def _at_multiples(values: Lagged, span: Each) -> Scores:
    """Sum over the multiples of each period that fit in the series."""
    length = values.shape[1]
    lags = np.outer(np.arange(1, _MULTIPLES + 1), np.arange(int(length / _FEWEST_CYCLES)))
    inside = floats(lags)[None] < span[..., None]
    return (values[:, lags.clip(max=length - 1).astype(np.int32)] * inside).sum(axis=1)


def _up_to(values: Lagged) -> Lagged:
    """Sum from lag 1 to each lag."""
    return later_sums(values[:, ::-1])[:, ::-1] + values - values[:, :1]


def _spectrum(x: Window) -> Any:
    return (jnp if xp.in_jax(x) else np).fft.rfft(x, 2 * x.shape[1])


def _lagged(power: Float[Array, "series frequency"]) -> Lagged:
    """Return the sums of products at each lag that a power spectrum stands for."""
    return (jnp if xp.in_jax(power) else np).fft.irfft(power)[:, : power.shape[1] - 1]


def _smoother(frequencies: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a basis of broken lines in log frequency, and the matrix that fits it."""
    logs = np.log(np.arange(frequencies) + 4.0)
    knots = np.linspace(logs[0], logs[-1], _KNOTS)
    basis = np.stack([np.interp(logs, knots, row) for row in np.eye(_KNOTS)])
    return basis, np.linalg.pinv(basis)
