"""Positional isomers have one mass, so on one chromatographic peak they cannot have ratios of their own."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable

import numpy as np

_SAME_PEAK_WIDTHS = 0.35  # two fits of one peak agree better than this, and two peaks this close are not resolved


def on_shared_peaks(
    kinds: Iterable[Hashable], apex_seconds: np.ndarray, fwhm_seconds: np.ndarray, site: np.ndarray, psms: np.ndarray
) -> np.ndarray:
    """The measurements on a peak that an isomer has as good a claim to. Isomers in one run are of one kind.

    A site that also has a peak to itself was misplaced here, and so was one with at most half the other's `psms`.
    """
    isomers = defaultdict(list)
    for row, kind in enumerate(kinds):
        if np.isfinite(apex_seconds[row]):
            isomers[kind].append(row)
    shared = np.zeros(len(site), bool)
    for rows in (np.array(rows) for rows in isomers.values() if len(set(site[rows].tolist())) > 1):
        rows = rows[np.argsort(apex_seconds[rows], kind="stable")]
        apart = np.diff(apex_seconds[rows]) > _SAME_PEAK_WIDTHS * np.nan_to_num(fwhm_seconds[rows[1:]])
        peaks = np.split(rows, np.flatnonzero(apart) + 1)
        claims = [Counter(np.repeat(site[peak], psms[peak]).tolist()) for peak in peaks]
        settled = {own for claim in claims if len(claim) == 1 for own in claim}
        for peak, claim in zip(peaks, claims, strict=True):
            ranked = Counter({own: count for own, count in claim.items() if own not in settled} or claim).most_common(2)
            clear = len(ranked) == 1 or ranked[0][1] >= 2 * ranked[1][1]
            shared[peak] = site[peak] != ranked[0][0] if clear else True
    return shared
