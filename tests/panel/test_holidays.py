from datetime import datetime

import numpy as np
import polars as pl
import pytest

from ptjax import InputError
from ptjax.panel.align import align
from ptjax.panel.calendar import parse_step
from ptjax.panel.holidays import Holidays, check_holidays
from ptjax.panel.panel import read_panel


def described(code, start, step, count, zone=None):
    times = pl.Series([start]).dt.replace_time_zone(zone)
    panel = read_panel(pl.DataFrame({"id": "a", "ds": times, "y": 1.0}), "id", "ds", "y")
    clocks = align(panel, parse_step(step), "mean").stretch.clocks
    return Holidays(code).describe(clocks, np.arange(count)[None])[0].T


def test_a_region_has_holidays_of_its_own():
    epiphany = datetime(2025, 1, 5)
    assert np.sign(described("DE-BY", epiphany, "D", 4)[0]).tolist() == [-1, 1, -1, 0]
    assert not described("DE-HH", epiphany, "D", 4)[0].any()


def test_days_are_local():
    keys, times, lengths = described("US", datetime(2025, 7, 3, 23), "h", 26, "America/Denver")
    assert (keys > 0).tolist() == [False, *[True] * 24, False]
    np.testing.assert_allclose([times[1], times[13], lengths[0]], [4, 4.5, 1 / 24])


def test_a_holiday_keeps_its_key_from_year_to_year_and_when_it_is_moved():
    days = datetime(2025, 7, 4), datetime(2026, 7, 3), datetime(2025, 12, 25)
    first, moved, other = (described("US", day, "D", 1)[0, 0] for day in days)
    assert 0 < first == moved != other


def test_a_week_takes_the_key_of_its_holiday_and_a_month_none():
    assert (described("US", datetime(2025, 6, 23), "W", 3)[0] > 0).tolist() == [False, True, False]
    assert not described("US", datetime(2025, 1, 1), "MS", 12)[0].any()


@pytest.mark.parametrize(("code", "message"), [("XX", "ISO code"), (1, "ISO"), ("DE-X", "BY")])
def test_an_unknown_code_is_refused(code, message):
    with pytest.raises(InputError, match=message):
        check_holidays(code)
