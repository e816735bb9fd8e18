"""The program that is compiled: one task over one block of series and one chunk of time."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ptjax.engine.gpu.stages import Staged
from ptjax.engine.plan import Plan
from ptjax.engine.tasks import advance


def advance_block(
    task: Any,
    state: Any,
    y: Float[Array, "block width *channel"],
    lengths: Int[Array, " block"],
    plan: Plan,
    branching: bool,
) -> tuple[Any, Any]:
    """Run a `Task` or `DirectTask`. Return the new state, and outputs as (block, width, ...).

    Tiles, and strips of time within them, are looped over only as far as `lengths` reaches, so
    padding costs next to nothing. Rows of padding have the length -1.

    A slow model starts with a strip in which no sample exists. That changes nothing but its cached
    prediction: one that NumPy worked out from a checkpoint gets back its last bits. Doing that in
    `open` would compile the step twice.
    """
    if plan.slow and not branching:
        task = Staged(task, plan.tile)
    strip = min(plan.strip, plan.width)
    # These are traced to learn the shapes of the results. Under `jit` the loops reuse those traces.
    opened = jax.jit(lambda state: task.open(state, branching), inline=True)

    @partial(jax.jit, inline=True)
    def advanced(carry: Any, samples: Array, left: Array) -> tuple[Any, Any]:
        if plan.direct:
            carry, outputs = task.extend(carry, strip)
        else:
            carry, outputs = advance(task, carry, samples.swapaxes(0, 1), left)
        return carry, jax.tree.map(lambda output: output.swapaxes(0, 1), outputs)

    def advance_tile(first: Array, outputs: Any) -> tuple[Any, Any]:
        tile_state, tile_lengths = _cut((state, lengths), (first,), (plan.tile,))

        def advance_strip(index: Array, loop: tuple[Any, Any]) -> tuple[Any, Any]:
            carry, outputs = loop
            time = jnp.maximum(index, 0) * strip
            samples = _cut(y, (first, time), (plan.tile, strip))
            carry, new = advanced(carry, samples, jnp.where(index < 0, 0, tile_lengths - time))
            return carry, _paste(outputs, new, (first, time))

        loop = opened(tile_state), outputs
        if plan.width == strip and not plan.slow:
            carry, outputs = advance_strip(jnp.int32(0), loop)
        else:
            strips = (tile_lengths.max() + strip - 1) // strip
            carry, outputs = lax.fori_loop(jnp.int32(-plan.slow), strips, advance_strip, loop)
        return task.close(carry), outputs

    def next_tile(index: Array, results: tuple[Any, Any]) -> tuple[Any, Any]:
        tile_state, outputs = advance_tile(index * plan.tile, results[1])
        return _paste(results[0], tile_state, (index * plan.tile,)), outputs

    def first_strip() -> tuple[Any, Any]:
        tile_state, left = _cut((state, lengths), (jnp.int32(0),), (plan.tile,))
        carry, outputs = advanced(opened(tile_state), y[: plan.tile, :strip], left)
        return task.close(carry), outputs

    def whole(leading: tuple[int, ...], parts: Any) -> Any:
        return jax.tree.map(lambda a: jnp.zeros(leading + a.shape[len(leading) :], a.dtype), parts)

    results = tuple(map(whole, (lengths.shape, y.shape[:2]), jax.eval_shape(first_strip)))
    if plan.tiles == 1:
        return advance_tile(jnp.int32(0), results[1])
    tiles = (jnp.sum(lengths >= 0, dtype=jnp.int32) + plan.tile - 1) // plan.tile
    return lax.fori_loop(jnp.int32(0), tiles, next_tile, results)


def _cut(arrays: Any, corner: tuple[Array, ...], sizes: tuple[int, ...]) -> Any:
    """Slice the leading axes of each array."""

    def cut(array: Array) -> Array:
        shape = (*sizes, *array.shape[len(sizes) :])
        return lax.dynamic_slice(array, _full(corner, array), shape, allow_negative_indices=False)

    return jax.tree.map(cut, arrays)


def _paste(arrays: Any, parts: Any, corner: tuple[Array, ...]) -> Any:
    def paste(array: Array, part: Array) -> Array:
        at = _full(corner, array)
        return lax.dynamic_update_slice(array, part, at, allow_negative_indices=False)

    return jax.tree.map(paste, arrays, parts)


def _full(corner: tuple[Array, ...], array: Array) -> tuple[Array, ...]:
    return (*corner, *[jnp.int32(0)] * (array.ndim - len(corner)))
