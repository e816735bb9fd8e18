from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from ptjax.errors import InputError
from ptjax.panel.calendar import parse_step

SPELLINGS = {
    "200ms": ["200ms", "200L", "0.2s", timedelta(milliseconds=200), np.timedelta64(200, "ms")],
    "90min": ["90min", "90T", "90m", "1h30m", "1.5h", pd.Timedelta("90min")],
    "1h": ["h", "H", "1h", "3600s", pd.offsets.Hour()],
    "24h": ["24h"],
    "1d": ["D", "1d", timedelta(days=1), np.timedelta64(1, "D"), pd.offsets.Day()],
    "1w": ["W", "W-SUN", "1w", "7D"],
    "1bd": ["B", pd.offsets.BDay()],
    "1mo": ["MS", "ME", "M", "1mo", pd.offsets.MonthEnd(), np.timedelta64(1, "M")],
    "1q": ["QS", "QE-DEC", "1q", "3mo"],
    "1y": ["YS", "YE", "A", "1y"],
    "1500ns": [pd.Timedelta(1500, "ns")],
    "5": [5, "5", "5i", np.int32(5)],
}


@pytest.mark.parametrize("shown", SPELLINGS)
def test_spellings_agree_and_what_is_shown_reads_back(shown):
    assert {parse_step(freq) for freq in SPELLINGS[shown]} == {parse_step(shown)}
    assert str(parse_step(shown)) == shown


@pytest.mark.parametrize(
    "freq",
    [0, -1, True, 1.5, "", "often", "-1h", "0s", "1mo2d", "1.5mo", "9" * 30 + "s", timedelta(0)],
)
def test_bad_freq_is_named(freq):
    with pytest.raises(InputError, match=r"freq is .*Pass a positive step"):
        parse_step(freq)
