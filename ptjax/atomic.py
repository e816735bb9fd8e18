"""Files that appear whole or not at all."""

import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ptjax.errors import InputError


@contextmanager
def replacing(path: Path, *, alone: bool = False) -> Iterator[BinaryIO]:
    """Open a new file that takes the place of `path` only if the block succeeds.

    Args:
        alone: No one else is writing `path`. The draft then always has the same name, so one that
            a kill left behind is cleared away.
    """
    target = Path(os.path.realpath(path))  # write through a link, and leave the link in place
    mark = hashlib.sha256(os.fsencode(target.name)).digest() if alone else secrets.token_bytes()
    draft = target.with_name(f".ptjax-{mark[:8].hex()}.tmp")
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is not a regular file. Pass another name.")._about(
                path=str(path)
            )
        draft.unlink(missing_ok=True)
        with draft.open("xb") as file:
            with suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
        _sync_folder(target.parent)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Choose a folder that exists, is writable and has room."
        )._about(path=str(path)) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _sync_folder(folder: Path) -> None:
    """Make a new name outlast a power cut, where the system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
