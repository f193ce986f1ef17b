"""The noise filter, and how far a centroid can be trusted, judged by its neighbours in the scans before and after."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tppquant.extract.instrument import estimate_merging, noise_floors, peak_gaps
from tppquant.robust import MAD_TO_SD, robust_sd
from tppquant.spectra.scans import Scans

_SAMPLED_SCANS = 40
_STEADY_PPM = 1500.0  # even at unit resolution, an ion moves less than this from scan to scan
_LEAST_SCATTER_PPM = 0.5
ISOTOPE_STEP_DA = 1.0029  # from a peptide's first isotope to its second


class Noise(NamedTuple):
    """A centroid of height I over a floor F has the mass variance `scatter_ppm² + weak_scatter_ppm² F / I`, and the
    relative height variance `cv² + shot F / I`."""

    scatter_ppm: float
    weak_scatter_ppm: float
    cv: float
    shot: float
    merge_ppm: float  # ions closer than this give one centroid
    spacing_ppm: float  # the usual distance between a scan's centroids, which says how easily one matches by chance


def without_noise(scans: Scans) -> tuple[Scans, np.ndarray]:
    """The scans without their centroids of noise, and for each scan the height under which a centroid is noise.

    Ions come back in the next scan and noise does not. An Orbitrap leaves most noise out, but a TOF reports it all.
    """
    floor = noise_floors(scans)
    level, step_ppm, _, gap_ppm, _ = _sample(scans, floor)
    if len(level) < 500:
        return scans, floor
    returns = np.abs(step_ppm) < 0.15 * np.median(gap_ppm)  # by chance, about one in four is as near
    of_ions = [part for part in np.array_split(np.argsort(level), 20) if returns[part].mean() >= 0.6]
    factor = float(level[of_ions[0]].min()) / 2 if of_ions else 1.0
    return (_above(scans, floor * factor), floor * factor) if factor > 1.5 else (scans, floor)


def estimate_noise(scans: Scans, floor: np.ndarray, tolerance_ppm: float | None = None) -> Noise:
    """`tolerance_ppm`, if given, is taken as four standard deviations of a strong centroid's mass."""
    merging = estimate_merging(*peak_gaps(scans))
    return noise_of_sample(_sample(scans, floor), 1.2 * merging[0] if merging else 20.0, tolerance_ppm)


def noise_of_sample(sample: np.ndarray, merge_ppm: float, tolerance_ppm: float | None) -> Noise:
    """`sample` has the rows that `_neighbours` describes."""
    level, step_ppm, bend, gap_ppm, isotope_ppm = sample
    spacing_ppm = float(np.median(gap_ppm)) if len(level) else 0.0
    distance_ppm = np.abs(step_ppm)
    ions = (level >= 2) & (distance_ppm < min(_STEADY_PPM, 0.25 * spacing_ppm))  # noise has no true neighbour
    scatter_ppm, weak_ppm, cv, shot = 2.0, 4.0, 0.1, 0.2
    if ions.sum() >= 20:
        strong = ions & (level >= np.quantile(level[ions], 0.85))
        groups = strong, ions & (level <= np.quantile(level[ions], 0.6))
        scatter_ppm, weak_ppm = np.sqrt(_variance_terms(step_ppm / np.sqrt(2), level, groups))
        cv_squared, shot = _variance_terms(bend / np.sqrt(1.5), level, groups)
        cv = np.sqrt(cv_squared)
        # A mass can be steady and still wrong, as where a detector saturates; the steps between isotopes show that.
        isotope_ppm = isotope_ppm[strong & (isotope_ppm < min(0.1 * spacing_ppm, 20 * max(scatter_ppm, 1)))]
        if len(isotope_ppm) >= 10:
            scatter_ppm = max(scatter_ppm, MAD_TO_SD * np.median(isotope_ppm) / np.sqrt(2))
        moved_ppm = distance_ppm[ions & (distance_ppm > 0)]
        if (distance_ppm[strong] == 0).mean() > 0.3 and len(moved_ppm):  # m/z was rounded, and moves in whole steps
            scatter_ppm = max(scatter_ppm, np.median(moved_ppm) / 2)
    scatter_ppm = max(scatter_ppm if tolerance_ppm is None else tolerance_ppm / 4, _LEAST_SCATTER_PPM)
    return Noise(
        float(scatter_ppm),
        float(max(weak_ppm, scatter_ppm)),
        float(np.clip(cv, 0.05, 0.25)),
        float(np.clip(shot, 0.1, 2.0)),
        float(max(merge_ppm, 4 * scatter_ppm)),
        float(max(spacing_ppm, 10 * scatter_ppm)),
    )


def _sample(scans: Scans, floor: np.ndarray) -> np.ndarray:
    middles = np.unique(np.linspace(1, len(floor) - 2, _SAMPLED_SCANS).astype(int))
    return np.concatenate([_neighbours(scans, floor, scan) for scan in middles], axis=1)


def _neighbours(scans: Scans, floor: np.ndarray, scan: int) -> np.ndarray:
    """For each centroid of a scan: its height in floors, the step to the next scan's nearest, the bend of the log
    heights over three scans, the gap to the next centroid of its own scan, and the error of its next isotope."""
    spectra = [slice(scans.starts[index], scans.stops[index]) for index in (scan - 1, scan, scan + 1)]
    if any(spectrum.stop - spectrum.start < 2 for spectrum in spectra):
        return np.zeros((5, 0))
    mz, height = scans.mz[spectra[1]], scans.intensity[spectra[1]]
    before, after = (spectrum.start + nearest(scans.mz[spectrum], mz) for spectrum in spectra[::2])
    bend = np.log(height) - (np.log(scans.intensity[before]) + np.log(scans.intensity[after])) / 2
    gap_ppm = np.diff(mz, append=2 * mz[-1] - mz[-2]) / mz * 1e6
    isotope_mz = mz + ISOTOPE_STEP_DA / np.arange(1, 5)[:, None]
    isotope_ppm = np.abs(mz[nearest(mz, isotope_mz)] / isotope_mz - 1).min(axis=0) * 1e6
    return np.array([height / floor[scan], (scans.mz[after] / mz - 1) * 1e6, bend, gap_ppm, isotope_ppm])


def nearest(ascending: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.searchsorted((ascending[1:] + ascending[:-1]) / 2, values)


def _variance_terms(error: np.ndarray, level: np.ndarray, groups: tuple[np.ndarray, np.ndarray]) -> tuple[float, float]:
    """`a` and `b` of the variance `a + b / level`, from a strong and a weak group."""
    strong, weak = (robust_sd(error[group]) ** 2 for group in groups)
    high, low = (np.median(1 / level[group]) for group in groups)
    slope = max(weak - strong, 0.0) / max(low - high, 1e-3)
    return max(strong - slope * high, strong / 2), slope


def _above(scans: Scans, floor: np.ndarray) -> Scans:
    """The scans without their centroids under the floor."""
    kept = [
        start + np.flatnonzero(scans.intensity[start:stop] >= least)
        for start, stop, least in zip(scans.starts, scans.stops, floor, strict=True)
    ]
    counts, peaks = np.array([len(part) for part in kept]), np.concatenate(kept)
    stops = np.cumsum(counts)
    return replace(scans, starts=stops - counts, stops=stops, mz=scans.mz[peaks], intensity=scans.intensity[peaks])
