"""One set of runs from its features to verdicts: normalised, rolled up to proteins or to sites, and tested."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tppquant.rollup.ratios import highest_trust
from tppquant.rollup.sites import set_aside
from tppquant.settings import Normalisation, StudySettings
from tppquant.study.causes import with_causes
from tppquant.study.contrasts import Contrast, columns_of, failed_samples
from tppquant.study.design import Layout
from tppquant.study.ions import Features, Ions, answers_to
from tppquant.study.matrix import Matrix, build_matrix, centring_shift, linking_shift, mixture_loading
from tppquant.study.profiles import Profiles, label_free_profiles, labelled_profiles, typical_shift
from tppquant.study.verdicts import Proteins, Verdict, judge

_LIGHT_EXCESS_LOG2 = 2.0  # a measured partner under this is no more than background or a trace from the cells


class Measured(NamedTuple):
    """Runs that are normalised together, and what they are to be asked."""

    features: Features
    other_peaks: Features
    layout: Layout
    contrasts: list[Contrast]

    @property
    def every(self) -> np.ndarray:
        """A column for each sample."""
        return np.arange(len(self.layout.samples))

    @property
    def biological(self) -> np.ndarray:
        """A column for each biological sample, which technical replicates share."""
        return np.array([sample.biological for sample in self.layout.samples])

    def profiles(
        self, ions: Ions, matrix: Matrix, column_of: np.ndarray, sites: bool = False
    ) -> tuple[Profiles, Profiles]:
        """With and without normalisation. One roll-up gives both, unless a column's ions were shifted unequally."""
        features, layout = self.features, self.layout

        def roll_up(shift: np.ndarray) -> Profiles:
            if layout.sample_at.shape[1] > 1:
                return labelled_profiles(ions, features, self.other_peaks, shift, layout, column_of, sites)
            identified = features.used & ~features.transferred
            trust = highest_trust(features.ion[identified], len(ions), features.trust[identified])
            return label_free_profiles(ions, replace(matrix, shift=shift), column_of, trust)

        normalised, typical = roll_up(matrix.shift), typical_shift(matrix.shift, column_of)
        if (matrix.shift == typical[column_of]).all():
            return normalised, normalised.normalised(-typical)
        return normalised, roll_up(np.zeros_like(matrix.shift))


class Rolled(NamedTuple):
    """Proteins or sites."""

    each: Profiles  # in each sample, as is the next
    each_raw: Profiles
    entries: Proteins
    verdicts: list[Verdict]  # for each contrast


@dataclass(frozen=True)
class Analysis:
    measured: Measured
    matrix: Matrix
    method: Normalisation
    steady_ions: np.ndarray  # bool: those that the normalisation rests on
    failed: np.ndarray  # bool, for each biological sample
    rolled: Rolled  # what it was normalised on

    def of_others(self, ions: Ions, sites: bool) -> Rolled:
        """Other groups of ions, under this normalisation."""
        measured = self.measured
        each, each_raw = merged, merged_raw = measured.profiles(ions, self.matrix, measured.biological, sites)
        if sites and not np.array_equal(measured.every, measured.biological):
            each, each_raw = measured.profiles(ions, self.matrix, measured.every, sites)
        merged.ceiling[:, self.failed] = np.nan
        none = np.zeros(len(ions.proteins), bool)
        entries = Proteins(none, none, none, *_peptides_seen(ions, self.matrix, measured.biological))
        method: Normalisation = "none" if self.method == "none" else "proteins"  # of which none is among these
        verdicts = judge(entries, merged, merged_raw, *measured[2:], method)
        return Rolled(each, each_raw, entries, with_causes(verdicts, measured.features, measured.layout, ions))

    @cached_property
    def loading(self) -> np.ndarray | None:
        """How much brighter each sample's mixture is than the others; None if mixtures are not levelled."""
        layout = self.measured.layout
        levelled = layout.sample_at.shape[1] > 1 and self.method != "none"
        return mixture_loading(self.matrix.normalised[self.steady_ions], layout) if levelled else None

    def levelled(self, log2_values: np.ndarray) -> np.ndarray:
        """Normalised (rows, samples) as the tables have them, which can be compared between mixtures."""
        if (loading := self.loading) is None:
            return log2_values
        return log2_values - loading - linking_shift(log2_values - loading, self.measured.layout)


def analyse(
    measured: Measured, ions: Ions, study: StudySettings, regulated: np.ndarray | None = None, sites: bool = False
) -> Analysis:
    """Normalised on `ions.proteins`, which may be `sites`. Ions whose modification is `regulated` speak for neither."""
    features, _, layout, contrasts = measured
    listed = np.array([protein.contaminant for protein in ions.proteins], bool)
    steady = _named(ions, study.normalise_on) if study.normalise_on else ~listed | listed.all()
    steady_ions = np.array([bool(owners) and all(steady[owners]) for owners in ions.owners])
    matrix = build_matrix(features, len(ions), layout, study.normalise, steady_ions)
    regulated = np.zeros(len(ions), bool) if regulated is None else regulated
    aside = set_aside(ions.protein, regulated, np.isfinite(matrix.raw).any(axis=1))
    counted, biological = replace(ions, protein=np.where(aside, -1, ions.protein)), measured.biological
    each, each_raw = merged, merged_raw = measured.profiles(counted, matrix, measured.every, sites)
    if not np.array_equal(measured.every, biological):  # technical replicates
        merged, merged_raw = measured.profiles(counted, matrix, biological, sites)

    unlabelled = unlabelled_proteins(each, layout, listed) & ~(steady & bool(study.normalise_on))
    steady &= ~unlabelled
    columns = columns_of(layout)
    if study.normalise in ("median", "intensity"):
        shift = centring_shift(merged.log2[steady], columns)
        matrix = replace(matrix, shift=matrix.shift + shift[biological])
        each, merged = each.normalised(shift[biological]), merged.normalised(shift)
    failed = failed_samples(np.isfinite(merged.log2), columns)
    merged.ceiling[:, failed] = np.nan
    entries = Proteins(listed | unlabelled, unlabelled, steady, *_peptides_seen(counted, matrix, biological))
    verdicts = judge(entries, merged, merged_raw, layout, contrasts, study.normalise)
    rolled = Rolled(each, each_raw, entries, with_causes(verdicts, features, layout, ions, aside))
    return Analysis(measured, matrix, study.normalise, steady_ions, failed, rolled)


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
