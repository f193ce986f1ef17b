"""Local worker processes that end with the process that started them."""

import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

import psutil
from loky import ProcessPoolExecutor
from loky.backend import get_context

from tppquant.parallel import kernel_cache
from tppquant.parallel.memory import collect_seldom

_WATCH_SECONDS = 1.0


@contextmanager
def local_processes(count: int) -> Iterator[Callable[[Callable[[], Any]], Future[Any]]]:
    """Fresh interpreters that end at once when this block does, however it ends."""
    # Unlike the standard pool, loky neither forks a process that has threads nor runs the caller's script again.
    announcement = _shared_announcement()
    pool = ProcessPoolExecutor(count, initializer=_start_worker, initargs=(os.getpid(), announcement))

    def submit(call: Callable[[], Any]) -> Future[Any]:
        if not hasattr(signal, "pthread_sigmask"):
            return pool.submit(call)
        resource_tracker.ensure_running()  # started later, it would lift the mask
        # A worker inherits the mask, so Ctrl-C gives no traceback even while it starts. Ours arrives afterwards.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return pool.submit(call)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "A worker stopped while")  # loky replaces a worker that has grown
            yield submit
    finally:
        pool.shutdown(kill_workers=True)


def _shared_announcement() -> Any:
    """Of this process and its workers, only the first to compile says so."""
    if not kernel_cache.LOGGER.isEnabledFor(logging.WARNING):
        return get_context().Semaphore(0)
    if isinstance(kernel_cache.announcement, threading.Semaphore):
        kernel_cache.announcement = get_context().Semaphore(int(kernel_cache.announcement.acquire(False)))
    return kernel_cache.announcement


def _start_worker(parent_id: int, announcement: Any) -> None:
    kernel_cache.announcement = announcement
    collect_seldom()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_after, args=(parent_id,), daemon=True).start()


def _exit_after(parent_id: int) -> None:
    """The parent itself is watched, because on Windows an orphan keeps its `os.getppid()`."""
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(parent_id)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)
    os._exit(1)
