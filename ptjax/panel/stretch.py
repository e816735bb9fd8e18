"""Consecutive samples of some series, with the clocks that say when they are."""

from collections.abc import Callable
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
    covariates: tuple[Ragged, ...] = ()  # like `samples`

    @property
    def counts(self) -> Counts:
        return self.samples.counts

    def take(self, series: Series) -> "Stretch":
        return self._each(lambda column: column.take(series), self.clocks.select(series))

    def between(self, start: Counts, stop: Counts) -> "Stretch":
        """The slots of each series from its `start` up to its `stop`."""
        return self._each(lambda column: column.between(start, stop), self.clocks.at(start))

    def only(self, chosen: Bool[np.ndarray, " series"]) -> "Stretch":
        """The same series, but those not chosen have no slots."""
        counts = self.counts * chosen
        return self._each(lambda column: Ragged(column.select(chosen).flat, counts), self.clocks)

    def followed_by(self, other: "Stretch") -> "Stretch":
        """Add the slots of `other`, which must begin where these end."""
        covariates = map(Ragged.followed_by, self.covariates, other.covariates)
        return Stretch(self.samples.followed_by(other.samples), self.clocks, (*covariates,))

    def _each(self, change: Callable[[Ragged], Ragged], clocks: Clocks) -> "Stretch":
        return Stretch(change(self.samples), clocks, (*map(change, self.covariates),))
