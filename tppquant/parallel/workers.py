"""Makes many calls: in this process, in local processes, on an executor or on a Dask cluster."""

import multiprocessing
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

from tppquant.errors import TppquantError

Result = TypeVar("Result")
Other = TypeVar("Other")
Submit = Callable[[Callable[[], Any]], Future[Any]]

_IN_FLIGHT_ON_EXECUTOR = 64  # at least; an executor cannot be asked for its size
_POLL_SECONDS = 1.0
_ATTEMPTS = 3  # at a call in local processes


def available_cores() -> int:
    """The cores this process may use, which under a batch system are fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Workers:
    """Where the work runs, which never changes a result. `jobs=None` means every core."""

    jobs: int | None = None
    executor: Executor | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1:
            raise TppquantError(f"jobs must be 1 or more, or None for every core, not {self.jobs}")
        if self.executor is not None and self.scheduler is not None:
            raise TppquantError("give an executor or a scheduler address, not both")

    @property
    def cores(self) -> int:
        return self.jobs or available_cores()

    @property
    def local(self) -> bool:
        return self.executor is None and self.scheduler is None

    def in_process(self, count: int) -> bool:
        """Whether this many calls are made right here, so that they can report their progress."""
        return self.local and (min(self.cores, count) <= 1 or _childless())

    def threads(self, count: int) -> int:
        """How many each of this many calls may use."""
        return max(self.cores // max(count, 1), 1) if self.local else 1

    def run(self, calls: Iterable[Callable[[], Result]], count: int) -> Iterator[tuple[int, Result]]:
        """Yield the position and result of each of up to `count` calls as it finishes. A failure ends the rest.

        The calls must pickle. They are drawn only as workers become free, so a generator keeps memory bounded.
        """
        if self.scheduler is not None:
            from tppquant.parallel.cluster import connected

            with connected(self.scheduler) as cluster:
                yield from _as_finished(cluster.submit, enumerate(calls), cluster.capacity)
            return
        try:
            if self.executor is not None:
                with _borrowed(self.executor) as submit:
                    yield from _as_finished(submit, enumerate(calls), lambda: max(self.cores, _IN_FLIGHT_ON_EXECUTOR))
            elif self.in_process(count):
                yield from enumerate(call() for call in calls)
            else:
                yield from _in_processes(calls, min(self.cores, count))
        except (BrokenExecutor, CancelledError):
            raise TppquantError(
                "a worker process died before its run was done, most often for lack of memory. Try fewer --jobs."
            ) from None

    def all(self, calls: Sequence[Callable[[], Result]]) -> list[Result]:
        """The results in the order of the calls."""
        results = dict(self.run(calls, len(calls)))
        return [results[position] for position in range(len(calls))]


def side_by_side(there: Callable[[], Result], here: Callable[[], Other]) -> tuple[Result, Other]:
    """Make one call in a second process while this one makes the other; or both here, if no process can be had."""
    with meanwhile(there) as future:
        other = here()
        with suppress(BrokenExecutor):
            if future:
                return future.result(), other
    return there(), other


@contextmanager
def meanwhile(call: Callable[[], Any]) -> Iterator[Any]:
    """Make a call in a second process for as long as the block lasts. Gives its future, or None if there is none."""
    from tppquant.parallel.processes import local_processes

    with ExitStack() as stack:
        future = None
        with suppress(OSError, NotImplementedError):  # as in a sandbox without semaphores
            future = None if _childless() else stack.enter_context(local_processes(1))(call)
        yield future


def _in_processes(calls: Iterable[Callable[[], Result]], processes: int) -> Iterator[tuple[int, Result]]:
    """A worker that dies takes the others with it. Their calls are made again in new ones, but not for ever."""
    from tppquant.parallel.processes import local_processes

    numbered, unfinished = enumerate(calls), dict[int, Callable[[], Result]]()
    losses = Counter[int]()

    def remembered() -> Iterator[tuple[int, Callable[[], Result]]]:
        yield from list(unfinished.items())
        for position, call in numbered:
            unfinished[position] = call
            yield position, call

    while True:
        try:
            with local_processes(processes) as submit:
                for position, result in _as_finished(submit, remembered(), lambda: processes + 1):
                    del unfinished[position]
                    yield position, result
            return
        except BrokenExecutor:
            losses.update(unfinished.keys())
            if max(losses.values(), default=_ATTEMPTS) >= _ATTEMPTS:
                raise


def _childless() -> bool:
    """A worker of the caller's own `multiprocessing.Pool` or Dask cluster may start no process."""
    return multiprocessing.current_process().daemon


def _as_finished(
    submit: Submit, numbered: Iterator[tuple[int, Callable[[], Result]]], capacity: Callable[[], int]
) -> Iterator[tuple[int, Result]]:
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
        future = executor.submit(call)
        pending.add(future)
        future.add_done_callback(pending.discard)
        return future

    try:
        yield submit
    finally:
        for future in list(pending):
            future.cancel()
