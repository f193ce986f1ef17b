"""Runs one function over many runs: in this process, in local processes, on an executor or on a Dask cluster."""

import multiprocessing
import os
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

from tppquant.errors import TppquantError

Task = TypeVar("Task")
Result = TypeVar("Result")

_LEAST_IN_FLIGHT = 64  # on an executor, whose size we cannot ask


def available_cores() -> int:
    """The cores this process may use, which under a batch system are fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_runs(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    jobs: int | None,
    executor: Executor | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[int, Result]]:
    """Yield each task's position and result as it finishes. The first failure ends the rest.

    `function` must be importable and the tasks must pickle. They are drawn only as workers become free, so a
    generator keeps memory bounded. `jobs=None` means every core.
    """
    if executor is not None and scheduler is not None:
        raise TppquantError("give an executor or a scheduler address, not both")
    jobs = jobs or available_cores()
    if scheduler is not None:
        from tppquant.workflow.cluster import map_on_cluster

        yield from map_on_cluster(function, tasks, scheduler)
    elif executor is not None:
        yield from _map_on(executor, function, tasks, max(jobs, _LEAST_IN_FLIGHT))
    elif (processes := min(jobs, len(tasks)) if isinstance(tasks, Sized) else jobs) > 1:
        with _local_processes(processes) as pool:
            yield from _map_on(pool, function, tasks, processes + 1)
    else:
        yield from enumerate(map(function, tasks))


def _map_on(
    executor: Executor, function: Callable[[Task], Result], tasks: Iterable[Task], in_flight: int
) -> Iterator[tuple[int, Result]]:
    numbered = enumerate(tasks)
    running: dict[Future[Result], int] = {}
    try:
        while True:
            for position, task in islice(numbered, in_flight - len(running)):
                running[executor.submit(function, task)] = position
            if not running:
                return
            for future in sorted(wait(running, return_when=FIRST_COMPLETED).done, key=running.__getitem__):
                yield running.pop(future), future.result()
    except (BrokenExecutor, CancelledError):
        raise TppquantError(
            "a worker stopped before its run was done, most often for lack of memory; try fewer --jobs"
        ) from None
    finally:
        for future in running:
            future.cancel()


@contextmanager
def _local_processes(count: int) -> Iterator[Executor]:
    from concurrent.futures import ProcessPoolExecutor

    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(count, context) as pool:
        yield pool
