"""How the user's table looked, in words that belong to no library."""

import math
import re
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import narwhals as nw
import numpy as np

from ptjax.errors import InputError
from ptjax.panel.calendar import Timeline
from ptjax.panel.frames import Column, Library, column_zone, ids_like, time_column
from ptjax.panel.ids import Ids, as_ids
from ptjax.panel.schema import Schema, example_ids
from ptjax.timezones import check_zone, zone_name, zone_of

_LIBRARIES = ("pandas", "polars", "pyarrow")
_PLAIN = re.compile(r"String|Boolean|U?Int(8|16|32|64)|Float(32|64)")


def encode_columns(schema: Schema, values: Ids) -> dict[str, Any]:
    ids, time = schema.id, schema.time
    library, zone = ids.implementation.value, column_zone(time)
    zone = zone_name(zone) if isinstance(zone, int) else zone
    files = {} if schema.file_zone is None else {"file_zone": schema.file_zone}
    return {
        "library": library if library in _LIBRARIES else "pandas",
        "id": {"name": _plain(ids.name), "type": _type(ids), "categories": _categories(ids)},
        "time": {"name": _plain(time.name), "type": _type(time), "zone": zone, **files},
        "target": {"name": _plain(schema.target)},
        "ids": list(map(_plain, values)),
    }


def decode_columns(
    entry: dict[str, Any], timeline: Timeline, dtype: np.dtype
) -> tuple[Schema, Ids]:
    """Use the library of the saved table or, where that is not installed, Polars."""
    name, ids, time = entry["library"], entry["ids"], entry["time"]
    library: Library = nw.Implementation(
        name if name in _LIBRARIES and find_spec(name) else "polars"
    )
    unit = "ms" if timeline.unit == "s" and library.is_polars() else timeline.unit  # it has no "s"
    if not ids or len(set(ids)) < len(ids) or not set(map(type, ids)) <= {str, int, float, bool}:
        raise ValueError("ids")
    zone = None if time["zone"] is None else zone_of(time["zone"])
    file_zone = time.get("file_zone")
    for own in {timeline.zone, zone, file_zone} - {None}:
        check_zone(own)
    if unit is None:
        kind = _dtype(time["type"]) or nw.Int64
        times = nw.new_series(_plain(time["name"]), [], kind, backend=library)
        if not times.dtype.is_integer():
            raise ValueError("time")
    else:
        times = time_column(_plain(time["name"]), library, unit, zone)
    like, values = ids_like(ids, _empty_ids(entry["id"], library)).head(0), as_ids(ids)
    target, timeline = _plain(entry["target"]["name"]), replace(timeline, unit=unit)
    return Schema(
        like, times, target, timeline, dtype, example_ids(values, like), file_zone
    ), values


def _plain(value: Any) -> Any:
    """A name or an id as JSON keeps it exactly."""
    if type(value) in (str, int):
        return value
    plain = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(plain, str | int) or (isinstance(plain, float) and math.isfinite(plain)):
        return plain
    raise InputError(
        f"Only text and numbers can be saved as ids and column names, not {value!r:.60}. "
        "Convert them to text."
    )


def _type(column: Column) -> str | None:
    name = type(column.dtype).__name__
    return name if _PLAIN.fullmatch(name) or name in ("Categorical", "Enum") else None


def _dtype(name: str | None) -> Any:
    return getattr(nw, name) if name and _PLAIN.fullmatch(name) else None


def _categories(ids: Column) -> list[Any] | None:
    """The categories, if they belong to the type and so set the order of the ids."""
    if isinstance(ids.dtype, nw.Enum):
        return list(map(_plain, ids.dtype.categories))
    if ids.implementation.is_pandas_like() and ids.to_native().dtype == "category":
        return list(map(_plain, ids.to_native().cat.categories))
    return None


def _empty_ids(entry: dict[str, Any], library: Library) -> Column:
    name, kind, categories = _plain(entry["name"]), entry["type"], entry["categories"]
    if categories is not None and library.is_pandas_like():
        pandas = library.to_native_namespace()
        native = pandas.Series([], dtype=pandas.CategoricalDtype(categories, kind == "Enum"))
        return nw.from_native(native, series_only=True).alias(name)
    if categories is not None and all(isinstance(level, str) for level in categories):
        return nw.new_series(name, [], nw.Enum(categories), backend=library)
    if kind == "Categorical":
        return nw.new_series(name, [], nw.String, backend=library).cast(nw.Categorical)
    anything = nw.Object if library.is_pandas_like() else nw.String
    return nw.new_series(name, [], _dtype(kind) or anything, backend=library)
