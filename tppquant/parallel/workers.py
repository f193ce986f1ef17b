"""Runs one function over many runs: in this process, in local processes, on an executor or on a Dask cluster."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from tppquant.errors import TppquantError

Task = TypeVar("Task")
Result = TypeVar("Result")
Submit = Callable[[Callable[[], Any]], Future[Any]]

_IN_FLIGHT_ON_EXECUTOR = 64  # at least; an executor cannot be asked for its size
_POLL_SECONDS = 1.0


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
    processes = min(jobs, len(tasks)) if isinstance(tasks, Sized) else jobs
    calls = (partial(function, task) for task in tasks)
    if scheduler is not None:
        from tppquant.parallel.cluster import connected

        with connected(scheduler) as cluster:
            yield from _as_finished(cluster.submit, calls, cluster.capacity)
        return
    try:
        if executor is not None:
            with _borrowed(executor) as submit:
                yield from _as_finished(submit, calls, lambda: max(jobs, _IN_FLIGHT_ON_EXECUTOR))
        elif processes > 1:
            with local_processes(processes) as submit:
                yield from _as_finished(submit, calls, lambda: processes + 1)
        else:
            yield from enumerate(call() for call in calls)
    except (BrokenExecutor, CancelledError):
        raise TppquantError(
            "a worker process died before its run was done, most often for lack of memory. Try fewer --jobs."
        ) from None


def _as_finished(
    submit: Submit, calls: Iterator[Callable[[], Result]], capacity: Callable[[], int]
) -> Iterator[tuple[int, Result]]:
    numbered = enumerate(calls)
    running: dict[Future[Result], int] = {}
    while True:
        for position, call in islice(numbered, max(capacity() - len(running), 0)):
            running[submit(call)] = position
        if not running:
            return
        # Waking now and then lets a cluster that has grown be given more.
        for future in sorted(wait(running, _POLL_SECONDS, FIRST_COMPLETED).done, key=running.__getitem__):
            yield running.pop(future), future.result()


@contextmanager
def _borrowed(executor: Executor) -> Iterator[Submit]:
    """The caller's executor stays open, but what we queued on it is withdrawn when the block ends."""
    pending: set[Future[Any]] = set()

    def submit(call: Callable[[], Any]) -> Future[Any]:
        pending.add(future := executor.submit(call))
        future.add_done_callback(pending.discard)
        return future

    try:
        yield submit
    finally:
        for future in list(pending):
            future.cancel()


@contextmanager
def local_processes(count: int) -> Iterator[Submit]:
    """Fresh interpreters that end at once when this block does, however it ends."""
    from multiprocessing import resource_tracker

    # Unlike the standard pool, loky neither forks a process that has threads nor runs the caller's script again.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(count, initializer=_start_worker, initargs=(os.getpid(),))

    def submit(call: Callable[[], Any]) -> Future[Any]:
        if hasattr(signal, "pthread_sigmask"):
            resource_tracker.ensure_running()  # started later, it would lift the mask
        with interrupts_held():
            return pool.submit(call)

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "A worker stopped while")  # loky replaces a worker that has grown
            yield submit
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def interrupts_held() -> Iterator[None]:
    """A worker inherits the mask, so Ctrl-C gives no traceback even while it starts. Ours arrives afterwards."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_when_orphaned, args=(parent,), daemon=True).start()


def _exit_when_orphaned(parent: int) -> None:
    started_by = parent if os.name == "posix" else os.getppid()  # a Windows venv puts a launcher in between
    while os.getppid() == started_by:
        time.sleep(_POLL_SECONDS)
    os._exit(1)
