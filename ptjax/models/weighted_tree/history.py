"""The last samples of each series, in a ring buffer. Learning writes it, and `forecast` reads it.

A sample is kept in float32, as its distance from an anchor that a block of samples shares. Only
the anchors have the precision of the input.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ptjax.models import xp
from ptjax.models.arithmetic import barrier, next_cell, pick, write_cells
from ptjax.models.base import Late
from ptjax.models.parts import full
from ptjax.models.weighted_tree.levels import Level

_BLOCK_BITS = 5
BLOCK = 2**_BLOCK_BITS
_SHORTEST, _SEARCHED, _LONGEST = 768, 4_096, 12_288  # samples, the last unless a cycle needs more
_SHORTER = 256, 2_048  # for young fleets. Each length is a program of its own.


def window_length(periods: tuple[int, ...], search: bool) -> int:
    """Return how many samples are kept: nearly seven of the longest cycle, and at least two."""
    longest = max(periods, default=0)
    wanted = max(min(34 * longest // 5, _LONGEST), 2 * longest, _SEARCHED if search else _SHORTEST)
    # Few lengths are used, so that seasons of about the same length share a compiled program.
    grain = max(BLOCK, 2 ** (wanted.bit_length() - 4))
    return -(-wanted // grain) * grain


class History(NamedTuple):
    offsets: Float[Array, "series cell"]  # NaN where a sample is missing
    anchors: Float[Array, "series block"]
    anchor: Float[Array, " series"]  # of the block that is being written
    position: Int[Array, " series"]  # the cell of the coming sample

    @classmethod
    def empty(cls, series: int, window: int, dtype: np.dtype) -> Self:
        # One block more, since the old samples of the block being written have lost their anchor.
        return cls(
            offsets=full((series, window + BLOCK), np.float32, np.nan),
            anchors=full((series, window // BLOCK + 1), dtype),
            anchor=full(series, dtype),
            position=full(series, np.int32),
        )

    def write(
        self,
        value: Float[Array, " series"],
        level: Level,
        first: Bool[Array, " series"],
        where: Bool[Array, " series"],
    ) -> "History":
        """Add a sample, which `level` has taken in. Where it is the `first`, start again."""
        position = xp.where(first, 0, self.position)
        anchor = xp.where(where & (position & (BLOCK - 1) == 0), level.steady, self.anchor)
        offset = xp.where(xp.isnan(value), np.nan, level.measure(value, anchor))
        return History(
            offsets=write_cells(self.offsets, position, offset, where),
            anchors=write_cells(self.anchors, position >> _BLOCK_BITS, anchor, where),
            anchor=anchor,
            position=next_cell(position, self.offsets.shape[1], where),
        )

    @np.errstate(all="ignore")
    def filled(
        self, level: Level, late: Late
    ) -> tuple["History", Bool[np.ndarray, "series sample"]]:
        """Write late samples into the empty cells of their ages, in NumPy, and mark those."""
        offsets, cells = np.array(self.offsets), self.offsets.shape[1]
        series, cell = (
            np.arange(len(offsets))[:, None],
            (self.position[:, None] - late.ages) % cells,
        )
        kept = np.minimum(level.elapsed, cells - BLOCK)[:, None]
        taken = np.isfinite(late.values) & (late.ages > 0) & (late.ages <= kept)
        taken &= np.isnan(offsets[series, cell])
        values: Any = late.values.T
        measured = level.measure(values, self.anchors[series, cell >> _BLOCK_BITS].T).T
        offsets[np.nonzero(taken)[0], cell[taken]] = measured[taken]
        return self._replace(offsets=offsets), taken  # type: ignore[arg-type]

    def shortened(self, elapsed: Int[Array, " series"], coming: int) -> "History":
        """Leave out cells that no series has reached yet, if most are. This is for reading only."""
        needed = int(max(elapsed.max(initial=0), self.position.max(initial=0))) + coming
        window = next((n for n in _SHORTER if needed < n <= self.offsets.shape[1] // 2), None)
        if window is None:
            return self
        return self._replace(
            offsets=self.offsets[:, : window + BLOCK],
            anchors=self.anchors[:, : window // BLOCK + 1],
        )

    def window(self, level: Level) -> Float[Array, "series time"]:
        """Return the samples up to the last observed, measured from it, and NaN where missing."""
        series, cells = self.offsets.shape
        anchors = level.measure(self.anchors.T, level.last).T
        values = (self.offsets.reshape(series, -1, BLOCK) + anchors[..., None]).reshape(
            series, cells
        )
        ages = np.arange(cells - BLOCK, dtype=np.int32)[None, ::-1]
        wanted = ((self.position - 1 - level.gap) % cells)[:, None] - ages
        values = pick(barrier(values), xp.where(wanted < 0, wanted + cells, wanted))
        kept = xp.minimum(level.elapsed, cells - BLOCK - 1) - level.gap
        return xp.where(ages == 0, 0, xp.where(ages < kept[:, None], values, np.nan))
