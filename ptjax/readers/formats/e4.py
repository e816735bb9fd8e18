"""The Empatica E4 wristband: a start time, a sample rate, then one sample a line."""

import re
from datetime import UTC, datetime

import polars as pl

from ptjax.readers.report import Report

_START = rb"1\d{9}(?:\.\d+)?|\d{4}-\d\d-\d\d \d\d:\d\d:\d\d"
_HEAD = re.compile(rb"(%b)((?:, ?\1){2})?\s*\n(\d{1,3}(?:\.0*)?)(?(2)(?:, ?\3){2})\s" % _START)
_BEATS = re.compile(rb"(?:%b), ?IBI\s" % _START)
_TAGS = re.compile(rb"(?:(?:%b)\s*\n)*+(?:%b)?" % (_START, _START))


def e4_head(text: bytes, stem: str, report: Report) -> tuple[float, float, int] | None:
    """Return the start in epoch seconds, the rate in Hz and the number of axes of an E4 file."""
    if _BEATS.match(text):
        raise report.error("holds the E4's beat intervals, which are not a regular series.")
    if stem == "tags" and _TAGS.fullmatch(text):
        raise report.error("holds the E4's button presses, which are not a regular series.")
    head = _HEAD.match(text)
    if head is None or float(head[3]) == 0:
        return None
    try:
        stamp = head[1].decode()
        dated = "-" in stamp
        start = datetime.fromisoformat(stamp).replace(tzinfo=UTC).timestamp() if dated else stamp
    except ValueError:
        return None
    report.note("format", f"Empatica E4 at {float(head[3]):g} Hz; lines 1 and 2 are its header")
    return float(start), float(head[3]), 3 if head[2] else 1


def e4_times(start: float, rate: float, samples: int) -> pl.Series:
    micros = (pl.int_range(samples) * (1e6 / rate)).round().cast(pl.Int64) + round(start * 1e6)
    return pl.select(micros.cast(pl.Datetime("us", "UTC"))).to_series()
