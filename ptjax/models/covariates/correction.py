"""Correct the forecast of the very next sample for the effect's latest changes.

Effects are fitted over hours and days. From one sample to the next they may be rougher than the
target, as a thermometer's readings are rougher than a city's load.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Bool, Float

from ptjax.models import xp
from ptjax.models.arithmetic import barrier, clip, inner, reciprocal, select
from ptjax.models.covariates.noise import HUBER, followed
from ptjax.models.covariates.ridge import Ridge
from ptjax.models.parts import full

Each = Float[Array, " series"]

_LAGS = 3
_MEMORY = 50  # cycles
_SIZE_RATE = 0.02
_PENALTY, _LEVERAGE = 30, 30  # in squared mean errors


class Correction(NamedTuple):
    effects: Float[Array, "lag series"]  # of the last surprises, newest first
    size: Each  # the mean error without the correction
    ridge: Ridge

    @classmethod
    def empty(cls, series: int) -> Self:
        effects, size = full((series, _LAGS), np.float32), full(series, np.float32)
        return cls(effects, size, Ridge.empty(series, 1, _LAGS))

    def predict(self, effect: Each) -> Each:
        return inner(self.ridge.coefficients[:, 0], self._moved_on(effect) - self.effects)

    def learn(
        self,
        effect: Each,
        error: Each,
        where: Bool[Array, " series"],
        exists: Bool[Array, " series"],
        span: int,
    ) -> "Correction":
        """Take in the `error` that a forecast had without the correction."""
        effects = self._moved_on(effect)
        size = xp.where(where, followed(self.size, error, _SIZE_RATE), self.size)
        per_size = barrier(reciprocal(size))
        row = barrier(clip((effects - self.effects) * per_size[None], 1e6))
        left = clip((error - self.predict(effect)) * per_size, 1e6)
        # A change that dwarfs the usual error says little of the usual changes.
        weight = HUBER / xp.maximum(xp.abs(left), HUBER) / (1 + inner(row, row) / _LEVERAGE)
        penalty = xp.where(where, np.float32(_PENALTY), np.inf)
        ridge = self.ridge.learn(
            row=row[:, None],
            error=left[None],
            weight=xp.where(where, weight, 0)[None],
            fade=xp.where(where, np.float32(1 - 1 / (_MEMORY * span)), 1)[None],
            penalty=xp.broadcast_to(penalty, (_LAGS, 1, len(size))),
        )
        return Correction(select(exists, effects, self.effects), size, ridge)

    def _moved_on(self, effect: Each) -> Float[Array, "lag series"]:
        return xp.concatenate([effect[None], self.effects[:-1]])
