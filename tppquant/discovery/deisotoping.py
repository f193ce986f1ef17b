"""Components: the ions of a run, each with its charge, monoisotopic mass and elution.

The tallest unexplained centroid seeds an elution. Every charge and isotope position is tried on it, the best cluster
is subtracted, and what remains of shared centroids is there for the next one.
"""

from typing import NamedTuple

import numpy as np

from tppquant.chemistry.envelopes import PROTON_DA
from tppquant.compiled import kernel
from tppquant.discovery.ion_fit import Fit, Ion, envelope_of, explain, fit_ion, read_elution
from tppquant.discovery.peak_map import PeakMap, read_trace
from tppquant.discovery.templates import HEAVIEST_DA, ISOTOPES
from tppquant.discovery.traces import CORE, cut_peak, match_trace, read_cell

LIGHTEST_DA = 350.0
LEAST_EVIDENCE = 3.0
_SEEDS_AT_ONCE = 50_000

# `evidence` is the log odds of all isotopes but the best one, which any peak would supply; 0 marks a withdrawn row.
# `charge_margin` is its lead over the best other charge.
ION = np.dtype([
    ("mass_da", "f8"), ("charge", "i8"), ("kind", "i8"), ("height", "f8"), ("variance_ppm", "f8"), ("evidence", "f8"),
    ("charge_margin", "f8"), ("clean_isotopes", "i8"), ("first_scan", "i8"), ("scans", "i8"),
])  # fmt: skip


class Search(NamedTuple):
    """What stays the same while a run is taken apart."""

    templates: np.ndarray  # ISOTOPE (kinds, masses, isotopes)
    highest_charge: int
    reach_scans: int  # how far an elution is followed to each side
    smoothing: int  # rounds
    min_scans: int


class Components(NamedTuple):
    ions: np.ndarray  # ION
    elution: np.ndarray  # float32 (ions, scans): the tallest isotope's height from `first_scan` on

    @classmethod
    def blank(cls, rows: int, search: Search) -> "Components":
        return cls(np.zeros(rows, ION), np.zeros((rows, 2 * search.reach_scans + 1), np.float32))

    @classmethod
    def join(cls, parts: list["Components"]) -> "Components":
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def take(self, rows: np.ndarray) -> "Components":
        return Components(self.ions[rows], self.elution[rows])

    def standing(self) -> "Components":
        return self.take(np.flatnonzero(self.ions["evidence"] > 0))


def find_components(run: PeakMap, search: Search) -> Components:
    """Clear clusters go first. Each is fitted again with its neighbours out of the way, and fainter ones follow."""
    components = Components.blank(0, search)
    for least_evidence in (9.0, 5.0, LEAST_EVIDENCE):
        components = Components.join([components, grow_components(run, search, least_evidence)])
        _refit(run, search, components)
        components = components.standing()
    return components


def grow_components(run: PeakMap, search: Search, least_evidence: float, most_seeds: int | None = None) -> Components:
    """New components from the unexplained centroids, which they then explain."""
    peaks = run.peaks
    rest = peaks["height"] - peaks["explained"]
    seeds = np.flatnonzero((rest > 2 * run.floor.astype(np.float32)[peaks["scan"]]) & (rest > 0.4 * peaks["explained"]))
    seeds = seeds[np.argsort(-rest[seeds])][:most_seeds]
    tried = np.zeros(len(peaks), bool)
    parts = [Components.blank(0, search)]
    for start in range(0, len(seeds), _SEEDS_AT_ONCE):
        batch = seeds[start : start + _SEEDS_AT_ONCE]
        batch = batch[~tried[batch]]
        grown = Components.blank(len(batch), search)
        parts.append(grown.take(np.arange(_grow(run, search, batch, tried, least_evidence, grown))))
    return Components.join(parts)


@kernel
def _grow(run: PeakMap, search: Search, seeds: np.ndarray, tried: np.ndarray, least: float, grown: Components) -> int:
    peaks, width, rows = run.peaks, 2 * search.reach_scans + 1, 0
    found, trace, smooth = np.empty(width, np.int64), np.empty(width), np.empty(width)
    for seed in seeds:
        scan, rest = peaks[seed].scan, peaks[seed].height - peaks[seed].explained
        floor = run.floor[scan]
        if tried[seed] or rest < 2 * floor or rest < 0.4 * peaks[seed].explained:
            continue
        mz = run.lowest_mz * np.exp(1e-6 * (peaks[seed].place - peaks[seed].moment / rest))
        start = max(scan - search.reach_scans, 0)
        count = min(scan + search.reach_scans + 1, len(run.floor)) - start
        place = read_trace(run, mz, start, count, found)
        for step in range(count):
            trace[step] = read_cell(peaks, found[step], place, run.floor[start + step], run.noise).height
        first, top, last = cut_peak(trace[:count], scan - start, floor, search.smoothing, smooth)
        seen = 0
        for step in range(first, last + 1):
            if trace[step] > 0:
                tried[found[step]] = True
                seen += 1
        # Background ions do not elute: they stay high up to both ends of the window.
        steady = last - first + 1 == width and min(smooth[first], smooth[last]) > 0.5 * smooth[top]
        if seen < search.min_scans or steady:
            continue
        shape = trace[first : last + 1] / smooth[top]
        if _best_cluster(run, search, mz, start + first, shape, least, grown, rows, 0.0):
            rows += 1
    return rows


