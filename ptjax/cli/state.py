"""The --state file, in which a command carries a fleet from one run to the next."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from ptjax.cli import agreement
from ptjax.cli.messages import report
from ptjax.cli.models import ModelChoice
from ptjax.cli.options import option
from ptjax.cli.source import Source
from ptjax.errors import InputError, warn

if TYPE_CHECKING:
    from ptjax.checkpoint.store import Loaded
    from ptjax.job import Job
    from ptjax.readers.files import Batches

State = Annotated[
    Path | None,
    option("Model", "FILE", "Go on from this checkpoint if it exists, and save to it afterwards."),
]


@contextmanager
def resumed(
    path: Path | None, model: ModelChoice, source: Source, *results: Path | None
) -> Iterator["Job"]:
    """Read the input, and save the fleet that the job leads to if the block succeeds.

    The block should run the job once and deliver the results, so that a run which fails to can
    simply be repeated.

    Args:
        results: The files that the block will write.
    """
    from ptjax.checkpoint import schema
    from ptjax.checkpoint import store as files
    from ptjax.job import Job
    from ptjax.partitions.runner import Keeper, Stored

    if path is None:
        chosen, step = model.build(), source.step()
        yield Job(source.read_in_batches(), chosen, step)
        return
    if files.real(path) in {files.real(Path(one)) for one in (*source.inputs, *results) if one}:
        raise InputError(
            f"--state is {path}, which is also an input or a result. Pass another name."
        )
    with files.locked(path, lambda: report("Waiting", f"another job is using {path}.")):
        if goes_on := os.path.exists(path):  # noqa: PTH110, as Path.exists may raise
            checked = partial(_checked, path, model, source)
            (chosen, freq, reading, fleet), count, checksum = next(
                part for part in checked() if part.saved.fleet
            )
            assert fleet is not None
            stored = Stored(
                # One part need not be read again.
                partial(iter, [fleet]) if count == 1 else lambda: (p[0].fleet for p in checked()),
                count,
                fleet.held.specimen(),
                count * len(fleet.slots),
                tuple(cohort.model for cohort in fleet.cohorts),
                path,
            )
            source = agreement.with_saved_options(path, reading, source)
            source = replace(source, freq=source.freq or freq)  # type: ignore[arg-type]
            del fleet
        else:
            chosen, stored, checksum = model.build(), Stored(), b""
        step = source.step()
        batches, source = _read(source, may_be_empty=goes_on)
        encode = partial(schema.encode, chosen, source.freq, agreement.reading_options(source))
        with files.saving(path, checksum) as writer:
            yield Job(batches, chosen, step, stored, Keeper(encode, writer.write))


def _checked(path: Path, model: ModelChoice, source: Source) -> Iterator["Loaded"]:
    """Each part of the state, if it agrees with the options."""
    from ptjax.checkpoint.store import load

    for part in load(path):
        if fleet := part.saved.fleet:
            agreement.check_model(path, fleet, model)
            agreement.check_freq(path, fleet, source)
        yield part


def _read(source: Source, may_be_empty: bool) -> tuple["Batches", Source]:
    """The rows, and the options to read later files with."""
    from ptjax.readers.files import Batches
    from ptjax.readers.report import NoRowsError

    try:
        batches = source.read_in_batches()
    except NoRowsError as error:
        if not may_be_empty:
            raise
        warn(f"Nothing new to learn. {error}")
        batches = Batches()
    # A long history shows whether the day comes first, which one day's file often cannot.
    if len(orders := {file.day_first for file in batches.reports} - {None}) == 1:
        source = replace(source, day_first=orders.pop())
    return batches, source
