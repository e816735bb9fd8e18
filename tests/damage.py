"""Ways to spoil a compressed file, written from docs/compressed-format.md."""

import struct
import zlib

import numpy as np
from hypothesis import HealthCheck, settings

from tests.thorough import THOROUGH

HEADER, TRAILER = 6, 16


def seeded(examples):
    return settings(
        max_examples=examples * (20 if THOROUGH else 1),
        deadline=None,
        derandomize=True,
        suppress_health_check=list(HealthCheck),
    )


def number(value):
    more = value >= 128
    return bytes([value & 127 | 128 * more]) + (number(value >> 7) if more else b"")


def parts(blob):
    """Return the header, the blocks and the index."""
    end = HEADER + struct.unpack("<Q", blob[-TRAILER:-8])[0]
    return blob[:HEADER], blob[HEADER:end], blob[end:-TRAILER]


def assembled(header, blocks, index):
    end = index + struct.pack("<QI", len(blocks), len(index))
    return header + blocks + end + struct.pack("<I", zlib.crc32(header + end))


def flipped(data, place, bit):
    return data[:place] + bytes([data[place] ^ 1 << bit]) + data[place + 1 :]


def spoilt(blob):
    """Yield the file with each of its bytes changed, cut at each, and with more after it."""
    places = range(len(blob))
    yield from (flipped(blob, place, place % 8) for place in places)
    yield from (blob[:place] for place in places)
    yield from (blob + b"\0", blob + blob)


def mended(blob, count):
    """Yield files with a changed index, under a checksum that fits."""
    header, blocks, index = parts(blob)
    rng = np.random.default_rng(0)
    for _ in range(count * (10 if THOROUGH else 1)):
        place = int(rng.integers(len(index)))
        large = number(2 ** int(rng.integers(8, 65)) - 1)
        new = [flipped(index, place, int(rng.integers(8)))[place : place + 1], large, b"", b"\0"]
        changed = index[:place] + new[rng.integers(len(new))] + index[place + 1 :]
        yield assembled(header, blocks, changed)
