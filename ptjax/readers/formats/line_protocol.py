"""InfluxDB's line protocol: `measurement,tag=a field=1.5,other=2i timestamp`."""

import io
import re
from dataclasses import replace
from itertools import islice

import polars as pl

from ptjax.readers.formats.decode import check_lines
from ptjax.readers.formats.labelled import (
    chosen_ids,
    from_samples,
    not_among,
    series_id,
    skip_lines,
)
from ptjax.readers.infer.epoch_times import is_epoch
from ptjax.readers.infer.reshape import Piece
from ptjax.readers.options import Options, option
from ptjax.readers.report import Report, count, listing

# The patterns are valid in both Python and Polars. A backslash escapes the next character.
_MEASUREMENT, _NAME = r"(?:[^\\, ]|\\.)+", r"(?:[^\\,= ]|\\.)+"
_NUMBER = r"[-+]?(?:[0-9]+[iu]|(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|(?i:nan|inf))"
_FIELD = rf'{_NAME}=(?:"(?:[^"\\]|\\.)*"|{_NUMBER}|(?i:true|false|t|f))'
_POINT = rf"^({_MEASUREMENT}(?:,{_NAME}={_MEASUREMENT})*) +({_FIELD}(?:,{_FIELD})*)"
# influx_inspect starts an export with the statements that create its database.
_NO_POINT = r"^(?:#|$|CREATE (?:DATABASE|RETENTION POLICY) )"
_FAULT = "is not a measurement, fields and a timestamp of the same precision as the others"


def is_line_protocol(text: bytes) -> bool:
    """Judge by several lines, since a title such as "Logger rate=10" passes for a point."""
    lines = (line[:10_000].decode(errors="ignore").strip() for line in io.BytesIO(text))
    top = list(islice((line for line in islice(lines, 10_000) if not re.match(_NO_POINT, line)), 9))
    starts = sum(re.match(_POINT + r"(?:,| +-?[0-9]+$|$)", line) is not None for line in top)
    if starts > len(top) * 0.75:
        return True
    # A short file may have one line cut short.
    return 0 < starts == len(top) - 1 and re.match(_POINT + " +[0-9]{10,}$", top[0]) is not None


def read_line_protocol(text: bytes, options: Options, report: Report) -> Piece:
    report.note("format", "InfluxDB line protocol")
    check_lines(text, report)
    points, field = _points(text, report), pl.col("field")
    samples = points.with_columns(pl.col("fields").str.extract_all(_FIELD)).explode("fields")
    pair = pl.col("fields")
    # Splitting is many times faster than capturing, and only an escape can hide the first "=".
    name = pair.str.extract(f"^({_NAME})") if b"\\" in text else pair.str.splitn("=", 2).struct[0]
    samples = samples.with_columns(field=name).select(
        "line", "key", "time", field, value=pair.str.slice(field.str.len_chars() + 1)
    )
    samples = _numbers(samples.with_columns(_unescaped(field)), options, report)

    keys = samples["key"].unique()
    series = [_split_key(key) for key in keys]
    ids = pl.Series([series_id(*one) for one in series], dtype=pl.String)
    samples = samples.with_columns(id=pl.col("key").replace_strict(keys, ids))
    latest = samples.filter(pl.struct("id", "field", "time").is_last_distinct())
    if replaced := samples.height - latest.height:
        report.note(
            "rows",
            f"{count(replaced, 'value')} replaced by a later one, as in InfluxDB",
            omits=True,
        )
    if options.id_col is not None:
        labels = [{"measurement": name} | tags for name, tags in series]
        ids = pl.Series(chosen_ids(labels, str(options.id_col), report))
        latest = latest.with_columns(id=pl.col("key").replace_strict(keys, ids))
    if options.id_col is None or options.target_col is None:
        latest = latest.with_columns(
            id=pl.when(pl.col("id") != "").then(pl.col("id") + "/" + field)
        )
    return from_samples(latest, replace(options, target_col=None), report)


def _points(text: bytes, report: Report) -> pl.DataFrame:
    """Cut each line into its series key, its fields and its time."""
    line = pl.col("text")
    lines = pl.Series("text", [text.decode()]).str.split("\n").explode().to_frame()
    last = lines.height  # is empty if the file ends with a line end
    lines = lines.select(line.str.strip_chars()).with_row_index("line", 1)
    lines = lines.filter(~line.str.contains(_NO_POINT))
    whole = line.str.contains(_POINT + " +-?[0-9]{1,19}$")
    escaped = b"\\ " in text
    key = line.str.extract(r"^((?:[^\\ ]|\\.)+)") if escaped else line.str.splitn(" ", 2).struct[0]
    stamp = pl.when(whole).then(line.str.tail(21).str.split(" ").list.last())
    points = lines.with_columns(key=key, time=stamp.cast(pl.Int64, strict=False))
    sound = pl.col("time").is_not_null()
    if is_epoch(points["time"]):
        # The precision is not written, so it is judged from the file as a whole.
        digits = pl.col("time").cast(pl.String).str.len_bytes().cast(pl.Int64)
        cut_short = (pl.col("line") == last) & (digits < digits.shift().fill_null(0))
        sound &= ((digits - digits.quantile(0.5, "higher")).abs() < 3) & ~cut_short
    bad, points = points.filter(~sound), points.filter(sound)
    if bad.height:
        skip_lines(bad.height, points.height, bad["line"][0], bad["text"][0], _FAULT, report)
    fields = line.str.slice(pl.col("key").str.len_chars()).str.strip_chars_start(" ")
    return points.select("line", "key", "time", fields=fields)


def _numbers(samples: pl.DataFrame, options: Options, report: Report) -> pl.DataFrame:
    """Keep the field that the caller named, or else all that are not strings."""
    value, quoted = pl.col("value"), pl.col("value").str.starts_with('"')
    if options.target_col is not None:
        kept = samples.filter(pl.col("field") == options.target_col)
        if kept.is_empty():
            known = samples["field"].unique().sort().to_list()
            raise not_among(str(options.target_col), "target_col", known, report)
    else:
        kept, texts = samples.filter(~quoted), samples.filter(quoted)
        names = listing(texts["field"].unique().sort().to_list())
        remedy = f"To read one as numbers, pass {option('target_col')}."
        if kept.is_empty():
            raise report.error(f"holds only strings, in {names}. {remedy}")
        if texts["value"].str.strip_chars('"').cast(pl.Float64, strict=False).count():
            report.warn("columns skipped", f"skipped the strings in {names}. {remedy}")
        elif texts.height:
            report.note("columns skipped", names, omits=True)
    switch = {"t": "1", "true": "1", "f": "0", "false": "0"}
    number = value.str.to_lowercase().replace(switch).str.strip_chars_end("iu")
    return kept.with_columns(
        value=pl.when(quoted).then(value.str.strip_chars('"')).otherwise(number)
    )


def _unescaped(name: pl.Expr) -> pl.Expr:
    return name.str.replace_all(r"\\([ ,=\\])", "${1}")


def _split_key(key: str) -> tuple[str, dict[str, str]]:
    measurement, *tags = re.findall(_MEASUREMENT, key)
    parts = [part for tag in tags for part in re.findall(f"^({_NAME})=(.*)", tag)[0]]
    measurement, *parts = (re.sub(r"\\([ ,=\\])", r"\1", part) for part in [measurement, *parts])
    return measurement, dict(zip(parts[::2], parts[1::2], strict=True))
