"""What the network is told of a series: once for all horizons, and then for each.

Every input is a share, a ratio or a logarithm, so none depends on the series' scale or offset.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Float, Int

from ptjax.models import xp
from ptjax.models.arithmetic import barrier, clip, pick, summed
from ptjax.models.weighted_tree.multistep.analogues import Analogues
from ptjax.models.weighted_tree.multistep.backtest import Backtest
from ptjax.models.weighted_tree.multistep.experts import Profiles
from ptjax.models.weighted_tree.multistep.window import (
    Each,
    Period,
    Periods,
    Window,
    cleaned,
    delayed,
    floats,
    known,
    means,
    product,
    stack,
)

Rows = Float[Array, "row series horizon"]

FURTHEST = 1_024  # the longest horizon that the network has been trained on
_DESCRIBED, _RANKED, _RECENT = 384, 32, (12, 72)  # samples
_TINY = 1e-3  # usual steps
# Experts of each kind, by their place in `Profiles.forecasts`: the last value, the mean of a cycle,
# and four profiles. Their errors describe a series, and set the unit of its forecasts.
_TELLING = np.array([0, 3, 8, 14, 16, 26])


class Online(NamedTuple):
    """What the one-step model says."""

    point: Each
    errors: Float[Array, "series size"]  # running sizes of its errors, and that of the coming one
    tails: Float[Array, "series tail"]  # quantiles of its errors, in that size
    gap: Int[Array, "series 1"]


class Inputs(NamedTuple):
    """For each horizon. Values are in multiples of `unit`, measured from `centre`."""

    features: Rows
    experts: Rows  # the last is the rollout
    penalties: Rows  # for each expert, how much worse it did than the best, as a logarithm
    marks: Rows  # the least sample, the greatest, the last, and the spread of those at this phase
    centre: Float[Array, "series horizon"]
    unit: Float[Array, "series horizon"]


class Summary(NamedTuple):
    """All that does not depend on the horizon."""

    features: Float[Array, "series feature"]
    profiles: Profiles
    backtest: Backtest
    analogues: Analogues
    length: Each  # in samples, of the part of the window that the series has filled
    low: Each
    high: Each
    quantiles: Float[Array, "series 5"]
    extremes: Float[Array, "series 4"]  # of recent samples
    step: Each  # the mean size of a step
    point: Each  # the forecast of the coming sample

    @classmethod
    def of(cls, raw: Window, periods: Periods, online: Online) -> Self:
        short, long, _ = periods
        x, length = cleaned(raw, short, long), raw.shape[1]
        times = xp.where(xp.isnan(x), length, np.arange(length, dtype=np.float32)[None])
        first = times.min(axis=1, keepdims=True).astype(np.int32)
        low, high = known(x).min(axis=1, keepdims=True), known(x).max(axis=1, keepdims=True)
        profiles = Profiles.of(x, short, long, first, low)
        step, spread, traits = _traits(raw[:, -_DESCRIBED:], x[:, -_DESCRIBED:], low, high)
        backtest, analogues = Backtest.of(profiles, periods, step), Analogues.of(x, step)
        quantiles = _quantiles(x, xp.minimum(length - first, xp.maximum(4 * short, 96)))
        recent = [known(x[:, -span:]) for span in _RECENT]
        extremes = xp.stack([end(each, axis=1) for each in recent for end in (xp.min, xp.max)], 1)

        count, p1, p2 = xp.broadcast_arrays(*map(floats, (length - first, short, long)))
        ratios = [count / 100, p1, p2 / p1, xp.minimum(count / p1, 32), xp.minimum(count / p2, 8)]
        ratios += [1 + floats(online.gap), online.tails, (online.errors + _TINY) / step]
        ratios += [xp.minimum(analogues.distance / step, 100)]
        features = [
            *traits,
            *((backtest.far[expert] - xp.log(step)) / 2 for expert in _TELLING),
            xp.log(xp.concatenate(ratios, axis=1)) / 2,
            *map(floats, (p1 > 1, count > p1, count > p2, p2 == 7 * p1)),
            analogues.weights.max(axis=0),
            analogues.weights[-1],
            _squash(xp.concatenate([low, quantiles, high, extremes], axis=1) / spread),
            _squash(online.point / step),
            _squash(10 * extremes / step) / 2,
        ]
        described = clip(xp.concatenate(features, axis=1), 8)
        return cls(
            described,
            profiles,
            backtest,
            analogues,
            count,
            low,
            high,
            quantiles,
            extremes,
            step,
            online.point,
        )

    def inputs(
        self, horizon: Int[Array, "series horizon"], rollout: Rows, periods: Periods
    ) -> Inputs:
        """Return the inputs for horizons that are counted from the last observed sample.

        Args:
            rollout: The model's own forecasts, and the sizes that it expects their errors to have.
        """
        x, ahead, (short, long, _) = self.profiles.x, floats(horizon), periods
        end = xp.full_like(horizon[:, :1], x.shape[1] - 1)
        named = self.profiles.forecasts(end, horizon, periods)
        plain = barrier(stack(list(named.values())))

        # The backtest gives the centre and the unit.
        near, far = self.backtest.at(ahead)
        errors = barrier(0.3 * near + 0.7 * far)
        least = errors.min(axis=0)
        log_unit = 0.3 * summed(errors[_TELLING]) / len(_TELLING) + 0.7 * least
        untested = xp.log(xp.maximum(ahead / self.backtest.longest, 1))
        trust = xp.exp(3 * (least[None] - errors))
        centre = (trust * plain).sum(axis=0) / trust.sum(axis=0)
        centre, unit = barrier((centre, xp.exp(log_unit + untested / 4) + 0.03 * self.step))

        # The same phase of earlier cycles, as it was and as a change since the origin's phase.
        def earlier(period: Period, cycles: int, back: Array | int = 0) -> Rows:
            counts = (horizon - 1) // period + 1 + np.arange(cycles, dtype=np.int32)[:, None, None]
            return barrier(pick(x, end + horizon - period * counts - back))

        cycles = earlier(short, 7)
        changes = _sorted(
            known(cycles - earlier(short, 7, horizon), named["slow profile at the last value"])
        )
        same = _sorted(known(cycles, named["profile"]))
        long_same = known(earlier(long, 4), named["long profile at the last cycle"])
        long_low, long_high = long_same.min(axis=0), long_same.max(axis=0)
        analogue, moved, doubt = self.analogues.forecasts(x, horizon)
        low, high = self.low, self.high
        quantiles, extremes = (list(each.T[..., None]) for each in (self.quantiles, self.extremes))

        further = [analogue, moved, changes[3], same[1], same[3], same[5]]
        further += [self.point, low, quantiles[2], high, *extremes, rollout[0]]
        others = [*quantiles[:2], *quantiles[3:], same[0], same[6], long_low, long_high]
        values = xp.concatenate([plain, stack(further + others)])
        values = barrier(clip((values - centre[None]) / unit[None], 1e3))
        spreads = [same[6] - same[0], same[5] - same[3], same[3] - same[1]]
        spreads += [changes[6] - changes[0], changes[5] - changes[3], changes[3] - changes[1]]
        spreads += [long_high - long_low, doubt, rollout[1], self.step]
        spreads += [xp.abs(same[3] - low), xp.abs(high - same[3])]

        within, count = xp.minimum(ahead, FURTHEST), self.length
        phase = floats(horizon % short) / floats(short)
        clock = [xp.log(within / each) / 3 for each in (1, floats(short), count)]
        clock += [2 / within, 4 * xp.minimum(phase, 1 - phase) - 1, xp.minimum(untested, 4)]
        features = [
            _squash(values),
            xp.clip(far - log_unit[None], -3, 4),
            clip(near - far, 3),
            xp.clip(xp.log(stack(spreads) / unit[None] + 0.01) / 2, -3, 4),
            stack(clock),
        ]
        penalties = xp.minimum(errors - least[None], 6)
        penalties = xp.pad(penalties, ((0, len(further)), (0, 0), (0, 0)), constant_values=0.3)
        marks = clip(stack([low - centre, high - centre, -centre, spreads[0]]) / unit[None], 1e3)
        return Inputs(
            xp.concatenate(features), values[: len(penalties)], penalties, marks, centre, unit
        )


def _traits(
    raw: Window, x: Window, low: Each, high: Each
) -> tuple[Each, Each, list[Float[Array, "series trait"]]]:
    """Return the mean step, the mean distance from the mean, and traits of recent samples."""
    steps, memories = barrier(x - delayed(x, 1, np.nan)), (1.5, 4, 12, 36, 108, 324)
    sizes, levels = means(xp.abs(steps), memories), means(x, memories)
    step, centre = sizes[:, -1:] + _TINY, levels[:, -1:]
    tame = barrier(clip(steps / step, 8))

    def average(terms: Window) -> Float[Array, "series 2"]:
        return means(terms, (24, 324))

    def share(holds: Array, of: Window) -> Float[Array, "series 2"]:
        return average(floats(holds) + 0 * of)

    distances, squares = average(xp.abs(x - centre)), average(tame**2)
    spread = distances[:, 1:] + step
    largest = known(xp.abs(steps)).max(axis=1, keepdims=True)
    ages = np.arange(x.shape[1], dtype=np.float32)[None, ::-1]
    moves = [xp.where(xp.abs(tame) > size, ages, _DESCRIBED) for size in (_TINY, 4.1)]
    products = [*(delayed(tame, lag, np.nan) for lag in (1, 2, 3, 6)), xp.abs(tame)]
    return step, spread, [
        _squash(known(x[:, -9:-1]) / step) / 2,
        _squash(levels / spread),
        xp.log((xp.concatenate([sizes[:, :-1], distances, largest], axis=1) + _TINY) / step) / 2,
        xp.log(squares + 0.1) / 2,
        *(2 * average(tame * other) / (squares + 1e-3) for other in products),
        *(2 * average(terms) for terms in (tame, xp.sign(steps))),
        2 * share(x > centre + _TINY, x) - 1,
        *(xp.sqrt(share(x > low + part * (high - low), x)) for part in (0.11, 0.51, 0.81)),
        xp.sqrt(share(x < low + 0.19 * (high - low), x)),
        2 * share(xp.abs(steps) < _TINY, steps),
        *(2 * xp.sqrt(share(xp.abs(x - mark) < _TINY, x)) for mark in (low, high, 0)),
        2 * xp.sqrt(share(raw != x, raw)),
        *(xp.log(1 + age.min(axis=1, keepdims=True)) / 3 for age in moves),
    ]  # fmt: skip


def _quantiles(x: Window, span: Int[Array, "series 1"]) -> Float[Array, "series 5"]:
    """Return quantiles of the last `span` samples, by ranking a few of them."""
    numbers = xp.arange(_RANKED, dtype=np.int32)[None]
    ages = (2 * numbers + 1) * span // (2 * _RANKED) + (span > 3 * _RANKED) * (numbers % 3 - 1)
    values = barrier(known(pick(x, x.shape[1] - 1 - ages)))
    below = product(floats(values[:, None] < values[..., None]), np.ones(_RANKED))
    ranks = floats([1, 6, 16, 25, 30])[None, :, None]
    return xp.where(below[:, None] <= ranks, values[:, None], -np.inf).max(axis=2)


def _sorted(values: Float[Array, "7 series horizon"]) -> list[Float[Array, "series horizon"]]:
    """Sort seven rows by a sorting network, which vectorises where `sort` does not."""
    rows = list(barrier(values))
    for a, b in zip(
        (0, 2, 4, 0, 1, 3, 0, 2, 3, 1, 4, 2, 4, 1, 3, 5),
        (6, 3, 5, 2, 4, 6, 1, 5, 4, 2, 6, 3, 5, 2, 4, 6),
        strict=True,
    ):
        rows[a], rows[b] = xp.minimum(rows[a], rows[b]), xp.maximum(rows[a], rows[b])
    return barrier(rows)


def _squash(values: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Keep small values as they are, and take the logarithm of large ones."""
    return xp.sign(values) * xp.log(1 + xp.minimum(xp.abs(values), 300))
