"""Which sightings belong to one chromatographic peak."""

import numpy as np

from tppquant.data.precursors import Precursors
from tppquant.data.run_model import RunModel
from tppquant.settings import Settings


def canonical_order(rows: Precursors) -> np.ndarray:
    """By time, with ties broken so that the order of the input leaves no trace."""
    return np.lexsort((rows.trusted, rows.mass_da[:, 0], rows.channel, rows.charge, rows.peptide, rows.seconds))


def fitted_rows(rows: Precursors, model: RunModel, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """The rows to fit, in order of time, and for every row the position of its own among them.

    Sightings of one ion less than a peak width apart are fitted once, from the middle one, unless the window is
    tied to each PSM.
    """
    around_psm = settings.scans is not None and settings.scans_around == "psm"
    gap_seconds = 1e-9 if around_psm else model.peak_fwhm_seconds
    order = np.lexsort((rows.mass_da[:, 0], rows.channel, rows.seconds, rows.charge, rows.peptide))
    same_ion = (np.diff(rows.peptide[order]) == 0) & (np.diff(rows.charge[order]) == 0)
    same_ion &= np.abs(np.diff(rows.mass_da[order], axis=0)).max(axis=1) < 1e-3
    group = _chains(same_ion, rows.seconds[order], gap_seconds, 2 * gap_seconds)
    count = np.bincount(group)
    middle = order[np.cumsum(count) - count + (count - 1) // 2]
    by_time = np.argsort(rows.seconds[middle], kind="stable")
    position = np.empty(len(rows), np.int64)
    position[order] = np.argsort(by_time)[group]
    return middle[by_time], position


def peak_numbers(peptide: np.ndarray, apex_seconds: np.ndarray, fwhm_seconds: float) -> np.ndarray:
    """Equal for fits of one peptide, in any charge, whose apexes agree."""
    order = np.lexsort((apex_seconds, peptide))
    number = np.empty(len(order), np.int64)
    number[order] = _chains(np.diff(peptide[order]) == 0, apex_seconds[order], 0.5 * fwhm_seconds, fwhm_seconds)
    return number


def _chains(same: np.ndarray, seconds: np.ndarray, gap_seconds: float, span_seconds: float) -> np.ndarray:
    """Numbers the stretches of sorted times that have no gap, cut into pieces of a limited span."""
    starts = np.r_[True, ~(same & (np.diff(seconds) <= gap_seconds))]
    piece = np.nan_to_num((seconds - seconds[starts][np.cumsum(starts) - 1]) // span_seconds)
    return np.cumsum(starts | np.r_[True, np.diff(piece) != 0]) - 1
