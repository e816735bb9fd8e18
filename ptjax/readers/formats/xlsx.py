"""Read one sheet of an xlsx workbook."""

import io
import re
import zipfile
import zlib

import polars as pl

from ptjax.errors import InputError
from ptjax.readers import limits
from ptjax.readers.formats.decode import check_unpacked
from ptjax.readers.infer.header import Row, find_head
from ptjax.readers.options import Options, option
from ptjax.readers.report import Report, listing, quote
from ptjax.readers.table import Table


def read_workbook(data: bytes, options: Options, report: Report) -> Table:
    import fastexcel

    try:
        _check_size(data, report)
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
        # A cover sheet often comes first, so the largest is the better guess.
        name = max(filled, key=lambda name: loaded[name].height * loaded[name].width)
        texts = loaded[name].to_polars()
        numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    except InputError:
        raise
    except (
        fastexcel.FastExcelError,
        ValueError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,
        OSError,
    ) as error:
        raise report.error(f"the workbook is damaged: {quote(error)}. Save it again.") from None
    report.note("format", "xlsx")
    report.note("sheet", quote(name))
    if len(filled) > 1:
        others = listing([other for other in filled if other != name])
        report.warn("sheet", f"read sheet {quote(name)} and not {others}. Pass {option('sheet')}.")

    rows = [
        Row(i + 1, [_tidy(cell) for cell in cells]) for i, cells in enumerate(texts[:200].rows())
    ]
    head = find_head(rows, options, report)
    skip = head.rows[0].line - 1
    columns = [_merge(t[skip:], n[skip:]) for t, n in zip(texts, numbers, strict=True)]
    lines = pl.int_range(skip + 1, texts.height + 1, eager=True)
    return Table(head.names or [""] * texts.width, columns, lines)


# A time of day is stored as a time on the spreadsheet's day zero.
_DAY_ZERO = r"^(?:1899-12-3[01]|1904-01-01) "


def _tidy(cell: str | None) -> str:
    return re.sub(_DAY_ZERO, "", (cell or "").strip())


def _merge(texts: pl.Series, numbers: pl.Series) -> pl.Series:
    """Restore the digits of number cells, which fastexcel rounds to nine places in text."""
    rounded = texts.str.contains(r"^-?(?:0|[1-9][0-9]*)(?:\.[0-9]*[1-9])?$")
    exact = rounded & (texts.cast(pl.Float64, strict=False) != numbers)
    return numbers.cast(pl.String).zip_with(
        exact.fill_null(False), texts.str.replace(_DAY_ZERO, "")
    )


def _check_size(data: bytes, report: Report) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise report.error(
                "is a zip archive of several files, not a workbook. Unpack it first."
            )
        check_unpacked(sum(member.file_size for member in archive.infolist()), report)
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
