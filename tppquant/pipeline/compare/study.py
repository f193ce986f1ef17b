"""A study from its design to the changes between its conditions."""

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.tables.design import read_design
from tppquant.labels.label import Label
from tppquant.pipeline.compare.folder import study_folder, write_comparison
from tppquant.pipeline.compare.resume import FINISHED, Work, fingerprint
from tppquant.pipeline.compare.runs import IdentifiedTask, Survey, SurveyTask, measure_identified, survey_search
from tppquant.pipeline.peptides import AnyPath
from tppquant.settings import Normalisation, Quantity, Settings, StudySettings, check_settings
from tppquant.status import Status
from tppquant.study import tables
from tppquant.study.comparison import Comparison
from tppquant.study.contrasts import change_table, choose_contrasts
from tppquant.study.design import Design
from tppquant.study.ions import Features, Ions, answers_to, gather_ions
from tppquant.study.layout import Layout, lay_out
from tppquant.study.matching import match_runs
from tppquant.study.matrix import Matrix, as_quantity, build_matrix
from tppquant.study.profiles import Profiles, label_free_profiles, labelled_profiles
from tppquant.workflow.dispatch import Progress, Resources

_PROTEINS_FOR_A_MAJORITY = 20


def compare(
    design: AnyPath,
    *,
    out: AnyPath | None = None,
    settings: Settings | None = None,
    study_settings: StudySettings | None = None,
    spectra_dirs: Sequence[AnyPath] = (),
    report: bool = True,
    jobs: int | None = 1,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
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
    spectra_dirs, jobs, executor, scheduler
        As for `quantify`.
    progress
        Called with the numbers of passes over runs that are done and that there are in all.

    Returns
    -------
    Comparison
        Tables that `pandas.DataFrame` takes as they are, and `notes` that the user should see.

    Raises
    ------
    TppquantError
        For a mistake in the design, which is named by row before any spectrum is read; or a missing or damaged file.
    """
    settings, study = settings or Settings(), _checked(study_settings or StudySettings())
    check_settings(settings)
    resources, folders = Resources(jobs, executor, scheduler, progress), [Path(f).absolute() for f in spectra_dirs]
    table = read_design(Path(design), folders)
    if table.label_free and settings.label is None:
        settings = replace(settings, label="none")
    if out is None:
        return _compare(table, settings, study, folders, Work(resources, None))
    with study_folder(Path(out), table.path, report):
        result = _compare(table, settings, study, folders, Work(resources, Path(out) / FINISHED))
        write_comparison(Path(out), result, report)
    return result


def _checked(study: StudySettings) -> StudySettings:
    if isinstance(study.normalise_on, str):
        study = replace(study, normalise_on=(study.normalise_on,))
    if study.normalise_on and study.normalise == "median":
        study = replace(study, normalise="proteins")
    problems = {
        f"normalise must be one of {', '.join(get_args(Normalisation))}": study.normalise
        not in get_args(Normalisation),
        f"quantity must be one of {', '.join(get_args(Quantity))}": study.quantity not in get_args(Quantity),
        "normalising on proteins needs their names, and names need that normalisation": (
            bool(study.normalise_on) != (study.normalise == "proteins")
        ),
        "transfer_fdr must lie between 0 and 1": not (
            isinstance(study.transfer_fdr, float) and 0 < study.transfer_fdr < 1
        ),
        "each contrast must be a pair of conditions, the numerator first": not all(
            isinstance(pair, tuple | list) and [type(name) for name in pair] == [str, str] for pair in study.contrasts
        ),
    }
    for message, broken in problems.items():
        if broken:
            raise TppquantError(message)
    return study


def _compare(design: Design, settings: Settings, study: StudySettings, folders: list[Path], work: Work) -> Comparison:
    surveys = _survey(design, settings, study, folders, work)
    label = _one_label(design, surveys)
    layout = lay_out(design, {path: survey.spectra for path, survey in surveys.items()}, label.channels, settings.pair)
    contrasts = choose_contrasts(design, layout, study.contrasts)
    notes = [*design.notes, *(note for survey in surveys.values() for note in survey.notes), *layout.notes]
    notes += _steady_notes(design, study, surveys)

    count = len(layout.runs)
    work.total = count * (2 if study.transfer else 1)
    work.advance(0)
    names = [fingerprint(run.name, run.pepxml, run.spectra, settings) for run in layout.runs]
    for survey in surveys.values():
        survey.stamp.check()
    tasks = (
        (
            number,
            names[number],
            IdentifiedTask(run.name, surveys[run.pepxml].packed.pop(run.spectra), work.threads(count)),
        )
        for number, run in enumerate(layout.runs)
    )
    runs = [run for _, run in sorted(work.resume(measure_identified, tasks, count).items())]
    ions, features = gather_ions(runs)
    if not features.used.any():
        causes = ", ".join(f"{n} {Status(code).text}" for code, n in Counter(features.areas.status.tolist()).items())
        causes = causes or "all are decoys, under --min-probability, or cannot take the label"
        design.refuse([f"no run has a confident identification that could be measured ({causes})"])
    matched = match_runs(layout, runs, names, ions, features, label.labelling, settings, study, work)
    work.advance(work.total - work.done)
    notes += [note for run in runs for note in run.notes] + matched.notes
    if work.reused:
        notes.append(f"{work.reused} of {count} runs were finished earlier, and were not measured again.")

    features = replace(matched.features, areas=as_quantity(matched.features.areas, study.quantity))
    matrix = build_matrix(features, len(ions), layout, study.normalise, _steady_ions(ions, study))
    proteins = tables.protein_columns(ions, matrix)
    every, biological = np.arange(len(layout.samples)), np.array([sample.biological for sample in layout.samples])
    profiles = _profiles(ions, features, matrix, layout, every)
    merged = profiles if np.array_equal(every, biological) else _profiles(ions, features, matrix, layout, biological)
    changes, contrasts = change_table(proteins, *merged, layout, contrasts)
    if study.normalise in ("median", "intensity") and (proteins["peptides"] > 0).sum() < _PROTEINS_FOR_A_MAJORITY:
        notes.append(
            "Normalisation takes most proteins to be unchanged, which is unsafe with so few; "
            "see raw_log2_fold_change, or use --normalise none."
        )
    return Comparison(
        design=design.path,
        label=label.name,
        label_description=label.description,
        channels=label.channels,
        settings=replace(settings, label=label.name),
        study_settings=study,
        contrasts=contrasts,
        proteins=changes,
        protein_matrix=proteins | tables.sample_columns(layout, profiles[0].log2, profiles[1].log2),
        peptide_matrix=tables.ion_columns(ions, matched) | tables.sample_columns(layout, matrix.normalised, matrix.raw),
        measurements=tables.measurement_table(ions, matched, layout, label.channels),
        samples=tables.sample_table(layout, matrix, label.channels),
        runs=tables.run_table(layout, runs, matched),
        models=[model for run in runs for model in run.models],
        alignments=[matched.alignments[run] for run in sorted(matched.alignments)],
        modifications=list(dict.fromkeys(each for survey in surveys.values() for each in survey.modifications)),
        notes=list(dict.fromkeys(notes + tables.significance_notes(contrasts))),
    )


def _survey(
    design: Design, settings: Settings, study: StudySettings, folders: list[Path], work: Work
) -> dict[Path, Survey]:
    """Read every search and find its spectra, so that all mistakes are known before the long work."""
    row_of = {row.file: row.row for row in reversed(design.rows)}
    paths = sorted(row_of, key=row_of.__getitem__)
    tasks = [SurveyTask(path, settings, folders, study.normalise_on) for path in paths]
    found = [survey for _, survey in sorted(work.spread(survey_search, tasks, len(tasks)), key=lambda each: each[0])]
    problems = [(path, survey) for path, survey in zip(paths, found, strict=True) if isinstance(survey, str)]
    # One cause, such as a missing label, often holds for every file.
    causes = {message.replace(str(path), ""): f"row {row_of[path]}: {message}" for path, message in reversed(problems)}
    design.refuse(reversed(causes.values()))
    return dict(zip(paths, found, strict=True))


def _one_label(design: Design, surveys: dict[Path, Survey]) -> Label:
    first, label = design.rows[0], surveys[design.rows[0].file].label
    design.refuse(
        f"row {row.row}: its search has the label {other.description}, but row {first.row}'s has {label.description}; "
        "name the one to use with --label"
        for row in design.rows
        if (other := surveys[row.file].label).name != label.name or other.channels != label.channels
    )
    return label


def _steady_notes(design: Design, study: StudySettings, surveys: dict[Path, Survey]) -> list[str]:
    found = set().union(*(survey.found_proteins for survey in surveys.values()))
    missing = ", ".join(name for name in study.normalise_on if name not in found)
    design.refuse([f"no protein to normalise on was identified in any run: {missing}"] * bool(missing and not found))
    return [f"These proteins to normalise on were not identified: {missing}."] if missing else []


def _steady_ions(ions: Ions, study: StudySettings) -> np.ndarray:
    if not study.normalise_on:
        return np.ones(len(ions), bool)
    named = [
        any(
            answers_to(each, name) for each in (protein.name, *protein.indistinguishable) for name in study.normalise_on
        )
        for protein in ions.proteins
    ]
    return np.array([bool(owners) and all(named[owner] for owner in owners) for owners in ions.owners])


def _profiles(
    ions: Ions, features: Features, matrix: Matrix, layout: Layout, column_of: np.ndarray
) -> tuple[Profiles, Profiles]:
    """With and without normalisation."""

    def roll_up(shift: np.ndarray) -> Profiles:
        if layout.sample_at.shape[1] == 1:
            return label_free_profiles(ions, replace(matrix, shift=shift), column_of)
        return labelled_profiles(ions, features, shift, layout, column_of)

    return roll_up(matrix.shift), roll_up(np.zeros_like(matrix.shift))
