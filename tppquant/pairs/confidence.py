"""How often a pair as good as each one arises at a decoy shift."""

import numpy as np

_BIN = 0.1  # of scores
_BANDWIDTH = 1.0
_CEILING = 60.0  # scores above this are all alike


def error_rates(
    score: np.ndarray, decoy: np.ndarray, decoy_sets: int, least_score: float
) -> tuple[np.ndarray, np.ndarray]:
    """For pairs in order of falling score: the q-value, and the chance that this very pair is no chance match.

    Chance scores fall off exponentially. That tail is fitted to the decoys, so that a pair which happens to beat the
    best decoy is not taken for certain.
    """
    excess = np.minimum(score, _CEILING) - least_score
    # Fitted to the upper half. Log odds fall off by a factor of e a unit, which counts for three more decoys.
    middle = float(np.median(excess[decoy])) if decoy.any() else 0.0
    scale = (np.maximum(excess[decoy] - middle, 0).sum() + 3) / (decoy.sum() / 2 + 3)
    above_middle = decoy.sum() / 2 / decoy_sets
    tail = above_middle * np.exp(-np.maximum(excess - middle, 0) / scale)
    rate = np.maximum(np.cumsum(decoy) / decoy_sets, tail) / np.maximum(np.cumsum(~decoy), 1)
    q_value = np.minimum.accumulate(rate[::-1])[::-1]

    bins = np.rint(excess / _BIN).astype(int)
    grid = np.arange(bins.max(initial=0) + 1) * _BIN
    weight = np.exp(-0.5 * ((grid[:, None] - grid) / _BANDWIDTH) ** 2)
    counted = np.bincount(bins[decoy], minlength=len(grid)) / decoy_sets
    false = np.where(grid < middle, counted, above_middle * _BIN / scale * np.exp(-np.abs(grid - middle) / scale))
    local = ((weight @ false) / (weight @ np.bincount(bins[~decoy], minlength=len(grid)) + 1e-12))[bins]
    local = np.maximum.accumulate(np.where(decoy, 0, np.minimum(local, 1)))  # a better score is never less sure
    return np.minimum(q_value, 1.0), 1 - local
