"""How much memory there is: in the machine, in its container, and free at the moment."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path

import psutil

from ptjax.errors import InputError

ROW_BYTES = 128  # a row of input, with the arrays that order it and put it on a grid
_LARGEST_PARTITION = 2**30  # a larger one is no faster
_CGROUPS = Path("/sys/fs/cgroup")


def available() -> int:
    """Return the bytes that are free now, or `PTJAX_MEMORY` if that is less."""
    free = [_free(int(time.monotonic()))]
    if text := os.environ.get("PTJAX_MEMORY", "").strip():
        if not (size := re.fullmatch(r"(\d+(?:\.\d+)?) ?([KMGT]?)(?:i?B)?", text, re.IGNORECASE)):
            raise InputError(f"PTJAX_MEMORY is {text!r}. Set it to a size such as 8GB or 500MB.")
        free.append(int(float(size[1]) * 1024 ** " KMGT".index(size[2].upper() or " ")))
    return max(min(free), 2**10)


def room() -> int:
    """Return the most that rows, or a state, may take before they go to disk."""
    return available() // 4


def partition_bytes() -> int:
    """Return the memory that the work on one partition may take."""
    return min(room(), _LARGEST_PARTITION)


def count_partitions(size: int, multiple_of: int = 1, least: int = 1) -> int:
    """Return enough partitions for work that takes `size` bytes in one piece.

    It is a multiple of the present count, so that partitions only ever have to be split.
    """
    needed = max(-(-size // partition_bytes()), least, 1)
    return -(-needed // multiple_of) * multiple_of


def check_memory(what: str, size: int, remedy: str) -> None:
    """Refuse, before allocating, what could never fit in this machine's memory."""
    if size > (memory := _installed()):
        raise InputError(
            f"{what} would take {size / 2**30:,.1f} GiB, and this machine has "
            f"{memory / 2**30:,.1f} GiB of memory. {remedy}"
        )


@lru_cache(maxsize=1)
def _free(second: int) -> int:
    """Asking takes longer than a small update, so an answer serves for the rest of its second."""
    return min(
        [psutil.virtual_memory().available, *(limit - used for limit, used in _containers())]
    )


@cache
def _installed() -> int:
    return min([psutil.virtual_memory().total, *(limit for limit, _ in _containers())])


def _containers() -> Iterator[tuple[int, int]]:
    """Yield the limit of each control group around this process, and its use without caches."""
    for limit_file, used in _limit_files():
        with suppress(OSError, ValueError, KeyError):  # "max" stands for no limit
            if (limit := int(limit_file.read_text())) < 2**60:
                lines = limit_file.with_name("memory.stat").read_text().splitlines()
                yield limit, int(dict(map(str.split, lines))[used])


@cache
def _limit_files() -> list[tuple[Path, str]]:
    files = []
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, own = line.split(":", 2)
            if controller in ("", "memory"):  # versions 2 and 1
                name = "memory.limit_in_bytes" if controller else "memory.max"
                for group in (Path(own), *Path(own).parents):
                    path = _CGROUPS / controller / group.relative_to("/") / name
                    files += [(path, "total_rss" if controller else "anon")] * path.exists()
    return files
