"""Threads, for work that releases Python's lock: kernels, numpy and decompression."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_threads(function: Callable[[Item], Result], items: Iterable[Item], threads: int) -> Iterator[Result]:
    """As `map`. This thread draws the items, and stays only a few ahead of the results."""
    return map(function, items) if threads <= 1 else _ahead(function, items, threads, threads)


def batches(rows: np.ndarray, size: int = 1024) -> list[np.ndarray]:
    """Of a fixed size, so that the number of threads cannot change a result."""
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def in_one_thread(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """As `in_threads`, for a function that must be given its items in order."""
    return _ahead(function, items, 1, 3)


@contextmanager
def in_background(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Iterator[dict[Item, Future[Result]]]:
    """Further threads work through the items during the block. However it ends, none of them is at work after it."""
    pool = ThreadPoolExecutor(threads)
    try:
        yield {item: pool.submit(function, item) for item in items}
    finally:
        pool.shutdown(cancel_futures=True)


def _ahead(function: Callable[[Item], Result], items: Iterable[Item], threads: int, lead: int) -> Iterator[Result]:
    pool = ThreadPoolExecutor(threads)
    try:
        waiting: deque[Future[Result]] = deque()
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > lead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
