"""What to subtract from log2 ratios so that the unchanged majority lies at zero."""

import numpy as np

from tppquant.rollup.trend import fit_trend

MIN_POINTS_FOR_A_CURVE = 100


def median_shift(log2_ratio: np.ndarray) -> float:
    """The median of the finite ratios, or 0 if there is none."""
    known = log2_ratio[np.isfinite(log2_ratio)]
    return float(np.median(known)) if known.size else 0.0


def intensity_shift(log2_ratio: np.ndarray, log2_intensity: np.ndarray, at_log2_intensity: np.ndarray) -> np.ndarray:
    """A smooth function of intensity through the ratios, read off elsewhere. Too few ratios give their median.

    The intensity must be the mean of the logs of both sides of the ratio: one side alone correlates with its noise.
    """
    known = np.isfinite(log2_ratio) & np.isfinite(log2_intensity)
    if known.sum() < MIN_POINTS_FOR_A_CURVE:
        return np.full(at_log2_intensity.shape, median_shift(log2_ratio))
    neighbours = max(MIN_POINTS_FOR_A_CURVE, int(known.sum()) // 3)
    return fit_trend(log2_intensity[known], log2_ratio[known], neighbours).at(at_log2_intensity)
