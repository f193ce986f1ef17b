"""GISTool's measure of change and its ranks (Zhang et al. 2005)."""

import numpy as np

SINGLET_RANK = 5
_AMBIGUOUS_RANK = 4
_SIGNAL_TO_NOISE_OF_RANKS = (10.0, 3.0)  # the weaker partner's, for ranks 1 and 2


def kappa(heavy_to_light: np.ndarray) -> np.ndarray:
    """0 for no change, 1 for twice as much light, -1 for twice as much heavy."""
    return np.where(heavy_to_light <= 1, 1 / heavy_to_light - 1, 1 - heavy_to_light)


def ranks(signal_to_noise: np.ndarray, ambiguous: np.ndarray, group: np.ndarray) -> np.ndarray:
    """1 to 3 by signal, and 4 for a contested pairing, unless another charge state of its group is uncontested."""
    rank = 1 + (signal_to_noise[:, None] < _SIGNAL_TO_NOISE_OF_RANKS).sum(axis=1)
    best = np.full(group.max(initial=0) + 1, _AMBIGUOUS_RANK)
    np.minimum.at(best, group[~ambiguous], rank[~ambiguous])
    return np.where(ambiguous, best[group], rank)


def connected_groups(count: int, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Numbers from 0, equal for rows that are linked. Each link must be given both ways."""
    group, before = np.arange(count), np.full(count, -1)
    while (group != before).any():
        before = group.copy()
        np.minimum.at(group, rows, before[others])
    return np.unique(group, return_inverse=True)[1]
