"""Positional isomers have one mass, so on one chromatographic peak they cannot have ratios of their own."""

from collections import Counter, defaultdict

import numpy as np

from tppquant.table import Table

_SAME_PEAK_WIDTHS = 0.35  # two fits of one peak agree better than this, and two peaks this close are not resolved


def on_shared_peaks(psms: Table, site: np.ndarray) -> np.ndarray:
    """The PSMs on a peak that an isomer has as good a claim to.

    A site that also has a peak to itself was misplaced here, and so was one with under half the other's PSMs.
    """
    isomers = defaultdict(list)
    keys = zip(
        psms["run"],
        psms["peptide"],
        (psms["light_mz"] * psms["charge"] - psms["charge"]).round(1).tolist(),
        strict=True,
    )
    for row, key in enumerate(keys):
        if np.isfinite(psms["apex_seconds"][row]):
            isomers[key].append(row)
    shared = np.zeros(len(site), bool)
    for rows in (np.array(rows) for rows in isomers.values() if len(set(site[rows].tolist())) > 1):
        rows = rows[np.argsort(psms["apex_seconds"][rows], kind="stable")]
        apart = np.diff(psms["apex_seconds"][rows]) > _SAME_PEAK_WIDTHS * np.nan_to_num(psms["fwhm_seconds"][rows[1:]])
        peaks = np.split(rows, np.flatnonzero(apart) + 1)
        claims = [Counter(site[peak].tolist()) for peak in peaks]
        settled = {own for claim in claims if len(claim) == 1 for own in claim}
        for peak, claim in zip(peaks, claims, strict=True):
            ranked = Counter({own: count for own, count in claim.items() if own not in settled} or claim).most_common(2)
            clear = len(ranked) == 1 or ranked[0][1] >= 2 * ranked[1][1]
            shared[peak] = site[peak] != ranked[0][0] if clear else True
    return shared
