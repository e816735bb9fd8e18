"""What can be done to a fleet. The same functions serve a whole fleet and each of its parts."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from ptjax.engine.api import compile_forecast
from ptjax.engine.checks import check_memory
from ptjax.fleet import results
from ptjax.fleet.cohorts import Advance, Cohort, choose_models, fit_cohort, forecast_cohorts
from ptjax.fleet.detect import Verdicts
from ptjax.fleet.forecast import column_names
from ptjax.fleet.notes import Note
from ptjax.fleet.notices import title
from ptjax.fleet.placed import Placed, place_rows
from ptjax.fleet.state import Fleet
from ptjax.fleet.update import Consensus, Lesson, learn
from ptjax.fleet.windows import cut_windows, forecast_windows
from ptjax.models.base import Model
from ptjax.panel.calendar import Step
from ptjax.panel.frequency import unknown_step
from ptjax.panel.panel import Table
from ptjax.panel.ragged import Ragged
from ptjax.progress import Progress, running_total

Bands = dict[str, float]


class Work(NamedTuple):
    """New rows, and what has been learnt before them."""

    fleet: Fleet | None
    table: Table
    model: Model | None
    step: Step | None
    progress: Progress | None = None
    consensus: Consensus | None = None  # if this is one part of several

    def placed(self) -> Placed:
        return place_rows(self.table, self.step, self.consensus.poll if self.consensus else None)


class Outcome(NamedTuple):
    fleet: Fleet | None = None  # to go on with
    table: Any = None  # for the user
    title: Note | None = None  # says what the series were


Operation = Callable[[Work], Outcome]


def update(work: Work) -> Outcome:
    fleet = learn(*work).fleet
    return Outcome(fleet, None, summary(fleet))


def detect(sensitivity: float, alarms_only: bool, work: Work) -> Outcome:
    verdicts = Verdicts(sensitivity)
    lesson = learn(*work, teach=verdicts.teach)
    found, chosen = verdicts.gather(lesson.samples), lesson.renewed()
    if alarms_only:
        chosen &= found[-1] > 0
    return Outcome(
        lesson.fleet, results.verdict_table(lesson, found, chosen), summary(lesson.fleet)
    )


def no_verdicts(fleet: Fleet, ids: None) -> Any:
    """The columns of `detect`, for a table without rows."""
    nothing = np.zeros_like(fleet.slots)
    samples = Ragged(fleet.held.values[:0], nothing)
    lesson = Lesson(fleet, fleet.slots, samples, samples, nothing)
    return results.verdict_table(lesson, Verdicts(1).gather(samples), np.zeros(0, bool))


def cross_validate(h: int, n_windows: int, step_size: int, bands: Bands, work: Work) -> Outcome:
    placed = work.placed()
    windows = cut_windows(placed, h, n_windows, step_size)
    if not windows.cuts.size:
        return Outcome()
    advance = running_total(work.progress, windows.work)
    values = forecast_windows(placed, work.model, windows, list(bands.values()), advance)
    models, _ = choose_models(work.model, placed.clocks)
    names = column_names(models[0], bands)
    return Outcome(table=results.window_table(placed, windows, names, values))


def predict(h: int, bands: Bands, fleet: Fleet, ids: Any = None) -> Any:
    series = _timed(fleet).layout.find(ids)
    check_memory(
        f"A horizon of {h:,} for {len(series):,} series",
        len(series) * forecast_bytes(h, bands),
        "Pass a shorter horizon, or fewer ids at a time.",
    )
    values = forecast_cohorts(fleet.current(), series, h, list(bands.values()))
    names = column_names(fleet.cohorts[0].model, bands)
    return results.forecast_table(fleet, series, names, values)


def update_and_predict(h: int, bands: Bands, watched: bool, work: Work) -> Outcome:
    """On a first run most of the time goes on compiling, so the two programs compile at once."""
    with ThreadPoolExecutor(1) as pool:

        def teach(cohort: Cohort, y: np.ndarray, lengths: np.ndarray, advance: Advance) -> Any:
            ahead = y.shape[1] + 1, h, list(bands.values())  # the last slot is held back
            pool.submit(compile_forecast, cohort.model, cohort.state, *ahead)
            return fit_cohort(cohort, y, lengths, advance)

        fleet = learn(*work, watched=watched, teach=teach).fleet
    return Outcome(fleet, predict(h, bands, fleet), summary(fleet))


def forecast_bytes(h: int, bands: Bands) -> int:
    """For one series: the engine's result, its copy in a table, and the work on ids and times."""
    return 8 * h * (2 * (1 + len(bands)) + 6)


def describe(fleet: Fleet, ids: Any = None) -> Any:
    return results.description(_timed(fleet), ids)


def summary(fleet: Fleet) -> Note:
    return title(fleet.clocks, [cohort.model for cohort in fleet.cohorts])


def _timed(fleet: Fleet) -> Fleet:
    if not fleet.step_known:
        raise unknown_step()
    return fleet
