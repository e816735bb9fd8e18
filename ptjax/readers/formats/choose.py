"""Read one file, of whichever format its first bytes show."""

import polars as pl

from ptjax import memory
from ptjax.codec import MAGIC
from ptjax.errors import place
from ptjax.readers import limits
from ptjax.readers.archives import ZIP
from ptjax.readers.formats.columnar import PARQUET, read_array, read_columnar
from ptjax.readers.formats.compressed import read_compressed
from ptjax.readers.formats.decode import check_lines, decode
from ptjax.readers.formats.delimited import read_delimited
from ptjax.readers.formats.e4 import e4_head, e4_times
from ptjax.readers.formats.json_text import is_json, read_json
from ptjax.readers.formats.line_protocol import is_line_protocol, read_line_protocol
from ptjax.readers.formats.tokenise import tokenise
from ptjax.readers.formats.tsf import is_tsf, read_tsf, tsf_encoding
from ptjax.readers.formats.unpack import load
from ptjax.readers.formats.xlsx import read_workbook
from ptjax.readers.infer.covariates import require
from ptjax.readers.infer.numbers import parse_values
from ptjax.readers.infer.reshape import Piece, reshape, stack
from ptjax.readers.infer.zones import set_zone
from ptjax.readers.options import Options
from ptjax.readers.report import Report
from ptjax.readers.sources import Source
from ptjax.readers.table import Table, trim

_TEXT_FORMATS = ((is_json, read_json), (is_tsf, read_tsf), (is_line_protocol, read_line_protocol))


def read_file(source: Source, options: Options, report: Report) -> Piece:
    piece = _by_format(load(source, report), source, options, report)
    require(piece.frame, None, options, report)
    return in_given_zone(piece, options, report)


def in_given_zone(piece: Piece, options: Options, report: Report) -> Piece:
    frame = set_zone(piece.frame, options.time_zone, report)
    if isinstance(dtype := frame.schema["ds"], pl.Datetime):
        report.note("time zone", dtype.time_zone or "none")
    return piece._replace(frame=frame)


def _by_format(data: bytes, source: Source, options: Options, report: Report) -> Piece:
    if data.startswith(MAGIC):
        return read_compressed(data, source, options, report)
    if data.startswith(b"\x93NUMPY"):
        return _from_array(data, options, report)
    if data.startswith((PARQUET, b"ARROW1\x00")):
        return reshape(read_columnar(data, report), options, report)
    if data.startswith(ZIP):
        return reshape(read_workbook(data, source.share, options, report), options, report)
    text = decode(data, options.encoding or tsf_encoding(data), report)
    for fits, read in _TEXT_FORMATS:
        if fits(text):
            values = text.count(b",") + text.count(b"\n")
            size = len(text) * limits.MEMORY_A_BYTE + values * limits.MEMORY_A_VALUE
            memory.check_memory(f"Parsing {place(source.name)}", size, "Split the file.")
            return read(text, options, report)
    check_lines(text, report)
    head = e4_head(text, source.label.rpartition("/")[2], report)
    if head is not None:
        return _from_e4(text, *head, options, report)
    return reshape(read_delimited(text, options, report), options, report)


def _from_e4(
    text: bytes, start: float, rate: float, axes: int, options: Options, report: Report
) -> Piece:
    series = [""] if axes == 1 else ["x", "y", "z"]
    columns, lines = tokenise(text, 2, ",", [pl.Float64] * axes, report)
    table = trim(Table(series, columns, lines), report)
    times = e4_times(start, rate, len(table.lines))
    piece = stack(table, list(range(axes)), series, None, times, options, report)
    return piece._replace(by_file=True)


def _from_array(data: bytes, options: Options, report: Report) -> Piece:
    samples, series = read_array(data, report)
    index, length = pl.int_range(len(samples), eager=True), len(samples) // len(series)
    ids = pl.Series(series).gather(index // length)
    values = parse_values(samples, ids, int, None, options, report)
    return Piece(pl.DataFrame({"unique_id": ids, "ds": index % length, "y": values}), series)
