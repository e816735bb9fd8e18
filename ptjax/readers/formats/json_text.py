"""Parse JSON and JSON Lines.

Polars parses lines of like records. Python parses the rest, because Polars refuses NaN and types
that change, overflows its stack on deep nesting, and gives every key a column before any check.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import polars as pl

from ptjax.readers import limits
from ptjax.readers.formats.json_tables import read_tables
from ptjax.readers.formats.labelled import skip_lines
from ptjax.readers.formats.prometheus import is_prometheus, read_prometheus
from ptjax.readers.infer.reshape import Piece, reshape
from ptjax.readers.options import Options
from ptjax.readers.report import Report, quote
from ptjax.readers.table import Table

_GAP = r"(?:[\s,\x00\x1e]++|(?:#|//|```)[^\n]*+)*+"
# Text files start with brackets too, as in [2024-01-31 15:04] and [Header].
_OPENING = r'\{\s*["\'}]|\[\s*(?:[\[{]|\]\s*\Z|(?:[-0-9.eE]++|null|NaN|"[^"\n]*")\s*(?:,|\]\s*\Z))'
_START = re.compile(f"{_GAP}(?:{_OPENING})".encode())
_LATE_START = re.compile(rb'(?:[^\n]*+\n){1,30}?(?:\[\s*)?\{\s*"')
_SPACE = re.compile(_GAP)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(members := dict(pairs)) < len(pairs):
        raise KeyError(Counter(key for key, _ in pairs).most_common(1)[0][0])
    return members


# Numbers stay text, as in CSV, so no digit of an id or a time is lost. Polars too spells 7.0 as 7.
_DECODER = json.JSONDecoder(
    object_pairs_hook=_object,
    parse_int=str,
    parse_float=lambda text: text.removesuffix(".0"),
    parse_constant=str,
)


def is_json(text: bytes) -> bool:
    """Allow for a few lines of something else above it, or it would be cut at its commas."""
    closed = text[-100:].rstrip().endswith((b"}", b"]"))
    return bool(_START.match(text) or (closed and _LATE_START.match(text)))


def read_json(text: bytes, options: Options, report: Report) -> Piece:
    if (table := _like_records(text)) is not None:
        report.note("format", "JSON")
        return reshape(table, options, report)
    try:
        values, lines = _parse(text.decode(), report)
        if values and all(map(is_prometheus, values)):
            return read_prometheus(values, options, report)
        report.note("format", "JSON")
        return read_tables(values, lines, options, report)
    except RecursionError:
        depth = f"is nested deeper than the limit of {limits.JSON_DEPTH} levels."
        raise report.error(f"{depth} Save it as flat records.") from None
    except UnicodeEncodeError as error:
        half = ascii(error.object[error.start])
        raise report.error(f"{half} is half of a character. Mend it.") from None


def _parse(text: str, report: Report) -> tuple[list[Any], list[int]]:
    """Return the objects and arrays that follow one another in a text, and the line of each."""
    values, lines, faults = [], [], []
    line, counted, place = 1, 0, 0
    while (start := _SPACE.match(text, place).end()) < len(text):  # type: ignore[union-attr]
        line, counted = line + text.count("\n", counted, start), start
        try:
            if text[start] not in "{[":
                raise json.JSONDecodeError("Expecting an object", text, start)
            value, place = _DECODER.raw_decode(text, start)
            values.append(value)
            lines.append(line)
        except KeyError as error:
            twice = f"an object has the key {quote(error.args[0])} twice. Rename one."
            raise report.error(twice, line) from None
        except json.JSONDecodeError as error:
            place = text.find("\n", start) + 1 or len(text)
            faults.append((line, text[start:place][:100].strip(), error))
            if len(faults) > limits.DAMAGED_LINES:
                break
    if faults:
        line, shown, first = faults[0]
        if shown.endswith(("[", "{")) or not values:
            # A document is damaged, and what parses after the fault is only its pieces.
            values, line, shown = [], first.lineno, text[max(first.pos - 30, 0) : first.pos + 20]
        fault = f"is not valid JSON ({first.msg.removesuffix(' at').lower()})"
        skip_lines(len(faults), len(values), line, " ".join(shown.split()), fault, report)
    return values, lines


def _like_records(text: bytes) -> Table | None:
    """Read JSON Lines with Polars, if they hold no array and no key that the first line lacks."""
    head = text[: text.find(b"\n") + 1]
    # Polars reads half of a surrogate pair as NUL.
    if not 0 < len(head) < min(len(text), 2**16) or b"[" in text or re.search(rb"\\u[dD]", text):
        return None
    lines = pl.Series([text.decode().rstrip()]).str.split("\n").explode()
    shallow = lines.str.count_matches("{", literal=True).is_between(1, limits.JSON_DEPTH).all()
    if not shallow or len(lines) * head.count(b":") > len(text):
        return None
    try:
        first = json.loads(head)
        members = [*_members(pl.read_ndjson(text, schema=_as_text(first)))]
    except (ValueError, AttributeError, pl.exceptions.PolarsError):
        return None
    # Polars drops other keys and repeated ones without a word, so they are counted.
    keys, nulls = (int(lines.str.count_matches(p).sum()) for p in (r'"\s*:', r'"\s*:\s*null'))
    cells = {name: column for name, column in members if column.dtype == pl.String}
    if not cells or sum(column.count() for _, column in members) != keys - nulls:
        return None
    if any(name.rpartition(".")[2][:1].isdigit() for name in cells):
        return None  # keys that may be times
    return Table([*cells], [*cells.values()], pl.int_range(1, len(lines) + 1, eager=True))


def _members(frame: pl.DataFrame, above: str = "") -> Iterator[tuple[str, pl.Series]]:
    for column in frame:
        yield above + column.name, column.alias("")  # Polars takes a name like ^a$ for a pattern
        if column.dtype == pl.Struct:
            yield from _members(column.struct.unnest(), f"{above}{column.name}.")


def _as_text(record: dict[str, Any]) -> dict[str, Any]:
    return {
        key: pl.Struct(_as_text(value)) if isinstance(value, dict) and value else pl.String
        for key, value in record.items()
    }
