"""Widens a label-free ion's window to all its conformers.

A ratio within a run is the same in any one of them. But areas are compared between runs, and which conformer was
identified differs from run to run.
"""

from dataclasses import replace

import numpy as np

from tppquant.extract.clusters import Extractor
from tppquant.extract.mobility.isobars import ISOBAR_WIDTHS, isobars
from tppquant.extract.mobility.likeness import around_peak, same_ion
from tppquant.extract.mobility.mobilograms import (
    BINS_PER_SD,
    at_own_time,
    bin_width,
    local_tops,
    parabola_top,
    smoothed,
)
from tppquant.extract.mobility.windows import at_mobility, windows_apart
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors
from tppquant.spectra.frame_peaks import MOBILITY_WINDOW_SDS
from tppquant.status import Status

_REACH, _MOST_BINS = 0.13, 80  # of the mobility: folded and unfolded forms of a peptide lie up to about this far apart
_INSIDE_BINS = 1.75 * BINS_PER_SD  # of a top from the end of the range, which then cuts off 4% at most
# Set by trial, on simulated seed 1.
_CANDIDATES = 3
_LEAST_SHARE = 0.06  # of the ion's own height, for a conformer to count
_TAIL_SHARE, _LONGEST_TAIL_SDS = 0.12, 4  # the window follows a falling flank down to this share of the tallest top


def limits_between_isobars(ions: Precursors, model: RunModel) -> np.ndarray:
    """(ions, 2): halfway to the nearest other peptide on each side that could pass for a conformer."""
    one, other = isobars(ions, ISOBAR_WIDTHS * model.peak_fwhm_seconds)
    apart = windows_apart(ions.mobility_window[one], ions.mobility_window[other])
    one, theirs, limits = one[apart], ions.mobility[other[apart]], np.tile([-np.inf, np.inf], (len(ions), 1))
    halfway, above = (ions.mobility[one] + theirs) / 2, theirs > ions.mobility[one]
    np.maximum.at(limits[:, 0], one[~above], halfway[~above])
    np.minimum.at(limits[:, 1], one[above], halfway[above])
    return limits


def over_all_conformers(extractor: Extractor, ions: Precursors, model: RunModel, limits: np.ndarray) -> Precursors:
    """A conformer has the ion's envelope, mass and elution, within `limits`. The `mobility` becomes the tallest's."""
    assert extractor.scans.frames
    step, ion, half = bin_width(model), np.arange(len(ions)), round(MOBILITY_WINDOW_SDS * BINS_PER_SD)
    reach = int(np.clip(_REACH * np.abs(np.mean(extractor.scans.frames.mobility_range())) / step, 4 * half, _MOST_BINS))
    lowest = ions.mobility - step * reach
    along = at_own_time(extractor, ions, model, lowest, 2 * reach + 1)[:, 0]
    level = smoothed(along, BINS_PER_SD).mean(axis=1)
    level = np.maximum(level - np.median(level, axis=1, keepdims=True), 0)
    mobilities = lowest[:, None] + step * np.arange(2 * reach + 1)
    free = local_tops(level) & (mobilities > limits[:, :1]) & (mobilities < limits[:, 1:])
    tops = _tops_alike(extractor, ions, model, level * free, level[:, reach], lowest)
    tallest = np.where(tops, level, -1).argmax(axis=1)

    sharp = smoothed(along, BINS_PER_SD / 2).mean(axis=1)
    sharp -= np.median(sharp, axis=1, keepdims=True)
    first, last = tops.argmax(axis=1), 2 * reach - tops[:, ::-1].argmax(axis=1)
    least = _TAIL_SHARE * sharp[ion, tallest]
    edges = np.column_stack(
        [_end_of_flank(sharp, first - half, -1, least), _end_of_flank(sharp, last + half, 1, least)]
    )
    mobility = np.where(tallest == reach, ions.mobility, lowest + step * parabola_top(level, tallest))
    window = np.clip(lowest[:, None] + step * edges, limits[:, :1], limits[:, 1:])
    # An area cannot be compared if the ion runs out of the frames.
    low, high = extractor.scans.frames.mobility_limits()
    cut = (lowest + step * (first - _INSIDE_BINS) < low) | (lowest + step * (last + _INSIDE_BINS) > high)
    status = np.where(cut, Status.OUTSIDE_SCAN_RANGE, ions.mobility_status).astype(np.uint8)
    return replace(ions, mobility=mobility, mobility_window=window, mobility_status=status)


def _tops_alike(
    extractor: Extractor, ions: Precursors, model: RunModel, tops: np.ndarray, own_level: np.ndarray, lowest: np.ndarray
) -> np.ndarray:
    """(ions, bins): the middle, which is the ion's own place, and those of the `tops` that are its conformers."""
    assert extractor.scans.spread
    middle, sd_ppm = tops.shape[1] // 2, extractor.scans.spread.ppm
    off = np.abs(np.arange(tops.shape[1]) - middle)
    likely = (off > BINS_PER_SD) & (tops > _LEAST_SHARE * own_level[:, None])
    found, own = np.tile(off == 0, (len(ions), 1)), around_peak(extractor, ions, model)
    for top in np.argsort(-tops * likely, axis=1, kind="stable")[:, :_CANDIDATES].T:
        if len(rows := np.flatnonzero(likely[np.arange(len(ions)), top])):
            there = at_mobility(ions.take(rows), (lowest + bin_width(model) * top)[rows], model)
            found[rows, top[rows]] = same_ion(own.take(rows), around_peak(extractor, there, model), sd_ppm)
    return found


def _end_of_flank(level: np.ndarray, edge: np.ndarray, side: int, least: np.ndarray) -> np.ndarray:
    """Outward from each `edge`, for as long as the level falls and stays above the `least`."""
    row, last = np.arange(len(level)), level.shape[1] - 1
    for _ in range(_LONGEST_TAIL_SDS * BINS_PER_SD):
        here, further = (level[row, np.clip(edge + bins, 0, last)] for bins in (0, 2 * side))
        edge = edge + side * ((here > least) & (further < here))
    return edge
