"""The root of the tree: robust recursive least squares for the next step, and its features."""

import operator
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Bool, Float

from ptjax.models import xp
from ptjax.models.arithmetic import (
    barrier,
    clip,
    column,
    inner,
    reciprocal,
    stage,
    triangle,
    triangle_cells,
)
from ptjax.models.parts import full, take
from ptjax.models.weighted_tree.scales import Units
from ptjax.models.weighted_tree.seasons import Phase

_HUBER = 2  # errors beyond this many units count by their size, not their square
_LARGEST_FEATURE = 1e4  # in units, which keeps squares finite
_MARGIN = 8  # rounding errors
_AVERAGE_RATES = 0.5, 0.03
_PROFILE_LEAK, _CYCLE_LEAK = 0.05, 0.1


class Recent(NamedTuple):
    """What the regression knows of the last steps."""

    lags: Float[Array, "lag series"]  # steps, newest first
    above_average: Float[Array, "2 series"]  # the level, less a fast and a slow average of it
    above_profile: Float[Array, "season series"]  # steps less the profile's, in a leaky sum
    above_cycle: Float[Array, "season series"]  # the same, less last cycle's

    @classmethod
    def empty(cls, series: int, seasons: int) -> Self:
        sizes = count_lags(seasons), len(_AVERAGE_RATES), seasons, seasons
        return cls(*(full((series, size), np.float32) for size in sizes))

    def advance(
        self,
        step: Float[Array, " series"],
        lag: Float[Array, " series"],
        coming: Phase,
        periods: tuple[int, ...],
    ) -> "Recent":
        """Take a step, which enters the lags as `lag`."""
        averages = 1 - column(_AVERAGE_RATES, step)
        profiles = 1 - column([min(_PROFILE_LEAK, 1 / period) for period in periods], step)
        return Recent(
            lags=xp.concatenate([lag[None], self.lags[:-1]]),
            above_average=averages * (self.above_average + step[None]),
            above_profile=profiles * (self.above_profile + step[None] - coming.profile),
            above_cycle=(1 - _CYCLE_LEAK) * (self.above_cycle + step[None] - coming.step),
        )

    def features(self, coming: Phase, after: Phase) -> Float[Array, "feature series"]:
        """Add what the seasons say of the coming sample and, as cycles drift, of the one after."""
        seasonal = coming.profile, coming.departure, after.profile[:1], after.departure[:1]
        return xp.concatenate([*self, *seasonal])


def count_lags(seasons: int) -> int:
    """A step costs the square of the number of features, so each season displaces some lags."""
    return (16, 12, 8)[min(seasons, 2)]


def prior_deviations(seasons: int) -> Float[np.ndarray, " feature"]:
    """Return how large each feature's coefficient is expected to be."""
    lag = np.arange(1.0, count_lags(seasons) + 1)
    seasonal = np.repeat([0.002, 0.01, 0.3, 0.05], seasons), [0.05, 0.02] if seasons else []
    return np.sqrt(np.concatenate([2 / lag**4 + 0.02 / lag, [0.02, 0.002], *seasonal]))


class Regression(NamedTuple):
    """The covariance is kept as one triangle, so it stays symmetric. To keep it positive too, an
    update first widens each variance by more than rounding can then take away. A square root would
    do both, but moves four times the memory.
    """

    coefficients: Float[Array, "feature series"]
    covariance: Float[Array, "pair series"]  # in units of the prior, in the order of `triangle`

    @classmethod
    def empty(cls, series: int, features: int) -> Self:
        covariance = np.tile(np.eye(features, dtype=np.float32)[triangle(features)], (series, 1))
        return cls(full((series, features), np.float32), covariance)  # type: ignore[arg-type]

    def predict(self, features: Float[Array, "feature series"]) -> Float[Array, " series"]:
        step = inner(self.coefficients, features)
        return xp.where(xp.isfinite(step), step, 0)

    def learn(
        self,
        features: Float[Array, "feature series"],
        error: Float[Array, " series"],
        limit: Float[Array, " series"],
        units: Units,
        where: Bool[Array, " series"],
        deviations: Float[Array, "feature 1"],
        forgetting: float,
    ) -> "Regression":
        """Take in one row. `deviations` are those of the coefficients' prior."""
        per_unit = reciprocal(units.regression)
        row = clip(features * deviations * per_unit[None], _LARGEST_FEATURE)
        bend = xp.where(where, _HUBER * units.huber, 1)
        weight = bend / xp.maximum(xp.abs(error), bend)

        first, second = triangle(len(row))
        margin = where.astype(row.dtype) * (_MARGIN * np.finfo(row.dtype).eps)
        row, margin = barrier((stage(row), margin))
        variance = self.covariance[: len(row)]
        terms = (
            take(self.covariance, cells) * x[None]
            for cells, x in zip(triangle_cells(len(row)), row, strict=True)
        )
        pull = stage(barrier(reduce(operator.add, terms, margin[None] * variance * row)))
        kept = weight / (1 + weight * xp.maximum(inner(row, pull), 0))
        scale = barrier(xp.where(where, xp.sqrt(kept), 0))

        # Forgetting stops where a variance is back at its prior, or idle features would wind up.
        growth = xp.where(where, forgetting**-0.5, 1)
        growth = xp.minimum(xp.maximum((3 - variance) / 2, 1), growth[None])
        step = scale * clip(error, 2 * limit) * per_unit
        scale, step = stage((scale, step))
        shrink, growth, step = barrier((pull * scale[None], growth, step))
        widened = self.covariance * (1 + column(first == second, row) * margin[None])
        narrowed = widened - take(shrink, first) * take(shrink, second)
        return Regression(
            self.coefficients + deviations * shrink * step[None],
            narrowed * take(growth, first) * take(growth, second),
        )

    def pool(self, shares: Float[np.ndarray, " series"], deviations: np.ndarray) -> "Regression":
        """Centre on the mean coefficients, as unsure as the series are among them."""
        mean = shares @ self.coefficients
        apart = (self.coefficients - mean) / deviations
        among = ((shares[:, None] * apart).T @ apart)[triangle(len(mean))]
        return Regression(mean[None], (shares @ self.covariance + among)[None])  # type: ignore[arg-type]
