"""Check how a table was read, and refuse it if there are signs that it was not understood.

An error means that the result would be nonsense. A warning means that a right file could look the
same. Each names the option that settles it, and no check refuses what the caller has settled.
"""

from ptjax.readers.check import periods, series, times, values
from ptjax.readers.check.reading import Reading
from ptjax.readers.options import Options
from ptjax.readers.report import Report


def check(reading: Reading, options: Options, report: Report) -> None:
    """Raise `InputError` or record a warning for each sign that `reading` is wrong."""
    if options.time_col is None and options.target_col is None:
        periods.doubt_days_across(reading, report)
        times.doubt_times_among_values(reading, report)
    if options.time_col is None:
        times.doubt_times_among_text(reading, report)
    if reading.time_columns and options.time_format is None:
        times.doubt_time_scale(reading, report)
        if options.time_col is None:
            times.doubt_clock_as_count(reading, report)
            times.doubt_clock_beside_date(reading, report)
    if options.id_col is None and reading.times is not None and reading.id_columns:
        periods.doubt_times_among_ids(reading, report)
        series.doubt_single_samples(reading, report)
    series.doubt_mixed_units(reading, options, report)
    if options.time_col is None and reading.times is not None:
        series.doubt_repeated_times(reading, report)
    if options.target_col is None:
        values.doubt_values(reading, report)
