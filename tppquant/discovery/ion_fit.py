"""One ion's isotope cluster against the peaks: how well it fits, its own elution, and taking it out of the run."""

from typing import NamedTuple

import numpy as np

from tppquant.compiled import inner_kernel
from tppquant.data.precursors import PROTON_DA
from tppquant.discovery.peak_map import PeakMap, read_trace
from tppquant.discovery.search import ELUTION, ISOTOPE_ROWS, MIN_SCANS, ROOM, SHAPE, SMOOTH, Components, Search
from tppquant.discovery.templates import ISOTOPES, MASS_STEP_DA, TEMPLATE_MASSES_DA
from tppquant.discovery.traces import CORE, MODEL_ERROR, NO_MATCH, Match, cut_peak, match_trace, read_cell

_TEMPLATE_ROWS = len(TEMPLATE_MASSES_DA)
_TOO_TALL_SDS = 1.7
_GIVE_UP = -3.0  # evidence at which the remaining isotopes are not looked at
_ISOTOPE_MASS_DA = 0.0004  # how far each further isotope may lie from averagine's, as sulphur and nitrogen vary


class Ion(NamedTuple):
    mass_da: float  # neutral and monoisotopic
    charge: int
    kind: int  # of envelope
    height: float  # of the tallest isotope at the apex


class Fit(NamedTuple):
    log_odds: float  # for this ion, against unrelated peaks
    evidence: float  # the same without its largest part
    ion: Ion  # with the mass that its clean isotopes give
    variance_ppm: float


@inner_kernel
def template_row(mass_da: float) -> int:
    return min(max(int(mass_da / MASS_STEP_DA), 0), _TEMPLATE_ROWS - 1)


@inner_kernel
def isotope_mz(search: Search, ion: Ion, isotope: int) -> float:
    return (
        ion.mass_da + search.templates[ion.kind, template_row(ion.mass_da)][isotope].offset_da
    ) / ion.charge + PROTON_DA


