"""Signs that a peak is not the peptide's alone (Zhang et al. 2010, step 2)."""

import numpy as np

from tppquant.data.areas import Areas
from tppquant.experiment.ions import Sightings
from tppquant.robust import robust_sd

FLAGS = ("peak_width", "mass_error", "envelope")
_LIMIT_SD = 4.0
# A neighbour that the fit sets aside cleanly does no harm, so a poor envelope needs both signs.
_MAX_INTERFERENCE, _MIN_QUALITY = 0.3, 0.6


def deviations(areas: Areas, typical: Areas) -> tuple[np.ndarray, np.ndarray]:
    """Peak width and mass error, each in standard deviations of the run's `typical` peaks."""
    with np.errstate(divide="ignore"):
        width = _standardised(np.log(areas.fwhm_seconds), np.log(typical.fwhm_seconds), least_sd=0.15)
    return width, _standardised(areas.error_ppm, typical.error_ppm, least_sd=0.5)


def flag_interference(sightings: Sightings, runs: int) -> np.ndarray:
    """Booleans (rows, FLAGS)."""
    flags = np.zeros((len(sightings.run), len(FLAGS)), bool)
    for rows in sightings.by_run(runs, sightings.used):
        areas = sightings.areas.take(rows)
        width, mass = deviations(areas, areas.take(~sightings.transferred[rows]))
        envelope = (areas.interference > _MAX_INTERFERENCE) & (areas.quality < _MIN_QUALITY)
        flags[rows] = np.c_[np.abs(width) > _LIMIT_SD, np.abs(mass) > _LIMIT_SD, envelope]
    return flags


def _standardised(values: np.ndarray, typical: np.ndarray, least_sd: float) -> np.ndarray:
    """0 where the method gave no figure."""
    typical = typical[np.isfinite(typical)]
    if not len(typical):
        return np.zeros(len(values))
    return np.nan_to_num((values - np.median(typical)) / max(robust_sd(typical), least_sd), posinf=0, neginf=0)
