"""An hourly fleet for the default model, to be taken down each path that users take."""

from functools import cache

import polars as pl
from polars.testing import assert_frame_equal

import ptjax

ROWS = ptjax.datasets.sensor_fleet(series=12, hours=220).sort("ds", "unique_id")
_LATE = pl.col("ds") > pl.col("ds").max() - pl.duration(hours=20)
EARLY, LATE = ROWS.filter(~_LATE), ROWS.filter(_LATE)
FORECAST = ("forecast", "--horizon", 6, "--level", 80)


@cache
def expected():
    return ptjax.Forecaster().fit(ROWS).predict(6, 80)


def assert_same(result, expected):
    """Compare a table, or CSV. The model works in float32, so other programs round otherwise."""
    result = (
        pl.read_csv(result.encode(), schema=expected.schema) if isinstance(result, str) else result
    )
    assert_frame_equal(pl.DataFrame(result), expected, rel_tol=1e-4, abs_tol=1e-4)
