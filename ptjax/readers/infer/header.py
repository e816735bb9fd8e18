"""Find the header and the first row of data among the top rows of a file or sheet."""

import re
from collections import Counter
from typing import NamedTuple

from ptjax.readers.infer import names
from ptjax.readers.infer.cells import Kind, kind_of
from ptjax.readers.options import Options
from ptjax.readers.report import FailedExportError, NoRowsError, Report, count, quote

COMMENT = r"^\s*(?:#|//|```|~~~)"
# These start with a hash and are cells: spreadsheet errors, and a heading for row numbers.
NOT_COMMENT = r"^#(?:N/A|NV|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)"
_UNIT = re.compile(
    r"[\[(].*[\])]|[%°].?|\w{1,2}/\w{1,2}\d?|-|units?|k?Wh?|h?Pa|deg.?|[ck]m|[mk][gVA]"
)
_SAMPLE = 30


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def is_comment(self) -> bool:
        first = self.cells[0] if self.cells else ""
        if len(self.cells) > 1 and re.fullmatch(r"#(?:\d{1,3}|\w+\d)?", first):
            return False  # a heading for row numbers, or an id such as #12
        return bool(re.match(COMMENT, first)) and not re.match(NOT_COMMENT, first)

    def kind(self, column: int) -> Kind:
        return kind_of(self.cells[column]) if column < len(self.cells) else "empty"


class Head(NamedTuple):
    names: list[str] | None
    line: int  # of the names
    rows: list[Row]  # the first rows of data


class _Shape(NamedTuple):
    """What the rows of data look like."""

    cells: int
    width: int  # up to the last cell that is ever filled
    times: list[int]
    numbers: list[int]


def find_head(rows: list[Row], options: Options, report: Report) -> Head:
    shape = _find_shape(rows, report)
    start = _find_start(rows, shape)
    header = None if options.header is False else _pick_header(rows[:start], shape)
    if header is None and options.header is not False:
        header = start if options.header or _is_numbered(rows[start:], report) else None
    # Below the header, a row with a number is data even if the rest of it is damaged.
    if header is None:
        while start and rows[start - 1].filled and _may_be_data(rows[start - 1], shape):
            start -= 1
    else:
        below = range(header + 1, start)
        start = next((i for i in below if _may_be_data(rows[i], shape)), max(start, header + 1))
    data = [row for row in rows[start:] if row.filled and not row.is_comment]
    if not data:
        raise report.no_rows("holds a header and no rows of data.")

    report.note("header", "none" if header is None else f"line {rows[header].line}")
    passed = [row for i, row in enumerate(rows[:start]) if i != header and row.filled]
    if passed:
        first = quote(" ".join(passed[0].cells).strip())
        report.note("header", f"passed over {count(len(passed), 'line')}, starting with {first}")
    if header is None:
        return Head(None, 0, data)
    return Head(_names(rows[:start], header, shape), rows[header].line, data)


def _find_shape(rows: list[Row], report: Report) -> _Shape:
    typed: list[tuple[Row, list[Kind]]] = []
    for row in reversed(rows):
        kinds = [kind_of(cell) for cell in row.cells]
        if not row.is_comment and set(kinds) - {"text", "empty"}:
            typed.append((row, kinds))
            if len(typed) == _SAMPLE:
                break
    if not typed:
        first = next((row for row in rows if row.filled), None)
        if first is None:
            raise report.error("the file is empty.", kind=FailedExportError)
        text = f"no rows of numbers follow {quote(' '.join(first.cells))}. Check the export."
        if len(first.cells) == 1:  # prose, and no header
            raise report.error(text, first.line)
        lines = sum(bool(row.filled) and not row.is_comment for row in rows)
        raise report.error(text, first.line, NoRowsError if lines == 1 else FailedExportError)
    # Later rows count for more, so that a long preamble does not outvote a short table.
    widths: dict[int, float] = {}
    for age, (_, kinds) in enumerate(typed):
        weight = 0.9**age * (len(kinds) - kinds.count("text"))
        widths[len(kinds)] = widths.get(len(kinds), 0) + weight
    width = max(widths, key=lambda width: widths[width])
    table = [kinds for _, kinds in typed if len(kinds) == width]
    votes = [Counter(column) for column in zip(*table, strict=True)]
    times = [i for i, v in enumerate(votes) if v["date"] + v["clock"] > v["number"] + v["text"] / 9]
    numbers = [i for i, v in enumerate(votes) if v["number"] and v["number"] >= v["text"] / 2]
    # A lone time in a further column is a heading.
    times[1:] = [i for i in times[1:] if votes[i]["date"] + votes[i]["clock"] > 1]
    used = [i for i, v in enumerate(votes) if v["empty"] < len(table)]
    return _Shape(width, used[-1] + 1, times, [i for i in numbers if i not in times])


def _find_start(rows: list[Row], shape: _Shape) -> int:
    fitting = [i for i, row in enumerate(rows) if _is_data(row, shape)]
    for i in fitting:
        # "Exported, 2024-01-31" above the header can look just like a row of a long table.
        detail = rows[i].filled <= 2 and rows[i].kind(0) == "text"
        # So can a table of one row that gives the period of the export.
        alone = not any(row.filled for row in rows[i + 1 : i + 2])
        period = rows[i].kind(0) == rows[i].kind(1) == "date"
        detail |= alone and period and len(rows[i].cells) != shape.cells
        later = (row for row in rows[i + 1 : i + _SAMPLE] if not _may_be_data(row, shape))
        above = [row.cells for row in rows[:i]]
        if not detail or not any(_has_role(row) and row.cells not in above for row in later):
            return i
    return fitting[0] if fitting else 0


