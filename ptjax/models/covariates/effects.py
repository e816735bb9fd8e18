"""The effect of covariates on the target, learnt from surprises.

A *surprise* is a value less its *profile*, the moving average at the same phase of earlier cycles.
Regressing surprises on surprises keeps a covariate from taking the credit for the season.
"""

from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ptjax.models import xp
from ptjax.models.arithmetic import (
    barrier,
    clip,
    inner,
    mean_rate,
    read_cells,
    select,
    stage,
    write_cells,
)
from ptjax.models.base import Sample
from ptjax.models.covariates.baseline import Baseline
from ptjax.models.covariates.correction import Correction
from ptjax.models.covariates.features import FEATURES, Cycle, Each, Features, Inputs
from ptjax.models.covariates.gate import Gate
from ptjax.models.covariates.noise import OUTLIER, Noise
from ptjax.models.covariates.regression import Regression
from ptjax.models.parts import full
from ptjax.models.weighted_tree.levels import FARTHEST, Level

_PROFILE_RATE = 0.12
_FAMILIAR, _DOUBT = 2.5, 0.2  # an effect of more mean surprises is unsure by this share of the rest


class Foreseen(NamedTuple):
    """The effect on the coming sample and its working, kept to learn from once that is known."""

    inputs: Inputs
    known: Bool[Array, "covariate series"]
    phase: Int[Array, " series"]
    target: Float[Array, " series"]  # its profile
    cycles: Float[Array, " series"]  # in which this phase has had a sample
    profile: Features
    surprises: Features
    usual: Float[Array, " series"]  # the profile of the total
    each: Each  # the effects of the surprises, before the gate
    shares: Each
    total: Float[Array, " series"]
    spread: Float[Array, " series"]  # its standard deviation, where that is more than usual
    correction: Float[Array, " series"]  # for a forecast of the very next sample


class Effects(NamedTuple):
    """The total effect is its own profile, plus the effect of the surprises.

    So when coefficients change, the total stays in line with what was taken off earlier samples.
    """

    inputs: Inputs
    regression: Regression
    noise: Noise
    gate: Gate
    correction: Correction
    baseline: Baseline
    # The `target`, `cycles` and `usual` of `Foreseen`, in the precision of the input.
    phases: Float[Array, "series phase 3"]
    profiles: Float[Array, "series phase feature*covariate"]

    @classmethod
    def empty(cls, series: int, count: int, cycle: Cycle, dtype: np.dtype) -> Self:
        return cls(
            inputs=Inputs.empty(series, count, dtype),
            regression=Regression.empty(series, count),
            noise=Noise.empty(series),
            gate=Gate.empty(series, count),
            correction=Correction.empty(series),
            baseline=Baseline.empty(series, cycle.period),
            phases=full((series, cycle.period, 3), dtype),
            profiles=full((series, cycle.period, FEATURES * count), np.float32),
        )

    def transposed(self) -> Self:
        """Swap series with the other axes, except in tables, which are read a cell at a time."""
        names = "inputs", "regression", "gate", "correction"
        return self._replace(**jax.tree.map(xp.transpose, {n: getattr(self, n) for n in names}))

    def foresee(
        self,
        values: Each,
        phase: Int[Array, " series"],
        elapsed: Int[Array, " series"],
        cycle: Cycle,
    ) -> Foreseen:
        """Work out the effect of the coming covariates, in the unit of the target's `Level`."""
        target, *rest = read_cells(self.phases, phase)
        # In its first cycle a series may have started again, so what it wrote before is void.
        cycles, usual = (xp.where(elapsed >= cycle.period, a, 0).astype(np.float32) for a in rest)
        profile = read_cells(self.profiles, phase).reshape(FEATURES, *values.shape)
        familiar = (cycles > 0)[None]
        expected = xp.where(familiar, profile[0], self.inputs.copies[0] - self.inputs.departure)
        inputs, known = self.inputs.take_in(values, expected, cycle)
        features = inputs.features(cycle.waves(phase))
        profile = xp.where(familiar[None], profile, features)
        surprises = stage(features - profile)
        each, shares = self.regression.predict(surprises), self.gate.share
        explained = stage(inner(shares, each))
        return Foreseen(
            inputs=inputs,
            known=known,
            phase=phase,
            target=target,
            cycles=cycles,
            profile=profile,
            surprises=surprises,
            usual=usual,
            each=each,
            shares=shares,
            total=barrier(clip(usual + explained, FARTHEST)),
            spread=_DOUBT * xp.maximum(xp.abs(explained) - _FAMILIAR * self.noise.surprise, 0),
            correction=self.correction.predict(explained),
        )

    def parts(self, made: Foreseen, cycle: Cycle) -> Each:
        """Return how much lower the total would be if each covariate had stayed at its mean."""
        at_mean = made.inputs.at_mean().features(cycle.waves(made.phase))
        return made.shares * self.regression.predict(made.profile + made.surprises - at_mean)

    def learn(
        self,
        made: Foreseen,
        sample: Sample,
        innovation: Float[Array, " series"],
        level: Level,
        cycle: Cycle,
    ) -> "Effects":
        """Take in a sample. The `innovation` is the error of its uncorrected forecast."""
        seen, span = ~xp.isnan(sample.value), cycle.span
        target = xp.where(made.cycles > 0, made.target, sample.value)
        surprise, explained = level.measure(sample.value, target), inner(made.shares, made.each)
        scored = barrier(seen & sample.learn & (made.cycles > 0) & (level.unit > 0))
        baseline, error = self.baseline.remove(
            barrier(surprise - explained), self.noise.size, level.elapsed, scored, cycle
        )
        noise = stage(self.noise.learn(error + explained, error, scored, span))

        inputs = made.inputs.learn(made.known & (sample.exists & sample.learn)[None])
        inputs = barrier(select(sample.exists, inputs, self.inputs))
        where = barrier(made.known & (scored & (noise.size > 0))[None])
        own = (error + self.baseline.trend)[None] + made.shares * made.each
        regression, fitted, settled = self.regression.learn(
            made.surprises, own, inputs.width, noise.weight(error), noise, where, cycle
        )

        gate = self.gate.learn(error, innovation, made.each, fitted, noise, where, span)

        # The profile leaves out most of an outlier, but none of what the covariates explain.
        usual_size = self.noise.surprise
        excess = xp.where(usual_size > 0, error - clip(error, OUTLIER * usual_size), 0)
        rate = xp.where(seen, mean_rate(made.cycles + 1, _PROFILE_RATE), 0)
        target += level.unit * (rate * (surprise - excess)).astype(target.dtype)
        profile = made.profile + rate[None, None] * made.surprises
        usual = made.usual + rate * explained
        cell = xp.stack(
            [xp.nan_to_num(target), made.cycles + seen, usual], axis=-1, dtype=target.dtype
        )
        return Effects(
            inputs=inputs,
            regression=regression,
            noise=noise,
            gate=gate.tried(own, settled, where, span),
            correction=self.correction.learn(explained, innovation, scored, sample.exists, span),
            baseline=baseline,
            phases=write_cells(self.phases, made.phase, cell, sample.exists),
            profiles=write_cells(self.profiles, made.phase, profile.reshape(-1, len(seen)).T, seen),
        )
