"""Turn cells into samples: decimal marks, thousands marks, units and marks for missing."""

from collections.abc import Callable
from typing import cast

import polars as pl

from ptjax.readers.infer.cells import (
    AMOUNT,
    MISSING_WORDS,
    SWITCHES,
    WITH_COMMA,
    WITH_POINT,
    is_plain,
)
from ptjax.readers.options import Options, option
from ptjax.readers.report import Report, count, listing, quote

# Weather services' letters for missing. Anywhere but among values they are units or names.
_LETTERS = ["m", "mm"]


def parse_values(
    cells: pl.Series,
    ids: pl.Series,
    line_of: Callable[[int], int],
    separator: str | None,
    options: Options,
    report: Report,
) -> pl.Series:
    """Return Float64 with null for missing. `ids` gives the series of each cell."""
    values = cells.cast(pl.Float64, strict=False)
    if cells.dtype == pl.String:
        odd = values.is_null() & cells.is_not_null()
        words = cells.filter(odd).unique()
        marks = [*MISSING_WORDS, *_LETTERS, *options.marks]
        known = words.filter(words.str.strip_chars().str.to_lowercase().is_in(marks))
        if len(known):
            report.note("missing", listing(known.sort().to_list()))
            cells = cells.set(cells.is_in(known.implode()).fill_null(False), None)
        if (
            len(known) < len(words)
            or separator == ";"
            or "," in (options.decimal, options.usual_decimal)
        ):
            frame = pl.DataFrame({"text": cells, "id": ids, "plain": values}).with_row_index()
            values = _parse_spelt(frame, line_of, separator, options, report)
    missing = ~values.is_finite()
    if options.marks:
        missing |= marked(values, options)
    if missing.any():
        if values.is_infinite().any():
            report.note("missing", "infinite values", omits=True)
        values = values.set(missing.fill_null(False), None)
    extremes = (abs(cast(float, one or 0)) for one in (values.min(), values.max()))
    if any(2**53 <= one <= 2**64 for one in extremes):
        report.note("precision", "any digits beyond float64's, in values above 2^53", omits=True)
    return values


def marked(values: pl.Series, options: Options) -> pl.Series:
    """Tell which values are numbers that the caller has said to be missing."""
    marks = [mark.replace(",", ".") for mark in options.marks]
    return values.is_in([float(mark) for mark in marks if is_plain(mark)])


def _parse_spelt(
    frame: pl.DataFrame,
    line_of: Callable[[int], int],
    separator: str | None,
    options: Options,
    report: Report,
) -> pl.Series:
    """Parse numbers as people write them. Each distinct spelling is looked at once."""
    text, digits = pl.col("text"), pl.col("digits")
    spellings = frame.select(text.unique().drop_nulls())
    tidy = text.str.normalize("NFKC").str.strip_chars().str.replace(r"^\((.*)\)$", "-${1}")
    tidy = tidy.str.replace(r"^(.*[0-9])-$", "-${1}")
    spellings = spellings.with_columns(groups=tidy.str.extract_groups(AMOUNT)).unnest("groups")
    spellings = spellings.with_columns(digits.str.replace_all(r"[^-0-9.,]", ""))

    def reading(pattern: str, thousands: str) -> pl.Expr:
        plain = digits.str.replace_all(thousands, "", literal=True).str.replace(",", ".")
        number = (plain + pl.col("exponent").fill_null("")).cast(pl.Float64, strict=False)
        signed = pl.when(pl.col("sign").is_in(["", "+"])).then(number).otherwise(-number)
        return pl.when(digits.str.contains(pattern)).then(signed)

    unit = pl.col("currency") + pl.col("unit").fill_null("")
    spellings = spellings.select(
        text, point=reading(WITH_POINT, ","), comma=reading(WITH_COMMA, "."), unit=unit
    )
    frame = frame.join(spellings, on="text", how="left", maintain_order="left")
    if separator is None:
        # Outside text files, what looks like a plain number was stored as one.
        stored = pl.col("plain").is_not_null() & (pl.col("point") != pl.col("comma"))
        frame = frame.with_columns(comma=pl.when(stored).then("point").otherwise("comma"))
    frame = frame.with_columns(y=_choose_mark(frame, line_of, separator, options, report))
    frame = _read_switches(_check_units(frame, line_of, report), report)

    bad = frame.filter(
        text.is_not_null() & pl.col("y").is_null() & pl.col("plain").is_finite().fill_null(True)
    )
    if bad.height:
        first = bad.row(0, named=True)
        report.warn(
            "values",
            f"{quote(first['text'])} is not a number. Read as missing: {count(bad.height, 'cell')} "
            f"of {listing(bad['id'].unique(maintain_order=True).to_list(), 3)}. "
            f"If it marks a missing value, pass {option('missing')}.",
            line_of(first["index"]),
            bad.height,
        )
    return frame["y"]


