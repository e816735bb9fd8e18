"""Consecutive samples of some series, with the clocks that say when they are."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from ptjax.panel.clocks import Clocks
from ptjax.panel.ids import Series
from ptjax.panel.ragged import Counts, Ragged


class Stretch(NamedTuple):
    """Some slots of each series, one after another."""

    samples: Ragged  # one value for each slot, NaN in the gaps
    clocks: Clocks  # whose slot 0 is the first of them

    @property
    def counts(self) -> Counts:
        return self.samples.counts

    def take(self, series: Series) -> "Stretch":
        return Stretch(self.samples.take(series), self.clocks.select(series))

    def between(self, start: Counts, stop: Counts) -> "Stretch":
        """The slots of each series from its `start` up to its `stop`."""
        return Stretch(self.samples.between(start, stop), self.clocks.at(start))

    def only(self, chosen: Bool[np.ndarray, " series"]) -> "Stretch":
        """The same series, but those not chosen have no slots."""
        return Stretch(Ragged(self.samples.select(chosen).flat, self.counts * chosen), self.clocks)

    def followed_by(self, other: "Stretch") -> "Stretch":
        """Add the slots of `other`, which must begin where these end."""
        return Stretch(self.samples.followed_by(other.samples), self.clocks)
