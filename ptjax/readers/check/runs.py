"""Tell whether numbers run as a date, a clock or a part of one does."""

import polars as pl

from ptjax.readers.check.reading import FEW
from ptjax.readers.infer import names
from ptjax.readers.infer.epoch_times import is_compact
from ptjax.readers.infer.time_of_day import PERIODS_A_DAY, cycle_of, is_hhmm

# How far the parts of a date or a clock count before they start again.
IN_A_DAY = {1440, 86_400, *PERIODS_A_DAY}
CYCLES = {12, 28, 29, 30, 31, 52, 53, 60, 365, 366, *IN_A_DAY}


def is_even(steps: pl.Series) -> bool:
    """Tell whether most steps are the same, apart from those of no length."""
    rises = steps.filter(steps != 0)
    return len(rises) > 2 and 5 * int((rises == rises.median()).sum()) > 4 * len(rises)


def is_cycle(numbers: pl.Series, lengths: set[int]) -> bool:
    """Tell whether whole numbers are every step of a cycle, such as the hours 1 to 24."""
    return cycle_of(numbers)[1] in lengths or is_hhmm(numbers)


def carries(low: pl.Series, high: pl.Series) -> bool:
    """Tell whether `high` moves on just when `low` starts again, as a day does with its hours."""
    steps, moves = low.diff(), high.diff() != 0
    wraps = steps < 0 if (steps > 0).sum() > (steps < 0).sum() else steps > 0
    both, either = int((wraps & moves).sum()), int((wraps | moves).sum())
    return len(low) >= FEW and both > 0.6 * either and both < len(low) / 3


def leaps(numbers: pl.Series) -> bool:
    """Tell whether whole numbers count evenly, but for leaps such as from 59 to 100."""
    distinct = numbers.unique().sort()
    steps = distinct.diff()[1:]
    # The minutes of hhmm or the days of yymmdd, the mmss of hhmmss, and the days of yyyyddd.
    for unit, most in ((100, 60), (10_000, 6000), (1000, 367)):
        if not (distinct % unit < most).all():
            continue
        crosses = (distinct // unit).diff()[1:] > 0
        usual, long = steps.filter(~crosses), steps.filter(crosses)
        if len(long) and is_even(usual) and (long >= usual.sort()[0] + unit - most).all():
            return True
    return False


def has_dates(cells: pl.Series) -> bool:
    """Tell whether numbers such as 20250213 fill a good part of a column."""
    large = cells.filter(cells > 1e7)
    return len(large) > len(cells) / 10 and is_compact(large)


def spells_dates(cells: pl.Series, name: str) -> bool:
    """Tell whether numbers are years, or dates in a form such as 20250213 or seconds since 1970."""
    cells = cells.drop_nulls()
    if len(cells) < 4:
        return False
    is_whole, steps = (cells % 1 == 0).all(), cells.diff()[1:]
    if names.fits(name, names.DATE_COMPONENTS["year"]):
        return cells.is_between(1900, 2100).all()
    if is_whole and is_compact(cells):
        return True
    # Readings may be of the same size as these, but they do not rise evenly.
    epoch = any(cells.is_between(1e9 * k, 2.2e9 * k).all() for k in (1, 1e3, 1e6, 1e9))
    if epoch:
        return is_even(steps)
    yyyyddd = (cells.is_between(1950e3, 2100e3) & (cells % 1000).is_between(1, 366)).all()
    spreadsheet = cells.is_between(36_526, 55_000).all()
    if spreadsheet and is_whole:
        return is_even(steps) and names.fits(name, ["from|to|start|end|von|bis|when|data"])
    return (yyyyddd and is_even(steps)) or (
        spreadsheet and is_cycle((cells % 1 * 1440).round() % 1440, {1440})
    )
