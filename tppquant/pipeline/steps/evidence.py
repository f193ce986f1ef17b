"""The evidence behind a study's measurements: from the plots that its workers kept, or from the spectra again."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from tppquant.engine.drawings import Drawn, Evidence
from tppquant.engine.measurement import RunResult
from tppquant.engine.psms import measure_again
from tppquant.errors import TppquantError
from tppquant.formats.finished_runs import fingerprint
from tppquant.identifications.standards import Standards
from tppquant.kinetics.mixed_forms import with_mixed_identifications
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors
from tppquant.parallel.workers import Workers
from tppquant.pipeline.steps.design import Study, read_study
from tppquant.pipeline.steps.load import load_spectra
from tppquant.pipeline.steps.measure import Task, Work, measure_and_draw, plots_slot
from tppquant.report.evidence_blocks import PEAKS_PER_BLOCK, PackedEvidence
from tppquant.report.kept_plots import KeptPlots, Plot, page_blocks
from tppquant.results.measured_run import MeasuredRun
from tppquant.settings import Settings
from tppquant.study.comparison import Comparison
from tppquant.study.design import Design, Layout
from tppquant.study.interest import ions_by_interest
from tppquant.study.ions import Features, Ions
from tppquant.study.transfers import Candidates, sought_in_fits
from tppquant.table import rows_by_group

EVIDENCE_BYTES = 18_000_000
_LEAST_PLOT_BYTES = 250  # in a page; it says only how many plots are worth fetching
_REMEMBERED_PASSES = 4

Redraw = Callable[[], tuple[np.ndarray, Drawn]]  # gives the numbers of some fits, and the fits


class Origin(NamedTuple):
    """What it takes to read a study's searches as they were read, from any working directory."""

    design: Design
    settings: Settings  # as they were given
    folders: list[Path]
    standards: Standards | None
    new_channels: tuple[int, ...] = ()  # of each run of a pulse

    @classmethod
    def of(cls, design: Design, work: Work) -> "Origin":
        design = replace(design, rows=[replace(row, file=row.file.absolute()) for row in design.rows])
        return cls(design, work.settings, [folder.absolute() for folder in work.folders], work.standards)

    def read(self, searches: set[Path], workers: Workers) -> Study:
        design = replace(self.design, rows=[row for row in self.design.rows if row.file in searches])
        work = Work(self.settings, self.folders, workers, standards=self.standards)
        return read_study(design, work, pulse=bool(self.new_channels))

    def of_pulse(self, label: str, new_channels: Sequence[int]) -> "Origin":
        """The label is named, because a search of an early time may not show it."""
        return self._replace(settings=replace(self.settings, label=label), new_channels=tuple(new_channels))


class RunFiles(NamedTuple):
    name: str
    search: Path
    spectra: Path
    fingerprints: dict[Path, str]

    @classmethod
    def of_runs(cls, layout: Layout) -> list["RunFiles"]:
        files = [(run.name, run.search.absolute(), run.spectra) for run in layout.runs]
        return [cls(*own, {path: fingerprint(path) for path in own[1:]}) for own in files]

    def check(self, *paths: Path) -> None:
        for path in paths:
            try:
                fault = "has changed" * (fingerprint(path) != self.fingerprints[path])
            except OSError:
                fault = "was moved or deleted"
            if fault:
                raise TppquantError(
                    f"{path}: it {fault} since {self.name} was measured, so the evidence cannot be drawn from it. "
                    "Put it back, or measure the study again."
                )


@dataclass
class KeptRun:
    """The fingerprints of a run's search and spectra, and of what its two passes stored."""

    files: str
    identified: str
    transfers: str = ""


class _Pass(NamedTuple):
    """Some measurements that one pass over one run gave."""

    run: int
    transferred: bool
    rows: np.ndarray


