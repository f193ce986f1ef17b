"""What is expected of a fit before the cells are seen. Every prior is a Student's t, because real peptides stray."""

from tppquant.parallel.kernels import inner_kernel
from tppquant.parallel.numba_internals import Lanes, where
from tppquant.ratio.envelope.lanes import log
from tppquant.ratio.envelope.records import SHAPE_TERMS, Record

HEIGHT_FREEDOM = 4.0  # degrees of freedom for shapes and heights
MASS_FREEDOM = 24.0  # a wrong mass is the best sign of another ion, so it is hardly forgiven
_DOMINANCE = 6.0  # the power of the peptide's share of the signal at its precursor's time
_TAILING_SD = 0.15
_HUMP_WIDTH_SD, _HUMP_HEIGHT_SD = 0.25, 1.2  # of their logarithms, over the first hump's
# A shoulder has the peptide's own ratio, and an isomer any.
_HUMP_RATIO_SD, _HUMP_RATIO_FREEDOM = 0.2, 1.0


@inner_kernel
def precision(distance: Lanes, sd: Lanes, freedom: float) -> Lanes:
    """The weight that the prior has in a least-squares step taken from `distance`."""
    return (freedom + 1) / (freedom * sd * sd + distance * distance)


@inner_kernel
def _cost(distance: Lanes, sd: Lanes, freedom: float) -> Lanes:
    return (freedom + 1) / 2 * log(1 + distance * distance / (freedom * sd * sd))


@inner_kernel
def shape_prior(ion: Record, fit: Record, prior: Record, term: int) -> tuple[Lanes, Lanes, float]:
    """One shape term's distance from what is expected, its spread, and its degrees of freedom."""
    if term == 0:
        distance = fit.apex_seconds - ion.seen_lead_units * fit.lead_seconds - prior.seen_sigmas * fit.sigma_seconds
        sd = prior.seen_sd_sigmas * max(fit.sigma_seconds, prior.sigma_seconds)
    elif term == 1:
        distance, sd = log(fit.sigma_seconds / prior.sigma_seconds), prior.width_cv
    elif term == 2:
        distance, sd = fit.tailing - prior.tailing, _TAILING_SD
    elif term == 3:
        distance, sd = fit.lead_seconds - prior.lead_seconds, prior.lead_sd_seconds + 1e-4
    elif term == 4:
        distance, sd = fit.lingering - prior.lingering, 0.02 + prior.lingering
    elif term == 5:
        distance, sd = fit.hump[0] - where(fit.hump[0] > 0, 3.0, -3.0) * fit.sigma_seconds, 1.5 * fit.sigma_seconds
    elif term == 6:
        distance, sd = fit.hump[1], _HUMP_WIDTH_SD
    elif term == 7:
        distance, sd = fit.hump[2] + 0.7, _HUMP_HEIGHT_SD
    else:
        distance, sd = fit.hump[term - SHAPE_TERMS], _HUMP_RATIO_SD
    return distance, sd, _HUMP_RATIO_FREEDOM if term > 7 else HEIGHT_FREEDOM


@inner_kernel
def prior_score(ion: Record, fit: Record, prior: Record) -> Lanes:
    """The log prior of everything but the amounts."""
    cost = _cost(fit.offset_ppm, prior.peptide_scatter_ppm, MASS_FREEDOM) + _cost(
        fit.tilt, prior.tilt_sd, HEIGHT_FREEDOM
    )
    for term in range(SHAPE_TERMS + ion.hump_terms):
        cost += _cost(*shape_prior(ion, fit, prior, term))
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
