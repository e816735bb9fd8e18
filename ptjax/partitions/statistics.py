"""What all partitions must agree on, so that together they give what one whole fleet would."""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import polars as pl

from ptjax.errors import PendingWarning, deferred_warnings
from ptjax.fleet.change import votes_after
from ptjax.fleet.operation import Settings
from ptjax.fleet.silence import Newest, newest_value
from ptjax.fleet.state import Fleet
from ptjax.panel.calendar import UNITS
from ptjax.panel.frequency import Votes
from ptjax.panel.panel import Panel, read_rows
from ptjax.panel.schema import Names, Schema
from ptjax.partitions.files import FileTimes


class Statistics(NamedTuple):
    """Of a fleet with its new rows, or of one partition."""

    schema: Schema | None  # of the new rows, if there are any
    units: frozenset[str | None]  # that can hold the times learnt so far
    votes: Votes
    newest: Newest  # empty unless it was asked for
    series: int  # old and new
    touched: int  # series with new rows
    known: int  # those of `touched` that are not new
    rows: int
    warnings: list[PendingWarning]

    @classmethod
    def total(cls, parts: Sequence["Statistics"]) -> "Statistics":
        schemas, units, votes, newest, *counts, warnings = zip(*parts, strict=True)
        totals = [
            sum(votes, Votes()),
            sum(newest, Newest()),
            *map(sum, counts),
            [*chain(*warnings)],
        ]
        schema = next(filter(None, schemas), None)
        shared = frozenset.intersection(*units)
        return cls._make([schema, shared, *totals])


def survey(
    names: Names,
    old: Schema | None,
    settings: Settings,
    dated: bool,
    files: FileTimes | None,
    fleet: Fleet | None,
    df: Any,
) -> tuple[tuple[Panel | None], Statistics]:
    """Read the rows of one partition, and look at them beside its fleet. Nothing is learnt.

    Args:
        dated: Find the time of the newest value too, which takes a pass over the fleet.
    """
    if files and old and old.id.dtype.is_integer():  # files give all ids as text
        numbers = df["unique_id"].cast(pl.Int64, strict=False)
        df = df.with_columns(numbers) if numbers.cast(pl.String).equals(df["unique_id"]) else df
    with deferred_warnings() as warnings:
        panel = read_rows(df, *names, settings.channels.covariates)
    if panel:
        settings.channels.check_times(panel.schema)
    if files and panel:
        panel = panel._replace(schema=panel.schema.of_files(*files))
    units = frozenset(UNITS if panel is None else [panel.schema.timeline.unit])
    if fleet is not None:
        units = frozenset(filter(fleet.fits_unit, units))
    size, infer_steps = fleet.size if fleet else 0, settings.freq is None
    if panel is None:
        votes = fleet.votes() if fleet and infer_steps else Votes()
        newest = newest_value(settings, fleet) if dated else Newest()
        return (None,), Statistics(None, units, votes, newest, size, 0, 0, 0, warnings)

    finest = old.followed_by(panel.schema, units=()) if old else panel.schema
    fleet, rows = fleet or Fleet.empty(finest), panel.conform(finest)
    series = fleet.number(panel.ids)
    votes = votes_after(fleet, series, rows) if infer_steps else Votes()
    newest = newest_value(settings, fleet, rows) if dated else Newest()
    known = int((series < size).sum())
    counts = size + len(series) - known, len(series), known, len(panel.values)
    return (panel,), Statistics(panel.schema, units, votes, newest, *counts, warnings)
