"""Work on one part. Each function is pure, so it may run anywhere, and more than once."""

from typing import Any, NamedTuple

from ptjax.fleet.joining import conform, idle_row
from ptjax.fleet.notes import Note, collected
from ptjax.fleet.operations import Operation, Outcome, Work
from ptjax.fleet.state import Fleet
from ptjax.models.base import Model
from ptjax.panel.calendar import Step
from ptjax.panel.panel import Names, Table, read_rows
from ptjax.partitions.census import Census, Survey, survey


class Order(NamedTuple):
    """What to do with every part."""

    operation: Operation
    model: Model | None
    step: Step | None
    names: Names


def survey_part(order: Order, old: Table | None, fleet: Fleet | None, df: Any) -> Survey | None:
    with collected():  # `work_on_part` comes across the same
        return survey(fleet, read_rows(df, *order.names), order.step, old)


def work_on_part(
    order: Order, census: Census, fleet: Fleet | None, df: Any
) -> tuple[Outcome, list[Note]]:
    """Carry out the order on a part and its rows, and return what the user should be told too."""

    def work(table: Table) -> Outcome:
        table = conform(table, census.like)
        table = table._replace(values=table.values.astype(census.like.values.dtype, copy=False))
        return order.operation(Work(fleet, table, order.model, order.step, None, census.consensus))

    with collected() as notes:
        if (table := read_rows(df, *order.names)) is not None:
            return work(table), notes
    if fleet is None:
        return Outcome(), notes
    # Rows of other parts may still change the steps of its young series, and how results look.
    with collected():
        return work(idle_row(fleet, census.like)), notes
