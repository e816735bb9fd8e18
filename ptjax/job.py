"""A scheduled job: lock a checkpoint, load it, work, and save it again."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ptjax.checkpoint import store
from ptjax.errors import InputError, conflict
from ptjax.forecaster import Forecaster
from ptjax.models.base import Model
from ptjax.panel.calendar import Freq, name_steps, parse_step
from ptjax.partitions.local import LocalBackend


@contextmanager
def resume(
    path: str | os.PathLike[str],
    model: Model | None = None,
    freq: Freq | None = None,
    *,
    detector: bool | None = None,
    aggregate: str | None = None,
    covariates: str | Iterable[str] | None = None,
    holidays: str | None = None,
    keep_marks: bool | None = None,
    client: Any = None,
    on_wait: Callable[[], object] | None = None,
) -> Iterator[Forecaster]:
    """Give a `with` block the Forecaster of a checkpoint, and save it if the block succeeds.

    A checkpoint that does not exist yet is started. Other jobs on the same file wait for this one.
    Deliver the results inside the block, so that a job which fails to can simply be run again.

    Args:
        path: The checkpoint.
        model: The model to start with. If the checkpoint exists, this must be its own or None.
        freq: Likewise. A step may also be given late, if it is the one that was inferred.
        detector: Likewise. A new checkpoint has a detector unless this is False.
        aggregate: Likewise. A new checkpoint takes "mean" if this is None.
        covariates: Likewise, in any order. A new checkpoint has none if this is None.
        holidays: Likewise.
        keep_marks: As in `Forecaster`. Unless it is None, it replaces what the checkpoint has.
        client: A Dask client whose workers do the work, while the state stays on this machine.
        on_wait: Called if another job has the checkpoint. The wait lasts up to ten minutes.

    Raises:
        InputError: An argument conflicts with the checkpoint, or that is not sound.
    """
    path, how = Path(path), "mean" if aggregate is None else aggregate
    fleet = Forecaster(
        model,
        freq,
        detector=detector is not False,
        aggregate=how,
        covariates=covariates,
        holidays=holidays,
        client=client,
    )
    names, code = fleet.covariates, fleet.holidays
    # The checkpoint's own folder has room for a state, which the temporary folder may not.
    fleet._local = LocalBackend(client, store.real(path).parent)
    with store.locked(path, on_wait):
        if os.path.exists(path):  # noqa: PTH110, as Path.exists may raise
            fleet._load(path)
            if model is not None and model != fleet.model and [model] != fleet.models:
                raise conflict(path, "model", model, ", ".join(map(repr, fleet.models)))
            if detector not in (None, fleet.detector):
                raise conflict(
                    path, "detector", detector, f"{'a' if fleet.detector else 'no'} detector"
                )
            if aggregate not in (None, fleet.aggregate):
                raise conflict(path, "aggregate", aggregate, fleet.aggregate)
            if covariates is not None and {*names} != {*fleet.covariates}:
                raise conflict(path, "covariates", names, fleet.covariates or "no covariates")
            if code not in (None, fleet.holidays):
                raise conflict(path, "holidays", code, fleet.holidays or "no holidays")
            if freq is not None:
                # By name, since "6h" also stands for six hours of the local clock.
                summary, name = fleet._summary(), str(parse_step(freq))
                if summary and any(str(step) != name for step in summary.steps):
                    raise conflict(path, "freq", freq, name_steps(summary.steps))
                fleet.freq = freq
        else:
            fleet._checksums[store.real(path)] = b""  # so that its lock is not taken for input
        if keep_marks is not None:
            fleet._use_marks(bool(keep_marks))
        yield fleet
        if fleet._learnt[0].series:
            fleet.save(path)
        elif fleet._path:
            raise InputError(
                f"Every series of {path} was dropped, so there is nothing to save, and it is as it "
                "was. Delete it, or pass new rows too."
            )._about(path=str(path))
