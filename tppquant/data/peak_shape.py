"""Where an elution peak reaches a given share of its height."""

import numpy as np

Numbers = np.ndarray | float


def reach_sigmas(level: float, tailing: Numbers, lingering: Numbers) -> tuple[np.ndarray, np.ndarray]:
    """The times before and after the apex at which the envelope method's peak is at `level`, in its sigmas."""
    front = -np.log(level)
    slowed = lingering * front**2 / 2
    tail = slowed + np.hypot(slowed, front)
    before, after = (np.sqrt((depth * tailing) ** 2 + 2 * depth) for depth in (front, tail))
    return front * tailing - before, tail * tailing + after


def fwhm_sigmas(tailing: Numbers, lingering: Numbers) -> np.ndarray:
    before, after = reach_sigmas(0.5, tailing, lingering)
    return after - before
