"""Simulates one data-dependent LC-MS run of a sample."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.special import comb
from scipy.stats import binom

from .chemistry import LABELS, PROTON, Formula, add, converted_proline, envelopes
from .companions import forms
from .detector import Points, chemical_noise, detect
from .frames import Frames, Peaks, visible_peaks
from .mobility import as_searched, draw_conformers
from .samples import Sample, draw_sample
from .scenarios import NOISE_FLOOR, Scenario


@dataclass(frozen=True)
class Match:
    """One identified MS2 spectrum."""

    cycle: int
    sequence: str
    protein: int
    charge: int
    channel: str
    mass: float
    ratios: tuple[float, ...]  # each labelled channel over light; NaN for a wrong identification
    ion: int = -1  # the one that was fragmented
    mobility: float = np.nan  # of the conformer that was picked
    stated_mobility: float = np.nan  # by the search


@dataclass(frozen=True)
class Query:
    """A match and its place in the spectra file."""

    run_name: str
    scan: int
    seconds: float
    match: Match
    native_id: str = ""  # where the search states it

    @property
    def name(self) -> str:
        return f"{self.run_name}.{self.scan:05d}.{self.scan:05d}.{self.match.charge}"


@dataclass(frozen=True)
class Run:
    scenario: Scenario
    sample: Sample
    times: np.ndarray
    cycle_seconds: np.ndarray
    starts: np.ndarray  # scan i's peaks are starts[i]:starts[i + 1]
    mz: np.ndarray
    intensity: np.ndarray
    matches: list[Match]
    tallest: np.ndarray  # (channels, ions): the apex of the tallest isotope peak
    frames: Frames | None = None  # a timsTOF's, whose `mz` and `intensity` are empty


def simulate(scenario: Scenario) -> Run:
    rng = np.random.default_rng(scenario.seed)
    return acquire(rng, scenario, draw_sample(rng, scenario, _cycles(scenario)[0][-1]))


def acquire(rng: np.random.Generator, scenario: Scenario, sample: Sample) -> Run:
    times, cycle_seconds = _cycles(scenario)
    spray = rng.lognormal(0, 0.08, times.size)
    points, matches, tallest = [], [], np.zeros((len(sample.amount), sample.ion_peptide.size))
    in_frames: list[Peaks] = []
    eluting = forms(scenario, *sample.amount.shape)
    for channel in range(len(sample.amount)):
        centre = (sample.apex_seconds - sample.earlier_seconds[channel])[sample.ion_peptide]
        sigma = sample.sigma_seconds[sample.ion_peptide]
        for ions, height, mz, searched in _labelled_forms(scenario, sample, channel):
            peptide, charge = sample.ion_peptide[ions], sample.ion_charge[ions, None]
            for form in eluting:
                peaks = height * form.amount[channel, peptide, None], mz + form.heavier_da / charge
                apex = centre[ions] + form.later_sigmas[peptide] * sigma[ions]
                if scenario.tims:
                    in_frames.append(visible_peaks(scenario.tims, ions, *peaks, apex, form.wider * sigma[ions]))
                else:
                    points.append(_elute(scenario, times, spray, *peaks, apex, form.wider * sigma[ions]))
            tallest[channel, ions] = np.maximum(tallest[channel, ions], searched * height.max(axis=1))
        picks = _fragment(rng, times, tallest[channel], centre, sigma)
        matches += [_identify(rng, scenario, sample, channel, ion, cycle) for ion, cycle in picks]
    if scenario.tims:
        scan = mz = intensity = np.empty(0)
        conformers = draw_conformers(scenario.tims, sample, scenario.seed)
        all_peaks = Peaks(*map(np.concatenate, zip(*in_frames, strict=True)))
        frames = Frames(scenario, scenario.tims, conformers, times, spray, all_peaks)
        matches = [_with_mobility(rng, frames, match) for match in matches]
    else:
        points.append(chemical_noise(rng, scenario, times.size))
        frames, (scan, mz, intensity) = None, detect(rng, scenario, times, points)

    lost = {sequence for sequence in sample.sequences if rng.random() < scenario.lost_identifications}
    matches = sorted((match for match in matches if match.sequence not in lost), key=lambda match: match.cycle)
    starts = np.searchsorted(scan, np.arange(times.size + 1))
    return Run(scenario, sample, times, cycle_seconds, starts, mz, intensity, matches, tallest, frames)


def _cycles(scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """When each MS1 scan starts, and how long its cycle lasts."""
    times = np.arange(0, scenario.minutes * 60, scenario.cycle_seconds)
    if not scenario.cycle_spread:
        return times, np.full(times.size, scenario.cycle_seconds)
    # Busy stretches last a few cycles, as when precursors come and go.
    noise = np.random.default_rng([scenario.seed, 1]).normal(0, scenario.cycle_spread, times.size + 3)
    lengths = np.exp(np.convolve(noise, np.full(4, 0.5), "valid"))
    lengths *= scenario.cycle_seconds / lengths.mean()
    return np.cumsum(lengths) - lengths, lengths


def _labelled_forms(
    scenario: Scenario, sample: Sample, channel: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, bool]]:
    """The isotope peaks for each way of leaving sites unlabelled, and whether it is the form that a search finds."""
    name, gains = list(LABELS[scenario.label].channels.items())[channel]
    shares = {residue: share for own, residue, share in scenario.incorporation if own == name}
    sites = {residue: np.array([sequence.count(residue) for sequence in sample.sequences]) for residue in shares}
    for unlabelled in product(*(range(count.max() + 1) for count in sites.values())):
        chance, lost = np.ones(len(sample.sequences)), {}
        for (residue, share), light in zip(shares.items(), unlabelled, strict=True):
            chance *= binom.pmf(light, sites[residue], 1 - share)
            lost = add([(lost, 1), (gains[residue], -light)])
        if chance.any():
            for peaks in _isotope_peaks(scenario, sample, channel, chance, lost):
                yield *peaks, not any(unlabelled)


def _isotope_peaks(
    scenario: Scenario, sample: Sample, channel: int, form_share: np.ndarray, lost: Formula
) -> Iterator[Points]:
    """Ions with their (ions, isotopes) heights and m/z: one batch for each number of converted prolines."""
    label = LABELS[scenario.label]
    gain = converted_proline(label, list(label.channels)[channel])
    rate = scenario.proline_conversion if gain else 0.0
    prolines = np.array([sequence.count("P") if rate else 0 for sequence in sample.sequences])[sample.ion_peptide]
    has_form = form_share[sample.ion_peptide] > 0
    for converted in range(prolines[has_form].max(initial=-1) + 1):
        ions = np.flatnonzero(has_form & (prolines >= converted))
        peptides, row = np.unique(sample.ion_peptide[ions], return_inverse=True)
        formulas = [add([(sample.formulas[channel][p], 1), (gain, converted), (lost, 1)]) for p in peptides]
        shares, mass = envelopes(
            formulas, _purity(scenario, sample.purity[peptides], channel), 96 if scenario.label == "n15" else 64
        )
        chance = comb(prolines[ions], converted) * rate**converted * (1 - rate) ** (prolines[ions] - converted)
        amount = (sample.amount[channel] * form_share)[sample.ion_peptide[ions]] * sample.ion_share[ions] * chance
        height = amount[:, None] * _distorted(scenario, shares[row], channel)
        yield ions, height, mass[row] / sample.ion_charge[ions, None] + PROTON


def _purity(scenario: Scenario, purity: np.ndarray, channel: int) -> np.ndarray:
    return 1 - (1 - purity) * scenario.impurity_factors[channel] if scenario.impurity_factors else purity


def _distorted(scenario: Scenario, shares: np.ndarray, channel: int) -> np.ndarray:
    """Envelopes (ions, isotopes) with errors that no number of scans averages away."""
    if not (scenario.isotope_cv or scenario.envelope_tilt):
        return shares
    isotope = np.arange(shares.shape[1])
    tilt = np.random.default_rng([scenario.seed, 2]).normal(0, scenario.envelope_tilt, (len(shares), 1))
    error = np.random.default_rng([scenario.seed, 3, channel]).normal(0, scenario.isotope_cv, shares.shape)
    return shares * np.exp(error + tilt * (isotope - (shares @ isotope)[:, None]))


def _elute(
    scenario: Scenario, times: np.ndarray, spray: np.ndarray,
    height: np.ndarray, mz: np.ndarray, centre: np.ndarray, sigma: np.ndarray,
) -> Points:  # fmt: skip
    """Spreads isotope peaks over scans as exponential-Gaussian hybrids."""
    ion, isotope = np.nonzero(height > 0.3 * NOISE_FLOOR)
    height, mz, centre, sigma = height[ion, isotope], mz[ion, isotope], centre[ion], sigma[ion]
    reach = int(12 * scenario.peak_sigma_seconds / scenario.cycle_seconds * np.exp(scenario.cycle_spread))
    nearest = np.rint(np.interp(centre, times, np.arange(times.size))).astype(int)
    parts = []
    for step in range(-reach // 2, reach + 1):
        scan = np.clip(nearest + step, 0, times.size - 1)
        t = times[scan] - centre
        width = np.maximum(2 * sigma**2 + 2 * scenario.tailing * sigma * t, 1e-9)
        signal = height * np.exp(-(t**2) / width) * spray[scan]
        keep = (signal > 0.3 * NOISE_FLOOR) & (scan == nearest + step)
        parts.append((scan[keep], mz[keep], signal[keep]))
    scan, mz, signal = map(np.concatenate, zip(*parts, strict=True))
    return scan, mz, signal


def _fragment(
    rng: np.random.Generator, times: np.ndarray, height: np.ndarray, centre: np.ndarray, sigma: np.ndarray
) -> list[tuple[int, int]]:
    """(ion, cycle) of each identified MS2 spectrum: tall ions are picked more often, and mostly on the rise."""
    chance = 0.55 / (1 + (25 * NOISE_FLOOR / np.maximum(height, 1)) ** 2) * ((centre > 0) & (centre < times[-1]))
    picked = np.concatenate([np.flatnonzero(rng.random(height.size) < p) for p in (chance, chance / 5)])
    when = centre[picked] + sigma[picked] * np.clip(rng.normal(-0.4, 0.9, picked.size), -1.8, 2.2)
    cycles = np.maximum(np.searchsorted(times, when, "right") - 1, 0)
    return list(zip(picked.tolist(), cycles.tolist(), strict=True))


def _identify(
    rng: np.random.Generator, scenario: Scenario, sample: Sample, channel: int, ion: int, cycle: int
) -> Match:
    peptide = sample.ion_peptide[ion]
    ratios = sample.ratio[1:, peptide]
    if rng.random() < scenario.wrong_identifications:
        peptide, ratios = rng.integers(len(sample.sequences)), ratios * np.nan
    mass = sample.mass[channel, peptide]
    name = list(LABELS[scenario.label].channels)[channel] if mass > sample.mass[0, peptide] else "light"
    protein, charge = int(sample.protein[peptide]), int(sample.ion_charge[ion])
    return Match(cycle, sample.sequences[peptide], protein, charge, name, mass, tuple(ratios), ion)


def _with_mobility(rng: np.random.Generator, frames: Frames, match: Match) -> Match:
    """A conformer is picked as often as it is abundant."""
    shapes = frames.conformers
    mobility = float((shapes.second if rng.random() < shapes.second_share[match.ion] else shapes.main)[match.ion])
    return replace(match, mobility=mobility, stated_mobility=as_searched(frames.tims, rng, mobility))