@dataclass(frozen=True)
class StudyFits:
    """Makes any fit of a study again. It holds no spectra and no PSMs."""

    origin: Origin
    files: list[RunFiles]
    models: list[list[RunResult]]  # of each run
    labelling: Labelling
    settings: Settings
    precursors: Precursors  # of each ion, as is the next
    faims_volts: np.ndarray
    run_starts: np.ndarray  # among the measurements
    fit: np.ndarray  # of each measurement, as are the next three; see `Origins`
    transferred: np.ndarray
    seconds: np.ndarray
    mobility: np.ndarray
    _recent: dict[tuple[int, bool], dict[int, tuple[Evidence, np.ndarray]]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, origin: Origin, files: list[RunFiles], runs: list[MeasuredRun], study: Study, ions: Ions,
        features: Features,
    ) -> Self:  # fmt: skip
        assert features.origins
        order = features.table_order()
        return cls(
            origin, files, [run.models for run in runs], study.label.labelling, study.work.settings, ions.precursors,
            ions.faims_volts, np.searchsorted(features.run[order], np.arange(len(runs) + 1)),
            features.origins.fit[order], features.transferred[order], features.origins.seconds[order],
            features.origins.mobility[order],
        )  # fmt: skip

    def evidence(self, row: int) -> tuple[Evidence, np.ndarray]:
        """The whole pass is drawn and remembered, because the next call is often for another of its peptides."""
        (own,) = self.passes(np.array([row]))
        self._check(own)
        key = own.run, own.transferred
        if (found := self._recent.pop(key, None)) is None:
            rows = np.arange(*self.run_starts[own.run : own.run + 2])
            whole = own._replace(rows=rows[self.transferred[rows] == own.transferred])
            (redraw,) = self.redraws([whole], Workers())
            fit, drawn = redraw()
            found = dict(zip(fit.tolist(), zip(drawn.evidence(), drawn.channel_mz, strict=True), strict=True))
        self._recent[key] = found
        for stale in list(self._recent)[:-_REMEMBERED_PASSES]:
            del self._recent[stale]
        if self.fit[row] not in found:
            raise TppquantError(f"{self.files[own.run].spectra}: it has no scans in which this ion could be sought.")
        return found[self.fit[row]]

    def passes(self, rows: np.ndarray) -> Iterator[_Pass]:
        number = 2 * (np.searchsorted(self.run_starts, rows, "right") - 1) + self.transferred[rows]
        for at, own in enumerate(rows_by_group(number, 2 * len(self.files))):
            if len(own):
                yield _Pass(at // 2, bool(at % 2), rows[own])

    def redraws(self, passes: Sequence[_Pass], workers: Workers) -> Iterator[Redraw]:
        """A call for each, which a worker can make.

        Identified ions are fitted beside each other, so all of a run's are measured again. A transfer is fitted alone.
        """
        for each in passes:
            self._check(each)
        searches = {self.files[each.run].search for each in passes if not each.transferred}
        read = self.origin.read(searches, workers).searches if searches else {}
        threads, from_apex = workers.threads(len(passes)), len(self.labelling.channels) == 1
        for run, transferred, rows in passes:
            name, search, spectra, _ = self.files[run]
            if transferred:
                where = self.seconds[rows], self.mobility[rows]
                ions = sought_in_fits(self.precursors, self.faims_volts, self.fit[rows], *where)
                how = self.models[run], self.labelling, self.settings, threads
                yield partial(_draw_transfers, spectra, self.fit[rows], ions, *how)
                continue
            if (psms := read[search].psms.pop(spectra, None)) is None:
                raise TppquantError(f"{search}: it now leads to other spectra than {spectra}. Measure the study again.")
            task = Task(name, spectra, psms, self.settings, from_apex=from_apex, standards=self.origin.standards)
            if new := self.origin.new_channels:
                task = task._replace(labelled=with_mixed_identifications(psms, new[run]), new_channel=new[run])
            yield partial(_draw_identified, task, threads)

    def _check(self, own: _Pass) -> None:
        files = self.files[own.run]
        files.check(files.spectra, *[files.search] * (not own.transferred))


class ChosenFits(NamedTuple):
    """For a table whose rows each stand on one of a study's measurements."""

    fits: StudyFits
    measurement: np.ndarray

    def evidence(self, row: int) -> tuple[Evidence, np.ndarray]:
        return self.fits.evidence(int(self.measurement[row]))


def _draw_identified(task: Task, threads: int) -> tuple[np.ndarray, Drawn]:
    return measure_and_draw(task, threads)[1:]


def _draw_transfers(
    path: Path, fit: np.ndarray, ions: Candidates, models: list[RunResult], labelling: Labelling, settings: Settings,
    threads: int,
) -> tuple[np.ndarray, Drawn]:  # fmt: skip
    drawn, spectra = Drawn.nothing(*ions.precursors.mass_da.shape), load_spectra(path, threads)
    measure_again(spectra, ions.precursors, ions.faims_volts, models, labelling, settings, threads, drawn)
    return fit[drawn.fitted], drawn.take(drawn.fitted)


def evidence_for_report(
    result: Comparison, fits: StudyFits, kept: list[KeptRun], work: Work, all_evidence: bool
) -> PackedEvidence:
    """The ions follow each other in the order of their interest, each with all its runs."""
    ion, max_bytes = result.measurements["ion"], np.inf if all_evidence else EVIDENCE_BYTES
    rows = np.argsort(np.argsort(ions_by_interest(result))[ion], kind="stable")
    rows = rows[: None if all_evidence else EVIDENCE_BYTES // _LEAST_PLOT_BYTES]
    plots = _plots(rows, fits, kept, work, result.notes)
    rows, blocks = np.array([row for row in rows.tolist() if row in plots], np.int64), []
    for block in page_blocks([plots[row] for row in rows.tolist()]):
        if (max_bytes := max_bytes - len(block)) < 0:
            break
        blocks.append(block)
    place, rows = np.full(len(ion), -1), rows[: len(blocks) * PEAKS_PER_BLOCK]
    place[rows] = np.arange(len(rows))
    return PackedEvidence(blocks, place)


def _plots(rows: np.ndarray, fits: StudyFits, kept: list[KeptRun], work: Work, notes: list[str]) -> dict[int, Plot]:
    """By row. A pass that was finished without a report kept no plots, and is made again for them."""
    found: dict[int, Plot] = {}

    def add(own: _Pass, plots: KeptPlots) -> None:
        pairs = zip(own.rows.tolist(), plots.plots(fits.fit[own.rows]), strict=True)
        found.update((row, plot) for row, plot in pairs if plot)

    def stored_as(own: _Pass) -> tuple[str, str]:
        run = kept[own.run]
        return plots_slot(run.files, own.transferred), run.transfers if own.transferred else run.identified

    lacking = []
    for own in fits.passes(rows):
        plots = work.kept_plots(*stored_as(own))
        if plots and (not own.transferred or plots.has(fits.fit[own.rows]).all()):
            add(own, plots)
        else:
            lacking.append(own)
    if not lacking:
        return found
    work.total += len(lacking)
    try:
        calls = (partial(_keep, redraw) for redraw in fits.redraws(lacking, work.workers))
        for position, plots in work.workers.run(calls, len(lacking)):
            work.keep_plots(*stored_as(lacking[position]), plots)
            add(lacking[position], plots)
            work.advance(1)
    except TppquantError as error:  # the results are still good
        notes.append(f"The report lacks some chromatograms. {error}")
    return found


def _keep(redraw: Redraw) -> KeptPlots:
    return KeptPlots.of(*redraw())
