"""Where the unchanged proteins lie among log2 changes, of which many may go one way."""

from typing import NamedTuple

import numpy as np

from tppquant.robust import MAD_TO_SD

MIN_PROTEINS_FOR_A_CENTRE = 20
UNCHANGED_FOLD = 1.5  # more than the scatter between two samples of one state

_REACH_SD = 3.0  # of the biweight: 77% efficient on normal errors, and blind to what lies further off
_LEAST_REACH_LOG2 = 0.3  # so that a tight complex does not outweigh a broader majority
_LEAST_SIDE_SHARE, _LEAST_SIDE_COUNT, _LEAST_SIDE_EXCESS = 0.1, 10, 3


class Centre(NamedTuple):
    log2: float
    log2_error: float


class Sides(NamedTuple):
    """How many proteins lie clearly under zero, how many clearly over it, and how many there are."""

    down: int
    up: int
    total: int

    @property
    def lopsided(self) -> bool:
        """Whether one side could be a population of its own."""
        few, many = sorted((self.down, self.up))
        return many >= max(_LEAST_SIDE_SHARE * self.total, _LEAST_SIDE_COUNT, _LEAST_SIDE_EXCESS * few)


def find_centre(log2_change: np.ndarray) -> Centre:
    """The middle of the largest population, by Tukey's biweight; no shift if there are too few to tell."""
    values = np.sort(log2_change[np.isfinite(log2_change)])
    if len(values) < MIN_PROTEINS_FOR_A_CENTRE:
        return Centre(0.0, 0.0)
    quarter = len(values) // 4
    densest = np.argmin(values[quarter:] - values[:-quarter])
    reach = _reach(values - values[densest + quarter // 2])
    first, last = np.searchsorted(values, values - reach), np.searchsorted(values, values + reach, "right")
    fullest = np.argmax(last - first)
    centre = float(np.median(values[first[fullest] : last[fullest]]))
    for _ in range(3):
        reach = _reach(values - centre)
        for _ in range(20):
            weight = np.maximum(1 - ((values - centre) / reach) ** 2, 0) ** 2
            centre = float(np.average(values, weights=weight + 1e-12))
    squared = np.minimum(((values - centre) / reach) ** 2, 1)
    slope = max(((1 - squared) * (1 - 5 * squared)).sum(), 0.1 * weight.sum())
    return Centre(centre, float(np.linalg.norm(weight * (values - centre)) / slope))


def count_sides(log2_change: np.ndarray) -> Sides:
    """Of changes that were centred. A bound counts like a change."""
    values = log2_change[np.isfinite(log2_change)]
    limit = max(_reach(values), np.log2(UNCHANGED_FOLD))
    return Sides(int((values < -limit).sum()), int((values > limit).sum()), len(values))


def _reach(distance: np.ndarray) -> float:
    """From the narrower side, which the changed proteins have widened least."""
    halves = [np.median(side) for side in (-distance[distance < 0], distance[distance > 0]) if len(side) > 2]
    return max(_REACH_SD * MAD_TO_SD * float(min(halves, default=0)), _LEAST_REACH_LOG2)
