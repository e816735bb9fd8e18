"""How much memory there is: in the machine, in its container, and free at the moment."""

import os
import re
import time
from functools import cache, lru_cache

import psutil

from ptjax import quotas
from ptjax.errors import InputError

ROW_BYTES = 128  # a row of input, with the arrays that order it and put it on a grid
_LARGEST_PARTITION = 2**30  # a larger one is no faster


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
    """Refuse, before allocating, what could never fit in the memory of this machine or worker."""
    if (limit := quotas.worker_memory()) and limit < size <= _installed():
        raise InputError(
            f"{what} would take {size / 2**30:,.1f} GiB, and this Dask worker may use "
            f"{limit / 2**30:,.1f} GiB. Start the workers with a higher --memory-limit."
        )
    if size > (memory := _installed()):
        raise InputError(
            f"{what} would take {size / 2**30:,.1f} GiB, and this machine has "
            f"{memory / 2**30:,.1f} GiB of memory. {remedy}"
        )


@lru_cache(maxsize=1)
def _free(second: int) -> int:
    """Asking takes longer than a small update, so an answer serves for the rest of its second."""
    contained = (limit - used for limit, used in quotas.container_memory())
    return min([psutil.virtual_memory().available, *contained])


@cache
def _installed() -> int:
    return min([psutil.virtual_memory().total, *(limit for limit, _ in quotas.container_memory())])
