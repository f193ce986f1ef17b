"""Normalisation: where the unchanged proteins lie among log2 changes, of which many may go one way."""

from typing import NamedTuple

import numpy as np

from tppquant.robust import MAD_TO_SD, robust_sd
from tppquant.rollup.trend import fit_trend

MIN_PROTEINS_TO_NORMALISE, MIN_PROTEINS_FOR_A_POPULATION = 5, 20
UNCHANGED_FOLD = 1.5  # more than the scatter between two samples of one state

_REACH_SD = 3.0  # of the biweight: 77% efficient on normal errors, and blind to what lies further off
_LEAST_REACH_LOG2 = 0.3  # so that a tight complex does not outweigh a broader majority
_LEAST_SIDE_SHARE, _LEAST_SIDE_COUNT, _LEAST_SIDE_EXCESS = 0.1, 10, 3
_LEAST_POPULATION_SHARE = 1 / 3  # so that one of three equal groups is none
_LEAST_POPULATION_DENSITY = 1.25
_MEDIAN_EFFICIENCY = 2 / np.pi
MIN_POINTS_FOR_A_CURVE = 100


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
    """The middle of the largest population or, if none stands out, the median. No shift if there are too few."""
    values = np.sort(log2_change[np.isfinite(log2_change)])
    if len(values) < MIN_PROTEINS_TO_NORMALISE:
        return Centre(0.0, 0.0)
    if len(values) >= MIN_PROTEINS_FOR_A_POPULATION:
        population = _largest_population(values)
        if _stands_out(values, population.log2):
            return population
    return Centre(median_shift(values), median_error(values))


def median_shift(log2_ratio: np.ndarray) -> float:
    """The median of the finite ratios, or 0 if there is none."""
    known = log2_ratio[np.isfinite(log2_ratio)]
    return float(np.median(known)) if known.size else 0.0


def median_error(values: np.ndarray) -> float:
    return robust_sd(values) / np.sqrt(_MEDIAN_EFFICIENCY * len(values)) if len(values) > 1 else 0.0


def intensity_shift(log2_ratio: np.ndarray, log2_intensity: np.ndarray, at_log2_intensity: np.ndarray) -> np.ndarray:
    """A smooth function of intensity through the ratios, read off elsewhere. Too few ratios give their median.

    The intensity must be the mean of the logs of both sides of the ratio: one side alone correlates with its noise.
    """
    known = np.isfinite(log2_ratio) & np.isfinite(log2_intensity)
    if known.sum() < MIN_POINTS_FOR_A_CURVE:
        return np.full(at_log2_intensity.shape, median_shift(log2_ratio))
    neighbours = max(MIN_POINTS_FOR_A_CURVE, int(known.sum()) // 3)
    return fit_trend(log2_intensity[known], log2_ratio[known], neighbours).at(at_log2_intensity)


def _stands_out(values: np.ndarray, log2_centre: float) -> bool:
    """Whether most proteins lie around the centre; or else many, and more densely than beside it, beyond chance."""
    distance = np.abs(values - log2_centre) / np.log2(UNCHANGED_FOLD)
    near, beside = np.sum(distance <= 1), np.sum((distance > 1) & (distance <= 3)) / 2
    many = near - 2 * np.sqrt(near * (1 - near / len(values))) > _LEAST_POPULATION_SHARE * len(values)
    dense = near - _LEAST_POPULATION_DENSITY * beside > 2 * np.sqrt(near + beside)
    return bool(2 * near > len(values) or (many and dense))


def _largest_population(values: np.ndarray) -> Centre:
    """By Tukey's biweight, started where the sorted values are densest."""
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
