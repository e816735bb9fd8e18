"""Take the effects of covariates and holidays off the target, and forecast the rest as usual."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Array, Float, Int, Real

from ptjax.errors import InputError
from ptjax.models import xp
from ptjax.models.arithmetic import barrier, clip, difference, largest, select
from ptjax.models.base import Effect, Late, Levels, Model, NamedArrays, Sample, by_paths
from ptjax.models.covariates import effects, holidays
from ptjax.models.covariates.effects import Effects
from ptjax.models.covariates.features import Cycle
from ptjax.models.covariates.holidays import Holidays
from ptjax.models.covariates.week import Day
from ptjax.models.parts import full
from ptjax.models.storage import indices
from ptjax.models.weighted_tree import WeightedTree
from ptjax.models.weighted_tree.state import WeightedTreeState

Coming = Real[np.ndarray, "series horizon channel"]
_SPIKE = 3  # times the size of the model's outliers
_SERIES = 2_048  # whose coming effects are worked out together, so that they stay in the cache


class StateWithCovariates(NamedTuple):
    model: WeightedTreeState  # of the target less the effects
    low: Float[Array, " series"]  # the least sample
    covariates: Effects | None
    holidays: Holidays | None

    @property
    def last(self) -> Float[Array, " series"]:
        return self.model.last

    @property
    def layout(self) -> tuple[int, bool]:
        """The number of covariates, and whether there are holidays."""
        count = 0 if self.covariates is None else np.shape(self.covariates.inputs.unit)[-1]
        return count, self.holidays is not None


class Foreseen(NamedTuple):
    """What the covariates say of the coming sample, in the unit of the model's `Level`."""

    covariates: effects.Foreseen | None
    holidays: holidays.Foreseen | None

    def total(self, unit: Float[Array, " series"], ahead: int = 0) -> Float[Array, " series"]:
        total = sum(made.total for made in self if made is not None)
        if self.covariates and not ahead:
            total += self.covariates.correction
        return _absolute(total, unit)

    def spread(self, unit: Float[Array, " series"]) -> Float[Array, " series"]:
        return _absolute(sum(made.spread for made in self if made is not None), unit)


class Work(NamedTuple):
    state: StateWithCovariates
    made: Foreseen | None  # only between `foresee` and `update`


def takes_covariates(model: Model) -> bool:
    return isinstance(model, WeightedTree)


def with_covariates(model: Model, count: int, holidays: bool = False) -> Model:
    """Return the model that learns from so many covariates, and from holidays."""
    if not (count or holidays):
        return model
    if not isinstance(model, WeightedTree):
        raise InputError(
            f"{type(model).__name__} takes no covariates and no holidays. Leave them out, or use "
            "the default model, WeightedTree."
        )
    return WithCovariates(model, count, holidays)


