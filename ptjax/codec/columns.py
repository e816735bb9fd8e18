"""Kinds of column, each with a function to write it and one to read it.

What has a plain structure, such as regular times, is reduced to a few numbers here. That is
smaller than coding it sample by sample, and much faster.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Int, Int64, Shaped

from ptjax import memory
from ptjax.codec.format import Reader, Samples, Writer
from ptjax.codec.pieces import Extent, runs, starts_of

Integers = Int64[np.ndarray, " sample"]
Lengths = Int[np.ndarray, " series"]

_FEW = 16  # integers, which take less room in the index than a block's entry and payload would
_WIDTHS = (np.uint8, np.uint16, np.uint32, np.uint64)
_RARE = 8  # steps are listed as exceptions if at most one in so many is one
_LONGEST_PREFIX = 255
_SHORTEST_COPY = 16  # samples. To refer to a shorter series may take more than to repeat it.
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


def write_samples(writer: Writer, values: Samples, lengths: Lengths) -> None:
    starts = starts_of(lengths)
    writer.blocks(Extent(len(lengths), lengths), lambda own: values[own.places(starts[own.series])])


def read_samples(
    reader: Reader, dtype: type, lengths: Lengths, wanted: Int[np.ndarray, " some"] | None = None
) -> Samples:
    """Return series end to end, with zeros for those that are not `wanted`."""
    extent, starts = Extent(len(lengths), lengths), starts_of(lengths)
    blocks = reader.blocks(extent, np.dtype(dtype), wanted)
    values: Samples = np.zeros(extent.samples, dtype)
    for pieces, own in blocks:
        values[pieces.places(starts[pieces.series])] = own
    return values


def write_integers(writer: Writer, values: Integers, lengths: Lengths | None = None) -> None:
    """Write `least + unit * rest`. Without `lengths`, the values are one series."""
    if not len(values):
        return
    values = values.astype(np.int64, copy=False)
    least = int(values.min())
    rest = (values - least).view(np.uint64)  # right even where the difference overflows
    unit = int(np.gcd.reduce(rest)) if rest.any() else 0
    writer.number(2 * least if least >= 0 else -2 * least - 1)
    writer.number(unit)
    if unit == 0:
        return
    rest //= np.uint64(unit)
    if len(rest) <= _FEW:
        for number in rest:
            writer.number(number)
        return
    writer.number(width := np.min_scalar_type(int(rest.max())).itemsize.bit_length() - 1)
    whole = np.array([len(rest)])
    write_samples(writer, rest.astype(_WIDTHS[width]), whole if lengths is None else lengths)


def read_integers(
    reader: Reader, count: int | Lengths, least: int = -(2**63), most: int = 2**63 - 1
) -> Integers:
    """Read so many integers, or series of these lengths, and refuse any outside a range."""
    lengths = np.atleast_1d(count)
    if not (total := int(lengths.sum())):
        return np.zeros(0, np.int64)
    half, negative = divmod(reader.number(), 2)
    if not (unit := reader.number()):
        rest = np.zeros(total, np.uint64)
    elif total <= _FEW:
        rest = np.array([reader.number() for _ in range(total)], np.uint64)
    else:
        rest = read_samples(reader, _WIDTHS[reader.number(3)], lengths).astype(np.uint64)
    rest *= np.uint64(unit)
    values = rest.view(np.int64)
    values += -half - 1 if negative else half
    reader.require(least <= values.min() and values.max() <= most)
    return values


def write_places(writer: Writer, places: Integers) -> None:
    """Write rising places in an array by the gaps between them."""
    writer.number(len(places))
    write_integers(writer, np.diff(places, prepend=-1))


def read_places(reader: Reader, size: int) -> Integers:
    places = np.cumsum(read_integers(reader, reader.number(size), 1, size)) - 1
    reader.require((places[-1:] < size).all())
    return places


def usual_steps(values: Integers, lengths: Lengths) -> tuple[Integers, Integers]:
    """Return each series' usual step, and the places of the samples that come after another."""
    starts, steps = starts_of(lengths), np.diff(values, prepend=0)
    # The median of a few steps is the commonest wherever that matters.
    probes = starts[:, None] + 1 + (lengths[:, None] - 1) * np.arange(1, 14, 2) // 14
    usual = np.sort(steps[np.minimum(probes, len(steps) - 1)], axis=1)[:, 3] * (lengths > 1)
    unusual = steps != np.repeat(usual, lengths)
    unusual[starts] = False
    return usual, np.flatnonzero(unusual)


