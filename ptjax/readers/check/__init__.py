"""Check how a table was read, and refuse it if there are signs that it was not understood.

An error means that the result would be nonsense. A warning means that a right file could look the
same. Each names the option that settles it, and no check refuses what the caller has settled.
"""

from ptjax.readers.check.reading import Reading
from ptjax.readers.check.series import (
    doubt_mixed_units,
    doubt_repeated_times,
    doubt_single_samples,
)
from ptjax.readers.check.times import (
    doubt_clock_as_count,
    doubt_days_across,
    doubt_times_among_ids,
    doubt_times_among_text,
    doubt_times_among_values,
)
from ptjax.readers.check.values import doubt_values
from ptjax.readers.options import Options
from ptjax.readers.report import Report


def check(reading: Reading, options: Options, report: Report) -> None:
    """Raise `InputError` or record a warning for each sign that `reading` is wrong."""
    if options.time_col is None and options.target_col is None:
        doubt_days_across(reading, report)
        doubt_times_among_values(reading, report)
    if options.time_col is None:
        doubt_times_among_text(reading, report)
        doubt_clock_as_count(reading, options, report)
    if options.id_col is None and reading.times is not None and reading.id_columns:
        doubt_times_among_ids(reading, report)
        doubt_single_samples(reading, report)
    doubt_mixed_units(reading, options, report)
    if options.time_col is None and reading.times is not None:
        doubt_repeated_times(reading, report)
    if options.target_col is None:
        doubt_values(reading, report)
