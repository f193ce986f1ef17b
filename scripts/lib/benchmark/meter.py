"""Seconds and memory of a command, with every process that it starts."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import psutil

_MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Command:
    name: str
    arguments: Sequence[str | Path]
    folder: Path
    prepare: Callable[[], object] = lambda: None  # before each run, untimed
    check: Callable[[], bool] = lambda: True  # after it: was the work really done?
    variables: dict[str, str] = field(default_factory=dict)
    sample_seconds: float = 0.01  # between looks at its memory, each of which takes time from it


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def measure(commands: Sequence[Command], repeats: int) -> list[Cost]:
    """Median times, with the commands taking turns so that a change in the machine's load falls on all alike.

    Memory comes from one earlier run, as watching it takes time. That run also fills the caches.
    """
    megabytes = [run(command, watch_memory=True).megabytes for command in commands]
    rounds = [[run(command) for command in commands] for _ in range(repeats)]
    return [
        Cost(statistics.median(c.seconds for c in costs), statistics.median(c.cpu_seconds for c in costs), peak)
        for peak, *costs in zip(megabytes, *rounds, strict=True)
    ]


def run(command: Command, watch_memory: bool = False) -> Cost:
    command.prepare()
    with tempfile.TemporaryFile() as log:
        start, peak_bytes = time.perf_counter(), 0
        process = subprocess.Popen(
            command.arguments, cwd=command.folder, env=os.environ | command.variables, stdout=log, stderr=log
        )
        while not (ended := os.wait4(process.pid, os.WNOHANG if watch_memory else 0))[0]:
            peak_bytes = max(peak_bytes, _resident_bytes(process.pid))
            time.sleep(command.sample_seconds)
        seconds = time.perf_counter() - start
        _, status, usage = ended
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode or not command.check():
            log.seek(0)
            sys.exit(
                f"error: {command.name} failed in {command.folder}:\n{log.read()[-2000:].decode(errors='replace')}"
            )
    # The kernel's own high-water mark catches a spike of one process between two samples.
    return Cost(seconds, usage.ru_utime + usage.ru_stime, max(peak_bytes, usage.ru_maxrss * _MAXRSS_BYTES) / 1e6)


def _resident_bytes(pid: int) -> int:
    """Pages that processes share are counted in each, so this errs high."""
    total = 0
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        for process in (root, *root.children(recursive=True)):
            with suppress(psutil.Error):
                total += process.memory_info().rss
    return total
