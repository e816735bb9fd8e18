"""From a covariate to its features: itself, smoothed copies, hinges of them, and the time of day.

A covariate is measured from its first value, in units of its first move. So it needs no scaling,
and float32 is enough at any offset.
"""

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
    mean_rate,
    reciprocal,
    select,
    smallest,
)
from ptjax.models.parts import full, take
from ptjax.models.weighted_tree.levels import FARTHEST

Each = Float[Array, "covariate series"]
Features = Float[Array, "feature covariate series"]

_LAGS = 0, 0.08, 0.45, 1.8  # the time constant of each copy, in cycles
_HINGES = 3, 0, 4, 0  # of each copy
_HARMONICS = 1, 2


class _Feature(NamedTuple):
    """A copy or a hinge of it, times a wave."""

    copy: int = 0
    knot: float = 0  # its place in the covariate's range
    bend: float = 0  # half the width over which the hinge bends, or 0 for the copy itself
    wave: int = 0  # 0 for 1, then the sine and cosine of each harmonic, and last 0


_WAVES = 2 * len(_HARMONICS)
_FEATURES = [
    *(_Feature(copy) for copy in range(len(_LAGS))),
    *(
        _Feature(copy, (k + 1.5) / (count + 2), 0.5 / (count + 2))
        for copy, count in enumerate(_HINGES)
        for k in range(count)
    ),
    *(_Feature(wave=1 + n) for n in range(_WAVES + 1)),  # the last is room for a constant
]
_COPY, _KNOT, _BEND, _WAVE = map(np.array, zip(*_FEATURES, strict=True))
FEATURES = len(_FEATURES)

WEEK = 7
_SLOPE, _CONSTANT = 4, 3  # the prior of an effect over the whole range, and of the constant
_YEARS = 52, 365  # a cycle of so many samples comes round too seldom to learn a profile of it
_REACH, _SETTLED = 4, 24  # ranges beyond the range that are believed, once there are so many moves


class Cycle(NamedTuple):
    """The season that surprises are measured against, which also sets every time constant."""

    period: int  # 1 if there is none

    @classmethod
    def of(cls, periods: tuple[int, ...]) -> Self:
        return cls(periods[0] if periods and periods[0] not in _YEARS else 1)

    @property
    def span(self) -> int:
        """The samples that count as one cycle in a time constant."""
        return max(self.period, WEEK)

    @property
    def deviations(self) -> Float[np.ndarray, " feature"]:
        """How large each feature's coefficient is expected to be, in surprises."""
        slow = self.period <= WEEK  # days or longer, after which little effect is left
        copies = np.where(slow & (np.array(_LAGS) > 0), 0.5, 1)
        waves = np.repeat((0.25 if slow else 0.5) / np.array(_HARMONICS), 2)
        return _SLOPE * copies[_COPY] * np.r_[1, waves, _CONSTANT / _SLOPE][_WAVE]

    def waves(self, phase: Int[Array, " series"]) -> Float[Array, "wave series"]:
        angles = np.outer(np.arange(self.period) * (2 * np.pi / self.period), _HARMONICS)
        waves = np.stack([np.sin(angles), np.cos(angles)], axis=-1) * (self.period > 1)
        table = np.pad(waves.reshape(self.period, -1), [(0, 0), (1, 1)], constant_values=(1, 0))
        return barrier(take(table.astype(np.float32), phase).T)  # type: ignore[arg-type]


class Inputs(NamedTuple):
    """The recent values of each covariate, and what is known of its range."""

    origin: Each  # the first value, or NaN. This and the next have the precision of the input.
    unit: Each  # the size of the first move, or 0
    copies: Float[Array, "copy covariate series"]  # the last value, and moving averages of it
    departure: Each  # of the last value from the profile
    low: Each
    high: Each
    mean: Each
    samples: Each
    moves: Each
    doubted: Each  # values in a row that were too far outside the range

    @classmethod
    def empty(cls, series: int, count: int, dtype: np.dtype) -> Self:
        origin, unit = full((series, count), dtype, np.nan), full((series, count), dtype)
        rest = (full((series, count), np.float32) for _ in cls._fields[3:])
        return cls(origin, unit, full((series, count, len(_LAGS)), np.float32), *rest)

    @property
    def width(self) -> Each:
        return self.high - self.low

    def take_in(
        self, values: Each, usual: Each, cycle: Cycle
    ) -> tuple["Inputs", Bool[Array, "covariate series"]]:
        """Move on by one sample, and say which values were believed. The range stays as it is.

        Args:
            usual: The profile at this phase. What is missing or absurd falls back towards it.
        """
        origin = xp.where(xp.isnan(self.origin), values, self.origin)
        move = difference(values, origin)
        unit = xp.where((self.unit == 0) & (xp.abs(move) > smallest(move)), xp.abs(move), self.unit)
        value = barrier(clip(move * reciprocal(unit), FARTHEST).astype(np.float32))
        beyond = xp.maximum(self.low - value, value - self.high)
        wild = (beyond > _REACH * self.width) & (self.moves >= _SETTLED)
        # A fault code comes and goes. What stays for two cycles is the new range.
        known = barrier(~xp.isnan(values) & ~(wild & (self.doubted < 2 * cycle.span)))
        value = xp.where(known, value, usual + (1 - 1 / cycle.span) * self.departure)
        with np.errstate(divide="ignore"):
            kept = column(np.exp(-1 / (np.array(_LAGS) * cycle.span)), value, axes=2)
        new = self._replace(
            origin=origin,
            unit=unit,
            copies=value[None] + kept * (self.copies - value[None]),
            departure=value - usual,
            moves=counted(self.moves, known & (value != self.copies[0])),
            doubted=xp.where(xp.isnan(values), self.doubted, xp.where(wild, self.doubted + 1, 0)),
        )
        return barrier(new), known

    def learn(self, where: Bool[Array, "covariate series"]) -> "Inputs":
        """Let the last value count in the range and the mean."""
        value, samples = self.copies[0], self.samples + 1
        new = self._replace(
            low=xp.minimum(self.low, value),
            high=xp.maximum(self.high, value),
            mean=self.mean + mean_rate(samples, 1e-5) * (value - self.mean),
            samples=samples,
        )
        return select(where, new, self)

    def at_mean(self) -> "Inputs":
        """Return covariates that have long stood at their means."""
        return self._replace(copies=xp.broadcast_to(self.mean[None], self.copies.shape))

    def features(self, waves: Float[Array, "wave series"]) -> Features:
        """All are made by one formula, since joining arrays is slow on a CPU."""
        width, per_width = barrier((self.width[None], reciprocal(self.width)[None]))
        knots, bends, sides = (column(a, width, axes=2) for a in (_KNOT, _BEND, _KNOT - 0.499))
        copies, waves = take(self.copies, _COPY), take(waves, _WAVE)
        # Hinges open outwards, so the middle of the range is a straight line.
        past, half = np.sign(sides) * (copies - self.low[None] - knots * width), bends * width
        bent = clip(past, half) + half
        hinges = xp.maximum(past - half, 0) + bent * (bent * per_width) * reciprocal(4 * bends)
        return barrier(xp.where(bends > 0, hinges, copies) * waves[:, None])