def _read_switches(frame: pl.DataFrame, report: Report) -> pl.DataFrame:
    """Read on and off as 1 and 0 in a series of nothing else. Among readings, off is no zero."""
    text, y = pl.col("text"), pl.col("y")
    switch = text.str.strip_chars().str.to_lowercase().replace_strict(SWITCHES, default=None)
    if frame.filter(y.is_null()).select(switch).to_series().count() == 0:
        return frame
    alone = (switch.is_not_null() | text.is_null()).all().over("id")
    report.note("values", "on and true are 1, and off and false 0, in a series of nothing else")
    return frame.with_columns(y=pl.when(alone).then(switch).otherwise(y))


def _choose_mark(
    frame: pl.DataFrame,
    line_of: Callable[[int], int],
    separator: str | None,
    options: Options,
    report: Report,
) -> pl.Expr:
    """Decide what 1,234 and 1.234 mean from the numbers that can be read only one way."""
    point, comma = pl.col("point"), pl.col("comma")
    if options.decimal is not None:
        chosen = comma if options.decimal == "," else point
        return chosen if separator else pl.coalesce(chosen, "plain")
    for_point, for_comma = (
        point.is_not_null() & comma.is_null(),
        comma.is_not_null() & point.is_null(),
    )
    points, commas = frame.select(a=for_point.sum(), b=for_comma.sum()).row(0)
    if commas:
        report.note("decimal mark", "comma and point" if points else "comma")
    if commas and separator == ",":
        _doubt_flags(frame["text"], report)
    if bool(points) != bool(commas):
        report.decimal = "," if commas else "."
    elif not points and options.usual_decimal:
        points, commas = options.usual_decimal == ".", options.usual_decimal == ","
    unsure = frame.filter(point != comma)
    if unsure.is_empty():
        return pl.coalesce(point, comma)
    with_comma = unsure.filter(pl.col("text").str.contains(",", literal=True))
    first = (with_comma if with_comma.height else unsure).row(0, named=True)
    doubt = f"{quote(first['text'])} could be {first['point']:g} or {first['comma']:g}"
    remedy = f"{option('decimal', '.')} or {option('decimal', ',')}"
    line = line_of(first["index"])
    if not points and not commas:
        if with_comma.height:
            raise report.error(f"{doubt}, and no other row settles it. Pass {remedy}.", line)
        if separator == ";":
            report.warn("decimal mark", f"{doubt}, and was read as the first. Pass {remedy}.", line)
    if points and commas:
        report.warn("decimal mark", f"{doubt}, as the file has both marks. Pass {remedy}.", line)
    lead = (for_comma.sum().cast(pl.Int64) - for_point.sum()).over("id")
    use_comma = (lead > 0) | ((lead == 0) & (commas > points))
    return pl.when(use_comma).then(pl.coalesce(comma, point)).otherwise(pl.coalesce(point, comma))


def _doubt_flags(cells: pl.Series, report: Report) -> None:
    """A fixed-width code such as +0061,1 joins two fields with a comma."""
    if len(padded := cells.filter(cells.str.contains(r"^[+-]?0[0-9]+,[0-9]$"))):
        report.warn(
            "decimal mark",
            f"{quote(padded[0])} was read as one number, but may be a value and a flag. "
            f"If so, split them. If not, pass {option('decimal', ',')}.",
        )


def _check_units(
    frame: pl.DataFrame, line_of: Callable[[int], int], report: Report
) -> pl.DataFrame:
    """Refuse to mix 900 W with 1.2 kW: only a series' commonest unit is read."""
    unit, y = pl.col("unit"), pl.col("y")
    if not (frame["unit"] != "").any():
        return frame
    counts = (
        frame.filter(y.is_not_null() & (y != 0)).group_by("id", "unit", maintain_order=True).len()
    )
    usual = counts.group_by("id").agg(usual=unit.get(pl.col("len").arg_max()))
    report.note("units", listing(usual["usual"].unique().sort().to_list()), omits=True)
    frame = frame.join(usual, on="id", how="left", maintain_order="left")
    stray = ((unit != pl.col("usual")) & (y != 0)).fill_null(False)
    odd = frame.filter(stray)
    if odd.height:
        first = odd.row(0, named=True)
        report.warn(
            "units",
            f"{quote(first['text'])} is not in the unit of the rest of {quote(first['id'])}. "
            f"Read as missing: {count(odd.height, 'cell')}. Write each series in one unit.",
            line_of(first["index"]),
            odd.height,
        )
    return frame.with_columns(y=pl.when(~stray).then(y), text=pl.when(~stray).then("text"))
