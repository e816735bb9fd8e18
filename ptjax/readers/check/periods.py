"""Signs that headings or ids number the periods of a day, a month or a year, and not series."""

import polars as pl

from ptjax.readers.check.reading import ROWS, Reading
from ptjax.readers.check.runs import CYCLES, IN_A_DAY, LIKE_A_TIME, is_cycle
from ptjax.readers.infer import names
from ptjax.readers.infer.cells import kind_of, month_of
from ptjax.readers.infer.epoch_times import is_compact
from ptjax.readers.infer.time_of_day import PERIODS_A_DAY, cycle_of
from ptjax.readers.options import option
from ptjax.readers.report import Report

_PERIOD = "he|hr|hour|period|interval|slot|sp|min|minute|sec|second|ms|milli[a-z]*|day|week|month"


def doubt_days_across(reading: Reading, report: Report) -> None:
    """Doubt a row a day whose columns are numbered like its hours, or a row a month likewise."""
    table, columns, days = reading.table, reading.value_columns, reading.sample[:100]
    if len(columns) < min(PERIODS_A_DAY):
        return
    if sum(kind_of(table.names[i]) == "clock" for i in columns) >= min(PERIODS_A_DAY):
        fits = sure = True
    elif table.has_header:
        monthly = reading.is_daily and (reading.sample["ds"].dt.day() == 1).all()
        # A column for the 25th hour is all but empty.
        least = -1 if monthly else len(table.lines) / 2
        full = [table.names[i] for i in columns[:300] if table.columns[i].count() > least]
        numbers = _numbers_in(pl.Series(full, dtype=pl.String), "hh?")
        fits = reading.is_daily and is_cycle(numbers, {31} if monthly else IN_A_DAY)
        sure = fits and (_are_periods(numbers, full[-1]) or len(reading.time_columns) > 1)
    else:
        dated = reading.is_daily or any(_has_dates(reading.sampled(i)) for i in columns[:3])
        fits = dated and any(0 <= len(columns) - periods < 5 for periods in PERIODS_A_DAY)
        # Something ahead of the date names the series, so the columns do not.
        sure = reading.time_columns[:1] != [0]
    if fits:
        cells = (days.select("ds", part=i, y=table.numbers(i, days["row"])) for i in columns[:300])
        text = (
            f"its {len(columns)} columns of values seem to be the parts of a day or a month, not "
            "series. Save a row a sample, or a row a day under headings such as 00:30. If they "
            f"are series, pass {reading.keep_time}."
        )
        reading.doubt(report, "layout", text, sure or _runs_on(pl.concat(cells)))


def doubt_times_among_ids(reading: Reading, report: Report) -> None:
    """Doubt an id that is the rest of the time, such as the hour beside a date."""
    table, rows, lengths = reading.table, reading.sample, _cycles_between_times(reading)
    for i in [i for i in reading.id_columns if not names.fits(table.names[i], names.ID)]:
        # The 25th hour of the day when the clocks go back is rare.
        counts = table.columns[i][:ROWS].drop_nulls().alias("id").value_counts()
        ids = counts.filter(pl.col("count") > pl.col("count").max() / 2)["id"].cast(pl.String)
        prefix = "[mw]" if 12 in lengths else "hh?"
        numbers = _numbers_in(ids, prefix)
        months = 12 in lengths and len(ids) == 12 and all(map(month_of, ids.str.strip_chars()))
        if months or (len(ids) > 1 and ids.str.strip_chars().str.contains(LIKE_A_TIME).all()):
            sure = True
        elif numbers.has_nulls() or not is_cycle(numbers, lengths):
            continue
        elif 1000 in lengths and 0 not in numbers:
            continue  # minutes and seconds start at 0
        else:
            part = _numbers_in(table.columns[i].gather(rows["row"]).cast(pl.String), prefix)
            cells = rows.select("ds", part=part, y=reading.sampled(reading.value_columns[0]))
            named = _are_periods(numbers, f"{table.names[i]} {ids[0]}") or "M01" in ids
            sure = named or _runs_on(cells)
        text = (
            f"{reading.name(i)} tells the rows of one time apart, and runs like a date or a "
            f"clock. If it is a part of the time, pass "
            f"{option('time_col', reading.names(*reading.time_columns, i))}. If it names "
            f"series, pass {option('id_col', reading.names(*reading.id_columns))}."
        )
        reading.doubt(report, "ids", text, sure)


def _cycles_between_times(reading: Reading) -> set[int]:
    """Twelve shops or thirty rooms are common, so a cycle must fit between two times."""
    times, name = reading.sample["ds"], reading.table.names[reading.time_columns[0]]
    if times.dtype == pl.Datetime:
        return IN_A_DAY if reading.is_daily else {60, 1000}
    years = times.is_between(1900, 2100).all()
    return CYCLES if years or names.fits(name, names.CALENDAR) else set()


def _numbers_in(labels: pl.Series, prefix: str) -> pl.Series:
    """Return the numbers in labels such as 14, Hour 14 and 1,400, and null for other labels."""
    digits = labels.str.strip_chars().str.replace(r"[.,' ]([0-9]{3})$|\.0$", "${1}")
    return digits.str.extract(rf"(?i)^(?:{prefix}|{_PERIOD})?[ _]?0*([0-9]{{1,5}})$").cast(pl.Int64)


def _are_periods(numbers: pl.Series, name: str) -> bool:
    """Sensors too are numbered 1, 2, 3, but not 15, 30, 45 or as the hours 0 to 23."""
    hours = numbers.count() == 24 and 0 in numbers
    named = names.fits(name, [f"(?:.+ )?(?:{_PERIOD})(?:[0-9]+| .+)?"])
    return hours or named or cycle_of(numbers)[0] != 1


def _runs_on(rows: pl.DataFrame) -> bool:
    """Tell whether `y` moves as one series from each `part` to the next, and on to the next `ds`.

    Neighbouring sensors may be alike too, but then the last is not like the first.
    """
    y, ds = pl.col("y"), pl.col("ds")
    rows = rows.drop_nulls().group_by("ds", "part").agg(y.mean()).sort("ds", "part")
    within = y.diff().over("ds").abs().mean()
    across = y.diff().filter(ds != ds.shift()).abs().mean()
    spread = (y - y.mean().over("ds")).abs().mean()
    return bool(rows.select((within < 0.6 * spread) & (across < 3 * within)).item())


def _has_dates(cells: pl.Series) -> bool:
    """Tell whether numbers such as 20250213 fill a good part of a column."""
    large = cells.filter(cells > 1e7)
    return len(large) > len(cells) / 10 and is_compact(large)
