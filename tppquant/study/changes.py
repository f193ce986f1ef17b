"""From the features of all runs to the result of a study: normalised, rolled up to proteins and tested."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tppquant.results.cautions import Caution
from tppquant.rollup.centre import MIN_PROTEINS_FOR_A_POPULATION
from tppquant.rollup.ratios import highest_trust
from tppquant.rollup.sites import SiteMembers, set_aside
from tppquant.settings import Normalisation, StudySettings
from tppquant.study import tables
from tppquant.study.cautions import study_cautions
from tppquant.study.centring import centring_shift
from tppquant.study.contaminants import unlabelled_proteins
from tppquant.study.contrasts import Contrast
from tppquant.study.ions import Features, Ions, answers_to
from tppquant.study.layout import Layout
from tppquant.study.levelling import linking_shift, mixture_loading
from tppquant.study.matching import Matched
from tppquant.study.matrix import Matrix, as_quantity, build_matrix
from tppquant.study.profiles import Profiles, label_free_profiles, labelled_profiles, typical_shift
from tppquant.study.replication import columns_of, failed_samples
from tppquant.study.sites import site_changes
from tppquant.study.verdicts import Proteins, judge
from tppquant.table import Table

_FEW_PROTEINS = (
    "Normalisation takes most proteins to be unchanged, which is unsafe with so few; "
    "see raw_log2_fold_change, or use --normalise none."
)


class Changes(NamedTuple):
    tables: dict[str, Any]  # those of a `Comparison` but `runs`
    contrasts: list[Contrast]  # with the test that each got
    cautions: list[Caution]
    notes: list[str]


def find_changes(
    ions: Ions,
    matched: Matched,
    other_peaks: Features,
    layout: Layout,
    contrasts: list[Contrast],
    channels: tuple[str, ...],
    study: StudySettings,
    sites: SiteMembers | None = None,
) -> Changes:
    features, other_peaks = (
        replace(each, areas=as_quantity(each.areas, study.quantity)) for each in (matched.features, other_peaks)
    )
    listed = np.array([protein.contaminant for protein in ions.proteins], bool)
    steady = _named(ions, study.normalise_on) if study.normalise_on else ~listed | listed.all()
    steady_ions = np.array([bool(owners) and all(steady[owners]) for owners in ions.owners])
    matrix = build_matrix(features, len(ions), layout, study.normalise, steady_ions)
    aside = set_aside(ions.protein, sites.marked.regulated, np.isfinite(matrix.raw).any(axis=1)) if sites else False
    counted = replace(ions, protein=np.where(aside, -1, ions.protein))
    roll_up = partial(_profiles, features, other_peaks, layout)
    every, biological = np.arange(len(layout.samples)), np.array([sample.biological for sample in layout.samples])
    each, each_raw = merged, merged_raw = roll_up(counted, matrix, every)
    if not np.array_equal(every, biological):  # technical replicates
        merged, merged_raw = roll_up(counted, matrix, biological)

    unlabelled = unlabelled_proteins(each, layout, listed) & ~(steady & bool(study.normalise_on))
    steady &= ~unlabelled
    columns = columns_of(layout)
    by_majority = study.normalise in ("median", "intensity")
    if by_majority:
        shift = centring_shift(merged.log2[steady], columns)
        matrix = replace(matrix, shift=matrix.shift + shift[biological])
        each, merged = each.normalised(shift[biological]), merged.normalised(shift)
    failed = failed_samples(np.isfinite(merged.log2), columns)
    merged.ceiling[:, failed] = np.nan
    proteins = Proteins(listed | unlabelled, unlabelled, steady, *_peptides_seen(counted, matrix, biological))
    verdicts = judge(proteins, merged, merged_raw, layout, contrasts, study.normalise)

    def judged(grouped: Ions, as_sites: bool) -> list[Table]:
        """Other groups of ions than the proteins, under the proteins' normalisation."""
        own, own_raw = roll_up(grouped, matrix, biological, as_sites)
        own.ceiling[:, failed] = np.nan
        none = np.zeros(len(grouped.proteins), bool)
        groups = Proteins(none, none, none, *_peptides_seen(grouped, matrix, biological))
        method: Normalisation = "none" if study.normalise == "none" else "proteins"  # of which none is among these
        found = judge(groups, own, own_raw, layout, contrasts, method)
        return [verdict.columns | {"freedom": verdict.freedom} for verdict in found]

    made = {"sites": site_changes(ions, sites, judged, layout, contrasts)} if sites and contrasts else {}
    contrasts = [
        contrast if np.isfinite(verdict.columns["p_value"]).any() else contrast._replace(test="none")
        for contrast, verdict in zip(contrasts, verdicts, strict=True)
    ]

    protein_log2, ion_log2 = each.log2, matrix.normalised
    if len(channels) > 1 and study.normalise != "none":
        loading = mixture_loading(matrix.normalised[steady_ions], layout)
        matrix = replace(matrix, shift=matrix.shift + loading)
        protein_log2, ion_log2 = (
            log2 - loading - linking_shift(log2 - loading, layout) for log2 in (each.log2, ion_log2)
        )
    names = tables.protein_columns(ions, proteins.peptides_in(np.ones(len(columns.block), bool)))
    made |= {
        "proteins": tables.change_table(names, contrasts, [verdict.columns for verdict in verdicts]),
        "protein_matrix": names | tables.sample_columns(layout, protein_log2, each_raw.log2),
        "peptide_matrix": tables.ion_columns(ions, matched) | tables.sample_columns(layout, ion_log2, matrix.raw),
        "measurements": tables.measurement_table(ions, matched, layout, channels),
        "samples": tables.sample_table(layout, matrix, channels),
    }
    cautions = list(study_cautions(layout, contrasts, verdicts, failed[biological], by_majority))
    compared = min(np.isfinite(verdict.columns["log2_fold_change"][steady]).sum() for verdict in verdicts)
    notes = [_FEW_PROTEINS] if by_majority and compared < MIN_PROTEINS_FOR_A_POPULATION else []
    return Changes(made, contrasts, cautions, notes)


