"""NumPy's functions, for NumPy and JAX arrays alike. Use it as `xp.where(...)`.

A function runs in JAX if any of its arguments is a JAX array or tracer, and otherwise in NumPy. So
code that is written with this module can be compiled, or run at once without compiling.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_PLAIN = np.ndarray, int, float  # these are quick to rule out


def in_jax(arrays: Any) -> bool:
    """Say whether an array, or any in nested lists and tuples, is JAX's."""
    if isinstance(arrays, (list, tuple)):
        return any(map(in_jax, arrays))
    return not isinstance(arrays, _PLAIN) and isinstance(arrays, jax.Array)


def __getattr__(name: str) -> Callable[..., Any]:
    if name.startswith("_"):
        raise AttributeError(name)
    compiled, eager = getattr(jnp, name), getattr(np, name)

    def function(*arrays: Any, **options: Any) -> Any:
        return (compiled if in_jax(arrays) else eager)(*arrays, **options)

    globals()[name] = function  # so that it is found at once from now on
    return function
