"""What the user is told about a fleet: one warning of each kind, however many series."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Bool

from ptjax.fleet.notes import Note, tell
from ptjax.models.base import Model
from ptjax.panel.calendar import Step
from ptjax.panel.clocks import Clocks
from ptjax.panel.grid import Grid
from ptjax.panel.schema import Layout, Named


def warn_of_repairs(layout: Layout, clocks: Clocks, grid: Grid) -> None:
    if len(repaired := np.flatnonzero(grid.moved + grid.merged)):
        steps, _ = clocks.select(repaired).steps()
        tell(Note(_repairs, (layout.name(repaired), steps, grid.moved.sum(), grid.merged.sum())))


def _repairs(series: Named, steps: list[Step], moved: int, merged: int) -> str:
    counts = {"moved to a slot": moved, "averaged into a shared slot": merged}
    done = " and ".join(
        f"{rows:,} {'row' if rows == 1 else 'rows'} {what}" for what, rows in counts.items() if rows
    )
    return (
        f"Put series {series} on a grid with {name_steps(steps)}: {done}. "
        "For another step, pass --freq (freq=)."
    )


def warn_of_blanks(layout: Layout, blank: Bool[np.ndarray, " series"]) -> None:
    if blank.any():
        tell(Note(_blanks, (layout.name(np.flatnonzero(blank)),)))


def _blanks(series: Named) -> str:
    return f"Every value of series {series} is missing, so the forecasts are NaN."


def title(clocks: Clocks, models: Iterable[Model] = ()) -> Note:
    return Note(_title, (len(clocks.stride), clocks.steps()[0], list(models)))


def _title(series: int, steps: list[Step], models: list[Model]) -> str:
    names = ", ".join(sorted(set(map(repr, models))))
    return f"{series:,} series at {name_steps(steps)}" + (names and f": {names}")


def name_steps(steps: Iterable[Step]) -> str:
    steps = sorted(set(steps))
    names = ", ".join(map(str, steps[:5])) + (", ..." if len(steps) > 5 else "")
    return f"a step of {names}" if len(steps) == 1 else f"steps of {names}"


def name_seasons(model: object) -> str:
    if isinstance(season := getattr(model, "season", None), str):
        return season
    seasons = np.ravel(season or [])
    return ",".join(map(str, seasons[seasons > 1])) or "none"
