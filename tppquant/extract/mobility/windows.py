"""The mobilities between which an ion is measured."""

from dataclasses import replace

import numpy as np

from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors
from tppquant.spectra.frame_peaks import MOBILITY_WINDOW_SDS


def at_mobility(ions: Precursors, mobility: np.ndarray, model: RunModel) -> Precursors:
    assert model.mobility_sd
    window = mobility[:, None] + MOBILITY_WINDOW_SDS * model.mobility_sd * np.array([-1.0, 1.0])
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
