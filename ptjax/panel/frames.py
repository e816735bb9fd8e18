"""Columns of pandas, Polars and Arrow tables, to NumPy and back."""

import datetime
from contextlib import suppress
from typing import Any

import narwhals as nw
import numpy as np
import polars as pl
from jaxtyping import Float

from ptjax.errors import InputError
from ptjax.panel.calendar import Ticks, Timeline, zone_of

Column = nw.Series[Any]


def as_frame(df: Any, **columns: str) -> nw.DataFrame[Any]:
    """Wrap a table, which must have the columns that the arguments in `columns` name."""
    try:
        frame = nw.from_native(df, eager_only=True)
    except TypeError:
        raise InputError(
            f"The table is a {type(df).__name__}. Pass a pandas or Polars DataFrame or an Arrow "
            "table. Collect a lazy table first, and read files with ptjax.read."
        ) from None
    except nw.exceptions.DuplicateError:
        raise InputError("Two columns of the table have the same name. Rename one.") from None
    for argument, name in columns.items():
        if name not in frame.columns:
            choices = ", ".join(map(repr, frame.columns[:20]))
            reason = f"is {name!r}, but the table has no such column. Pass one of {choices}."
            raise InputError(reason, argument=argument)
    if len(set(columns.values())) < len(columns):
        given = ", ".join(f"{argument}={name!r}" for argument, name in columns.items())
        raise InputError(f"One column is named twice in {given}. Pass a different one for each.")
    return frame


def empty_like(column: Column) -> Column:
    """Return no rows of a column. Unlike a slice, this does not keep the whole of it alive."""
    if column.implementation.is_polars():
        return nw.from_native(column.to_native().clear(), series_only=True)
    return nw.maybe_reset_index(column[[0]]).head(0)


def native_type(column: Column) -> tuple[nw.Implementation, Any]:
    native, library = column.to_native(), column.implementation
    return library, native.type if library.is_pyarrow() else native.dtype


def read_values(column: Column) -> Float[np.ndarray, " row"]:
    if column.dtype != nw.Float32:
        numeric = column.dtype.is_numeric() or column.dtype == nw.Boolean
        if not (numeric or column.dtype == nw.Object or column.null_count() == len(column)):
            raise _not_numbers(column)
        try:
            column = column.cast(nw.Float64)
        except (TypeError, ValueError):
            raise _not_numbers(column) from None
    return np.asarray(column.to_numpy(), np.float32 if column.dtype == nw.Float32 else np.float64)


def _not_numbers(column: Column) -> InputError:
    return InputError(
        f"Column {column.name!r} holds {column.dtype}, such as {column.drop_nulls().item(0)!r}. "
        "Convert it to numbers, or pass another target_col."
    )


def parse_times(column: Column) -> Column:
    """Turn ISO 8601 text into times. Other spellings need guesses, which `ptjax.read` makes."""
    if column.dtype != nw.String:
        return column
    text = pl.Series(column.to_list())
    try:
        if not text.str.contains(r"^\d{4}-\d\d-\d\d").all():
            raise _not_times(column)
        times = text.str.to_datetime(time_unit="us")
    except pl.exceptions.PolarsError:
        raise _not_times(column) from None
    parsed = nw.from_dict({column.name: times.to_numpy()}, backend=column.implementation)
    zoned = getattr(times.dtype, "time_zone", None)
    return parsed[column.name].dt.replace_time_zone("UTC") if zoned else parsed[column.name]


def read_times(column: Column) -> tuple[Ticks, Timeline]:
    if column.dtype.is_integer():
        if max(-int(column.min()), int(column.max())) >= 2**62:
            raise InputError(f"Column {column.name!r} holds times past 2**62. Use a larger unit.")
        return np.asarray(column.to_numpy(), np.int64), Timeline(None)
    native = column.to_native()
    if column.dtype == nw.Date or (
        column.dtype == nw.Object and type(column.item(0)) is datetime.date
    ):
        return np.asarray(column.to_numpy(), "M8[D]").view(np.int64), Timeline("D")
    if column.implementation.is_pandas_like() and native.dtype.kind == "M":
        unit, zone = native.dt.unit, native.dt.tz
        times = (native.dt.tz_convert(None) if zone else native).to_numpy(f"M8[{unit}]")
    elif isinstance(column.dtype, nw.Datetime):
        unit, zone, times = column.dtype.time_unit, column.dtype.time_zone, column.to_numpy()
    else:
        raise _not_times(column)
    return times.view(np.int64), Timeline(unit, zone_of(zone))


