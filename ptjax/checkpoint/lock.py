"""The lock on a checkpoint, which every user who may write to its folder can take."""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path

import filelock

_held: set[tuple[int, int, Path]] = set()  # by process and thread


def try_lock(path: Path) -> AbstractContextManager[object] | None:
    """Take the lock in the file `path`, or return None if another thread or process has it.

    The lock lasts until the result has been used in a `with` block, which may be nested.
    """
    if (holder := (os.getpid(), threading.get_ident(), path)) in _held:
        return nullcontext()
    with ExitStack() as stack:
        # The umask must not hide the file from the folder's other users.
        lock = filelock.FileLock(path, mode=0o644 | path.parent.stat().st_mode & 0o022)
        try:
            try:
                stack.enter_context(lock.acquire(timeout=0))
            except PermissionError:
                if os.name != "posix" or not (path.exists() and os.access(path.parent, os.W_OK)):
                    raise
                stack.enter_context(_locked_read_only(path))
        except (filelock.Timeout, BlockingIOError):
            return None
        _held.add(holder)
        stack.callback(_held.discard, holder)
        return stack.pop_all()


@contextmanager
def _locked_read_only(path: Path) -> Iterator[None]:
    """Take filelock's own lock on another user's file. The system needs only to read it."""
    import fcntl

    with path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        try:
            # Some versions of filelock delete the file as they let go of it.
            if not (path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat())):
                raise BlockingIOError
            yield
        finally:
            fcntl.flock(file, fcntl.LOCK_UN)
