"""Cut lines of text into columns: at Polars' own speed if they are clean, else with care."""

import io
import re
from collections.abc import Sequence
from itertools import islice

import polars as pl

from ptjax.readers import limits
from ptjax.readers.infer.header import COMMENT, NOT_COMMENT
from ptjax.readers.report import Report, quote

SPACES = " "


def tokenise(
    text: bytes, skip: int, separator: str, types: Sequence[type[pl.DataType]], report: Report
) -> tuple[list[pl.Series], pl.Series]:
    """Return the columns below the first `skip` lines, and the line of each row."""
    width = len(types)
    if width > 20 and width * text.count(b"\n") > max(limits.CELLS, len(text)):
        raise report.error(
            f"its short rows and {width:,} columns make more than {limits.CELLS:,} cells. "
            "Save it as a long table."
        )
    if separator != SPACES and not _needs_care(text, skip, separator):
        as_text: Sequence[type[pl.DataType]] = [pl.String] * width
        for attempt in [types, as_text] if pl.Float64 in types else [types]:
            try:
                frame = pl.read_csv(
                    text,
                    has_header=False,
                    separator=separator,
                    skip_lines=skip,
                    schema={str(i): dtype for i, dtype in enumerate(attempt)},
                    missing_columns="insert",
                    raise_if_empty=False,
                )
            except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
                continue
            if b'"' not in text or _quotes_pair_up(text, frame, skip, separator):
                return frame.get_columns(), pl.int_range(frame.height, eager=True) + (skip + 1)
            break
    return _line_by_line(text, skip, separator, width, report)


def _needs_care(text: bytes, skip: int, separator: str) -> bool:
    """Look for what Polars misreads: comments, an odd quote, and a space before a quote."""
    stream = io.BytesIO(text)
    start = sum(map(len, islice(stream, skip)))
    if b'"' in text and text.count(b'"', start) % 2:
        return True
    # Finding one byte is many times faster than finding two.
    pairs = [(b"#", b"\n#"), (b"`", b"\n```"), (b'"', separator.encode() + b' "')]
    return any(text.find(byte, start) >= 0 and text.find(pair, start) >= 0 for byte, pair in pairs)


def _quotes_pair_up(text: bytes, frame: pl.DataFrame, skip: int, separator: str) -> bool:
    """Check that stray quotes have not swallowed rows. A remark may rightly span lines."""
    if frame.height + skip == text.count(b"\n") + (not text.endswith(b"\n")):
        return True
    row = (
        rf"\n(?:[^\n]*{re.escape(separator)}){{{frame.width - 1}}}" if frame.width < 100 else r"\n"
    )
    cells = [column for column in frame if column.dtype == pl.String]
    tails = pl.concat(cells).str.contains(r"\n[^\n]*[0-9]") if cells else pl.Series([True])
    return not (tails.any() and any(column.str.contains(row).any() for column in cells))


def _line_by_line(
    text: bytes, skip: int, separator: str, width: int, report: Report
) -> tuple[list[pl.Series], pl.Series]:
    """Cut line by line, so that no fault reaches beyond its own line."""
    lines = pl.Series("text", [text.decode().removesuffix("\n")]).str.split("\n").explode()
    line = pl.col("text").fill_null("")
    if separator == SPACES:
        cells = line.str.extract_all(r'"(?:[^"]|"")*"|\S+')
    else:
        mark = re.escape(separator)
        cells = (line + separator).str.extract_all(rf'(?: *"(?:[^"]|"")*" *|[^{mark}]*){mark}')
    cell = pl.element().str.strip_suffix(separator).str.strip_chars()
    cell = cell.str.replace(r'^"(.*)"$', "${1}").str.replace_all('""', '"', literal=True)
    frame = lines.to_frame().with_row_index("line", 1).slice(skip)
    frame = frame.with_columns(cells=cells.list.eval(cell.replace("", None)))

    comments = frame.filter(comment := is_comment(line))
    if comments.height:
        report.note("comments", f"{comments.height:,} passed over from line {comments['line'][0]}")
        frame = frame.filter(~comment)
    long = frame.filter(pl.col("cells").list.slice(width).list.drop_nulls().list.len() > 0)
    if long.height > frame.height / 100:
        raise too_many(long["text"][0], width, long["line"][0], report)
    if long.height:
        text_of_first = f"{quote(long['text'][0])} has more than {width} cells"
        report.warn(
            "rows", f"{text_of_first}. Rows like it skipped: {long.height:,}.", long["line"][0]
        )
        frame = frame.filter(~pl.col("line").is_in(long["line"].implode()))
    columns = frame.select(
        pl.col("cells").list.get(i, null_on_oob=True).alias(str(i)) for i in range(width)
    )
    return columns.get_columns(), frame["line"].cast(pl.Int64)


def is_comment(line: pl.Expr) -> pl.Expr:
    numbered = line.str.contains(r"^#(?:[0-9]{1,3}|\w+[0-9])[,;\t|]")
    return line.str.contains(COMMENT) & ~line.str.contains(NOT_COMMENT) & ~numbered


def too_many(text: str, width: int, line: int, report: Report) -> Exception:
    return report.error(
        f"{quote(text)} has more cells than the table's {width} columns. Name every column, "
        "and put quotes around a cell that holds the separator, such as a decimal comma.",
        line,
    )
