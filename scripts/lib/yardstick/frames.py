"""What a timsTOF records: frames of mobility scans, made from single ions, one frame at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .chemistry import PROTON
from .mobility import Conformers, trend
from .scenarios import NOISE_FLOOR, Scenario, Tims

Ions = tuple[np.ndarray, np.ndarray]  # m/z, mobility
PEPTIDE_DA_PER_NOMINAL = 1.0005
_SCAN_STRIDE = 64.0  # more than any range of log m/z, so that one number sorts ions by scan and then by m/z
_FEWEST_IONS = 0.02  # an isotope peak that has fewer at its apex is left out


class Frame(NamedTuple):
    """Arrays run over points, by scan and then by m/z."""

    seconds: float
    scan: np.ndarray  # from 0: an index into `scan_mobilities`
    sample: np.ndarray  # the digitiser's, from 0: `sample_mz` gives its m/z
    counts: np.ndarray


class Peaks(NamedTuple):
    """Arrays run over isotope peaks."""

    ion: np.ndarray
    mz: np.ndarray
    height: np.ndarray  # at the apex, over all mobilities
    apex_seconds: np.ndarray
    sigma_seconds: np.ndarray


def scan_mobilities(tims: Tims) -> np.ndarray:
    """Falling, as the ions leave the tunnel."""
    along, (low, high) = np.linspace(0, 1, tims.scans), tims.mobility_range
    return high - (high - low) * along * (1 + tims.scan_bend * (along - 1))


def nearest_scan(tims: Tims, mobility: np.ndarray) -> np.ndarray:
    """As floats; outside the ramp they are no scan's number."""
    (low, high), bend = tims.mobility_range, tims.scan_bend
    fallen = (high - mobility) / (high - low)
    return np.rint(2 * (tims.scans - 1) * fallen / (1 - bend + np.sqrt((1 - bend) ** 2 + 4 * bend * fallen)))


def sample_mz(tims: Tims, sample: np.ndarray) -> np.ndarray:
    return (np.sqrt(tims.mz_range[0]) + tims.sqrt_mz_step * sample) ** 2


def visible_peaks(
    tims: Tims, ions: np.ndarray, height: np.ndarray, mz: np.ndarray, apex: np.ndarray, sigma: np.ndarray
) -> Peaks:
    """From `height` and `mz` as (ions, isotopes)."""
    row, isotope = np.nonzero(height * tims.ions_per_floor > _FEWEST_IONS * NOISE_FLOOR)
    return Peaks(ions[row], mz[row, isotope], height[row, isotope], apex[row], sigma[row])


@dataclass(frozen=True)
class Frames:
    """A run's MS1 frames. They are not kept: each pass over them makes the same ones anew."""

    scenario: Scenario
    tims: Tims
    conformers: Conformers
    times: np.ndarray
    spray: np.ndarray
    peaks: Peaks

    def __iter__(self) -> Iterator[Frame]:
        order = np.argsort(self.peaks.apex_seconds, kind="stable")
        peaks = Peaks(*(column[order] for column in self.peaks))
        reach_seconds = 12 * self.scenario.peak_sigma_seconds
        for cycle, seconds in enumerate(self.times.tolist()):
            rng = np.random.default_rng([self.scenario.seed, 12, cycle])
            near = slice(*np.searchsorted(peaks.apex_seconds, (seconds - reach_seconds, seconds + reach_seconds / 2)))
            eluting = self._peptide_ions(rng, Peaks(*(column[near] for column in peaks)), cycle)
            mz, mobility = map(np.concatenate, zip(eluting, *background(rng, self.tims), strict=True))
            yield Frame(seconds, *detect_ions(rng, self.tims, mz, mobility))

    def _peptide_ions(self, rng: np.random.Generator, peaks: Peaks, cycle: int) -> Ions:
        scenario, tims, shapes = self.scenario, self.tims, self.conformers
        t, sigma = self.times[cycle] - peaks.apex_seconds, peaks.sigma_seconds
        elution = np.exp(-(t**2) / np.maximum(2 * sigma**2 + 2 * scenario.tailing * sigma * t, 1e-9))
        expected = peaks.height * elution * self.spray[cycle] * tims.ions_per_floor / NOISE_FLOOR
        expected *= rng.lognormal(0, scenario.intensity_cv, t.size)
        share = shapes.second_share[peaks.ion]
        arrived = rng.poisson(np.r_[expected * (1 - share), expected * share])

        def each_ion(of_peak: np.ndarray) -> np.ndarray:
            return np.repeat(np.tile(of_peak, 2), arrived)

        total, width, tail = arrived.sum(), shapes.sigma[peaks.ion], shapes.tail[peaks.ion]
        # A tail moves the apex by about this much, which is taken back.
        moved = np.tile(tail / (1 + 0.44 * (tail / width) ** 1.2), 2)
        mobility = np.repeat(np.r_[shapes.main[peaks.ion], shapes.second[peaks.ion]] - moved, arrived)
        mobility += each_ion(width) * rng.standard_normal(total) + each_ion(tail) * rng.standard_exponential(total)
        drift = scenario.ppm_offset * (1 + 0.4 * np.sin(3 * self.times[cycle] / self.times[-1]))
        ppm = drift + np.polynomial.polynomial.polyval((peaks.mz - 800) / 400, (0, *tims.ppm_curve))
        mz = each_ion(peaks.mz * (1 + 1e-6 * ppm))
        return mz * (1 + 1e-6 * tims.ion_ppm_scatter * rng.standard_normal(total)), mobility


