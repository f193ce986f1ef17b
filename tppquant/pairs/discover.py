"""From one series of scans to its components, the multiplets among them, and how many of those are chance."""

from dataclasses import dataclass

import numpy as np

from tppquant.extract.run_model import WIDTHS_PER_DEUTERIUM
from tppquant.labels.label import Label
from tppquant.pairs.components.clipping import beside_doubtful, find_flat_tops
from tppquant.pairs.components.deisotoping import (
    CLEAR_EVIDENCE,
    find_components,
    grow_components,
    without_continuations,
)
from tppquant.pairs.components.frame_map import map_frames
from tppquant.pairs.components.neighbours import NeighbourIndex, Places
from tppquant.pairs.components.peak_map import PeakMap, estimate_width_scans, map_peaks
from tppquant.pairs.components.templates import TEMPLATE_MASSES_DA, template_rows
from tppquant.pairs.components.workspace import Profiles, Workspace
from tppquant.pairs.conformers import joined_conformers
from tppquant.pairs.pairing import LEAST_SCORE, SURE, Elution, Multiplets, learn_elution, pair_components
from tppquant.pairs.rescue import rescue_partners
from tppquant.pairs.shifts import PEPTIDE_UNIT_DA, RESIDUE_DA, Shifts, averagine_ions, label_shifts, residue_spread
from tppquant.spectra.scans import Scans

_HIGHEST_CHARGE = 6
_CLEAR_MEMBER = 5.0  # the evidence of about one clean isotope besides the best
_IMPURITIES = (0.003, 0.012, 0.03, 0.06, 0.1)
_SEEDS = 10_000
_REACH_PPM = 4000.0  # about three m/z units
_LOBE_SHARE, _NOISE_SHARE = 0.03, 0.01  # of the tall pair: with its charge and shift, and with any
_SDS = 3.3  # 99.9% of unmodified peptides
_MODIFIED_DA = 0.06  # room for a phosphate, or for a label's reagent
_ENVELOPE_DA = 4.0  # from an ion's mass to the last of its tall isotopes
_BIN = 0.1  # of scores, as are the next two
_BANDWIDTH = 1.0
_CEILING = 60.0  # scores above this are all alike


@dataclass(frozen=True)
class Discovery:
    """What was found. Multiplets are at true shifts only, in order of falling score, whatever their q-value."""

    scans: Scans
    label: Label
    profiles: Profiles
    peptide_like: np.ndarray  # bool, for each component
    multiplets: Multiplets
    q_value: np.ndarray
    confidence: np.ndarray
    shifts: Shifts
    elution: Elution
    tolerance_ppm: float
    filtered: bool  # False if too few components were like peptides to trust the fractional-mass filter
    main_conformer: np.ndarray  # for each component, the one that stands for its ion: most often itself
    doubtful: np.ndarray  # bool, for each component: a clipped peak may have led it or its partner to be misread


