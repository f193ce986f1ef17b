"""Measuring runs, for every command: each spectrum file by one worker, unless an earlier attempt finished it."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tppquant.engine.drawings import Drawn
from tppquant.engine.measurement import MeasuredPsms, evidence_share
from tppquant.errors import TppquantError
from tppquant.formats.find import AnyPath, folders_of
from tppquant.formats.finished_runs import FinishedRuns, fingerprint, read_finished, write_finished
from tppquant.formats.tables.rejections import read_rejections
from tppquant.formats.tables.standards import read_standards
from tppquant.identifications.rejections import Rejections
from tppquant.identifications.standards import Standards
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.standards import Spike, as_spiked, named_spike
from tppquant.parallel.kernel_cache import worth_a_head_start
from tppquant.parallel.workers import Workers, meanwhile
from tppquant.pipeline.steps.read import find_runs
from tppquant.report.kept_plots import KeptPlots
from tppquant.results.measured_run import MeasuredRun
from tppquant.results.standards import recognised_spike, run_measurements, suspected_spike
from tppquant.settings import Settings, check_settings
from tppquant.spectra.scans import Spectra
from tppquant.status import Status
from tppquant.study.ions import usable_psms

Progress = Callable[[int, int], None]
Result = TypeVar("Result")


class Task(NamedTuple):
    """One run to be measured."""

    name: str
    spectra: Path
    labelled: LabelledPsms
    settings: Settings
    max_evidence: int | None = 0
    from_apex: bool = False  # fit each ion again from its apex, for amounts that are compared between runs
    new_channel: int | None = None  # in a pulse, that of the protein made since time 0
    files: str = ""  # the fingerprint of its search and its spectra, for a run that is kept
    standards: Standards | None = None

    @property
    def fingerprint(self) -> str:
        name, _, labelled, *choices = self
        return fingerprint(name, labelled.label, *choices)


class WithPlots(NamedTuple):
    """A worker's result, with plots that stay on disk until it is known which of them a report wants."""

    result: Any
    plots: KeptPlots
    slot: str  # a fingerprint of the run and the pass; they replace the plots that it had, which are large


@dataclass
class Work:
    """What every command is given for measuring its runs. It tells the caller how much is done."""

    settings: Settings
    folders: list[Path]  # to look for spectra in
    workers: Workers
    progress: Progress | None = None
    rejections: Rejections | None = None
    finished: FinishedRuns | None = None  # where runs are kept for resuming
    done: int = 0
    total: int = 0
    reused: int = 0  # results that an earlier attempt had finished
    standards: Standards | None = None
    keeps_plots: bool = False  # of every fit, beside the `finished` runs

    @classmethod
    def of(
        cls, settings: Settings | None, spectra_dirs: Sequence[AnyPath], workers: Workers, progress: Progress | None,
        reject: AnyPath | None, standards: AnyPath | None = None,
    ) -> "Work":  # fmt: skip
        settings = settings or Settings()
        check_settings(settings)
        folders, rejections = folders_of(spectra_dirs), read_rejections(reject)
        return cls(settings, folders, workers, progress, rejections, standards=read_standards(standards))

    def start(self, total: int) -> None:
        self.total = total
        self.advance(0)

    def advance(self, steps: int) -> None:
        self.done = min(self.done + steps, self.total)
        if self.progress:
            self.progress(self.done, self.total)

    def results(
        self, fingerprints: dict[int, str], call: Callable[[int], Callable[[], Result | WithPlots]]
    ) -> Generator[tuple[int, Result], None, None]:
        """Each run's number and result, as it arrives. `call` is asked for a run only when a worker is free."""
        waiting = []
        for run, name in fingerprints.items():
            if self.finished and (saved := read_finished(self.finished.path(name))) is not None:
                self.reused += 1
                yield run, saved
            else:
                waiting.append(run)
        for position, sent in self.workers.run(map(call, waiting), len(waiting)) if waiting else ():
            name, result = fingerprints[waiting[position]], sent.result if isinstance(sent, WithPlots) else sent
            if self.finished:
                if isinstance(sent, WithPlots):
                    self.keep_plots(sent.slot, name, sent.plots)
                write_finished(self.finished.path(name), result)
            yield waiting[position], result

    def keep_plots(self, slot: str, name: str, plots: KeptPlots) -> None:
        """`name` is the fingerprint of the result that they show."""
        if self.finished:
            write_finished(self.finished.path(slot), (name, *plots))

    def kept_plots(self, slot: str, name: str) -> KeptPlots | None:
        saved = self.finished and read_finished(self.finished.path(slot))
        return KeptPlots(*saved[1:]) if saved and saved[0] == name else None

    def measure_runs(
        self, tasks: dict[int, Task], loaded: dict[Path, Spectra] | None = None, count_psms: bool = False
    ) -> Generator[tuple[int, Task, MeasuredRun], None, None]:
        """Several files go to processes of their own, and one to threads. Progress is in runs, unless `count_psms`.

        Tasks, and spectra that are `loaded` already, are taken out as they are used, which frees their memory. The task
        that comes back has its PSMs as they were measured, which differs for spiked standards.
        """
        here, threads = self.workers.in_process(len(tasks)), self.workers.threads(len(tasks))

        def call(run: int) -> Callable[[], MeasuredRun | WithPlots]:
            if self.keeps_plots:
                return partial(measure_with_plots, tasks[run], threads)
            spectra = loaded.pop(tasks[run].spectra, None) if loaded and here else None
            return partial(measure_run, tasks[run], threads, spectra, self.advance if here and count_psms else None)

        done = self.done
        for run, measured in self.results({run: task.fingerprint for run, task in tasks.items()}, call):
            task = tasks.pop(run)
            done += int((task.labelled.status == 0).sum()) if count_psms else 1
            self.advance(done - self.done)
            yield run, task._replace(labelled=as_spiked(task.labelled, measured.spike)), measured


