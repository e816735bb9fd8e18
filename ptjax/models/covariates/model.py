"""A regression on covariates, with the default model for what it leaves."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from jaxtyping import Array, Float

from ptjax.errors import InputError
from ptjax.models import xp
from ptjax.models.arithmetic import reciprocal
from ptjax.models.base import Levels, Model, NamedArrays, Sample, by_paths
from ptjax.models.parts import full
from ptjax.models.weighted_tree import WeightedTree


class StateWithCovariates(NamedTuple):
    model: Any
    known: Any  # (series, channel), like the next three
    coming: Any
    products: Any
    squares: Any
    target: Any
    calendar: Any

    @property
    def last(self) -> Float[Array, " series"]:
        return self.model.last

    @property
    def layout(self) -> tuple[int, bool]:
        holidays = self.calendar.shape[1]
        return self.known.shape[1] - 2 * holidays, bool(holidays)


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
        return self.count + 2 * self.holidays

    def init(self, series: int, dtype: np.dtype) -> StateWithCovariates:
        return self.adopt(self.model.init(series, dtype))

    def adopt(self, state: Any) -> StateWithCovariates:
        series, dtype = len(state.last), state.last.dtype
        known, coming, products, squares = (full((series, self.channels), dtype) for _ in range(4))
        rest = full(series, dtype, np.nan), full((series, int(self.holidays)), dtype)
        return StateWithCovariates(state, known, coming, products, squares, *rest)

    def foresee(self, work: StateWithCovariates, sample: Sample) -> StateWithCovariates:
        x: Any = sample.covariates
        x = xp.where(xp.isnan(x.T) | ~sample.exists[:, None], work.known, x.T)
        return work._replace(coming=x)

    def update(self, work: StateWithCovariates, sample: Sample) -> StateWithCovariates:
        step = (sample.value - work.target)[:, None]
        moves = xp.where(xp.isnan(step), 0, work.coming - work.known)
        rest = sample._replace(value=sample.value - self._effect(work))
        return work._replace(
            model=self.model.update(work.model, rest),
            known=work.coming,
            products=work.products + moves * xp.nan_to_num(step),
            squares=work.squares + moves**2,
            target=xp.where(sample.exists, sample.value, work.target),
        )

    def predict(self, work: StateWithCovariates) -> Float[Array, " series"]:
        return self.model.predict(work.model) + self._effect(work)

    def quantiles(
        self, work: StateWithCovariates, point: Array, levels: Levels, ahead: Array
    ) -> Float[Array, "series quantile"]:
        effect = self._effect(work)
        return self.model.quantiles(work.model, point - effect, levels, ahead) + effect[:, None]

    def _effect(self, work: StateWithCovariates) -> Any:
        return (work.coming * work.products * reciprocal(work.squares)).sum(axis=1)

    def effects(self, state: StateWithCovariates, covariates: Any) -> Any:
        x = np.where(np.isfinite(covariates), covariates, state.known[:, None])
        each = x * (state.products * reciprocal(state.squares))[:, None]
        calendar = [each[..., self.count :].sum(axis=2)] if self.holidays else []
        return np.dstack([each[..., : self.count], *calendar]).astype(state.last.dtype)

    def forecast(
        self, state: StateWithCovariates, covariates: Any, levels: Levels, rest: Callable[..., Any]
    ) -> tuple[Any, Any]:
        point, bands = rest(self.model, state.model)
        effect = self.effects(state, covariates).sum(axis=2)
        return point + effect, bands + effect[..., None]

    def pool(self, state: StateWithCovariates) -> StateWithCovariates:
        return self.adopt(self.model.pool(state.model))

    def unpack(self, state: StateWithCovariates, branching: bool) -> StateWithCovariates:
        return state._replace(model=self.model.unpack(state.model, branching))

    def pack(self, work: StateWithCovariates) -> StateWithCovariates:
        return work._replace(model=self.model.pack(work.model))

    def to_arrays(self, state: StateWithCovariates) -> NamedArrays:
        own = super().to_arrays({"covariates": state._replace(model=None)})
        return self.model.to_arrays(state.model) | own

    def from_arrays(self, arrays: NamedArrays) -> StateWithCovariates:
        like = self.init(1, np.dtype(np.float32))._replace(model=None)
        own = by_paths({"covariates": like}, arrays)["covariates"]
        return own._replace(model=self.model.from_arrays(arrays))

    def _flatten(self) -> tuple[list[Any], Any]:
        return [self.model], (self.count, self.holidays)

    @classmethod
    def _unflatten(cls, fixed: Any, leaves: Any) -> Self:
        return cls(*leaves, *fixed)
