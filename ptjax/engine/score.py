"""The tasks of sweeps and tuning: add up the errors of a family of models, and their derivative.

A family is models that differ only in continuous settings, so that they can be vmapped. The
derivative is carried forward through the scan beside the state, so that it is exact over any length
of time and takes no memory that grows with it.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ptjax.engine import checks
from ptjax.engine.tasks import bounded
from ptjax.models.base import Model, Sample
from ptjax.models.parts import TALLY, full


class Sums(NamedTuple):
    scored: Float[Array, "series member"]
    squares: Float[Array, "series member"]
    sizes: Float[Array, "series member"]


class Tally(NamedTuple):
    """The state of a sweep."""

    state: Any  # the models', with the axes (series, member, ...)
    waiting: Int[Array, "series member"]  # samples of warm-up to come
    sums: Sums


class Score(NamedTuple):
    """In the carry, members come first and series second."""

    model: Model  # the family, with its members' settings stacked

    def open(self, tally: Tally, branching: bool) -> tuple[Tally, Array]:
        alone = tally.waiting.shape[1] == 1

        def start(model: Model, tally: Tally) -> tuple[Tally, Array]:
            work = model.unpack(tally.state, branching and alone)
            return tally._replace(state=work), bounded(model.predict(work))

        return self._each(start, _swapped(tally))

    def step(self, carry: tuple[Tally, Array], sample: Sample) -> tuple[Any, None]:
        value, exists = sample.value, sample.exists

        def advance(model: Model, carry: tuple[Tally, Array]) -> tuple[Tally, Array]:
            (work, waiting, sums), prediction = carry
            counts = ~jnp.isnan(value - prediction) & (waiting == 0)
            size = jnp.where(counts, jnp.abs(value - prediction), 0).astype(TALLY)
            sums = Sums(sums.scored + counts, sums.squares + size * size, sums.sizes + size)
            work = model.update(work, sample)
            return Tally(work, jnp.maximum(waiting - exists, 0), sums), bounded(model.predict(work))

        return self._each(advance, carry), None

    def close(self, carry: tuple[Tally, Array]) -> Tally:
        def finish(model: Model, tally: Tally) -> Tally:
            return tally._replace(state=model.pack(tally.state))

        return _swapped(self._each(finish, carry[0]))

    def _each(self, function: Callable[[Model, Any], Any], stack: Any) -> Any:
        if len(jax.tree.leaves(stack)[0]) > 1:
            return jax.vmap(function)(self.model, stack)
        # vmap would turn the branches of a lone model into loops over every series.
        alone = function(*jax.tree.map(lambda leaf: leaf[0], (self.model, stack)))
        return jax.tree.map(lambda leaf: leaf[None], alone)


def start_scoring(family: Sequence[Model], warmup: int, dtype: np.dtype) -> tuple[Score, Tally]:
    """Return the task, and the state of one series."""
    stacked = jax.tree.map(lambda *settings: np.array(settings, dtype), *family)
    state = jax.tree.map(lambda *each: np.stack(each, 1), *[checks.fresh(m, dtype) for m in family])
    zero = full((1, len(family)), TALLY)
    return Score(stacked), Tally(state, full(zero.shape, np.int32, warmup), Sums(zero, zero, zero))


def _swapped(tally: Tally) -> Tally:
    return jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), tally)


class Dual(NamedTuple):
    value: Any
    tangent: Any  # the same pytree, with None for all but its floats

    @classmethod
    def constant(cls, value: Any) -> "Dual":
        return cls(value, jax.tree.map(np.zeros_like, _floats(value)))


class JVP(NamedTuple):
    score: Score
    direction: Score  # how fast each setting changes

    @property
    def model(self) -> Model:
        return self.score.model

    def open(self, tally: Dual, branching: bool) -> Dual:
        return self._push(lambda score, tally: score.open(tally, False), tally)

    def step(self, carry: Dual, sample: Sample) -> tuple[Dual, None]:
        return self._push(lambda score, carry: score.step(carry, sample)[0], carry), None

    def close(self, carry: Dual) -> Dual:
        return self._push(Score.close, carry)

    def _push(self, function: Callable[[Score, Any], Any], dual: Dual) -> Dual:
        def of_floats(score: Score, floats: Any) -> tuple[Any, Any]:
            whole = jax.tree.map(lambda a, b: a if b is None else b, dual.value, floats)
            result = function(score, whole)
            return _floats(result), result

        point, direction = (self.score, _floats(dual.value)), (self.direction, dual.tangent)
        _, tangent, value = jax.jvp(of_floats, point, direction, has_aux=True)
        return Dual(value, tangent)


def _floats(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf if leaf.dtype.kind == "f" else None, tree)
