"""One ion's isotope cluster against the peaks: how well it fits, its own elution, and taking it out of the run."""

from typing import NamedTuple

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.pairs.components.peak_map import (
    CORE,
    MODEL_ERROR,
    NO_MATCH,
    Match,
    PeakMap,
    cut_peak,
    match_trace,
    read_cell,
    read_trace,
)
from tppquant.pairs.components.templates import ISOTOPES, Ion, isotope_mz, template_row
from tppquant.pairs.components.workspace import (
    ELUTION,
    ISOTOPE_ROWS,
    MIN_SCANS,
    ROOM,
    SHAPE,
    SMOOTH,
    Components,
    Workspace,
)
from tppquant.parallel.kernels import inner_kernel

_TOO_TALL_SDS = 1.7
_GIVE_UP = -3.0  # evidence at which the remaining isotopes are not looked at
_ISOTOPE_MASS_DA = 0.0004  # how far each further isotope may lie from averagine's, as sulphur and nitrogen vary


class Fit(NamedTuple):
    log_odds: float  # for this ion, against unrelated peaks
    evidence: float  # the same without its largest part
    ion: Ion  # with the mass that its clean isotopes give
    variance_ppm: float


@inner_kernel
def fit_ion(
    run: PeakMap, work: Workspace, ion: Ion, first_scan: int, shape: np.ndarray, seed: int, known: Match
) -> Fit:
    """Each isotope is either clean, with the right mass, shape and height, or hidden under something at least as tall.

    The isotope `seed`, unless it is -1, has been matched already and gave `known`.
    """
    envelope, isotope_fits = work.templates[ion.kind, template_row(ion.mass_da)], work.isotope_fits
    floor = run.floor[first_scan + len(shape) // 2]
    total = best = 0.0
    mass_weight, mass_sum = 1e-6, 0.0
    for isotope in range(ISOTOPES):
        isotope_fits[isotope].clean = isotope_fits[isotope].excess = 0.0
    for isotope in range(ISOTOPES):
        share, variance = envelope[isotope].share, envelope[isotope].variance
        expected = ion.height * share
        if share < 0.04 or expected < 0.7 * floor or total - best < _GIVE_UP:
            break
        match = known
        if isotope != seed:
            match = match_trace(
                run, isotope_mz(work.templates, ion, isotope), ion.mobility, first_scan, shape, work.found
            )
        hidden, odds = 1.0, 0.0
        if expected > match.room:
            hidden = _falloff(np.log(expected / match.room) ** 2 / (variance + 0.01))
        if match.height > 0:
            variance += match.variance
            spread_ppm = 1e6 * _ISOTOPE_MASS_DA * envelope[isotope].offset_da / ion.mass_da
            variance_ppm = match.variance_ppm + spread_ppm**2
            excess = np.log(match.height / expected)
            odds = 0.4 * run.noise.spacing_ppm / np.sqrt(variance_ppm * variance) * match.shape_odds
            odds *= _falloff(excess * excess / variance) / (1 + match.error_ppm**2 / (6 * variance_ppm)) ** 3
            if match.coverage < 0.8:
                odds = (1 + odds) ** (match.coverage / 0.8) - 1
            clean = odds / (odds + 10 * hidden)
            isotope_fits[isotope].clean, isotope_fits[isotope].excess = clean, excess
            mass_weight += clean / variance_ppm
            mass_sum += clean / variance_ppm * match.error_ppm
            isotope_fits[isotope].sd = np.sqrt(variance)
        part = np.log(0.6 * odds + (0.5 if expected > 2 * floor else 0.9) * hidden + 1e-4)
        total, best = total + part, max(best, part)
    mass_da = ion.mass_da + (ion.mass_da + ion.charge * PROTON_DA) * 1e-6 * mass_sum / mass_weight
    better = Ion(mass_da, ion.charge, ion.kind, ion.height, ion.mobility)
    return Fit(total, total - best, better, 1 / mass_weight)


@inner_kernel
def _falloff(squared: float) -> float:
    """The shape of Student's density with seven degrees of freedom."""
    return 1 / (1 + squared / 7) ** 4


@inner_kernel
def settle(
    run: PeakMap, work: Workspace, ion: Ion, first_scan: int, shape: np.ndarray, evidence: float,
    components: Components, row: int,
) -> bool:  # fmt: skip
    """Give an ion the elution of its own isotopes, write it to `row` and subtract it."""
    fit = fit_ion(run, work, ion, first_scan, shape, -1, NO_MATCH)
    ion = Ion(fit.ion.mass_da, ion.charge, ion.kind, ion.height * _own_share(work, ion), ion.mobility)
    apex = first_scan
    for step in range(len(shape)):
        if shape[step] > shape[apex - first_scan]:
            apex = first_scan + step
    start = max(apex - work.reach_scans, 0)
    count = min(apex + work.reach_scans + 1, len(run.floor)) - start
    elution, smooth = work.scratch[ELUTION, :count], work.scratch[SMOOTH]
    for step in range(count):
        inside = 0 <= start + step - first_scan < len(shape)
        elution[step] = ion.height * shape[start + step - first_scan] if inside else 0.0
    mobility = _own_mobility(run, work, ion, first_scan, shape) if len(run.mobility) else 0.0
    _read_elution(run, work, ion, start, elution)
    first, top, last = cut_peak(elution, apex - start, run.floor[apex], run.noise.cv, work.smoothing, smooth)
    if last - first + 1 < MIN_SCANS or smooth[top] <= 0:
        return False
    while last - first >= MIN_SCANS and elution[first] <= 0:
        first += 1
    while last - first >= MIN_SCANS and elution[last] <= 0:
        last -= 1
    record, clean_isotopes = components.ions[row], 0.5
    for isotope in range(ISOTOPES):  # a clean isotope is subtracted as it is, not as averagine would have it
        fitted = work.isotope_fits[isotope]
        record.gain[isotope] = 1 + fitted.clean * (np.exp(fitted.excess) - 1)
        clean_isotopes += fitted.clean
    record.mass_da, record.charge, record.kind, record.height = ion.mass_da, ion.charge, ion.kind, smooth[top]
    record.variance_ppm, record.evidence, record.clean_isotopes = fit.variance_ppm, evidence, int(clean_isotopes)
    record.first_scan, record.scans, record.mobility = start + first, last - first + 1, mobility
    for step in range(components.elution.shape[1]):
        components.elution[row, step] = elution[first + step] if step < record.scans else 0.0
    explain(run, work, components, row, 1.0)
    return True


@inner_kernel
def _own_share(work: Workspace, ion: Ion) -> float:
    """The ion's height over the one assumed in the last fit, to which the isotopes' fits are then referred.

    An isotope that is taller than any peptide's could be holds a second ion with the same elution, and is not clean.
    """
    envelope, isotope_fits = work.templates[ion.kind, template_row(ion.mass_da)], work.isotope_fits
    lowest, weights, total = np.inf, 1e-3, 0.0
    for isotope in range(ISOTOPES):
        if isotope_fits[isotope].clean > 0.5 and envelope[isotope].share >= 0.3:
            lowest = min(lowest, isotope_fits[isotope].excess + 0.5 * isotope_fits[isotope].sd)
    for isotope in range(ISOTOPES):
        fitted = isotope_fits[isotope]
        if fitted.clean > 0 and fitted.excess - _TOO_TALL_SDS * fitted.sd > lowest:
            fitted.clean = 0.0
        if fitted.clean > 0:
            weights += fitted.clean / fitted.sd**2
            total += fitted.clean / fitted.sd**2 * fitted.excess
    for isotope in range(ISOTOPES):
        isotope_fits[isotope].excess -= total / weights
    return np.exp(total / weights)


@inner_kernel
def _own_mobility(run: PeakMap, work: Workspace, ion: Ion, first_scan: int, shape: np.ndarray) -> float:
    """The mean over the peaks of the last fit's clean isotopes, by what is left of each."""
    weights, moment = 1e-3 * run.floor[first_scan], 0.0
    for isotope in range(ISOTOPES):
        clean = work.isotope_fits[isotope].clean
        if clean < 0.1:
            continue
        mz = isotope_mz(work.templates, ion, isotope)
        place = read_trace(run, mz, ion.mobility, first_scan, len(shape), work.found)
        for step in range(len(shape)):
            cell = read_cell(run.peaks, work.found[step], place, run.floor[first_scan + step], run.noise)
            if cell.height > 0:
                weights += clean * cell.height
                moment += clean * cell.height * (run.mobility[work.found[step]] - ion.mobility)
    return ion.mobility + moment / weights


@inner_kernel
def _read_elution(run: PeakMap, work: Workspace, ion: Ion, first_scan: int, elution: np.ndarray) -> None:
    """Replace the guess in `elution` by the height in each scan that the clean isotopes of the last fit agree on."""
    envelope, count, scratch = work.templates[ion.kind, template_row(ion.mass_da)], len(elution), work.scratch
    room = scratch[ROOM]
    for step in range(count):
        room[step] = np.inf
    used = 0
    for isotope in range(ISOTOPES):
        share, clean = envelope[isotope].share, work.isotope_fits[isotope].clean
        mz = isotope_mz(work.templates, ion, isotope)
        if share < CORE:
            break
        if not run.lowest_mz < mz < run.highest_mz:
            continue
        place = read_trace(run, mz, ion.mobility, first_scan, count, work.found)
        for step in range(count):
            cell = read_cell(run.peaks, work.found[step], place, run.floor[first_scan + step], run.noise)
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
def explain(run: PeakMap, work: Workspace, components: Components, row: int, sign: float) -> Ion:
    """Count a component's isotopes as explained (`sign` 1), or give them back to the run (-1)."""
    record, found = components.ions[row], work.found
    ion = Ion(record.mass_da, record.charge, record.kind, record.height, record.mobility)
    envelope = work.templates[ion.kind, template_row(ion.mass_da)]
    for isotope in range(ISOTOPES):
        if ion.height * envelope[isotope].share < 0.3 * run.floor[record.first_scan]:
            break
        share = envelope[isotope].share * record.gain[isotope]
        mz = isotope_mz(work.templates, ion, isotope)
        place = read_trace(run, mz, ion.mobility, record.first_scan, record.scans, found)
        for step in range(record.scans):
            if found[step] >= 0:
                peak = run.peaks[found[step]]
                part = sign * min(components.elution[row, step] * share, peak.height)
                peak.explained += part
                peak.moment += part * (place - peak.place)
    return ion


@inner_kernel
def shape_of(work: Workspace, components: Components, row: int) -> tuple[int, np.ndarray]:
    """The first scan and the heights of a component's upper part, scaled to its apex."""
    record, shape = components.ions[row], work.scratch[SHAPE]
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
