"""Measuring a search: each spectrum file by one worker, and the parts put together again."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tppquant.engine.measurement import MeasuredPsms
from tppquant.errors import TppquantError
from tppquant.labels.assignment import LabelledPsms
from tppquant.parallel.kernel_cache import worth_a_head_start
from tppquant.parallel.workers import Workers, meanwhile
from tppquant.pipeline.steps.read import Run, find_runs
from tppquant.settings import Settings
from tppquant.spectra.scans import Spectra
from tppquant.status import Status

Progress = Callable[[int, int], None]


class Tally:
    """Tells the caller how much of the work is done."""

    def __init__(self, progress: Progress | None, total: int) -> None:
        self.progress, self.total, self.done = progress, total, 0
        self.advance(0)

    def advance(self, steps: int) -> None:
        self.done = min(self.done + steps, self.total)
        if self.progress:
            self.progress(self.done, self.total)


def compiling_ahead(workers: Workers) -> AbstractContextManager[None]:
    """In a first run, another core compiles the fit while the files are read and the smaller kernels are compiled."""
    return meanwhile(_compile_fit) if workers.threads(1) > 1 and worth_a_head_start("fit_rows") else nullcontext()


def _compile_fit() -> None:
    from tppquant.ratio.envelope.batch import compile_fit

    compile_fit()


def measure_runs(
    labelled: LabelledPsms,
    folders: list[Path],
    loaded: dict[Path, Spectra],
    settings: Settings,
    workers: Workers,
    progress: Progress | None = None,
    max_evidence: int | None = 0,
) -> MeasuredPsms:
    """Several files go to processes of their own, and one to threads. Spectra in `loaded` are taken out and used."""
    runs, notes = find_runs(labelled.psms, folders)
    wanted, here = labelled.status == 0, workers.in_process(len(runs))
    tally = Tally(progress, int(wanted.sum()))
    calls = (
        partial(
            _measure_run,
            run,
            labelled.take(run.rows) if len(run.rows) < len(labelled) else labelled,
            settings,
            loaded.pop(run.path, None) if here else None,
            threads=workers.threads(len(runs)),
            max_evidence=max_evidence and -(-max_evidence * len(run.rows) // len(labelled)),
            progress=tally.advance if here else None,
        )
        for run in runs
    )
    parts, done = {}, 0
    for index, parts[index] in workers.run(calls, len(runs)):
        done += int(wanted[runs[index].rows].sum())
        tally.advance(done - tally.done)
    measured = _gathered(labelled, runs, [parts[index] for index in range(len(runs))])
    if not measured.runs and (lost := measured.areas.status == Status.SCAN_NOT_FOUND).any():
        paths = ", ".join(str(run.path) for run in runs if lost[run.rows].any())
        raise TppquantError(
            f"{labelled.psms.path}: none of its {lost.sum()} PSMs could be placed in {paths} by id, scan number or "
            "time. Are these the spectra that were searched?"
        )
    return replace(measured, notes=notes + measured.notes)


def _measure_run(
    run: Run, labelled: LabelledPsms, settings: Settings, spectra: Spectra | None, threads: int, **options: Any
) -> MeasuredPsms:
    """A worker holds one file's centroids at a time."""
    from tppquant.engine.psms import measure_psms  # late: only the process that measures needs numba
    from tppquant.pipeline.steps.load import load_spectra

    if labelled.status.all():
        return MeasuredPsms.none_found(labelled, run.name)
    spectra = spectra or load_spectra(run.path, threads)
    return measure_psms(run.name, labelled, spectra, settings, threads=threads, **options)


def _gathered(labelled: LabelledPsms, runs: list[Run], parts: list[MeasuredPsms]) -> MeasuredPsms:
    """Peaks are numbered through, and the runs take turns in the order of the evidence."""
    whole, first_peak, evidence = MeasuredPsms.none_found(labelled, ""), 0, []
    for run, part in zip(runs, parts, strict=True):
        whole.put(run.rows, replace(part, peak=np.where(part.peak < 0, -1, part.peak + first_peak)))
        first_peak += part.peak.max() + 1
        whole.runs.extend(part.runs)
        whole.notes.extend(part.notes)
        for turn, (row, kept) in enumerate(part.evidence.items()):
            evidence.append((turn / len(part.evidence), int(run.rows[row]), kept))
    whole.evidence.update((row, kept) for _, row, kept in sorted(evidence, key=lambda each: each[:2]))
    return whole
