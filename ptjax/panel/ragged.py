"""Series of different lengths in one flat array, so that nothing loops over series."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int, Shaped

PerSeries = Shaped[np.ndarray, " series"]
PerRow = Shaped[np.ndarray, " row"]
RowMask = Bool[np.ndarray, " row"]
Counts = Int[np.ndarray, " series"]

_SAMPLE = 2**15  # rows, whose temporary arrays stay in the cache
_SHORT = 16  # rows a series, up to which a pass over them is faster than a search for each series


def group_order(keys: Int[np.ndarray, " row"]) -> Int[np.ndarray, " row"]:
    """Return a stable argsort of keys below 2^32, several times as fast, by packing integers."""
    bits = len(keys).bit_length()
    order = keys.astype(np.int64)
    order <<= bits
    order |= np.arange(len(keys))
    order.sort()
    order &= (1 << bits) - 1
    return order


def run_rows(
    starts: Int[np.ndarray, " run"], counts: Int[np.ndarray, " run"]
) -> slice | Int[np.ndarray, " row"]:
    """An index of runs of rows, one after another."""
    shifts = starts - (np.cumsum(counts) - counts)
    if len(shifts) and (shifts == shifts[0]).all():
        return slice(starts[0], starts[0] + counts.sum())
    return np.arange(counts.sum()) + np.repeat(shifts, counts)


def copy_rows(array: np.ndarray, rows: slice | Int[np.ndarray, " row"]) -> np.ndarray:
    """Return a copy of some rows. For scattered ones, `take` is faster than an index."""
    return array[rows].copy() if isinstance(rows, slice) else array.take(rows, axis=0)


def bisect(
    flat: PerRow, low: Int[np.ndarray, " key"], high: Int[np.ndarray, " key"], keys: np.ndarray
) -> Int[np.ndarray, " key"]:
    """For each key, find the first row from `low` on that is not below it, or else `high`."""
    for _ in range(int((high - low).max(initial=0)).bit_length()):
        middle = (low + high) // 2
        below = (flat.take(middle, mode="clip") < keys) & (low < high)
        low, high = np.where(below, middle + 1, low), np.where(below, high, middle)
    return low


class Packed(NamedTuple):
    """Whole numbers as `first + step * steps`. Times on a grid then take a byte or two."""

    first: int
    step: int
    steps: Int[np.ndarray, " row"]

    @classmethod
    def of(cls, values: Int[np.ndarray, " row"]) -> "Packed":
        first, span = int(values.min()), int(values.max()) - int(values.min())
        if span < 2**62:
            sample = values[:: len(values) // _SAMPLE + 1] - first
            step = int(np.gcd.reduce(np.r_[sample, values[:_SAMPLE] - first], initial=span)) or 1
            packed = cls(first, step, np.empty(len(values), np.min_scalar_type(span // step)))
            for rows in (slice(start, start + _SAMPLE) for start in range(0, len(values), _SAMPLE)):
                packed.steps[rows] = (values[rows] - first) // step
                if (packed.take(rows) != values[rows]).any():
                    break
            else:
                return packed
        return cls(0, 1, values)

    def take(self, rows: slice = slice(None)) -> Int[np.ndarray, " row"]:
        values = np.multiply(self.steps[rows], self.step, dtype=np.int64, casting="unsafe")
        values += self.first
        return values


@dataclass(frozen=True)
class Ragged:
    """The rows of the first series, then those of the second, and so on."""

    flat: PerRow
    counts: Int[np.ndarray, " series"]

    def __reduce__(self) -> tuple[Any, ...]:
        """Keep what goes to disk or to a worker small. Cached properties are left behind too."""
        if self.flat.dtype == np.int64 and len(self.flat):
            return _unpacked, (Packed.of(self.flat), self.counts)
        return Ragged, (self.flat, self.counts)

    @cached_property
    def starts(self) -> Int[np.ndarray, " series"]:
        return np.cumsum(self.counts) - self.counts

    @property
    def first(self) -> PerSeries:
        return self.flat[self.starts]

    @property
    def last(self) -> PerSeries:
        return self.flat[self.starts + self.counts - 1]

    def first_or(self, default: PerSeries) -> PerSeries:
        """The first row of each series, or its `default` if it has none."""
        if not len(self.flat):
            return default
        return np.where(self.counts > 0, self.flat.take(self.starts, mode="clip"), default)

    def last_or(self, default: PerSeries) -> PerSeries:
        """The last row of each series, or its `default` if it has none."""
        if self.counts.all():
            return self.last
        return np.where(self.counts > 0, self.last, default) if len(self.flat) else default

    @cached_property
    def rises(self) -> PerRow:
        """How far each row is above the one before it in its series, or 0 for the first."""
        rises = np.empty_like(self.flat)
        np.subtract(self.flat[1:], self.flat[:-1], out=rises[1:])
        rises[self.starts[self.counts > 0]] = 0
        return rises

    @cached_property
    def gaps(self) -> "Ragged":
        """The rises from one row to the next within each series. Repeats leave no gap."""
        kept = self.rises > 0
        return Ragged(self.rises[kept], self.count(kept))

    def ranks(self) -> Int[np.ndarray, " row"]:
        """Number the rows of each series from 0."""
        return np.arange(len(self.flat)) - self.spread(self.starts)

    def below(self, keys: PerSeries) -> Counts:
        """Count the rows of each series, which must be in order, that are below its key."""
        return bisect(self.flat, self.starts, self.starts + self.counts, keys) - self.starts

    def running(self, operation: np.ufunc, values: PerRow) -> PerRow:
        """Accumulate within each series, by doubling the reach. No series affects another."""
        values, ranks, reach = values.copy(), self.ranks(), 1
        while reach < self.counts.max(initial=0):
            joined = operation(values[:-reach], values[reach:])
            np.copyto(values[reach:], joined, where=ranks[reach:] >= reach)
            reach *= 2
        return values

    def shifted(self, values: PerRow, first: PerSeries | float) -> PerRow:
        """Give each row the value of the one before it, and a series' first row its `first`."""
        values, filled = np.roll(values, 1), self.counts > 0
        values[self.starts[filled]] = np.broadcast_to(first, filled.shape)[filled]
        return values

    def before(self, values: PerRow) -> Int[np.ndarray, " row"]:
        """Add up, for each row, the whole numbers of the earlier rows of its series."""
        sums = np.cumsum(values) - values
        return sums - self.spread(sums.take(self.starts, mode="clip")) if len(sums) else sums

    def falls(self) -> Bool[np.ndarray, " row-1"]:
        """Where the next row of the same series is lower. No series may be empty."""
        falls = self.flat[1:] < self.flat[:-1]
        falls[self.starts[1:] - 1] = False
        return falls

    def run_starts(self) -> Bool[np.ndarray, " row"]:
        """Mark the rows that do not repeat the one before them in their series."""
        starts = np.ones(len(self.flat), bool)
        np.not_equal(self.flat[1:], self.flat[:-1], out=starts[1:])
        starts[self.starts[self.counts > 0]] = True
        return starts

    def heads(self, counts: Int[np.ndarray, " series"]) -> Bool[np.ndarray, " row"]:
        """Mark so many rows at the start of each series."""
        if (counts == self.counts).all():
            return np.ones(len(self.flat), bool)
        runs = np.stack([counts, self.counts - counts], axis=1).ravel()
        return np.repeat(np.arange(len(runs)) % 2 == 0, runs)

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

    def filter(self, kept: Bool[np.ndarray, " row"]) -> "Ragged":
        return self if kept.all() else Ragged(self.flat[kept], self.count(kept))

    def head(self, counts: Counts) -> "Ragged":
        return self if (counts == self.counts).all() else self.filter(self.heads(counts))

    def runs(self) -> tuple["Ragged", "Ragged"]:
        """Return the distinct values of each series, and its rows with each such as a series."""
        opens = self.run_starts()
        lengths = np.diff(np.flatnonzero(opens), append=len(opens))
        return self.filter(opens), Ragged(self.flat, lengths)

    def take(self, series: Int[np.ndarray, " chosen"]) -> "Ragged":
        counts = self.counts[series]
        return Ragged(self.flat[run_rows(self.starts[series], counts)], counts)

    def followed_by(self, other: "Ragged") -> "Ragged":
        """Add the rows that each series has in `other` to its own."""
        if not len(self.flat) or not len(other.flat):
            return self if len(self.flat) else other
        flat = np.empty(len(self.flat) + len(other.flat), np.result_type(self.flat, other.flat))
        own = np.ones(len(flat), bool)
        own[later := run_rows(self.starts + self.counts + other.starts, other.counts)] = False
        flat[own], flat[later] = self.flat, other.flat
        return Ragged(flat, self.counts + other.counts)

    def between(
        self, start: Int[np.ndarray, " series"], stop: Int[np.ndarray, " series"]
    ) -> "Ragged":
        """The rows of each series from its `start` up to its `stop`."""
        if len(start) and not any(np.ptp(each) for each in (self.counts, start, stop)):
            matrix = self.flat.reshape(len(start), self.counts[0])
            return Ragged(matrix[:, start[0] : stop[0]].ravel(), stop - start)
        return Ragged(self.flat[run_rows(self.starts + start, stop - start)], stop - start)

    def reduce(self, operation: np.ufunc, values: PerRow) -> PerSeries:
        """Apply `operation` across each series. One without rows gets zero."""
        filled = self.counts > 0
        if filled.all():
            return operation.reduceat(values, self.starts)
        reduced = operation.reduceat(values, self.starts[filled])
        result = np.zeros(len(filled), reduced.dtype)
        result[filled] = reduced
        return result

    def reduce_head(
        self, operation: np.ufunc, values: PerRow, counts: Counts, start: PerSeries | float
    ) -> PerSeries:
        """Apply `operation` to `start` and so many first rows of each series. None may be empty."""
        ends = np.stack([self.starts, self.starts + counts], axis=1).ravel()
        reduced = operation.reduceat(values, ends[: len(ends) - (ends[-1] == len(values))])[::2]
        return np.where(counts > 0, operation(start, reduced), start)

    def count_head(self, marked: RowMask, counts: Counts) -> Counts:
        """Count the marked among so many first rows of each series."""
        rare = 2 * np.count_nonzero(marked) <= len(marked)
        rows = np.flatnonzero(marked if rare else ~marked)
        found = np.searchsorted(rows, self.starts + counts) - np.searchsorted(rows, self.starts)
        return found if rare else counts - found

    def count(self, marked: Bool[np.ndarray, " row"]) -> Int[np.ndarray, " series"]:
        if (total := np.count_nonzero(marked)) in (0, len(marked)):
            return self.counts * (total > 0)
        if len(marked) <= _SHORT * len(self.counts):
            return self.reduce(np.add, marked).astype(np.int64, copy=False)
        # Listing the rarer kind is several times as fast as a sum, which widens every flag.
        if 2 * total > len(marked):
            return self.counts - self.count(~marked)
        return self._tally(np.flatnonzero(marked))

    def leading(self, marked: Bool[np.ndarray, " row"]) -> Int[np.ndarray, " series"]:
        """Count the marked rows that each series begins with. None may be empty."""
        run_ends = np.r_[np.flatnonzero(marked[:-1] > marked[1:]) + 1, len(marked)]
        run = run_ends[np.searchsorted(run_ends, self.starts, side="right")] - self.starts
        return np.where(marked[self.starts], np.minimum(run, self.counts), 0)

    def trailing(self, marked: Bool[np.ndarray, " row"]) -> Int[np.ndarray, " series"]:
        """Count the marked rows that each series ends with."""
        if not marked.any():
            return np.zeros_like(self.counts)
        run_starts = np.r_[0, np.flatnonzero(marked[1:] > marked[:-1]) + 1]
        ends = self.starts + self.counts
        run = ends - run_starts[np.maximum(np.searchsorted(run_starts, ends) - 1, 0)]
        return np.where(marked[ends - 1], np.minimum(run, self.counts), 0)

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


def _unpacked(flat: Packed, counts: Int[np.ndarray, " series"]) -> Ragged:
    return Ragged(flat.take(), counts)
