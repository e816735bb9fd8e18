"""Run the predictor, the tree and the range coder over a tile of series, under `lax.scan`."""

import threading
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int, Int32, UInt8, UInt32

from ptjax.codec.steps import predictor, range_coder, tree
from ptjax.codec.steps.predictor import Flags, Prediction, Predictor, Series
from ptjax.codec.steps.range_coder import Decoder, Encoder, Words
from ptjax.codec.steps.tree import Bins, Context, Tree
from ptjax.engine.compiler import compile_for_cpu
from ptjax.models.arithmetic import barrier

TILE = 64  # series. XLA unrolls a loop over fewer, and then does not vectorise it.
SKIP = np.int32(-(2**31))  # in place of a step: the sample is stored elsewhere

# A call takes a chunk of steps, so that one program serves every length. It scans a stretch at a
# time, so that it can stop early.
_CHUNK, _STRETCH = 2048, 16
_KINDS = 1 << tree.KIND_BITS
_LOCK = threading.Lock()

Steps = Int32[np.ndarray, "series time"]
Column = Int[np.ndarray, " series"]
Known = tuple[Prediction, Context]


class Model(NamedTuple):
    predictor: Predictor
    tree: Tree


def encode(
    steps: Steps, lengths: Column, scales: Column, season: int
) -> tuple[UInt8[np.ndarray, " byte"], Column]:
    """Code up to `TILE` series. Return their bytes end to end, and how many each has.

    Args:
        scales: About how large the steps of each series are.
    """
    count, time, lengths = len(steps), int(lengths.max()), _tiled(lengths)
    state = jax.tree.leaves((_start(scales, season), range_coder.encoder(TILE)))
    program, found = _program(_encode_chunk), []
    for first in range(0, time, _CHUNK):
        part, chunk = steps[:, first : first + _CHUNK], np.zeros((TILE, _CHUNK), np.int32)
        chunk[:count, : part.shape[1]] = part
        state, outputs = program(state, lengths, chunk)
        digits, marks = (np.asarray(output)[: time - first].ravel() for output in outputs)
        due = np.flatnonzero(marks > 0)
        found.append((due.astype(np.uint8) & (TILE - 1), digits.take(due), marks.take(due)))
    series, *words = map(np.concatenate, zip(*found, strict=True))
    coder = Encoder(*state[-len(Encoder._fields) :])
    data, sizes = range_coder.finish(coder, series, Words(*words))
    return data[: sizes[:count].sum()], sizes[:count]


def decode(
    data: UInt8[np.ndarray, " byte"], sizes: Column, lengths: Column, scales: Column, season: int
) -> Steps:
    """Undo `encode`. Any bytes give some steps, and those beyond a series' length are 0."""
    count, time, lengths = len(sizes), int(lengths.max()), _tiled(lengths)
    most = 8 * _CHUNK  # a step takes at most two words
    padded = np.concatenate([data, np.zeros(most, np.uint8)])
    windows = np.lib.stride_tricks.sliding_window_view(padded, most)
    places = _tiled(sizes.cumsum() - sizes)
    coder = range_coder.decoder(windows[places, :8].view(">u8")[:, 0].astype(np.uint64))
    state, places = jax.tree.leaves((_start(scales, season), coder)), places + 8
    program, steps = _program(_decode_chunk), np.empty((count, time), np.int32)
    for first in range(0, time, _CHUNK):
        words = windows[np.minimum(places, len(data))].view(">u4").astype(np.uint32)
        state, (chunk, used) = program(state, lengths, words)
        steps[:, first : first + _CHUNK] = np.asarray(chunk)[:count, : time - first]
        places = places + 4 * np.asarray(used)
    return steps


def _encode_step(
    model: Model, known: Known, coder: Encoder, step: Series, alive: Flags
) -> tuple[Model, Encoder, Words]:
    """Code the kind, the bin and the place. A part that is not needed narrows nothing."""
    _, context = known
    kind, distance = tree.split(step, step == SKIP, context)
    unit = range_coder.unit(coder, _KINDS)
    coder = range_coder.encode(coder, unit, *_interval(context.kinds, kind, _KINDS, alive))

    moved = barrier(tree.has_distance(kind) & alive)
    starts, bins = tree.bin_starts(context.scale), tree.bin_counts(model.tree, kind, context.scale)
    total, index = jnp.where(moved, bins[-1], 1), _rank(starts, distance)
    unit = range_coder.unit(coder, total)
    coder = range_coder.encode(coder, unit, *_interval(bins[:-1], index, total, moved))
    coder, first = range_coder.put_out(coder)

    least, width = _bin(starts, index, moved)
    place = barrier(jnp.where(moved, distance - least, 0))
    coder = range_coder.encode(coder, range_coder.unit(coder, width), place, place + 1)
    coder, second = range_coder.put_out(coder)
    model = _learn(model, known, jnp.where(step == SKIP, 0, step), kind, bins, index)
    return model, coder, jax.tree.map(tree.pair, first, second)


def _decode_step(
    model: Model, known: Known, coder: Decoder, words: UInt32[Array, " word"], alive: Flags
) -> tuple[Model, Decoder, Series]:
    _, context = known
    unit = range_coder.unit(coder, _KINDS)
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
    place = range_coder.count(coder, unit, width)
    coder = range_coder.take_in(range_coder.decode(coder, unit, place, place + 1), words)
    step = tree.join(kind, least + place, context)
    found = jnp.where(alive, jnp.where(kind == tree.SKIPPED, SKIP, step), 0)
    return _learn(model, known, step, kind, bins, index), coder, found


