"""Read one sheet of an xlsx workbook."""

import io
import re
import zipfile
from typing import TYPE_CHECKING, Any

import polars as pl

from ptjax.errors import InputError
from ptjax.readers import limits
from ptjax.readers.archives import DAMAGE
from ptjax.readers.formats.unpack import check_unpacked
from ptjax.readers.infer.header import Row, find_head
from ptjax.readers.options import Options, option
from ptjax.readers.report import Report, listing, quote
from ptjax.readers.table import Table

if TYPE_CHECKING:
    import fastexcel


def read_workbook(data: bytes, share: float, options: Options, report: Report) -> Table:
    import fastexcel

    try:
        _check_size(data, share, report)
        book = fastexcel.read_excel(data)
        if options.sheet is not None and options.sheet not in book.sheet_names:
            raise report.error(
                f"has no sheet {quote(options.sheet)}. "
                f"Pass {option('sheet')} with one of {listing(book.sheet_names)}."
            )
        sheets = book.sheet_names if options.sheet is None else [options.sheet]
        loaded = {
            s: book.load_sheet(s, header_row=None, skip_rows=0, dtypes="string") for s in sheets
        }
        filled = [name for name, sheet in loaded.items() if sheet.height and sheet.width]
        if not filled:
            raise report.no_rows("the workbook is empty.")
        shown = [name for name in filled if loaded[name].visible == "visible"] or filled
        # A cover sheet often comes first, so the largest is the better guess.
        name = max(shown, key=lambda name: loaded[name].height * loaded[name].width)
        texts = loaded[name].to_polars()
        numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
        texts = texts.with_columns(_spans(book, name, texts))
    except InputError:
        raise
    except (fastexcel.FastExcelError, *DAMAGE) as error:
        raise report.error(f"the workbook is damaged: {quote(error)}. Save it again.") from None
    report.note("format", "xlsx")
    hidden = [other for other in filled if other not in shown]
    report.note(
        "sheet",
        quote(name) + (f"; hidden: {listing(hidden)}" if hidden else ""),
        omits=bool(hidden),
    )
    if len(shown) > 1:
        others = listing([other for other in shown if other != name])
        report.warn("sheet", f"read sheet {quote(name)} and not {others}. Pass {option('sheet')}.")

    top = enumerate(texts[:200].rows())
    rows = [Row(i + 1, [(cell or "").strip() for cell in cells]) for i, cells in top]
    head = find_head(rows, options, report)
    skip = head.rows[0].line - 1
    columns = [_merge(t[skip:], n[skip:]) for t, n in zip(texts, numbers, strict=True)]
    lines = pl.int_range(skip + 1, texts.height + 1, eager=True)
    return Table(head.names or [""] * texts.width, columns, lines)


def _spans(book: "fastexcel.ExcelReader", sheet: str, texts: pl.DataFrame) -> list[pl.Series]:
    """Respell times of day and elapsed times, which come as dates from the workbook's day zero."""
    early = {c.name: c.str.contains(r"^(?:1899-12|19[01]\d-\d\d)-\d\d \d\d:") for c in texts}
    if not (early := {name: cells for name, cells in early.items() if cells.any()}):
        return []
    spans = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="duration").to_polars()
    columns = []
    for name, cells in early.items():
        span, first = spans[name].set(~cells.fill_null(False), None), cells.arg_true()[0]
        days = span.dt.total_days()
        if not (days == 0).any():
            # Only the format of a cell tells 30 hours from a date in 1900.
            others: Any = {i: "string" for i, other in enumerate(texts.columns) if other != name}
            row = book.load_sheet(sheet, header_row=None, skip_rows=first, n_rows=1, dtypes=others)
            if row.to_polars()[name].dtype != pl.Duration:
                continue
        clock = texts[name].str.slice(len("1900-01-01 "))
        spelt = (days.cast(pl.String) + " days " + clock).str.strip_prefix("0 days ")
        columns.append(spelt.zip_with(spelt.is_not_null(), texts[name]).alias(name))
    return columns


def _merge(texts: pl.Series, numbers: pl.Series) -> pl.Series:
    """Restore the digits of number cells, which fastexcel rounds to nine places in text."""
    rounded = texts.str.contains(r"^-?(?:0|[1-9][0-9]*)(?:\.[0-9]*[1-9])?$")
    exact = rounded & (texts.cast(pl.Float64, strict=False) != numbers)
    return numbers.cast(pl.String).zip_with(exact.fill_null(False), texts)


def _check_size(data: bytes, share: float, report: Report) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise report.error("is a document, but no xlsx workbook. Save it as xlsx or CSV.")
        size = sum(member.file_size for member in archive.infolist())
        check_unpacked(size, share * limits.UNPACKED_BYTES, report)
        for member in archive.infolist():
            # A sheet is loaded as a full rectangle, so one far corner cell can exhaust the memory.
            # Reading each member to its end also proves the size that it declares.
            rows, columns, tail = 0, 0, b""
            with archive.open(member) as stream:
                while chunk := stream.read(2**22):
                    places = re.findall(rb' r="([A-Z]{1,3})([0-9]{1,9})"[^>/]*>', tail + chunk)
                    rows = max([rows, *map(int, {row for _, row in places})])
                    columns = max([columns, *map(_column_number, {name for name, _ in places})])
                    tail = chunk[-100:]
            if rows * columns > limits.CELLS:
                raise report.error(
                    f"a sheet spans {rows:,} rows and {columns:,} columns, and the limit is "
                    f"{limits.CELLS:,} cells. Delete stray cells, or save it as CSV."
                )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
