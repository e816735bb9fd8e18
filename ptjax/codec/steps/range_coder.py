"""A range coder for many series at once, each with bytes of its own.

The bytes of a series are the digits of one number. Each symbol narrows the interval that holds
that number, in proportion to the symbol's frequency. The coder keeps 64 bits of the interval, and
moves on by a word of 32 whenever its width has fallen below 2^32.

A library's coder cannot serve: the decoder needs each symbol before it knows the next one's
frequencies, so it would have to leave the scan at every step.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int, Int32, UInt8, UInt32, UInt64

from ptjax.codec.steps.predictor import divide
from ptjax.codec.steps.tree import take
from ptjax.models.arithmetic import barrier

Wide = UInt64[Array, " series"]
Counts = Int32[Array, " series"]

_FULL = np.uint64(2**64 - 1)
_DUE, _CARRY = 1, 2  # the marks of a word that is put out, without and with a carry


class Encoder(NamedTuple):
    low: Wide
    width: Wide
    carry: Wide  # 1 if that is to be added to the last word that was put out


class Decoder(NamedTuple):
    code: Wide  # the number, less the low end of the interval
    width: Wide
    place: UInt32[Array, " series"]  # of the next word


class Words(NamedTuple):
    digits: UInt32[Array | np.ndarray, "*word"]
    marks: UInt8[Array | np.ndarray, "*word"]


def encoder(series: int) -> Encoder:
    return Encoder._make(np.full(series, value, np.uint64) for value in (0, _FULL, 0))


def decoder(first: UInt64[np.ndarray, " series"]) -> Decoder:
    """Start from the first 8 bytes of each series."""
    return Decoder._make((first, np.full(len(first), _FULL), np.zeros(len(first), np.uint32)))


def unit(coder: Encoder | Decoder, total: Counts | int) -> Wide:
    """Return the width that one count gets, out of `total`."""
    spare = _spare_bits(coder)
    if isinstance(total, int):
        return barrier(lax.div(coder.width >> spare, np.uint64(total)) << spare)
    top = barrier((coder.width >> spare).astype(jnp.uint32))
    return barrier(divide(top, total.astype(jnp.uint32)).astype(jnp.uint64) << spare)


def encode(coder: Encoder, unit: Wide, start: Counts, stop: Counts) -> Encoder:
    """Narrow the interval to the counts from `start` up to `stop`."""
    low, width = barrier((coder.low + unit * _wide(start), unit * _wide(stop - start)))
    return Encoder(low, width, coder.carry | (low < coder.low).astype(jnp.uint64))


def count(coder: Decoder, unit: Wide, total: Counts | int) -> Counts:
    """Return the count that the number points at. It is less than `total` whatever the bytes."""
    spare = _spare_bits(coder)
    found = divide(*((wide >> spare).astype(jnp.uint32) for wide in (coder.code, unit)))
    return barrier(jnp.minimum(found, jnp.asarray(total - 1, jnp.uint32)).astype(jnp.int32))


def decode(coder: Decoder, unit: Wide, start: Counts, stop: Counts) -> Decoder:
    """Narrow the interval as `encode` did."""
    narrowed = coder.code - unit * _wide(start), unit * _wide(stop - start)
    return Decoder(*barrier(narrowed), coder.place)


def put_out(coder: Encoder) -> tuple[Encoder, Words]:
    """Move on where that is due. Elsewhere the word's mark is 0."""
    due = coder.width >> 32 == 0
    mark = jnp.where(due, _DUE + coder.carry, 0)
    word = Words((coder.low >> 32).astype(jnp.uint32), mark.astype(jnp.uint8))
    low, width = (jnp.where(due, wide << 32, wide) for wide in (coder.low, coder.width))
    return barrier((Encoder(low, width, jnp.where(due, 0, coder.carry)), word))


def take_in(coder: Decoder, words: UInt32[Array, " word"]) -> Decoder:
    """Move on as `put_out` did."""
    due, word = coder.width >> 32 == 0, barrier(take(words, coder.place))
    code = jnp.where(due, coder.code << 32 | word.astype(jnp.uint64), coder.code)
    return barrier(Decoder(code, jnp.where(due, coder.width << 32, coder.width), coder.place + due))


def finish(
    coder: Encoder, series: UInt8[np.ndarray, " word"], words: Words
) -> tuple[UInt8[np.ndarray, " byte"], Int[np.ndarray, " series"]]:
    """Return the bytes of all series end to end, and how many each has.

    Args:
        series: The series of each word that was put out, in order.
    """
    low, width, carry = map(np.asarray, coder)
    # End on the fewest bytes that stay in the interval, whatever bytes come after them.
    masks = np.array([[2 ** (8 * spare) - 1] for spare in range(7, 2, -1)], np.uint64)
    fewest = np.argmax((-low & masks) + masks < width, axis=0)
    last, unused = low + (-low & masks[fewest, 0]), 7 - fewest
    own = np.arange(len(low), dtype=series.dtype)
    series = np.concatenate([series, own, own])
    order = np.argsort(series, kind="stable")
    digits = np.concatenate([words.digits, last >> 32, last], dtype=np.uint32).take(order)
    carries = np.concatenate(
        [words.marks == _CARRY, (carry > 0) | (last < low), np.zeros(len(own), bool)]
    )

    places = np.flatnonzero(carries.take(order))
    while len(places):
        digits[places - 1] += 1
        places = places[digits[places - 1] == 0] - 1
    data, ends = digits.astype(">u4").view(np.uint8), series.searchsorted(own, "right", order)
    parts = [
        part[:-spare] for part, spare in zip(np.split(data, 4 * ends[:-1]), unused, strict=True)
    ]
    return np.concatenate(parts), np.array([*map(len, parts)])


def _wide(counts: Counts) -> Wide:
    return counts.astype(jnp.uint32).astype(jnp.uint64)


def _spare_bits(coder: Encoder | Decoder) -> Wide:
    """Return the bits below the width's top 32. Units leave them out, to keep divisions short."""
    return 32 - jnp.minimum(lax.clz(coder.width), 32)
