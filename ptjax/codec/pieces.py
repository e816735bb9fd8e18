"""Series that lie end to end, and the pieces of them that fall into one block."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int, Shaped

Places = slice | Int[np.ndarray, " sample"]


def starts_of(lengths: Int[np.ndarray, " run"]) -> Int[np.ndarray, " run"]:
    return np.cumsum(lengths) - lengths


def runs(starts: Int[np.ndarray, " run"], lengths: Int[np.ndarray, " run"]) -> Places:
    """Index one run of samples after another. Where they join up, that copies nothing."""
    shifts, total = starts - starts_of(lengths), int(lengths.sum())
    if len(shifts) and (shifts == shifts[0]).all():
        return slice(int(starts[0]), int(starts[0]) + total)
    places = np.repeat(shifts, lengths)
    places += np.arange(total)
    return places


class Pieces(NamedTuple):
    """Stretches of some series. None is empty."""

    series: Int[np.ndarray, " piece"]
    starts: Int[np.ndarray, " piece"]  # within the series
    lengths: Int[np.ndarray, " piece"]

    def places(self, origins: Int[np.ndarray, " piece"]) -> Places:
        """Find the samples in a flat array, in which each piece's series starts at its origin."""
        return runs(origins + self.starts, self.lengths)

    def select(
        self, kept: Bool[np.ndarray, " piece"], values: Shaped[np.ndarray, " sample"]
    ) -> tuple["Pieces", Shaped[np.ndarray, " kept"]]:
        """Return some of the pieces, and their share of the values of all."""
        own = values[runs(starts_of(self.lengths)[kept], self.lengths[kept])]
        return Pieces(*(column[kept] for column in self)), own


class Extent:
    """How many samples each of some series has.

    Args:
        lengths: One number if all have the same, so that a billion short series need no array.
    """

    def __init__(self, series: int, lengths: int | Int[np.ndarray, " series"]) -> None:
        self._width = lengths if isinstance(lengths, int) else 0
        self._bounds = None if isinstance(lengths, int) else np.append(0, np.cumsum(lengths))
        self.samples = series * self._width if self._bounds is None else int(self._bounds[-1])

    def pieces(self, start: int, stop: int) -> Pieces:
        """Return what lies between two places in the sequence of all samples."""
        stop = min(stop, self.samples)
        if self._bounds is None:
            first = start // self._width
            bounds = np.arange(first, -(-stop // self._width) + 1) * self._width
        else:
            first = int(np.searchsorted(self._bounds, start, "right")) - 1
            bounds = self._bounds[first : np.searchsorted(self._bounds, stop) + 1]
        inside = bounds.clip(start, stop)
        filled = np.flatnonzero(lengths := np.diff(inside))
        return Pieces(first + filled, (inside - bounds)[filled], lengths[filled])
