"""What the detector makes of each slot, gathered from the calls that teach a fleet."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ptjax.engine.detect import detect
from ptjax.fleet.cohorts import Advance, Cohort
from ptjax.panel.ragged import Ragged, run_rows
from ptjax.panel.schema import Series


@dataclass
class Verdicts:
    sensitivity: float
    # Of each call: its series, their lengths, and the three fields of their samples in a row.
    _calls: list[tuple[Series, Int[np.ndarray, " row"], Any]] = field(default_factory=list)

    def teach(
        self,
        cohort: Cohort,
        y: Float[np.ndarray, "row time"],
        lengths: Int[np.ndarray, " row"],
        advance: Advance,
    ) -> Any:
        model, series, state = cohort
        found = detect(model, y, state, lengths, sensitivity=self.sensitivity, progress=advance)
        exists = np.arange(y.shape[1]) < lengths[:, None]
        fields = [array[exists] for array in (found.expected, found.score, found.reason)]
        self._calls.append((series, lengths, fields))
        return found.state

    def gather(self, samples: Ragged) -> Float[np.ndarray, "field slot"]:
        """The expected value, the score and the reason of each of the samples that were taught."""
        result = np.empty((3, len(samples.flat)), samples.flat.dtype)
        cursor = samples.starts.copy()
        for series, lengths, fields in self._calls:
            result[:, run_rows(cursor[series], lengths)] = fields
            cursor[series] += lengths
        return result
