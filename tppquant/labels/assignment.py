"""From PSMs to the ions that are to be measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import blake2b
from operator import attrgetter

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.chemistry.envelopes import CARBON_STEP_DA
from tppquant.chemistry.modifications import COMMON
from tppquant.identifications.table import Psm, SearchRun
from tppquant.labels.label import Label
from tppquant.labels.peptide_forms import AGREEMENT_DA, Hit, PeptideForms, peptide_forms
from tppquant.labels.precursors import Precursors
from tppquant.status import Status

_TRUSTED_PROBABILITY, _TRUSTED_EXPECT = 0.9, 0.01
# An instrument picks a precursor at most this many isotope peaks from the monoisotopic one.
_MAX_ISOTOPE_STEPS = 5
# Wider than the tolerance of any high-resolution search.
_PRECURSOR_TOLERANCE_PPM = 60.0
_MAX_UNPLACED_COPIES = 6


@dataclass(frozen=True)
class Assignment:
    """A row for each PSM. A row whose status is not 0 has no meaningful precursor."""

    status: np.ndarray  # uint8: 0, or why the PSM cannot be measured
    precursors: Precursors
    forms: list[str]  # ProForma without the label, so the same in every channel
    sites: np.ndarray  # sites that carry the label


def assign(psms: Sequence[Psm], run: SearchRun, label: Label) -> Assignment:
    """Find each PSM's channel, and the composition and exact mass of its peptide in every channel."""
    rows: dict[Hit, int] = {}
    hit_of = attrgetter("sequence", "site_masses_da", "calculated_mass_da")
    row = np.array([rows.setdefault(hit, len(rows)) for hit in map(hit_of, psms)], np.intp)
    hits = list(rows) or [("", (), np.nan)]
    forms = peptide_forms(hits, run, label)
    calculated_da = np.array([hit[2] for hit in hits])
    calculated_da[~(calculated_da > 0)] = np.nan
    channel = forms.votes.argmax(axis=1)
    unexplained = np.zeros(len(hits), bool) if run.average_masses else _reconcile(forms, channel, calculated_da)

    def column(name: str, dtype: type) -> np.ndarray:
        return np.fromiter(map(attrgetter(name), psms), dtype, len(psms))

    charge, probability, expect = column("charge", np.int64), column("probability", float), column("expect", float)
    confident = np.where(np.isnan(probability), ~(expect >= _TRUSTED_EXPECT), probability >= _TRUSTED_PROBABILITY)
    precursors = Precursors(
        atoms=forms.atoms[row],
        mass_da=forms.mass_da[row],
        charge=np.maximum(np.abs(charge), 1),
        seconds=column("retention_seconds", float),
        channel=channel[row],
        peptide=_hashes(forms.notation)[row],
        prolines=forms.prolines[row],
        ends_in_arginine=np.array([hit[0][-1:] in ("R", "r") for hit in hits])[row],
        trusted=confident & ~column("decoy", bool),
    )
    expected_da = np.where(np.isnan(calculated_da), forms.written_da, calculated_da)[row]
    mismatched = _mismatched(column("precursor_mass_da", float), expected_da, run.average_masses)
    at_protein_end = (
        np.array([psm.next_residue == "-" for psm in psms], bool) if label.labelling.exchanged_oxygen else 0
    )
    causes = {
        Status.UNKNOWN_RESIDUE: (forms.unknown_residues > 0)[row] | np.array([not hit[0] for hit in hits])[row],
        Status.CONFLICTING_MODIFICATIONS: (forms.conflicts > 0)[row],
        Status.MIXED_LABELS: (np.count_nonzero(forms.votes, axis=1) > 1)[row],
        Status.NO_LABEL_SITE: (np.diff(forms.mass_da, axis=1) < 0.5).sum(axis=1)[row] > 0,
        Status.PROTEIN_C_TERMINUS: np.zeros(len(psms), bool) | (at_protein_end > 0),
        Status.PRECURSOR_MISMATCH: mismatched | unexplained[row] | (charge == 0),
    }
    status = np.select(list(causes.values()), list(causes), Status.QUANTIFIED).astype(np.uint8)
    return Assignment(status, precursors, [forms.notation[index] for index in row.tolist()], forms.sites[row])


def _hashes(notations: list[str]) -> np.ndarray:
    digests = b"".join([blake2b(notation.encode(), digest_size=8).digest() for notation in notations])
    return (np.frombuffer(digests, "<u8") >> np.uint64(1)).astype(np.int64)


def _reconcile(forms: PeptideForms, channel: np.ndarray, calculated_da: np.ndarray) -> np.ndarray:
    """Account for mass that a hit's calculated mass has and its sites lack; returns where that failed.

    Changes `forms` and `channel`. Such mass is a label or a modification that the engine built into its residues.
    """
    excess_da = calculated_da - forms.written_da
    # Some writers give MH+ or the average mass, whatever the header says.
    harmless = (np.abs(excess_da) < 0.5) | (np.abs(excess_da - PROTON_DA) < 0.003)
    harmless |= np.abs(excess_da - forms.average_excess_da) < AGREEMENT_DA
    open_rows = np.flatnonzero(~harmless & np.isfinite(excess_da))
    unexplained = np.zeros(len(channel), bool)
    if not len(open_rows):
        return unexplained

    gap_da = np.abs(forms.mass_da[open_rows] - calculated_da[open_rows, None])
    other_channel = (gap_da.min(axis=1) < AGREEMENT_DA / 5) & (channel[open_rows] == 0)
    channel[open_rows[other_channel]] = gap_da.argmin(axis=1)[other_channel]
    open_rows = open_rows[~other_channel]
    for times in range(1, _MAX_UNPLACED_COPIES + 1):
        for known in COMMON:
            fits = np.abs(excess_da[open_rows] - times * known.composition.mass_da) < AGREEMENT_DA / 10
            found, open_rows = open_rows[fits], open_rows[~fits]
            forms.atoms[found] += np.array(known.composition.atoms, np.int32) * times
            forms.mass_da[found] += times * known.composition.mass_da
            for index in found.tolist():
                forms.notation[index] = f"[{known.name}]{f'^{times}' if times > 1 else ''}?{forms.notation[index]}"
    unexplained[open_rows] = True
    return unexplained


def _mismatched(precursor_da: np.ndarray, expected_da: np.ndarray, average: bool) -> np.ndarray:
    """Where the measured precursor is not the peptide's, nor one of its isotope peaks."""
    difference_da = np.where(precursor_da > 0, precursor_da - expected_da, np.nan)
    steps = np.rint(difference_da / CARBON_STEP_DA)
    off_da = np.abs(difference_da - steps * CARBON_STEP_DA)
    near = np.abs(steps) <= _MAX_ISOTOPE_STEPS
    # Precursors from an ion trap fall anywhere between isotope peaks, so the run's own scatter widens the tolerance.
    scatter_da = float(np.median(off_da[near])) if near.any() else 0.0
    tolerance_da = np.maximum(expected_da * _PRECURSOR_TOLERANCE_PPM * 1e-6, 1.0 if average else 8 * scatter_da)
    return np.isfinite(difference_da) & (~near | (off_da > tolerance_da))