def _rank(bounds: Array | list[Series], value: Series) -> Series:
    """Return how many of the rising bounds are at most the value."""
    value = value.astype(bounds[0].dtype)
    reached = [(bound <= value).astype(value.dtype) for bound in bounds]
    return barrier(sum(reached[1:], reached[0]).astype(jnp.int32))


def _interval(
    bounds: Array | list[Series], index: Series, total: Array | int, coded: Flags | bool = True
) -> tuple[Series, Series]:
    """Return the bounds on either side of the part at `index`, or 0 and `total` if not coded."""
    index = barrier(jnp.where(coded, index, len(bounds) + 1).astype(bounds[0].dtype))
    start, stop = jnp.zeros_like(index), jnp.asarray(total).astype(index.dtype)
    for place, bound in enumerate(bounds):
        start = jnp.where(index == place + 1, bound, start)
        stop = jnp.where(index == place, bound, stop)
    return barrier((start.astype(jnp.int32), stop.astype(jnp.int32)))


def _bin(starts: Int32[Array, "15 series"], index: Series, moved: Flags) -> tuple[Series, Series]:
    """Return a bin's least distance and its width."""
    least, beyond = _interval(starts, index, tree.FARTHEST)
    return least, barrier(jnp.where(moved, beyond - least, 1))


def _start(scales: Column, season: int) -> Model:
    return Model(predictor.start(_tiled(scales), season), tree.start(TILE))


def _known(model: Model) -> Known:
    expected = predictor.predict(model.predictor)
    return expected, tree.context(model.tree, expected)


def _learn(
    model: Model, known: Known, step: Series, kind: Series, bins: Bins, index: Series
) -> Model:
    (expected, context), seen = known, kind != tree.SKIPPED
    return Model(
        predictor.learn(model.predictor, expected, step, seen, tree.has_distance(kind)),
        tree.learn(model.tree, context, step, kind, bins, index),
    )


def _encode_chunk(model: Model, coder: Encoder, lengths: Series, steps: Array) -> Any:
    def given(time: Array) -> Series:
        return lax.dynamic_index_in_dim(by_time, time, keepdims=False)

    by_time, shape = barrier(steps.T), (_CHUNK, 2, TILE)
    words = Words(jnp.zeros(shape, jnp.uint32), jnp.zeros(shape, jnp.uint8))
    model, coder, words = _scan(_encode_step, model, coder, lengths, given, words)
    return (model, coder), [*words]


def _decode_chunk(model: Model, coder: Decoder, lengths: Series, words: Array) -> Any:
    first = np.arange(TILE, dtype=np.uint32) * words.shape[1]
    coder, steps = coder._replace(place=jnp.asarray(first)), jnp.zeros((_CHUNK, TILE), jnp.int32)
    model, coder, steps = _scan(_decode_step, model, coder, lengths, lambda _: words.ravel(), steps)
    return (model, coder), [steps.T, coder.place - first]


def _scan(
    step: Callable[..., Any],
    model: Model,
    coder: Any,
    lengths: Series,
    given: Callable[[Array], Array],
    outputs: Any,
) -> tuple[Model, Any, Any]:
    """Take the steps of a chunk, up to the stretch in which the longest series ends.

    The carry holds what is known of the next step, so that within a step the tables are written
    first and read second. In the other order XLA would copy them at every step.
    """

    def advance(carry: Any, _: None) -> Any:
        model, known, coder = carry
        time = model.predictor.time
        model, coder, output = step(model, known, coder, given(time & (_CHUNK - 1)), time < lengths)
        return (model, _known(model), coder), output

    def stretch(index: Array, carry: Any) -> Any:
        state, found = lax.scan(advance, carry[0], length=_STRETCH)
        put = partial(lax.dynamic_update_slice_in_dim, start_index=index * _STRETCH, axis=0)
        return state, jax.tree.map(put, carry[1], found)

    left = jnp.minimum(lengths.max() - model.predictor.time, _CHUNK)
    carry = (model, _known(model), coder), outputs
    (model, _, coder), outputs = lax.fori_loop(0, -(-left // _STRETCH), stretch, carry)
    return model, coder, outputs


def _tiled(column: Column) -> Int32[np.ndarray, " tile"]:
    return np.concatenate([column, np.zeros(TILE - len(column), int)]).astype(np.int32)


def _program(chunk: Callable[..., Any]) -> Callable[..., Any]:
    with _LOCK:  # threads wait for the first, and do not all compile
        return _compile(chunk)


@cache
def _compile(chunk: Callable[..., Any]) -> Callable[..., Any]:
    zeros, coder = np.zeros(TILE, np.int32), cast(Any, range_coder.encoder(TILE))
    data: np.ndarray = np.zeros((TILE, _CHUNK), np.int32)
    if chunk is _decode_chunk:
        coder, data = range_coder.decoder(coder.low), np.zeros((TILE, 2 * _CHUNK), np.uint32)
    leaves, structure = jax.tree.flatten((_start(zeros, 0), coder))

    def program(leaves: list[Array], lengths: Series, data: Array) -> Any:
        state, outputs = chunk(*jax.tree.unflatten(structure, leaves), lengths, data)
        return [jax.tree.leaves(state), outputs]

    return compile_for_cpu(program, (leaves, zeros, data), chunk.__name__)