@kernel
def _refit(run: PeakMap, search: Search, components: Components) -> None:
    for row in range(len(components.ions)):
        record = components.ions[row]
        ion = release(run, search, components, row, -1.0)
        mz = (ion.mass_da + envelope_of(search.templates, ion)[0].offset_da) / ion.charge + PROTON_DA
        shape = components.elution[row, : record.scans] / ion.height
        record.evidence = 0.0
        _best_cluster(run, search, mz, record.first_scan, shape, LEAST_EVIDENCE, components, row, ion.height)


@kernel
def _best_cluster(
    run: PeakMap, search: Search, mz: float, first_scan: int, shape: np.ndarray, least: float, components: Components,
    row: int, known_height: float,
) -> bool:  # fmt: skip
    """Try the trace at `mz` as each tall isotope of each charge, and keep the best cluster in `row` if it will do."""
    first_scan, shape = core_of(first_scan, shape)
    found, clean = np.empty(len(shape), np.int64), np.empty(ISOTOPES)
    height = known_height
    if height == 0:
        seed = match_trace(run, mz, first_scan, shape, found)
        mz, height = mz * (1 + 1e-6 * seed.error_ppm), seed.height
    best, other_charge = Fit(0.0, 0.0, Ion(0.0, 0, 0, 0.0), 0.0), 0.0
    for charge in range(1, search.highest_charge + 1):
        mass_da = (mz - PROTON_DA) * charge
        if height == 0 or not LIGHTEST_DA < mass_da < HEAVIEST_DA:
            continue
        for kind in range(len(search.templates)):
            for isotope in envelope_of(search.templates, Ion(mass_da, charge, kind, height)):
                if isotope.share < 0.3:
                    break
                ion = Ion(mass_da - isotope.offset_da, charge, kind, height / isotope.share)
                fit = fit_ion(run, search.templates, ion, first_scan, shape, found, clean)
                if charge != best.ion.charge:
                    other_charge = max(other_charge, min(fit.log_odds, best.log_odds))
                if fit.log_odds > best.log_odds:
                    best = fit
    if best.log_odds - best.best_isotope < least:
        return False
    components.ions[row].charge_margin = best.log_odds - other_charge
    return settle(run, search, best.ion, first_scan, shape, best.log_odds - best.best_isotope, components, row)


@kernel
def settle(
    run: PeakMap, search: Search, ion: Ion, first_scan: int, shape: np.ndarray, evidence: float,
    components: Components, row: int,
) -> bool:  # fmt: skip
    """Give an ion the elution of its own isotopes, write it to `row` and subtract it."""
    clean = np.empty(ISOTOPES)
    fit = fit_ion(run, search.templates, ion, first_scan, shape, np.empty(len(shape), np.int64), clean)
    apex = first_scan + np.argmax(shape)
    start = max(apex - search.reach_scans, 0)
    count = min(apex + search.reach_scans + 1, len(run.floor)) - start
    elution, smooth = np.zeros(count), np.empty(count)
    for step in range(count):
        if 0 <= start + step - first_scan < len(shape):
            elution[step] = fit.ion.height * shape[start + step - first_scan]
    read_elution(run, search.templates, fit.ion, start, clean, elution)
    first, top, last = cut_peak(elution, apex - start, run.floor[apex], search.smoothing, smooth)
    if last - first + 1 < search.min_scans or smooth[top] <= 0:
        return False
    record = components.ions[row]
    record.mass_da, record.charge, record.kind, record.height = fit.ion.mass_da, ion.charge, ion.kind, smooth[top]
    record.variance_ppm, record.evidence, record.clean_isotopes = fit.variance_ppm, evidence, int(clean.sum() + 0.5)
    record.first_scan, record.scans = start + first, last - first + 1
    for step in range(components.elution.shape[1]):
        components.elution[row, step] = elution[first + step] if step < record.scans else 0.0
    release(run, search, components, row, 1.0)
    return True


@kernel
def release(run: PeakMap, search: Search, components: Components, row: int, sign: float) -> Ion:
    """Give a component's signal back to the run (`sign` -1), or take it out (1)."""
    record = components.ions[row]
    ion = Ion(record.mass_da, record.charge, record.kind, record.height)
    explain(run, search.templates, ion, record.first_scan, components.elution[row, : record.scans], sign)
    return ion


@kernel
def core_of(first_scan: int, shape: np.ndarray) -> tuple[int, np.ndarray]:
    first, last = 0, len(shape) - 1
    while first < last and shape[first] < CORE:
        first += 1
    while first < last and shape[last] < CORE:
        last -= 1
    return first_scan + first, shape[first : last + 1]
