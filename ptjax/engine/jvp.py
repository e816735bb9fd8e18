"""The task of tuning: add up a model's errors, and their derivative along one of its settings.

The derivative is carried forward through the scan beside the state, so that it is exact over any
length of time and takes no memory that grows with it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from ptjax.engine.score import Score


class Dual(NamedTuple):
    value: Any
    tangent: Any  # the same pytree, with None for all but its floats

    @classmethod
    def constant(cls, value: Any) -> "Dual":
        return cls(value, jax.tree.map(np.zeros_like, _floats(value)))


class JVP(NamedTuple):
    score: Score
    direction: Score  # how fast each setting changes

    def open(self, tally: Dual, branching: bool) -> Dual:
        return self._push(lambda score, tally: score.open(tally, False), tally)

    def step(self, carry: Dual, value: Array, exists: Array) -> tuple[Dual, None]:
        return self._push(lambda score, carry: score.step(carry, value, exists)[0], carry), None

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
