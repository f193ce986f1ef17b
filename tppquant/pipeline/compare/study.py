"""A study from its design to the changes between its conditions."""

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from tppquant.formats.fasta import read_fasta
from tppquant.formats.find import AnyPath, folders_of, path_of
from tppquant.formats.finished_runs import FinishedRuns
from tppquant.formats.folder.results import results_folder
from tppquant.formats.tables.design import read_design
from tppquant.formats.tables.rejections import read_rejections
from tppquant.identifications.filtering import Filter
from tppquant.identifications.rejections import Rejections
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.modified_sites import site_notes
from tppquant.parallel.workers import Workers
from tppquant.pipeline.compare.folder import study_writers
from tppquant.pipeline.compare.resume import Work
from tppquant.pipeline.compare.searches import one_label, read_searches, reference_protein_notes, refuse_unmeasured
from tppquant.pipeline.steps.measure import Progress
from tppquant.pipeline.steps.write import SITES, write_answer
from tppquant.results.cautions import labelling_cautions, warnings_among
from tppquant.results.findings import merged, refuse_findings
from tppquant.rollup.places import Database, has_places
from tppquant.settings import Settings, StudySettings, check_settings, checked_study_settings
from tppquant.study.changes import find_changes
from tppquant.study.comparison import Comparison
from tppquant.study.contrasts import choose_contrasts
from tppquant.study.design import Design
from tppquant.study.ions import gather_ions
from tppquant.study.layout import lay_out
from tppquant.study.matching import align_runs, match_runs
from tppquant.study.reagents import with_named_channels
from tppquant.study.rejections import reject_features, rejected_psms
from tppquant.study.runs import identified_ions
from tppquant.study.sites import Forms, ion_sites, marked_forms
from tppquant.study.tables import run_table
from tppquant.study.transfers import candidates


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
) -> Comparison:
    """Measure the runs of a study, and test each protein for a change between its conditions.

    Parameters
    ----------
    design
        A table with the columns ``file`` and ``condition``, and optionally ``replicate``, ``fraction`` and
        ``channel``; or an SDRF file.
    out
        The folder for the tables, the exports and the report. Finished runs are kept in it, so that the same call
        resumes an interrupted study. With None, nothing is written.
    settings
        How each run is measured. ``Settings(label="none")`` asks for a label-free study.
    study_settings
        The contrasts, the normalisation and the transfer of identifications.
    report
        Whether to write ``report.html`` into `out`.
    spectra_dirs, jobs, executor, scheduler, reject, fasta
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
    settings, study = settings or Settings(), checked_study_settings(study_settings or StudySettings())
    check_settings(settings)
    workers, folders = Workers(jobs, executor, scheduler), [folder.absolute() for folder in folders_of(spectra_dirs)]
    table, rejections = read_design(Path(design), folders), read_rejections(reject)
    database = None if fasta is None else read_fasta(Path(fasta))
    if table.label_free and settings.label is None:
        settings = replace(settings, label="none")
    if out is None:
        return _compare(table, settings, study, folders, Work(workers, progress, None), rejections, strict, database)
    writers, read = study_writers(report), [path_of(reject), *folders_of(also_read)]
    names = [*writers, *[SITES] * bool(fasta)]
    with results_folder(Path(out), names, [*table.files, path_of(fasta)], read) as folder:
        finished = FinishedRuns(folder.path, "compare")
        work = Work(workers, progress, finished)
        result = _compare(table, settings, study, folders, work, rejections, strict, database)
        return write_answer(folder, finished, result, writers)


def _compare(
    design: Design, settings: Settings, study: StudySettings, folders: list[Path], work: Work,
    rejections: Rejections | None, strict: bool, database: Database | None,
) -> Comparison:  # fmt: skip
    # Read and label.
    searches = read_searches(design, settings, folders, work.workers)
    label = one_label(design, searches)
    design = with_named_channels(design, label)
    layout = lay_out(design, {path: each.spectra for path, each in searches.items()}, label.channels, settings.pair)
    contrasts = choose_contrasts(design, layout, study.contrasts)
    notes = [*design.notes, *(note for search in searches.values() for note in search.notes), *layout.notes]
    notes += reference_protein_notes(design, study.normalise_on, searches)
    rejected, idle = rejected_psms(rejections, layout, [searches[run.search].psms[run.spectra] for run in layout.runs])
    forms = _marked_forms([psms for search in searches.values() for psms in search.psms.values()], database)
    # Locate, extract and fit what each run identified.
    runs = work.measure_runs(layout, searches, rejected, settings, identified_ions, passes=2 if study.transfer else 1)
    findings = merged(run.findings for run in runs)
    if strict:
        refuse_findings(design.path, findings)
    ions, features = gather_ions(runs)
    refuse_unmeasured(design, features)
    # Align the runs, and look in each for what only the others identified.
    aligned = align_runs(layout, ions, features, len(label.channels))
    wanted = dict(candidates(ions, aligned.features, aligned.scales, layout, runs)) if study.transfer else {}
    with closing(work.measure_transfers(wanted, runs, label.labelling, settings)) as found:
        matched = match_runs(layout, runs, ions, aligned, found, study.transfer_fdr)
    del features, aligned  # `matched` has a copy
    if rejections:
        features, unused = reject_features(rejections, layout, runs, ions, matched.features)
        matched, notes = replace(matched, features=features), [*notes, *idle, *unused]
    refuse_unmeasured(design, matched.features)
    # Normalise, roll up and test.
    sites = ion_sites(ions, matched.features, forms, settings.min_localisation) if forms else None
    tables, contrasts, about_changes, remarks = find_changes(
        ions, matched, layout, contrasts, label.channels, study, sites
    )
    remarks += [*sites.sites.notes, *site_notes(sites.marked)] if sites else []
    models = [model for run in runs for model in run.models]
    cautions = [*findings, *about_changes, *labelling_cautions(models)]
    notes += [*(note for run in runs for note in run.notes), *matched.notes, *work.notes, *remarks]
    return Comparison(
        design=design.path,
        label=label.name,
        label_description=label.description,
        channels=label.channels,
        settings=replace(settings, label=label.name),
        study_settings=study,
        contrasts=contrasts,
        **tables,
        runs=run_table(layout, runs, matched),
        models=models,
        alignments=[matched.alignments[run] for run in sorted(matched.alignments)],
        modifications=list(dict.fromkeys(each for search in searches.values() for each in search.modifications)),
        notes=list(dict.fromkeys(notes + warnings_among(cautions))),
        cautions=cautions,
        findings=findings,
        rejections=rejections,
        fasta=database.path if database else None,
        filter=Filter.joined(search.filter for search in searches.values()),
    )


def _marked_forms(runs: list[LabelledPsms], database: Database | None) -> Forms | None:
    """None unless the sites' places in the proteins can be known."""
    if not has_places((run.psms for run in runs), database):
        return None
    forms = marked_forms(runs, database)
    return forms if database or forms.sites.marks.astype(bool).any() else None
