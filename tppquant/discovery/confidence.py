"""How often a pair as good as each one arises at a decoy shift."""

import numpy as np

from tppquant.discovery.shifts import DECOY_UNITS

_NEIGHBOURS = 100  # on each side, for the local error rate


def error_rates(decoy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For pairs in order of falling score: the q-value, and the chance that this very pair is no chance match."""
    false = np.r_[0, np.cumsum(decoy)] / len(DECOY_UNITS)
    true_shift = np.r_[0, np.cumsum(~decoy)]
    q_value = np.minimum.accumulate((false[1:] / np.maximum(true_shift[1:], 1))[::-1])[::-1]
    row = np.arange(len(decoy))
    first, last = np.maximum(row - _NEIGHBOURS, 0), np.minimum(row + _NEIGHBOURS + 1, len(decoy))
    local = (false[last] - false[first]) / np.maximum(true_shift[last] - true_shift[first], 1)
    # Halfway between the two rising envelopes, so that a better score never has less confidence.
    local = (np.maximum.accumulate(local) + np.minimum.accumulate(local[::-1])[::-1]) / 2
    return np.minimum(q_value, 1.0), 1 - np.minimum(local, 1.0)
