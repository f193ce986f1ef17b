"""Tells from centroids alone whether an ion trap or a quadrupole recorded them."""

from collections.abc import Sequence

import numpy as np

_SAMPLED_SCANS = 40
_TALLEST = 20  # peaks of a scan whose next isotope is looked for
_CLOSE_MZ, _CLOSE_PPM = 0.15, 200.0
# From one isotope peak of a peptide to the next. It leaves out 1.0, which rounded m/z values would meet.
_ISOTOPE_STEP_DA = (1.0005, 1.0065)
_CHARGES = np.arange(1, 4)
_CLOSE_ABSENT, _CLOSE_PRESENT = 0.01, 0.03  # shares, between which a sign does not tell
_EXACT_ABSENT, _EXACT_PRESENT = 0.15, 0.35
_LEAST_SIGNS = 10
_NEIGHBOUR_MZ, _LEAST_NEIGHBOURS = 2.0, 1500  # sparser peaks may show neither sign at any resolution


def is_low_resolution(mz: np.ndarray, intensity: np.ndarray, spans: Sequence[tuple[int, int]]) -> bool | None:
    """None if the peaks do not tell. `spans` are the start and stop of each scan.

    High resolution has two signs, and either is enough: peaks too close for a trap to part, and, which a sparse
    spectrum has too, isotope steps more exact than a trap can measure.
    """
    filled = [slice(start, stop) for start, stop in spans if stop - start > 1]
    if not filled:
        return None
    sample = filled[:: -(-len(filled) // _SAMPLED_SCANS)]
    close = np.concatenate([_close_gaps(mz[scan]) for scan in sample])
    exact = np.concatenate([_exact_steps(mz[scan], intensity[scan]) for scan in sample])
    signs = ((close, _CLOSE_PRESENT), (exact, _EXACT_PRESENT))
    if any(found.sum() >= _LEAST_SIGNS and found.mean() >= present for found, present in signs):
        return False
    neighbours = np.concatenate([np.diff(mz[scan]) < _NEIGHBOUR_MZ for scan in sample])
    if (
        neighbours.sum() >= _LEAST_NEIGHBOURS
        and close[neighbours].mean() < _CLOSE_ABSENT
        and exact.mean() < _EXACT_ABSENT
    ):
        return True
    return None


def _close_gaps(mz: np.ndarray) -> np.ndarray:
    gaps = np.diff(mz)
    close = gaps < np.minimum(_CLOSE_MZ, 1e-6 * _CLOSE_PPM * mz[1:])
    # Equal gaps in a row are the samples of a profile that passed for centroids.
    uneven = np.abs(np.diff(gaps)) > 0.05 * gaps[1:]
    close[1:] &= uneven
    close[:-1] &= uneven
    return close


def _exact_steps(mz: np.ndarray, intensity: np.ndarray) -> np.ndarray:
    """For each of the tallest peaks, whether another lies one isotope step above it."""
    tall = mz[np.argsort(intensity)[-_TALLEST:], None]
    low, high = (np.searchsorted(mz, tall + step / _CHARGES) for step in _ISOTOPE_STEP_DA)
    return (high > low).any(axis=1)
