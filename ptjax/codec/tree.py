"""A pattern tree of counts, which says how likely each step is.

A step is told in up to three parts: its kind, the bin of its distance from the prediction, and
its place in that bin. Two nodes count the kinds: that of the last four steps (down, flat or up),
and that of what the predictor expects. Every constant here is part of the file format.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int32, UInt16, UInt32, UInt64

from ptjax.codec.predictor import FRACTION, STEP_BITS, Prediction, Series, bit_length
from ptjax.models.arithmetic import barrier  # a hint to XLA, which changes no value

# The kinds of step. One that is neither skipped, back nor flat is below or above the prediction.
SKIPPED, BACK, BELOW, ABOVE, FLAT = range(5)
KIND_BITS = 16  # their frequencies add up to 2^16

_DEPTH = 4
_PATTERNS = 3**_DEPTH  # the nodes after these are for long flat runs and for skipped samples
_RUNS = 8
_PATTERN_NODES = 2 * (_PATTERNS + _RUNS + 1)
_NODES = _PATTERN_NODES + 2 * 8 * 4 * 4
# The five counts of a node share one word, so that one gather and one scatter move them.
_COUNT_BITS = 12
_MOST_COUNTS = 512  # then a node's counts are halved, so that they follow change

# Where each bin starts, in 16ths of the expected error. The gaps must never shrink.
_STARTS = np.array([4, 8, 12, 16, 21, 27, 35, 45, 58, 80, 112, 176, 320, 768, 3200], np.int32)
FARTHEST = 1 << (STEP_BITS + 1)
# The counts that bins start with, where errors are under 1, under 2, and larger. A step adds 32.
_PRIOR = np.array(
    [
        [996, 199, 51, 19, 8, 4, 2, 1, 1, 1, 1, 1, 1, 1, 1, 1],
        [705, 291, 133, 66, 35, 20, 12, 7, 4, 3, 2, 1, 1, 1, 1, 1],
        [325, 233, 169, 125, 93, 114, 80, 55, 35, 30, 13, 5, 2, 1, 1, 1],
    ]
)


class Tree(NamedTuple):
    counts: UInt64[Array, " series*nodes"]
    bins: UInt16[Array, "6 16 series"]  # cumulative counts, for three scales and two sides
    pattern: Series  # the last steps, as digits in base 3
    run: Series  # the flat steps in a row, or -1 after a skipped sample
    back: Series  # the step to the last value that was held for long


class Context(NamedTuple):
    """What is known before a step."""

    nodes: UInt32[Array, "2 series"]  # places in `counts`
    counts: UInt64[Array, "2 series"]
    totals: Int32[Array, "2 series"]
    kinds: list[Series]  # cumulative frequencies of all kinds but the last
    centre: Series  # the least step that counts as above, on a line that leaves out 0
    scale: Series
    back: Series  # 0 if that step is too small to be a kind of its own


def start(series: int) -> Tree:
    bins = np.repeat(_PRIOR.cumsum(axis=1, dtype=np.uint16), 2, axis=0)[..., None].repeat(series, 2)
    zeros = (np.zeros(series, np.int32) for _ in range(3))
    return Tree(np.zeros(series * _NODES, np.uint64), bins, *zeros)  # type: ignore[arg-type]


def context(tree: Tree, expected: Prediction) -> Context:
    """Find the two nodes, and mix their counts."""
    step, scale, half = expected.step, expected.scale, 1 << (FRACTION - 1)
    centre = step - jnp.clip(step >> 1, -half, half) + half
    back = jnp.where(abs(tree.back) > 6, tree.back, 0)

    runs = _PATTERNS + jnp.minimum(bit_length(tree.run) - 3, _RUNS - 1)
    pattern = jnp.where(
        tree.run < 0, _PATTERNS + _RUNS, jnp.where(tree.run < _DEPTH, tree.pattern, runs)
    )
    size = barrier(jnp.clip(bit_length(scale) - (FRACTION - 1), 0, 7))
    unit = (scale >> 2) + 20
    slope = sum((abs(step) > unit * times).astype(jnp.int32) for times in (1, 3, 7))
    fraction = jnp.where(size < 4, (centre >> (FRACTION - 2)) & 3, 0)
    outlook = _PATTERN_NODES // 2 + (size * 4 + slope) * 4 + fraction
    first = np.arange(len(step), dtype=np.int32) * _NODES + (back != 0)
    nodes = barrier((first[None] + 2 * pair(*barrier((pattern, outlook)))).astype(jnp.uint32))
    words = barrier(take(tree.counts, nodes))
    counts = barrier(
        [(words >> (_COUNT_BITS * kind)).astype(jnp.int32) & 0xFFF for kind in range(5)]
    )
    totals = barrier(sum(counts[1:], counts[0]))

    # The outlook's counts, over a prior, are in turn the prior of the pattern's.
    prior = [1, 2 * (back != 0).astype(jnp.int32), 24, 24, 128 >> size]
    parent = [16 * count[1] + extra for count, extra in zip(counts, prior, strict=True)]
    whole, weight = sum(parent), 32 + (totals[0] >> 2)
    mixed = [count[0] * whole + weight * own for count, own in zip(counts, parent, strict=True)]
    total = ((totals[0] + weight) * whole).astype(jnp.uint32)
    factor = barrier(lax.div(np.uint32(((1 << KIND_BITS) - 8) << 16), total))
    kinds, below = [], 0
    for kind in range(4):  # no kind may be impossible, and the last takes what rounding leaves
        below = below + mixed[kind]
        kinds.append((below.astype(jnp.uint32) * factor >> 16).astype(jnp.int32) + kind + 1)
    return Context(nodes, words, totals, *barrier((kinds, centre >> FRACTION)), scale, back)


def split(step: Series, skipped: Bool[Array, " series"], known: Context) -> tuple[Series, Series]:
    """Return a step's kind, and its distance from the prediction."""
    beyond = step - (step > 0) - known.centre
    kind = jnp.where(step == known.back, BACK, jnp.where(beyond < 0, BELOW, ABOVE))
    kind = jnp.where(skipped, SKIPPED, jnp.where(step == 0, FLAT, kind))
    return barrier((kind.astype(jnp.int32), jnp.where(beyond < 0, ~beyond, beyond)))


