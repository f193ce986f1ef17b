"""The ions of a whole study under one numbering, their proteins, and their measurements in every run."""

from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from tppquant.engine.measurement import MeasuredPsms
from tppquant.identifications.filtering import credible
from tppquant.identifications.proteins import InferredProtein
from tppquant.identifications.rejections import Rejections, on_same_peak
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.precursors import Precursors
from tppquant.ratio.areas import Areas
from tppquant.results.measured_run import MeasuredRun
from tppquant.rollup.grouping import NamedPeptide, group_proteins, link_peptides, second_spellings, with_leucine
from tppquant.rollup.ratios import highest_trust, psm_trust
from tppquant.study.design import Layout
from tppquant.table import Rows, Table, first_of_each, ranked, rows_by_group, text_column


@dataclass(frozen=True)
class RunIons(Rows):
    """What a study keeps of one run's PSMs. An ion is a peptide form in one charge and FAIMS voltage."""

    row: np.ndarray  # of the PSM
    spectrum: np.ndarray
    sequence: np.ndarray
    form: np.ndarray
    faims_volts: np.ndarray  # NaN without FAIMS
    precursors: Precursors
    areas: Areas
    peak: np.ndarray
    trust: np.ndarray
    rejected: np.ndarray  # bool; such an ion may have another row, for another peak
    largest: np.ndarray  # bool: it stands for its ion; these rows come first, and the others count only for ratios


@dataclass(frozen=True)
class Ions:
    """A row for each ion, sorted by form."""

    sequences: list[str]
    forms: list[str]
    faims_volts: np.ndarray
    precursors: Precursors
    owners: list[list[int]]  # positions in `proteins`
    protein: np.ndarray  # the only owner, or -1 for a shared peptide or the less sure of two I/L spellings
    proteins: list[InferredProtein]

    def __len__(self) -> int:
        return len(self.forms)


@dataclass(frozen=True)
class Origins(Rows):
    """Where each feature's fit started."""

    spectrum: np.ndarray  # of the PSM that stands for it; empty for a transfer
    seconds: np.ndarray  # when that was recorded, or where a transfer was expected
    fit: np.ndarray  # int32: that PSM's row in its run, or one of the `fit_numbers` of the run's transfers
    mobility: np.ndarray  # float32: where a transfer was expected; NaN for an identified ion, or if that is not known


@dataclass(frozen=True)
class Features(Rows):
    """A row for each ion that was identified in a run, or transferred to it. No ion is used twice in one run.

    Only the table of ions' other peaks, from `gather_ions`, has a row for each peak instead.
    """

    run: np.ndarray
    ion: np.ndarray
    areas: Areas
    peak: np.ndarray  # within its run; -1 for a transfer
    trust: np.ndarray  # the chance that it is of the peptide that it is taken for
    trusted: np.ndarray  # bool: identified with confidence
    used: np.ndarray  # bool
    transfer_q_value: np.ndarray  # NaN for an identified ion
    rejected: np.ndarray  # bool: by a person, and so not used
    origins: Origins | None = None

    @property
    def transferred(self) -> np.ndarray:
        return np.isfinite(self.transfer_q_value)

    @property
    def apex_seconds(self) -> np.ndarray:
        return apex_of(self.areas)

    def table_order(self) -> np.ndarray:
        """The feature in each row of the table of measurements."""
        return np.lexsort((self.ion, self.run))

    def rejecting(self, chosen: np.ndarray) -> "Features":
        return replace(self, rejected=self.rejected | chosen, used=self.used & ~chosen)

    def by_run(self, runs: int, chosen: np.ndarray | None = None) -> list[np.ndarray]:
        """The numbers of each run's rows, or of its chosen ones."""
        rows = np.arange(len(self.run)) if chosen is None else np.flatnonzero(chosen)
        return [rows[own] for own in rows_by_group(self.run[rows], runs)]


def apex_of(areas: Areas) -> np.ndarray:
    """In seconds, of the first channel that has one."""
    return areas.apex_seconds[np.arange(len(areas)), np.isfinite(areas.apex_seconds).argmax(axis=1)]


def has_signal(areas: Areas) -> np.ndarray:
    return (areas.status == 0) & (areas.area > 0).any(axis=1)


def mobility_column(areas: Areas) -> Table:
    """Only if any was measured with ion mobility."""
    mobility = np.where(has_signal(areas), areas.mobility, np.nan).astype(np.float32)
    return {"ion_mobility": mobility} if np.isfinite(mobility).any() else {}


def usable_psms(labelled: LabelledPsms) -> np.ndarray:
    """Whether each may name an ion."""
    return np.asarray((labelled.status == 0) & credible(labelled.psms))


def ion_volts(measured: MeasuredPsms) -> np.ndarray:
    """Each PSM's FAIMS voltage, if it could be placed."""
    return np.array(measured.series_volts or [np.nan])[measured.series]


