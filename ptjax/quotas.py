"""The limits that a container or a Dask worker sets on this process. This never imports Dask."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import psutil

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# The files that hold a limit in versions 2 and 1. Past memory.high a process all but stops.
_MEMORY_LIMITS = ("memory.max", "memory.high", "memory.limit_in_bytes")
# What the kernel cannot take back, unlike its caches of files. Version 1's names come last.
_MEMORY_IN_USE = ("anon", "shmem"), ("total_rss", "total_shmem")


def container_memory() -> Iterator[tuple[int, int]]:
    """Yield each limit on the memory of a control group around this process, and its use."""
    for folder in _groups("memory"):
        for name in _MEMORY_LIMITS:
            with suppress(OSError, ValueError):  # version 2 spells no limit as "max"
                if (limit := int((folder / name).read_text())) < 2**60:
                    yield limit, _in_use(folder)


@cache
def container_cores() -> int | None:
    """Return the least CPU quota of the control groups around this process, rounded up."""
    quotas = []
    for folder in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError, ZeroDivisionError):  # no quota is "max", or -1
                quota, period = " ".join((folder / name).read_text() for name in names).split()
                quotas.append(math.ceil(int(quota) / int(period)))
    return min((quota for quota in quotas if quota > 0), default=None)


def worker_memory() -> int | None:
    """Return the memory limit of the Dask worker whose task this thread runs, if there is one."""
    return worker.memory_manager.memory_limit if (worker := _worker()) else None


def worker_threads() -> int | None:
    """Return the threads of the Dask worker whose task this thread runs, if there is one."""
    return worker.state.nthreads if (worker := _worker()) else None


def _worker() -> Any:
    if distributed := sys.modules.get("distributed"):
        with suppress(AttributeError, ValueError):  # Dask is still loading, or this is no task
            return distributed.get_worker()
    return None


def _in_use(folder: Path) -> int:
    with suppress(OSError, ValueError):
        sizes = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
        for own, shared in _MEMORY_IN_USE:
            if own in sizes:
                return int(sizes[own]) + int(sizes.get(shared, 0))
    return psutil.Process().memory_info().rss  # a sandbox may give the limit alone


@cache
def _groups(controller: str) -> list[Path]:
    """Return the folders of this process's control group and of all above it.

    A container may see its group under the host's name and yet have it mounted as the root.
    """
    folders = []
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, own = line.split(":", 2)
            if not controllers or controller in controllers.split(","):  # versions 2 and 1
                for mount in {controllers, controllers and controller}:
                    groups = Path(own), *Path(own).parents
                    folders += [_CGROUPS / mount / group.relative_to("/") for group in groups]
    return [folder for folder in folders if folder.is_dir()]
