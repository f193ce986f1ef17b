"""From the features of all runs to the result of a study: normalised, rolled up to proteins and tested."""

from dataclasses import replace

import numpy as np

from tppquant.settings import StudySettings
from tppquant.study import tables
from tppquant.study.contrasts import Contrast, change_table
from tppquant.study.ions import Features, Ions, answers_to
from tppquant.study.layout import Layout
from tppquant.study.matching import Matched
from tppquant.study.matrix import Matrix, as_quantity, build_matrix
from tppquant.study.profiles import Profiles, label_free_profiles, labelled_profiles
from tppquant.table import Table

_PROTEINS_FOR_A_MAJORITY = 20


def find_changes(
    ions: Ions,
    matched: Matched,
    layout: Layout,
    contrasts: list[Contrast],
    channels: tuple[str, ...],
    study: StudySettings,
) -> tuple[dict[str, Table], list[Contrast], list[str]]:
    """The tables of a `Comparison` but `runs`, the contrasts with the test that each got, and notes."""
    features = replace(matched.features, areas=as_quantity(matched.features.areas, study.quantity))
    matrix = build_matrix(features, len(ions), layout, study.normalise, _steady_ions(ions, study))
    proteins = tables.protein_columns(ions, matrix)
    every, biological = np.arange(len(layout.samples)), np.array([sample.biological for sample in layout.samples])
    profiles = _profiles(ions, features, matrix, layout, every)
    merged = profiles if np.array_equal(every, biological) else _profiles(ions, features, matrix, layout, biological)
    changes, contrasts = change_table(proteins, *merged, layout, contrasts)
    notes = []
    if study.normalise in ("median", "intensity") and (proteins["peptides"] > 0).sum() < _PROTEINS_FOR_A_MAJORITY:
        notes.append(
            "Normalisation takes most proteins to be unchanged, which is unsafe with so few; "
            "see raw_log2_fold_change, or use --normalise none."
        )
    made = {
        "proteins": changes,
        "protein_matrix": proteins | tables.sample_columns(layout, profiles[0].log2, profiles[1].log2),
        "peptide_matrix": tables.ion_columns(ions, matched)
        | tables.sample_columns(layout, matrix.normalised, matrix.raw),
        "measurements": tables.measurement_table(ions, matched, layout, channels),
        "samples": tables.sample_table(layout, matrix, channels),
    }
    return made, contrasts, notes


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
