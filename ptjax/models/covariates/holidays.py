"""The effect of holidays, learnt from the few that a series has seen.

A holiday departs from an ordinary day by a mix of three shapes: the way to the series' day of rest,
a constant, and the way to the series' mean. The mix starts as all of the first. All holidays
together move it, and each holiday then moves its own from there. The days before and after each
holiday have a mix too, which starts as no effect.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ptjax.models import xp
from ptjax.models.arithmetic import (
    barrier,
    clip,
    column,
    inner,
    next_cell,
    read_cells,
    reciprocal,
    select,
    write_cells,
)
from ptjax.models.base import Sample
from ptjax.models.covariates.features import WEEK
from ptjax.models.covariates.week import Day, Each, Ordinary, Week
from ptjax.models.parts import full
from ptjax.models.weighted_tree.levels import Level

Shapes = Float[Array, "shape series"]
Sums = Float[Array, "shape shape+1 series"]  # of products of the shapes, and with the departure

_GUESS = 1.0, 0.0, 0.0
# How far the common mix may be from the guess, a holiday from that mix, and its neighbour from 0.
_COMMON, _OWN, _BESIDE = (0.6, 0.8, 0.2), (0.4, 0.7, 0.15), (0.15, 0.3, 0.05)
_SHAPES, _CONSTANT = len(_GUESS), 1
_KEYS = 96  # that are remembered: three for each holiday
_OWN_MEMORY, _COMMON_MEMORY = 8, 64  # days of holiday
_UNREPEATED = 0.15  # of its effect, by which a holiday differs from one year to the next
# These are in the mean errors of ordinary days.
_DAY_VARIANCE = 2  # of a whole day, whose errors are too much alike to average out
_STRIKING = 4  # a departure beyond this widens the prior
_PASSED = 1.5  # no more of a holiday's error reaches the model
_LARGEST = 1e5


class Foreseen(NamedTuple):
    """The effect on the coming sample and its working, kept to learn from once that is known."""

    day: Day
    ordinary: Ordinary
    entry: Int[Array, " series"]  # of the day's key
    new: Bool[Array, " series"]  # whether the key is
    sums: Sums
    shapes: Shapes  # in mean errors
    effect: Each
    total: Each  # with the error that the holiday has shown so far
    spread: Each  # the standard deviation of the effect


class Holidays(NamedTuple):
    common: Sums
    key: Each  # of the last sample
    excess: Each  # the part of its error that was kept from the model
    keys: Float[Array, "entry series"]
    vacant: Int[Array, " series"]  # the entry that the next new key takes
    sums: Float[Array, "series entry field"]
    week: Week

    @classmethod
    def empty(cls, series: int, period: int, dtype: np.dtype) -> Self:
        return cls(
            common=full((series, _SHAPES + 1, _SHAPES), np.float32),
            key=full(series, np.float32),
            excess=full(series, np.float32),
            keys=full((series, _KEYS), np.float32),
            vacant=full(series, np.int32),
            sums=full((series, _KEYS, _SHAPES * (_SHAPES + 1)), np.float32),
            week=Week.empty(series, period, dtype),
        )

    def transposed(self) -> Self:
        """Swap series with the other axes, except in tables, which are read a cell at a time."""
        return self._replace(common=self.common.T, keys=self.keys.T)

    def foresee(self, channels: Float[Array, "channel series"], level: Level) -> Foreseen:
        """Work out the effect on the coming sample, in the unit of the target's `Level`."""
        day = Day(*xp.nan_to_num(channels).astype(np.float32))
        ordinary, size = self.week.read(day, level), self.week.size
        shapes = xp.stack([ordinary.to_rest, size, ordinary.to_mean]) / size[None]
        matches = self.keys == day.key[None]
        new = ~matches.any(axis=0)
        entry = xp.where(new, self.vacant, xp.argmax(matches, axis=0).astype(np.int32))
        sums = xp.where(new[None], 0, read_cells(self.sums, entry)).reshape(self.common.shape)
        shapes, sums = barrier((clip(shapes, _LARGEST), sums))

        holiday = (day.key > 0)[None]
        common, _ = _solved(self.common, column(_COMMON, size), column(_GUESS, size), shapes)
        deviations = xp.where(holiday, column(_OWN, size), column(_BESIDE, size))
        mix, variance = _solved(sums, deviations, xp.where(holiday, common, 0), shapes)
        size, effect = xp.where(day.key != 0, size, 0), inner(mix, shapes)
        return Foreseen(
            day=day,
            ordinary=ordinary,
            entry=entry,
            new=new,
            sums=sums,
            shapes=shapes,
            effect=size * effect,
            total=size * effect + xp.where(day.key == self.key, self.excess, 0),
            spread=size * xp.sqrt(variance + (_UNREPEATED * effect) ** 2),
        )

    def learn(self, made: Foreseen, sample: Sample, level: Level) -> tuple["Holidays", Each]:
        """Take in a sample. Also return what to take off it, so that it spoils no profile."""
        day, week, seen = made.day, self.week, ~xp.isnan(sample.value)
        departure = week.miss(made.ordinary, sample.value, level)
        special = seen & (day.key != 0) & (week.days > WEEK)
        error = xp.where(special & (day.key > 0), departure - made.effect, 0)
        excess = error - clip(error, _PASSED * week.size)

        row = xp.concatenate([made.shapes, clip(departure / week.size, _LARGEST)[None]])
        terms = made.shapes[:, None] * row[None]
        # To the common mix, what is peculiar to one holiday is noise.
        peculiar = ((made.shapes * column(_OWN, error)) ** 2).sum(axis=0)
        common = _added(self.common, terms, day, _COMMON_MEMORY, _DAY_VARIANCE + peculiar)
        sums = _added(made.sums, terms, day, _OWN_MEMORY, _DAY_VARIANCE)
        where = special & sample.learn
        taken = (where & made.new)[None] & (column(range(_KEYS), made.entry) == made.entry[None])
        lasting = seen | (sample.exists & (day.key != self.key))
        new = Holidays(
            common=select(where & (day.key > 0), common, self.common),
            key=xp.where(sample.exists, day.key, self.key),
            excess=xp.where(lasting, xp.where(day.length < 1, excess, 0), self.excess),
            keys=xp.where(taken, day.key[None], self.keys),
            vacant=next_cell(self.vacant, _KEYS, where & made.new),
            sums=write_cells(self.sums, made.entry, sums.reshape(-1, len(seen)).T, where),
            week=week.learn(made.ordinary, day, sample.value, seen & (day.key == 0), level),
        )
        return new, xp.where(seen, made.effect + excess, 0)


