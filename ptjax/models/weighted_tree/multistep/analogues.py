"""Forecasts by analogy: what followed when the series last looked as it does now."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Float, Int

from ptjax.models import xp
from ptjax.models.arithmetic import barrier, pick, summed
from ptjax.models.weighted_tree.multistep.window import Each, Window, known

_SEARCHED, _PARTS = 512, 8  # samples, and the parts of them that each give one analogue
_SHORTEST_LAG = 6
_COMPARED = 0, 1, 2, 4, 7, 11, 17, 26, 40  # the ages of the samples that are matched
_UNLIKE = 1e7


class Analogues(NamedTuple):
    lags: Int[Array, "analogue series 1"]
    weights: Float[Array, "analogue series 1"]
    distance: Each  # of the best

    @classmethod
    def of(cls, x: Window, step: Each) -> Self:
        total, lacking = 0 * step, max(_SEARCHED + max(_COMPARED) - x.shape[1], 0)
        x = barrier(xp.pad(x, ((0, 0), (lacking, 0)), constant_values=np.nan))
        for age in _COMPARED:
            then = x[:, x.shape[1] - age - _SEARCHED :][:, :_SEARCHED]
            total = total + known(
                xp.abs(then - known(then[:, -1:])), _UNLIKE if age < 4 else 2 * step
            )
        lags = np.arange(_SEARCHED, dtype=np.int32)[None, ::-1]
        distances = xp.where(lags < _SHORTEST_LAG, _UNLIKE, total / len(_COMPARED) + 0.05 * step)
        distances = barrier(distances).reshape(len(x), _PARTS, -1)
        least = distances.min(axis=2, keepdims=True)
        # Of those that tie, but for rounding, the oldest has the most to say of what followed.
        best = xp.where(distances <= 1.001 * least, lags.reshape(1, _PARTS, -1), 1).max(
            axis=2, keepdims=True
        )
        distance = least.min(axis=1)
        weights = (distance[None] / least.swapaxes(0, 1)) ** 4
        return cls(xp.maximum(best, 1).swapaxes(0, 1), weights / summed(weights)[None], distance)

    def forecasts(
        self, x: Window, horizon: Int[Array, "series horizon"]
    ) -> list[Float[Array, "series horizon"]]:
        """Return the mean of what followed, the same moved to the last value, and its spread.

        Past the end of the window, what followed is taken to repeat.
        """
        starts = x.shape[1] - 1 - self.lags
        followed = barrier(known(pick(x, starts + (horizon[None] - 1) % self.lags + 1)))
        mean = barrier(summed(self.weights * followed))
        moved = mean - summed(self.weights * known(pick(x, starts)))
        return [mean, moved, summed(self.weights * xp.abs(followed - mean[None]))]
