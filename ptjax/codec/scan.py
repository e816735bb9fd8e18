"""Code small steps with the predictor and the tree, for a tile of series under `lax.scan`."""

import threading
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int, Int32, UInt8, UInt32

from ptjax.codec import predictor, range_coder, tree
from ptjax.codec.predictor import Prediction, Predictor, Series
from ptjax.codec.range_coder import Decoder, Encoder
from ptjax.codec.tree import Context, Tree
from ptjax.engine.compiler import compile_for_cpu
from ptjax.models.arithmetic import barrier  # a hint to XLA, which changes no value

TILE = 64  # series. XLA unrolls a loop over fewer, and then does not vectorise it.
SKIP = np.int32(-(2**31))  # in place of a step: the sample is stored elsewhere

_STRETCH = 16
_CHUNK = 1024  # steps a call, so that one compiled program serves every length
_LOCK = threading.Lock()
_KINDS = 1 << tree.KIND_BITS

Steps = Int32[np.ndarray, "series time"]
Column = Int[np.ndarray, " series"]


class Model(NamedTuple):
    predictor: Predictor
    tree: Tree


def encode(
    steps: Steps, lengths: Column, scales: Column, season: int
) -> tuple[UInt8[np.ndarray, " byte"], Column]:
    """Code up to `TILE` series. Return their bytes end to end, and how many each has.

    Args:
        scales: About how large the first steps of each series are.
    """
    count, time = len(steps), int(lengths.max())
    state = _leaves(scales, season, range_coder.encoder(TILE))
    program, lengths, found = _program(_encode_chunk, state), _tiled(lengths), []
    for first in range(0, time, _CHUNK):
        part, chunk = steps[:, first : first + _CHUNK], np.zeros((TILE, _CHUNK), np.int32)
        chunk[:count, : part.shape[1]] = part
        state, outputs = program(state, lengths, chunk)
        words = np.asarray(outputs[0])[: time - first].ravel()
        due = np.flatnonzero(words > 0)
        found.append((due.astype(np.uint8) & (TILE - 1), words[due]))
    data, sizes = range_coder.finish(
        Encoder(*state[-3:]), *map(np.concatenate, zip(*found, strict=True))
    )
    return data[: sizes[:count].sum()], sizes[:count]


def decode(
    data: UInt8[np.ndarray, " byte"], sizes: Column, lengths: Column, scales: Column, season: int
) -> Steps:
    """Undo `encode`. Any bytes give some steps, and those beyond a series' length are 0."""
    count, time, most = len(sizes), int(lengths.max()), 8 * _CHUNK
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(data, (0, most)), most)
    places = _tiled(sizes.cumsum() - sizes)
    coder = range_coder.decoder(windows[places, :8].view(">u8")[:, 0].astype(np.uint64))
    state, places = _leaves(scales, season, coder), places + 8
    program, lengths = _program(_decode_chunk, state), _tiled(lengths)
    steps = np.empty((count, time), np.int32)
    for first in range(0, time, _CHUNK):
        words = windows[np.minimum(places, len(data))].view(">u4").astype(np.uint32)
        state, (chunk, used) = program(state, lengths, words)
        steps[:, first : first + _CHUNK] = np.asarray(chunk)[:count, : time - first]
        places = places + 4 * np.asarray(used)
    return steps


def _encode_step(
    model: Model, known: tuple[Prediction, Context], coder: Encoder, step: Series, alive: Array
) -> tuple[Model, Encoder, Any]:
    expected, context = known
    kind, distance = tree.split(step, step == SKIP, context)
    unit = coder.width >> tree.KIND_BITS
    coder = range_coder.encode(coder, unit, *_interval(context.kinds, kind, _KINDS, alive))

    moved = barrier(tree.has_distance(kind) & alive)
    starts, bins = tree.bin_starts(context.scale), tree.bin_counts(model.tree, kind, context.scale)
    index = _rank(starts, distance)
    total = jnp.where(moved, bins[-1], 1)
    unit = range_coder.unit(coder, total)
    coder = range_coder.encode(coder, unit, *_interval(bins[:-1], index, total, moved))
    coder, first = range_coder.put_out(coder)

    least, width = _bin(starts, index, moved)
    offset = barrier(jnp.where(moved, distance - least, 0))
    coder = range_coder.encode(coder, range_coder.unit(coder, width), offset, offset + 1)
    coder, second = range_coder.put_out(coder)
    model = _learn(model, known, jnp.where(step == SKIP, 0, step), kind, bins, index)
    return model, coder, tree.pair(first, second)


def _decode_step(
    model: Model, known: tuple[Prediction, Context], coder: Decoder, words: Array
) -> tuple[Model, Decoder, Series]:
    expected, context = known
    unit = coder.width >> tree.KIND_BITS
    kind = _rank(context.kinds, range_coder.count(coder, unit, _KINDS))
    coder = range_coder.decode(coder, unit, *_interval(context.kinds, kind, _KINDS))

    moved = barrier(tree.has_distance(kind))
    starts, bins = tree.bin_starts(context.scale), tree.bin_counts(model.tree, kind, context.scale)
    total = jnp.where(moved, bins[-1], 1)
    unit = range_coder.unit(coder, total)
    index = _rank(bins[:-1], range_coder.count(coder, unit, total))
    coder = range_coder.decode(coder, unit, *_interval(bins[:-1], index, total, moved))
    coder = range_coder.take_in(coder, words)

    least, width = _bin(starts, index, moved)
    unit = range_coder.unit(coder, width)
    offset = range_coder.count(coder, unit, width)
    coder = range_coder.take_in(range_coder.decode(coder, unit, offset, offset + 1), words)
    step = tree.join(kind, least + offset, context)
    return (
        _learn(model, known, step, kind, bins, index),
        coder,
        jnp.where(kind == tree.SKIPPED, SKIP, step),
    )


