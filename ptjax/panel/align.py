"""Put a whole panel on its clocks, where no state is to be kept."""

from typing import NamedTuple

import numpy as np

from ptjax.panel.advice import News, advise
from ptjax.panel.calendar import Step
from ptjax.panel.clocks import start_clocks
from ptjax.panel.frequency import Majority
from ptjax.panel.jumps import count_rows, warn_of_held_back
from ptjax.panel.marks import warn_of_marks, without_marks
from ptjax.panel.panel import Panel
from ptjax.panel.past import no_past
from ptjax.panel.placement import Placement
from ptjax.panel.rate import Rate
from ptjax.panel.stretch import Stretch


class Aligned(NamedTuple):
    """A whole panel on its clocks."""

    panel: Panel
    stretch: Stretch


def align(panel: Panel, step: Step | Majority, aggregate: str, keep_marks: bool = False) -> Aligned:
    placed, _ = place_whole(panel, step, aggregate, keep_marks)
    return Aligned(placed.panel, placed.stretch)


def place_whole(
    sent: Panel, step: Step | Majority, aggregate: str, keep_marks: bool
) -> tuple[Placement, Panel]:
    """Place the rows that count, as a first update would. Return that, and all rows less marks."""
    sent = sent if aggregate == "sum" else sent.without_copies()
    past = no_past(len(sent.ids), len(sent.covariates))
    rows = sent if keep_marks else without_marks(sent, past)
    warn_of_marks(sent, rows)
    warn_of_held_back(rows, counted := count_rows(rows, past, step).rows)
    panel = rows.head(counted)
    clocks = start_clocks(panel.times, panel.schema.timeline, step, aggregate == "hold")
    placed = Placement(panel, past, clocks, aggregate)
    rate = Rate(past["gap"], past["rows"]).followed_by(placed.readings, placed.readings.counts)
    advise(placed, rate, step, News(np.ones(len(past), bool), np.ones(len(panel.values), bool)))
    return placed, rows