def plots_slot(files: str, transfers: bool) -> str:
    """Of the run whose search and spectra have this fingerprint."""
    return fingerprint("plots", files, transfers)


def measure_with_plots(task: Task, threads: int) -> WithPlots:
    run, rows, drawn = measure_and_draw(task, threads)
    return WithPlots(run, KeptPlots.of(rows, drawn), plots_slot(task.files, False))


def measure_and_draw(task: Task, threads: int) -> tuple[MeasuredRun, np.ndarray, Drawn]:
    """With the rows of the PSMs that may stand for an ion in a study, and their fits."""
    drawn = Drawn.nothing(*task.labelled.precursors.mass_da.shape)
    run = measure_run(task, threads, drawn=drawn)
    rows = np.flatnonzero(drawn.fitted & usable_psms(as_spiked(task.labelled, run.spike)))
    return run, rows, drawn.take(rows)


def measure_run(
    task: Task, threads: int = 1, spectra: Spectra | None = None, progress: Callable[[int], None] | None = None,
    drawn: Drawn | None = None,
) -> MeasuredRun:  # fmt: skip
    """What a worker does. It holds one file's centroids at a time. Each PSM's last fit is put in `drawn`."""
    from tppquant.engine.psms import corrected_psms, measure_psms  # late: only a process that measures needs numba
    from tppquant.kinetics.mixed_forms import fit_mixed_forms
    from tppquant.pairs.leftovers import leftover_ions
    from tppquant.pipeline.steps.load import load_spectra
    from tppquant.study.refits import fit_from_apex

    name, path, labelled, settings, max_evidence, from_apex, new_channel, _, standards = task
    spike = named_spike(labelled, standards) if standards else None
    if as_spiked(labelled, spike).status.all():
        nothing = MeasuredPsms.none_found(labelled, name)
        return replace(MeasuredRun.checked(labelled, nothing, nothing, settings), spike=spike)
    if new_channel is not None and labelled.label.residues:  # a series fits its own pool of amino acids
        settings = replace(settings, incorporation="off")
    spectra = spectra or load_spectra(path, threads)
    if spike:
        return MeasuredRun.spiked(*_measure_spiked(task, spike, spectra, threads, progress, drawn), spike)
    seen = measure_psms(
        name, labelled, spectra, settings, threads=threads, max_evidence=max_evidence, progress=progress, drawn=drawn,
        leftovers=leftover_ions,
    )  # fmt: skip
    run = MeasuredRun.checked(labelled, corrected_psms(labelled, seen), seen, settings, pulse=new_channel is not None)
    if new_channel is not None:
        return replace(run, refit=fit_mixed_forms(spectra, labelled, run, new_channel, settings, threads))
    if from_apex:
        return replace(run, refit=fit_from_apex(spectra, labelled, run, settings, threads, drawn))
    if len(labelled.label.channels) == 2 and not settings.alone and (trial := suspected_spike(labelled, run)):
        fits = drawn and Drawn.nothing(*drawn.channel_mz.shape)
        labelled, measured = _measure_spiked(task, trial, spectra, threads, drawn=fits)
        if found := recognised_spike(run_measurements(labelled, measured)):
            if drawn and fits:
                drawn.put(np.arange(len(fits)), fits)
            return MeasuredRun.spiked(labelled, measured, trial._replace(forms=found.forms))
    return run


