"""Draws in the edges of a labelled ion's window where another ion reaches into it.

Such a flank may have the ion's own envelope and elution, as an isomer's has, and the fit could not tell it.
"""

from dataclasses import replace

import numpy as np

from tppquant.extract.clusters import Extractor
from tppquant.extract.mobility.mobilograms import BINS_PER_SD, at_own_time, bin_width, smoothed
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors

# Set by trial, on simulated seed 1. Distances are in sds of a mobility peak.
_BEYOND_SDS, _FLANK_SDS = 3.0, 1.5  # where another peak is looked for, and where the channels' shapes are compared
_INWARD_FOR_PEAK = 0.6  # for each unit of that peak's log height over the channel's
_INWARD_FOR_FLANK = 6.0  # for a flank that is higher than another channel's by the whole top
_MOST_INWARD_SDS, _MOST_ON_BOTH_SIDES = 2.25, 3.25
_LEAST_CHANNEL, _LEAST_IONS = 0.05, 4.0  # of the tallest, and at least: an absent channel must not close the window
_CHANCE_SDS = 1.5


def away_from_neighbours(extractor: Extractor, ions: Precursors, model: RunModel) -> Precursors:
    assert model.mobility_sd
    middle = round((_BEYOND_SDS + 1) * BINS_PER_SD)
    along = at_own_time(extractor, ions, model, ions.mobility - bin_width(model) * middle, 2 * middle + 1)
    level = smoothed(along, BINS_PER_SD / 2).min(axis=2)
    top = level[..., [middle]]
    top = np.maximum(top, _LEAST_CHANNEL * top.max(axis=1, keepdims=True)) + _LEAST_IONS

    def at(sds: float) -> np.ndarray:
        """(ions, channels, 2): on each side, over the top."""
        return level[..., middle + round(sds * BINS_PER_SD) * np.array([-1, 1])] / top

    # Partners have one shape, whatever it is, and other ions only add to it.
    flank = at(_FLANK_SDS)
    chance = _CHANCE_SDS * np.sqrt((flank + 1 / top) * (1 + flank) / top)
    shows = level[..., [middle]] > top / 2
    excess = (flank - chance).max(axis=1) - np.where(shows, flank + chance, np.inf).min(axis=1)
    inward_sds = np.maximum(_INWARD_FOR_PEAK * np.log1p(at(_BEYOND_SDS).max(axis=1)), _INWARD_FOR_FLANK * excess)
    inward_sds = np.minimum(inward_sds, _MOST_INWARD_SDS)
    inward_sds /= np.maximum(inward_sds.sum(axis=1, keepdims=True) / _MOST_ON_BOTH_SIDES, 1)
    return replace(ions, mobility_window=ions.mobility_window + model.mobility_sd * inward_sds * [1, -1])
