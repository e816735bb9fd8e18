"""Write numbers and columns of numbers in few bits, and read them back."""

import numpy as np
from jaxtyping import Int, Int64, Shaped, UInt8, UInt64

Column = Int64[np.ndarray, " item"]


class Writer(bytearray):
    def number(self, value: int) -> None:
        """Write a number that is not negative, 7 bits to a byte."""
        while value > 0x7F:
            self.append(value & 0x7F | 0x80)
            value >>= 7
        self.append(value)

    def column(self, values: Shaped[np.ndarray, " item"]) -> None:
        """Write the least value, and each one's excess over it. The count is not written."""
        if len(values):
            values = values.astype(np.int64)
            least, most = int(values.min()), int(values.max())
            self.number(2 * least if least >= 0 else -2 * least - 1)
            self.append(width := (most - least).bit_length())
            self.packed(values - least, np.full(len(values), width))

    def packed(self, values: Column, widths: Int[np.ndarray, " item"]) -> None:
        """Write the lowest bits of each value, end to end."""
        places, size = _places(widths)
        if size:
            values, word, shift = _lowest(values.view(np.uint64), widths), places >> 6, places & 63
            firsts = np.flatnonzero(np.append(True, word[1:] != word[:-1]))
            lasts = np.append(firsts[1:], len(word)) - 1  # only these can reach into the next word
            words = np.zeros(size // 8 + 2, np.uint64)
            words[word[firsts]] = np.bitwise_or.reduceat(values << shift, firsts)
            words[word[lasts] + 1] |= values[lasts] >> 1 >> (63 - shift[lasts])
            self.extend(words.astype("<u8").tobytes()[:size])


class Reader:
    """Read what a `Writer` wrote. A ValueError says that it cannot have written this."""

    def __init__(self, data: bytes) -> None:
        self.rest = np.frombuffer(data, np.uint8)

    def take(self, size: int | np.integer) -> UInt8[np.ndarray, " byte"]:
        require(0 <= size <= len(self.rest))
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken

    def number(self, most: int) -> int:
        value = 0
        for shift in range(0, 70, 7):
            value |= ((byte := int(self.take(1)[0])) & 0x7F) << shift
            if byte <= 0x7F:
                break
        require(value <= most)
        return value

    def column(
        self, count: int | np.integer, least: int = -(2**63), most: int = 2**63 - 1
    ) -> Column:
        if not count:
            return np.zeros(0, np.int64)
        half, negative = divmod(self.number(2**64 - 1), 2)
        values = self.packed(np.full(count, self.number(64))) + (~half if negative else half)
        require(least <= int(values.min()) and int(values.max()) <= most)
        return values

    def packed(self, widths: Int[np.ndarray, " item"]) -> Column:
        places, size = _places(widths)
        words = np.zeros(size // 8 + 2, "<u8")
        words.view(np.uint8)[:size] = self.take(size)
        word, shift = (places >> 6).view(np.int64), places & 63
        values = words[word] >> shift | words[word + 1] << 1 << (63 - shift)
        return _lowest(values, widths).view(np.int64)


def require(condition: bool | np.bool) -> None:
    if not condition:
        raise ValueError("its numbers do not add up")


def _places(widths: Int[np.ndarray, " item"]) -> tuple[UInt64[np.ndarray, " item"], int]:
    """Return the first bit of each value, and the bytes that all of them take."""
    ends = np.cumsum(widths, dtype=np.int64)
    return (ends - widths).view(np.uint64), (int(ends[-1]) + 7) // 8 if len(ends) else 0


def _lowest(values: UInt64[np.ndarray, " item"], widths: Int[np.ndarray, " item"]) -> np.ndarray:
    return values & ~(np.uint64(2**64 - 1) << widths.astype(np.uint64))  # NumPy shifts by 64 to 0
