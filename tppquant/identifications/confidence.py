"""How far each identification is believed."""

import numpy as np

from tppquant.identifications.table import Identifications

_TRUSTED_PROBABILITY, _TRUSTED_Q = 0.9, 0.01
TRUSTED_EXPECT = 0.01


def trusted(psms: Identifications) -> np.ndarray:
    """Sure enough to calibrate a run on. A probability decides; without one, a low expect or q-value will do."""
    unscored = np.isnan(psms.expect) & np.isnan(psms.q_value) & ~psms.below_threshold
    by_score = (psms.expect < TRUSTED_EXPECT) | (psms.q_value <= _TRUSTED_Q) | unscored
    sure = np.where(np.isnan(psms.probability), by_score, psms.probability >= _TRUSTED_PROBABILITY)
    return sure & ~psms.decoy & (psms.unreadable == "")


def can_be_filtered(psms: Identifications) -> np.ndarray:
    return ~(np.isnan(psms.probability) & np.isnan(psms.q_value))


def credible(psms: Identifications) -> np.ndarray:
    """Fit to name an ion that was found elsewhere: no decoy, and trusted unless the filter can judge it."""
    return trusted(psms) | (can_be_filtered(psms) & ~psms.decoy)


def unfiltered_notes(psms: Identifications) -> list[str]:
    name, missing = psms.path.name, int((~can_be_filtered(psms)).sum())
    if not missing or psms.below_threshold.any():
        return []
    if missing < len(psms):
        return [f"{name}: {missing} PSMs have no PeptideProphet probability or q-value, and were not filtered."]
    lacking = "known score" if psms.decoy.any() else "decoys"
    return [
        f"{name} has no PeptideProphet probabilities or q-values, and no {lacking} to estimate them from, "
        "so nothing was filtered: expect wrong identifications."
    ]
