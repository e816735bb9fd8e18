"""Move blocks to a GPU and back. They are padded and cropped there.

JAX compiles for each shape of array. So host arrays travel in pieces whose sizes are powers of
eight: these add up to any size exactly, and the same few small programs put them in place. An array
that is on the GPU already has a shape of its own, and so needs small programs of its own.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ptjax.engine.plan import Plan

Fetch = Callable[[], object]  # waits for a transfer to the host, and stores what arrives


def gathered(arrays: Any, device: jax.Device | None) -> Any:
    """Bring the JAX arrays of a pytree to one device."""
    return jax.tree.map(
        lambda leaf: jax.device_put(leaf, device) if isinstance(leaf, jax.Array) else leaf, arrays
    )


def load_rows(leaves: list[Any], rows: slice, block: int, device: jax.Device) -> list[Array]:
    """Return some rows as new arrays of `block` rows. Padding repeats a row, to be valid."""
    put = partial(jax.device_put, device=device)
    first, *others = _pieces(rows.stop - rows.start)
    starts = np.array([rows.start * isinstance(leaf, jax.Array) for leaf in leaves], np.int32)
    heads = [a if isinstance(a, jax.Array) else _distinct(a[rows][first]) for a in leaves]
    loaded = _padded(*put((heads, starts)), block)
    rest = [n for n, leaf in enumerate(leaves) if isinstance(leaf, np.ndarray) and leaf.strides[0]]
    for piece in others if rest else ():
        parts = put(([leaves[n][rows][piece] for n in rest], np.int32(piece.start)))
        for n, leaf in zip(rest, _paste_rows([loaded[n] for n in rest], *parts), strict=True):
            loaded[n] = leaf
    return loaded


def load_chunk(
    inputs: list[Any],
    lengths: Int[Array, " block"],
    rows: slice,
    times: slice,
    plan: Plan,
    sample: jax.ShapeDtypeStruct,
    device: jax.Device,
) -> tuple[Float[Array, "block width *channel"], Int[Array, " block"]]:
    """Return a chunk of the samples and any covariates, and how far each series reaches into it."""
    put = partial(jax.device_put, device=device)
    width, parts = times.stop - times.start, []
    corner = put(np.array([rows.start, times.start, rows.stop - rows.start], np.int32))
    for source in inputs if width else ():
        if isinstance(source, jax.Array):
            parts.append(_window(source, corner, plan.block, plan.width))
            continue
        values = _distinct(source[rows, times])
        shape = (plan.block if len(values) > 1 else 1, plan.width, *values.shape[2:])
        cells = np.ascontiguousarray(values, sample.dtype).reshape(-1, *values.shape[2:])
        [part] = _missing(((shape, sample.dtype),), device)
        for piece in _pieces(len(cells)):
            part = _paste_cells(
                part, *put((cells[piece], np.array([piece.start, width], np.int32)))
            )
        parts.append(part)
    return _joined(parts, lengths, corner, plan.width, sample)  # type: ignore[no-any-return]


class Results:
    """Arrays for a whole fleet, on the device `home` or else in NumPy, filled a block at a time."""

    def __init__(self, parts: list[Any], leading: tuple[int, ...], home: jax.Device | None) -> None:
        shapes = tuple((leading + part.shape[len(leading) :], part.dtype) for part in parts)
        self.home = home
        self.arrays: list[Any] = _missing(shapes, home) if home else [np.empty(*s) for s in shapes]

    def store_rows(self, block: list[Array], rows: slice) -> Fetch:
        if not block:
            return lambda: None
        put = partial(jax.device_put, device=block[0].device)
        if self.home:
            self.arrays = _set_rows(self.arrays, block, put(np.int32(rows.start)))
            return lambda: None
        pieces = _pieces(rows.stop - rows.start)
        cut = [_cut_rows(block, put(np.int32(p.start)), p.stop - p.start) for p in pieces]
        return self._fetch(cut, (rows,))

    def store_chunk(
        self, parts: list[Array], left: Int[Array, " block"], rows: slice, times: slice
    ) -> Fetch:
        width = times.stop - times.start
        if not (parts and width):
            return lambda: None
        put = partial(jax.device_put, device=left.device)
        if self.home:
            corner = put(np.array([rows.start, times.start], np.int32))
            self.arrays = _set_window(self.arrays, parts, left, corner)
            return lambda: None
        pieces = _pieces((rows.stop - rows.start) * width)
        cut = [
            _cut_cells(parts, put(np.array([p.start, width], np.int32)), p.stop - p.start)
            for p in pieces
        ]
        return self._fetch(cut, (rows, times))

    def _fetch(self, pieces: list[list[Array]], index: tuple[slice, ...]) -> Fetch:
        jax.copy_to_host_async(pieces)

        def fetch() -> None:
            for array, *parts in zip(self.arrays, *jax.device_get(pieces), strict=True):
                array[index] = np.concatenate(parts).reshape(array[index].shape)
            pieces.clear()

        return fetch


def _pieces(size: int) -> Iterator[slice]:
    start = 0
    while start < size:
        stop = start + 8 ** (((size - start).bit_length() - 1) // 3)
        yield slice(start, stop)
        start = stop


def _distinct(rows: np.ndarray) -> np.ndarray:
    """Return one row for all, if they are only a broadcast of it."""
    return rows if rows.strides[0] else rows[:1]


def _span(start: Int[Array, ""], size: int) -> Int[Array, " size"]:
    return start + jnp.arange(size, dtype=jnp.int32)


def _cells(place: Int[Array, "2"], size: int) -> tuple[Int[Array, " size"], Int[Array, " size"]]:
    """Return the rows and times of a piece, given its start and the width of the host's rows."""
    return jnp.divmod(_span(place[0], size), place[1])


