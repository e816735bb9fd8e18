"""What a checkpoint holds, and how that becomes a fleet again."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ptjax.errors import InputError
from ptjax.fleet.checkpoints.container import VERSION, Contents, damaged
from ptjax.fleet.checkpoints.layouts import decode_layout, encode_layout, library_for
from ptjax.fleet.checkpoints.migrations import from_version_1
from ptjax.fleet.checkpoints.models import (
    decode_model,
    decode_state,
    encode_model,
    encode_state,
    take,
)
from ptjax.fleet.checkpoints.soundness import check_fleet
from ptjax.fleet.clocks import Clocks
from ptjax.fleet.cohorts import Cohort
from ptjax.fleet.fleet import Fleet
from ptjax.fleet.joining import in_unit
from ptjax.fleet.parts.hashing import part_of
from ptjax.fleet.ragged import Ragged
from ptjax.fleet.steps import Freq, parse_step
from ptjax.fleet.tables import Table
from ptjax.fleet.timeline import Timeline
from ptjax.models.base import Model

# MIGRATIONS[n] turns the contents of version n into those of n + 1. Whoever changes this file, or
# the arrays that a model stores or their meaning, raises VERSION and adds a function here.
MIGRATIONS: dict[int, Callable[[Contents], Contents]] = {1: from_version_1}

_CLOCKS = ("scale", "stride", "origin", "lead")
_PROGRESS = ("latest", "slots", "samples")


class Saved(NamedTuple):
    model: Model | None
    freq: Freq | None
    reading: dict[str, Any]  # how the command line read its files
    fleet: Fleet | None  # None for a part that no series falls in


def encode(
    model: Model | None, freq: Freq | None, reading: dict[str, Any], fleet: Fleet | None
) -> Contents:
    header: dict[str, Any] = {
        "model": None if model is None else encode_model(model),
        "freq": freq if freq is None or isinstance(freq, str) else str(parse_step(freq)),
        "reading": reading,
        "table": None,
    }
    if fleet is None:
        return Contents(header, {})
    timeline = fleet.clocks.timeline
    header |= {
        "clocks": {"unit": timeline.unit, "zone": timeline.zone, "step_known": fleet.step_known},
        "cohorts": [encode_model(cohort.model) for cohort in fleet.cohorts],
        "table": encode_layout(fleet.layout),
    }
    whole = {
        **{f"clocks/{name}": getattr(fleet.clocks, name) for name in _CLOCKS},
        **{f"series/{name}": getattr(fleet, name) for name in _PROGRESS},
        "held/counts": fleet.held.times.counts,
        "held/times": fleet.held.times.flat,
        **{f"cohorts/{n}/series": cohort.series for n, cohort in enumerate(fleet.cohorts)},
    }
    arrays = {name: np.asarray(array, np.int64) for name, array in whole.items()}
    arrays["held/values"] = fleet.held.values
    for n, cohort in enumerate(fleet.cohorts):
        arrays |= encode_state(cohort.state, f"cohorts/{n}/state", cohort.model)
    return Contents(header, arrays)


def decode_all(parts: Iterable[tuple[Contents, int]]) -> Iterator[tuple[Saved, int]]:
    """Decode each part, and check that together they are one fleet."""
    kinds = set()
    for number, (contents, count) in enumerate(parts):
        saved = decode(contents)
        if (fleet := saved.fleet) is not None:
            kinds.add((fleet.clocks.timeline, fleet.held.values.dtype, fleet.step_known))
            if len(kinds) > 1 or (part_of(fleet.layout.ids, count) != number).any():
                raise damaged("its parts do not belong together")
        yield saved, count
    if not kinds:
        raise damaged("it holds no series")


def decode(contents: Contents) -> Saved:
    """A checksum shows only that a file is as it was written, so nothing here is taken on trust."""
    try:
        for version in range(contents.version, VERSION):
            contents = MIGRATIONS[version](contents)
        model, freq, reading = (contents.header[key] for key in ("model", "freq", "reading"))
        if freq is not None:
            parse_step(freq)
        empty = contents.header["table"] is None and not contents.arrays
        fleet = None if empty else _decode_fleet(contents.header, contents.arrays)
        return Saved(None if model is None else decode_model(model), freq, {**reading}, fleet)
    except InputError as error:
        raise damaged(str(error).partition(". ")[0]) from None
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
        pl.exceptions.PolarsError,
    ) as error:
        raise damaged("its header does not describe a fleet") from error


def _decode_fleet(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Fleet:
    timeline = Timeline(header["clocks"]["unit"], header["clocks"]["zone"])
    # Polars cannot count in seconds.
    unit = "ms" if timeline.unit == "s" and library_for(header["table"]).is_polars() else None
    layout = decode_layout(header["table"], unit or timeline.unit)

    def whole(name: str, length: int = len(layout.ids)) -> np.ndarray:
        return take(arrays, name, np.int64, (length,))

    rows = len(arrays["held/times"])
    dtype = np.dtype(np.float32 if arrays["held/values"].dtype == np.float32 else np.float64)
    times = Ragged(whole("held/times", rows), whole("held/counts"))
    cohorts = []
    for n, model in enumerate(map(decode_model, header["cohorts"])):
        series = whole(f"cohorts/{n}/series", len(arrays[f"cohorts/{n}/series"]))
        state = decode_state(arrays, f"cohorts/{n}/state", model, len(series), dtype)
        cohorts.append(Cohort(model, series, state))
    latest, slots, samples = (whole(f"series/{name}") for name in _PROGRESS)
    fleet = Fleet(
        held=Table(layout, timeline, times, take(arrays, "held/values", dtype, (rows,))),
        clocks=Clocks(timeline, *(whole(f"clocks/{name}") for name in _CLOCKS)),
        step_known=bool(header["clocks"]["step_known"]),
        latest=latest,
        slots=slots,
        samples=samples,
        cohorts=cohorts,
    )
    check_fleet(fleet)
    return in_unit(fleet, unit) if unit else fleet