def write_steps(writer: Writer, values: Integers, lengths: Lengths) -> None:
    """Write series that tend to move by a fixed step. None may be empty."""
    usual, exceptions = usual_steps(values, lengths)
    writer.number(regular := len(exceptions) * _RARE <= len(values))
    if not regular:
        return write_integers(writer, values, lengths)
    write_integers(writer, values[starts_of(lengths)])
    write_integers(writer, usual)
    write_places(writer, exceptions)
    write_integers(writer, values[exceptions] - values[exceptions - 1])


def read_steps(reader: Reader, lengths: Lengths) -> Integers:
    if not reader.number(1):
        return read_integers(reader, lengths)
    starts, firsts = starts_of(lengths), read_integers(reader, len(lengths))
    steps = np.repeat(read_integers(reader, len(lengths)), lengths)
    exceptions = read_places(reader, len(steps))
    steps[exceptions] = read_integers(reader, len(exceptions))
    values = np.cumsum(steps, out=steps)
    values += np.repeat(firsts - values[starts], lengths)
    return values


def write_copies(writer: Writer, values: Samples, lengths: Lengths) -> tuple[Samples, Lengths]:
    """Write which series of 8-byte values repeat an earlier one, and return the others."""
    bits, starts, own = values.view(np.uint64), starts_of(lengths), np.arange(len(lengths))
    mixed = np.cumsum((bits ^ bits >> np.uint64(32)) * _MIXER)
    # Sums of sums tell apart series that have the same values in another order.
    before = np.where(starts > 0, mixed[starts - 1], np.uint64(0))
    hashes = np.add.reduceat(mixed, starts) - before * lengths.astype(np.uint64)
    _, first, same = np.unique(hashes, return_index=True, return_inverse=True)
    source = first[same]
    source = np.where((lengths[source] == lengths) & (lengths >= _SHORTEST_COPY), source, own)
    differs = np.logical_or.reduceat(bits[runs(starts[source], lengths)] != bits, starts)
    kept = differs | (source == own)
    write_integers(writer, np.where(kept, 0, np.cumsum(kept)[source]))
    return values[runs(starts[kept], lengths[kept])], lengths[kept]


class Copies:
    """What `write_copies` wrote."""

    def __init__(self, reader: Reader, lengths: Lengths) -> None:
        marks = read_integers(reader, len(lengths), 0, len(lengths))
        stored = np.cumsum(marks == 0)
        reader.require((marks <= stored).all())
        self.lengths = lengths[marks == 0]  # of the series that are stored
        self.sources = np.where(marks == 0, stored, marks) - 1  # each series' place among those
        reader.require((self.lengths[self.sources] == lengths).all())

    def expand(self, stored: Shaped[np.ndarray, " stored"]) -> Samples:
        return stored[runs(starts_of(self.lengths)[self.sources], self.lengths[self.sources])]


def write_texts(writer: Writer, texts: Sequence[str]) -> None:
    """Front coding: each text is the start of the one before it, and then bytes of its own."""
    prefixes, suffixes, before = [], [], b""
    for text in map(str.encode, texts):
        prefixes.append(shared := _shared_bytes(before, text))
        suffixes.append(text[shared:])
        before = text
    write_integers(writer, np.array(prefixes))
    write_integers(writer, np.array([*map(len, suffixes)]) + prefixes)
    write_integers(writer, np.frombuffer(b"".join(suffixes), np.uint8))


def _shared_bytes(first: bytes, second: bytes) -> int:
    """Comparing them as integers is several times as fast as a loop over their bytes."""
    size = min(len(first), len(second), _LONGEST_PREFIX)
    differing = int.from_bytes(first[:size]) ^ int.from_bytes(second[:size])
    return size - (differing.bit_length() + 7) // 8


def read_texts(reader: Reader, count: int) -> list[str]:
    prefixes = read_integers(reader, count, 0, _LONGEST_PREFIX)
    sizes = read_integers(reader, count, 0, 2**32)
    reader.require((prefixes <= np.minimum(sizes, np.append(0, sizes[:-1]))).all())
    remedy = "If they were never that long, the file is damaged."
    memory.check_memory("The ids of a compressed table", 16 * int(sizes.sum()), remedy)
    ends = np.cumsum(sizes - prefixes)
    suffixes = read_integers(reader, int(ends[-1]), 0, 255).astype(np.uint8).tobytes()
    texts, text, start = [], b"", 0
    for shared, end in zip(prefixes.tolist(), ends.tolist(), strict=True):
        text, start = text[:shared] + suffixes[start:end], end
        try:
            texts.append(text.decode())
        except UnicodeDecodeError:
            raise reader.damaged("an id is not text") from None
    return texts
