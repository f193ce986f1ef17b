"""From one series of scans to its components and the multiplets among them."""

from dataclasses import dataclass

import numpy as np

from tppquant.chemistry.compositions import averagine_atoms
from tppquant.chemistry.labels import Label
from tppquant.chemistry.unidentified import averagine_ions
from tppquant.data.scans import Scans
from tppquant.discovery.confidence import error_rates
from tppquant.discovery.deisotoping import Components, Search, find_components, grow_components
from tppquant.discovery.fractional_mass import peptide_like
from tppquant.discovery.pairing import SURE, Elution, Multiplets, learn_elution, pair_components
from tppquant.discovery.peak_map import PeakMap, map_peaks
from tppquant.discovery.profiles import Profiles, describe_elutions
from tppquant.discovery.rescue import Layouts, rescue_partners
from tppquant.discovery.shifts import PEPTIDE_UNIT_DA, Shifts, label_shifts
from tppquant.discovery.templates import TEMPLATE_MASSES_DA, envelope_templates, template_rows
from tppquant.discovery.traces import estimate_width_scans

MIN_SCANS = 3
_HIGHEST_CHARGE = 6
_ENRICHMENTS = (0.998, 0.99, 0.98, 0.97, 0.955, 0.94, 0.92, 0.9)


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
    shifts = label_shifts(label, max_sites)
    width_scans = estimate_width_scans(run)
    scan_seconds = max(float(np.ptp(scans.seconds)) / (len(scans.seconds) - 1), 1e-3)
    search = _plan_search(run, label, shifts, width_scans)
    components = find_components(run, search)

    # On reversed phase each deuterium takes a few hundredths of a peak width off the retention time.
    width_seconds = width_scans * scan_seconds
    elution = Elution(width_seconds, 0.03 * width_seconds, 0.03 * width_seconds)
    profiles = describe_elutions(components, search, scans, run.floor)
    for _ in range(2):
        sure = _sure(pair_components(profiles, shifts, elution, tolerance_ppm), shifts)
        elution = learn_elution(sure, profiles, shifts, elution)
    shifts = shifts.learn(sure.shift)
    components = _rescue(run, search, components, sure, shifts, elution, scan_seconds)
    profiles = describe_elutions(components, search, scans, run.floor)
    multiplets = pair_components(profiles, shifts, elution, tolerance_ppm)

    mass_da = profiles.ions["mass_da"]
    like = peptide_like(mass_da, _label_defect_da(shifts, mass_da), tolerance_ppm)
    filtered = bool(2 * like.sum() >= len(like))
    if filtered:
        multiplets = multiplets.take(np.flatnonzero(peptide_like(multiplets.mass_da, 0.0, tolerance_ppm)))
    decoy = shifts.decoy[multiplets.shift]
    q_value, confidence = error_rates(decoy)
    multiplets = multiplets.take(np.flatnonzero(~decoy))
    return Discovery(
        profiles, like, multiplets, q_value[~decoy], confidence[~decoy], shifts, elution, tolerance_ppm, filtered
    )


def _plan_search(run: PeakMap, label: Label, shifts: Shifts, width_scans: float) -> Search:
    # Isotopes of a charge must be resolved in the middle of the m/z range.
    spacing_ppm = 1e6 / np.sqrt(run.lowest_mz * run.highest_mz)
    search = Search(
        templates=envelope_templates(averagine_atoms(TEMPLATE_MASSES_DA))[None],
        highest_charge=int(np.clip(spacing_ppm / run.noise.merge_ppm, 1, _HIGHEST_CHARGE)),
        reach_scans=max(int(3 * width_scans), 6),
        smoothing=round(width_scans**2 / 32),
        min_scans=MIN_SCANS,
    )
    return _with_enriched_envelopes(run, search, label, shifts) if shifts.uniform else search


def _with_enriched_envelopes(run: PeakMap, search: Search, label: Label, shifts: Shifts) -> Search:
    """With 15N or 13C throughout, the heavy envelope has a shape of its own: take the one the tallest ions fit best."""
    light_da = TEMPLATE_MASSES_DA
    for _ in range(2):
        likeliest = shifts.log_prior[template_rows(light_da)].argmax(axis=1)
        light_da = TEMPLATE_MASSES_DA - shifts.da[likeliest, -1]
    atoms = averagine_ions(light_da, shifts.counts[likeliest], label)[0][:, -1]
    searches, evidence = [], []
    for enrichment in _ENRICHMENTS:
        searches.append(
            search._replace(templates=np.array([search.templates[0], envelope_templates(atoms, enrichment)]))
        )
        evidence.append(grow_components(run, searches[-1], 9.0, most_seeds=10_000).ions["evidence"].sum())
        run.peaks["explained"] = run.peaks["moment"] = 0
    return searches[int(np.argmax(evidence))]


def _sure(multiplets: Multiplets, shifts: Shifts) -> Multiplets:
    return multiplets.take(np.flatnonzero((multiplets.score >= SURE) & ~shifts.decoy[multiplets.shift]))


def _rescue(
    run: PeakMap, search: Search, components: Components, sure: Multiplets, shifts: Shifts, elution: Elution,
    scan_seconds: float,
) -> Components:  # fmt: skip
    whole = sure.members[(sure.members[:, shifts.channel_places] >= 0).all(axis=1)]
    lone = np.setdiff1d(np.arange(len(components.ions)), whole)
    deuterium = shifts.deuterium[:, shifts.channel_places] / scan_seconds
    layouts = Layouts(
        np.ascontiguousarray(shifts.da[:, shifts.channel_places]),
        np.ascontiguousarray(deuterium * elution.lead_seconds),
        np.ascontiguousarray(deuterium * elution.lead_sd_seconds),
        shifts.log_prior,
    )
    return rescue_partners(run, search, components, lone, layouts)


def _label_defect_da(shifts: Shifts, mass_da: np.ndarray) -> np.ndarray:
    """For each mass, how far off the peptide band a likely shift takes the heavy form."""
    da = shifts.da[:, -1]
    off_da = np.abs(da - PEPTIDE_UNIT_DA * np.rint(da / PEPTIDE_UNIT_DA))
    return np.where(shifts.log_prior > -4, off_da, 0).max(axis=1)[template_rows(mass_da)]