def _measure_spiked(
    task: Task, spike: Spike, spectra: Spectra, threads: int, progress: Callable[[int], None] | None = None,
    drawn: Drawn | None = None,
) -> tuple[LabelledPsms, MeasuredPsms]:  # fmt: skip
    from tppquant.engine.psms import corrected_psms, measure_psms

    labelled, settings = as_spiked(task.labelled, spike), task.settings
    if spike.heavy and labelled.label.residues and not settings.stated_incorporation:
        settings = replace(settings, incorporation="off")  # no cell made the standards
    seen = measure_psms(
        task.name, labelled, spectra, settings, threads=threads, max_evidence=task.max_evidence, progress=progress,
        spike=spike, drawn=drawn,
    )  # fmt: skip
    return labelled, corrected_psms(labelled, seen)


def measure_sample(
    labelled: LabelledPsms, loaded: dict[Path, Spectra], work: Work, max_evidence: int | None = 0
) -> MeasuredRun:
    """A design of one sample, whose fractions are the spectrum files of one search.

    The rows of `labelled` become what was measured, which differs for spiked standards.
    """
    runs, notes = find_runs(labelled.psms, work.folders)
    tasks = {}
    for number, (name, path, rows) in enumerate(runs):
        own = labelled if len(runs) == 1 else labelled.take(rows)
        share = evidence_share(max_evidence, len(rows), len(labelled))
        tasks[number] = Task(name, path, own, work.settings, share, standards=work.standards)
    work.start(int((labelled.status == 0).sum()))
    parts = {}
    for number, task, part in work.measure_runs(tasks, loaded, count_psms=True):
        parts[number] = part
        if part.spike:
            labelled.put(runs[number].rows, task.labelled)
    measured = MeasuredRun.of_fractions(labelled, [run.rows for run in runs], [parts[n] for n in range(len(runs))])
    lost = measured.areas.status == Status.SCAN_NOT_FOUND
    refuse_unplaced(labelled, measured, [run.path for run in runs if lost[run.rows].any()])
    return replace(measured, notes=notes + measured.notes)


def refuse_unplaced(labelled: LabelledPsms, measured: MeasuredRun, spectra: list[Path]) -> None:
    if not measured.models and (lost := (measured.areas.status == Status.SCAN_NOT_FOUND).sum()):
        raise TppquantError(
            f"{labelled.psms.path}: none of its {lost} PSMs could be placed in {', '.join(map(str, spectra))} by id, "
            "scan number or time. Are these the spectra that were searched, with their MS2 scans?"
        )


@contextmanager
def compiling_ahead(workers: Workers) -> Iterator[Workers]:
    """In a first run, another core compiles the fit while the files are read and the smaller kernels are compiled.

    Gives the workers that are left for reading, since all else waits for that core.
    """
    if workers.threads(1) == 1 or not worth_a_head_start("fit_rows"):
        yield workers
        return
    with meanwhile(_compile_fit):
        from tppquant.engine.neighbours import compile_neighbours

        compile_neighbours()  # the one kernel that is first needed after the fit
        yield replace(workers, jobs=workers.cores - 1)


def _compile_fit() -> None:
    from tppquant.ratio.envelope.batch import compile_fit

    compile_fit()
