"""Signs that the rows were split into the wrong series, or that a series measures nothing."""

from datetime import timedelta

import polars as pl

from ptjax.readers.check.reading import COLUMNS, FEW, Reading
from ptjax.readers.check.runs import is_even
from ptjax.readers.infer import names
from ptjax.readers.infer.cells import MISSING_WORDS
from ptjax.readers.options import Options, option
from ptjax.readers.report import Report, listing

_REPEATS = 100  # rows of a series at one time


def doubt_single_samples(reading: Reading, report: Report) -> None:
    """Doubt an id that is new on every row, while the time moves on as in one series."""
    head = reading.keys[:1000]
    if head["ds"].n_unique() < FEW or head["id"].n_unique() < 0.9 * head.height:
        return
    # A fleet's latest readings look the same, but they come at uneven times.
    even = is_even(head["ds"].to_physical().unique().sort().diff()[1:])
    name = reading.table.names[reading.id_columns[0]]
    named = names.fits(name, names.ID) and not names.fits(name, names.ROW_KEY)
    if (named and not even) or names.fits(name, names.ID[:1]):
        return
    if reading.keys["id"].n_unique() > 0.9 * reading.keys.height:
        text = (
            f"{reading.name(reading.id_columns[0])} makes a series of each row. If it only numbers "
            f"the rows, pass {option('id_col')} with another column or with none. If it names "
            f"series, pass {option('id_col', reading.names(*reading.id_columns))}."
        )
        times = reading.keys["ds"]
        # A gateway that polls its sensors in turn is even too, but it is soon done.
        soon = times.dtype == pl.Datetime and (times - times.min() < timedelta(hours=1)).all()
        alone = head["ds"].n_unique() >= 0.9 * head.height
        reading.doubt(report, "ids", text, sure=even and not named and not soon and alone)


def doubt_mixed_units(reading: Reading, options: Options, report: Report) -> None:
    """Doubt a series whose rows give more than one unit."""
    table, unit = reading.table, pl.col("unit")
    for i in table.named(names.UNIT):
        if table.kinds[i] != "text" or i in reading.id_columns:
            continue
        rows = reading.keys.with_columns(unit=table.columns[i].cast(pl.String))
        if rows["unit"].eq_missing(rows["unit"][:1]).all():
            continue
        rows = rows.group_by("id", "unit").agg(pl.col("row").min()).sort("row")
        rows = rows.with_columns(unit.str.strip_chars())
        rows = rows.filter(~unit.str.to_lowercase().is_in(MISSING_WORDS))
        rows = rows.with_columns(first=unit.first().over("id"))
        odd = rows.filter(unit.str.to_lowercase() != pl.col("first").str.to_lowercase())
        if odd.height:
            row, first, other = odd.select("row", "first", "unit").row(0)
            text = (
                f"{reading.name(i)} gives both {listing([first, other])} for one series. To make "
                f"a series of each, pass {option('id_col', reading.names(*reading.id_columns, i))}."
            )
            if options.id_col is None:
                same = option("id_col", reading.names(*reading.id_columns) or "none")
                raise report.error(f"{text} If they are the same, pass {same}.", table.lines[row])
            report.warn("units", text, table.lines[row])


def doubt_repeated_times(reading: Reading, report: Report) -> None:
    """Doubt a series with several values at most of its times, which would be averaged."""
    rows = reading.sample
    if rows.height < FEW or not reading.numbers:
        return
    slots = rows.select("id", "ds").n_unique()
    if slots > 0.75 * rows.height:
        return
    # A row that is sent twice is harmless.
    values = pl.DataFrame({str(i): cells for i, cells in reading.numbers.items()})
    rows = rows.with_columns(y=values.mean_horizontal()).drop_nulls("y")
    if rows.select("id", "ds", "y").n_unique() < 1.2 * slots:
        return
    rows = rows.with_columns(turn=pl.int_range(pl.len()).over("id", "ds"))
    if cause := _cause_of_repeats(reading, rows, slots):
        raise report.error(
            f"{cause} Pass {option('id_col')} with all columns that tell series apart, or "
            f"{option('time_col')} with all columns of the time. If there are none, save a file a "
            f"series. To average the rows that share a time, pass {reading.keep_time}.",
            reading.table.lines[rows.filter(pl.col("turn") > 0)["row"][0]],
        )


def _cause_of_repeats(reading: Reading, rows: pl.DataFrame, slots: int) -> str | None:
    """Say what is wrong, unless the times are only coarser than the samples."""
    steps, y = pl.col("ds").to_physical().diff(), pl.col("y")
    repeats, runs, rises, within, between = rows.select(
        repeats=pl.len().over("id", "ds").median(),
        runs=(steps.over("id") != 0).sum(),
        rises=(steps.over("id") > 0).sum(),
        within=y.diff().over("id", "ds").abs().mean(),
        between=y.diff().over("id", "turn").abs().mean(),
    ).row(0)
    if repeats <= 2 and _clocks_go_back(rows.filter(pl.col("turn") > 0)["ds"]):
        return None
    table, fast = reading.table, _is_fast(reading)
    keys = {*reading.time_columns, *reading.id_columns}
    keys |= set() if reading.value_columns[1:] else {*reading.value_columns}
    for i in [i for i in range(len(table.names)) if i not in keys][:COLUMNS]:
        cells = table.columns[i].gather(rows["row"]).alias("cell")
        few = cells.n_unique() <= min(1.5 * repeats, rows.height / 2)
        few = few and not (fast and table.kinds[i] == "number")
        if few and rows.select("id", "ds", cells).n_unique() > 0.99 * rows.height:
            return f"{reading.name(i)} tells apart the rows that share a time, but is no id."
    if repeats >= _REPEATS and not fast:
        return f"{repeats:,.0f} rows of a series share a time."
    if slots < FEW // 2:
        return None
    if runs > 1.3 * slots and not 0.2 < rises / runs < 0.8:
        return "the times of a series start again, with other values."
    if not fast and between is not None and (within or 0) > 4 * between:
        return "the rows that share a time seem to hold different quantities."
    return None


def _is_fast(reading: Reading) -> bool:
    """Tell whether the times are seconds, each of which a logger may give hundreds of samples."""
    times = reading.sample["ds"]
    if times.dtype != pl.Datetime:
        return not names.fits(reading.table.names[reading.time_columns[0]], names.CALENDAR)
    gaps = times.unique().sort().diff()[1:].dt.total_milliseconds()
    return (times.dt.second() > 0).any() and (gaps.is_empty() or (gaps <= 1000).any())


def _clocks_go_back(repeated: pl.Series) -> bool:
    """Tell whether all times that come again lie in one early hour of a weekend."""
    if repeated.dtype != pl.Datetime or len(hours := repeated.dt.truncate("1h").unique()) != 1:
        return False
    return (hours.dt.hour() < 4).all() and (hours.dt.weekday() > 5).all()
