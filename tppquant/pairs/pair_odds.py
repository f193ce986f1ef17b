"""The odds that two components are partners, against their meeting by chance."""

from dataclasses import dataclass

import numpy as np

from tppquant.pairs.components.profiles import Profiles

_UNCLAIMED = 0.05  # the share of components that no better partner takes


@dataclass(frozen=True)
class Elution:
    """How partners elute in this run."""

    width_seconds: float
    cv: float  # of a trace from scan to scan, which blurs its apex and width
    lead_seconds: float  # how much earlier for each deuterium
    lead_sd_seconds: float
    lag_sd: float = 0.1  # in peak widths: how far partners part with no deuterium at all


def log_chance_density(profiles: Profiles) -> np.ndarray:
    """For each component, how many unclaimed ones of its charge there are for each ppm and second."""
    if not len(profiles):
        return np.zeros(0)
    charge = profiles.ions["charge"]
    span_ppm = 1e6 * max(2 * float(np.std(np.log(profiles.ions["mass_da"] / charge))), 0.02)
    span_seconds = profiles.last_seconds.max() - profiles.first_seconds.min()
    # Peptide masses fill about a quarter of each dalton.
    return np.log(_UNCLAIMED * np.bincount(charge)[charge] / (0.25 * span_ppm * max(span_seconds, 1e-3)))


def log_rarity(profiles: Profiles) -> np.ndarray:
    """Chance matches are mostly with weak components, which are the many: the log odds that being taller adds."""
    taller = np.argsort(np.argsort(-profiles.signal_to_noise, kind="stable"))
    return np.minimum(np.log(len(profiles) / (taller + 1)), 3.0) - 0.5


def log_likelihood(
    profiles: Profiles, lighter: np.ndarray, heavier: np.ndarray, da: float, deuterium: float, elution: Elution
) -> np.ndarray:
    """The density of the two components' distance in mass and time if they are partners, and what their widths add."""
    one, other = profiles.ions[lighter], profiles.ions[heavier]
    error_ppm = 1e6 * (other["mass_da"] - one["mass_da"] - da) / other["mass_da"]
    weakness = 1 / profiles.signal_to_noise[lighter] + 1 / profiles.signal_to_noise[heavier]
    widths = profiles.width_seconds[lighter], profiles.width_seconds[heavier]
    lag = profiles.apex_seconds[heavier] - profiles.apex_seconds[lighter] + elution.lead_seconds * deuterium
    width_seconds = np.maximum(np.maximum(*widths), elution.width_seconds)
    lag_variance = width_seconds**2 * (elution.lag_sd**2 + (0.3 * elution.cv) ** 2 + 0.12**2 * weakness)
    lag_variance += (elution.lead_sd_seconds * deuterium) ** 2
    width_ratio = np.log(widths[0] / widths[1])
    width_variance = elution.cv**2 + 0.3**2 * weakness
    likeness = _log_t(width_ratio, width_variance) - _log_t(width_ratio, width_variance + 0.3**2)
    # A cluster that is barely there may be a stray peak, and those are many.
    doubt = 0.4 * (np.minimum(one["evidence"], 8) + np.minimum(other["evidence"], 8) - 16)
    # Mass errors depend on height, so partners agree less the more their heights differ.
    variance_ppm = one["variance_ppm"] + other["variance_ppm"]
    variance_ppm += (
        np.minimum(one["variance_ppm"], other["variance_ppm"]) * np.log(one["height"] / other["height"]) ** 2
    )
    # Now and then a mass is off by much more, as when the taller partner saturates the detector.
    mass = np.logaddexp(_log_t(error_ppm, variance_ppm), _log_t(error_ppm, 16 * variance_ppm) + np.log(0.03))
    return mass + _log_t(lag, lag_variance) + likeness + doubt


def _log_t(value: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Student's density with four degrees of freedom."""
    return np.log(0.375) - 0.5 * np.log(variance) - 2.5 * np.log1p(value**2 / (4 * variance))
