"""From one series of scans to its components and the multiplets among them."""

from dataclasses import dataclass

import numpy as np

from tppquant.chemistry.compositions import averagine_atoms
from tppquant.extract.run_model import WIDTHS_PER_DEUTERIUM
from tppquant.labels.label import Label
from tppquant.pairs.components.deisotoping import find_components, without_continuations
from tppquant.pairs.components.peak_map import PeakMap, map_peaks
from tppquant.pairs.components.peak_width import estimate_width_scans
from tppquant.pairs.components.profiles import Profiles, describe_elutions
from tppquant.pairs.components.templates import TEMPLATE_MASSES_DA, envelope_templates, template_rows
from tppquant.pairs.components.workspace import Components, Workspace
from tppquant.pairs.confidence import error_rates
from tppquant.pairs.enrichment import with_enriched_envelopes
from tppquant.pairs.filters import peptide_like, without_side_lobes
from tppquant.pairs.pair_odds import Elution
from tppquant.pairs.pairing import LEAST_SCORE, SURE, Multiplets, learn_elution, pair_components
from tppquant.pairs.rescue import Layouts, rescue_partners
from tppquant.pairs.shifts import PEPTIDE_UNIT_DA, Shifts, label_shifts
from tppquant.spectra.scans import Scans

_HIGHEST_CHARGE = 6
_CLEAR_MEMBER = 5.0  # the evidence of about one clean isotope besides the best
_MISREAD_DA = 0.003  # half of what the steps of 13C and 15N differ by


@dataclass(frozen=True)
class Discovery:
    """What was found. Multiplets are at true shifts only, in order of falling score, whatever their q-value."""

    profiles: Profiles
    peptide_like: np.ndarray  # bool, for each component
    multiplets: Multiplets
    q_value: np.ndarray
    confidence: np.ndarray
    shifts: Shifts
    elution: Elution
    tolerance_ppm: float
    filtered: bool  # False if too few components were like peptides to trust the fractional-mass filter


def discover(scans: Scans, label: Label, max_sites: int, tolerance_ppm: float | None = None) -> Discovery:
    """Needs `MIN_SCANS` scans and at least one centroid."""
    run = map_peaks(scans, tolerance_ppm)
    tolerance_ppm = tolerance_ppm or 4 * float(np.hypot(run.noise.scatter_ppm, 0.7 * run.noise.weak_scatter_ppm))
    # A small run has few chance pairs, and needs more decoys to count them.
    shifts = label_shifts(label, max_sites, decoy_sets=2 if len(run.peaks) > 200_000 else 6)
    width_scans = estimate_width_scans(run)
    scan_seconds = max(float(np.ptp(scans.seconds)) / (len(scans.seconds) - 1), 1e-3)
    work = _workspace(run, label, shifts, width_scans)
    components = without_continuations(find_components(run, work), tolerance_ppm)

    width_seconds = width_scans * scan_seconds
    lead_seconds = WIDTHS_PER_DEUTERIUM * width_seconds
    elution = Elution(width_seconds, run.noise.cv, lead_seconds, lead_seconds)
    profiles = describe_elutions(components, work, scans, run.floor)
    sure = _sure(pair_components(profiles, shifts, elution, tolerance_ppm), shifts)
    elution = learn_elution(sure, profiles, shifts, elution)
    shifts = shifts.learn(sure.shift)
    components = _rescue(run, work, components, sure, shifts, elution, scan_seconds)
    components = without_continuations(components, tolerance_ppm)
    profiles = describe_elutions(components, work, scans, run.floor)
    multiplets = pair_components(profiles, shifts, elution, tolerance_ppm)

    multiplets = without_side_lobes(multiplets, profiles, elution.width_seconds)

    mass_da = profiles.ions["mass_da"]
    like = peptide_like(mass_da, _label_defect_da(shifts, mass_da), tolerance_ppm)
    filtered = bool(2 * like.sum() >= len(like))
    if filtered:
        multiplets = multiplets.take(np.flatnonzero(peptide_like(multiplets.mass_da, 0.0, tolerance_ppm)))
    decoy = shifts.decoy[multiplets.shift]
    # Most chance pairs have a faint member, so those are judged apart and do not count against the clear ones.
    evidence = np.where(multiplets.members >= 0, profiles.ions["evidence"][multiplets.members], 0)
    clear = (evidence[:, shifts.channel_places] >= _CLEAR_MEMBER).sum(axis=1) >= 2
    q_value, confidence = np.zeros((2, len(decoy)))
    for rows in (clear, ~clear):
        q_value[rows], confidence[rows] = error_rates(
            multiplets.score[rows], decoy[rows], shifts.decoy_sets, LEAST_SCORE
        )
    multiplets = multiplets.take(np.flatnonzero(~decoy))
    return Discovery(
        profiles, like, multiplets, q_value[~decoy], confidence[~decoy], shifts, elution, tolerance_ppm, filtered
    )


def _workspace(run: PeakMap, label: Label, shifts: Shifts, width_scans: float) -> Workspace:
    # Isotopes of a charge must be resolved in the middle of the m/z range.
    spacing_ppm = 1e6 / np.sqrt(run.lowest_mz * run.highest_mz)
    highest_charge = int(np.clip(spacing_ppm / run.noise.merge_ppm, 1, _HIGHEST_CHARGE))
    atoms = averagine_atoms(1000 * TEMPLATE_MASSES_DA) / 1000  # not rounded: most peptides have a fraction of a sulphur
    work = Workspace.of(envelope_templates(atoms)[None], highest_charge, width_scans)
    return with_enriched_envelopes(run, work, label, shifts) if shifts.uniform else work


def _sure(multiplets: Multiplets, shifts: Shifts) -> Multiplets:
    return multiplets.take(np.flatnonzero((multiplets.score >= SURE) & ~shifts.decoy[multiplets.shift]))


def _rescue(
    run: PeakMap, work: Workspace, components: Components, sure: Multiplets, shifts: Shifts, elution: Elution,
    scan_seconds: float,
) -> Components:  # fmt: skip
    whole = (sure.members[:, shifts.channel_places] >= 0).all(axis=1)
    if shifts.uniform:  # any count of atoms gives a pair, and only a few millidaltons betray a misread isotope
        found_da = np.diff(components.ions["mass_da"][sure.members], axis=1)[:, 0]
        whole &= np.abs(found_da - shifts.da[sure.shift, -1]) < _MISREAD_DA
        whole &= (components.ions["kind"][sure.members] == (0, 1)).all(axis=1)
    lone = np.setdiff1d(np.arange(len(components.ions)), sure.members[whole])
    deuterium = shifts.deuterium[:, shifts.channel_places] / scan_seconds
    layouts = Layouts(
        np.ascontiguousarray(shifts.da[:, shifts.channel_places]),
        np.ascontiguousarray(deuterium * elution.lead_seconds),
        np.ascontiguousarray(deuterium * elution.lead_sd_seconds),
        shifts.log_prior,
    )
    return rescue_partners(run, work, components, lone, layouts)


def _label_defect_da(shifts: Shifts, mass_da: np.ndarray) -> np.ndarray:
    """For each mass, how far off the peptide band a likely shift takes the heavy form."""
    da = shifts.da[:, -1]
    off_da = np.abs(da - PEPTIDE_UNIT_DA * np.rint(da / PEPTIDE_UNIT_DA))
    return np.where(shifts.log_prior > -4, off_da, 0).max(axis=1)[template_rows(mass_da)]
