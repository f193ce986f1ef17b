"""A pulsed-SILAC series from its design to the proteins' half-lives."""

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from tppquant.engine.measurement import evidence_share
from tppquant.formats.fasta import read_database
from tppquant.formats.find import AnyPath, folders_of, path_of
from tppquant.formats.finished_runs import FinishedRuns
from tppquant.formats.results_folder import results_folder
from tppquant.formats.settings_file import Given, write_turnover_settings
from tppquant.formats.tables.design import read_series_design
from tppquant.kinetics.amounts import protein_amounts, totals_over
from tppquant.kinetics.causes import with_causes
from tppquant.kinetics.checks import backwards, series_cautions, series_findings
from tppquant.kinetics.curves import fit_curves
from tppquant.kinetics.mixed_forms import mixed_features, with_mixed_identifications
from tppquant.kinetics.points import forms_of, gather_points, list_peptides, proline_conversions
from tppquant.kinetics.pool import estimate_pool, pure_pool
from tppquant.kinetics.reference import fit_balance
from tppquant.kinetics.reference_checks import mixing_cautions, reference_findings, steady_state_findings
from tppquant.kinetics.reference_tables import amount_columns
from tppquant.kinetics.series import lay_out_series, pulsed_pair
from tppquant.kinetics.triplex_pool import with_triplex_enrichment
from tppquant.kinetics.turnover import Turnover, peptide_table, point_table, protein_table, sample_table
from tppquant.parallel.workers import Workers
from tppquant.pipeline.steps.design import Study, read_study
from tppquant.pipeline.steps.evidence import ChosenFits, Origin, RunFiles, StudyFits
from tppquant.pipeline.steps.measure import Progress, Task, Work
from tppquant.pipeline.steps.submission import sdrf_writers
from tppquant.pipeline.steps.write import REPORT, SDRF, SETTINGS, WORKBOOK, table_writers, write_answer, write_page
from tppquant.report.evidence_blocks import PackedEvidence, pack_ions
from tppquant.results.findings import merged, refuse_findings
from tppquant.results.measured_run import MeasuredRun
from tppquant.settings import Settings, TurnoverSettings, check_turnover_settings
from tppquant.study.ions import RunIons, mobility_column
from tppquant.table import rows_of, text_column

_WRITERS = table_writers("proteins", "peptides", "points", "samples")
_PEAKS_IN_A_REPORT, _EVIDENCE_BYTES = 30_000, 20_000_000


def turnover(
    design: AnyPath,
    *,
    out: AnyPath | None = None,
    settings: Settings | None = None,
    turnover_settings: TurnoverSettings | None = None,
    spectra_dirs: Sequence[AnyPath] = (),
    report: bool = True,
    all_evidence: bool = False,
    jobs: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    reject: AnyPath | None = None,
    strict: bool = False,
    also_read: Sequence[AnyPath] = (),
    fasta: AnyPath | None = None,
) -> Turnover:
    """Measure the runs of a pulsed-SILAC series, and fit each protein's half-life in each condition.

    Parameters
    ----------
    design
        A table with the columns ``file`` and ``time_hours``, and optionally those of `compare`; or an SDRF file.
    turnover_settings
        Which channel is new, the cells' doubling time, whether recycling is corrected, and which channel of a triplex
        is a constant reference. With one, synthesis is fitted apart from degradation.
    fasta
        The proteins that were searched, for their genes and descriptions.
    all_evidence, also_read
        As for `run`.
    out, settings, spectra_dirs, report, jobs, executor, scheduler, progress, reject, strict
        As for `compare`.

    Returns
    -------
    Turnover
        Tables that `pandas.DataFrame` takes as they are, and `notes` that the user should see.

    Raises
    ------
    TppquantError
        For a mistake in the design, a missing or damaged file, or a new label that falls with time.
    """
    chosen = turnover_settings or TurnoverSettings()
    check_turnover_settings(chosen)
    work = Work.of(settings, spectra_dirs, Workers(jobs, executor, scheduler), progress, reject)
    max_evidence = 0 if out is None or not report else None if all_evidence else _PEAKS_IN_A_REPORT
    return fit_series(
        Path(design), work, chosen, max_evidence, out=path_of(out), report=report, strict=strict, fasta=path_of(fasta),
        also_read=also_read,
    )  # fmt: skip


def fit_series(
    design: Path, work: Work, chosen: TurnoverSettings, max_evidence: int | None, *, out: Path | None = None,
    report: bool = False, strict: bool = False, fasta: Path | None = None, also_read: Sequence[AnyPath] = (),
) -> Turnover:  # fmt: skip
    """`turnover`, once its choices are checked."""
    given = Given(work.settings.label, work.folders, max_evidence)
    reject = work.rejections.path if work.rejections else None
    table = read_series_design(design, [folder.absolute() for folder in work.folders])
    headers = None if fasta is None else read_database(fasta, with_sequences=False)[1]
    inputs = [*table.files, fasta]
    names, read = [*_WRITERS, SETTINGS, SDRF, *[REPORT, WORKBOOK] * report], [reject, *folders_of(also_read)]
    with nullcontext() if out is None else results_folder(out, names, inputs, read) as folder:
        work.finished = FinishedRuns(folder.path, "turnover") if folder else None
        origin = Origin.of(table, work)
        study = read_study(table, work, pulse=True)
        result, evidence = _turnover(study, chosen, max_evidence, origin)
        result = study.named(replace(result, fasta=fasta), headers)
        if strict:
            refuse_findings(table.path, result.findings)
        writers = _WRITERS | {SETTINGS: partial(write_turnover_settings, given=given)}
        writers |= {REPORT: partial(_write_report, evidence)} if report else {}
        return write_answer(folder, "turnover", result, writers | sdrf_writers(study)) if folder else result


