"""How far each identification is believed."""

import numpy as np

from tppquant.identifications.table import Identifications

_TRUSTED_PROBABILITY, _TRUSTED_EXPECT = 0.9, 0.01


def trusted(psms: Identifications) -> np.ndarray:
    """Sure enough to calibrate a run on."""
    by_probability, by_expect = psms.probability >= _TRUSTED_PROBABILITY, ~(psms.expect >= _TRUSTED_EXPECT)
    return np.where(np.isnan(psms.probability), by_expect, by_probability) & ~psms.decoy


def credible(psms: Identifications) -> np.ndarray:
    """Fit to name an ion that was found elsewhere: no decoy, and trusted unless a probability can filter it."""
    return trusted(psms) | (~np.isnan(psms.probability) & ~psms.decoy)


def unfiltered_notes(psms: Identifications) -> list[str]:
    name, missing = psms.path.name, int(np.isnan(psms.probability).sum())
    if missing == len(psms):
        return [f"{name} has no PeptideProphet probabilities, so nothing was filtered: expect wrong identifications."]
    return [f"{name}: {missing} PSMs have no PeptideProphet probability and were not filtered."] if missing else []
