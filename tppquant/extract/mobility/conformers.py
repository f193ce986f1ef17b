"""Widens a label-free ion's window to all its conformers.

A ratio within a run is the same in any one of them. But areas are compared between runs, and which conformer was
identified differs from run to run.
"""

from dataclasses import replace

import numpy as np

from tppquant.extract.clusters import Clusters, Extent, Extractor
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors

_STRIP_SDS = 2.0  # the width of the strips of mobility that are compared with the ion's own window
_REACH = 0.13  # of the mobility: folded and unfolded forms of a peptide lie up to about this far apart
_LEAST_SHARE, _LEAST_IONS = 0.08, 15.0  # of a strip that counts: of the tallest, and over its strays
_SHOT, _CV, _MASS_SD_PPM = 1.5, 0.15, 3.0  # between two conformers: a count's variance over its mean, and the rest
_MOST_MISFIT, _MOST_MASS_SDS = 2.5, 3.5


def over_all_conformers(extractor: Extractor, ions: Precursors, model: RunModel) -> Precursors:
    """A conformer has the ion's envelope, mass and elution. The `mobility` becomes that of the tallest."""
    assert model.mobility_sd and extractor.scans.spread
    extent, width = (
        Extent(1.5 * model.peak_fwhm_seconds, 2, 20, isotopes=2, below=1, strays=True),
        _STRIP_SDS * model.mobility_sd,
    )
    own = _Cells(extractor.clusters(ions, model, extent))
    reach = int(np.clip(_REACH * np.abs(ions.mobility).max() / width, 1, 20))
    strips = np.arange(-reach, reach)
    low = ions.mobility[:, None] + width * strips
    height = np.zeros(low.shape)
    for at, strip in enumerate(strips):
        cells = _Cells(extractor.clusters(replace(ions, mobility_window=low[:, [at]] + [0, width]), model, extent))
        near = np.abs(low[:, at] + width / 2 - ions.mobility) < _REACH * np.abs(ions.mobility)
        height[:, at] = cells.total * (strip in (-1, 0) or near & cells.like(own, extractor.scans.spread.ppm))
    counts = (height >= _LEAST_SHARE * height.max(axis=1, keepdims=True)) & (height > 0) | np.isin(strips, (-1, 0))
    window = np.column_stack(
        [np.where(counts, low, np.inf).min(axis=1), np.where(counts, low + width, -np.inf).max(axis=1)]
    )
    # The tallest two strips side by side hold the main conformer, which lies nearer to the taller of them.
    ion, first = np.arange(len(ions)), (height[:, :-1] + height[:, 1:]).argmax(axis=1)
    before, after = height[ion, first], height[ion, first + 1]
    tallest = low[ion, first + 1] + 0.7 * width * (after - before) / (after + before + 1e-9)
    own_is_tallest = (np.abs(strips[first] + 1) <= 1) | (after + before <= 0)
    return replace(ions, mobility=np.where(own_is_tallest, ions.mobility, tallest), mobility_window=window)


class _Cells:
    """Those of one window, in single ions and without the strays."""

    def __init__(self, clusters: Clusters) -> None:
        self.counted = clusters.intensity / np.maximum(clusters.floor, 1e-30)[:, None]
        self.usable = (clusters.floor > 0)[:, None] & clusters.recorded[..., None] & ~clusters.clipped
        self.height = (self.counted - clusters.strays[..., None]) * self.usable
        self.total = np.maximum(self.height.sum(axis=(1, 2)), 0)
        self.error_ppm = (self.counted * clusters.error_ppm).sum(axis=(1, 2)) / (self.counted.sum(axis=(1, 2)) + 1e-9)

    def like(self, other: "_Cells", sd_ppm: float) -> np.ndarray:
        """Whether they are the `other` ones but for a factor: isotope by isotope, scan by scan, and in mass."""
        both = self.usable & other.usable
        alike = np.minimum(self.total, other.total) > _LEAST_IONS + 3 * np.sqrt(_SHOT * self.counted.sum(axis=(1, 2)))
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
