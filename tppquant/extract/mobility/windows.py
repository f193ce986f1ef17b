"""The mobilities between which an ion is measured, and how much of one ion lies within another's."""

from dataclasses import replace

import numpy as np

from tppquant.labels.precursors import Precursors
from tppquant.spectra.frame_peaks import MOBILITY_WINDOW_SDS


def at_mobility(ions: Precursors, mobility: np.ndarray, sd: float) -> Precursors:
    window = mobility[:, None] + MOBILITY_WINDOW_SDS * sd * np.array([-1.0, 1.0])
    return replace(ions, mobility=mobility, mobility_window=window)


def windows_apart(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether two windows (rows, 2) share less than half of the narrower. Never where there is no mobility."""
    shared = np.minimum(one[:, 1], other[:, 1]) - np.maximum(one[:, 0], other[:, 0])
    return 2 * shared < np.minimum(one[:, 1] - one[:, 0], other[:, 1] - other[:, 0])


def conformer_numbers(window: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    """From 0 among the rows that agree in the `keys`: equal for those whose windows are not apart."""
    if np.isnan(window).all():
        return np.zeros(len(window), np.int64)
    order = np.lexsort((window.sum(axis=1), *keys))
    first = np.r_[True, np.any([np.diff(key[order]) != 0 for key in keys], axis=0)]
    count = np.cumsum(np.r_[False, windows_apart(window[order[1:]], window[order[:-1]])])
    number = np.empty(len(window), np.int64)
    number[order] = count - np.maximum.accumulate(np.where(first, count, 0))
    return number


def trend_terms(ions: Precursors) -> np.ndarray:
    """(ions, 3): what `RunModel.mobility_trend` multiplies."""
    mz = np.maximum(ions.mass_da[:, 0], 1) / ions.charge
    return np.column_stack([np.ones(len(ions)), np.log(mz / 700), np.log(ions.charge / 2)])


def smoothed(along: np.ndarray, sd_bins: float) -> np.ndarray:
    """Along the last axis, by a Gaussian of height 1: each bin then holds about what a window around it would."""
    from scipy.ndimage import correlate1d

    reach = np.arange(-int(3 * sd_bins), int(3 * sd_bins) + 1)
    return correlate1d(along, np.exp(-((reach / sd_bins) ** 2) / 2), axis=-1, mode="constant")


def parabola_top(level: np.ndarray, top: np.ndarray | None = None) -> np.ndarray:
    """Of each row, in bins: where a parabola through the highest bin, or this one, and its neighbours is highest."""
    top = level.argmax(axis=1) if top is None else top
    before, own, after = (
        level[np.arange(len(level)), np.clip(top + side, 0, level.shape[1] - 1)] for side in (-1, 0, 1)
    )
    return top + np.clip((after - before) / (2 * (2 * own - before - after) + 1e-30), -0.5, 0.5)