def _rank(bounds: Any, value: Series) -> Series:
    """Return how many of the rising bounds are at most the value."""
    value = value.astype(bounds[0].dtype)
    return barrier(sum((bound <= value).astype(value.dtype) for bound in bounds).astype(jnp.int32))


def _interval(bounds: Any, index: Series, total: Any, coded: Any = True) -> tuple[Series, Series]:
    """Return the bounds on either side of the part at `index`, or 0 and `total` if not coded."""
    index = barrier(jnp.where(coded, index, 0xFF).astype(bounds[0].dtype))
    start, stop = jnp.zeros_like(index), jnp.asarray(total).astype(index.dtype)
    for place, bound in enumerate(bounds):
        start, stop = (
            jnp.where(index == place + 1, bound, start),
            jnp.where(index == place, bound, stop),
        )
    return barrier((start.astype(jnp.int32), stop.astype(jnp.int32)))


def _bin(starts: Array, index: Series, moved: Array) -> tuple[Series, Series]:
    least, beyond = _interval(starts, index, tree.FARTHEST)
    return least, barrier(jnp.where(moved, beyond - least, 1))


def _known(model: Model) -> tuple[Prediction, Context]:
    expected = predictor.predict(model.predictor)
    return expected, tree.context(model.tree, expected)


def _learn(
    model: Model,
    known: tuple[Prediction, Context],
    step: Series,
    kind: Series,
    bins: Array,
    index: Series,
) -> Model:
    seen, moved = kind != tree.SKIPPED, tree.has_distance(kind)
    return Model(
        predictor.learn(model.predictor, known[0], step, seen, moved),
        tree.learn(model.tree, known[1], step, kind, bins, index),
    )


def _scan(step: Any, model: Model, coder: Any, lengths: Series, inputs: Any, outputs: Array) -> Any:
    """Scan a chunk in short stretches, and stop after the one in which the longest series ends."""

    def advance(carry: Any, given: Any) -> Any:
        model, known, coder = carry
        model, coder, output = step(model, known, coder, given, model.predictor.time < lengths)
        return (model, _known(model), coder), output

    def stretch(index: Array, carry: Any) -> Any:
        given = jax.tree.map(
            lambda rows: lax.dynamic_slice_in_dim(rows, index * _STRETCH, _STRETCH), inputs
        )
        state, found = lax.scan(advance, carry[0], given, length=_STRETCH)
        return state, lax.dynamic_update_slice_in_dim(carry[1], found, index * _STRETCH, 0)

    left = jnp.minimum(lengths.max() - model.predictor.time, _CHUNK)
    carry = (model, _known(model), coder), outputs
    (model, _, coder), outputs = lax.fori_loop(0, -(-left // _STRETCH), stretch, carry)
    return (model, coder), outputs


def _encode_chunk(model: Model, coder: Encoder, lengths: Series, steps: Array) -> Any:
    state, words = _scan(
        _encode_step, model, coder, lengths, steps.T, jnp.zeros((_CHUNK, 2, TILE), jnp.uint64)
    )
    return state, [words]


def _decode_chunk(
    model: Model, coder: Decoder, lengths: Series, words: UInt32[Array, "series word"]
) -> Any:
    def step(model: Model, known: Any, coder: Decoder, _: None, alive: Array) -> Any:
        model, coder, step = _decode_step(model, known, coder, words.ravel())
        return model, coder, jnp.where(alive, step, 0)

    first = np.arange(TILE, dtype=np.uint32) * words.shape[1]
    coder = coder._replace(place=first + 0 * coder.place)
    (model, coder), steps = _scan(
        step, model, coder, lengths, None, jnp.zeros((_CHUNK, TILE), jnp.int32)
    )
    return (model, coder), [steps.T, coder.place - first]


def _tiled(column: Column) -> Int32[np.ndarray, " tile"]:
    return np.pad(column, (0, TILE - len(column))).astype(np.int32)


def _leaves(scales: Column, season: int, coder: Encoder | Decoder) -> list[Any]:
    return jax.tree.leaves(
        (Model(predictor.start(_tiled(scales), season), tree.start(TILE)), coder)
    )


def _program(chunk: Callable[..., Any], state: Any) -> Any:
    with _LOCK:
        return _compile(chunk)


@cache
def _compile(chunk: Callable[..., Any]) -> Any:
    encoding, zeros = chunk is _encode_chunk, np.zeros(TILE, np.int32)
    coder = range_coder.encoder(TILE) if encoding else range_coder.decoder(zeros.astype(np.uint64))
    leaves, structure = jax.tree.flatten(
        (Model(predictor.start(zeros, 0), tree.start(TILE)), coder)
    )
    data = (
        np.zeros((TILE, _CHUNK), np.int32) if encoding else np.zeros((TILE, 2 * _CHUNK), np.uint32)
    )

    def program(leaves: list[Array], lengths: Array, data: Array) -> Any:
        state, outputs = chunk(*structure.unflatten(leaves), lengths, data)
        return [jax.tree.leaves(state), outputs]

    return compile_for_cpu(program, (leaves, zeros, data), chunk.__name__)
