"""Read formats that carry their own types: Parquet, Arrow and NumPy."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from ptjax.readers.report import Report, listing, quote
from ptjax.readers.table import Table

PARQUET = b"PAR1\x15"


def read_columnar(data: bytes, report: Report) -> Table:
    form = "Parquet" if data.startswith(PARQUET) else "Arrow"
    with columnar_errors(form, report):
        frame = pl.read_parquet(data) if form == "Parquet" else pl.read_ipc(data)
    return typed_table(frame, form, report)


@contextmanager
def columnar_errors(form: str, report: Report) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise report.error(f"the {form} data is damaged: {quote(error)}. Copy it again.") from None


def typed_table(frame: pl.DataFrame, form: str, report: Report) -> Table:
    report.note("format", form)
    columns = [c for c in frame if not c.dtype.is_nested() and c.dtype != pl.Binary]
    if len(columns) < frame.width:
        nested = [name for name in frame.columns if name not in {c.name for c in columns}]
        report.warn("columns skipped", f"skipped {listing(nested)}: not one value a cell.")
    if not columns or frame.is_empty():
        raise report.no_rows("holds no rows of data.")
    lines = pl.int_range(1, frame.height + 1, eager=True)
    return Table([column.name for column in columns], [_simplify(c) for c in columns], lines)


def _simplify(column: pl.Series) -> pl.Series:
    if column.dtype in (pl.Categorical, pl.Enum):
        return column.cast(pl.String)
    if column.dtype == pl.Duration:
        return column.dt.total_microseconds() / 1e6
    return column.cast(pl.Int8) if column.dtype == pl.Boolean else column


def read_array(data: bytes, report: Report) -> tuple[pl.Series, int]:
    """Return the samples of a (series, time) array, one series after another, and their count."""
    import numpy as np

    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # NumPy lets through whatever Python's parser makes of the header.
        raise report.error(f"not a plain NumPy array: {quote(error)}. Save it again.") from None
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or array.size == 0:
        raise report.error(
            f"holds {array.dtype} of shape {array.shape}. Save numbers of shape (series, time)."
        )
    series = 1 if array.ndim == 1 or array.shape[1] == 1 else len(array)
    report.note("format", f"NumPy, {series:,} series of {array.size // series:,} samples")
    if series > array.size // series:
        report.warn(
            "layout",
            f"read as {series:,} series of {array.shape[1]:,} samples. "
            "If each column is a series, save the transpose.",
        )
    return pl.Series(array.astype(np.float64).ravel()), series
