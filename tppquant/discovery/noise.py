"""How far a centroid's mass and height can be trusted, judged by its neighbours in the scans before and after."""

from typing import NamedTuple

import numpy as np

from tppquant.data.scans import Scans
from tppquant.extract.instrument import estimate_merging
from tppquant.robust import robust_sd

_SAMPLED_SCANS = 60
_STEADY_PPM = 1500.0  # even at unit resolution, an ion moves less than this from scan to scan


class Noise(NamedTuple):
    """A centroid of height I over a floor F has the mass variance `scatter_ppm² + weak_scatter_ppm² F / I`, and the
    relative height variance `cv² + shot F / I`."""

    scatter_ppm: float
    weak_scatter_ppm: float
    cv: float
    shot: float
    merge_ppm: float  # ions closer than this give one centroid
    spacing_ppm: (
        float  # the usual distance between the centroids of a scan, which says how easily one matches by chance
    )


def estimate_noise(scans: Scans, floor: np.ndarray, tolerance_ppm: float | None = None) -> Noise:
    """`tolerance_ppm`, if given, is taken as four standard deviations of a strong centroid's mass."""
    middles = np.unique(np.linspace(1, len(floor) - 2, _SAMPLED_SCANS).astype(int))
    level, step_ppm, bend, gap_ppm = np.concatenate([_neighbours(scans, floor, scan) for scan in middles], axis=1)
    scatter_ppm, weak_ppm, cv, shot = 2.0, 4.0, 0.1, 0.2
    if len(level) >= 20:
        strong = level >= np.quantile(level, 0.8)
        # Most weak centroids are noise and have no true neighbour, so only those that are near one count.
        same_ion = np.abs(step_ppm) <= min(_STEADY_PPM, 12 * np.quantile(np.abs(step_ppm[strong]), 0.5) + 0.1)
        groups = strong & same_ion, ~strong & same_ion & (level >= np.quantile(level, 0.3))
        if all(group.sum() >= 4 for group in groups):
            scatter_ppm, weak_ppm = np.sqrt(_variance_terms(step_ppm / np.sqrt(2), level, groups))
            cv_squared, shot = _variance_terms(bend / np.sqrt(1.5), level, groups)
            cv = np.sqrt(cv_squared)
    if tolerance_ppm is not None:
        scatter_ppm = tolerance_ppm / 4
    scatter_ppm = max(scatter_ppm, 0.4)  # isotopes of one ion agree no better, however steady each is
    merging = estimate_merging(scans)
    return Noise(
        float(scatter_ppm),
        float(max(weak_ppm, scatter_ppm)),
        float(np.clip(cv, 0.05, 0.2)),
        float(np.clip(shot, 0.1, 2.0)),
        float(max(1.2 * merging[0] if merging else 20.0, 5 * scatter_ppm)),
        float(max(np.median(gap_ppm) if len(level) else 0.0, 10 * scatter_ppm)),
    )


def _neighbours(scans: Scans, floor: np.ndarray, scan: int) -> np.ndarray:
    """For each centroid of a scan: its height in floors, the step to the next scan's nearest, the bend of the log
    heights over three scans, and the gap to the next centroid of its own scan."""
    spectra = [slice(scans.starts[index], scans.stops[index]) for index in (scan - 1, scan, scan + 1)]
    if any(spectrum.stop - spectrum.start < 2 for spectrum in spectra):
        return np.zeros((4, 0))
    mz, height = scans.mz[spectra[1]], scans.intensity[spectra[1]]
    before, after = (spectrum.start + nearest(scans.mz[spectrum], mz) for spectrum in spectra[::2])
    bend = np.log(height) - (np.log(scans.intensity[before]) + np.log(scans.intensity[after])) / 2
    gap_ppm = np.diff(mz, append=2 * mz[-1] - mz[-2]) / mz * 1e6
    return np.array([height / floor[scan], (scans.mz[after] / mz - 1) * 1e6, bend, gap_ppm])


def nearest(ascending: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The index of the entry that is closest to each value."""
    return np.searchsorted((ascending[1:] + ascending[:-1]) / 2, values)


def _variance_terms(error: np.ndarray, level: np.ndarray, groups: tuple[np.ndarray, np.ndarray]) -> tuple[float, float]:
    """`a` and `b` of the variance `a + b / level`, from a strong and a weak group."""
    (strong, weak), (high, low) = (
        [robust_sd(error[group]) ** 2 for group in groups],
        [np.median(1 / level[group]) for group in groups],
    )
    slope = max(weak - strong, 0.0) / max(low - high, 1e-3)
    return max(strong - slope * high, strong / 2), slope
