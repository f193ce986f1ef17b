"""From the features of all runs to the result of a study: normalised, rolled up, tested, and with its cautions."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tppquant.results.cautions import Caution, no_majority
from tppquant.rollup.centre import MIN_PROTEINS_FOR_A_POPULATION
from tppquant.rollup.ratios import highest_trust
from tppquant.rollup.significance import MIN_PROTEINS_FOR_A_NULL
from tppquant.rollup.sites import SiteMembers, set_aside
from tppquant.settings import Normalisation, StudySettings
from tppquant.study import comparison
from tppquant.study.contrasts import Contrast, columns_of, failed_samples
from tppquant.study.design import Layout
from tppquant.study.ions import Features, Ions, answers_to
from tppquant.study.matching import Matched
from tppquant.study.matrix import Matrix, as_quantity, build_matrix, centring_shift, linking_shift, mixture_loading
from tppquant.study.profiles import Profiles, label_free_profiles, labelled_profiles, typical_shift
from tppquant.study.sites import site_changes
from tppquant.study.verdicts import Proteins, Verdict, judge
from tppquant.table import Table

_FEW_PROTEINS = (
    "Normalisation takes most proteins to be unchanged, which is unsafe with so few; "
    "see raw_log2_fold_change, or use --normalise none."
)

_LIGHT_EXCESS_LOG2 = 2.0  # a measured partner under this is no more than background or a trace from the cells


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
    names = comparison.protein_columns(ions, proteins.peptides_in(np.ones(len(columns.block), bool)))
    made |= {
        "proteins": comparison.change_table(names, contrasts, [verdict.columns for verdict in verdicts]),
        "protein_matrix": names | comparison.sample_columns(layout, protein_log2, each_raw.log2),
        "peptide_matrix": comparison.ion_columns(ions, matched)
        | comparison.sample_columns(layout, ion_log2, matrix.raw),
        "measurements": comparison.measurement_table(ions, matched, layout, channels),
        "samples": comparison.sample_table(layout, matrix, channels),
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


def unlabelled_proteins(profiles: Profiles, layout: Layout, named: np.ndarray) -> np.ndarray:
    """Those that are light in every mixture, and either in both directions of a label swap or `named` as contaminants.

    The profiles have a column for each sample.
    """
    light_as: dict[tuple[str, str], np.ndarray] = {}
    labelled = np.zeros(len(named), bool)
    for samples in layout.sample_at:
        light, others = samples[0], samples[1:][samples[1:] >= 0]
        for other in others if light >= 0 else ():
            excess = profiles.log2[:, light] - profiles.log2[:, other]
            alone = (excess > _LIGHT_EXCESS_LOG2) | (profiles.ceiling[:, other] < profiles.log2[:, light])
            labelled |= np.isfinite(profiles.log2[:, other]) & ~alone
            pair = (layout.samples[light].condition, layout.samples[other].condition)
            light_as[pair] = light_as.get(pair, False) | alone
    swapped, ever = np.zeros((2, len(named)), bool)
    for (top, bottom), alone in light_as.items():
        ever |= alone
        if top != bottom:
            swapped |= alone & light_as.get((bottom, top), False)
    return ~labelled & (swapped | (named & ever))


def study_cautions(
    layout: Layout, contrasts: list[Contrast], verdicts: list[Verdict], failed: np.ndarray, by_majority: bool
) -> Iterator[Caution]:
    """`failed` marks samples; `by_majority` says that the largest population of proteins was taken as unchanged."""
    if names := ", ".join(sample.name for sample, lost in zip(layout.samples, failed, strict=True) if lost):
        yield Caution(
            "Nearly empty samples",
            f"Far fewer proteins were measured in {names} than in other replicates, so what is missing there is not "
            "taken to be absent. If a sample failed, take it out of the design.",
        )
    yield from _replication(layout, contrasts)
    for contrast, (columns, sides, own_null, _) in zip(contrasts, verdicts, strict=True):
        if contrast.test == "empirical_null" and not own_null:
            tested = np.isfinite(columns["q_value"]) & np.isfinite(columns["log2_fold_change"])
            yield from no_majority(columns["log2_fold_change"][tested], f" in {contrast.name}")
        if by_majority and sides.lopsided:
            way, other = ("over", "fell") if sides.up > sides.down else ("under", "rose")
            yield Caution(
                f"Two populations in {contrast.name}",
                f"There may be two populations of proteins in {contrast.name}: {max(sides.up, sides.down):,} of "
                f"{sides.total:,} lie well {way} the largest, which was taken as unchanged. If it is that one which "
                f"{other}, as in a pull-down, every fold change is off by the distance between them: name proteins "
                "that did not change with --normalise-on.",
            )


def _replication(layout: Layout, contrasts: list[Contrast]) -> Iterator[Caution]:
    def tested_by(test: str) -> str:
        return ", ".join(contrast.name for contrast in contrasts if contrast.test == test)

    if unreplicated := tested_by("empirical_null"):
        yield Caution(
            f"No replicates for {unreplicated}",
            f"There are no biological replicates for {unreplicated}, so a p-value says only how far a protein stands "
            "out from the others (an empirical null), not that the change would be seen again.",
        )
    columns = columns_of(layout)
    compared = {number for each in contrasts if each.test == "moderated_t" for number in each.numbers(layout)}
    for number in sorted(compared):
        name, own = layout.conditions[number], columns.condition == number
        if name != layout.reference and columns.samples_of(number) == 1:
            mixed = f", although it is in {own.sum()} mixtures" * bool(own.sum() > 1)
            yield Caution(
                f"One sample of {name}",
                f"{name} has only one biological sample{mixed}. It counts as one, and is taken to vary as much as "
                "the replicates of the other conditions do.",
            )
    if untested := tested_by("none"):
        yield Caution(
            f"No test for {untested}",
            f"No test was made for {untested}: that needs proteins that were measured in replicates, "
            f"or at least {MIN_PROTEINS_FOR_A_NULL} proteins with a ratio.",
        )
