"""A range coder for many series at once, each with bytes of its own.

The bytes of a series are the digits of one number. Each symbol narrows the interval that holds
that number, in proportion to the symbol's frequency. The coder keeps 64 bits of the interval, and
moves on by a word of 32 whenever its width has fallen below 2^32.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, Int32, UInt8, UInt32, UInt64

from ptjax.codec.tree import take
from ptjax.models.arithmetic import barrier  # a hint to XLA, which changes no value

Wide = UInt64[Array, " series"]
Counts = Int32[Array, " series"]
DUE, _CARRY = np.uint64(1 << 33), np.uint64(1 << 32)  # marks on a word that is put out
_FULL = np.uint64(2**64 - 1)


class Encoder(NamedTuple):
    low: Wide
    width: Wide
    carry: Wide  # 1 if that is to be added to the last word that was put out


class Decoder(NamedTuple):
    code: Wide  # the number, less the low end of the interval
    width: Wide
    place: UInt32[Array, " series"]  # of the next word


def encoder(series: int) -> Encoder:
    return Encoder(np.zeros(series, np.uint64), np.full(series, _FULL), np.zeros(series, np.uint64))  # type: ignore[arg-type]


def unit(coder: Encoder | Decoder, total: Counts | int) -> Wide:
    """Return the width that one count gets, out of `total`."""
    return barrier(lax.div(coder.width, jnp.asarray(total).astype(jnp.uint64)))


def encode(coder: Encoder, unit: Wide, start: Counts, stop: Counts) -> Encoder:
    """Narrow the interval to the counts from `start` up to `stop`."""
    low, width = barrier((coder.low + unit * _wide(start), unit * _wide(stop - start)))
    return Encoder(low, width, coder.carry | (low < coder.low).astype(jnp.uint64))


def put_out(coder: Encoder) -> tuple[Encoder, Wide]:
    """Move on where that is due. Return the word with its marks, or 0 where it is not."""
    due = coder.width >> 32 == 0
    word = jnp.where(due, DUE | coder.carry << 32 | coder.low >> 32, 0)
    low, width = (jnp.where(due, wide << 32, wide) for wide in (coder.low, coder.width))
    return barrier((Encoder(low, width, jnp.where(due, 0, coder.carry)), word))


def finish(
    coder: Encoder, series: Int[np.ndarray, " word"], words: UInt64[np.ndarray, " word"]
) -> tuple[UInt8[np.ndarray, " byte"], Int[np.ndarray, " series"]]:
    """Return the bytes of all series end to end, and how many each has.

    Args:
        series: The series of each word that was put out, in order.
    """
    low, width, carry = map(np.asarray, coder)
    # End on the fewest bytes that stay in the interval, whatever bytes come after them.
    spare = np.arange(56, 16, -8, dtype=np.uint64)[:, None]
    mask = (np.uint64(1) << spare) - np.uint64(1)
    extra = np.argmax((-low & mask) + mask < width, axis=0)
    last = low + (-low & mask[extra, 0])
    every = np.arange(len(low), dtype=series.dtype)
    order = np.argsort(series := np.concatenate([series, every, every]), kind="stable")
    digits = np.concatenate([words, last >> 32, last]).astype(np.uint32)[order]
    places = np.flatnonzero(
        np.concatenate([words & _CARRY > 0, (carry > 0) | (last < low), every < 0])[order]
    )
    while len(places):
        digits[places - 1] += 1
        places = places[digits[places - 1] == 0] - 1
    whole, unused = 4 * np.bincount(series), 7 - extra
    keep = np.ones(whole.sum(), bool)
    keep[(whole.cumsum()[:, None] - 1 - np.arange(7))[np.arange(7) < unused[:, None]]] = False
    return digits.astype(">u4").view(np.uint8)[keep], whole - unused


def decoder(first: UInt64[np.ndarray, " series"]) -> Decoder:
    """Start from the first 8 bytes of each series."""
    return Decoder(first, np.full(len(first), _FULL), np.zeros(len(first), np.uint32))  # type: ignore[arg-type]


def count(coder: Decoder, unit: Wide, total: Counts | int) -> Counts:
    """Return the count that the number points at. Only damaged bytes could give `total`."""
    found = lax.div(coder.code, unit)
    return barrier(jnp.minimum(found, _wide(jnp.asarray(total) - 1)).astype(jnp.int32))


def decode(coder: Decoder, unit: Wide, start: Counts, stop: Counts) -> Decoder:
    """Narrow the interval as `encode` did."""
    return barrier(
        Decoder(coder.code - unit * _wide(start), unit * _wide(stop - start), coder.place)
    )


def take_in(coder: Decoder, words: UInt32[Array, " word"]) -> Decoder:
    """Move on as `put_out` did."""
    due, word = coder.width >> 32 == 0, barrier(take(words, coder.place))
    code = jnp.where(due, coder.code << 32 | word.astype(jnp.uint64), coder.code)
    return barrier(Decoder(code, jnp.where(due, coder.width << 32, coder.width), coder.place + due))


def _wide(counts: Counts) -> Wide:
    return counts.astype(jnp.uint32).astype(jnp.uint64)
