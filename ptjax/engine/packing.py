"""Several arrays as one, bit for bit. A GPU makes one kernel of all that such an array needs."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, UInt32

Words = UInt32[Array, " word"]


def pack(arrays: Sequence[Array]) -> Words:
    """Join arrays of real numbers, integers or booleans. No derivative passes through this."""
    parts = [jnp.zeros(0, jnp.uint32)]
    for array in map(jnp.ravel, arrays):
        bits = array if array.dtype == bool else array.view(_unsigned(array))
        parts.append(bits.astype(jnp.uint32))
        if array.dtype.itemsize > 4:
            parts.append((bits >> 32).astype(jnp.uint32))
    return jnp.concatenate(parts)


def unpack(words: Words, shapes: Sequence[jax.ShapeDtypeStruct]) -> list[Array]:
    """Undo `pack`."""
    arrays, start = [], 0
    for like in shapes:
        bits = words[start : (start := start + like.size)].astype(_unsigned(like))
        if like.dtype.itemsize > 4:
            bits |= words[start : (start := start + like.size)].astype(bits.dtype) << 32
        array = bits != 0 if like.dtype == bool else bits.view(like.dtype)
        arrays.append(array.reshape(like.shape))
    return arrays


def _unsigned(like: Array | jax.ShapeDtypeStruct) -> str:
    return f"uint{8 * like.dtype.itemsize}"