@dataclass(frozen=True, repr=False)
class WithCovariates(Model):
    """A sample's channels are the covariates, and then the fields of a `Day` if there are holidays.

    As a pytree it has the leaves of `model`.
    """

    model: WeightedTree
    count: int
    holidays: bool

    slow_to_compile: ClassVar = True
    float32_inside: ClassVar = True
    filling_arrays: ClassVar = WeightedTree.filling_arrays

    def __repr__(self) -> str:
        return repr(self.model)

    @property
    def channels(self) -> int:
        return self.count + len(Day._fields) * self.holidays

    def foresee(self, work: Work, sample: Sample) -> Work:
        assert sample.covariates is not None
        return Work(work.state, self._foresee(work.state, sample.covariates, 0))

    def _foresee(
        self, state: StateWithCovariates, channels: Float[Array, "channel series"], ahead: int
    ) -> Foreseen:
        level, cycle = state.model.level, self._cycle
        phase = (self.model.phase(state.model) + ahead) % cycle.period
        level = level._replace(elapsed=level.elapsed + ahead)
        values, day = channels[: self.count], channels[self.count :]
        return Foreseen(
            state.covariates and state.covariates.foresee(values, phase, level.elapsed, cycle),
            state.holidays and state.holidays.foresee(day, level),
        )

    def update(self, work: Work, sample: Sample) -> Work:
        (model, low, covariates, calendar), made = work
        assert made is not None
        effect = _absolute(made.covariates.total, model.level.unit) if made.covariates else 0
        rest = sample.value - effect
        level = barrier(model.level.with_unit(rest))
        if calendar and made.holidays:
            calendar, removed = calendar.learn(made.holidays, sample._replace(value=rest), level)
            rest -= _absolute(removed, level.unit)
        rest = barrier(clip(rest, np.finfo(rest.dtype).max))
        if covariates and made.covariates:
            reach = _absolute(_SPIKE * model.scales.limit, level.unit)
            calm = xp.clip(rest, level.steady - reach, level.steady + reach)
            target = xp.where(model.scales.size > 0, calm, rest) + effect
            covariates = covariates.learn(
                made.covariates,
                sample._replace(value=target),
                level.measure(rest, self._inner.predict(model)),
                level,
                self._cycle,
            )
        model = self._inner.update(model, Sample(rest, sample.exists, sample.learn))
        # A series that starts again forgets its least value too.
        first = ~xp.isnan(rest) & (model.level.elapsed == 1)
        low = xp.where(first, sample.value, xp.fmin(low, sample.value))
        if covariates:
            blank = jax.tree.map(xp.zeros_like, covariates.noise)
            covariates = covariates._replace(noise=select(first, blank, covariates.noise))
        return Work(StateWithCovariates(model, low, covariates, calendar), None)

    def predict(self, work: Work) -> Float[Array, " series"]:
        state, made = work
        point = self._inner.predict(state.model)
        return self.model.bounded(
            state.low, point + made.total(state.model.level.unit) if made else point
        )

    def effect(self, work: Work) -> Effect | None:
        made, unit = work.made, work.state.model.level.unit
        return Effect(made.total(unit), made.spread(unit)) if made else None

    def quantiles(
        self, work: Work, point: Float[Array, " series"], levels: Levels, ahead: Array
    ) -> Float[Array, "series quantile"]:
        state, made = work
        rest, unit = self._inner.predict(state.model), state.model.level.unit
        values = self._inner.quantiles(state.model, rest, levels, ahead).T
        if made:
            values = _widened(values, rest, made.spread(unit), levels) + made.total(unit)[None]
        return self.model.bounded(state.low, values).T

    def forecast(
        self,
        state: StateWithCovariates,
        coming: Coming,
        levels: Levels,
        forecast_rest: Callable[[Model, Any], tuple[Any, Any]],
    ) -> tuple[Float[Array, "series horizon"], Float[Array, "series horizon quantile"]]:
        """Add the coming effects to the model's own forecast, in NumPy."""
        point, bands = (each.T for each in forecast_rest(self._inner, state.model))
        total, spread = np.empty((2, *point.shape), point.dtype)
        with np.errstate(all="ignore"):
            for rows, ahead, part, made in self._ahead(state, coming):
                unit = part.model.level.unit
                total[ahead, rows], spread[ahead, rows] = made.total(unit, ahead), made.spread(unit)
            bands = _widened(bands, point, spread, levels) + total[None]
            point, bands = (self.model.bounded(state.low, a).T for a in (point + total, bands))
        return point, bands

    def effects(
        self, state: StateWithCovariates, coming: Coming
    ) -> Float[np.ndarray, "series horizon effect"]:
        """Return the part of each covariate in the forecast, and then that of holidays."""
        result = np.empty((*coming.shape[:2], self.count + self.holidays), state.last.dtype)
        with np.errstate(all="ignore"):
            for rows, ahead, part, made in self._ahead(state, coming):
                parts = [made.holidays.total] if made.holidays else []
                if part.covariates and made.covariates:
                    parts = [*part.covariates.parts(made.covariates, self._cycle), *parts]
                result[rows, ahead] = _absolute(np.stack(parts), part.model.level.unit).T + 0.0
        return result

    def _ahead(
        self, state: StateWithCovariates, coming: Coming
    ) -> Iterator[tuple[slice, int, StateWithCovariates, Foreseen]]:
        """Yield what is foreseen for each block of series at each horizon. Nothing is learnt."""
        for first in range(0, len(coming), _SERIES):
            rows = slice(first, first + _SERIES)
            part = self.unpack(jax.tree.map(lambda a, rows=rows: a[rows], state), False).state
            for ahead, values in enumerate(coming[rows].transpose(1, 2, 0)):
                values = np.array(values, state.last.dtype, order="C")
                made = self._foresee(part, xp.where(np.isinf(values), np.nan, values), ahead)
                yield rows, ahead, part, made
                if part.covariates and made.covariates:
                    # With no sample to bear them out, wild values are never believed.
                    inputs = made.covariates.inputs._replace(doubted=part.covariates.inputs.doubted)
                    part = part._replace(covariates=part.covariates._replace(inputs=inputs))

    def init(self, series: int, dtype: np.dtype) -> StateWithCovariates:
        return self._beside(self.model.init(series, dtype))

    def pool(self, state: StateWithCovariates) -> StateWithCovariates:
        """Pool the model alone: effects are in the units of their own series."""
        return self._beside(self.model.pool(state.model))

    def _beside(self, model: WeightedTreeState) -> StateWithCovariates:
        """Put effects that know nothing beside the state of new series."""
        series, dtype, cycle = len(model.last), model.last.dtype, self._cycle
        return StateWithCovariates(
            model=model,
            low=full(series, dtype),
            covariates=Effects.empty(series, self.count, cycle, dtype) if self.count else None,
            holidays=Holidays.empty(series, cycle.period, dtype) if self.holidays else None,
        )

    def follows_clock(self, day: int) -> bool:
        return self.model.follows_clock(day)

    def shift_clock(
        self, state: StateWithCovariates, samples: Int[np.ndarray, " series"]
    ) -> StateWithCovariates:
        """The profiles go by the model's own phase, and so move with it."""
        return state._replace(model=self.model.shift_clock(state.model, samples))

    @property
    def memory(self) -> int:
        return self.model.memory

    def backfill(self, state: StateWithCovariates, late: Late) -> tuple[StateWithCovariates, Any]:
        """The history holds the target less the effects, as those are known now."""
        assert late.covariates is not None
        rest, work = late.values.copy(), self.unpack(state, False).state
        with np.errstate(all="ignore"):
            for n in np.flatnonzero(~np.isnan(rest).all(axis=0)):
                ahead: Any = -late.ages[:, n].astype(np.int32)
                channels: Any = np.ascontiguousarray(late.covariates[:, n].T)
                made = self._foresee(work, channels, ahead)
                rest[:, n] -= made.total(work.model.level.unit, ahead=1)
        model, taken = self.model.backfill(state.model, Late(rest, late.ages))
        return state._replace(model=model), taken

    def unpack(self, state: StateWithCovariates, branching: bool) -> Work:
        return Work(_transposed(state, self.model.unpack(state.model, branching)), None)

    def pack(self, work: Work) -> StateWithCovariates:
        return _transposed(work.state, self.model.pack(work.state.model))

    def to_arrays(self, state: StateWithCovariates) -> NamedArrays:
        own = super().to_arrays({"effects": state._replace(model=None)})  # type: ignore[arg-type]
        return self.model.to_arrays(state.model) | own

    def from_arrays(self, arrays: NamedArrays) -> StateWithCovariates:
        like = self.init(1, np.dtype(np.float32))._replace(model=None)  # type: ignore[arg-type]
        if like.holidays:
            indices(arrays, "effects/holidays/vacant", like.holidays.keys.shape[1])
        own: StateWithCovariates = by_paths({"effects": like}, arrays)["effects"]
        return own._replace(model=self.model.from_arrays(arrays))

    @property
    def _inner(self) -> WeightedTree:
        """The model of the rest, to which the bounds of the target do not apply."""
        return self.model.unbounded()

    @property
    def _cycle(self) -> Cycle:
        return Cycle.of(self.model.periods)

    def _flatten(self) -> tuple[list[Any], Any]:
        return [self.model], (self.count, self.holidays)

    @classmethod
    def _unflatten(cls, fixed: Any, leaves: Any) -> Self:
        return cls(*leaves, *fixed)


def _transposed(state: StateWithCovariates, model: WeightedTreeState) -> StateWithCovariates:
    covariates, calendar = state.covariates, state.holidays
    return StateWithCovariates(
        model, state.low, covariates and covariates.transposed(), calendar and calendar.transposed()
    )


def _absolute(amount: Any, unit: Float[Array, " series"]) -> Float[Array, "*shape series"]:
    return clip(xp.broadcast_to(unit, amount.shape) * amount.astype(unit.dtype), largest(unit))


def _widened(
    quantiles: Float[Array, "quantile *shape"],
    point: Float[Array, "*shape"],
    spread: Float[Array, "*shape"],
    levels: Levels,
) -> Float[Array, "quantile *shape"]:
    """Add an independent normal error to that which the quantiles describe."""
    z = levels.z.reshape(-1, *[1] * point.ndim)
    own = xp.abs(difference(quantiles, xp.broadcast_to(point[None], quantiles.shape)))
    return quantiles + xp.sign(z) * (xp.hypot(own, z * spread[None]) - own)
