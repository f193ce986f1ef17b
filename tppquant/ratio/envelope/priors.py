"""What is expected of a fit before the cells are seen. Every prior is a Student's t, because real peptides stray."""

from tppquant.parallel.kernels import inner_kernel
from tppquant.parallel.numba_internals import Lanes
from tppquant.ratio.envelope.lanes import log
from tppquant.ratio.envelope.records import SHAPE_TERMS, Record

HEIGHT_FREEDOM = 4.0  # degrees of freedom for shapes and heights
MASS_FREEDOM = 24.0  # a wrong mass is the best sign of another ion, so it is hardly forgiven
_DOMINANCE = 6.0  # the power of the peptide's share of the signal at its precursor's time
_TAILING_SD = 0.15
_SEEN_SD = 1.1  # of the precursor's time around the apex, in peak sigmas


@inner_kernel
def precision(distance: Lanes, sd: Lanes, freedom: float) -> Lanes:
    """The weight that the prior has in a least-squares step taken from `distance`."""
    return (freedom + 1) / (freedom * sd * sd + distance * distance)


@inner_kernel
def _cost(distance: Lanes, sd: Lanes, freedom: float) -> Lanes:
    return (freedom + 1) / 2 * log(1 + distance * distance / (freedom * sd * sd))


@inner_kernel
def shape_prior(ion: Record, fit: Record, prior: Record, term: int) -> tuple[Lanes, Lanes]:
    """One shape term's distance from what is expected, and its spread."""
    if term == 0:
        distance = fit.apex_seconds - ion.seen_lead_units * fit.lead_seconds
        sd = _SEEN_SD * max(fit.sigma_seconds, prior.sigma_seconds)
    elif term == 1:
        distance, sd = log(fit.sigma_seconds / prior.sigma_seconds), prior.width_cv
    elif term == 2:
        distance, sd = fit.tailing - prior.tailing, _TAILING_SD
    elif term == 3:
        distance, sd = fit.lead_seconds - prior.lead_seconds, prior.lead_sd_seconds + 1e-4
    else:
        distance, sd = fit.lingering - prior.lingering, 0.02 + prior.lingering
    return distance, sd


@inner_kernel
def prior_score(ion: Record, fit: Record, prior: Record) -> Lanes:
    """The log prior of everything but the amounts."""
    cost = _cost(fit.offset_ppm, prior.peptide_scatter_ppm, MASS_FREEDOM) + _cost(
        fit.tilt, prior.tilt_sd, HEIGHT_FREEDOM
    )
    for term in range(SHAPE_TERMS):
        cost += _cost(*shape_prior(ion, fit, prior, term), HEIGHT_FREEDOM)
    for scan in range(ion.scans):
        cost += _cost(log(fit.scan_factor[scan]), prior.scan_cv, HEIGHT_FREEDOM)
    for column in range(ion.columns):
        cost += _cost(fit.column_error[column], prior.isotope_cv, HEIGHT_FREEDOM) + _cost(
            fit.column_ppm[column], prior.isotope_scatter_ppm, MASS_FREEDOM
        )
    # A precursor that was identified is seldom a small part of the signal at its own m/z.
    mine, observed = 1.0, 1.0
    for channel in range(ion.channels):
        for scan in range(ion.scans):
            near = (ion.seen_channel == channel) * (
                abs(ion.seconds[scan]) < max(ion.cycle_seconds, 0.5 * prior.sigma_seconds)
            )
            for column in range(ion.columns):
                cell, weight = column * ion.scans + scan, near * ion.share[channel, column]
                mine += weight * min(ion.expected[cell], max(ion.observed[cell], 0.0))
                observed += weight * max(ion.observed[cell], 0.0)
    return _DOMINANCE * log(mine / observed) - cost
