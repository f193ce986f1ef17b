"""From PSMs to the ions that are to be measured."""

from dataclasses import dataclass, replace
from hashlib import blake2b
from pathlib import Path

import numpy as np

from tppquant.chemistry.compositions import BARE_SITES, PROTON_DA, enrichment
from tppquant.chemistry.envelopes import CARBON_STEP_DA
from tppquant.chemistry.modifications import COMMON
from tppquant.errors import TppquantError
from tppquant.identifications.filtering import Filter, filter_psms, trusted
from tppquant.identifications.table import Identifications, Search
from tppquant.labels.hit_sites import AGREEMENT_DA, HitSites, PeptideForms
from tppquant.labels.label import Label, site_name
from tppquant.labels.precursors import Precursors
from tppquant.labels.recognition import recognise_label, rival_label
from tppquant.labels.recognition.partners import PartnerCounter, no_spectra
from tppquant.labels.stated import settings_for
from tppquant.labels.unweighed import weighed
from tppquant.settings import Settings, unused_settings
from tppquant.status import Status
from tppquant.table import Rows, text_column
from tppquant.wording import counted, first_few

# An instrument picks a precursor at most this many isotope peaks from the monoisotopic one.
_MAX_ISOTOPE_STEPS = 5
# Wider than the tolerance of any high-resolution search.
_PRECURSOR_TOLERANCE_PPM = 60.0
_MAX_UNPLACED_COPIES = 6
_MAX_ROUNDING_DA = 0.9
_MOST_LISTED = 6


@dataclass(frozen=True)
class LabelledPsms(Rows):
    """The PSMs with the ion that each names. A row whose status is not 0 has no meaningful precursor."""

    psms: Identifications
    status: np.ndarray  # uint8: 0, or why the PSM is not to be measured
    precursors: Precursors
    forms: np.ndarray  # ProForma without the label, so the same in every channel
    sites: np.ndarray  # how many carry the label
    label: Label
    notes: tuple[str, ...] = ()
    rival: str = ""  # in words, a label that the spectra fit where the one that was asked for does not
    filter: Filter = Filter()  # noqa: RUF009 (it is immutable)


def label_psms(psms: Identifications, settings: Settings, count_partners: PartnerCounter = no_spectra) -> LabelledPsms:
    """Recognise the label, and settle which PSMs are to be measured, and as what."""
    psms = weighed(psms, settings.label)
    label, notes = recognise_label(psms, settings.label, count_partners)
    settings = settings_for(psms.path, label, settings)
    _check_label(psms.path, label, settings)
    labelled = assign(psms, label)
    passed, applied = filter_psms(psms, settings)
    labelled.status[~passed] = Status.LOW_PROBABILITY
    notes += _other_label_notes(psms.take(labelled.status == Status.CONFLICTING_MODIFICATIONS), label)
    rival = rival_label(psms, label, count_partners) if settings.label else ""
    return replace(labelled, notes=(*psms.notes, *notes, *unused_settings(settings)), rival=rival, filter=applied)


def _other_label_notes(conflicting: Identifications, label: Label) -> list[str]:
    count, forms = 0, set()
    for search, rows in conflicting.by_search():
        sites = HitSites(conflicting.take(rows), search, label)
        count += int(np.count_nonzero(sites.total(lambda reading: reading.other_label)[sites.hit_of_psm]))
        seen = (sites.readings[index] for index in np.unique(sites.index))
        forms |= {f"{site_name(reading.site)} {reading.written_da:+.4f}" for reading in seen if reading.other_label}
    note = (
        f"Left out {counted(count, 'PSM')} with an isotope label that is no channel of {label.name}: "
        f"{first_few(sorted(forms), _MOST_LISTED)}. The status is {Status.CONFLICTING_MODIFICATIONS.text}. To measure "
        "that channel, run again with a --label that has it."
    )
    return [note] if count else []


def _check_label(path: Path, label: Label, settings: Settings) -> None:
    if set(settings.pair) - {*label.channels, *Settings.pair}:  # the usual pair does for label-free work too
        raise TppquantError(
            f"{path}: the pair {'/'.join(settings.pair)} needs a triplex, but the label is {label.name}"
        )
    if settings.method == "quadratic" and len(label.channels) != 2:
        raise TppquantError(f"{path}: the quadratic method takes two channels, but the label is {label.name}")
    if settings.method == "quadratic" and label.crossed:
        raise TppquantError(f"{path}: the quadratic method needs heavy above light, but the label is {label.name}")
    if settings.method == "poisson" and not label.labelling.exchanged_oxygen:
        raise TppquantError(
            f"{path}: the poisson method and --incorporation free or filtered are for 18O, but the label is "
            f"{label.name}"
        )


def assign(psms: Identifications, label: Label) -> LabelledPsms:
    """Find each PSM's channel, and the composition and exact mass of its peptide in every channel."""
    groups = list(psms.by_search()) or [(Search(""), np.arange(0))]
    labelled = LabelledPsms.joined([_assign(psms.take(rows), search, label) for search, rows in groups])
    return labelled.take(np.argsort(np.concatenate([rows for _, rows in groups])))


