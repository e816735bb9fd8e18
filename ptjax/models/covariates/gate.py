"""How much of each covariate's fitted effect to use: none until it has proved itself.

There are two proofs, and either will do:

- Changes in the effect, forecast before their sample was learnt, agree with the model's errors one
  step ahead. The regression's own errors would not serve, as they drift slowly, and any smooth
  covariate seems to track them.
- Coefficients that are about a cycle old explain much of the target. This is the quicker proof of a
  strong effect that is so smooth that the model follows it unaided.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Bool, Float

from ptjax.models import xp
from ptjax.models.arithmetic import barrier, clip, mean_rate, reciprocal, select
from ptjax.models.covariates.features import Each
from ptjax.models.covariates.noise import LARGE, MEMORY, Noise, followed
from ptjax.models.parts import full

_CLOSED, _OPEN, _CHANCE = 1.9, 3.7, 1  # in standard deviations of the evidence
_GAIN_MEMORY, _MOST_GAIN = 25, 3  # the first is in cycles
_TRIAL = 100  # cycles, at most, over which the second proof is made
_INDEPENDENT, _MARGIN = 0.7, 0.2  # errors in a cycle, and the least gain in their log size
_GAIN_PRIOR = 60  # squared errors, that hold the gain at 1
_NORMAL_SQUARE = np.pi / 2  # the variance of a normal error whose mean size is 1


class Gate(NamedTuple):
    """A covariate's *target* is the surprise less the effects of the other covariates."""

    fitted: Each  # the effect on the last sample, by the coefficients that then followed
    error_size: Each  # the mean size of the model's errors
    effect_size: Each  # and the root mean square of whitened effects
    evidence: Each  # the sum of their products, had the effect not been taken off
    variance: Each  # of that sum
    cycles: Each  # in which the effect has been tried
    without: Each  # the mean size of the target
    within: Each  # and of what the settled effect leaves of it
    products: Each  # recent sums, of the target times the effect
    squares: Each  # and of the squared effect

    @classmethod
    def empty(cls, series: int, count: int) -> Self:
        return cls(*(full((series, count), np.float32) for _ in cls._fields))

    @property
    def share(self) -> Each:
        """Return what to multiply the effect by: its credibility, times its recent gain."""
        fall = xp.log(xp.maximum(self.without * reciprocal(self.within), 1)) - _MARGIN
        slow = xp.sqrt(2 * _INDEPENDENT * self.cycles * xp.maximum(fall, 0))  # a likelihood ratio
        score = xp.maximum(self.evidence / xp.sqrt(self.variance + 1), slow)
        # The more covariates there are, the better the best of them looks by chance.
        score -= _CHANCE * math.log(max(len(score) / 2, 1))
        gain = (self.products + _GAIN_PRIOR) / (self.squares + _GAIN_PRIOR)
        return barrier(
            xp.clip((score - _CLOSED) / (_OPEN - _CLOSED), 0, 1) * xp.clip(gain, 0, _MOST_GAIN)
        )

    def learn(
        self,
        error: Float[Array, " series"],
        innovation: Float[Array, " series"],
        effect: Each,
        fitted: Each,
        noise: Noise,
        where: Bool[Array, "covariate series"],
        span: int,
    ) -> "Gate":
        """Take in a sample, whose `effect` was forecast and is now `fitted`.

        Args:
            error: What the regression left of the surprise.
            innovation: The error of the whole model's forecast of this sample.
        """
        rate, correlation, per_size, weight = barrier(
            (
                noise.rate(span)[None],
                noise.correlation[None],
                reciprocal(noise.size)[None],
                (noise.weight(error) * noise.worth)[None],
            )
        )
        share, foreseen = self.share, effect - correlation * self.fitted
        seen = innovation[None] + share * foreseen
        left = xp.minimum(xp.abs(seen - foreseen), xp.abs(seen))
        error_size = followed(self.error_size, left, rate)
        larger = xp.maximum(self.effect_size, xp.abs(foreseen))  # so that no square overflows
        old, now = (each * reciprocal(larger) for each in (self.effect_size, foreseen))
        effect_size = larger * xp.sqrt(old**2 + rate * (now**2 - old**2))
        per_error, per_effect = barrier((reciprocal(error_size), reciprocal(effect_size)))
        seen, left = clip(seen * per_error, LARGE), clip(left * per_error, LARGE)
        foreseen = clip(foreseen * per_effect, LARGE)

        # The wild effects of a young regression say nothing of its later gain.
        gain_fade = 1 - mean_rate(noise.samples + 2, 1 / (_GAIN_MEMORY * span))[None]
        fade = 1 - 1 / (MEMORY * span)
        own, part = (clip(a * per_size, 1e6) for a in (error[None] + share * effect, effect))
        new = self._replace(
            fitted=fitted,
            error_size=error_size,
            effect_size=effect_size,
            evidence=fade * self.evidence + seen * foreseen,
            # Halfway to the error's own square, since errors are often large when effects are.
            variance=fade**2 * self.variance + foreseen**2 * (left**2 + _NORMAL_SQUARE) / 2,
            products=gain_fade * self.products + weight * own * part,
            squares=gain_fade * self.squares + weight * part**2,
        )
        return select(where, new, self)

    def tried(
        self,
        target: Each,
        settled: Each,
        where: Bool[Array, "covariate series"],
        span: int,
    ) -> "Gate":
        """Take in a target, and its effect by the settled coefficients."""
        cycles = xp.minimum(self.cycles + 1 / span, _TRIAL)
        rate = mean_rate(cycles * (span / 2), 0)
        new = self._replace(
            cycles=cycles,
            without=followed(self.without, target, rate),
            within=followed(self.within, target - settled, rate),
        )
        return select(where, new, self)
