"""A study from its design to the changes between its conditions."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from tppquant.engine.drawings import Drawn
from tppquant.engine.measurement import RunResult
from tppquant.formats.fasta import read_database
from tppquant.formats.find import AnyPath, folders_of, path_of
from tppquant.formats.finished_runs import FinishedRuns, fingerprint
from tppquant.formats.results_folder import results_folder
from tppquant.formats.settings_file import Given, write_study_settings
from tppquant.formats.tables.design import read_design
from tppquant.formats.tables.msstats import write_msstats
from tppquant.formats.tables.mztab import write_mztab
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.label import Labelling
from tppquant.parallel.memory import release_freed_memory
from tppquant.parallel.workers import Workers
from tppquant.pipeline.steps.design import Study, read_study
from tppquant.pipeline.steps.evidence import KeptRun, Origin, RunFiles, StudyFits, evidence_for_report
from tppquant.pipeline.steps.load import load_spectra
from tppquant.pipeline.steps.measure import Progress, Task, WithPlots, Work, plots_slot
from tppquant.pipeline.steps.submission import sdrf_writers
from tppquant.pipeline.steps.write import (
    AMOUNTS,
    PROTEIN_RATIOS,
    REPORT,
    SDRF,
    SETTINGS,
    SITE_RATIOS,
    SITES,
    STANDARDS,
    WORKBOOK,
    table_writers,
    write_answer,
    write_page,
)
from tppquant.report.evidence_blocks import PackedEvidence
from tppquant.report.kept_plots import KeptPlots
from tppquant.results.findings import merged, refuse_findings
from tppquant.results.incorporation import incorporation_cautions
from tppquant.results.measured_run import MeasuredRun
from tppquant.rollup.places import Database
from tppquant.settings import Settings, StudySettings, checked_study_settings
from tppquant.study.changes import Changes, find_changes
from tppquant.study.comparison import Comparison, run_table
from tppquant.study.contrasts import Contrast, choose_contrasts, lone_level_notes, pairing_notes, with_tests
from tppquant.study.design import Design, Layout, lay_out
from tppquant.study.enrichment import in_enriched_runs, undeclared_findings, with_kinds_apart, without_counterpart
from tppquant.study.ions import Features, Ions, RunIons, answers_to, reject_peptides
from tppquant.study.left_out import reasons_of
from tppquant.study.matching import Matched, align_runs, match_runs
from tppquant.study.refits import seek_transfers
from tppquant.study.rejected import RejectedPeaks
from tppquant.study.sites import ion_sites, marked_forms
from tppquant.study.standards import SpikedStudy
from tppquant.study.transfers import Candidates, Sought, candidates

_WRITERS = table_writers("proteins", "protein_matrix", "peptide_matrix", "measurements", "samples", "runs")
_WRITERS |= {"msstats.csv": write_msstats, "results.mzTab": write_mztab}
_SITE_WRITERS = table_writers("site_matrix", "site_changes")


def compare(
    design: AnyPath,
    *,
    out: AnyPath | None = None,
    settings: Settings | None = None,
    study_settings: StudySettings | None = None,
    spectra_dirs: Sequence[AnyPath] = (),
    report: bool = True,
    jobs: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    reject: AnyPath | None = None,
    strict: bool = False,
    fasta: AnyPath | None = None,
    also_read: Sequence[AnyPath] = (),
    standards: AnyPath | None = None,
    all_evidence: bool = False,
) -> Comparison:
    """Measure the runs of a study, and test each protein for a change between its conditions.

    Parameters
    ----------
    design
        A table with the columns ``file`` and ``condition``, and optionally ``replicate``, ``fraction``,
        ``channel``, ``block`` and ``enriched``; or an SDRF file.
    out
        The folder for the tables, the exports and the report. Finished runs are kept in it, so that the same call
        resumes an interrupted study. With None, nothing is written.
    settings
        How each run is measured. ``Settings(label="none")`` asks for a label-free study.
    study_settings
        The contrasts, the blocks, the normalisation and the transfer of identifications.
    report
        Whether to write ``report.html`` into `out`.
    all_evidence
        Put the plots of every measurement into the report. Otherwise they take about 18 MB at most, and those of the
        proteins and sites that changed come first. `plot_evidence` draws any measurement in either case.
    spectra_dirs, jobs, executor, scheduler, reject, fasta, standards
        As for `quantify`.
    also_read
        As for `run`.
    progress
        Called with the numbers of passes over runs that are done and that there are in all.
    strict
        Raise as soon as the runs are measured, and write no result, if their checks of themselves have a finding.

    Returns
    -------
    Comparison
        Tables that `pandas.DataFrame` takes as they are, and `notes` that the user should see.

    Raises
    ------
    TppquantError
        For a mistake in the design, which is named by row before any spectrum is read; or a missing or damaged file.
    """
    chosen = checked_study_settings(study_settings or StudySettings())
    work = Work.of(settings, spectra_dirs, Workers(jobs, executor, scheduler), progress, reject, standards)
    return compare_design(
        Path(design), work, chosen, out=path_of(out), report=report, strict=strict, fasta=path_of(fasta),
        also_read=also_read, all_evidence=all_evidence,
    )  # fmt: skip


def compare_design(
    design: Path, work: Work, chosen: StudySettings, *, out: Path | None = None, report: bool = False,
    strict: bool = False, fasta: Path | None = None, also_read: Sequence[AnyPath] = (), all_evidence: bool = False,
) -> Comparison:  # fmt: skip
    """`compare`, once its choices are checked."""
    given, standards = Given(work.settings.label, work.folders), work.standards.path if work.standards else None
    table = read_design(design, [folder.absolute() for folder in work.folders], chosen.blocks)
    database, headers = (None, None) if fasta is None else read_database(fasta)
    if table.label_free and work.settings.label is None:
        work.settings = replace(work.settings, label="none")
    names = [
        *_WRITERS,
        SETTINGS,
        SDRF,
        *[REPORT, WORKBOOK] * report,
        *[SITES, *_SITE_WRITERS] * bool(fasta),
        *[PROTEIN_RATIOS, *[SITE_RATIOS] * bool(fasta)] * (work.settings.label != "none"),
        *[AMOUNTS, STANDARDS] * bool(standards),
    ]
    inputs = [*table.files, fasta, standards]
    read = [work.rejections.path if work.rejections else None, *folders_of(also_read)]
    with nullcontext() if out is None else results_folder(out, names, inputs, read) as folder:
        work.finished = FinishedRuns(folder.path, "compare") if folder else None
        work.keeps_plots, origin = bool(folder and report), Origin.of(table, work)
        study = read_study(table, work)
        result, fits, kept = _compare(study, chosen, strict, database, origin)
        result = study.named(result, headers)
        writers = _WRITERS | {SETTINGS: partial(write_study_settings, given=given)} | sdrf_writers(study)
        if work.keeps_plots:
            evidence = evidence_for_report(result, fits, kept, work, all_evidence)
            writers = writers | {REPORT: partial(_write_report, evidence, all_evidence)}
        writers = writers if result.sites is None else _SITE_WRITERS | writers
        return write_answer(folder, "compare", result, writers) if folder else result


def _compare(
    study: Study, chosen: StudySettings, strict: bool, database: Database | None, origin: Origin
) -> tuple[Comparison, StudyFits, list[KeptRun]]:
    design, work, channels = study.design, study.work, study.label.channels
    layout = lay_out(design, study.spectra, channels, work.settings.pair)
    contrasts, site_contrasts = _contrasts(study, layout, chosen)
    tasks = {run: task._replace(from_apex=len(channels) == 1) for run, task in study.take_tasks(layout).items()}
    study.notes.extend(_reference_protein_notes(design, chosen.normalise_on, [t.labelled for t in tasks.values()]))
    forms = marked_forms([task.labelled for task in tasks.values()], database)
    design.refuse(
        ["the enriched runs are for sites, whose positions need --fasta"] * bool(site_contrasts and not forms)
    )
    if study.label.marks_sites and not forms and database is None:
        study.notes.append(
            "This label marks single residues, but only proteins were compared, in which one site's change is easily "
            "outvoted. Give --fasta to get sites.tsv."
        )
    undeclared = undeclared_findings(layout, [task.labelled for task in tasks.values()])
    # Measure what each run identified.
    kept, files = [KeptRun(task.files, task.fingerprint) for task in tasks.values()], RunFiles.of_runs(layout)
    rejected = RejectedPeaks(work.rejections, layout, [task.labelled for task in tasks.values()])

    def look(number: int, task: Task, run: MeasuredRun, ions: RunIons) -> None:
        _note_empty_channels(task, run)
        rejected.note(number, task.labelled, run)

    work.start(len(tasks) * (2 if chosen.transfer else 1))
    runs, ions, features, other_peaks = study.identify(tasks, look)
    findings = undeclared + merged(run.findings for run in runs)
    if strict:
        refuse_findings(design.path, findings)
    study.refuse_unmeasured(features)
    if spiked := SpikedStudy.of(runs, work.standards, channels):  # only now is it known which channel is the sample
        study.notes[:] = [note for note in study.notes if note not in layout.notes]
        design, chosen = spiked.design(design), spiked.settings(chosen)
        layout = lay_out(design, study.spectra, channels, work.settings.pair)
        study.notes.extend(layout.notes)
    # Align the runs, and look in each for what only the others identified.
    release_freed_memory()
    aligned = align_runs(layout, ions, features, len(channels), runs)
    apart = with_kinds_apart(layout)
    sought = candidates(ions, aligned.features, aligned.scales, aligned.mobilities, apart, runs)
    wanted = dict(sought) if chosen.transfer else {}
    with closing(_measure_transfers(work, study.label.labelling, wanted, runs, kept)) as found:
        matched = match_runs(layout, runs, ions, aligned, found, chosen.transfer_fdr)
    del features, aligned, sought  # `matched` has a copy
    features, other_peaks, rejected_rows = rejected.apply(runs, ions, matched.features, other_peaks)
    matched = replace(matched, features=study.standing(layout, ions, features))
    del features
    if work.rejections:
        other_peaks = reject_peptides(work.rejections, layout, ions, other_peaks)[0]
    # Normalise, roll up and test.
    release_freed_memory()
    of_sites = matched.features.take(in_enriched_runs(layout, matched.features)) if site_contrasts else matched.features
    sites = ion_sites(ions, of_sites, forms, work.settings.min_localisation) if forms else None

    def changes_of(counted: Ions, matched: Matched, other_peaks: Features) -> Changes:
        found = find_changes(counted, matched, other_peaks, layout, contrasts, channels, chosen, sites, site_contrasts)
        spike = spiked.spike if spiked else None
        release_freed_memory()
        reasons = reasons_of(ions, counted.protein, matched.features, layout, found.tables, sites, spike)
        return found._replace(tables=found.tables | reasons)

    if spiked:
        changes = spiked.changes(changes_of, ions, matched, other_peaks, layout)
    else:
        changes = changes_of(ions, matched, other_peaks)
    study.notes.extend([*matched.notes, *changes.notes, *(sites.notes if sites else ())])
    models = [model for run in runs for model in run.models]
    cautions = [*changes.cautions, *incorporation_cautions(models, work.settings.incorporation == "off")]
    fits = StudyFits.of(origin, files, runs, study, ions, matched.features)
    result = Comparison(
        **(study.answer(runs, findings, cautions) | changes.tables),
        study_settings=chosen,
        contrasts=changes.contrasts,
        runs=run_table(layout, runs, matched),
        alignments=[matched.alignments[run] for run in sorted(matched.alignments)],
        modifications=list(dict.fromkeys(each for search in study.searches.values() for each in search.modifications)),
        fasta=database.path if database else None,
        blocks=tuple(layout.factors),
        assumed_channel=layout.assumed_channel,
        rejected_rows=rejected_rows,
        refits=fits,
    )
    return result, fits, kept


def _contrasts(study: Study, layout: Layout, chosen: StudySettings) -> tuple[list[Contrast], list[Contrast] | None]:
    """Those of the proteins and, where enriched runs stand beside others, the same with the tests that these allow."""
    design = study.design
    whole = layout.of_kind(False) if design.has_both_kinds else layout
    contrasts = choose_contrasts(design, whole, chosen.contrasts)
    study.notes.extend([*pairing_notes(design, whole, contrasts), *lone_level_notes(whole)])
    if not design.has_both_kinds:
        study.notes.extend(["--keep-offset has no effect without both enriched and other runs."] * chosen.keep_offset)
        return contrasts, None
    if chosen.keep_offset:
        design.refuse(without_counterpart(layout))
    return contrasts, with_tests(design, layout.of_kind(True), contrasts)


def _reference_protein_notes(design: Design, names: tuple[str, ...], runs: list[LabelledPsms]) -> list[str]:
    """Of the proteins to normalise on, at least one must have been identified."""
    proteins = {protein for run in runs for listed in set(run.psms.proteins) for protein in listed} if names else set()
    missing = [name for name in names if not any(answers_to(protein, name) for protein in proteins)]
    if missing and len(missing) == len(names):
        design.refuse([f"no protein to normalise on was identified in any run: {', '.join(missing)}"])
    return [f"These proteins to normalise on were not identified: {', '.join(missing)}."] if missing else []


def _note_empty_channels(task: Task, run: MeasuredRun) -> None:
    run.notes.extend(
        f"{task.name}: the {channel} channel is empty: neither identified nor seen. Check the design's channels."
        for channel in run.empty_channels(task.labelled)
    )


def _measure_transfers(
    work: Work, labelling: Labelling, wanted: dict[int, Callable[[], Candidates]], runs: list[MeasuredRun],
    kept: list[KeptRun],
) -> Generator[tuple[int, Candidates, Sought], None, None]:  # fmt: skip
    """Each run as it finishes. `kept` is told the fingerprints."""

    def call(run: int) -> Callable[[], Sought | WithPlots]:
        models, threads = runs[run].models, work.workers.threads(len(wanted))
        slot = plots_slot(kept[run].files, True) if work.keeps_plots else None
        return partial(_seek, slot, models[0].spectra, threads, wanted[run](), models, labelling, work.settings)

    for run, sought in wanted.items():
        ions = sought()
        columns = ions.ion, ions.faims_volts, *vars(ions.precursors).values()  # the plots go by the ions' numbers
        kept[run].transfers = fingerprint(kept[run].identified, *columns)
    for run, found in work.results({run: kept[run].transfers for run in wanted}, call):
        work.advance(1)
        yield run, wanted[run](), found
    work.advance(work.total)


def _seek(
    slot: str | None, path: Path, threads: int, wanted: Candidates, models: list[RunResult], labelling: Labelling,
    settings: Settings,
) -> Sought | WithPlots:  # fmt: skip
    """What a worker does. With a `slot` for them, it draws the plots."""
    drawn = [(np.arange(0), Drawn.nothing(0, len(labelling.channels)))] if slot else None
    found = seek_transfers(load_spectra(path, threads), threads, wanted, models, labelling, settings, drawn)
    if not (slot and drawn):
        return found
    numbers, fits = zip(*drawn, strict=True)
    return WithPlots(found, KeptPlots.of(np.concatenate(numbers), Drawn.joined(fits)), slot)


def _write_report(evidence: PackedEvidence, all_evidence: bool, path: Path, result: Comparison) -> None:
    from tppquant.report.study_page import study_report

    write_page(path, study_report(result, evidence, all_evidence=all_evidence))
