"""The .tsf files of the Monash archive: a header, then a line `name:start:1,2,?,4` a series."""

import io
import re
from itertools import islice

import polars as pl

from ptjax.readers.formats.labelled import chosen_ids, from_samples
from ptjax.readers.infer.reshape import Piece
from ptjax.readers.options import Options, option
from ptjax.readers.report import Report, listing, quote

_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_SPELLINGS = {"half_hourly": "30_minutes", "daily": "day"}


def _header(text: bytes) -> tuple[list[list[str]], int] | None:
    """Return the words of each line that starts with @, and the number of the line `@data`."""
    header: list[list[str]] = []
    for number, line in enumerate(islice(io.BytesIO(text), 10_000), 1):
        words = line[:1000].decode(errors="replace").split()
        if [word.lower() for word in words] == ["@data"]:
            return header, number
        if words and words[0].startswith("@"):
            header.append([words[0].lower(), *words[1:]])
        elif words and not words[0].startswith("#"):
            break
    return None


def is_tsf(text: bytes) -> bool:
    """Tell it from Weka's ARFF, which has the same header and commas between its attributes."""
    if (head := _header(text)) is None:
        return False
    tags = {words[0] for words in head[0]}
    first = next(filter(bytes.strip, islice(io.BytesIO(text), head[1], None)), b"")
    own = tags & {"@frequency", "@horizon", "@missing", "@equallength"}
    return "@attribute" in tags and bool(own or re.match(rb"[^,: ]*:", first))


def tsf_encoding(data: bytes) -> str | None:
    """Return the encoding of the archive's own files, for a .tsf file that is not UTF-8."""
    if is_tsf(data):
        try:
            data.decode()
        except UnicodeDecodeError:
            return "cp1252"
    return None


def read_tsf(text: bytes, options: Options, report: Report) -> Piece:
    report.note("format", "Monash .tsf")
    header, top = _header(text) or ([], 0)
    attributes = [words[1:] for words in header if words[0] == "@attribute"]
    settings = {words[0]: " ".join(words[1:]).lower() for words in header}
    if odd := [
        words for words in attributes if words[1:] not in (["string"], ["numeric"], ["date"])
    ]:
        raise report.error(
            f"the attribute {quote(' '.join(odd[0]))} is not understood. "
            "Give it a name and the type string, numeric or date."
        )
    lines, labels, values = [], [], []
    for number, raw in enumerate(islice(io.BytesIO(text), top, None), top + 1):
        if (line := raw.decode().strip()) and not line.startswith("#"):
            *cells, samples = line.split(":")
            if len(cells) != len(attributes) or not samples:
                layout = ":".join([name for name, _ in attributes] + ["values"])
                raise report.error(f"{quote(line)} is not {quote(layout)}. Mend it.", number)
            lines.append(number)
            labels.append({a[0]: cell.strip() for a, cell in zip(attributes, cells, strict=True)})
            values.append(samples)
    if not lines:
        raise report.no_rows("holds a header and no series.")

    dated = [name for name, kind in attributes if kind == "date"]
    naming = [name for name, kind in attributes if kind != "date"]
    naming = ["series_name"] if "series_name" in naming else naming
    if options.id_col is not None:
        ids = chosen_ids(labels, str(options.id_col), report)
    else:
        ids = ["/".join(own[name] for name in naming) if naming else "value" for own in labels]
    starts = [own[dated[0]] if dated else "" for own in labels]
    series = pl.DataFrame({"id": ids, "start": starts, "value": values, "line": lines})
    series = series.with_columns(pl.col("value").str.split(","))
    _check_series(series, settings.get("@equallength") == "true", report)

    step = pl.col("time")
    if dated and "@frequency" in settings:
        series, time = _clock(series, settings["@frequency"], step, report)
    else:
        time = step
        if dated:
            report.warn("time", "has no @frequency, so each series' samples are numbered from 0.")
    series = series.with_columns(time=pl.int_ranges(pl.col("value").list.len()))
    return from_samples(series.explode("value", "time").with_columns(time=time), options, report)


def _check_series(series: pl.DataFrame, equal: bool, report: Report) -> None:
    again = series.filter(~pl.struct("id", "start").is_first_distinct())
    if again.height:
        raise report.error(
            f"a second series is called {quote(again['id'][0])}. "
            f"Pass {option('id_col')} with the attributes that tell them apart.",
            again["line"][0],
        )
    sizes = series["value"].list.len()
    if equal and (odd := series.filter(sizes != sizes[0])).height:
        text = f"{listing(odd['id'].to_list(), 3)} and the first series differ in length"
        report.warn("rows", f"{text}, despite @equallength. Is the file whole?", odd["line"][0])


def _clock(
    series: pl.DataFrame, frequency: str, step: pl.Expr, report: Report
) -> tuple[pl.DataFrame, pl.Expr]:
    """Parse the start times, and return the time of the sample that is `step` after them."""
    spelt = _SPELLINGS.get(frequency, frequency)
    found = re.fullmatch(
        rf"(?:([1-9][0-9]{{0,3}})_)?({'|'.join(_SECONDS | _MONTHS)})(?:s|ly)?", spelt
    )
    if found is None:
        raise report.error(
            f"the frequency {quote(frequency)} is not known. Write one such as daily or 10_minutes."
        )
    size, unit, start = int(found[1] or 1), found[2], pl.col("start")
    forms = (start.str.to_datetime(f, time_unit="us", strict=False) for f in ("%F %H-%M-%S", "%F"))
    parsed = series.with_columns(start=pl.coalesce(forms))
    years = size * (_MONTHS[unit] / 12 if unit in _MONTHS else _SECONDS[unit] / 31_556_952)
    sound = (start.dt.year() > 0) & (start.dt.year() + pl.col("value").list.len() * years < 9999)
    if (bad := series.filter(~parsed.select(sound.fill_null(False)).to_series())).height:
        raise report.error(
            f"{quote(bad['start'][0])} is not the start of a series that ends before the year "
            "9999. Write it as in 2024-01-31 15-04-00.",
            bad["line"][0],
        )
    if unit in _MONTHS:
        return parsed, start.dt.offset_by(pl.format("{}mo", step * size * _MONTHS[unit]))
    return parsed, start + pl.duration(seconds=step * size * _SECONDS[unit])
