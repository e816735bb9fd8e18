"""All that a Forecaster knows.

Learning cannot be undone, so rows that later ones could still change are held back: those in the
last slot of a series, which more may join, and all those of a young series, whose step is still a
guess. Forecasts come from a second state, which has learnt the held rows too.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from jaxtyping import Int

from ptjax.fleet.cohorts import Advance, Cohort, Teach, advance_cohorts, fit_cohort
from ptjax.models.base import Model
from ptjax.panel.calendar import Step
from ptjax.panel.clocks import Clocks
from ptjax.panel.grid import Grid, place
from ptjax.panel.panel import Table
from ptjax.panel.schema import Layout


@dataclass(frozen=True)
class Fleet:
    """It is replaced whole, so a call that fails changes nothing."""

    held: Table  # at least one row of every series
    clocks: Clocks
    step_known: bool  # False while the clocks run on a stand-in, for want of two times
    latest: Int[np.ndarray, " series"]  # the time of the last row seen
    slots: Int[np.ndarray, " series"]  # learnt for good: none while a series is young
    samples: Int[np.ndarray, " series"]  # those of `slots` that held a value
    cohorts: list[Cohort]  # after `slots`
    _current: list[Cohort] = field(default_factory=list, init=False)

    @property
    def layout(self) -> Layout:
        return self.held.layout

    @cached_property
    def grid(self) -> Grid:
        """The held rows, in the slots that follow those learnt."""
        clocks = self.clocks.at(self.slots)
        return place(self.held, clocks.positions(self.held.times), clocks)

    @property
    def lengths(self) -> Int[np.ndarray, " series"]:
        """The slots up to and including that of the last row."""
        return self.slots + self.grid.samples.counts

    @property
    def observed(self) -> Int[np.ndarray, " series"]:
        """Those of `lengths` that hold a value."""
        return self.samples + self.grid.observed

    def models(self) -> dict[Step, Model]:
        """The model that the series of each step have."""
        steps = ((c.model, self.clocks.select(c.series).steps()[0]) for c in self.cohorts)
        return {step: model for model, own in steps for step in own}

    def current(self, advance: Advance = None, teach: Teach = fit_cohort) -> list[Cohort]:
        """The cohorts after the held rows too. They are worked out once."""
        if not self._current:
            self._current[:] = advance_cohorts(
                self.cohorts, self.grid.samples, advance, None, teach
            )
        return self._current
