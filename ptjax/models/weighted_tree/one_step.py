"""The last stage of the one-step forecast: hedge the tree's forecast, and put bands around it.

- `Weights` mix it with the last value, running medians and the season, by ML-Poly (Gaillard, Stoltz
  and van Erven, 2014) on the size of the error. Where nothing is learnt, a plain forecast wins.
- `Bands` learn how large its error will be, and the quantiles of errors in that size.
- `Phases` hold the size of errors at each phase of the shortest season, and notice a value that
  comes back exactly in every cycle, as zero does at night.
"""

from statistics import NormalDist
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ptjax.models import xp
from ptjax.models.arithmetic import (
    barrier,
    clip,
    column,
    counted,
    difference,
    inner,
    mean_rate,
    read_cells,
    reciprocal,
    summed,
    write_cells,
)
from ptjax.models.base import Levels
from ptjax.models.parts import full

# The head start of the tree, the last value, two medians where below it and where above it, and
# the shortest season's mean step, which is right several cycles before the tree has learnt it.
_PRIORS = 0.25, 0.0375, 0.03, 0.03, 0.03, 0.03, 0.03
EXPERTS = len(_PRIORS)
_FADE = 0.003
_PRIOR_SQUARE = 0.3
_FAR = 0.4  # mean errors from the mixture, beyond which an expert's pull stops growing
_ROUNDED, _MOST_REGRET = 0.2, 5  # in mean errors

TAILS = 0.25, 0.1, 0.01  # the quantiles that are tracked on each side
_KNOTS = np.array([0, *(-NormalDist().inv_cdf(tail) for tail in TAILS)])
_PRIOR_TAILS = 0.8, 1.6, 4.0  # in mean errors: somewhat heavier than the normal's
_PRIOR_SHARES = 0.4, 0.4, 0.2  # of the fast, the slow and the phase's size of errors
_SHARE_RATE, _TAIL_RATE, _LARGEST_ERROR = 0.02, 0.01, 6
_LEAST, _MOST = 0.003, 1e3  # of shares and tails
_REACH = 0.25  # of the range of the data, for each standard deviation of a quantile

_PHASE_RATE, _REPEAT_RATE = 0.1, 0.01
_REPEATS = 4  # cycles in a row, after which a value is expected to come back


class Weights(NamedTuple):
    regrets: Float[Array, "expert series"]  # how much better than the mixture each would have done
    squares: Float[Array, "expert series"]  # of the terms of `regrets`

    @classmethod
    def empty(cls, series: int) -> Self:
        return cls(*(full((series, len(_PRIORS)), np.float32) for _ in cls._fields))

    def mix(
        self, experts: Float[Array, "expert series"], size: Float[Array, " series"]
    ) -> Float[Array, " series"]:
        """Return the weighted mean, moved one step towards the weighted median."""
        leads = xp.maximum(self.regrets, 0) + column(_PRIORS, size)
        weights = barrier(leads / (self.squares + _PRIOR_SQUARE))
        mean, per_far = barrier(
            (inner(weights, experts) / summed(weights), reciprocal(_FAR * size))
        )
        weights /= xp.clip(xp.abs(experts - mean[None]) * per_far[None], 1, 1e6)
        return inner(weights, experts) / summed(weights)

    def learn(
        self,
        offsets: Float[Array, "expert series"],
        error: Float[Array, " series"],
        size: Float[Array, " series"],
        slow: Float[Array, " series"],
        where: Bool[Array, " series"],
    ) -> "Weights":
        """Credit the experts whose `offsets` from the mixture lay the way of its `error`."""
        slope = xp.where(where, clip(error * reciprocal(_ROUNDED * size), 1), 0)
        per_offset = reciprocal(xp.sqrt(size) * xp.sqrt(slow))
        slope, per_offset, fade = barrier(
            (slope, per_offset, xp.where(where, np.float32(1 - _FADE), 1))
        )
        regrets = slope[None] * clip(offsets * per_offset[None], _MOST_REGRET)
        return Weights(fade[None] * self.regrets + regrets, fade[None] * self.squares + regrets**2)


