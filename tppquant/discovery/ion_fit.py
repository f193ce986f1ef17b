"""One ion's isotope cluster against the peaks: how well it fits, its own elution, and taking it out of the run."""

from typing import NamedTuple

import numpy as np

from tppquant.chemistry.envelopes import PROTON_DA
from tppquant.compiled import kernel
from tppquant.discovery.peak_map import PeakMap, read_trace
from tppquant.discovery.templates import ISOTOPES, MASS_STEP_DA
from tppquant.discovery.traces import CORE, MODEL_ERROR, match_trace, read_cell

_GIVE_UP = -3.0  # log odds at which the remaining isotopes are not looked at
_ISOTOPE_MASS_DA = 0.0004  # how far each further isotope may lie from averagine's, as sulphur and nitrogen vary


class Ion(NamedTuple):
    mass_da: float  # neutral and monoisotopic
    charge: int
    kind: int  # of envelope
    height: float  # of the tallest isotope at the apex


class Fit(NamedTuple):
    log_odds: float  # for this ion, against unrelated peaks
    best_isotope: float  # the largest single part of `log_odds`
    ion: Ion  # with the mass and height that its clean isotopes give
    variance_ppm: float


@kernel
def envelope_of(templates: np.ndarray, ion: Ion) -> np.ndarray:
    return templates[ion.kind, min(int(ion.mass_da / MASS_STEP_DA), templates.shape[1] - 1)]


@kernel
def fit_ion(
    run: PeakMap, templates: np.ndarray, ion: Ion, first_scan: int, shape: np.ndarray, found: np.ndarray,
    clean: np.ndarray,
) -> Fit:  # fmt: skip
    """Each isotope is either clean, with the right mass, shape and height, or hidden under something at least as tall.

    `clean` receives each isotope's chance of the first.
    """
    envelope = envelope_of(templates, ion)
    floor = run.floor[first_scan + len(shape) // 2]
    total = best = 0.0
    mass_weight, mass_sum, height_weight, height_sum = 1e-6, 0.0, 1e-3, 0.0
    for isotope in range(ISOTOPES):
        clean[isotope] = 0.0
    for isotope in range(ISOTOPES):
        share, offset_da = envelope[isotope].share, envelope[isotope].offset_da
        expected = ion.height * share
        if share < 0.04 or expected < 0.7 * floor or total < _GIVE_UP:
            break
        match = match_trace(run, (ion.mass_da + offset_da) / ion.charge + PROTON_DA, first_scan, shape, found)
        variance = 0.01 + 0.015 * np.log(share) ** 2  # compositions differ most in the weak isotopes
        hidden, odds = 1.0, 0.0
        if expected > match.room:
            hidden = (1 + np.log(expected / match.room) ** 2 / (8 * (variance + 0.01))) ** -4.5
        if match.height > 0:
            variance += match.variance
            variance_ppm = match.variance_ppm + (1e6 * _ISOTOPE_MASS_DA * offset_da / ion.mass_da) ** 2
            excess = np.log(match.height / expected)
            mass_odds = (
                0.4 * run.noise.spacing_ppm / np.sqrt(variance_ppm) / (1 + match.error_ppm**2 / (6 * variance_ppm)) ** 3
            )
            height_odds = 1 / np.sqrt(variance) / (1 + excess * excess / (8 * variance)) ** 4.5
            odds = (1 + mass_odds * height_odds * match.shape_odds) ** min(1.0, 1.25 * match.coverage) - 1
            clean[isotope] = odds / (odds + 10 * hidden)
            mass_weight += clean[isotope] / variance_ppm
            mass_sum += clean[isotope] / variance_ppm * match.error_ppm
            height_weight += clean[isotope] / variance
            height_sum += clean[isotope] / variance * excess
        part = np.log(0.6 * odds + (0.5 if expected > 2 * floor else 0.9) * hidden + 1e-4)
        total, best = total + part, max(best, part)
    mass_da = ion.mass_da + (ion.mass_da + ion.charge * PROTON_DA) * 1e-6 * mass_sum / mass_weight
    better = Ion(mass_da, ion.charge, ion.kind, ion.height * np.exp(height_sum / height_weight))
    return Fit(total, best, better, 1 / mass_weight)


@kernel
def read_elution(
    run: PeakMap, templates: np.ndarray, ion: Ion, first_scan: int, clean: np.ndarray, elution: np.ndarray
) -> None:
    """Replace the guess in `elution` by the height in each scan that the ion's clean isotopes agree on."""
    envelope, count = envelope_of(templates, ion), len(elution)
    found = np.empty(count, np.int64)
    heights, variances = np.zeros((ISOTOPES, count)), np.zeros((ISOTOPES, count))
    room = np.full(count, np.inf)
    for isotope in range(ISOTOPES):
        share = envelope[isotope].share
        mz = (ion.mass_da + envelope[isotope].offset_da) / ion.charge + PROTON_DA
        if share < CORE or not run.lowest_mz < mz < run.highest_mz:
            continue
        place = read_trace(run, mz, first_scan, count, found)
        for step in range(count):
            cell = read_cell(run.peaks, found[step], place, run.floor[first_scan + step], run.noise)
            heights[isotope, step], variances[isotope, step] = cell.height / share, cell.variance / share**2
            room[step] = min(room[step], cell.room / share * (1 + MODEL_ERROR / share))
    for step in range(count):
        weights = total = 0.0
        for isotope in range(ISOTOPES):
            if 0 < heights[isotope, step] < 1.15 * room[step] and clean[isotope] > 0.1:
                weight = clean[isotope] / variances[isotope, step]
                weights, total = weights + weight, total + weight * heights[isotope, step]
        elution[step] = total / weights if weights > 0 else min(elution[step], 0.8 * room[step])


@kernel
def explain(run: PeakMap, templates: np.ndarray, ion: Ion, first_scan: int, elution: np.ndarray, sign: float) -> None:
    """Count an ion's isotopes as explained (`sign` 1), or give them back (-1)."""
    envelope, peaks = envelope_of(templates, ion), run.peaks
    found = np.empty(len(elution), np.int64)
    for isotope in range(ISOTOPES):
        share = envelope[isotope].share
        if ion.height * share < 0.3 * run.floor[first_scan]:
            break
        mz = (ion.mass_da + envelope[isotope].offset_da) / ion.charge + PROTON_DA
        place = read_trace(run, mz, first_scan, len(elution), found)
        for step in range(len(elution)):
            if found[step] >= 0:
                peak = peaks[found[step]]
                part = sign * min(elution[step] * share, peak.height)
                peak.explained += part
                peak.moment += part * (place - peak.place)
