"""What is remembered of a series' rows up to some slot, by which to read the rows after it.

Every field adds up over time. So rows are read alike wherever the past ends and they begin.
"""

from functools import cache
from typing import Any

import numpy as np
from jaxtyping import Shaped

Past = Shaped[np.ndarray, " series"]  # with the fields below, and any others
# No guess about a series rests on fewer rows than this, unless the series has no more.
YOUTH = 32

TICKS = (
    "first",  # the time of the very first row
    "last_value",  # that of the last row with a value, or else `first`
    "gap",  # from the last of these rows to the next
)
COUNTS = (
    "rows",
    "empty",  # rows without a value
    "readings",  # times with a value
    "slots",
    "filled",  # slots with a reading
    "samples",  # slots with a sample
    "even",  # sums of evenly spaced rows that lacked few or none
    "uneven",  # other sums
    "reach",  # how far into their slots the rows of all those sums went, in thousandths
)


@cache
def past_fields(covariates: int) -> tuple[tuple[Any, ...], ...]:
    return (
        *((name, np.int64) for name in (*TICKS, *COUNTS)),
        ("squares", np.float64),  # of all gaps between rows, in nanoseconds
        # The range of the values and of each covariate, without any that could be a mark.
        *((name, np.float64, (1 + covariates,)) for name in ("low", "high")),
    )


def no_past(series: int, covariates: int, *more_fields: tuple[Any, ...]) -> Past:
    past = np.zeros(series, [*past_fields(covariates), *more_fields])
    past["low"] = past["high"] = np.nan
    return past
