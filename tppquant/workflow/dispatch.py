"""Spreads a plan's spectrum files over the workers and gathers what they measured."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from tppquant.errors import TppquantError
from tppquant.parallel.workers import available_cores, map_runs
from tppquant.status import Status
from tppquant.workflow.measuring import FileTask, Measured, measure_file, measure_spectra
from tppquant.workflow.plan import Plan, SpectrumFile

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Resources:
    """Where the work runs, and who is told how far it is. None of it changes a result."""

    jobs: int | None = None
    executor: Executor | None = None
    scheduler: str | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1:
            raise TppquantError(f"jobs must be 1 or more, or None for every core, not {self.jobs}")

    @property
    def cores(self) -> int:
        return self.jobs or available_cores()

    @property
    def local(self) -> bool:
        return self.executor is None and self.scheduler is None


def file_task(plan: Plan, file: SpectrumFile, threads: int = 1, max_evidence: int | None = 0) -> FileTask:
    """The task for one file. It gets the part of `max_evidence` that matches its share of the PSMs."""
    return FileTask(
        path=file.path,
        name=file.name,
        psms=[plan.psms[row] for row in file.rows.tolist()],
        summaries=file.summaries,
        status=plan.status[file.rows],
        precursors=plan.precursors.take(file.rows),
        labelling=plan.label.labelling,
        settings=plan.settings,
        threads=threads,
        max_evidence=max_evidence and -(-max_evidence * len(file.rows) // len(plan.psms)),
    )


def measure_plan(plan: Plan, resources: Resources, max_evidence: int | None = 0) -> Measured:
    """Measure every file: several in processes of their own, or one in threads."""
    threads = max(resources.cores // len(plan.files), 1) if resources.local else 1
    tasks = (file_task(plan, file, threads, max_evidence) for file in plan.files)
    total, done = int((plan.status == 0).sum()), 0

    def advance(psms: int) -> None:
        nonlocal done
        done += psms
        if resources.progress:
            resources.progress(min(done, total), total)

    advance(0)
    parts: dict[int, Measured] = {}
    jobs = min(resources.cores, len(plan.files))
    if resources.local and jobs == 1:
        for index, task in enumerate(tasks):
            if task.path in plan.loaded:
                parts[index] = measure_spectra(task, plan.loaded.pop(task.path), advance)
            else:
                parts[index] = measure_file(task, advance)
    else:
        finished = map_runs(measure_file, tasks, jobs=jobs, executor=resources.executor, scheduler=resources.scheduler)
        for index, parts[index] in finished:
            advance(int((plan.status[plan.files[index].rows] == 0).sum()))
    advance(total - done)
    measured = gather(plan, [parts[index] for index in range(len(plan.files))])
    _check_placed(plan, measured)
    return measured


def gather(plan: Plan, parts: list[Measured]) -> Measured:
    """The results of the plan's files, in their order, as one."""
    whole = Measured.nothing(plan.status, plan.precursors)
    first_peaks: Iterable[int] = accumulate((part.peak.max() + 1 for part in parts), initial=0)
    evidence = []
    for file, part, first_peak in zip(plan.files, parts, first_peaks, strict=False):
        whole.areas.put(file.rows, part.areas)
        for numbers, own in zip(whole.scans, part.scans, strict=True):
            numbers[file.rows] = own
        whole.peak[file.rows] = np.where(part.peak < 0, -1, part.peak + first_peak)
        whole.seconds[file.rows], whole.offset_ppm[file.rows] = part.seconds, part.offset_ppm
        whole.runs.extend(part.runs)
        whole.notes.extend(part.notes)
        for turn, (row, kept) in enumerate(part.evidence.items()):
            evidence.append((turn / len(part.evidence), int(file.rows[row]), kept))
    whole.evidence.update((row, kept) for _, row, kept in sorted(evidence, key=lambda each: each[:2]))
    return whole


def _check_placed(plan: Plan, measured: Measured) -> None:
    """A search whose scans are nowhere in its spectra was most likely paired with the wrong file."""
    if not measured.runs and (lost := measured.areas.status == Status.SCAN_NOT_FOUND).any():
        paths = ", ".join(str(file.path) for file in plan.files if lost[file.rows].any())
        raise TppquantError(
            f"{plan.pepxml}: none of its {lost.sum()} PSMs could be placed in {paths} by id, scan number or time. "
            "Are these the spectra that were searched?"
        )
