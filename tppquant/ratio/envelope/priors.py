"""What is expected of a fit before the cells are seen. Every prior is a Student's t, because real peptides stray."""

from tppquant.parallel.kernels import inner_kernel
from tppquant.parallel.numba_internals import Lanes, where
from tppquant.ratio import tuning
from tppquant.ratio.envelope.lanes import APEX, LEAD, LINGERING, LOG_WIDTH, SHAPE_TERMS, TAILING, Record, log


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
    if term == APEX:
        distance = fit.apex_seconds - ion.seen_lead_units * fit.lead_seconds - prior.seen_sigmas * fit.sigma_seconds
        sd = prior.seen_sd_sigmas * max(fit.sigma_seconds, prior.sigma_seconds)
    elif term == LOG_WIDTH:
        distance, sd = log(fit.sigma_seconds / prior.sigma_seconds), prior.width_cv
    elif term == TAILING:
        distance, sd = fit.tailing - prior.tailing, tuning.TAILING_SD
    elif term == LEAD:
        distance, sd = fit.lead_seconds - prior.lead_seconds, prior.lead_sd_seconds + 1e-4
    elif term == LINGERING:
        distance, sd = fit.lingering - prior.lingering, tuning.LEAST_LINGERING_SD + prior.lingering
    elif term == SHAPE_TERMS:
        distance = fit.hump[0] - where(fit.hump[0] > 0, tuning.HUMP_SIGMAS, -tuning.HUMP_SIGMAS) * fit.sigma_seconds
        sd = tuning.HUMP_SD_SIGMAS * fit.sigma_seconds
    elif term == SHAPE_TERMS + 1:
        distance, sd = fit.hump[1], tuning.HUMP_WIDTH_SD
    elif term == SHAPE_TERMS + 2:
        distance, sd = fit.hump[2] - tuning.HUMP_LOG_HEIGHT, tuning.HUMP_HEIGHT_SD
    else:
        distance, sd = fit.hump[term - SHAPE_TERMS], tuning.HUMP_RATIO_SD
    return distance, sd, tuning.HUMP_RATIO_FREEDOM if term > SHAPE_TERMS + 2 else tuning.HEIGHT_FREEDOM


@inner_kernel
def prior_score(ion: Record, fit: Record, prior: Record) -> Lanes:
    """The log prior of everything but the amounts."""
    cost = _cost(fit.offset_ppm, prior.peptide_scatter_ppm, tuning.MASS_FREEDOM)
    cost += _cost(fit.tilt, prior.tilt_sd, tuning.HEIGHT_FREEDOM)
    for term in range(SHAPE_TERMS + ion.hump_terms):
        cost += _cost(*shape_prior(ion, fit, prior, term))
    for scan in range(ion.scans):
        cost += _cost(log(fit.scan_factor[scan]), prior.scan_cv, tuning.HEIGHT_FREEDOM)
    for column in range(ion.columns):
        cost += _cost(fit.column_error[column], prior.isotope_cv, tuning.HEIGHT_FREEDOM)
        cost += _cost(fit.column_ppm[column], prior.isotope_scatter_ppm, tuning.MASS_FREEDOM)
    # A precursor that was identified is seldom a small part of the signal at its own m/z.
    mine, observed = 1.0, 1.0
    for channel in range(ion.channels):
        for scan in range(ion.scans):
            near = abs(ion.seconds[scan]) < max(ion.cycle_seconds, 0.5 * prior.sigma_seconds)
            near *= ion.seen_channel == channel
            for column in range(ion.columns):
                cell, weight = column * ion.scans + scan, near * ion.share[channel, column]
                mine += weight * min(ion.expected[cell], max(ion.observed[cell], 0.0))
                observed += weight * max(ion.observed[cell], 0.0)
    return tuning.DOMINANCE * log(mine / observed) - cost
