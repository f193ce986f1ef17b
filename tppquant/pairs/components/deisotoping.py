"""Components: the ions of a run, each with its charge, monoisotopic mass and elution.

The tallest unexplained centroid seeds an elution. Every charge and isotope position is tried on it, the best cluster
is subtracted, and what remains of shared centroids is there for the next one.
"""

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.pairs.components.ion_fit import Fit, core_of, explain, fit_ion, settle, shape_of
from tppquant.pairs.components.neighbours import NeighbourIndex, Places
from tppquant.pairs.components.peak_map import Match, PeakMap, cut_peak, match_trace, mobility_of, read_cell, read_trace
from tppquant.pairs.components.templates import HEAVIEST_DA, ISOTOPES, Ion, isotope_mz, template_row
from tppquant.pairs.components.workspace import MIN_SCANS, SHAPE, SMOOTH, Components, Workspace
from tppquant.parallel.kernels import inner_kernel, kernel

LEAST_EVIDENCE = 3.0
CLEAR_EVIDENCE = 8.0
_LIGHTEST_DA = 200.0
_SEED_FLOORS = 2.0
_SEEDS_AT_ONCE, _PEAKS_AT_ONCE = 50_000, 500_000


def find_components(run: PeakMap, work: Workspace) -> Components:
    """Clear clusters go first, so that a doubtful one cannot take their peaks."""
    clear = grow_components(run, work, CLEAR_EVIDENCE, 2 * _SEED_FLOORS)
    components = Components.join([clear, grow_components(run, work, LEAST_EVIDENCE, _SEED_FLOORS)]).standing()
    # With its neighbours out of the way, each is fitted again.
    _take_apart(run, work, np.zeros(0, np.int64), np.zeros(0, bool), LEAST_EVIDENCE, components, True)
    return components.standing()


def grow_components(
    run: PeakMap, work: Workspace, least_evidence: float, least_floors: float, most_seeds: int | None = None
) -> Components:
    """New components from the unexplained centroids, which they then explain."""
    seeds, tried = _seeds(run, least_floors)[:most_seeds], np.zeros(len(run.peaks), bool)
    parts = [Components.blank(0, work)]
    for start in range(0, len(seeds), _SEEDS_AT_ONCE):
        batch = seeds[start : start + _SEEDS_AT_ONCE]
        batch = batch[~tried[batch]]
        grown = Components.blank(len(batch), work)
        parts.append(grown.take(np.arange(_take_apart(run, work, batch, tried, least_evidence, grown, False))))
    return Components.join(parts)


def _seeds(run: PeakMap, least_floors: float) -> np.ndarray:
    """Tallest first, but only to a factor of 1.4: within such a tier the seeds stay in the order of memory."""
    least = (least_floors * run.floor).astype(np.float32)
    parts, tallest = [np.zeros(0, np.int64)], np.float32(0)
    for start in range(0, len(run.peaks), _PEAKS_AT_ONCE):
        peaks = run.peaks[start : start + _PEAKS_AT_ONCE]
        rest = peaks["height"] - peaks["explained"]
        parts.append(start + np.flatnonzero(rest > np.maximum(least[peaks["scan"]], 0.4 * peaks["explained"])))
        tallest = max(tallest, rest.max())
    seeds = np.concatenate(parts)
    tier = (-2 * np.log2((run.peaks["height"][seeds] - run.peaks["explained"][seeds]) / tallest)).astype(np.uint8)
    return seeds[np.argsort(tier, kind="stable")]


@kernel
def _take_apart(
    run: PeakMap, work: Workspace, seeds: np.ndarray, tried: np.ndarray, least: float, components: Components,
    again: bool,
) -> int:  # fmt: skip
    """Fill `components` from the seeds and return how many there are; or, `again`, fit each of them anew."""
    return _fill_components(run, work, seeds, tried, least, components, again)


@inner_kernel
def _fill_components(
    run: PeakMap, work: Workspace, seeds: np.ndarray, tried: np.ndarray, least: float, components: Components,
    again: bool,
) -> int:  # fmt: skip
    """Apart from its caller, because only a kernel that counts no references may take views from inner ones."""
    rows = 0
    for index in range(len(components.ions) if again else len(seeds)):
        if again:
            rows = index
            ion = explain(run, work, components, rows, -1.0)
            components.ions[rows].evidence = 0.0
            mz, mobility, height = isotope_mz(work.templates, ion, 0), ion.mobility, ion.height
            first_scan, shape = shape_of(work, components, rows)
        else:
            mz, mobility, first_scan, shape = _seed_elution(run, work, seeds[index], tried)
            if len(shape) == 0:
                continue
            height = 0.0
        seed = match_trace(run, mz, mobility, first_scan, shape, work.found)
        if not again:
            mz, height = mz * (1 + 1e-6 * seed.error_ppm), seed.height
            seed = Match(height, seed.variance, 0.0, seed.variance_ppm, seed.shape_odds, seed.coverage, seed.room)
        best, margin = _best_cluster(run, work, mz, mobility, height, first_scan, shape, seed)
        if best.evidence >= least and settle(run, work, best.ion, first_scan, shape, best.evidence, components, rows):
            components.ions[rows].charge_margin = margin
            rows += 1
    return rows