def background(rng: np.random.Generator, tims: Tims) -> Iterator[Ions]:
    """Stripes at the masses that peptides have, for each charge; then a haze of large ions, and strays."""
    for charge, share in enumerate(tims.striped_shares, 1):
        count = rng.poisson(tims.background_ions * share)
        nominal = np.rint(charge * rng.triangular(300, 700, 1400, count))
        mz = rng.normal(nominal * PEPTIDE_DA_PER_NOMINAL, tims.stripe_sd_da) / charge + PROTON
        yield mz, trend(tims, mz, charge) + tims.background_sd * rng.standard_normal(count)
    rest = tims.background_ions * max(1 - sum(tims.striped_shares), 0)
    mz = rng.triangular(500, 1100, 1900, rng.poisson(0.98 * rest))
    yield mz, 0.475 + 0.015 * np.sqrt(mz) + tims.background_sd * rng.standard_normal(mz.size)
    strays = rng.poisson(0.02 * rest)
    yield rng.uniform(*tims.mz_range, strays), rng.uniform(*tims.mobility_range, strays)


def detect_ions(
    rng: np.random.Generator, tims: Tims, mz: np.ndarray, mobility: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The scans, samples and counts of the points that these ions leave."""
    (low_mz, high_mz), scan = tims.mz_range, nearest_scan(tims, mobility)
    inside = (scan >= 0) & (scan < tims.scans) & (mz > low_mz) & (mz < high_mz)
    place = np.sort((scan * _SCAN_STRIDE + np.log(mz / low_mz))[inside])
    first = np.flatnonzero(np.diff(place, prepend=-1.0) > 1e-6 * tims.merge_ppm)
    pulse = _pulses(rng, tims, place.size)
    counts = np.add.reduceat(pulse, first)
    place = np.add.reduceat(place * pulse, first) / counts
    scan = np.floor(place / _SCAN_STRIDE)
    sample = np.rint(np.sqrt(low_mz) * np.expm1((place - scan * _SCAN_STRIDE) / 2) / tims.sqrt_mz_step)
    return scan.astype(np.int32), sample.astype(np.int32), np.minimum(counts, tims.ceiling_counts).astype(np.int32)


def _pulses(rng: np.random.Generator, tims: Tims, ions: int) -> np.ndarray:
    low, high = tims.tiny_counts
    pulse = rng.gamma(tims.pulse_cv**-2, tims.pulse_cv**2, ions) if tims.pulse_cv else np.ones(ions)
    pulse = np.maximum(np.rint(tims.ion_counts * pulse), low)
    tiny = np.flatnonzero(rng.random(ions) < tims.tiny_share)
    pulse[tiny] = rng.integers(low, high + 1, tiny.size)
    return pulse
