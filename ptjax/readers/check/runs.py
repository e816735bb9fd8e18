"""Tell whether numbers run as a date, a clock or a part of one does."""

import polars as pl

from ptjax.readers.check.reading import FEW
from ptjax.readers.infer import names
from ptjax.readers.infer.cells import MONTH
from ptjax.readers.infer.epoch_times import is_compact
from ptjax.readers.infer.time_of_day import PERIODS_A_DAY, cycle_of, is_hhmm

# How far the parts of a date or a clock count before they start again.
IN_A_DAY = {1440, 86_400, *PERIODS_A_DAY}
CYCLES = {12, 28, 29, 30, 31, 52, 53, 60, 365, 366, *IN_A_DAY}
# Times that pass for other numbers, by their time_format: the range, and words for their headings.
_SCALES = {
    "year": (1800, 2100, "year|yr|yy|yyyy|jahr|date|datum"),
    "julian": (2.4e6, 2.5e6, "[bh]?jd|julian|date|datum"),
    "ticks": (6.3e17, 6.5e17, "ticks?"),
}
LIKE_A_TIME = (
    r"(?i)^(?:.*[^\w:])?\d\d?[:h][0-5]\d(?::[0-5]\d)?(?:[^\w:].*|[ap]m.*)?$|^[ap]m$"
    rf"|(?:19|20)\d\d[-/.]?[mqw]\d|(?:19|20)\d\d[-/]\d|\d[-/]\d\d?[-/]\d\d|\d\W?(?:{MONTH})\w*\W+\d"
)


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


def find_scale(cells: pl.Series, name: str) -> tuple[str | None, bool]:
    """Return the time_format that numbers may be in, and whether more than their size says so."""
    for form, (low, high, words) in _SCALES.items():
        if cells.count() and cells.is_between(low, high).all():
            steps = cells.diff()[1:].round(3)
            monthly = form == "year" and is_even(steps) and 0.083 in steps
            return form, monthly or names.fits(name, [f"(?:.+ )?(?:{words})(?: .+)?"])
    return None, False


def spells_dates(cells: pl.Series, name: str) -> bool:
    """Tell whether numbers are dates in a form such as 20250213 or 2025044, or a spreadsheet's."""
    if cells.is_between(36_526, 55_000).all() and (cells % 1 != 0).any():
        return is_cycle((cells % 1 * 1440).round() % 1440, {1440})
    named = names.fits(name, ["from|to|start|end|von|bis|when|data"])
    spreadsheet = named and cells.is_between(36_526, 55_000).all()
    yyyyddd = (cells.is_between(1950e3, 2100e3) & (cells % 1000).is_between(1, 366)).all()
    return is_compact(cells) or ((spreadsheet or yyyyddd) and is_even(cells.diff()[1:]))