def largest_peaks(labelled: LabelledPsms, measured: MeasuredPsms, rejected: np.ndarray | None = None) -> np.ndarray:
    """The PSM that stands for each ion: the one on its largest peak. A `rejected` one stands beside it."""
    ions, areas = labelled.precursors, measured.areas
    series = measured.series if len(measured.series_volts) > 1 else np.zeros(len(labelled), np.int64)
    rows = np.flatnonzero(usable_psms(labelled) & (series >= 0))
    preference = (measured.seconds, -np.nansum(areas.area, axis=1), ~ions.trusted, ~has_signal(areas))
    rows = rows[np.lexsort([key[rows] for key in preference])]
    keys = [ions.peptide, ions.charge, series] + ([] if rejected is None else [rejected])
    return rows[first_of_each(*(key[rows] for key in keys))]


def run_ions(labelled: LabelledPsms, measured: MeasuredRun, named: np.ndarray) -> RunIons:
    """`named` has the rows of the PSMs whose peaks a person rejected."""
    psms, areas, rejected = labelled.psms, measured.areas, on_same_peak(named, measured.peak)
    rows = largest = largest_peaks(labelled, measured, rejected)
    # PSMs that share a measurement count once, and as much as the surest of them.
    keys = np.column_stack([measured.peak, labelled.precursors.charge, np.nansum(areas.area, axis=1)])
    measurement, usable = np.unique(keys, axis=0, return_inverse=True)[1].ravel(), usable_psms(labelled)
    trust = psm_trust(psms.probability, psms.expect, areas.quality)
    trust = highest_trust(measurement[usable], len(psms), trust[usable])[measurement]
    if len(labelled.label.channels) > 1:
        others = np.flatnonzero(usable & has_signal(areas) & ~np.isin(measurement, measurement[largest]))
        rows = np.r_[largest, others[first_of_each(measurement[others])]]
    elif measured.refit:
        areas = deepcopy(areas)
        areas.put(*measured.refit)
    return RunIons(
        rows, psms.spectrum[rows], psms.sequence[rows], labelled.forms[rows], ion_volts(measured)[rows],
        replace(labelled.precursors, seconds=measured.seconds).take(rows), areas.take(rows), measured.peak[rows],
        trust[rows], rejected[rows], np.arange(len(rows)) < len(largest),
    )  # fmt: skip


def gather_ions(
    runs: Sequence[RunIons], peptides: Iterable[NamedPeptide], reported: Sequence[tuple[str, ...]] = ()
) -> tuple[Ions, Features, Features]:
    """The ions, their features at their largest peaks, and those at their other peaks.

    Proteins are grouped on the `peptides` of all runs together, so that a peptide has the same ones in each.
    """
    found = RunIons.joined(runs)
    key = ranked(found.form.tolist())
    for column in (found.precursors.charge, found.faims_volts):
        values, code = np.unique(column, return_inverse=True)
        key = key * len(values) + code
    _, first, ion = np.unique(key, return_index=True, return_inverse=True)

    sequences = found.sequence[first].tolist()
    measured = set(map(with_leucine, sequences))
    groups = group_proteins(peptides, reported)
    proteins = [group for group in groups if any(each.sequence in measured for each in group.peptides)]
    members = link_peptides(proteins, sequences)
    owners = [members.protein[links].tolist() for links in rows_by_group(members.peptide, len(first))]
    protein = np.full(len(first), -1)
    protein[members.peptide[members.weight > 0]] = members.protein[members.weight > 0]
    forms, volts = found.form[first].tolist(), found.faims_volts[first]
    seen = has_signal(found.areas)
    protein[second_spellings(forms, highest_trust(ion[seen], len(first), found.trust[seen]))] = -1
    # What one search states of the mobility holds for no other run.
    precursors = replace(found.precursors.take(first), mobility=np.full(len(first), np.nan))
    ions = Ions(sequences, forms, volts, precursors, owners, protein, proteins)

    run, used = np.repeat(np.arange(len(runs)), list(map(len, runs))), seen & ~found.rejected
    origins = Origins(
        found.spectrum, found.precursors.seconds, found.row.astype(np.int32), np.full(len(ion), np.nan, np.float32)
    )
    features = Features(
        run, ion, found.areas, found.peak, found.trust, found.precursors.trusted, used, np.full(len(ion), np.nan),
        found.rejected, origins,
    )  # fmt: skip
    return ions, features.take(found.largest), features.take(~found.largest)


def reject_peptides(
    rejections: Rejections, layout: Layout, ions: Ions, features: Features
) -> tuple[Features, list[str]]:
    """Identified or transferred. With notes for the user."""
    named, notes = rejections.named_in(names_of(layout, ions, features), peaks=False)
    return features.rejecting(named), notes


def names_of(layout: Layout, ions: Ions, features: Features) -> Table:
    """What a rejection without a spectrum knows them by."""
    return {
        "run": text_column(run.name for run in layout.runs)[features.run],
        "peptide": text_column(ions.sequences)[features.ion],
        "modified_peptide": text_column(ions.forms)[features.ion],
        "transferred_charge": ions.precursors.charge[features.ion] * features.transferred,
    }


def answers_to(protein: str, name: str) -> bool:
    """Whether a user's `name` is the protein's, or one of its parts such as the accession."""
    return name.casefold() in (protein.casefold(), *protein.casefold().split("|"))
