"""What the engine asks of a model."""

import dataclasses
from abc import ABC, abstractmethod
from functools import cache
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped

NamedArrays = dict[str, Shaped[np.ndarray, "series ..."]]


class Sample(NamedTuple):
    """One time step of a block of series."""

    value: Float[Array, " series"]  # NaN where missing or not existing, never infinite
    exists: Bool[Array, " series"]  # False past the end of a series, where nothing may change
    learn: Bool[Array, ""]  # False moves the history on and leaves what was learnt alone
    # Known before the value is. NaN where missing, and None for a model that has none.
    covariates: Float[Array, "channel series"] | None = None


class Late(NamedTuple):
    """Samples that a state has passed over as missing."""

    values: Float[np.ndarray, "series sample"]  # NaN for none
    ages: Int[np.ndarray, "series sample"]  # 1 for the last sample that the state has passed
    covariates: Float[np.ndarray, "series sample channel"] | None = None


class Effect(NamedTuple):
    """The part of a sample that its covariates explain."""

    total: Float[Array, " series"]
    spread: Float[Array, " series"]  # its standard deviation, as far as it is less sure than usual


class Levels(NamedTuple):
    """The quantiles asked for."""

    probability: Float[Array, " quantile"]
    z: Float[Array, " quantile"]  # the standard normal's quantiles at those probabilities


class Span(NamedTuple):
    """Where to look for a continuous setting: by the logarithm of its distance from `origin`."""

    origin: float
    least: float
    most: float


class Model(ABC):
    """Base of all models, which are frozen dataclasses of settings.

    A model is also a pytree. The settings named in `continuous` are its leaves: they can be
    differentiated and vmapped, and changing them compiles nothing. The others fix its shapes.

    A *state* is a named tuple of arrays with series first, among them `last`, the last observed
    value in the precision of the input. The loop runs on a *working form* of it, which is the
    state itself unless the model overrides `unpack` and `pack`.
    """

    continuous: ClassVar[dict[str, Span]] = {}
    # A step that is hundreds of operations takes seconds to compile, and dwarfs the loops around
    # it. The engine then uses few shapes, at the price of some padding.
    slow_to_compile: ClassVar[bool] = False
    # Only levels have the precision of the input. A detector beside the model then does the same.
    float32_inside: ClassVar[bool] = False
    # Stored arrays that fill up from the left. A checkpoint drops last columns that are all NaN.
    filling_arrays: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    @abstractmethod
    def init(self, series: int, dtype: np.dtype) -> Any:
        """Return the state before any sample, as NumPy arrays."""

    @abstractmethod
    def update(self, work: Any, sample: Sample) -> Any:
        """Take in one sample of each series."""

    @abstractmethod
    def predict(self, work: Any) -> Float[Array, " series"]:
        """Forecast the next sample: NaN until one has been seen."""

    @abstractmethod
    def quantiles(
        self, work: Any, point: Float[Array, " series"], levels: Levels, ahead: Int[Array, ""]
    ) -> Float[Array, "series quantile"]:
        """Return quantiles around `point`, a forecast `ahead` samples past the data."""

    @abstractmethod
    def pool(self, state: Any) -> Any:
        """Return the state of one new series that knows what those of `state` learnt, in NumPy."""

    def foresee(self, work: Any, sample: Sample) -> Any:
        """Take in the covariates of the coming sample, before it is forecast or taken in."""
        return work

    def feed_back(self, work: Any, point: Float[Array, " series"]) -> Any:
        """Move one sample further past the data, taking the forecast for what happened."""
        return self.update(work, Sample(point, jnp.ones(point.shape, bool), jnp.array(False)))

    def effect(self, work: Any) -> Effect | None:
        """Return the part of the coming sample that its covariates explain, if it has any."""
        return None

    def follows_clock(self, day: int) -> bool:
        """Say whether the seasons are tied to the local clock, if a day has so many samples."""
        return False

    def shift_clock(self, state: Any, samples: Int[np.ndarray, " series"]) -> Any:
        """Return the state after the clock has gone forward by so many samples, in NumPy."""
        return state

    @property
    def memory(self) -> int:
        """How many of the last samples a state keeps, and so can still take in by `backfill`."""
        return 0

    def backfill(self, state: Any, late: Late) -> tuple[Any, Bool[np.ndarray, "series sample"]]:
        """Put samples where the state's history has none, in NumPy. Mark those that it took."""
        return state, np.zeros(late.values.shape, bool)

    def unpack(self, state: Any, branching: bool) -> Any:
        """Lay a state out for the loop.

        `branching` says that the loop runs as one CPU kernel, where control flow that depends on
        the data is cheap. Otherwise it may be on a GPU or under `grad`, and must have none.
        """
        return state

    def pack(self, work: Any) -> Any:
        """Undo `unpack`."""
        return work

    def to_arrays(self, state: Any) -> NamedArrays:
        """Return what a checkpoint stores of a state, in NumPy: by default, each array by its path.

        These names, types and shapes are the file format. A model that spells them out, and leaves
        out what it can derive, is free to change the layout of its state.
        """
        leaves = jax.tree.leaves_with_path(state)
        return {_name(path): np.asarray(leaf) for path, leaf in leaves}

    def from_arrays(self, arrays: NamedArrays) -> Any:
        """Undo `to_arrays` exactly. The arrays have its types and shapes, and may be read-only."""
        return by_paths(self.init(1, np.dtype(np.float32)), arrays)

    def _flatten(self) -> tuple[list[Any], tuple[tuple[str, Any], ...]]:
        fixed = tuple((name, getattr(self, name)) for name in _fixed_settings(type(self)))
        return [getattr(self, name) for name in self.continuous], fixed

    @classmethod
    def _unflatten(cls, fixed: tuple[tuple[str, Any], ...], leaves: Any) -> Self:
        # Leaves may be tracers, which the checks in __post_init__ could not look at.
        model = object.__new__(cls)
        vars(model).update(fixed, **dict(zip(cls.continuous, leaves, strict=True)))
        return model

    def _settle(self, **checked: Any) -> None:
        """Store settings in their checked, hashable form, from `__post_init__`."""
        vars(self).update(checked)


@cache
def _fixed_settings(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if field.name not in kind.continuous]


def by_paths(like: Any, arrays: NamedArrays) -> Any:
    """Return a pytree like `like`, with the array of each leaf's path."""
    return jax.tree.map_with_path(lambda path, _: arrays[_name(path)], like)


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator="/")


class DirectModel(Model):
    """A model that forecasts each horizon directly, and not by feeding its forecasts back.

    Its first step is still that of `predict` and `quantiles`. These, `unpack` and the methods below
    must be written with `xp`, since a small forecast is made in NumPy and compiles nothing.
    """

    @abstractmethod
    def parameters(self) -> Any:
        """Return the trained arrays that all series share."""

    def trimmed(self, state: Any, coming: int = 0) -> Any:
        """Return a state that gives the same forecasts with less work, in NumPy.

        With `coming`, it has the shapes that it will have after so many more samples.
        """
        return state

    @abstractmethod
    def outlook(self, work: Any, parameters: Any) -> Any:
        """Work out, once, all that `extend` needs."""

    @abstractmethod
    def extend(
        self, work: Any, outlook: Any, parameters: Any, levels: Levels, count: int
    ) -> tuple[Any, Float[Array, "horizon 1+quantile series"]]:
        """Return the next outlook, and the point and quantiles of the next `count` samples."""
