"""Checkpoints on disk: who may replace one, and when."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ptjax.atomic import replacing
from ptjax.checkpoint import format, schema
from ptjax.checkpoint.format import Contents
from ptjax.checkpoint.lock import try_lock
from ptjax.errors import InputError, MissingFileError
from ptjax.fleet.operation import Settings
from ptjax.fleet.state import Fleet

PATIENCE = 600  # seconds to wait for another job
_POLL = 0.05


class Loaded(NamedTuple):
    """One partition of a checkpoint."""

    settings: Settings
    fleet: Fleet | None
    size: int  # of the whole file
    checksum: bytes  # likewise


def load(path: Path) -> Iterator[Loaded]:
    with _opened(path) as file:
        checksum, size = format.stated_checksum(file), file.tell()
        for settings, fleet in schema.decode_all(format.read(file)):
            yield Loaded(settings, fleet, size, checksum)


def save(path: Path, contents: Iterator[Contents], parts: int, expected: bytes | None) -> bytes:
    """Write a checkpoint of so many parts, whole or not at all, and return its checksum.

    Args:
        expected: The checksum of the only file that may be replaced, or None for any sound one.
    """
    waiting = [next(contents)]  # what cannot be saved shows before any file is touched
    with locked(path):
        _check_replaceable(path, expected)
        with replacing(path, shared=True) as file:
            writer = format.Writer(file)
            writer.write(waiting.pop(), parts)
            for part in contents:
                writer.write(part, parts)
    return writer.checksum


def real(path: Path) -> Path:
    """The one name of a file, whatever links lead to it."""
    return Path(os.path.realpath(path))


@contextmanager
def locked(path: Path, on_wait: Callable[[], object] | None = None) -> Iterator[None]:
    """Keep other jobs from saving to `path`. The lock ends with the process, and may be nested."""
    if not os.path.isdir(real(path).parent):  # noqa: PTH112, as Path.is_dir raises if it is locked
        raise _error(path, f"Cannot write {path}: {path.parent} is no folder. Create it first.")
    _check_regular(path)
    name, deadline = Path(f"{real(path)}.lock"), time.monotonic() + PATIENCE
    while (lock := _try_lock(path, name)) is None:
        if on_wait:
            on_wait()
            on_wait = None
        if time.monotonic() >= deadline:
            raise _error(
                path,
                f"Another job has held {path} for {PATIENCE} seconds. "
                "Try again when it has finished.",
            )
        time.sleep(_POLL)
    with lock:
        yield


def _try_lock(path: Path, name: Path) -> AbstractContextManager[object] | None:
    try:
        return try_lock(name)
    except OSError as error:
        remedy = "Choose a folder that is writable."
        if os.path.lexists(name) and os.access(name.parent, os.W_OK):
            remedy = f"Remove {name} while no job is running."
        raise _error(path, f"Cannot lock {path}: {error.strerror or error}. {remedy}") from error


def _check_replaceable(path: Path, expected: bytes | None) -> None:
    if not path.exists() or not path.stat().st_size:  # as tempfile makes it, with nothing to lose
        return
    with _opened(path) as file:
        if format.stated_checksum(file) == expected:
            return
        parts = format.read(file)
        # A model that is unknown here marks a newer file, too.
        deque(schema.decode_all(parts) if expected is None else parts, maxlen=0)
        if expected is None:
            return
    raise _error(
        path,
        f"{path} was saved by another job since this Forecaster began, and saving would lose what "
        "that job learnt. Load it and repeat the update, or save under another name.",
    )


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    _check_regular(path)
    try:
        with path.open("rb") as file:
            yield file
    except format.Unusable as error:
        raise _error(path, f"{path} {error}") from error.__cause__
    except FileNotFoundError:
        raise MissingFileError(f"There is no checkpoint {path}. Check the name.")._about(
            path=str(path)
        ) from None
    except OSError as error:
        raise _error(
            path, f"Cannot read {path}: {error.strerror}. Check its permissions."
        ) from error


def _check_regular(path: Path) -> None:
    # Opening a pipe would wait for ever. Unlike Path's methods, these never raise.
    if os.path.exists(path) and not os.path.isfile(path):  # noqa: PTH110, PTH113
        raise _error(path, f"{path} is not a regular file. Pass another name.")


def _error(path: Path, message: str) -> InputError:
    return InputError(message)._about(path=str(path))
