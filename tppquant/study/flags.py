"""Signs that a peak is not the peptide's alone (Zhang et al. 2010, step 2)."""

import numpy as np

from tppquant.ratio.areas import Areas
from tppquant.robust import robust_sd
from tppquant.study.ions import Features

FLAGS = ("peak_width", "mass_error", "envelope")
_LIMIT_SD = 4.0
_LEAST_SD = (0.15, 0.5)  # of the traits
# A neighbour that the fit sets aside cleanly does no harm, so a poor envelope needs both signs.
_MAX_INTERFERENCE, _MIN_QUALITY = 0.3, 0.6


def traits(areas: Areas, typical: Areas) -> np.ndarray:
    """(rows, 2): log peak width and mass error in ppm, less the medians of `typical`; 0 where a method gives none."""

    def columns(peaks: Areas) -> list[np.ndarray]:
        return [np.log(np.where(peaks.fwhm_seconds > 0, peaks.fwhm_seconds, np.nan)), peaks.error_ppm]

    medians = [np.median(known) if len(known := c[np.isfinite(c)]) else np.nan for c in columns(typical)]
    return np.nan_to_num(np.column_stack(columns(areas)) - medians)


def flag_interference(features: Features, runs: int) -> np.ndarray:
    """Booleans (rows, FLAGS)."""
    flags = np.zeros((len(features.run), len(FLAGS)), bool)
    for rows in features.by_run(runs, features.used):
        areas, identified = features.areas.take(rows), ~features.transferred[rows]
        own = traits(areas, areas.take(identified))
        unusual = np.abs(own) > _LIMIT_SD * np.fmax([robust_sd(trait) for trait in own[identified].T], _LEAST_SD)
        flags[rows] = np.c_[unusual, (areas.interference > _MAX_INTERFERENCE) & (areas.quality < _MIN_QUALITY)]
    return flags
