"""Several arrays as one, bit for bit. A GPU makes one kernel of all that such an array needs."""

from dataclasses import dataclass, field
from typing import Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, UInt32


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Packed:
    """A pytree of real numbers, integers and booleans. No derivative passes through it."""

    words: UInt32[Array, " word"]
    shapes: tuple[jax.ShapeDtypeStruct, ...] = field(metadata={"static": True})
    structure: Any = field(metadata={"static": True})
    order: str = field(metadata={"static": True})  # as in `ravel`

    @classmethod
    def of(cls, arrays: Any, order: str = "C") -> Self:
        leaves, structure = jax.tree.flatten(arrays)
        parts = [jnp.zeros(0, jnp.uint32)]
        for leaf in (jnp.ravel(leaf, order) for leaf in leaves):
            bits = leaf if leaf.dtype == bool else leaf.view(_unsigned(leaf))
            parts.append(bits.astype(jnp.uint32))
            if leaf.dtype.itemsize > 4:
                parts.append((bits >> 32).astype(jnp.uint32))
        return cls(jnp.concatenate(parts), tuple(map(shape_of, leaves)), structure, order)

    def unpacked(self) -> Any:
        leaves, start = [], 0
        for like in self.shapes:
            bits = self.words[start : (start := start + like.size)].astype(_unsigned(like))
            if like.dtype.itemsize > 4:
                bits |= self.words[start : (start := start + like.size)].astype(bits.dtype) << 32
            leaf = bits != 0 if like.dtype == bool else bits.view(like.dtype)
            leaves.append(leaf.reshape(like.shape, order=self.order))
        return self.structure.unflatten(leaves)


def shape_of(array: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(array.shape, array.dtype)


def _unsigned(like: Array | jax.ShapeDtypeStruct) -> str:
    return f"uint{8 * like.dtype.itemsize}"
