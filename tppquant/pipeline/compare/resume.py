"""Spreads a study's runs over the workers, skipping those that an earlier attempt finished."""

import hashlib
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from tppquant.formats.finished_runs import FinishedRuns, read_finished, write_finished
from tppquant.labels.label import Labelling
from tppquant.parallel.workers import Workers
from tppquant.pipeline.compare.searches import StudySearch
from tppquant.pipeline.steps.load import load_spectra
from tppquant.pipeline.steps.measure import Progress, Tally
from tppquant.settings import Settings
from tppquant.study.ions import RunIons
from tppquant.study.layout import Layout
from tppquant.study.runs import seek_transfers
from tppquant.study.transfers import Candidates, Sought

Ions = TypeVar("Ions", bound=RunIons)
Result = TypeVar("Result", bound=RunIons | Sought)


def fingerprint(*parts: object) -> str:
    """Names a result by the data that it depends on. A file counts by its path, size and time of change."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, Path):
            part = (str(part), part.stat().st_size, part.stat().st_mtime_ns)
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else ascii(part).encode())
    return digest.hexdigest()[:24]


class Work:
    """The two passes over a study's runs. `finished` is where they are kept, if anywhere."""

    def __init__(self, workers: Workers, progress: Progress | None, finished: FinishedRuns | None) -> None:
        self.workers, self._progress, self._finished = workers, progress, finished
        self._tally = Tally(None, 0)
        self._names: list[str] = []  # each run's fingerprint
        self.notes: list[str] = []

    def measure_runs(
        self,
        layout: Layout,
        searches: dict[Path, StudySearch],
        rejected: list[np.ndarray],
        settings: Settings,
        measure: Callable[..., Ions],
        options: Sequence[tuple[object, ...]] = (),
        passes: int = 1,
    ) -> list[Ions]:
        """What each run identified. `rejected` has, for each run, the rows of the PSMs whose peaks are rejected.

        `measure` takes the arguments of `identified_ions`, with the run's `options` after the settings.
        """
        options = options or [()] * len(layout.runs)
        count, threads = len(layout.runs), self.workers.threads(len(layout.runs))
        self._tally = Tally(self._progress, count * passes)
        self._names = [
            fingerprint(run.name, run.search, run.spectra, settings, searches[run.search].label, rows, *own)
            for run, rows, own in zip(layout.runs, rejected, options, strict=True)
        ]
        for search in searches.values():
            search.stamp.check()

        def call(number: int) -> Callable[[], Ions]:
            run = layout.runs[number]
            psms = searches[run.search].psms.pop(run.spectra)
            return partial(
                _with_spectra,
                measure,
                run.spectra,
                threads,
                run.name,
                psms,
                rejected[number],
                settings,
                *options[number],
            )

        runs, reused = {}, 0
        for number, result, earlier in self._resume(dict(enumerate(self._names)), call):
            runs[number], reused = result, reused + earlier
        for search in searches.values():
            search.psms.clear()  # those of the runs that were not measured again
        if reused:
            self.notes.append(f"{reused} of {count} runs were finished earlier, and were not measured again.")
        return [runs[number] for number in range(count)]

    def measure_transfers(
        self, wanted: dict[int, Callable[[], Candidates]], runs: list[RunIons], labelling: Labelling, settings: Settings
    ) -> Generator[tuple[int, Candidates, Sought], None, None]:
        """Each run as it finishes."""

        def call(run: int) -> Callable[[], Sought]:
            models, threads = runs[run].models, self.workers.threads(len(wanted))
            return partial(
                _with_spectra, seek_transfers, models[0].spectra, threads, wanted[run](), models, labelling, settings
            )

        def name(run: int) -> str:
            candidates = wanted[run]()
            return fingerprint(self._names[run], candidates.faims_volts, *vars(candidates.precursors).values())

        for run, found, _ in self._resume({run: name(run) for run in wanted}, call):
            yield run, wanted[run](), found
        self._tally.advance(self._tally.total)

    def _resume(
        self, names: dict[int, str], call: Callable[[int], Callable[[], Result]]
    ) -> Iterator[tuple[int, Result, bool]]:
        """Each named run, its result, and whether that was there already. A new one is saved as soon as it arrives."""
        paths = {run: self._finished.path(name) for run, name in names.items()} if self._finished else {}
        waiting = []
        for run in names:
            if run in paths and (saved := read_finished(paths[run])):
                self._tally.advance(1)
                yield run, cast(Result, saved), True
            else:
                waiting.append(run)
        for position, result in self.workers.run(map(call, waiting), len(waiting)) if waiting else ():
            if (run := waiting[position]) in paths:
                paths[run].parent.mkdir(exist_ok=True)
                write_finished(paths[run], result)
            self._tally.advance(1)
            yield run, result, False


def _with_spectra(measure: Callable[..., Result], path: Path, threads: int, *arguments: Any) -> Result:
    """What a worker does."""
    return measure(load_spectra(path, threads), *arguments, threads)