def _added(sums: Sums, terms: Sums, day: Day, memory: int, variance: Each | int) -> Sums:
    return (1 - day.share / memory)[None, None] * sums + (day.share / variance)[None, None] * terms


def _solved(sums: Sums, deviations: Shapes, prior: Shapes, shapes: Shapes) -> tuple[Shapes, Each]:
    """Return the ridge solution around a `prior`, and the variance that it gives the effect."""
    plain = sums[_CONSTANT]
    unexplained = plain[-1] - inner(plain[:-1], xp.broadcast_to(prior, shapes.shape))
    widening = xp.maximum(xp.abs(unexplained) * reciprocal(_STRIKING * plain[_CONSTANT]), 1)
    # The second term keeps rounding from making the matrix singular where two shapes are alike.
    squares = xp.stack([sums[i, i] for i in range(_SHAPES)])
    precision = (deviations * widening[None]) ** -2 + 1e-4 * squares
    diagonal = np.eye(_SHAPES, dtype=np.float32)[..., None] * precision[None]
    sides = xp.stack([sums[:, -1] + precision * prior, shapes], axis=1)
    rows = list(barrier(xp.concatenate([sums[:, :-1] + diagonal, sides], axis=1)))
    for i in range(_SHAPES):  # Gauss-Jordan elimination, as a library's cannot join the one kernel
        pivot = barrier(rows[i] / rows[i][i][None])
        rows = [pivot if j == i else row - row[i][None] * pivot for j, row in enumerate(rows)]
    mix, pull = (barrier(xp.stack([row[side] for row in rows])) for side in (-2, -1))
    return mix, xp.maximum(inner(pull, shapes), 0)
