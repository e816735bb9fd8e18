"""Ridge regressions from running sums, solved a little with every sample."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Float

from ptjax.models import xp
from ptjax.models.arithmetic import barrier, stage, triangle, triangle_cells
from ptjax.models.covariates.features import Each, Features
from ptjax.models.parts import full, take


class Ridge(NamedTuple):
    """Unlike a covariance, sums can be forgotten exactly, and the penalty can change at any time.

    One Gauss-Seidel sweep a sample keeps up with the exact solution, which moves slowly.
    """

    coefficients: Features
    gram: Float[Array, "pair covariate series"]  # sums of products of features, as a `triangle`
    gradient: Features  # sums of each feature times the error that the coefficients leave

    @classmethod
    def empty(cls, series: int, count: int, features: int) -> Self:
        sizes = features, len(triangle(features)[0]), features
        return cls(*(full((series, count, size), np.float32) for size in sizes))

    def learn(
        self, row: Features, error: Each, weight: Each, fade: Each, penalty: Features
    ) -> "Ridge":
        """Take in one row, and sweep. Where `penalty` is infinite, no coefficient moves.

        Args:
            error: That of the row under the present coefficients.
            fade: What the weight of earlier rows is multiplied by.
        """
        weighted, (first, second) = stage(barrier(row * weight[None])), triangle(len(row))
        gram = barrier(fade[None] * self.gram + take(weighted, first) * take(row, second))
        gradient = fade[None] * self.gradient + weighted * error[None]
        rates = 1 / (gram[: len(row)] + penalty)
        pulls = xp.where(penalty < np.inf, penalty, 0) * self.coefficients
        rates, pulls, gradient = stage(barrier((rates, pulls, gradient)))
        moves = []
        for i, cells in enumerate(triangle_cells(len(row))):
            moves.append(barrier(rates[i] * (gradient[i] - pulls[i])))
            gradient = barrier(gradient - take(gram, cells) * moves[-1][None])
        return Ridge(self.coefficients + stage(barrier(xp.stack(moves))), gram, gradient)

    def rescaled(self, scale: Each) -> "Ridge":
        """Keep the same fit for features that are multiplied by `scale`, but for `gram`.

        That is left to the next `fade`, which must hold the square of the scale.
        """
        return Ridge(self.coefficients / scale[None], self.gram, self.gradient / scale[None])
