"""The ions of a whole study under one numbering, their proteins, and their measurements in every run."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tppquant.engine.measurement import RunResult
from tppquant.identifications.proteins import InferredProtein
from tppquant.labels.precursors import Precursors
from tppquant.ratio.areas import Areas
from tppquant.results.cautions import Caution
from tppquant.rollup.grouping import group_proteins
from tppquant.table import Rows, rows_by_group


@dataclass(frozen=True)
class RunIons:
    """A row for each identified ion: a peptide form in one charge and FAIMS voltage, at its best peak."""

    sequences: list[str]
    forms: list[str]
    proteins: list[tuple[str, ...]]
    faims_volts: np.ndarray  # NaN without FAIMS
    precursors: Precursors
    areas: Areas
    first_seconds: float  # of the run's MS1 scans
    last_seconds: float
    models: list[RunResult]
    notes: list[str]
    findings: list[Caution] = field(default_factory=list)
    rejected: list[int] = field(default_factory=list)  # rows; such an ion may have another row, for another peak


@dataclass(frozen=True)
class Ions:
    """A row for each ion, sorted by form."""

    sequences: list[str]
    forms: list[str]
    faims_volts: np.ndarray
    precursors: Precursors
    owners: list[list[int]]  # positions in `proteins`
    protein: np.ndarray  # the only owner, or -1 for a shared peptide
    proteins: list[InferredProtein]

    def __len__(self) -> int:
        return len(self.forms)


@dataclass(frozen=True)
class Features(Rows):
    """A row for each ion that was identified in a run, or transferred to it. No ion is used twice in one run."""

    run: np.ndarray
    ion: np.ndarray
    areas: Areas
    trusted: np.ndarray  # bool: identified with confidence
    used: np.ndarray  # bool
    transfer_q_value: np.ndarray  # NaN for an identified ion
    rejected: np.ndarray  # bool: by a person, and so not used

    @property
    def transferred(self) -> np.ndarray:
        return np.isfinite(self.transfer_q_value)

    @property
    def apex_seconds(self) -> np.ndarray:
        return apex_of(self.areas)

    def by_run(self, runs: int, chosen: np.ndarray | None = None) -> list[np.ndarray]:
        """The numbers of each run's rows, or of its chosen ones."""
        rows = np.arange(len(self.run)) if chosen is None else np.flatnonzero(chosen)
        return [rows[own] for own in rows_by_group(self.run[rows], runs)]


def apex_of(areas: Areas) -> np.ndarray:
    """In seconds, of the first channel that has one."""
    return areas.apex_seconds[np.arange(len(areas)), np.isfinite(areas.apex_seconds).argmax(axis=1)]


def has_signal(areas: Areas) -> np.ndarray:
    return (areas.status == 0) & (areas.area > 0).any(axis=1)


def gather_ions(runs: Sequence[RunIons]) -> tuple[Ions, Features]:
    """Proteins are grouped on the peptides of all runs together, so that a peptide has the same ones in each."""
    forms = [form for run in runs for form in run.forms]
    sequences = [sequence for run in runs for sequence in run.sequences]
    volts = np.concatenate([run.faims_volts for run in runs])
    precursors = Precursors.joined([run.precursors for run in runs])
    rank = {form: number for number, form in enumerate(sorted(set(forms)))}
    key = np.array([rank[form] for form in forms], np.int64)
    for column in (precursors.charge, volts):
        values, code = np.unique(column, return_inverse=True)
        key = key * len(values) + code
    _, first, ion = np.unique(key, return_index=True, return_inverse=True)

    peptides = {pair for run in runs for pair in zip(run.sequences, run.proteins, strict=True)}
    proteins = group_proteins((sequence, names, False) for sequence, names in peptides)
    owners_of: dict[str, list[int]] = {}
    for number, protein in enumerate(proteins):
        for peptide in protein.peptides:
            owners_of.setdefault(peptide.sequence, []).append(number)
    owners = [owners_of.get(sequences[row], []) for row in first]
    ions = Ions(
        sequences=[sequences[row] for row in first],
        forms=[forms[row] for row in first],
        faims_volts=volts[first],
        precursors=precursors.take(first),
        owners=owners,
        protein=np.array([each[0] if len(each) == 1 else -1 for each in owners], np.int64),
        proteins=proteins,
    )
    areas = Areas.joined([run.areas for run in runs])
    run = np.repeat(np.arange(len(runs)), [len(run.forms) for run in runs])
    rejected = np.concatenate([np.isin(np.arange(len(each.forms)), each.rejected) for each in runs])
    used = has_signal(areas) & ~rejected
    return ions, Features(run, ion, areas, precursors.trusted, used, np.full(len(ion), np.nan), rejected)


def answers_to(protein: str, name: str) -> bool:
    """Whether a user's `name` is the protein's, or one of its parts such as the accession."""
    return name.casefold() in (protein.casefold(), *protein.casefold().split("|"))
