"""A pattern tree of counts, which says how likely each step is.

A step is told in up to three parts: its kind, the bin of its distance from the prediction, and its
place in that bin. Two nodes count the kinds. One stands for the pattern of the last four steps
(down, flat or up), and one for the outlook, which is what the predictor expects.
"""

from itertools import accumulate
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int32, Shaped, UInt16, UInt32, UInt64

from ptjax.codec.steps.predictor import (
    FRACTION,
    STEP_BITS,
    Flags,
    Prediction,
    Series,
    bit_length,
    divide,
)
from ptjax.models.arithmetic import barrier

# The kinds of step. BACK returns to the last value that was held, as after a spike. BELOW and ABOVE
# are all other moves, by their side of the prediction.
SKIPPED, BACK, BELOW, ABOVE, FLAT = _KINDS = range(5)
KIND_BITS = 16  # their frequencies add up to 2^16
FARTHEST = 1 << (STEP_BITS + 1)  # every distance is less

_DEPTH = 4
_PATTERNS = 3**_DEPTH
_RUNS = 8  # nodes for flat runs of 4, 8, 16 and more steps
_AFTER_SKIP = _PATTERNS + _RUNS
_OUTLOOKS = 8 * 4 * 4
_NODES = 2 * (_AFTER_SKIP + 1 + _OUTLOOKS)  # each comes with and without a way back
# The five counts of a node share one word, so that one gather and one scatter move them.
_COUNT_BITS = 12
_MOST_COUNTS = 512  # then a node's counts are halved, so that they follow change

# Where the bins after the first start, in 16ths of the scale. The gaps must never shrink.
_STARTS = np.array([4, 8, 12, 16, 21, 27, 35, 45, 58, 80, 112, 176, 320, 768, 3200], np.int32)
# Bins are counted apart for scales under 1, under 2 and larger, on each side of the prediction.
# They start with a heavy tail, at the weight of 40 steps. A step adds 32.
_PRIOR = np.array(
    [
        [996, 199, 51, 19, 8, 4, 2, 1, 1, 1, 1, 1, 1, 1, 1, 1],
        [705, 291, 133, 66, 35, 20, 12, 7, 4, 3, 2, 1, 1, 1, 1, 1],
        [325, 233, 169, 125, 93, 114, 80, 55, 35, 30, 13, 5, 2, 1, 1, 1],
    ]
).repeat(2, axis=0)

Bins = UInt16[Array, "16 series"]  # cumulative counts


class Tree(NamedTuple):
    counts: UInt64[Array, " series*nodes"]  # flat, which XLA indexes faster than (series, nodes)
    bins: UInt16[Array, "6 16 series"]
    pattern: Series  # the last steps, as digits in base 3
    run: Series  # the flat steps in a row, or -1 after a skipped sample
    back: Series  # the step to the last value that was held for four steps


class Context(NamedTuple):
    """What is known before a step."""

    nodes: UInt32[Array, "2 series"]  # the places in `counts` of the pattern and the outlook
    counts: UInt64[Array, "2 series"]
    totals: Int32[Array, "2 series"]
    kinds: list[Series]  # cumulative frequencies of all kinds but the last
    centre: Series  # the least step that counts as above, on a line of steps that leaves out 0
    scale: Series
    back: Series  # 0 if that step is too small to be a kind of its own


def start(series: int) -> Tree:
    bins = np.cumsum(_PRIOR, axis=1, dtype=np.uint16)[..., None].repeat(series, axis=2)
    zeros = (np.zeros(series, np.int32) for _ in range(3))
    return Tree._make((np.zeros(series * _NODES, np.uint64), bins, *zeros))


def context(tree: Tree, expected: Prediction) -> Context:
    """Find the two nodes, and mix their counts."""
    step, scale, half = expected.step, expected.scale, 1 << (FRACTION - 1)
    centre = step - jnp.clip(step >> 1, -half, half) + half
    back = jnp.where(abs(tree.back) > 6, tree.back, 0)

    run = _PATTERNS + jnp.minimum(bit_length(tree.run) - 3, _RUNS - 1)
    pattern = jnp.where(tree.run < 0, _AFTER_SKIP, jnp.where(tree.run < _DEPTH, tree.pattern, run))
    # The outlook: how large the scale is, how far flat is from the prediction, and how that rounds.
    size = barrier(jnp.clip(bit_length(scale) - (FRACTION - 1), 0, 7))
    slope = sum((abs(step) > ((scale >> 2) + 20) * far).astype(jnp.int32) for far in (1, 3, 7))
    rounding = jnp.where(size < 4, (centre >> (FRACTION - 2)) & 3, 0)
    outlook = _AFTER_SKIP + 1 + (size * 4 + slope) * 4 + rounding

    first = np.arange(len(step), dtype=np.int32) * _NODES + (back != 0)
    nodes = barrier((first[None] + 2 * pair(*barrier((pattern, outlook)))).astype(jnp.uint32))
    words = barrier(take(tree.counts, nodes))
    counts = barrier([(words >> _COUNT_BITS * kind).astype(jnp.int32) & 0xFFF for kind in _KINDS])
    totals = barrier(sum(counts[1:], counts[0]))
    prior: list[Series | int] = [1, 2 * (back != 0).astype(jnp.int32), 24, 24, 128 >> size]
    kinds = _mixed(counts, totals[0], prior)
    return Context(nodes, words, totals, *barrier((kinds, centre >> FRACTION)), scale, back)


