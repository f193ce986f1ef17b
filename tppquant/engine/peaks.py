"""Which precursors belong to one chromatographic peak."""

import numpy as np

from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors
from tppquant.ratio import tuning
from tppquant.ratio.areas import Areas
from tppquant.settings import Settings
from tppquant.status import Status

_WHOLE_RUN_SECONDS = 1e9


def ion_order(rows: Precursors) -> np.ndarray:
    """The rows by ion, and by time within one. Whatever follows from this does not depend on the input's order."""
    return np.lexsort((rows.mass_da[:, 0], rows.channel, rows.seconds, rows.charge, rows.peptide))


def calibrants(rows: Precursors, order: np.ndarray) -> Precursors:
    """The middle precursor of each trusted ion, or of each ion if none is trusted, in order of time."""
    trusted = order[rows.trusted[order]]
    return rows.take(_group(rows, trusted if len(trusted) else order, _WHOLE_RUN_SECONDS)[0])


def fitted_rows(
    rows: Precursors, order: np.ndarray, model: RunModel, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """The rows to fit, in order of time, and for every row the position of its own among them.

    Precursors of one ion less than a peak width apart are fitted once, from the middle one, unless the window is
    tied to each PSM.
    """
    around_psm = settings.scans is not None and settings.scans_around == "psm"
    return _group(rows, order, 1e-9 if around_psm else model.peak_fwhm_seconds)


def _group(rows: Precursors, order: np.ndarray, gap_seconds: float) -> tuple[np.ndarray, np.ndarray]:
    same_ion = (np.diff(rows.peptide[order]) == 0) & (np.diff(rows.charge[order]) == 0)
    same_ion &= _same_masses(rows.mass_da[order])
    group = _chains(same_ion, rows.seconds[order], gap_seconds, 2 * gap_seconds)
    count = np.bincount(group)
    middle = order[np.cumsum(count) - count + (count - 1) // 2]
    by_time = np.argsort(rows.seconds[middle], kind="stable")
    position = np.empty(len(rows), np.int64)
    position[order] = np.argsort(by_time)[group]
    return middle[by_time], position


def peak_numbers(ions: Precursors, areas: Areas, fwhm_seconds: float) -> np.ndarray:
    """Equal for fits of one peptide, in any charge, whose apexes agree.

    An ion that could not be measured joins a measured peak of its peptide if it was seen inside that peak.
    """
    measured = areas.status == Status.QUANTIFIED
    apex_seconds = np.fmax.reduce(areas.apex_seconds, axis=1)
    measured &= np.isfinite(apex_seconds)
    apex_seconds = np.where(measured, apex_seconds, ions.seconds)
    order = np.lexsort((apex_seconds, ions.peptide))
    place = np.arange(len(order))
    before = np.maximum.accumulate(np.where(measured[order], place, 0))
    after = np.minimum.accumulate(np.where(measured[order], place, len(order) - 1)[::-1])[::-1]
    for neighbour in (order[before], order[after]):
        joins = ~measured[order] & measured[neighbour] & (ions.peptide[neighbour] == ions.peptide[order])
        joins &= np.abs(apex_seconds[neighbour] - ions.seconds[order]) < fwhm_seconds
        apex_seconds[order[joins]] = apex_seconds[neighbour[joins]]
    order = np.lexsort((apex_seconds, ions.peptide))
    same = (np.diff(ions.peptide[order]) == 0) & _same_masses(ions.mass_da[order])
    number = np.empty(len(order), np.int64)
    number[order] = _chains(same, apex_seconds[order], tuning.SAME_APEX_WIDTHS * fwhm_seconds, fwhm_seconds)
    return number


def _same_masses(mass_da: np.ndarray) -> np.ndarray:
    return np.abs(np.diff(mass_da, axis=0)).max(axis=1) < 0.05


def _chains(same: np.ndarray, seconds: np.ndarray, gap_seconds: float, span_seconds: float) -> np.ndarray:
    """Numbers the stretches of sorted times that have no gap, cut into pieces of a limited span."""
    starts = np.r_[True, ~(same & (np.diff(seconds) <= gap_seconds))]
    piece = np.nan_to_num((seconds - seconds[starts][np.cumsum(starts) - 1]) // span_seconds)
    return np.cumsum(starts | np.r_[True, np.diff(piece) != 0]) - 1
