"""What happened at the same phase of earlier cycles."""

from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ptjax.models import xp
from ptjax.models.arithmetic import clip, column, mean_rate, next_cell, read_cells, write_cells
from ptjax.models.parts import full

_SHORTEST_RATE, _LONGER_RATE = 0.1, 0.2  # of the profiles: long cycles come round seldom
_ODD_STEP = 5  # usual steps: no more of last cycle's departure from the profile is believed


class Phase(NamedTuple):
    """One phase of each season."""

    step: Float[Array, "season series"]  # the newest observed there
    profile: Float[Array, "season series"]  # the mean step there

    @property
    def departure(self) -> Float[Array, "season series"]:
        return self.step - self.profile

    def believed(self, usual: Float[Array, " series"]) -> "Phase":
        """Draw a step that was far from the profile towards it."""
        return Phase(
            self.profile
            + clip(self.departure, xp.broadcast_to(_ODD_STEP * usual, self.step.shape)),
            self.profile,
        )

    def observe(
        self,
        step: Float[Array, " series"],
        stepped: Bool[Array, " series"],
        learn: Bool[Array, ""],
        limit: Float[Array, " series"],
        cycles: Float[Array, "season series"],
    ) -> "Phase":
        """Take in the step of the `cycles`th cycle. Across a gap a phase stays as it was."""
        # An outlier counts in full only as far as it also came in the cycle before.
        surprise = step[None] - self.profile
        same_way = xp.sign(surprise) == xp.sign(self.departure)
        surprise = clip(surprise, limit[None] + xp.where(same_way, xp.abs(self.departure), 0))
        least = column([_SHORTEST_RATE, *[_LONGER_RATE] * len(cycles)][: len(cycles)], step)
        profile = self.profile + mean_rate(cycles, least) * surprise
        return Phase(
            step=xp.where(stepped[None], step[None], self.step),
            profile=xp.where((stepped & learn)[None], profile, self.profile),
        )


class Seasons(NamedTuple):
    table: Float[Array, "series phase 2"]  # the fields of `Phase`, for one season after another
    phase: Int[Array, "season series"]  # of the coming sample

    @classmethod
    def empty(cls, series: int, periods: tuple[int, ...]) -> Self:
        table = full((series, sum(periods), len(Phase._fields)), np.float32)
        return cls(table, full((series, len(periods)), np.int32))

    def read(self, periods: tuple[int, ...], elapsed: Int[Array, " series"]) -> Phase:
        """Return the coming phase, which is blank in the first cycle since the series' start."""
        if not periods:
            return Phase(*np.zeros((2, *self.phase.shape), np.float32))
        known = elapsed[None] >= column(periods, elapsed)
        return Phase(*xp.where(known[None], read_cells(self.table, self._cells(periods)), 0))

    def foresee(
        self,
        periods: tuple[int, ...],
        elapsed: Int[Array, " series"],
        ahead: Int[Array, " time"],
        usual: Float[Array, " series"],
    ) -> Phase:
        """Return the phases so many samples after the coming one, as believed, with time first."""
        if not periods:
            return Phase(*np.zeros((2, len(ahead), *self.phase.shape), np.float32))
        lengths, ahead = column(periods, self.phase)[None], ahead[:, None, None]
        cells = (self._cells(periods) - self.phase)[None] + (self.phase[None] + ahead) % lengths
        known = elapsed[None, None] + ahead % lengths >= lengths
        return Phase(*xp.where(known[None], read_cells(self.table, cells), 0)).believed(usual)

    def write(
        self, periods: tuple[int, ...], phase: Phase, where: Bool[Array, " series"]
    ) -> "Seasons":
        """Store the coming phase, and move on."""
        if not periods:
            return self
        table = write_cells(self.table, self._cells(periods), xp.stack(phase, axis=-1), where)
        return Seasons(table, self.advanced(periods, where).phase)

    def advanced(self, periods: tuple[int, ...], where: Bool[Array, " series"] | bool) -> "Seasons":
        return self._replace(phase=next_cell(self.phase, column(periods, self.phase), where))

    def _cells(self, periods: tuple[int, ...]) -> Int[Array, "season series"]:
        return self.phase + column([0, *accumulate(periods)][:-1], self.phase)