class Bands(NamedTuple):
    shares: Float[Array, "3 series"]  # of each running size in the size of the coming error
    tails: Float[Array, "2*tail series"]  # below and then above the forecast, in that size
    samples: Float[Array, " series"]

    @classmethod
    def empty(cls, series: int) -> Self:
        priors = (np.array(prior, np.float32) for prior in (_PRIOR_SHARES, _PRIOR_TAILS * 2))
        return cls(*(np.tile(prior, (series, 1)) for prior in priors), full(series, np.float32))  # type: ignore[arg-type, call-arg]

    def learn(
        self,
        sizes: Float[Array, "3 series"],
        size: Float[Array, " series"],
        error: Float[Array, " series"],
        where: Bool[Array, " series"],
    ) -> "Bands":
        """Step along the gradients of the Laplace likelihood and of the pinball loss, in logs."""
        samples, per_size = counted(self.samples, where), reciprocal(size)
        error = error * per_size
        excess = xp.minimum(xp.abs(error), _LARGEST_ERROR) - 1
        pull = xp.where(where, mean_rate(samples / 4 + 4, _SHARE_RATE) * excess * per_size, 0)
        rate = xp.where(where, mean_rate(samples / 2 + 10, _TAIL_RATE), 0)
        error, pull, rate = barrier((error, pull, rate))
        tails, sides = column(TAILS * 2, error), column(np.repeat([-1, 1], len(TAILS)), error)
        beyond = (sides * error[None] > self.tails).astype(error.dtype)
        return Bands(
            shares=xp.clip(self.shares * (1 + pull[None] * self.shares * sizes), _LEAST, _MOST),
            tails=xp.clip(
                self.tails * (1 + rate[None] * (beyond - tails) * tails**-0.5), _LEAST, _MOST
            ),
            samples=samples,
        )

    def offsets(self, levels: Levels) -> Float[Array, "quantile series"]:
        """Return each quantile of the error, in its size: linear in `z` between the tails."""
        z = levels.z[:, None]
        total = xp.zeros_like(z)
        for side, tails in zip((-1, 1), xp.split(self.tails.astype(z.dtype), 2), strict=True):
            inside = xp.zeros_like(tails[0])
            for index, (start, stop) in enumerate(
                zip(_KNOTS[:-1].tolist(), _KNOTS[1:].tolist(), strict=True)
            ):
                width = xp.maximum(tails[index], inside)  # so that quantiles never cross
                ramp = xp.clip(
                    (side * z - start) / (stop - start), 0, 1 if stop < _KNOTS[-1] else None
                )
                total, inside = total + side * ramp * (width - inside)[None], width
        return total


def near_range(
    quantiles: Float[Array, "quantile *shape"],
    point: Float[Array, "*shape"],
    low: Float[Array, "*#shape"],
    high: Float[Array, "*#shape"],
    z: Float[Array, " quantile"],
    far: Float[Array, "*shape"],
) -> Float[Array, "quantile *shape"]:
    """Let quantiles leave the range of the data only where the point is near its edge.

    Just after a jump, the size of errors is huge. `far` is the horizon over the history's length.
    """
    deviations = xp.abs(z).astype(point.dtype).reshape(-1, *[1] * point.ndim)
    reach = deviations * (difference(high, low) * (_REACH + 2 * far))[None]
    least, most = (
        xp.minimum(low[None], point[None] - reach),
        xp.maximum(high[None], point[None] + reach),
    )
    return xp.clip(quantiles, least, most)


class Expected(NamedTuple):
    """What `Phases` hold for one phase."""

    value: Float[Array, " series"]  # the newest observed there
    repeats: Float[Array, " series"]  # the cycles in a row in which it came back
    size: Float[Array, " series"]  # the mean size of errors there


class Phases(NamedTuple):
    """Without a season there is one phase, and a value that comes back is one that stays."""

    values: Float[Array, "series phase"]
    table: Float[Array, "series phase 2"]  # the other fields of `Expected`
    hits: Float[Array, " series"]  # the share of expected values that did come back
    broken: Float[Array, " series"]  # 1 from when one has not, until one has, and otherwise 0

    @classmethod
    def empty(cls, series: int, period: int, dtype: np.dtype) -> Self:
        table, hits = full((series, period, 2), np.float32), full(series, np.float32, 0.8)
        return cls(full((series, period), dtype), table, hits, full(series, np.float32))

    def read(
        self,
        phase: Int[Array, " series"],
        elapsed: Int[Array, " series"],
        slow: Float[Array, " series"],
    ) -> Expected:
        known = elapsed >= self.values.shape[1]
        value, (repeats, size) = read_cells(self.values, phase), read_cells(self.table, phase)
        return Expected(value, xp.where(known, repeats, -1), xp.where(known, size, slow))

    def chance(self, expected: Expected) -> Float[Array, " series"]:
        """Return the probability that the coming sample is exactly the expected value."""
        return xp.where((expected.repeats >= _REPEATS) & (self.broken == 0), self.hits, 0)

    def write(
        self,
        phase: Int[Array, " series"],
        expected: Expected,
        value: Float[Array, " series"],
        size: Float[Array, " series"],
        scored: Bool[Array, " series"],
        where: Bool[Array, " series"],
    ) -> "Phases":
        """Take in a sample and, where it is `scored`, the `size` of its error."""
        seen, back = ~xp.isnan(value), value == expected.value
        repeats = xp.where(seen, xp.where(back, expected.repeats + 1, 0), expected.repeats)
        size = expected.size + xp.where(scored, _PHASE_RATE * (size - expected.size), 0)
        tried = scored & (self.chance(expected) > 0)
        missed = seen & ~back & ((expected.repeats >= _REPEATS) | (self.broken > 0))
        return Phases(
            values=write_cells(self.values, phase, value, seen),
            table=write_cells(self.table, phase, xp.stack([repeats, size], axis=-1), where),
            hits=self.hits
            + xp.where(tried, _REPEAT_RATE * (back.astype(np.float32) - self.hits), 0),
            broken=xp.where(seen, missed.astype(np.float32), self.broken),
        )
