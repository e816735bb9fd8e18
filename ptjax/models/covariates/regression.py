"""The regression of the target's surprise on those of one covariate's features.

Each covariate has its own, fitted to what the others leave (backfitting). So the cost grows only in
proportion to their number.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Bool, Float

from ptjax.models import xp
from ptjax.models.arithmetic import barrier, clip, column, inner, mean_rate, reciprocal, select
from ptjax.models.covariates.features import FEATURES, Cycle, Each, Features
from ptjax.models.covariates.noise import MEMORY, Noise
from ptjax.models.covariates.ridge import Ridge
from ptjax.models.parts import full

_WHITENING = 0.4  # of the errors' correlation. More would lose the slow effects.
_LEAST_PENALTY = 1e-4
_OUTDATED = 8  # when a range doubles its hinges move, and earlier rows halve in weight this often
_LARGEST_ROW = 100  # ranges


class Regression(NamedTuple):
    """Features are measured in their covariate's range.

    The last is given as 0 and learnt as 1. So it takes up a trend, and is no part of the effect.
    """

    ridge: Ridge
    settled: Features  # a moving average of the coefficients, which the last errors hardly sway
    width: Each  # of the range
    last_row: Features
    last_error: Each  # of that row, under the coefficients that followed it

    @classmethod
    def empty(cls, series: int, count: int) -> Self:
        return cls(
            ridge=Ridge.empty(series, count, FEATURES),
            settled=full((series, count, FEATURES), np.float32),
            width=full((series, count), np.float32),
            last_row=full((series, count, FEATURES), np.float32),
            last_error=full((series, count), np.float32),
        )

    def predict(self, features: Features) -> Each:
        return inner(self.ridge.coefficients, self._row(features))

    def learn(
        self,
        features: Features,
        target: Each,
        width: Each,
        weight: Float[Array, " series"],
        noise: Noise,
        where: Bool[Array, "covariate series"],
        cycle: Cycle,
    ) -> tuple["Regression", Each, Each]:
        """Take in a row where it is marked.

        Also return its effect by the new coefficients, and by the settled ones of before.
        """
        widened = where & (width > self.width)
        shrunk = xp.where(widened, self.width * reciprocal(width), 1)
        new = self._replace(width=barrier(xp.where(widened, width, self.width)))
        scale = barrier(xp.maximum(shrunk, 0.5))
        old, constant = self.ridge.rescaled(scale), column(np.eye(FEATURES)[-1], scale, axes=2)
        row = barrier(new._row(features) + constant)
        error = target - inner(old.coefficients, row)

        carried = barrier(_WHITENING * noise.correlation)[None]
        # A row's weight grows with the series' age, as the first were learnt beside poor effects.
        fade = 1 - mean_rate(noise.samples + 10, 1 / (MEMORY * cycle.span))[None]
        penalty = noise.unexplained**2 / noise.worth * (1 - carried[0]) ** 2
        penalty = barrier(xp.where(where, xp.maximum(penalty, _LEAST_PENALTY)[None], np.inf))
        ridge = old.learn(
            row=barrier(row - carried[None] * self.last_row),
            error=barrier(error - carried * self.last_error),
            weight=barrier(xp.where(where, weight[None], 0)),
            fade=barrier(xp.where(where, fade * shrunk**_OUTDATED * scale**2, 1)),
            penalty=column(cycle.deviations**-2, row, axes=2) * penalty[None],
        )
        fitted = inner(ridge.coefficients, row)
        last = row, target - fitted
        last = select(where, last, (self.last_row, self.last_error))
        settled = self.settled / scale[None]
        foreseen = inner(settled, row) - settled[-1]
        rate = xp.where(where, np.float32(1 / cycle.span), 0)
        settled += rate[None] * (ridge.coefficients - settled)
        new = Regression(ridge, settled, new.width, *last)
        return new, fitted - ridge.coefficients[-1], foreseen

    def _row(self, features: Features) -> Features:
        return clip(features * barrier(reciprocal(self.width))[None], _LARGEST_ROW)
