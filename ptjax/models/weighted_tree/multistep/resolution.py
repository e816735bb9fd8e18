"""Round the forecasts of a series that moves in whole steps, as counts and coarse sensors do.

The quantiles of such a series are values that it can take. A band that stops just short of one
loses all the samples that have that value.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Float

from ptjax.models import xp
from ptjax.models.arithmetic import barrier, clip
from ptjax.models.weighted_tree.multistep.window import Each, Window, floats, known

_MEASURED = 256  # samples
_TINY = 1e-3  # of a step: less is taken for a rounding error
_RAMP = 0.1  # of a step. A jump in its place would let rounding errors move a forecast far.


class Resolution(NamedTuple):
    step: Each  # the least by which the series moves
    belief: Each  # from 0 to 1, that all its moves are multiples of that

    @classmethod
    def of(cls, x: Window) -> Self:
        moves = known(xp.abs(xp.diff(x[:, -_MEASURED:], axis=1)))
        moves = barrier(xp.where(moves > _TINY, moves, 0))
        least = xp.where(moves > 0, moves, 1e6).min(axis=1, keepdims=True)
        multiples = barrier(xp.round(moves / least))
        whole = xp.where(moves > 0, 1 - 4 * xp.abs(moves / least - multiples), 0)
        terms = whole, floats(moves > 0), moves, multiples
        score, count, total, steps = (term.sum(axis=1, keepdims=True) for term in terms)
        step = xp.where(count > 0, total / xp.maximum(steps, 1), 1)
        return cls(step, xp.clip(10 * (score / (count + 2) - 0.7), 0, 1))

    def round(
        self, quantiles: Float[Array, "quantile series horizon"], z: Float[Array, " quantile"]
    ) -> Float[Array, "quantile series horizon"]:
        """Round values that are measured from the last sample."""
        steps = quantiles / self.step[None]
        below = xp.floor(steps)
        whole = below + 0.5 + clip((steps - below - 0.5) / _RAMP, 0.5)
        # A hair outwards, so that a band holds the values at its ends despite rounding errors.
        whole = whole + _TINY * xp.sign(z).astype(np.float32)[:, None, None] * clip(
            xp.abs(whole), 1
        )
        rounded = quantiles + self.belief[None] * (whole * self.step[None] - quantiles)
        return xp.where(xp.abs(rounded) < _TINY, 0, rounded)