def zone_name(column: Column) -> str | None:
    """The time zone of a column as a name or as an offset such as "+05:30", if it has one."""
    if column.implementation.is_pandas_like():
        native = column.to_native()
        given = native.dt.tz if native.dtype.kind == "M" and column.dtype != nw.Date else None
    else:
        given = getattr(column.dtype, "time_zone", None)
    if given is None:
        return None
    if isinstance(zone := zone_of(given), str):
        return zone
    hours, minutes = divmod(abs(zone) // 60, 60)
    return f"{'-' if zone < 0 else '+'}{hours:02}:{minutes:02}" if zone else "UTC"


def _not_times(column: Column) -> InputError:
    return InputError(
        f"Column {column.name!r} holds {column.dtype}, such as {column.item(0)!r}. Convert it to "
        "datetimes, dates or whole numbers, or pass another time_col."
    )


def write_times(times: Ticks, timeline: Timeline, like: Column) -> Column:
    """A column with the name, type, unit and zone of `like`."""
    values = times.view(f"M8[{timeline.unit}]") if timeline.unit else times
    native, library = like.to_native(), nw.get_native_namespace(like)
    if like.implementation.is_polars():
        column = library.Series(times).cast(native.dtype)
    elif like.implementation.is_pyarrow():
        column = library.chunked_array([library.array(values).cast(native.type)])
    elif timeline.unit == "D":
        column = library.Series(values.astype(object), dtype=native.dtype)
    elif timeline.unit and native.dt.tz:
        zoned = library.Series(values).dt.tz_localize("UTC").dt.tz_convert(native.dt.tz)
        column = zoned.astype(native.dtype)
    else:
        column = library.Series(values).astype(native.dtype)
    return nw.from_native(column, series_only=True).alias(like.name)


def latest_time(timeline: Timeline, like: Column) -> int:
    """The last tick that a column such as `like` can hold, and Python can print."""
    if timeline.unit is None:
        return min(int(np.iinfo(str(like.dtype).lower().replace("128", "64")).max), 2**63 - 1)
    end = "2250" if timeline.unit == "ns" else "9999"
    return int(np.datetime64(end, "Y").astype(f"M8[{timeline.unit}]").astype(np.int64))


Library = Any  # an eager nw.Implementation, for which Narwhals has no public type


def time_column(name: str, library: Library, unit: Any, zone: str | None) -> Column:
    """An empty column of dates, if the unit is "D", or else of datetimes."""
    if unit == "D" and library.is_pandas_like():  # whose own type for dates needs PyArrow
        return nw.new_series(name, [], nw.Object, backend=library)
    if unit == "D":
        return nw.new_series(name, [], nw.Date, backend=library)
    return nw.new_series(name, [], nw.Datetime(unit, zone), backend=library)


def new_column(values: list[Any], like: Column, kind: Any = ...) -> Column:
    """Return a column with the name and library of `like`, and by default its type."""
    library, kind = nw.get_native_namespace(like), native_type(like)[1] if kind is ... else kind
    if like.implementation.is_pyarrow():
        native = library.chunked_array([library.array(values, kind)])
    else:
        native = library.Series(values, dtype=kind)
    return nw.from_native(native, series_only=True).alias(like.name)


def ids_like(ids: list[Any], like: Column) -> Column:
    """Do as `new_column` does, but widen or change the type if it cannot hold all the ids."""
    native, library = like.to_native(), nw.get_native_namespace(like)
    own = native_type(like)[1]
    if like.implementation.is_polars() and isinstance(like.dtype, nw.Enum):
        own = library.Enum(list(dict.fromkeys([*like.dtype.categories, *ids])))
    elif like.implementation.is_pandas_like() and native.dtype == "category":
        levels = list(dict.fromkeys([*native.cat.categories, *ids]))
        own = library.CategoricalDtype(levels, native.cat.ordered)
    for kind in (own, None):
        with suppress(TypeError, ValueError, OverflowError):
            if (column := new_column(ids, like, kind)).to_list() == ids:
                return column
    raise InputError(
        f"Column {like.name!r} is {like.dtype}, which cannot hold all the ids learnt so far. "
        "Pass the same kind of table as before."
    )
