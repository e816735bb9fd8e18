"""Files that appear whole or not at all."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ptjax.errors import InputError

_DRAFTS = ".ptjax-*.tmp"
_ACCESS_LIST = "system.posix_acl_access"


@contextmanager
def replacing(path: Path, *, shared: bool = False) -> Iterator[BinaryIO]:
    """Open a new file that takes the place of `path` only if the block succeeds.

    Drafts that killed writers have left in its folder are cleared away.

    Args:
        shared: The folder's other users need the file too, so a new one takes after the folder.
    """
    target = Path(os.path.realpath(path))  # write through a link, and leave the link in place
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is not a regular file. Pass another name.")._about(
                path=str(path)
            )
        _clear_drafts(target.parent)
        with _draft(target.parent) as file:
            if os.name == "posix" and target.exists():
                _copy_access(target, file.fileno())
            elif os.name == "posix" and shared:
                _share_with_folder(target.parent, file.fileno())
            yield file
            file.flush()
            os.fsync(file.fileno())
            if os.name != "posix":  # where an open file cannot be renamed
                file.close()
            Path(file.name).replace(target)
        _sync_folder(target.parent)
    except OSError as error:
        if not _is_from_file_system(error):
            raise
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Choose a folder that exists, is writable and has room."
        )._about(path=str(path)) from error


@contextmanager
def _draft(folder: Path) -> Iterator[BinaryIO]:
    """Open a new hidden file, with a lock that shows its writer to be alive."""
    while True:
        draft = folder / _DRAFTS.replace("*", secrets.token_hex(8))
        try:
            with draft.open("xb") as file:
                # Another writer may have cleared it away before it was locked.
                if _lock(file) is not False and draft.exists():
                    yield file
                    return
        finally:
            with suppress(OSError):
                draft.unlink()


def _clear_drafts(folder: Path) -> None:
    for draft in folder.glob(_DRAFTS):
        with suppress(OSError):
            if os.name != "posix":  # where an open file cannot be deleted
                draft.unlink()
            elif draft.is_file():
                with draft.open("rb") as file:
                    if _lock(file):
                        draft.unlink()


def _lock(file: BinaryIO) -> bool | None:
    """Say whether this has locked a file until it is closed. None if the system has no locks."""
    try:
        import fcntl

        fcntl.flock(file, (fcntl.LOCK_EX if file.writable() else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except (ImportError, OSError):
        return None
    return True


def _is_from_file_system(error: OSError) -> bool:
    """The block may also use the network, whose errors, such as Dask's, are OSErrors too."""
    if isinstance(error, ConnectionError | TimeoutError):
        return False
    return error.errno is not None or "(os error " in str(error)  # Polars gives it only as text


def _copy_access(old: Path, new: int) -> None:
    """Keep the owner, group, mode and access list, as far as this user may set them."""
    status = old.stat()
    _set_owner(new, -1, status.st_gid)
    mode = stat.S_IMODE(status.st_mode)
    if os.fstat(new).st_gid != status.st_gid:
        mode &= ~0o070 | mode << 3  # another group may do only what all users could
    os.fchmod(new, mode)
    with suppress(AttributeError, OSError):  # few files have a list, and only on Linux
        os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
    _set_owner(new, status.st_uid, -1)


def _share_with_folder(folder: Path, new: int) -> None:
    """Give a file to the folder's owner, and to its group if that may write there."""
    status = folder.stat()
    if not status.st_mode & stat.S_IWOTH:  # a folder such as /tmp is no one's in particular
        _set_owner(new, status.st_uid, status.st_gid if status.st_mode & stat.S_IWGRP else -1)


def _set_owner(file: int, user: int, group: int) -> None:
    """Any member may set the group, and only root the owner."""
    for owner in ((-1, group), (user, -1)):
        with suppress(OSError):
            os.fchown(file, *owner)


def _sync_folder(folder: Path) -> None:
    """Make a new name outlast a power cut, where the system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
