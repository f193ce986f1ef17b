"""A pulsed-SILAC series from its design to the proteins' half-lives."""

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from tppquant.formats.find import AnyPath, folders_of, path_of
from tppquant.formats.finished_runs import FinishedRuns
from tppquant.formats.folder.results import results_folder
from tppquant.formats.settings_file import write_turnover_settings
from tppquant.formats.tables.design import read_series_design
from tppquant.formats.tables.rejections import read_rejections
from tppquant.identifications.filtering import Filter
from tppquant.identifications.rejections import Rejections
from tppquant.kinetics import tables
from tppquant.kinetics.checks import backwards, series_cautions, series_findings
from tppquant.kinetics.curves import fit_curves
from tppquant.kinetics.points import forms_of, gather_points, list_peptides, proline_conversions
from tppquant.kinetics.pool import estimate_pool, pure_pool
from tppquant.kinetics.pulse_runs import PulseIons
from tppquant.kinetics.series import Series, lay_out_series
from tppquant.kinetics.turnover import Turnover
from tppquant.parallel.workers import Workers
from tppquant.pipeline.compare.resume import Work
from tppquant.pipeline.compare.searches import one_label, read_searches, refuse_unmeasured
from tppquant.pipeline.steps.measure import Progress
from tppquant.pipeline.steps.write import REPORT, SETTINGS, table_writers, write_answer, write_page
from tppquant.pipeline.turnover.runs import EvidenceLimit, measure_pulse
from tppquant.results.cautions import labelling_cautions, warnings_among
from tppquant.results.findings import merged, refuse_findings
from tppquant.settings import Settings, TurnoverSettings, check_settings, check_turnover_settings
from tppquant.study.design import Design
from tppquant.study.ions import Features, gather_ions
from tppquant.study.reagents import with_named_channels
from tppquant.study.rejections import reject_features, rejected_psms
from tppquant.table import Table, rows_of, text_column

_WRITERS = table_writers("proteins", "peptides", "points", "samples") | {SETTINGS: write_turnover_settings}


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
) -> Turnover:
    """Measure the runs of a pulsed-SILAC series, and fit each protein's half-life in each condition.

    Parameters
    ----------
    design
        A table with the columns ``file`` and ``time_hours``, and optionally those of `compare`.
    turnover_settings
        Which channel is new, the cells' doubling time, and whether recycling is corrected.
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
    settings, chosen = settings or Settings(), turnover_settings or TurnoverSettings()
    check_settings(settings)
    check_turnover_settings(chosen)
    workers, folders = Workers(jobs, executor, scheduler), [folder.absolute() for folder in folders_of(spectra_dirs)]
    table, rejections = read_series_design(Path(design)), read_rejections(reject)
    names, read = [*_WRITERS, *[REPORT] * report], [path_of(reject), *folders_of(also_read)]
    with nullcontext() if out is None else results_folder(Path(out), names, table.files, read) as folder:
        finished = FinishedRuns(folder.path, "turnover") if folder else None
        work, drawn = Work(workers, progress, finished), bool(folder and report)
        result, runs, feature = _turnover(table, settings, chosen, folders, work, rejections, (drawn, all_evidence))
        if strict:
            refuse_findings(table.path, result.findings)
        writers = _WRITERS | {REPORT: partial(_write_report, runs, feature)} if report else _WRITERS
        return write_answer(folder, finished, result, writers) if folder and finished else result


def _write_report(runs: list[PulseIons], feature: np.ndarray, path: Path, result: Turnover) -> None:
    from tppquant.report.turnover_page import turnover_report

    write_page(path, turnover_report(result, runs, feature))


def _turnover(
    design: Design, settings: Settings, chosen: TurnoverSettings, folders: list[Path], work: Work,
    rejections: Rejections | None, evidence: tuple[bool, bool],
) -> tuple[Turnover, list[PulseIons], np.ndarray]:  # fmt: skip
    """With the runs, and each point's place among their ions."""
    # Read and label.
    searches = read_searches(design, settings, folders, work.workers, pulse=True)
    label = one_label(design, searches)
    spectra = {path: search.spectra for path, search in searches.items()}
    series = lay_out_series(with_named_channels(design, label), spectra, label, settings.pair, chosen)
    layout = series.layout
    notes = [*design.notes, *(note for search in searches.values() for note in search.notes), *layout.notes]
    rejected, idle = rejected_psms(rejections, layout, [searches[run.search].psms[run.spectra] for run in layout.runs])
    # Locate, extract and fit each run's peptides, and their mixed forms.
    limit = EvidenceLimit.of(len(layout.runs), *evidence)
    options = [(new, limit) for new in series.new[series.sample_of_run].tolist()]
    runs = work.measure_runs(layout, searches, rejected, settings, measure_pulse, options)
    ions, features = gather_ions(runs)
    if rejections:
        features, unused = reject_features(rejections, layout, runs, ions, features)
        notes += idle + unused
    refuse_unmeasured(design, features)
    # Estimate the pool, and fit the curves.
    peptides = list_peptides(ions, label.residues)
    points = gather_points(series, ions, peptides, features)
    design.refuse(backwards(series, points, label.channels))
    chased, pool = np.array(label.channels)[series.old] != "light", pure_pool(len(series), len(label.residues))
    if chosen.correct_recycling:
        pool = estimate_pool(series, len(label.residues), *forms_of(series, runs, peptides, features), chased)
    curves = fit_curves(series, peptides, len(ions.proteins), points, pool, proline_conversions(series, runs, chased))

    proteins = tables.protein_table(series, ions, points, curves)
    of_peptides, peptide_of_point = tables.peptide_table(series, ions, peptides, points, curves)
    measured = rows_of(_measurements(series, runs, features), points.feature)
    models = [model for run in runs for model in run.models]
    findings = [*merged(run.findings for run in runs), *series_findings(series, points, curves, proteins)]
    cautions = [*findings, *series_cautions(series, points, pool, chosen.correct_recycling, bool(chased.any()))]
    cautions += labelling_cautions(models)
    notes += [*(note for run in runs for note in run.notes), *work.notes, *warnings_among(cautions)]
    result = Turnover(
        design=design.path,
        label=label.name,
        label_description=label.description,
        channels=label.channels,
        residues=label.residues,
        settings=replace(settings, label=label.name),
        turnover_settings=chosen,
        conditions=series.conditions,
        growth_per_hour=series.growth_per_hour,
        proteins=proteins,
        peptides=of_peptides,
        points=tables.point_table(series, rows_of(of_peptides, peptide_of_point), points, curves, measured),
        samples=tables.sample_table(series, label.channels, label.residues, points, pool),
        peptide_of_point=peptide_of_point,
        protein_of_point=curves.protein,
        models=models,
        notes=list(dict.fromkeys(notes)),
        cautions=cautions,
        findings=findings,
        rejections=rejections,
        rejected=int(features.rejected.sum()),
        filter=Filter.joined(search.filter for search in searches.values()),
    )
    return result, runs, points.feature


def _measurements(series: Series, runs: list[PulseIons], features: Features) -> Table:
    return {
        "run": text_column(run.name for run in series.layout.runs)[features.run],
        "spectrum": text_column(name for run in runs for name in run.spectra),
        "charge": np.concatenate([run.precursors.charge for run in runs]),
        "retention_seconds": np.concatenate([run.precursors.seconds for run in runs]),
        "quality": features.areas.quality,
    }
