"""Robust summaries of arrays."""

import numpy as np

MAD_TO_SD = 1.4826
FWHM_PER_SIGMA = 2.3548
Z95 = 1.96
_FEWEST_FOR_A_SLOPE, _SLOPE_ERRORS, _SLOPE_ROUNDS = 10, 3.0, 3


def robust_sd(values: np.ndarray) -> float:
    """The standard deviation that the median distance from the median implies; NaN for no values."""
    return float(MAD_TO_SD * np.median(np.abs(values - np.median(values)))) if len(values) else float("nan")


def group_median(group: np.ndarray, values: np.ndarray, groups: int) -> np.ndarray:
    """For each group from 0 to `groups`; NaN for one without members."""
    ordered, count = np.r_[values[_by_group_and_value(group, values)], np.nan], np.bincount(group, minlength=groups)
    first = np.cumsum(count) - count
    return np.where(count > 0, (ordered[first + (count - 1) // 2] + ordered[first + count // 2]) / 2, np.nan)


def median_of_others(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each member, the median of its group without it; NaN if it is alone."""
    order, count = _by_group_and_value(group, values), np.bincount(group)
    position = np.empty(len(order), np.int64)
    position[order] = np.arange(len(order))
    first, others = (np.cumsum(count) - count)[group], count[group] - 1
    ordered = np.r_[values[order], np.nan]
    low, high = (ordered[at + (at >= position)] for at in (first + (others - 1) // 2, first + others // 2))
    return np.where(others > 0, (low + high) / 2, np.nan)


def _by_group_and_value(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """As `lexsort`, but with equal values in any order, which is several times as fast."""
    by_value, count = np.argsort(values), max(len(values), 1)
    return by_value[np.sort(group[by_value].astype(np.int64) * count + np.arange(len(values))) % count]


def row_medians(values: np.ndarray) -> np.ndarray:
    """As `nanmedian` along the rows, which is slow on many short ones."""
    ordered, count, row = np.sort(values, axis=1), np.isfinite(values).sum(axis=1), np.arange(len(values))
    return (ordered[row, (count - 1) // 2] + ordered[row, count // 2]) / 2


def slope_or_one(x: np.ndarray, y: np.ndarray, reach: float) -> float:
    """Of the line within whose `reach` most points lie, if they plainly ask for another slope than 1.

    It starts from the median slope between the lower and the upper half.
    """
    order, half = np.argsort(x), len(x) // 2
    rise, run = (values[order[len(x) - half :]] - values[order[:half]] for values in (y, x))
    if len(x) < _FEWEST_FOR_A_SLOPE or not run.all():
        return 1.0
    slope, error = float(np.median(rise / run)), np.inf
    for _ in range(_SLOPE_ROUNDS):
        off = y - slope * x
        near = np.abs(off - np.median(off)) <= reach
        if near.sum() < _FEWEST_FOR_A_SLOPE / 2 or not np.ptp(x[near]):
            return 1.0
        across, up = x[near] - x[near].mean(), y[near] - y[near].mean()
        slope = float(across @ up / (across @ across))
        error = np.sqrt(np.sum((up - slope * across) ** 2) / (len(across) - 2) / (across @ across))
    return slope if min(slope, abs(slope - 1)) > _SLOPE_ERRORS * error else 1.0
