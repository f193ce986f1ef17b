"""Widens a label-free ion's window to all its conformers.

A ratio within a run is the same in any one of them. But areas are compared between runs, and which conformer was
identified differs from run to run.
"""

from dataclasses import replace

import numpy as np

from tppquant.extract.clusters import Extractor
from tppquant.extract.mobility.likeness import around_peak, same_ion
from tppquant.extract.mobility.mobilograms import (
    BINS_PER_SD,
    at_own_time,
    bin_width,
    local_tops,
    parabola_top,
    smoothed,
)
from tppquant.extract.mobility.windows import at_mobility
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors
from tppquant.spectra.frame_peaks import MOBILITY_WINDOW_SDS

_REACH, _MOST_BINS = 0.13, 80  # of the mobility: folded and unfolded forms of a peptide lie up to about this far apart
# Set by trial, on simulated seed 1.
_CANDIDATES = 3
_LEAST_SHARE = 0.06  # of the ion's own height, for a conformer to count
_TAIL_SHARE, _LONGEST_TAIL_SDS = 0.12, 4  # the window follows a falling flank down to this share of the tallest top


def over_all_conformers(extractor: Extractor, ions: Precursors, model: RunModel) -> Precursors:
    """A conformer has the ion's envelope, mass and elution. The `mobility` becomes that of the tallest."""
    assert extractor.scans.frames
    step, ion, half = bin_width(model), np.arange(len(ions)), round(MOBILITY_WINDOW_SDS * BINS_PER_SD)
    reach = int(np.clip(_REACH * np.abs(np.mean(extractor.scans.frames.mobility_range())) / step, 4 * half, _MOST_BINS))
    lowest = ions.mobility - step * reach
    along = at_own_time(extractor, ions, model, lowest, 2 * reach + 1)[:, 0]
    level = smoothed(along, BINS_PER_SD).mean(axis=1)
    level = np.maximum(level - np.median(level, axis=1, keepdims=True), 0)
    tops = _tops_alike(extractor, ions, model, level, lowest)
    tallest = np.where(tops, level, -1).argmax(axis=1)

    sharp = smoothed(along, BINS_PER_SD / 2).mean(axis=1)
    sharp -= np.median(sharp, axis=1, keepdims=True)
    first, last = tops.argmax(axis=1), 2 * reach - tops[:, ::-1].argmax(axis=1)
    least = _TAIL_SHARE * sharp[ion, tallest]
    edges = np.column_stack(
        [_end_of_flank(sharp, first - half, -1, least), _end_of_flank(sharp, last + half, 1, least)]
    )
    mobility = np.where(tallest == reach, ions.mobility, lowest + step * parabola_top(level, tallest))
    return replace(ions, mobility=mobility, mobility_window=lowest[:, None] + step * edges)


def _tops_alike(
    extractor: Extractor, ions: Precursors, model: RunModel, level: np.ndarray, lowest: np.ndarray
) -> np.ndarray:
    """(ions, bins): the middle, which is the ion's own place, and the tops of its other conformers."""
    assert extractor.scans.spread
    middle, sd_ppm = level.shape[1] // 2, extractor.scans.spread.ppm
    off = np.abs(np.arange(level.shape[1]) - middle)
    likely = local_tops(level) & (off > BINS_PER_SD) & (level > _LEAST_SHARE * level[:, [middle]])
    found, own = np.tile(off == 0, (len(ions), 1)), around_peak(extractor, ions, model)
    for top in np.argsort(-level * likely, axis=1, kind="stable")[:, :_CANDIDATES].T:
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
