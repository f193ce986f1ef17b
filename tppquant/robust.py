"""Robust summaries of arrays."""

import numpy as np

MAD_TO_SD = 1.4826
Z95 = 1.96


def robust_sd(values: np.ndarray) -> float:
    """The standard deviation that the median distance from the median implies; NaN for no values."""
    return float(MAD_TO_SD * np.median(np.abs(values - np.median(values)))) if len(values) else float("nan")
