"""Columns of pandas, Polars and Arrow tables, to NumPy and back."""

import datetime
from contextlib import suppress
from importlib import import_module
from typing import Any

import narwhals as nw
import numpy as np
import polars as pl
from jaxtyping import Float

from ptjax.errors import InputError
from ptjax.panel.calendar import Ticks, Timeline
from ptjax.timezones import Zone, by_polars, polars_zone, tzinfo_of, zone_name, zone_of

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
    if "id_col" in columns:
        ids = frame.get_column(columns["id_col"])
        if (usable := _usable_ids(ids)) is not ids:
            return frame.with_columns(usable)
    return frame


def _usable_ids(ids: Column) -> Column:
    """Return ids in a type that their library can compare and take rows of."""
    native, kind = ids.to_native(), native_type(ids)[1]
    if ids.implementation.is_polars():
        if kind == pl.Object:
            raise InputError(f"Column {ids.name!r} holds Python objects. Convert the ids to text.")
        return ids
    in_arrow = ids.implementation.is_pyarrow()
    if (kind := kind if in_arrow else getattr(kind, "pyarrow_dtype", None)) is None:
        return ids
    arrow = import_module("pyarrow")
    array = native if in_arrow else arrow.array(native)
    if str(kind) in ("string_view", "binary_view"):
        plain = arrow.type_for_alias("large_" + str(kind).removesuffix("_view"))
        try:
            array = array.cast(plain)
        except NotImplementedError:  # as in PyArrow 16
            array = arrow.chunked_array([array.to_pylist()], plain)
    elif arrow.types.is_run_end_encoded(kind):
        array = import_module("pyarrow.compute").run_end_decode(array)
    elif in_arrow or not isinstance(kind, arrow.BaseExtensionType):
        return ids
    if not in_arrow:
        array = nw.get_native_namespace(ids).Series(array.to_pylist(), native.index)
    return nw.from_native(array, series_only=True).alias(ids.name)


def rows_with(frame: nw.DataFrame[Any], name: str, value: Any) -> nw.DataFrame[Any]:
    """Return the rows in which a column has some value."""
    try:
        return frame.filter(nw.col(name) == value)
    except NotImplementedError:  # Arrow cannot compare an extension type, such as UUID
        return frame[[row for row, one in enumerate(frame[name].to_list()) if one == value]]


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
    if not getattr(times.dtype, "time_zone", None):
        return parsed[column.name]
    given = text.str.extract(r"([+-]\d\d:?\d\d)$").unique()
    zone = zone_of(given[0]) if len(given) == 1 else 0
    like = time_column(column.name, column.implementation, "us", zone, times.dt.year().min())
    return write_times(times.to_physical().to_numpy(), Timeline("us"), like)


def read_times(column: Column) -> tuple[Ticks, Timeline]:
    if column.dtype.is_integer():
        if max(-int(column.min()), int(column.max())) >= 2**62:
            raise InputError(f"Column {column.name!r} holds times past 2**62. Use a larger unit.")
        return np.asarray(column.to_numpy(), np.int64), Timeline(None)
    native = column.to_native()
    if _holds_dates(column):
        return np.asarray(column.to_numpy(), "M8[D]").view(np.int64), Timeline("D")
    if column.implementation.is_pandas_like() and native.dtype.kind == "M":
        unit, zone = native.dt.unit, native.dt.tz
        times = (native.dt.tz_convert(None) if zone else native).to_numpy(f"M8[{unit}]")
    elif isinstance(column.dtype, nw.Datetime):
        unit, times = column.dtype.time_unit, column.to_numpy()
    else:
        raise _not_times(column)
    return times.view(np.int64), Timeline(unit, column_zone(column) or 0)


def _holds_dates(column: Column) -> bool:
    if column.dtype == nw.Object:
        return len(column) > 0 and type(column.item(0)) is datetime.date
    # Narwhals has no name for Arrow's date64.
    return column.dtype == nw.Date or str(native_type(column)[1]).startswith("date64")


def column_zone(column: Column) -> Zone | None:
    """The time zone of a column, if it has one, by the rules of the column's own library."""
    if column.implementation.is_pandas_like():
        native = column.to_native()
        given = native.dt.tz if native.dtype.kind == "M" and not _holds_dates(column) else None
    else:
        given = getattr(column.dtype, "time_zone", None)
    if given is None:
        return None
    try:
        zone = zone_of(given)
        if column.implementation.is_polars():
            return by_polars(zone)
        tzinfo_of(zone)  # Arrow takes any text for a zone
    except (LookupError, ValueError):
        raise InputError(
            f"Column {column.name!r} has the time zone {given!r:.60}, whose rules cannot be looked "
            "up by name. Convert it to a zone such as 'Europe/Berlin'."
        ) from None
    return zone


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


def time_column(
    name: str, library: Library, unit: Any, zone: Zone | None, year: Any = None
) -> Column:
    """An empty column of dates, if the unit is "D", or else of datetimes.

    Args:
        year: That of the earliest time, for `polars_zone`.
    """
    if unit == "D" and library.is_pandas_like():  # whose own type for dates needs PyArrow
        return nw.new_series(name, [], nw.Object, backend=library)
    if unit == "D":
        return nw.new_series(name, [], nw.Date, backend=library)
    if library.is_pandas_like():
        pandas = library.to_native_namespace()
        kind = f"M8[{unit}]" if zone is None else pandas.DatetimeTZDtype(unit, tzinfo_of(zone))
        return nw.from_native(pandas.Series([], dtype=kind), series_only=True).alias(name)
    if zone is not None:
        zone = polars_zone(zone, year) if library.is_polars() else zone_name(zone)
    return nw.new_series(name, [], nw.Datetime(unit, zone), backend=library)


def to_polars(table: Any) -> pl.DataFrame:
    """Return any table in Polars, with its times in the zone that `polars_zone` names."""
    frame = as_frame(table)
    if frame.implementation.is_polars():
        return frame.to_native()
    columns = []
    for column in frame.iter_columns():
        if (zone := column_zone(column)) is None:
            columns.append(column.to_polars().alias(str(column.name)))
            continue
        ticks, timeline = read_times(column)
        utc = ticks.view(f"M8[{timeline.unit}]")
        times = pl.Series(str(column.name), utc.astype("M8[ms]") if timeline.unit == "s" else utc)
        columns.append(times.dt.replace_time_zone("UTC").dt.convert_time_zone(polars_zone(zone)))
    return pl.DataFrame(columns)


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