def _assign(psms: Identifications, search: Search, label: Label) -> LabelledPsms:
    sites = HitSites(psms, search, label)
    forms, row = PeptideForms(sites, label), sites.hit_of_psm
    calculated_da = np.where(sites.calculated_da > 0, sites.calculated_da, np.nan)
    against = sites.total(lambda reading: [reading.rules_out(each) for each in range(len(label.channels))])
    channel = against.argmin(axis=1)
    unexplained = np.zeros(len(channel), bool) if search.average_masses else _reconcile(forms, channel, calculated_da)

    precursors = Precursors(
        atoms=forms.atoms[row],
        mass_da=forms.mass_da[row],
        charge=np.maximum(np.abs(psms.charge), 1),
        seconds=psms.retention_seconds,
        channel=channel[row],
        peptide=_hashes(forms.notation)[row],
        prolines=sites.total(lambda reading: reading.site == "P")[row],
        ends_in_arginine=np.array([sequence.endswith(("R", "r")) for sequence in sites.sequences])[row],
        trusted=trusted(psms),
        residue_sites=_residue_sites(sites, label, len(channel))[row],
        mobility=psms.ion_mobility,
    )
    expected_da = np.where(np.isnan(calculated_da), forms.written_da, calculated_da)[row]
    mismatched = precursor_mismatch(psms.precursor_mass_da, expected_da, search.average_masses)
    exact_da = forms.mass_da[row, channel[row]]  # a search with rounded masses calculates a rounded one
    beyond_rounding = np.abs(exact_da - expected_da) > _MAX_ROUNDING_DA
    mismatched &= beyond_rounding | precursor_mismatch(psms.precursor_mass_da, exact_da, search.average_masses)
    if label.uniform_atom:
        mismatched &= ~_inside_envelope(psms.precursor_mass_da, precursors, label.uniform_atom)
    unreadable = psms.unreadable != ""
    precursors.mass_da[unreadable] = 0.0
    causes = {
        Status.UNREADABLE_MODIFICATION: unreadable,
        Status.UNKNOWN_RESIDUE: (sites.total(lambda r: r.site not in BARE_SITES) > 0)[row] | (psms.sequence == ""),
        Status.CONFLICTING_MODIFICATIONS: (sites.total(lambda r: r.conflicting) + sites.misplaced > 0)[row],
        Status.MIXED_SITES if label.marks_sites else Status.MIXED_LABELS: (against.min(axis=1) > 0)[row],
        Status.NO_LABEL_SITE: np.any(np.diff(np.sort(forms.mass_da[row]), axis=1) < 0.5, axis=1),
        Status.PROTEIN_C_TERMINUS: psms.ends_protein & label.labelling.exchanged_oxygen,
        Status.PRECURSOR_MISMATCH: mismatched | unexplained[row] | (psms.charge == 0),
    }
    status = np.select(list(causes.values()), list(causes), Status.QUANTIFIED).astype(np.uint8)
    notation = np.where(unreadable, psms.unreadable, text_column(forms.notation)[row])
    return LabelledPsms(psms, status, precursors, notation, sites.total(lambda r: r.at is not None)[row], label)


def _residue_sites(sites: HitSites, label: Label, hits: int) -> np.ndarray:
    residues = label.labelling.residues
    if not residues:
        return np.zeros((hits, 0), np.int16)
    return sites.total(lambda reading: [reading.at == residue for residue in residues]).astype(np.int16)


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
    gap_da = np.abs(forms.mass_da[open_rows] - calculated_da[open_rows, None])
    other_channel = (gap_da.min(axis=1) < AGREEMENT_DA / 5) & (channel[open_rows] == 0)
    channel[open_rows[other_channel]] = gap_da.argmin(axis=1)[other_channel]
    open_rows = open_rows[~other_channel]
    for times in range(1, _MAX_UNPLACED_COPIES + 1):
        if not len(open_rows):
            break
        for known in COMMON:
            fits = np.abs(excess_da[open_rows] - times * known.composition.mass_da) < AGREEMENT_DA / 10
            found, open_rows = open_rows[fits], open_rows[~fits]
            forms.atoms[found] += np.array(known.composition.atoms, np.int32) * times
            forms.mass_da[found] += times * known.composition.mass_da
            for index in found.tolist():
                forms.notation[index] = f"[{known.name}]{f'^{times}' if times > 1 else ''}?{forms.notation[index]}"
    return np.isin(np.arange(len(channel)), open_rows)


def _inside_envelope(precursor_da: np.ndarray, ions: Precursors, atom: str) -> np.ndarray:
    """A partly enriched peptide is picked at any number of heavy atoms between its light and its fully heavy mass."""
    step_da, light_da, heavy_da = enrichment(atom).mass_da, ions.mass_da[:, 0], ions.mass_da[:, -1]
    steps = (precursor_da - light_da) / step_da
    on_a_peak = np.abs(steps - np.rint(steps)) * step_da <= light_da * _PRECURSOR_TOLERANCE_PPM * 1e-6
    return np.asarray((ions.channel > 0) & (precursor_da > light_da) & (precursor_da < heavy_da) & on_a_peak)


def precursor_mismatch(precursor_da: np.ndarray, expected_da: np.ndarray, average: bool) -> np.ndarray:
    """Where the measured precursor is not the peptide's, nor one of its isotope peaks."""
    difference_da = np.where(precursor_da > 0, precursor_da - expected_da, np.nan)
    steps = np.rint(difference_da / CARBON_STEP_DA)
    off_da = np.abs(difference_da - steps * CARBON_STEP_DA)
    near = np.abs(steps) <= _MAX_ISOTOPE_STEPS
    # Precursors from an ion trap fall anywhere between isotope peaks, so the run's own scatter widens the tolerance.
    scatter_da = float(np.median(off_da[near])) if near.any() else 0.0
    tolerance_da = np.maximum(expected_da * _PRECURSOR_TOLERANCE_PPM * 1e-6, 1.0 if average else 8 * scatter_da)
    return np.isfinite(difference_da) & (~near | (off_da > tolerance_da))
