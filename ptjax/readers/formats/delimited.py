"""CSV and its relatives: find the separator, the header and the types, and read the cells."""

import csv
import io
import re
from collections import Counter
from dataclasses import replace
from itertools import islice, pairwise

import polars as pl

from ptjax.errors import InputError
from ptjax.readers import limits
from ptjax.readers.formats.tokenise import SPACES, tokenise, too_many
from ptjax.readers.infer import names
from ptjax.readers.infer.cells import is_plain, kind_of
from ptjax.readers.infer.header import COMMENT, Head, Row, find_head
from ptjax.readers.options import Options, option
from ptjax.readers.report import Report, quote
from ptjax.readers.table import Table, drop_empty_rows, join_tables

# For a single column whose commas belong to the numbers. Text files do not hold this character.
NONE = "\x1f"
NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", SPACES: "spaces", NONE: "none"}
_HEAD_ROWS = 200
_HEAD_COMMENTS = 10_000
_HEAD_BYTES = 2**17
_HASHED_ID = re.compile(rb"\n(#[^\s#].*)")
_DATED = re.compile(r"\d[-/.:]\d+[-/.:]\d")


def split(line: str, separator: str) -> list[str]:
    """Split one line, forgiving quotes that do not pair up."""
    line = " ".join(line.split()) if separator == SPACES else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def find_separator(lines: list[str], options: Options, report: Report) -> str:
    declared = re.fullmatch(r'"?sep=([\t;|,])"?[\t;|,]*', lines[0]) if lines else None
    filled = [line for line in lines if line.strip() and not re.match(COMMENT, line)] or lines
    sample = [line[:1000] for line in filled[-30:] if any(map(str.isdigit, line[:1000]))]
    separator = declared[1] if declared else _best(sample or filled[:1])
    if separator == "," and not declared and _commas_are_decimal(filled, options, report):
        separator = NONE
    report.note("separator", NAMES[separator])
    return separator


def _best(lines: list[str]) -> str:
    """Prefer the separator that leaves the least text that is neither a number nor a time."""
    scores = {}
    for separator in "\t;|,":
        rows = [split(line, separator) for line in lines]
        if sum(len(row) > 1 for row in rows[-5:]) > len(rows[-5:]) / 3:
            texts = (cell for row in rows for cell in row if kind_of(cell) == "text")
            scores[separator] = sum(c.isalnum() for cell in texts for c in cell)
    if scores:
        return min(scores, key=lambda separator: scores[separator])
    typed = Counter(
        sum(kind_of(cell) != "text" for cell in split(line, SPACES)) > 1 for line in lines
    )
    return SPACES if typed[True] > typed[False] else ","


def _commas_are_decimal(lines: list[str], options: Options, report: Report) -> bool:
    """Tell whether lines such as 12,5 hold one number, not two."""
    titled = bool(lines) and kind_of(lines[0]) == "text"
    rows = [line.strip() for line in lines[titled:] if kind_of(line) != "empty"]
    split_rows = [row for row in rows if "," in row]
    if not split_rows or not all(re.fullmatch(r"-?[0-9]{1,18}(,[0-9]+)?", row) for row in rows):
        return False
    if titled:
        return len(split(lines[0], ",")) == 1
    if options.decimal is not None:
        return options.decimal == ","
    firsts = [int(row.split(",")[0]) for row in rows]
    if len(split_rows) == len(rows) > 2 and firsts == sorted(set(firsts)):
        return False
    raise report.error(
        f"{quote(split_rows[0])} could be one number or two. "
        f"Pass {option('decimal', ',')} for one or {option('decimal', '.')} for two.",
        1,
    )


def read_delimited(text: bytes, options: Options, report: Report) -> Table:
    lines = _top_lines(text)
    first = "".join(lines).lstrip()[:40]
    if re.match(r"<[?!a-zA-Z]", first):
        raise report.error("holds markup. Save it as CSV, JSON, Parquet or xlsx.")
    separator = find_separator(lines, options, report)
    rows = _top_rows(lines, separator, report)
    _check_reach(text, lines, rows, report)
    head = find_head(rows, options, report)
    starts = _later_headers(text, lines, head, separator)
    if not starts:
        return _read_section(text, lines, head, separator, options, report)
    report.note("header", f"{len(starts) + 1:,} tables, joined by their column names")
    tables, titles, line = [], [], 0
    for start, end in pairwise([0, *starts, len(text)]):
        section = text[start:end]
        top = _top_lines(section)
        rows = _top_rows(top, separator, report)
        try:
            head = find_head(rows, options, Report(""))
        except InputError:
            report.warn("rows", "skipped a table that holds no numbers.", line + 1)
        else:
            shifted = Report(report.name, report.guesses, lines_above=line)
            table = _read_section(section, top, head, separator, options, shifted)
            tables.append(replace(table, lines=table.lines + line))
            above = (row for row in rows if row.line < head.line and row.filled <= 2)
            titles.append([" ".join(filter(None, row.cells)).lstrip("# ") for row in above])
        line += section.count(b"\n")
    return join_tables(_with_titles(tables, titles), report)