def split(step: Series, skipped: Flags, known: Context) -> tuple[Series, Series]:
    """Return a step's kind, and its distance from the prediction."""
    beyond = step - (step > 0) - known.centre
    kind = jnp.where(step == known.back, BACK, ABOVE - (beyond < 0).astype(jnp.int32))
    kind = jnp.where(skipped, SKIPPED, jnp.where(step == 0, FLAT, kind))
    return barrier((kind, jnp.where(beyond < 0, ~beyond, beyond)))


def join(kind: Series, distance: Series, known: Context) -> Series:
    """Undo `split`. A skipped sample's step is 0."""
    step = known.centre + jnp.where(kind == BELOW, ~distance, distance)
    other = jnp.where(kind == BACK, known.back, 0)
    return barrier(jnp.where(has_distance(kind), step + (step >= 0), other))


def has_distance(kind: Series) -> Flags:
    return (kind == BELOW) | (kind == ABOVE)


def bin_starts(scale: Series) -> Int32[Array, "15 series"]:
    """Return the least distance in each bin but the first. No bin is empty."""
    index, sixteenths = np.arange(1, 16, dtype=np.int32)[:, None], _STARTS[:, None]
    scaled = (jnp.minimum(scale[None] >> 4, (FARTHEST << 7) // sixteenths) * sixteenths + 128) >> 8
    return barrier(jnp.clip(scaled, index, (index + 16) * (FARTHEST >> 6)))


def bin_counts(tree: Tree, kind: Series, scale: Series) -> Bins:
    """Choose the counts for such a step. Among so few rows, selecting is faster than a gather."""
    row, counts = _bin_row(kind, scale)[None], tree.bins[0]
    for other in range(1, len(_PRIOR)):
        counts = jnp.where(row == other, tree.bins[other], counts)
    return barrier(counts)


def learn(
    tree: Tree, known: Context, step: Series, kind: Series, bins: Bins, index: Series
) -> Tree:
    """Count a step, whose distance fell in the bin at `index`."""
    halved = (known.counts >> 1) & np.uint64(sum(0x7FF << _COUNT_BITS * kind for kind in _KINDS))
    words = jnp.where(known.totals < _MOST_COUNTS, known.counts, halved)
    words = barrier(words + (np.uint64(1) << (_COUNT_BITS * kind).astype(jnp.uint64))[None])

    places = np.arange(16, dtype=np.uint16)[:, None]
    bins = jnp.where(bins[-1:] < 1 << 15, bins, (bins + places + 1) >> 1)
    bins = barrier(bins + 32 * (places >= index.astype(jnp.uint16)[None]).astype(jnp.uint16))
    rows = np.arange(len(_PRIOR), dtype=np.uint16)[:, None, None]
    bins = jnp.where(rows == _bin_row(kind, known.scale)[None, None], bins[None], tree.bins)

    pattern = tree.pattern * 3 + (step != 0) + (step > 0)
    oldest = (pattern >= _PATTERNS).astype(jnp.int32) + (pattern >= 2 * _PATTERNS)
    run = jnp.where(kind == SKIPPED, -1, jnp.where(kind == FLAT, tree.run + 1, 0))
    back = tree.back - step
    back = jnp.where((run < _DEPTH) & (abs(back) < 1 << (STEP_BITS - 1)), back, 0)
    history = barrier((pattern - _PATTERNS * oldest, run, back))
    return Tree(_put(tree.counts, known.nodes.ravel(), words.ravel()), bins, *history)


def pair(first: Array, second: Array) -> Shaped[Array, "2 series"]:
    """Stack two rows. For `jnp.stack`, XLA would copy them one number at a time."""
    return jnp.where(np.array([[True], [False]]), first[None], second[None])


def take(table: Shaped[Array, " cell"], places: UInt32[Array, "*shape"]) -> Shaped[Array, "*shape"]:
    return table.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _mixed(
    counts: list[Int32[Array, "2 series"]], seen: Series, prior: list[Series | int]
) -> list[Series]:
    """Return cumulative frequencies. The outlook's counts are the prior of the pattern's.

    Args:
        seen: The total of the pattern's counts.
        prior: That of the outlook, in 16ths of a count.
    """
    outlook = [16 * count[1] + extra for count, extra in zip(counts, prior, strict=True)]
    whole, weight = sum(outlook), 32 + (seen >> 2)
    mixed = [count[0] * whole + weight * own for count, own in zip(counts, outlook, strict=True)]
    total = ((seen + weight) * whole).astype(jnp.uint32)
    factor = divide(np.uint32(((1 << KIND_BITS) - 8) << 16), total)
    # Each kind gets 1 more, so that none is impossible. The last takes what rounding leaves.
    ends = (end.astype(jnp.uint32) * factor >> 16 for end in accumulate(mixed[:-1]))
    return [end.astype(jnp.int32) + kind + 1 for kind, end in enumerate(ends)]


def _bin_row(kind: Series, scale: Series) -> UInt16[Array, " series"]:
    """Return a row that does not exist for a step without a distance."""
    row = 2 * jnp.minimum(scale >> FRACTION, 2) + (kind == ABOVE)
    return barrier(jnp.where(has_distance(kind), row, len(_PRIOR)).astype(jnp.uint16))


def _put(table: Array, places: UInt32[Array, " place"], values: Array) -> Array:
    """Scatter, as a loop. Before JAX 0.11, XLA's own scatter takes twice as long."""

    def one(index: Array, table: Array) -> Array:
        value = lax.dynamic_slice(values, [index], [1], allow_negative_indices=False)
        place = lax.dynamic_index_in_dim(places, index, 0, False, allow_negative_indices=False)
        return lax.dynamic_update_slice(table, value, [place], allow_negative_indices=False)

    return lax.fori_loop(np.uint32(0), np.uint32(len(places)), one, table, unroll=8)
