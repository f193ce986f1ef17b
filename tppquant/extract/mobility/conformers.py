"""Widens a label-free ion's window to all its conformers.

A ratio within a run is the same in any one of them. But areas are compared between runs, and which conformer was
identified differs from run to run.
"""

from dataclasses import replace

import numpy as np

from tppquant.extract.clusters import Clusters, Extractor
from tppquant.extract.mobility.likeness import around_peak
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
_LEAST_SHARE, _LEAST_IONS = 0.06, 5.0  # of a conformer that counts: of the ion's own height, and beyond chance
_TAIL_SHARE, _LONGEST_TAIL_SDS = 0.12, 4  # the window follows a falling flank down to this share of the tallest top
_SHOT, _CV, _MASS_SD_PPM = 1.5, 0.15, 3.0  # between two conformers: a count's variance over its mean, and the rest
_MOST_MISFIT, _MOST_MASS_SDS = 2.5, 3.5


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
    middle = level.shape[1] // 2
    off = np.abs(np.arange(level.shape[1]) - middle)
    likely = local_tops(level) & (off > BINS_PER_SD) & (level > _LEAST_SHARE * level[:, [middle]])
    found, own = np.tile(off == 0, (len(ions), 1)), around_peak(extractor, ions, model)
    for top in np.argsort(-level * likely, axis=1, kind="stable")[:, :_CANDIDATES].T:
        if len(rows := np.flatnonzero(likely[np.arange(len(ions)), top])):
            there = at_mobility(ions.take(rows), (lowest + bin_width(model) * top)[rows], model)
            cells = _Cells(around_peak(extractor, there, model), own.intensity.shape[1:])
            found[rows, top[rows]] = cells.like(
                _Cells(own.take(rows), own.intensity.shape[1:]), extractor.scans.spread.ppm
            )
    return found


def _end_of_flank(level: np.ndarray, edge: np.ndarray, side: int, least: np.ndarray) -> np.ndarray:
    """Outward from each `edge`, for as long as the level falls and stays above the `least`."""
    row, last = np.arange(len(level)), level.shape[1] - 1
    for _ in range(_LONGEST_TAIL_SDS * BINS_PER_SD):
        here, further = (level[row, np.clip(edge + bins, 0, last)] for bins in (0, 2 * side))
        edge = edge + side * ((here > least) & (further < here))
    return edge


class _Cells:
    """Those of one window, in single ions and without the strays."""

    def __init__(self, clusters: Clusters, shape: tuple[int, ...]) -> None:
        """Padded to this many columns and scans."""
        floor = clusters.floor[:, None]
        usable = (floor > 0) & clusters.recorded[..., None] & ~clusters.clipped
        counted, strays = clusters.intensity / np.maximum(floor, 1e-30) * usable, clusters.strays[..., None] * usable
        padding = [(0, 0), *((0, size - own) for size, own in zip(shape, usable.shape[1:], strict=True))]
        self.usable, self.counted, self.height = (np.pad(each, padding) for each in (usable, counted, counted - strays))
        self.total, self.strays = np.maximum(self.height.sum(axis=(1, 2)), 0), strays.sum(axis=(1, 2))
        self.error_ppm = (counted * clusters.error_ppm).sum(axis=(1, 2)) / (counted.sum(axis=(1, 2)) + 1e-9)

    def like(self, other: "_Cells", sd_ppm: float) -> np.ndarray:
        """Whether they are the `other` ones but for a factor: isotope by isotope, scan by scan, and in mass."""
        both = self.usable & other.usable
        alike = np.minimum(self.total, other.total) > _LEAST_IONS + 3 * np.sqrt(_SHOT * self.strays)
        for axis in (1, 2):
            (own, own_variance), (theirs, their_variance) = (each._shares(both, axis) for each in (self, other))
            weight, variance = (
                np.maximum(own + theirs, 0),
                own_variance + their_variance + (_CV * (own + theirs) / 2) ** 2,
            )
            alike &= (weight * (own - theirs) ** 2 / variance).sum(axis=1) < _MOST_MISFIT * weight.sum(axis=1)
        variance_ppm = _MASS_SD_PPM**2 + _SHOT * sd_ppm**2 * (1 / (self.total + 1) + 1 / (other.total + 1))
        return alike & ((self.error_ppm - other.error_ppm) ** 2 < _MOST_MASS_SDS**2 * variance_ppm)

    def _shares(self, usable: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Of the whole, summed over one axis, and their variances."""
        height = (self.height * usable).sum(axis=axis)
        whole = np.maximum(height.sum(axis=1, keepdims=True), 1)
        return height / whole, _SHOT * ((self.counted * usable).sum(axis=axis) + 1) / whole**2