@inner_kernel
def _seed_elution(run: PeakMap, work: Workspace, seed: int, tried: np.ndarray) -> tuple[float, float, int, np.ndarray]:
    """The m/z, mobility, first scan and shape of the peak that a centroid's rest lies on; no shape if it is on none."""
    peak, found, trace, smooth = run.peaks[seed], work.found, work.scratch[SHAPE], work.scratch[SMOOTH]
    scan, rest = int(peak.scan), peak.height - peak.explained
    if tried[seed] or rest < _SEED_FLOORS * run.floor[scan] or rest < 0.4 * peak.explained:
        return 0.0, 0.0, scan, trace[:0]
    mz = run.lowest_mz * np.exp(1e-6 * (peak.place - peak.moment / rest))
    start = max(scan - work.reach_scans, 0)
    count = min(scan + work.reach_scans + 1, len(run.floor)) - start
    mobility = mobility_of(run, seed)
    place = read_trace(run, mz, mobility, start, count, found)
    for step in range(count):
        trace[step] = read_cell(run.peaks, found[step], place, run.floor[start + step], run.noise).height
    first, top, last = cut_peak(trace[:count], scan - start, run.floor[scan], run.noise.cv, work.smoothing, smooth)
    seen, weights, moment = 0, 0.0, 0.0
    for step in range(first, last + 1):
        if trace[step] > 0:
            tried[found[step]] = True
            trace[step] /= smooth[top]
            seen += 1
            weights, moment = weights + trace[step], moment + trace[step] * mobility_of(run, found[step])
    # Background ions do not elute: they stay high up to both ends of the window.
    steady = last - first + 1 == len(trace) and min(smooth[first], smooth[last]) > 0.5 * smooth[top]
    if seen < MIN_SCANS or steady:
        return 0.0, 0.0, scan, trace[:0]
    first_scan, shape = core_of(start + first, trace[first : last + 1])
    return mz, moment / weights, first_scan, shape


@inner_kernel
def _best_cluster(
    run: PeakMap,
    work: Workspace,
    mz: float,
    mobility: float,
    height: float,
    first_scan: int,
    shape: np.ndarray,
    seed: Match,
) -> tuple[Fit, float]:
    """Try the trace at `mz` as each tall isotope of each charge. Also returns the lead over the best other charge."""
    best, other_charge = Fit(0.0, 0.0, Ion(0.0, 0, 0, 0.0, 0.0), 0.0), 0.0
    for charge in range(1, work.highest_charge + 1):
        mass_da = (mz - PROTON_DA) * charge
        if height <= 0 or not _LIGHTEST_DA < mass_da < HEAVIEST_DA:
            continue
        for kind in range(len(work.templates)):
            envelope = work.templates[kind, template_row(mass_da)]
            for isotope in range(ISOTOPES):
                if envelope[isotope].share < 0.3:
                    break
                ion = Ion(
                    mass_da - envelope[isotope].offset_da, charge, kind, height / envelope[isotope].share, mobility
                )
                # Next to the edge of a template's masses, two isotopes may change places.
                own = work.templates[kind, template_row(ion.mass_da), isotope]
                same = abs(own.offset_da - envelope[isotope].offset_da) < 0.5
                fit = fit_ion(run, work, ion, first_scan, shape, isotope if same else -1, seed)
                if charge != best.ion.charge:
                    other_charge = max(other_charge, min(fit.log_odds, best.log_odds))
                if fit.log_odds > best.log_odds:
                    best = fit
    return best, best.log_odds - other_charge


def without_continuations(components: Components, tolerance_ppm: float, mobility_reach: float) -> Components:
    """Drop what only carries on a taller component of the same ion: a long tail, or a piece of a jagged peak."""
    ions, elution = components
    first, last, row = ions["first_scan"], ions["first_scan"] + ions["scans"] - 1, np.arange(len(ions))
    places = Places(ions["charge"], ions["mass_da"], (first + last) / 2)
    one, other = NeighbourIndex(places, tolerance_ppm, 3 * elution.shape[1]).near(places)
    touch = (first[other] <= last[one] + 3) & (first[one] <= last[other] + 3)
    # Each end's level is the higher of its two scans, since the cut was made at the lowest.
    start = elution[:, :2].max(axis=1)
    end = np.maximum(elution[row, ions["scans"] - 1], elution[row, ions["scans"] - 2])
    later = places.seconds[one] > places.seconds[other]
    own_end, other_end = np.where(later, start[one], end[one]), np.where(later, end[other], start[other])
    apex = first + elution.argmax(axis=1)
    joined = touch & (np.maximum(own_end, other_end) >= 0.5 * ions["height"][one])
    # The end of a very long tail is faint or has no rise of its own; what lay between was taken for background.
    share = ions["height"][one] / ions["height"][other]
    joined |= later & (share < np.where(own_end >= 0.6 * ions["height"][one], 0.06, 0.015))
    joined |= (first[other] <= apex[one]) & (apex[one] <= last[other])
    joined &= np.abs(ions["mobility"][one] - ions["mobility"][other]) <= mobility_reach
    one, other = one[joined], other[joined]
    # Heights flow downhill along the joins, so that a tail's own tail goes too.
    source = np.argsort(np.argsort(ions["height"], kind="stable"))
    own = source.copy()
    while (source[other] > source[one]).any():
        np.maximum.at(source, one, source[other])
    return components.take(np.flatnonzero(source == own))