def discover(
    scans: Scans, label: Label, max_sites: int, tolerance_ppm: float | None = None, threads: int = 1
) -> Discovery:
    """Needs `MIN_SCANS` scans and at least one centroid."""
    flat_tops = find_flat_tops(scans, threads)
    run = map_frames(scans, tolerance_ppm, threads, flat_tops) if scans.frames else map_peaks(scans, tolerance_ppm)
    tolerance_ppm = tolerance_ppm or 4 * float(np.hypot(run.noise.scatter_ppm, 0.7 * run.noise.weak_scatter_ppm))
    # A small run has few chance pairs, and needs more decoys to count them.
    shifts = label_shifts(label, max_sites, decoy_sets=2 if len(run.peaks) > 200_000 else 6)
    width_scans = estimate_width_scans(run)
    scan_seconds = max(float(np.ptp(scans.seconds)) / (len(scans.seconds) - 1), 1e-3)
    work = _workspace(run, label, shifts, width_scans)
    components = without_continuations(find_components(run, work), tolerance_ppm, run.mobility_reach)

    width_seconds = width_scans * scan_seconds
    lead_seconds = WIDTHS_PER_DEUTERIUM * width_seconds
    mobility_sd = scans.spread.mobility if scans.spread else 0.0
    elution = Elution(scan_seconds, width_seconds, run.noise.cv, lead_seconds, lead_seconds, mobility_sd=mobility_sd)
    profiles = Profiles.of(components, work, scans, run.floor)
    multiplets = pair_components(profiles, shifts, elution, tolerance_ppm)
    sure = multiplets.take((multiplets.score >= SURE) & ~shifts.decoy[multiplets.shift])
    elution = learn_elution(sure, profiles, shifts, elution)
    shifts = shifts.learn(sure.shift)
    components = rescue_partners(run, work, components, sure, shifts, elution)
    components = without_continuations(components, tolerance_ppm, run.mobility_reach)
    profiles = Profiles.of(components, work, scans, run.floor)
    multiplets = pair_components(profiles, shifts, elution, tolerance_ppm)
    multiplets = _without_side_lobes(multiplets, profiles, elution.width_seconds, run.mobility_reach)
    multiplets, main = joined_conformers(multiplets, profiles, elution, tolerance_ppm)

    mass_da = profiles.ions["mass_da"]
    widest_da = np.where(shifts.log_prior > -4, shifts.da[:, -1] * ~shifts.decoy, 0).max(axis=1)[template_rows(mass_da)]
    doubtful = beside_doubtful(profiles, flat_tops, widest_da + _ENVELOPE_DA, run.mobility_reach)
    # How far off the peptides' band a likely shift takes the heaviest form.
    label_da = np.where(shifts.log_prior > -4, _off_band_da(shifts.da[:, -1]), 0).max(axis=1)
    like = peptide_like(mass_da, label_da[template_rows(mass_da)], tolerance_ppm)
    filtered = bool(2 * like.sum() >= len(like))
    if filtered:
        multiplets = multiplets.take(peptide_like(multiplets.mass_da, 0.0, tolerance_ppm))
    decoy = shifts.decoy[multiplets.shift]
    # Most chance pairs have a faint member, so those are judged apart and do not count against the clear ones.
    evidence = np.where(multiplets.members >= 0, profiles.ions["evidence"][multiplets.members], 0)
    clear = (evidence[:, shifts.channel_places] >= _CLEAR_MEMBER).sum(axis=1) >= 2
    q_value, confidence = np.zeros((2, len(decoy)))
    for rows in (clear, ~clear):
        score = multiplets.score[rows]
        q_value[rows], confidence[rows] = error_rates(score, decoy[rows], shifts.decoy_sets, LEAST_SCORE)
    multiplets, q_value, confidence = multiplets.take(~decoy), q_value[~decoy], confidence[~decoy]
    return Discovery(
        scans, label, profiles, like, multiplets, q_value, confidence, shifts, elution, tolerance_ppm, filtered, main,
        doubtful,
    )  # fmt: skip


def _workspace(run: PeakMap, label: Label, shifts: Shifts, width_scans: float) -> Workspace:
    # Isotopes of a charge must be resolved in the middle of the m/z range.
    spacing_ppm = 1e6 / np.sqrt(run.lowest_mz * run.highest_mz)
    highest_charge = int(np.clip(spacing_ppm / run.noise.merge_ppm, 1, _HIGHEST_CHARGE))
    work = Workspace.of(highest_charge, width_scans)
    return _with_enriched_envelopes(run, work, label, shifts) if shifts.uniform else work


def _off_band_da(mass_da: np.ndarray) -> np.ndarray:
    return np.abs(mass_da - PEPTIDE_UNIT_DA * np.rint(mass_da / PEPTIDE_UNIT_DA))


def _with_enriched_envelopes(run: PeakMap, work: Workspace, label: Label, shifts: Shifts) -> Workspace:
    """With 15N or 13C throughout, the heavy envelope has a shape of its own: the one that the tallest ions fit best."""
    light_da = TEMPLATE_MASSES_DA
    for _ in range(2):
        likeliest = shifts.log_prior[template_rows(light_da)].argmax(axis=1)
        light_da = TEMPLATE_MASSES_DA - shifts.da[likeliest, -1]
    atoms = averagine_ions(light_da, shifts.counts[likeliest], label)[0][:, -1]

    found = [_tallest_ions(run, work.with_enriched(atoms, impurity)) for impurity in _IMPURITIES]
    impurity = _IMPURITIES[int(np.argmax([ions["evidence"] @ ions["height"] for ions in found]))]
    for _ in range(3):
        impurity = min(impurity * _excess_below(run, work.with_enriched(atoms, impurity)), 0.2)
    return work.with_enriched(atoms, impurity)


