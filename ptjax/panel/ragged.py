"""Series of different lengths in one flat array, so that nothing loops over series."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int, Shaped

PerSeries = Shaped[np.ndarray, " series"]
PerRow = Shaped[np.ndarray, " row"]


def lengthen(counts: Int[np.ndarray, " known"] | Sequence[int], series: int) -> PerSeries:
    """Add a zero for each series that is new."""
    return np.pad(np.asarray(counts, np.int64), (0, series - len(counts)))


def run_rows(
    starts: Int[np.ndarray, " run"], counts: Int[np.ndarray, " run"]
) -> slice | Int[np.ndarray, " row"]:
    """An index of runs of rows, one after another."""
    shifts = starts - (np.cumsum(counts) - counts)
    if (shifts == shifts[0]).all():
        return slice(starts[0], starts[0] + counts.sum())
    return np.arange(counts.sum()) + np.repeat(shifts, counts)


@dataclass(frozen=True)
class Ragged:
    """The rows of the first series, then those of the second, and so on."""

    flat: PerRow
    counts: Int[np.ndarray, " series"]

    @cached_property
    def starts(self) -> Int[np.ndarray, " series"]:
        return np.cumsum(self.counts) - self.counts

    @property
    def first(self) -> PerSeries:
        return self.flat[self.starts]

    @property
    def last(self) -> PerSeries:
        return self.flat[self.starts + self.counts - 1]

    @cached_property
    def gaps(self) -> "Ragged":
        """The rises from one row to the next within each series. Repeats leave no gap."""
        rises = np.empty_like(self.flat)
        np.subtract(self.flat[1:], self.flat[:-1], out=rises[1:])
        rises[self.starts[self.counts > 0]] = 0
        kept = rises > 0
        return Ragged(rises[kept], self.count(kept))

    def falls(self) -> Bool[np.ndarray, " row-1"]:
        """Where the next row of the same series is lower. No series may be empty."""
        falls = self.flat[1:] < self.flat[:-1]
        falls[self.starts[1:] - 1] = False
        return falls

    def owners(self) -> Int[np.ndarray, " row"]:
        return np.repeat(np.arange(len(self.counts), dtype=np.uint32), self.counts)

    def like(self, flat: PerRow) -> "Ragged":
        return self if flat is self.flat else Ragged(flat, self.counts)

    def spread(self, values: PerSeries) -> PerRow:
        """Give each row the value of its series. The result may be read-only."""
        if len(values) and (values == values[0]).all():
            return np.broadcast_to(values[0], self.flat.shape)
        return np.repeat(values, self.counts)

    def select(self, chosen: Bool[np.ndarray, " series"]) -> "Ragged":
        if chosen.all():
            return self
        rows = self.spread(chosen) if chosen.any() else slice(0)
        return Ragged(self.flat[rows], self.counts[chosen])

    def take(self, series: Int[np.ndarray, " chosen"]) -> "Ragged":
        counts = self.counts[series]
        return Ragged(self.flat[run_rows(self.starts[series], counts)], counts)

    def followed_by(self, other: "Ragged") -> "Ragged":
        """Add the rows that each series has in `other` to its own."""
        runs = np.stack([self.counts, other.counts], axis=1).ravel()
        later = np.repeat(np.arange(len(runs)) % 2 == 1, runs)
        flat = np.empty(len(later), np.result_type(self.flat, other.flat))
        flat[~later], flat[later] = self.flat, other.flat
        return Ragged(flat, self.counts + other.counts)

    def between(
        self, start: Int[np.ndarray, " series"], stop: Int[np.ndarray, " series"]
    ) -> "Ragged":
        """The rows of each series from its `start` up to its `stop`."""
        return Ragged(self.flat[run_rows(self.starts + start, stop - start)], stop - start)

    def reduce(self, operation: np.ufunc, values: PerRow) -> PerSeries:
        """Apply `operation` across each series. One without rows gets zero."""
        filled = self.counts > 0
        reduced = operation.reduceat(values, self.starts[filled])
        result = np.zeros(len(filled), reduced.dtype)
        result[filled] = reduced
        return result

    def count(self, marked: Bool[np.ndarray, " row"]) -> Int[np.ndarray, " series"]:
        # Listing the rarer kind is several times as fast as a sum, which widens every flag.
        if 2 * np.count_nonzero(marked) > len(marked):
            return self.counts - self.count(~marked)
        return self._tally(np.flatnonzero(marked))

    def leading(self, marked: Bool[np.ndarray, " row"]) -> Int[np.ndarray, " series"]:
        """Count the marked rows that each series begins with. None may be empty."""
        run_ends = np.r_[np.flatnonzero(marked[:-1] > marked[1:]) + 1, len(marked)]
        run = run_ends[np.searchsorted(run_ends, self.starts, side="right")] - self.starts
        return np.where(marked[self.starts], np.minimum(run, self.counts), 0)

    def share(self, marked: Bool[np.ndarray, " row"]) -> Float[np.ndarray, " series"]:
        return self.count(marked) / np.maximum(self.counts, 1)

    def multiples(self, of: Int[np.ndarray, " series"]) -> Int[np.ndarray, " series"]:
        """Count the values of each series that are a whole multiple of its number."""
        divisors = self.spread(of)
        # Most values equal their divisor, and comparing is much faster than dividing.
        odd = np.flatnonzero(self.flat != divisors)
        return self.counts - self._tally(odd[self.flat[odd] % divisors[odd] != 0])

    def quantiles(self, *shares: float) -> list[PerSeries]:
        """The lower quantiles of each series, which are always among its values."""
        rows = pl.DataFrame({"owner": self.owners(), "value": self.flat}).set_sorted("owner")
        ordered = rows.select(pl.col("value").sort().over("owner")).to_series().to_numpy()
        return [ordered[self.starts + ((self.counts - 1) * share).astype(int)] for share in shares]

    def dense(self, series: Int[np.ndarray, " chosen"]) -> Float[np.ndarray, "chosen time"]:
        """Some series as a matrix padded with NaN."""
        counts, flat = self.counts[series], self.take(series).flat
        if counts.min() == counts.max():
            return flat.reshape(len(series), counts[0])
        matrix = np.full((len(series), counts.max()), np.nan, flat.dtype)
        matrix[np.arange(counts.max()) < counts[:, None]] = flat
        return matrix

    def _tally(self, rows: Int[np.ndarray, " chosen"]) -> Int[np.ndarray, " series"]:
        """How many of some rows, given in ascending order, belong to each series."""
        return np.diff(np.searchsorted(rows, np.cumsum(self.counts)), prepend=0)