def _is_short(row: Row, shape: _Shape) -> bool:
    """Tell whether a row has too few cells to be data, where no time can show that it is."""
    return not shape.times and len(row.cells) < shape.width * 0.6 and shape.width > 3


def _is_data(row: Row, shape: _Shape) -> bool:
    if row.is_comment or _is_short(row, shape):
        return False
    if shape.times:
        return any(row.kind(i) in ("date", "clock") for i in shape.times)
    kinds = [row.kind(i) for i in shape.numbers[:100]]
    if kinds[:1] == ["empty"] and row.cells[1:3] != ["0", "1"]:
        return "number" in kinds and "text" not in kinds
    return kinds[:1] == ["number"] and kinds.count("number") >= kinds.count("text")


def _may_be_data(row: Row, shape: _Shape) -> bool:
    if row.is_comment or not row.filled or _is_short(row, shape):
        return False
    cells = [row.cells[i] for i in shape.numbers[:100] if i < len(row.cells)]
    # A unit such as 1/s, or a width such as 14n, starts with a digit too.
    if any(kind_of(cell) == "number" and cell[-1].isdigit() for cell in cells):
        return True
    gaps = all(kind_of(cell) == "empty" and not cell.startswith("-") for cell in row.cells)
    return _is_data(row, shape) or (gaps and not shape.times)


def _has_role(row: Row) -> bool:
    roles = names.TIME + names.VALUE
    return row.filled > 1 and not row.is_comment and any(names.fits(c, roles) for c in row.cells)


def _pick_header(rows: list[Row], shape: _Shape) -> int | None:
    """Choose among titles, group names, column names and units."""
    least = max(1, (len(shape.times) + len(shape.numbers) + 1) // 2)
    scores, block = {}, 0
    for i, row in enumerate(rows):
        block += not row.filled
        named = {cell for cell in row.cells if cell and not re.fullmatch(r"[-=:+ ]+", cell)}
        if len(named) < least or (len(row.cells) == 1 and shape.width > 1):
            continue
        if row.filled == 1 and shape.width > 1 and row.cells[0]:
            continue  # a title, padded to the width of the table
        if row.is_comment and (len(row.cells) < shape.width or len(row.cells[0].split()) > 2):
            continue
        if all(kind_of(cell) == "empty" for cell in named) and shape.width == 1:
            continue
        times = [row.cells[i] for i in shape.times if i < len(row.cells)]
        timed = any(names.fits(c, names.TIME + names.MAYBE_TIME) for c in times or row.cells[:3])
        scores[i] = (
            # Commas in a sentence cut it inside its brackets, or make a legend such as 0=fog.
            sum(cell.count("(") != cell.count(")") or "=" in cell for cell in named)
            < len(named) / 2,
            not row.is_comment or (timed and len(row.cells) == shape.cells),
            len(row.cells) >= shape.width and row.filled >= (shape.width - 1) * 0.7,
            block,
            timed,
            not row.is_comment,
            not any(_UNIT.fullmatch(cell) for cell in named),
            min(shape.width, sum(kind_of(cell) == "text" for cell in named)),
            len(row.cells) <= shape.cells,
            i if row.is_comment or shape.width == 1 else -i,
        )
    return max(scores, key=lambda i: scores[i], default=None)


def _is_numbered(rows: list[Row], report: Report) -> bool:
    """Tell whether a first row of whole numbers names the columns, as sensor numbers do."""
    first, rest = rows[0].cells, [row.cells for row in rows[1:] if row.filled]
    if len(first) < 2 or len(rest) < 2 or len(set(first)) < len(first):
        return False
    if not all(cell.isdigit() for cell in first) or any("".join(row).isdigit() for row in rest):
        return False
    counted = first == [str(i) for i in range(len(first))] and not rest[0][0].isdigit()
    if not counted and not all(len(cell) > 3 and "." in "".join(rest[0]) for cell in first):
        return False
    report.warn(
        "header",
        f"{quote(','.join(first))} was taken for column names. "
        "If it is data, pass --no-header (header=False).",
        rows[0].line,
    )
    return True


def _names(rows: list[Row], header: int, shape: _Shape) -> list[str]:
    cells = [" ".join(cell.split()) for cell in rows[header].cells]
    if rows[header].is_comment:
        cells[0] = cells[0].lstrip("#/ ")
    if _distinct(cells):
        return cells
    # Repeated names may be told apart by a row of groups next to them, with merged cells blank.
    for other in (header - 1, header + 1):
        if 0 <= other < len(rows) and len(rows[other].cells) == len(cells):
            joined, group = list(cells), ""
            for i in shape.numbers:
                if i < len(cells):
                    group = rows[other].cells[i] or group
                    pair = (group, cells[i]) if other < header else (cells[i], group)
                    joined[i] = "/".join(filter(None, pair))
            if _distinct(joined):
                return joined
    return cells


def _distinct(cells: list[str]) -> bool:
    return len(set(cells) - {""}) == sum(map(bool, cells))
