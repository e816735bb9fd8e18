"""The size of the errors that effects leave, and how alike neighbouring errors are."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Bool, Float

from ptjax.models import xp
from ptjax.models.arithmetic import barrier, clip, counted, mean_rate, reciprocal, select
from ptjax.models.parts import full

MEMORY = 500  # cycles, of the regressions and of the evidence for them
_SIZE_MEMORY = 33
HUBER, LARGE, OUTLIER = 2, 5, 10  # in mean sizes
_MOST_CORRELATED = 0.98


def followed(mean: Array, term: Array, rate: Array | float) -> Array:
    """Move a mean size on. No one term can make it many times as large."""
    size = xp.abs(term)
    return mean + rate * (xp.where(mean > 0, xp.minimum(size, OUTLIER * mean), size) - mean)


class Noise(NamedTuple):
    """What the covariates leave of the target's surprise."""

    samples: Float[Array, " series"]
    surprise: Float[Array, " series"]  # the mean size of the whole surprise
    size: Float[Array, " series"]  # and of what is left
    last: Float[Array, " series"]  # the last error, in that size
    square: Float[Array, " series"]  # the mean square of such errors
    product: Float[Array, " series"]  # and their mean product with the one before

    @classmethod
    def empty(cls, series: int) -> Self:
        return cls(*(full(series, np.float32) for _ in cls._fields))

    @property
    def correlation(self) -> Float[Array, " series"]:
        return xp.clip(self.product * reciprocal(self.square), 0, _MOST_CORRELATED)

    @property
    def worth(self) -> Float[Array, " series"]:
        """What a sample is worth, if an independent one is worth 1."""
        return xp.sqrt((1 - self.correlation) / (1 + self.correlation))

    @property
    def unexplained(self) -> Float[Array, " series"]:
        """The size of errors, as a share of that of surprises."""
        return xp.minimum(self.size * reciprocal(self.surprise), 1)

    def rate(self, span: int) -> Float[Array, " series"]:
        return mean_rate(self.samples, 1 / (_SIZE_MEMORY * span))

    def weight(self, error: Float[Array, " series"]) -> Float[Array, " series"]:
        """Return Huber's weight, which is 1 for all but large errors."""
        return HUBER / xp.maximum(xp.abs(error) * reciprocal(self.size), HUBER)

    def learn(
        self,
        surprise: Float[Array, " series"],
        error: Float[Array, " series"],
        where: Bool[Array, " series"],
        span: int,
    ) -> "Noise":
        samples = counted(self.samples, where)
        rate = self._replace(samples=samples).rate(span)
        # The first errors are those of a regression that knew nothing, and are soon forgotten.
        size = barrier(followed(self.size, error, xp.maximum(rate, 3 / (samples + 2))))
        last = clip(error * reciprocal(size), LARGE)
        new = Noise(
            samples=samples,
            surprise=followed(self.surprise, surprise, rate),
            size=size,
            last=last,
            square=self.square + rate * (last**2 - self.square),
            product=self.product + rate * (last * self.last - self.product),
        )
        return barrier(select(where, new, self))