def _missing(shapes: Any, device: jax.Device) -> list[Array]:
    """Make arrays of NaN, or of zeros if they hold no floats."""
    with jax.default_device(device):
        return jax.device_put(_full(shapes), device)


@partial(jax.jit, static_argnums=0)
def _full(shapes: Any) -> list[Array]:
    return [jnp.full(shape, np.nan if dtype.kind == "f" else 0, dtype) for shape, dtype in shapes]


@partial(jax.jit, static_argnums=2)
def _padded(leaves: list[Array], starts: Int[Array, " leaf"], block: int) -> list[Array]:
    return [a.at[_span(starts[n], block)].get(mode="clip") for n, a in enumerate(leaves)]


@partial(jax.jit, donate_argnums=0)
def _paste_rows(block: list[Array], piece: list[Array], start: Array) -> list[Array]:
    paste = partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
    return list(map(paste, block, piece))


@partial(jax.jit, static_argnums=2)
def _cut_rows(block: list[Array], start: Array, size: int) -> list[Array]:
    return [lax.dynamic_slice_in_dim(leaf, start, size) for leaf in block]


@partial(jax.jit, donate_argnums=0)
def _set_rows(fleet: list[Array], block: list[Array], start: Array) -> list[Array]:
    rows = _span(start, len(block[0]))
    pairs = zip(fleet, block, strict=True)
    return [leaf.at[rows].set(part, mode="drop", unique_indices=True) for leaf, part in pairs]


@partial(jax.jit, donate_argnums=0)
def _paste_cells(chunk: Array, piece: Array, place: Array) -> Array:
    return chunk.at[_cells(place, len(piece))].set(piece, unique_indices=True)


@partial(jax.jit, static_argnums=2)
def _cut_cells(chunks: list[Array], place: Array, size: int) -> list[Array]:
    return [chunk[_cells(place, size)] for chunk in chunks]


@partial(jax.jit, static_argnums=(2, 3))
def _window(fleet: Array, corner: Array, block: int, width: int) -> Array:
    rows, times = _span(corner[0], block), _span(corner[1], width)
    return fleet.at[rows[:, None], times[None]].get(mode="clip")


@partial(jax.jit, donate_argnums=0)
def _set_window(fleet: list[Array], chunks: list[Array], left: Array, corner: Array) -> list[Array]:
    block, width = chunks[0].shape[:2]
    steps = jnp.arange(width, dtype=jnp.int32)[None]
    # A sample that does not exist is sent to a time beyond the array, and so is dropped.
    times = jnp.where(steps < left[:, None], corner[1], fleet[0].shape[1]) + steps
    index = _span(corner[0], block)[:, None], times
    pairs = zip(fleet, chunks, strict=True)
    return [whole.at[index].set(part, mode="drop", unique_indices=True) for whole, part in pairs]


@partial(jax.jit, static_argnums=(3, 4))
def _joined(
    parts: list[Array], lengths: Array, corner: Array, width: int, sample: jax.ShapeDtypeStruct
) -> tuple[Array, Array]:
    shape = len(lengths), width
    left = jnp.clip(lengths - corner[1], 0, width).astype(jnp.int32)
    left = jnp.where(jnp.arange(len(left)) < corner[2], left, -1)
    if not parts:
        return jnp.zeros(shape + sample.shape, sample.dtype), left
    parts = [jnp.broadcast_to(a.astype(sample.dtype), shape + a.shape[2:]) for a in parts]
    return jnp.dstack(parts) if sample.shape else parts[0], left
