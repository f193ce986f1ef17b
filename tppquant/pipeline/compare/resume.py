"""Spreads a study's runs over the workers, skipping those that an earlier attempt finished."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from tppquant import __version__
from tppquant.formats.finished_runs import read_finished, write_finished
from tppquant.parallel.workers import map_runs
from tppquant.study.ions import RunIons
from tppquant.study.transfers import Sought
from tppquant.workflow.dispatch import Resources

FINISHED = "finished_runs"

Result = TypeVar("Result", RunIons, Sought)


def fingerprint(*parts: object) -> str:
    """Names a result by all that it depends on. A file counts by its path, size and time of change."""
    digest = hashlib.sha256(__version__.encode())
    for part in parts:
        if isinstance(part, Path):
            part = (str(part), part.stat().st_size, part.stat().st_mtime_ns)
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else ascii(part).encode())
    return digest.hexdigest()[:24]


@dataclass
class Work:
    resources: Resources
    folder: Path | None  # where finished runs are kept
    total: int = 0
    done: int = 0
    reused: int = 0

    def threads(self, runs: int) -> int:
        return max(self.resources.cores // runs, 1) if self.resources.local else 1

    def spread(self, function: Callable[[Any], Any], tasks: Iterable[Any], most: int) -> Iterator[tuple[int, Any]]:
        jobs, executor, scheduler = min(self.resources.cores, most), self.resources.executor, self.resources.scheduler
        return map_runs(function, tasks, jobs=jobs, executor=executor, scheduler=scheduler)

    def resume(
        self, function: Callable[[Any], Result], tasks: Iterable[tuple[int, str, Any]], most: int
    ) -> dict[int, Result]:
        """The result for each (run, fingerprint, task). A new one is saved as soon as it arrives."""
        results: dict[int, Result] = {}
        started: list[tuple[int, str]] = []

        def unfinished() -> Iterator[Any]:
            for run, name, task in tasks:
                if self.folder and (saved := read_finished(self.folder / f"{name}.npz")):
                    results[run] = cast(Result, saved)
                    self.reused += isinstance(saved, RunIons)
                    self.advance(1)
                else:
                    started.append((run, name))
                    yield task

        waiting = unfinished()
        if (first := next(waiting, None)) is not None:  # no worker is started for nothing
            for position, result in self.spread(function, chain([first], waiting), most - len(results)):
                run, name = started[position]
                results[run] = result
                if self.folder:
                    self.folder.mkdir(exist_ok=True)
                    write_finished(self.folder / f"{name}.npz", result)
                self.advance(1)
        return results

    def advance(self, steps: int) -> None:
        self.done += steps
        if self.resources.progress:
            self.resources.progress(self.done, self.total)
