"""From a long table to series on their clocks, which is where all work on a table begins."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from ptjax.fleet.notices import title, warn_of_blanks, warn_of_repairs
from ptjax.panel.calendar import Step
from ptjax.panel.clocks import Clocks, start_clocks
from ptjax.panel.frequency import Poll
from ptjax.panel.grid import place
from ptjax.panel.panel import Table, read_table
from ptjax.panel.ragged import Ragged
from ptjax.panel.schema import Layout


class Placed(NamedTuple):
    layout: Layout
    clocks: Clocks
    samples: Ragged  # one value for each slot, NaN in the gaps
    observed: Int[np.ndarray, " series"]  # the slots that hold a value

    def __str__(self) -> str:
        return str(title(self.clocks))


def place_table(
    df: Any,
    step: Step | None = None,
    id_col: str = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
) -> Placed:
    """Put each series on a clock of the given step or of its own, and warn of any repairs."""
    return place_rows(read_table(df, id_col, time_col, target_col), step)


def place_rows(table: Table, step: Step | None, whole: Poll | None = None) -> Placed:
    clocks, positions = start_clocks(table.times, table.timeline, step, whole=whole)
    grid = place(table, positions, clocks)
    observed = grid.observed
    warn_of_repairs(table.layout, clocks, grid)
    warn_of_blanks(table.layout, observed == 0)
    return Placed(table.layout, clocks, grid.samples, observed)
