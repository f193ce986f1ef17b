"""Robust summaries of arrays."""

import numpy as np

MAD_TO_SD = 1.4826
Z95 = 1.96


def robust_sd(values: np.ndarray) -> float:
    """The standard deviation that the median distance from the median implies; NaN for no values."""
    return float(MAD_TO_SD * np.median(np.abs(values - np.median(values)))) if len(values) else float("nan")


def group_median(group: np.ndarray, values: np.ndarray, groups: int) -> np.ndarray:
    """For each group from 0 to `groups`; NaN for one without members."""
    ordered, count = np.r_[values[np.lexsort((values, group))], np.nan], np.bincount(group, minlength=groups)
    first = np.cumsum(count) - count
    return np.where(count > 0, (ordered[first + (count - 1) // 2] + ordered[first + count // 2]) / 2, np.nan)


def median_of_others(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each member, the median of its group without it; NaN if it is alone."""
    order, count = np.lexsort((values, group)), np.bincount(group)
    position = np.empty(len(order), np.int64)
    position[order] = np.arange(len(order))
    first, others = (np.cumsum(count) - count)[group], count[group] - 1
    ordered = np.r_[values[order], np.nan]
    low, high = (ordered[at + (at >= position)] for at in (first + (others - 1) // 2, first + others // 2))
    return np.where(others > 0, (low + high) / 2, np.nan)


def row_medians(values: np.ndarray) -> np.ndarray:
    """As `nanmedian` along the rows, which is slow on many short ones."""
    ordered, count, row = np.sort(values, axis=1), np.isfinite(values).sum(axis=1), np.arange(len(values))
    return (ordered[row, (count - 1) // 2] + ordered[row, count // 2]) / 2
