"""Read formats that carry their own types: Parquet, Arrow and NumPy."""

import io
import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from ptjax.readers.formats.arrow_types import simplify
from ptjax.readers.report import Report, listing, quote
from ptjax.readers.table import Table

PARQUET = b"PAR1\x15"
_ANY_ZONE, _LOCK = "POLARS_IGNORE_TIMEZONE_PARSE_ERROR", threading.Lock()


def read_columnar(data: bytes, report: Report) -> Table:
    form = "Parquet" if data.startswith(PARQUET) else "Arrow"
    with columnar_errors(form, report), any_zone():
        frame = pl.read_parquet(data) if form == "Parquet" else pl.read_ipc(data)
    return typed_table(frame, form, report)


@contextmanager
def columnar_errors(form: str, report: Report) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        # Polars 2.2 fails on some sound Arrow files, in which an empty buffer is compressed.
        remedy = "Copy it again" + (", or save it uncompressed" if form == "Arrow" else "")
        raise report.error(f"the {form} data is damaged: {quote(error)}. {remedy}.") from None


@contextmanager
def any_zone() -> Iterator[None]:
    """Let Polars load a zone such as +05:30, on which it would panic. No keyword does this."""
    with _LOCK:
        before, os.environ[_ANY_ZONE] = os.environ.get(_ANY_ZONE), "1"
        try:
            yield
        finally:
            if before is None:
                del os.environ[_ANY_ZONE]
            else:
                os.environ[_ANY_ZONE] = before


def typed_table(frame: pl.DataFrame, form: str, report: Report) -> Table:
    report.note("format", form)
    columns = {c.name: simple for c in frame if (simple := simplify(c, report)) is not None}
    if nested := [name for name in frame.columns if name not in columns]:
        report.warn("columns skipped", f"skipped {listing(nested)}: not a number, time or text.")
    if not columns or frame.is_empty():
        raise report.no_rows("holds no rows of data.")
    return Table([*columns], [*columns.values()], pl.int_range(1, frame.height + 1, eager=True))


def read_array(data: bytes, report: Report) -> tuple[pl.Series, list[str]]:
    """Return the samples of a (series, time) array, one series after another, and their names."""
    import numpy as np

    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # NumPy lets through whatever Python's parser makes of the header.
        raise report.error(f"not a plain NumPy array: {quote(error)}. Save it again.") from None
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or array.size == 0:
        raise report.error(
            f"holds {array.dtype} of shape {array.shape}. Save numbers of shape (series, time)."
        )
    return pl.Series(array.astype(np.float64).ravel()), array_series(array.shape, "NumPy", report)


def array_series(shape: tuple[int, ...], form: str, report: Report) -> list[str]:
    """Name the series of an array. A single column is one series."""
    series = 1 if len(shape) == 1 or shape[1] == 1 else shape[0]
    samples = math.prod(shape) // series
    report.note("format", f"{form}, {series:,} series of {samples:,} samples")
    if series > samples:
        report.warn(
            "layout",
            f"read as {series:,} series of {samples:,} samples. "
            "If each column is a series, save the transpose.",
        )
    return [""] if series == 1 else [str(i) for i in range(series)]