def _with_titles(tables: list[Table], titles: list[list[str]]) -> list[Table]:
    """Give the tables a column of what differs between their titles, which may name the series."""
    # A title with a date says which part of a series follows, not which series.
    titles = [
        [t for t in own if re.search(r"[^\W_]", t) and not _DATED.search(t)] for own in titles
    ]
    shared, most = Counter(t for own in titles for t in set(own)), sum(map(bool, titles))
    differing = ([t for t in own if shared[t] < most] for own in titles)
    # A line that ends in a number may be a count or a total, so any other comes first.
    labels = [min(own, key=lambda t: is_plain(t.split()[-1]), default="") for own in differing]
    for i in range(1, len(labels)):
        labels[i] = labels[i] or labels[i - 1]
    if not all(labels) or len(set(labels)) < 2:
        return tables
    tables = list(map(drop_empty_rows, tables))
    return [
        replace(
            table,
            names=[*table.names, names.TITLE],
            columns=[*table.columns, pl.repeat(label, len(table.lines), eager=True)],
        )
        for table, label in zip(tables, labels, strict=True)
    ]


def _check_reach(text: bytes, lines: list[str], rows: list[Row], report: Report) -> None:
    """Keep a file whose data starts too far down from passing for one that has none."""
    cells = (cell for row in rows if not row.is_comment for cell in row.cells)
    if any(kind_of(cell) not in ("text", "empty") for cell in cells):
        return
    if text.rstrip().count(b"\n") >= max(len(lines), 1):
        raise report.error(
            f"no numbers in the first {len(lines):,} lines. Remove the lines above the header."
        )


def _later_headers(text: bytes, lines: list[str], head: Head, separator: str) -> list[int]:
    """Find where further tables start, as they do in an export of several sites or queries."""
    if head.names is None or len(head.names) < 2:
        return []
    header = lines[head.line - 1]
    start = re.match(rf"[^\w]*\w.*?{re.escape(separator)}", header)
    if start is None or kind_of(start[0].strip(separator + '"')) != "text" or "#" in header[:1]:
        return []
    place = sum(len(line.encode()) + 1 for line in lines[: head.line])
    has_units, starts = head.rows[0].line > head.line + 1, []
    # Where rows start with text, only a line of one cell is sure to be no row.
    floor, width = place, 1 if head.rows[0].kind(0) == "text" else 2
    while place := text.find(b"\n" + start[0].encode(), place) + 1:
        end = text.find(b"\n", place)
        line = text[place : end if end >= 0 else None].decode()
        if not {"date", "number"}.isdisjoint(
            kind_of(c) for c in split(line, separator)[:3] if c not in head.names
        ):
            break  # an id that happens to be the name of its column
        # A bare repeat of the header needs no table of its own, which matters with thousands.
        top = _title_start(text, floor, place, separator, width)
        floor = end + 1
        if line != header or has_units or text[top:place].strip(b' \n\t,;"'):
            starts.append(top)
            header = line
    return starts