@inner_kernel
def fit_ion(run: PeakMap, search: Search, ion: Ion, first_scan: int, shape: np.ndarray, seed: int, known: Match) -> Fit:
    """Each isotope is either clean, with the right mass, shape and height, or hidden under something at least as tall.

    The isotope `seed`, unless it is -1, has been matched already and gave `known`.
    """
    envelope, verdicts = search.templates[ion.kind, template_row(ion.mass_da)], search.verdicts
    floor = run.floor[first_scan + len(shape) // 2]
    total = best = 0.0
    mass_weight, mass_sum = 1e-6, 0.0
    for isotope in range(ISOTOPES):
        verdicts[isotope].clean = verdicts[isotope].excess = 0.0
    for isotope in range(ISOTOPES):
        share, variance = envelope[isotope].share, envelope[isotope].variance
        expected = ion.height * share
        if share < 0.04 or expected < 0.7 * floor or total - best < _GIVE_UP:
            break
        match = known
        if isotope != seed:
            match = match_trace(run, isotope_mz(search, ion, isotope), first_scan, shape, search.found)
        hidden, odds = 1.0, 0.0
        if expected > match.room:
            hidden = _falloff(np.log(expected / match.room) ** 2 / (variance + 0.01))
        if match.height > 0:
            variance += match.variance
            variance_ppm = (
                match.variance_ppm + (1e6 * _ISOTOPE_MASS_DA * envelope[isotope].offset_da / ion.mass_da) ** 2
            )
            excess = np.log(match.height / expected)
            odds = 0.4 * run.noise.spacing_ppm / np.sqrt(variance_ppm * variance) * match.shape_odds
            odds *= _falloff(excess * excess / variance) / (1 + match.error_ppm**2 / (6 * variance_ppm)) ** 3
            if match.coverage < 0.8:
                odds = (1 + odds) ** (match.coverage / 0.8) - 1
            clean = odds / (odds + 10 * hidden)
            verdicts[isotope].clean, verdicts[isotope].excess = clean, excess
            mass_weight += clean / variance_ppm
            mass_sum += clean / variance_ppm * match.error_ppm
            verdicts[isotope].sd = np.sqrt(variance)
        part = np.log(0.6 * odds + (0.5 if expected > 2 * floor else 0.9) * hidden + 1e-4)
        total, best = total + part, max(best, part)
    mass_da = ion.mass_da + (ion.mass_da + ion.charge * PROTON_DA) * 1e-6 * mass_sum / mass_weight
    better = Ion(mass_da, ion.charge, ion.kind, ion.height)
    return Fit(total, total - best, better, 1 / mass_weight)


@inner_kernel
def _falloff(squared: float) -> float:
    """The shape of Student's density with seven degrees of freedom."""
    return 1 / (1 + squared / 7) ** 4


@inner_kernel
def settle(
    run: PeakMap, search: Search, ion: Ion, first_scan: int, shape: np.ndarray, evidence: float,
    components: Components, row: int,
) -> bool:  # fmt: skip
    """Give an ion the elution of its own isotopes, write it to `row` and subtract it."""
    fit = fit_ion(run, search, ion, first_scan, shape, -1, NO_MATCH)
    ion = Ion(fit.ion.mass_da, ion.charge, ion.kind, ion.height * _own_share(search, ion))
    apex = first_scan
    for step in range(len(shape)):
        if shape[step] > shape[apex - first_scan]:
            apex = first_scan + step
    start = max(apex - search.reach_scans, 0)
    count = min(apex + search.reach_scans + 1, len(run.floor)) - start
    elution, smooth = search.scratch[ELUTION, :count], search.scratch[SMOOTH]
    for step in range(count):
        inside = 0 <= start + step - first_scan < len(shape)
        elution[step] = ion.height * shape[start + step - first_scan] if inside else 0.0
    _read_elution(run, search, ion, start, elution)
    first, top, last = cut_peak(elution, apex - start, run.floor[apex], run.noise.cv, search.smoothing, smooth)
    if last - first + 1 < MIN_SCANS or smooth[top] <= 0:
        return False
    while last - first >= MIN_SCANS and elution[first] <= 0:
        first += 1
    while last - first >= MIN_SCANS and elution[last] <= 0:
        last -= 1
    record, clean_isotopes = components.ions[row], 0.5
    for isotope in range(ISOTOPES):  # a clean isotope is subtracted as it is, not as averagine would have it
        verdict = search.verdicts[isotope]
        record.gain[isotope] = 1 + verdict.clean * (np.exp(verdict.excess) - 1)
        clean_isotopes += verdict.clean
    record.mass_da, record.charge, record.kind, record.height = ion.mass_da, ion.charge, ion.kind, smooth[top]
    record.variance_ppm, record.evidence, record.clean_isotopes = fit.variance_ppm, evidence, int(clean_isotopes)
    record.first_scan, record.scans = start + first, last - first + 1
    for step in range(components.elution.shape[1]):
        components.elution[row, step] = elution[first + step] if step < record.scans else 0.0
    explain(run, search, components, row, 1.0)
    return True


@inner_kernel
def _own_share(search: Search, ion: Ion) -> float:
    """The ion's height over the one assumed in the last fit, to which the verdicts are then referred.

    An isotope that is taller than any peptide's could be holds a second ion with the same elution, and is not clean.
    """
    envelope, verdicts = search.templates[ion.kind, template_row(ion.mass_da)], search.verdicts
    lowest, weights, total = np.inf, 1e-3, 0.0
    for isotope in range(ISOTOPES):
        if verdicts[isotope].clean > 0.5 and envelope[isotope].share >= 0.3:
            lowest = min(lowest, verdicts[isotope].excess + 0.5 * verdicts[isotope].sd)
    for isotope in range(ISOTOPES):
        verdict = verdicts[isotope]
        if verdict.clean > 0 and verdict.excess - _TOO_TALL_SDS * verdict.sd > lowest:
            verdict.clean = 0.0
        if verdict.clean > 0:
            weights += verdict.clean / verdict.sd**2
            total += verdict.clean / verdict.sd**2 * verdict.excess
    for isotope in range(ISOTOPES):
        verdicts[isotope].excess -= total / weights
    return np.exp(total / weights)


@inner_kernel
def _read_elution(run: PeakMap, search: Search, ion: Ion, first_scan: int, elution: np.ndarray) -> None:
    """Replace the guess in `elution` by the height in each scan that the clean isotopes of the last fit agree on."""
    envelope, count, scratch, room = (
        search.templates[ion.kind, template_row(ion.mass_da)],
        len(elution),
        search.scratch,
        search.scratch[ROOM],
    )
    for step in range(count):
        room[step] = np.inf
    used = 0
    for isotope in range(ISOTOPES):
        share, mz, clean = envelope[isotope].share, isotope_mz(search, ion, isotope), search.verdicts[isotope].clean
        if share < CORE:
            break
        if not run.lowest_mz < mz < run.highest_mz:
            continue
        place = read_trace(run, mz, first_scan, count, search.found)
        for step in range(count):
            cell = read_cell(run.peaks, search.found[step], place, run.floor[first_scan + step], run.noise)
            scratch[ISOTOPE_ROWS + used, step] = cell.height / share if clean > 0.1 else 0.0
            scratch[ISOTOPE_ROWS + ISOTOPES + used, step] = clean * share**2 / cell.variance
            room[step] = min(room[step], cell.room / share * (1 + MODEL_ERROR / share))
        used += 1
    for step in range(count):
        weights = total = 0.0
        for row in range(ISOTOPE_ROWS, ISOTOPE_ROWS + used):
            if 0 < scratch[row, step] < 1.15 * room[step]:
                weights += scratch[row + ISOTOPES, step]
                total += scratch[row + ISOTOPES, step] * scratch[row, step]
        elution[step] = total / weights if weights > 0 else min(elution[step], 0.8 * room[step])


@inner_kernel
def explain(run: PeakMap, search: Search, components: Components, row: int, sign: float) -> Ion:
    """Count a component's isotopes as explained (`sign` 1), or give them back to the run (-1)."""
    record, found = components.ions[row], search.found
    ion = Ion(record.mass_da, record.charge, record.kind, record.height)
    envelope = search.templates[ion.kind, template_row(ion.mass_da)]
    for isotope in range(ISOTOPES):
        if ion.height * envelope[isotope].share < 0.3 * run.floor[record.first_scan]:
            break
        share = envelope[isotope].share * record.gain[isotope]
        place = read_trace(run, isotope_mz(search, ion, isotope), record.first_scan, record.scans, found)
        for step in range(record.scans):
            if found[step] >= 0:
                peak = run.peaks[found[step]]
                part = sign * min(components.elution[row, step] * share, peak.height)
                peak.explained += part
                peak.moment += part * (place - peak.place)
    return ion


@inner_kernel
def shape_of(search: Search, components: Components, row: int) -> tuple[int, np.ndarray]:
    """The first scan and the heights of a component's upper part, scaled to its apex."""
    record, shape = components.ions[row], search.scratch[SHAPE]
    for step in range(record.scans):
        shape[step] = components.elution[row, step] / record.height
    return core_of(record.first_scan, shape[: record.scans])


@inner_kernel
def core_of(first_scan: int, shape: np.ndarray) -> tuple[int, np.ndarray]:
    first, last = 0, len(shape) - 1
    while first < last and shape[first] < CORE:
        first += 1
    while first < last and shape[last] < CORE:
        last -= 1
    return first_scan + first, shape[first : last + 1]