def _named(ions: Ions, names: tuple[str, ...]) -> np.ndarray:
    entries = ((protein.name, *protein.indistinguishable) for protein in ions.proteins)
    return np.array([any(answers_to(each, name) for each in entry for name in names) for entry in entries], bool)


def _peptides_seen(ions: Ions, matrix: Matrix, column_of: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each unshared peptide's protein, and the columns in which it was measured."""
    own = np.flatnonzero(ions.protein >= 0)
    _, first, peptide = np.unique(ions.precursors.peptide[own], return_index=True, return_inverse=True)
    seen = np.zeros((len(first), column_of.max() + 1), bool)
    ion, sample = np.nonzero(np.isfinite(matrix.raw[own]))
    seen[peptide[ion], column_of[sample]] = True
    return ions.protein[own[first]], seen


def _profiles(
    features: Features, other_peaks: Features, layout: Layout, ions: Ions, matrix: Matrix, column_of: np.ndarray,
    sites: bool = False,
) -> tuple[Profiles, Profiles]:  # fmt: skip
    """With and without normalisation. One roll-up gives both, unless the ions of a column were shifted unequally."""

    def roll_up(shift: np.ndarray) -> Profiles:
        if layout.sample_at.shape[1] > 1:
            return labelled_profiles(ions, features, other_peaks, shift, layout, column_of, sites)
        identified = features.used & ~features.transferred
        trust = highest_trust(features.ion[identified], len(ions), features.trust[identified])
        return label_free_profiles(ions, replace(matrix, shift=shift), column_of, trust)

    normalised, typical = roll_up(matrix.shift), typical_shift(matrix.shift, column_of)
    if (matrix.shift == typical[column_of]).all():
        return normalised, normalised.normalised(-typical)
    return normalised, roll_up(np.zeros_like(matrix.shift))