def _title_start(text: bytes, floor: int, place: int, separator: str, width: int) -> int:
    """Go up from the header at `place`, over a title: lines of text and up to `width` cells."""
    for _ in range(_HEAD_ROWS // 2):
        above = text.rfind(b"\n", 0, place - 1) + 1
        cells = split(text[above : place - 1].decode(), separator)
        is_data = cells and kind_of(cells[0]) != "text" and any(cells)
        if above < floor or is_data or any(cells[width:]):
            break
        place = above
    return place


def _read_section(
    text: bytes, lines: list[str], head: Head, separator: str, options: Options, report: Report
) -> Table:
    labels = _labels(head, report)
    types = [
        pl.Float64 if _holds_plain_numbers(i, label, head, separator, options) else pl.String
        for i, label in enumerate(labels)
    ]
    skip = head.rows[0].line - 1
    if len(labels) == 1 and head.names is not None:
        # Below the name of a single column, an empty cell in quotes is a missing first sample.
        while lines[skip - 1] == '""':
            skip -= 1
    columns, numbers = tokenise(text, skip, separator, types, report)
    _warn_of_commented_rows(text, head, separator, report)
    return Table(labels, columns, numbers, separator)


def _warn_of_commented_rows(text: bytes, head: Head, separator: str, report: Report) -> None:
    """A row with an id such as #general cannot be told from one that was commented out."""
    kinds = [kind_of(cell) for cell in head.rows[0].cells]
    if kinds[0] != "text" or len(kinds) < 3 or b"#" not in text:
        return
    for found in islice(_HASHED_ID.finditer(text), _HEAD_COMMENTS):
        row = Row(0, split(found[1].decode(), separator))
        if row.is_comment and [kind_of(cell) for cell in row.cells] == kinds:
            problem = f"skipped {quote(found[1].decode())} and any like it as comments."
            remedy = "If they are data, take the # off their ids, or save the table as Parquet."
            report.warn("rows", f"{problem} {remedy}", text.count(b"\n", 0, found.end()) + 1)
            return


def _top_lines(text: bytes) -> list[str]:
    lines, rows, size = [], 0, 0
    for raw in islice(io.BytesIO(text), _HEAD_COMMENTS):
        line = raw.decode().rstrip("\n")
        lines.append(line)
        if line.strip(' \t,;"') and not re.match(COMMENT, line):
            rows, size = rows + 1, size + len(line)
            if rows == _HEAD_ROWS or (size > _HEAD_BYTES and rows > 10):
                break
    return lines


def _top_rows(lines: list[str], separator: str, report: Report) -> list[Row]:
    rows, done = [], 0
    while done < len(lines):
        span = 1
        cells = split(lines[done], separator)
        if len(cells) > limits.COLUMNS:
            raise report.error(
                f"has {len(cells):,} columns, and the limit is {limits.COLUMNS:,}. Split it."
            )
        if lines[done].count('"') % 2 and separator != SPACES:
            # A heading that wraps in a spreadsheet is saved with a line end inside its quotes.
            ahead = (line + "\n" for line in lines[done : done + 20])
            reader = csv.reader(ahead, delimiter=separator, strict=True)
            try:
                cells, span = [cell.strip() for cell in next(reader)], reader.line_num
            except csv.Error:
                span = 1
        if separator == SPACES and cells[:1] == ["#"]:
            cells = ["# " + "".join(cells[1:2]), *cells[2:]]
        rows.append(Row(done + 1, [] if lines[done].lstrip('"').startswith("sep=") else cells))
        done += span
    return rows


def _labels(head: Head, report: Report) -> list[str]:
    width = max(len(row.cells) for row in head.rows)
    if head.names is None:
        return [""] * width
    labels = head.names
    # R's write.table gives its column of row numbers no heading.
    if all(
        len(row.cells) == len(labels) + 1 and row.cells[0] == str(i + 1) and row.cells[-1]
        for i, row in enumerate(head.rows)
    ):
        return ["", *labels]
    for row in head.rows:
        if any(row.cells[len(labels) :]):
            raise too_many(" ".join(row.cells), len(labels), row.line, report)
    return labels


def _holds_plain_numbers(
    column: int, name: str, head: Head, separator: str, options: Options
) -> bool:
    """Tell whether Polars may parse a column at once, with no spelling left to look at."""
    named = [str(col) for col in (options.id_col, options.time_col) if col is not None]
    given = [names.words(part) for col in named for part in (col, *col.split(","))]
    if separator == ";" or options.decimal == "," or names.words(name or str(column + 1)) in given:
        return False
    if column == 0 or names.fits(
        name, names.TIME + names.MAYBE_TIME + names.ID + names.DATE_COMPONENTS["hour"]
    ):
        return False
    rows = [row.cells for row in head.rows if column < len(row.cells)]
    cells = [row[column] for row in rows if row[column]]
    padded = any((cell.startswith("0") and len(cell) > 1) or len(cell) > 14 for cell in cells)
    if (column < 3 or padded) and all(cell.isdigit() for cell in cells):
        return False  # may turn out to be ids or times
    return all(is_plain(cell) or cell.lower() == "nan" for cell in cells)