def _write_report(evidence: PackedEvidence, path: Path, result: Turnover) -> None:
    from tppquant.report.turnover_page import turnover_report

    write_page(path, turnover_report(result, evidence))


def _turnover(
    study: Study, chosen: TurnoverSettings, max_evidence: int | None, origin: Origin
) -> tuple[Turnover, PackedEvidence]:
    """With the evidence of its points."""
    design, work, label = study.design, study.work, study.label
    pair = pulsed_pair(design, label, work.settings.pair, chosen.reference)
    series = lay_out_series(design, study.spectra, label, pair, chosen)
    tasks, names = study.take_tasks(series.layout), [run.name for run in series.layout.runs]
    share = evidence_share(max_evidence, 1, len(names))
    for run, new in enumerate(series.new[series.sample_of_run].tolist()):
        labelled = with_mixed_identifications(tasks[run].labelled, new)
        tasks[run] = tasks[run]._replace(labelled=labelled, max_evidence=share, new_channel=new)
    origin, files = (
        origin.of_pulse(label.name, series.new[series.sample_of_run].tolist()),
        RunFiles.of_runs(series.layout),
    )
    # Measure each run's peptides, and their mixed forms.
    max_bytes, kept = np.inf if max_evidence is None else _EVIDENCE_BYTES / len(names), {}

    def keep(number: int, task: Task, run: MeasuredRun, ions: RunIons) -> None:
        ions = ions.take(ions.largest)
        kept[number] = ions, run.refit, pack_ions(run, task.labelled.precursors, ions.row, max_bytes)

    work.start(len(tasks))
    runs, ions, features, _ = study.identify(tasks, keep)
    ions_of_runs, mixed, packed = zip(*(kept[run] for run in range(len(runs))), strict=True)
    features = study.standing(series.layout, ions, features)
    identified = RunIons.joined(ions_of_runs)  # a row for each feature
    # Estimate the pool, and fit the curves.
    peptides = list_peptides(ions, label.residues)
    points = gather_points(series, ions, peptides, features)
    design.refuse(backwards(series, points, label.channels))
    chased, pool = series.old != label.reference, pure_pool(len(series), len(label.residues))
    conversion, count = proline_conversions(series, runs, chased), len(ions.proteins)
    if chosen.reference:  # what medium or heavy cells lack of their label is light, and seems new only if that is
        chased = series.new == label.reference
    if chosen.correct_recycling:
        forms = forms_of(series, runs, peptides, features, mixed_features(mixed, features.run, identified.row))
        pool = estimate_pool(series, len(label.residues), *forms, chased)
    thirds = [at for at, name in enumerate(label.channels) if name not in pair and len(label.channels) == 3]
    totals = [totals_over(at, series, ions, peptides, features) for at in range(len(label.channels)) if thirds]
    over_each = [protein_amounts(series, peptides, count, points, each) for each in totals]
    if chosen.reference:
        if chosen.correct_recycling:
            known = ~chased | pool.baseline.proteins.all(axis=1)
            pool = with_triplex_enrichment(series, peptides, points, pool, over_each[thirds[0]], known)
        curves, balance = fit_balance(series, peptides, count, points, pool, conversion, totals[thirds[0]])
    else:
        curves, balance = fit_curves(series, peptides, count, points, pool, conversion), None

    proteins = with_causes(protein_table(series, ions, points, curves, balance), series, ions, features, points)
    of_peptides, peptide_of_point = peptide_table(series, ions, peptides, points, curves)
    best = identified.take(points.feature)
    measured = {
        "run": text_column(names)[features.run[points.feature]],
        "spectrum": best.spectrum,
        "charge": best.precursors.charge,
        "retention_seconds": best.precursors.seconds,
        **mobility_column(best.areas),
        "quality": best.areas.quality,
    }
    findings = [*merged(run.findings for run in runs), *series_findings(series, points, curves, proteins)]
    cautions = list(series_cautions(series, points, pool, chosen.correct_recycling, bool(chased.any()), bool(balance)))
    for third in thirds:
        findings += (reference_findings if balance else steady_state_findings)(series, label.channels, third, over_each)
    samples = sample_table(series, label.channels, label.residues, points, pool)
    if balance:
        cautions += mixing_cautions(series, balance.amounts)
        samples["cells_to_reference"] = balance.amounts.cells_to_reference
        measured |= amount_columns(balance)
        curves = curves._replace(replaced=balance.replaced)
    fits = StudyFits.of(origin, files, runs, study, ions, features)
    result = Turnover(
        **study.answer(runs, findings, cautions),
        residues=label.residues,
        turnover_settings=chosen,
        conditions=series.conditions,
        growth_per_hour=series.growth_per_hour,
        proteins=proteins,
        peptides=of_peptides,
        points=point_table(series, rows_of(of_peptides, peptide_of_point), points, curves, measured),
        samples=samples,
        peptide_of_point=peptide_of_point,
        protein_of_point=curves.protein,
        rejected=int(features.rejected.sum()),
        refits=ChosenFits(fits, np.argsort(features.table_order())[points.feature]),
    )
    return result, PackedEvidence.joined(packed).take(points.feature)
