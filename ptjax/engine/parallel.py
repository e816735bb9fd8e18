"""Spread work over cores, or over the workers of a Dask client. This never imports Dask.

XLA runs a scan on one core, and releases the GIL while it does.
"""

import os
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from typing import Any, TypeVar

from ptjax import quotas
from ptjax.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    """Return the number of cores that this process, in its container or Dask worker, may use."""
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(filter(None, [own, quotas.container_cores(), quotas.worker_threads()]), default=1)


def share(
    work: Callable[[Iterator[Item]], Iterable[None]], items: Iterable[Item], threads: int
) -> None:
    """Run `work` on this thread and others, all drawing from `items`.

    `work` yields wherever it may be stopped: an error or Ctrl-C in one thread stops them all.
    """
    shared, stop = iter(list(items)), threading.Event()

    def worker() -> None:
        try:
            for _ in work(shared):
                if stop.is_set():
                    return
        except BaseException:
            stop.set()
            raise

    if threads <= 1:
        return worker()
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(worker) for _ in range(threads - 1)]
        worker()
        try:
            for other in others:
                other.result()
        finally:
            stop.set()


def check_client(client: Any) -> None:
    distributed = sys.modules.get("distributed")
    if distributed is None or not isinstance(client, distributed.Client):
        raise InputError(
            f"is {client!r:.80}. Pass a dask.distributed.Client, such as "
            "Client('tcp://host:8786'). Dask comes with the extra ptjax[cluster].",
            argument="client",
        )


@contextmanager
def watching(client: Any) -> Iterator[None]:
    """Name the cause if the connection to a scheduler drops.

    Dask's own error depends on the moment: a cancelled task, a timeout, or an AttributeError.
    """
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if client is None:
            raise
        closed = import_module("distributed.comm").CommClosedError
        if client.status == "running" and not isinstance(error, CancelledError | closed):
            raise
        raise InputError(
            "The connection to the Dask scheduler was lost, or the work was cancelled there. "
            "Check that the scheduler is running, and repeat the job."
        ) from error


def workers(client: Any) -> int:
    """Count the workers. A cluster that starts them on demand may have none yet."""
    with watching(client):
        return max(len(client.nthreads()), 1)


def task_memory(client: Any) -> int | None:
    """Return the memory for one task on the smallest worker, or None if no worker has a limit.

    A worker runs a task on each thread. Dask starts to move data to disk at 60% of its limit.
    """
    with watching(client):
        found = client.scheduler_info(n_workers=-1).get("workers", {}).values() if client else ()
    shares = (one["memory_limit"] // (2 * one["nthreads"]) for one in found if one["memory_limit"])
    return min(shares, default=None)


def results(tasks: Iterable[Callable[[], Result]], client: Any) -> Iterator[Result]:
    """Run tasks on a cluster, and yield their results in order.

    Each carries its own input, which the scheduler keeps until the result is here. So the task of
    a lost worker is simply run again.
    """

    def submit(task: Callable[[], Result]) -> Any:
        with large_tasks():
            return client.submit(_call, task, pure=False)

    with watching(client):
        yield from _in_order(map(submit, tasks), lambda: 2 * workers(client))


def in_threads(tasks: Iterable[Callable[[], Result]]) -> Iterator[Result]:
    """Run two tasks at a time here, so that one can use the cores that the other leaves idle."""
    with ThreadPoolExecutor(2) as pool:
        yield from _in_order(map(pool.submit, tasks), lambda: 2)


def on_all_cores(tasks: Iterable[Callable[[], Result]]) -> Iterator[Result]:
    """Run tasks of one core each, and yield their results in order."""
    with ThreadPoolExecutor(threads := cores()) as pool:
        yield from _in_order(map(pool.submit, tasks), lambda: 2 * threads)


def _in_order(futures: Iterator[Any], most: Callable[[], int]) -> Iterator[Any]:
    """Yield the results, and start only as many tasks ahead as keep the workers busy."""
    running: deque[Any] = deque()
    for future in futures:
        running.append(future)
        if len(running) >= most():
            yield running.popleft().result()
    while running:
        yield running.popleft().result()


@contextmanager
def large_tasks() -> Iterator[None]:
    """Silence Dask's advice to scatter large input, which would be lost with its worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


def _call(task: Callable[[], Result]) -> Result:
    return task()
