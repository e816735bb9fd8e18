"""How many parts it takes for each to fit in memory."""

from collections.abc import Iterable

import numpy as np

from ptjax.engine.checks import fresh
from ptjax.engine.plan import bytes_per_series
from ptjax.fleet.defaults import largest_form
from ptjax.models.base import Model
from ptjax.models.detector import WithDetector

PART_BYTES = 2**30  # the memory that work on one part may take

ROW_BYTES = 128  # a row of input, with the arrays that order it and put it on a grid
STATE_COPIES = 3  # before the new rows, after them, and after the held rows too
_SERIES_BYTES = 512  # an id and a clock


def series_bytes(models: Iterable[Model | None]) -> int:
    """The most memory that it takes to learn a series with any of these. None is the default."""
    states = (fresh(WithDetector(largest_form(model)), np.dtype(np.float64)) for model in models)
    return _SERIES_BYTES + STATE_COPIES * max(map(bytes_per_series, states))


def count_parts(size: int, count: int = 1, least: int = 1) -> int:
    """Enough parts for `size` bytes, and at least `least`.

    It is a multiple of the present `count`, so that parts only ever have to be cut.
    """
    needed = max(-(-size // PART_BYTES), least)
    return -(-needed // count) * count