def _tallest_ions(run: PeakMap, work: Workspace) -> np.ndarray:
    ions = grow_components(run, work, CLEAR_EVIDENCE, 4.0, _SEEDS).ions
    run.peaks["explained"] = run.peaks["moment"] = 0
    return ions


def _excess_below(run: PeakMap, work: Workspace) -> float:
    """How much taller than expected the peak with one light atom is, beside the fully labelled one."""
    ions = _tallest_ions(run, work)
    ions = ions[ions["kind"] == 1]
    step = np.rint(work.templates["offset_da"][1, template_rows(ions["mass_da"])])
    below, full = ((ions["gain"] * (step == wanted)).sum(axis=1) for wanted in (-1, 0))
    usable = (below > 0) & (full > 0) & (ions["mass_da"] < 2000)  # in larger ones the fully labelled peak is in doubt
    return float(np.median(below[usable] / full[usable])) if usable.sum() >= 10 else 1.0


def _without_side_lobes(
    multiplets: Multiplets, profiles: Profiles, width_seconds: float, mobility_reach: float
) -> Multiplets:
    """Drop each pair that elutes right beside a far taller one: ringing and a label's impurities repeat it in small."""
    places = Places(np.zeros(len(multiplets.charge)), multiplets.mass_da / multiplets.charge, multiplets.seconds)
    rows, others = NeighbourIndex(places, _REACH_PPM, 0.15 * width_seconds).near(places)
    apart = np.abs(multiplets.mobility[rows] - multiplets.mobility[others]) > mobility_reach
    rows, others = rows[~apart], others[~apart]
    height = np.where(multiplets.members >= 0, profiles.ions["height"][multiplets.members], 0).max(axis=1)
    alike = multiplets.shift[rows] == multiplets.shift[others]
    alike &= multiplets.charge[rows] == multiplets.charge[others]
    lobes = rows[height[rows] <= np.where(alike, _LOBE_SHARE, _NOISE_SHARE) * height[others]]
    return multiplets.take(np.setdiff1d(np.arange(len(height)), lobes))


def peptide_like(mass_da: np.ndarray, label_da: np.ndarray | float, tolerance_ppm: float) -> np.ndarray:
    """Whether a peptide could have each mass. `label_da` is how far the label can move one off the band."""
    sd_da = residue_spread(RESIDUE_DA - np.rint(RESIDUE_DA), mass_da)
    return _off_band_da(mass_da) <= _SDS * sd_da + _MODIFIED_DA + label_da + 1e-6 * tolerance_ppm * mass_da


def error_rates(
    score: np.ndarray, decoy: np.ndarray, decoy_sets: int, least_score: float
) -> tuple[np.ndarray, np.ndarray]:
    """For pairs in order of falling score: the q-value, and the chance that this very pair is no chance match.

    Chance scores fall off exponentially. That tail is fitted to the decoys, so that a pair which happens to beat the
    best decoy is not taken for certain.
    """
    excess = np.minimum(score, _CEILING) - least_score
    # Fitted to the upper half. Log odds fall off by a factor of e a unit, which counts for three more decoys.
    middle = float(np.median(excess[decoy])) if decoy.any() else 0.0
    scale = (np.maximum(excess[decoy] - middle, 0).sum() + 3) / (decoy.sum() / 2 + 3)
    above_middle = decoy.sum() / 2 / decoy_sets
    tail = above_middle * np.exp(-np.maximum(excess - middle, 0) / scale)
    rate = np.maximum(np.cumsum(decoy) / decoy_sets, tail) / np.maximum(np.cumsum(~decoy), 1)
    q_value = np.minimum.accumulate(rate[::-1])[::-1]

    bins = np.rint(excess / _BIN).astype(int)
    grid = np.arange(bins.max(initial=0) + 1) * _BIN
    weight = np.exp(-0.5 * ((grid[:, None] - grid) / _BANDWIDTH) ** 2)
    counted = np.bincount(bins[decoy], minlength=len(grid)) / decoy_sets
    false = np.where(grid < middle, counted, above_middle * _BIN / scale * np.exp(-np.abs(grid - middle) / scale))
    local = ((weight @ false) / (weight @ np.bincount(bins[~decoy], minlength=len(grid)) + 1e-12))[bins]
    local = np.maximum.accumulate(np.where(decoy, 0, np.minimum(local, 1)))  # a better score is never less sure
    return np.minimum(q_value, 1.0), 1 - local