def join(kind: Series, distance: Series, known: Context) -> Series:
    """Undo `split`."""
    step = known.centre + jnp.where(kind == BELOW, ~distance, distance)
    return barrier(
        jnp.where(has_distance(kind), step + (step >= 0), jnp.where(kind == BACK, known.back, 0))
    )


def has_distance(kind: Series) -> Bool[Array, " series"]:
    return (kind == BELOW) | (kind == ABOVE)


def bin_starts(scale: Series) -> Int32[Array, "15 series"]:
    """Return the least distance in each bin but the first. No bin is empty."""
    index, sixteenths = np.arange(1, 16, dtype=np.int32)[:, None], _STARTS[:, None]
    scaled = (jnp.minimum(scale[None] >> 4, (FARTHEST << 7) // sixteenths) * sixteenths + 128) >> 8
    return barrier(jnp.clip(scaled, index, (index + 16) * (FARTHEST >> 6)))


def bin_counts(tree: Tree, kind: Series, scale: Series) -> UInt16[Array, "16 series"]:
    """Return the cumulative counts of the bins, for steps of this kind and scale."""
    row, counts = _bin_row(kind, scale)[None], tree.bins[0]
    for other in range(1, len(tree.bins)):
        counts = jnp.where(row == other, tree.bins[other], counts)
    return barrier(counts)


def learn(
    tree: Tree,
    known: Context,
    step: Series,
    kind: Series,
    bins: UInt16[Array, "16 series"],
    index: Series,
) -> Tree:
    """Count a step, whose distance fell in the bin at `index` of the counts `bins`."""
    ones = sum(1 << (_COUNT_BITS * kind) for kind in range(5))
    halved = (known.counts >> 1) & np.uint64(ones * 0x7FF)
    words = jnp.where(known.totals < _MOST_COUNTS, known.counts, halved)
    words = barrier(words + (np.uint64(1) << (_COUNT_BITS * kind).astype(jnp.uint64))[None])

    places = np.arange(16, dtype=np.uint16)[:, None]
    bins = jnp.where(bins[-1:] < 1 << 15, bins, (bins + places + 1) >> 1)
    bins = barrier(bins + 32 * (places >= index.astype(jnp.uint16)[None]).astype(jnp.uint16))
    row = barrier(jnp.where(has_distance(kind), _bin_row(kind, known.scale), 0xFF))
    rows = np.arange(len(tree.bins), dtype=np.uint16)[:, None, None]

    pattern = tree.pattern * 3 + (step != 0) + (step > 0)
    pattern -= _PATTERNS * ((pattern >= _PATTERNS).astype(jnp.int32) + (pattern >= 2 * _PATTERNS))
    run = jnp.where(kind == SKIPPED, -1, jnp.where(kind == FLAT, tree.run + 1, 0))
    back = jnp.where(run >= _DEPTH, 0, tree.back - step)
    return Tree(
        _put(tree.counts, known.nodes, words),
        jnp.where(rows == row[None, None], bins[None], tree.bins),
        *barrier((pattern, run, jnp.where(abs(back) < 1 << (STEP_BITS - 1), back, 0))),
    )


def pair(first: Array, second: Array) -> Array:
    """Stack two rows. XLA would copy them one number at a time for `jnp.stack`."""
    return jnp.where(np.array([[True], [False]]), first[None], second[None])


def take(table: Array, places: Array) -> Array:
    return table.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _bin_row(kind: Series, scale: Series) -> UInt16[Array, " series"]:
    size = (scale >= 1 << FRACTION).astype(jnp.int32) + (scale >= 2 << FRACTION)
    return barrier((2 * size + (kind == ABOVE)).astype(jnp.uint16))


def _put(table: Array, places: Array, values: Array) -> Array:
    """Scatter, as a loop: before JAX 0.11, XLA's own scatter is three times as slow."""
    places, values = places.ravel(), values.ravel()

    def one(index: Array, table: Array) -> Array:
        value = lax.dynamic_slice(values, [index], [1], allow_negative_indices=False)
        place = lax.dynamic_index_in_dim(places, index, 0, False, allow_negative_indices=False)
        return lax.dynamic_update_slice(table, value, [place], allow_negative_indices=False)

    return lax.fori_loop(np.uint32(0), np.uint32(len(places)), one, table)
