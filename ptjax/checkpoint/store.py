"""Checkpoints on disk: who may replace one, and when."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import BinaryIO, NamedTuple

import filelock

from ptjax.atomic import replacing
from ptjax.checkpoint import format as container
from ptjax.checkpoint import schema
from ptjax.checkpoint.format import Contents
from ptjax.checkpoint.schema import Saved
from ptjax.engine.checks import check_memory
from ptjax.errors import InputError, MissingFileError

PATIENCE = 600  # seconds to wait for another job


class Loaded(NamedTuple):
    saved: Saved  # one part
    parts: int
    checksum: bytes  # of the whole file


def load(path: Path, *, whole: bool = False) -> Iterator[Loaded]:
    """Each part of a file in turn.

    Args:
        whole: They will all be kept, so refuse a file that is larger than memory.
    """
    with _opened(path) as file:
        checksum = container.stated_checksum(file)
        if whole:
            remedy = "Open it on a cluster or with ptjax forecast, which take a part at a time."
            check_memory("The checkpoint", file.tell(), remedy)
        for saved, parts in schema.decode_all(container.read(file)):
            yield Loaded(saved, parts, checksum)


def save(path: Path, contents: Iterator[Contents], parts: int, expected: bytes | None) -> bytes:
    """Write a checkpoint of so many parts, and return its checksum."""
    first = next(contents)  # what cannot be saved shows before any file is touched
    with saving(path, expected) as writer:
        for part in chain([first], contents):
            writer.write(part, parts)
    return writer.checksum


@contextmanager
def saving(path: Path, expected: bytes | None) -> Iterator[container.Writer]:
    """Write a checkpoint that takes the place of `path` if the block succeeds.

    Args:
        expected: The checksum of the only file that may be replaced, or None for any sound one.
    """
    with locked(path):
        _check_replaceable(path, expected)
        with replacing(path, alone=True) as file:
            yield container.Writer(file)


def real(path: Path) -> Path:
    """The one name of a file, whatever links lead to it."""
    return Path(os.path.realpath(path))


@contextmanager
def locked(path: Path, on_wait: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Keep other jobs from saving to `path`. The lock ends with the process, and may be nested."""
    if not os.path.isdir(real(path).parent):  # noqa: PTH112, as Path.is_dir raises if it is locked
        raise InputError(f"Cannot write {path}: {path.parent} is no folder. Create it first.")
    _check_regular(path)
    lock = filelock.FileLock(f"{real(path)}.lock", is_singleton=True)
    try:
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            on_wait()
            lock.acquire(timeout=PATIENCE)
    except filelock.Timeout:
        raise InputError(
            f"Another job has held {path} for {PATIENCE} seconds. Try again when it has finished."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot lock {path}: {error.strerror or error}. Choose a folder that is writable."
        ) from error
    try:
        yield
    finally:
        lock.release()


def _check_replaceable(path: Path, expected: bytes | None) -> None:
    if not path.exists() or not path.stat().st_size:  # as tempfile makes it, with nothing to lose
        return
    with _opened(path) as file:
        if container.stated_checksum(file) == expected:
            return
        parts = container.read(file)
        # A model that is unknown here marks a newer file, too.
        deque(schema.decode_all(parts) if expected is None else parts, maxlen=0)
        if expected is None:
            return
    raise InputError(
        f"{path} was saved by another job since this Forecaster began, and saving would lose what "
        "that job learnt. Load it and repeat the update, or save under another name."
    )


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    _check_regular(path)
    try:
        with path.open("rb") as file:
            yield file
    except container.Unusable as error:
        raise InputError(f"{path} {error}") from error.__cause__
    except FileNotFoundError:
        raise MissingFileError(f"There is no checkpoint {path}. Check the name.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error


def _check_regular(path: Path) -> None:
    # Opening a pipe would wait for ever. Unlike Path's methods, these never raise.
    if os.path.exists(path) and not os.path.isfile(path):  # noqa: PTH110, PTH113
        raise InputError(f"{path} is not a regular file. Pass another name.")
