"""Where a fitted peak has its top in mobility, whatever was expected of it."""

from dataclasses import replace

import numpy as np

from tppquant.extract.clusters import Extent, Extractor
from tppquant.extract.mobility.placing import channel_mobilograms
from tppquant.extract.mobility.windows import parabola_top, smoothed
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors

_BINS_PER_SD = 2  # as `channel_mobilograms` has them
_REACH_BINS = 14
_TIME_WIDTHS = 0.5  # the sd of the frames' weights, in peak widths


def nearest_tops(extractor: Extractor, ions: Precursors, model: RunModel) -> np.ndarray:
    """Uphill from each one's `mobility`, in its seen channel at its time.

    A faint ion is placed close to where it was expected, even if all that is there is the flank of another.
    """
    assert model.mobility_sd
    step, sd_seconds = model.mobility_sd / _BINS_PER_SD, _TIME_WIDTHS * model.peak_fwhm_seconds
    nowhere = replace(ions, mobility_window=np.zeros((len(ions), 2)))  # only the cells' layout is needed
    clusters, ion = extractor.clusters(nowhere, model, Extent(2 * sd_seconds, 1, 16)), np.arange(len(ions))
    weights = np.exp(-(((clusters.seconds - ions.seconds[:, None]) / sd_seconds) ** 2) / 2)
    lowest = ions.mobility - step * _REACH_BINS
    along = channel_mobilograms(extractor, clusters, model, lowest, 2 * _REACH_BINS + 1, weights)[ion, ions.channel]
    level = np.sqrt(smoothed(along, _BINS_PER_SD).prod(axis=1))  # another ion seldom has both isotopes
    top = np.full(len(ions), _REACH_BINS)
    for _ in range(_REACH_BINS - 1):
        tried = top[:, None] + np.array([0, -1, 1])
        top = tried[ion, level[ion[:, None], tried].argmax(axis=1)]
    return lowest + step * parabola_top(level, top)
