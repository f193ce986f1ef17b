"""One call in a second process, while this one does something else."""

import gc
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NoReturn

from tppquant.parallel.workers import interrupts_held, local_processes

Call = Callable[[], bytes]

_SIZE_BYTES = 8


def on_the_side(call: Call) -> AbstractContextManager[Call]:
    """Start `call`, and yield a function that waits for its answer. The process ends with the block.

    The answer is empty if the process was lost, and may be if the call failed. The caller then makes the call itself.
    """
    return _forked(call) if _has_one_thread() else _spawned(call)


def _has_one_thread() -> bool:
    """Only then is a fork safe. Linux also counts the threads of native libraries."""
    threads = Path("/proc/self/task")
    return hasattr(os, "fork") and threads.is_dir() and len(list(threads.iterdir())) == 1


@contextmanager
def _spawned(call: Call) -> Iterator[Call]:
    def answer() -> bytes:
        with suppress(RuntimeError):  # the process was lost
            return future.result()
        return b""

    with local_processes(1) as submit:
        future = submit(call)
        yield answer


@contextmanager
def _forked(call: Call) -> Iterator[Call]:
    """A copy of this process has no interpreter to start and nothing to import."""
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as receiver, os.fdopen(writing, "wb") as sender:

        def answer() -> bytes:
            size, sent = receiver.read(_SIZE_BYTES), receiver.read()
            return sent if len(sent) == int.from_bytes(size) else b""

        child = None
        try:
            with interrupts_held(), suppress(OSError):  # without a process there is no answer
                if (child := os.fork()) == 0:
                    _send_and_exit(call, receiver, sender)
            sender.close()
            yield answer
        finally:
            if child:
                with suppress(OSError):  # a program that ignores SIGCHLD has no child to wait for
                    os.kill(child, signal.SIGKILL)
                    os.waitpid(child, 0)


def _send_and_exit(call: Call, receiver: BinaryIO, sender: BinaryIO) -> NoReturn:
    """Whatever happens, the copy runs none of the original's clean-up. An orphan ends on the broken pipe."""
    try:
        gc.disable()
        receiver.close()
        answer = call()
        sender.write(len(answer).to_bytes(_SIZE_BYTES))
        sender.write(answer)
        sender.close()
    finally:
        os._exit(0)
