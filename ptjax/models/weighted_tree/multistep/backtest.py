"""How well each expert has done, on the series' own window."""

import operator
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Float

from ptjax.models import xp
from ptjax.models.arithmetic import barrier, pick
from ptjax.models.weighted_tree.multistep.experts import Profiles
from ptjax.models.weighted_tree.multistep.window import (
    Each,
    Periods,
    floats,
    known,
    present,
    product,
)

_HORIZONS = 2 * 3 ** np.arange(6, dtype=np.int32)
_NEAR, _FAR = 8, 24  # origins for each horizon: the latest, and others spread over the window
# Uneven spacing keeps the far origins from falling at a few phases of a cycle.
_SHARES = ((np.arange(_FAR) + np.arange(_FAR) ** 2 * 0.618034 % 1) / _FAR) ** 1.3
_GROUPS = np.repeat([[1, 0.3], [0, 1]], (_NEAR, _FAR), axis=0)


class Backtest(NamedTuple):
    """Logarithms of mean errors, at a few horizons."""

    near: Float[Array, "expert series tested"]
    far: Float[Array, "expert series tested"]
    longest: Each  # of the horizons that the series was long enough for

    @classmethod
    def of(cls, profiles: Profiles, periods: Periods, step: Each) -> Self:
        (series, length), (short, long, _) = profiles.x.shape, periods
        horizons = _HORIZONS[None]
        room = length - 1 - profiles.first - horizons
        # The first origins would count against seasons and trends unfairly.
        skipped = xp.where(room > short + short // 4, short, 0)
        usable = xp.maximum(room - xp.maximum(skipped, xp.clip(room, 0, 2)), 0).astype(np.int32)
        usable = xp.where(usable > 2 * long, usable - long + short, usable)
        reach = xp.minimum(usable, xp.maximum(xp.maximum(8 * horizons, 4 * long), 200))
        stride = xp.maximum(horizons // 4, 1 + short // 48)
        near = xp.minimum(stride[..., None] * np.arange(_NEAR, dtype=np.int32), usable[..., None])
        far = (floats(reach + 1)[..., None] * floats(_SHARES)).astype(np.int32)
        targets = length - 1 - xp.concatenate([near, far], axis=2).reshape(series, -1)
        ahead = xp.repeat(horizons, _NEAR + _FAR, axis=1)
        targets, origins = barrier((targets, xp.maximum(targets - ahead, 0)))

        actual = barrier(pick(profiles.x, targets) + 0 * pick(profiles.x, origins))
        forecasts = profiles.forecasts(origins, ahead, periods).values()
        sizes = xp.stack([present(actual), *(known(xp.abs(each - actual)) for each in forecasts)])
        sums = product(sizes.reshape(len(sizes), series, len(_HORIZONS), -1), _GROUPS)
        near, far = barrier(
            [
                xp.log(sums[1:, ..., k] / xp.maximum(sums[:1, ..., k], 0.1) + 0.01 * step[None])
                for k in (0, 1)
            ]
        )
        near = xp.where(sums[:1, ..., 0] > 0, near, far)

        # A horizon that could not be tested takes after the longest that could.
        enough = (sums[0, ..., 1] > 0) & (room >= horizons // 2)
        rungs = np.arange(len(_HORIZONS), dtype=np.int32)
        rung = xp.where(enough[:, None] & (rungs[None] <= rungs[:, None]), rungs, -1).max(axis=2)
        near, far = (
            xp.where(rung[None] >= 0, pick(each, rung), xp.log(step)[None]) for each in (near, far)
        )
        return cls(near, far, floats(xp.where(enough, horizons, 1).max(axis=1, keepdims=True)))

    def at(
        self, horizon: Float[Array, "series horizon"]
    ) -> list[Float[Array, "expert series horizon"]]:
        """Return the near and the far errors at any horizon, linear in its logarithm."""
        rung = xp.clip(xp.log(horizon / 2) / float(np.log(3)), 0, len(_HORIZONS) - 1)
        shares = barrier([xp.maximum(1 - xp.abs(rung - k), 0)[None] for k in range(len(_HORIZONS))])
        terms = (
            [each[..., k, None] * share for k, share in enumerate(shares)] for each in self[:2]
        )
        return barrier([reduce(operator.add, each) for each in terms])
