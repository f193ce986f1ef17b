"""What the instrument makes of the ions that reach it: noise, merged peaks, mass error and profile spectra."""

import numpy as np

from .scenarios import NOISE_FLOOR, Scenario

Points = tuple[np.ndarray, np.ndarray, np.ndarray]  # scan, m/z, signal
SAMPLES_PER_FWHM = 3.5
SAMPLES_EACH_SIDE = 7


def chemical_noise(rng: np.random.Generator, scenario: Scenario, scans: int) -> Points:
    """Random spikes, and a tenth as many background ions that last the whole run."""
    spikes, steady = scenario.chemical_peaks, scenario.chemical_peaks // 10
    mz = np.hstack([rng.uniform(350, 1600, (scans, spikes)), np.tile(rng.uniform(350, 900, steady), (scans, 1))])
    level = np.hstack([rng.lognormal(0.3, 0.35, (scans, spikes)), np.tile(rng.lognormal(1.5, 1, steady), (scans, 1))])
    return np.repeat(np.arange(scans), spikes + steady), mz.ravel(), NOISE_FLOOR * level.ravel()


def detect(rng: np.random.Generator, scenario: Scenario, times: np.ndarray, points: list[Points]) -> Points:
    """Merges unresolved peaks, adds noise, drops what is under the floor, and miscalibrates the rest."""
    scan, mz, signal = map(np.concatenate, zip(*points, strict=True))
    order = np.argsort(scan * 4096.0 + mz)
    scan, mz, signal = scan[order], mz[order], signal[order]
    width = mz / (scenario.resolution * (400 / mz) ** scenario.resolution_falloff)
    first = np.flatnonzero(np.r_[True, (np.diff(mz) > width[1:]) | (np.diff(scan) > 0)])
    total = np.add.reduceat(signal, first)
    scan, mz = scan[first], np.add.reduceat(mz * signal, first) / total

    if scenario.under_reporting:
        total *= total / (total + scenario.under_reporting * NOISE_FLOOR)
    if scenario.saturation:
        most = scenario.saturation * NOISE_FLOOR
        total = most * (1 - np.exp(-total / most))
    counting = scenario.shot_noise * NOISE_FLOOR * total
    variance = (scenario.intensity_cv * total) ** 2 + counting + (NOISE_FLOOR / 4) ** 2
    total = rng.normal(total, np.sqrt(variance))
    seen = total > NOISE_FLOOR
    scan, mz, total = scan[seen], mz[seen], total[seen]
    drift = scenario.ppm_offset * (1 + 0.4 * np.sin(3 * times[scan] / times[-1]))
    mz = mz * (1 + 1e-6 * rng.normal(drift, scenario.ppm_scatter * np.sqrt(0.5 + 8 * NOISE_FLOOR / total)))
    order = np.argsort(scan * 4096.0 + mz, kind="stable")
    return scan[order], mz[order], total[order]


def profile_spectrum(scenario: Scenario, mz: np.ndarray, height: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each centroid as a Gaussian of that height on the analyser's grid; of an empty stretch only the ends are kept."""
    falloff, per_log_mz = scenario.resolution_falloff, scenario.resolution * SAMPLES_PER_FWHM
    # The grid is even in the integral of 1 / FWHM over m/z.
    position = per_log_mz * ((1 - (400 / mz) ** falloff) / falloff if falloff else np.log(mz / 400))
    near = np.rint(position)[:, None] + np.arange(-SAMPLES_EACH_SIDE, SAMPLES_EACH_SIDE + 1)
    signal = height[:, None] * np.exp2(-((2 * (near - position[:, None]) / SAMPLES_PER_FWHM) ** 2))
    signal[:, [0, -1]] = 0
    grid, sample = np.unique(near.ravel(), return_inverse=True)
    grid_mz = 400 * ((1 - falloff * grid / per_log_mz) ** (-1 / falloff) if falloff else np.exp(grid / per_log_mz))
    return grid_mz, np.bincount(sample, signal.ravel(), grid.size)
