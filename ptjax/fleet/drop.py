"""Forget some series of a fleet."""

from typing import Any

import numpy as np

from ptjax.fleet.operation import Outcome, Partition


def drop(ids: list[Any], part: Partition) -> Outcome:
    """The operation behind `Forecaster.drop`. It reports the ids that it found."""
    fleet = part.fleet
    if not (found := [one for one in ids if one in fleet.numbers]):
        return Outcome(fleet, report=found)
    kept = np.setdiff1d(np.arange(fleet.size), fleet.find(found))
    return Outcome(fleet.take(kept) if len(kept) else None, report=found)
