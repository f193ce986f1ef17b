"""Finds the partner that a fit has set aside.

One isotope that is missing or too low holds a channel's whole amount down, and the rest then passes for another ion.
"""

import numpy as np

from tppquant.ratio.envelope.intervals import Amounts
from tppquant.ratio.envelope.review.tall_isotopes import ON_MASS_SDS, Fitted, TallIsotopes, mass_sd_ppm

# Set by trial, on simulated seeds 1 to 3 and on real runs with added partners.
_MOST_CLEAN = 0.5  # the clean share of a channel that is looked at
_LEAST_LIKENESS = 0.85  # the squared cosine between two traces of one peptide
_LEAST_SCANS = 3  # that show both
_MARGIN = 1.3  # the factor by which one isotope may misjudge its channel's amount
_CONTRADICTING = 4.0  # times the fitted amount


def unclaimed(batch: Fitted, amount: Amounts, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(ions, channels): a bound that covers what looks like the channel, or 0; and whether that contradicts the fit."""
    alike = _amounts_alike(batch)
    allowed = np.where(found, amount.high, amount.bound)
    return _MARGIN * alike, alike > np.maximum(_MARGIN * allowed, _CONTRADICTING * amount.best)


def _amounts_alike(batch: Fitted) -> np.ndarray:
    """What a mostly foreign channel's first tall isotope amounts to, if it is on mass and follows the seen one."""
    clusters, fits = batch.clusters, batch.fits
    ion, channel = np.nonzero(batch.unseen() & (fits.of_channels("clean_share") < _MOST_CLEAN))
    both = partner, seen = TallIsotopes.of(batch, ion, channel), TallIsotopes.of(batch, ion, clusters.channel[ion])
    tolerance_ppm = clusters.tolerance_ppm[ion, None, None]
    on_mass = np.maximum(np.abs(partner.error_ppm), np.abs(seen.error_ppm)) < tolerance_ppm
    sd_ppm = np.hypot(*(mass_sd_ppm(each.observed, batch.model) for each in both))
    on_mass &= np.abs(partner.error_ppm - seen.error_ppm) < np.maximum(ON_MASS_SDS * sd_ppm, tolerance_ppm / 2)
    usable = on_mass & partner.free(partner.left()) & seen.free(seen.left())
    trace, seen_trace = ((each.left() * usable)[:, 0].astype(float) for each in both)
    shared, whole = (trace * seen_trace).sum(axis=1), (seen_trace**2).sum(axis=1)
    share, seen_share = (fits.details.share[ion, each.channel, each.columns[:, 0]] for each in both)
    alike = shared**2 > _LEAST_LIKENESS * whole * (trace**2).sum(axis=1)
    alike &= (partner.left() * on_mass)[:, 0].sum(axis=1) > 0.5 * partner.left()[:, 0].sum(axis=1)
    alike &= ((trace * seen_trace > 0).sum(axis=1) >= _LEAST_SCANS) & (share > 0)
    seen_height = seen_share * fits.result["amount"][ion, seen.channel]
    amounts = np.zeros(fits.lead_units.shape)
    amounts[ion[alike], channel[alike]] = (seen_height * shared)[alike] / (share * whole)[alike]
    return amounts
