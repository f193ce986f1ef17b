"""The elution peak: an exponential-Gaussian hybrid, times a factor for each scan that all channels share."""

import math

from tppquant.compiled import inner_kernel
from tppquant.ratio.envelope.records import SHAPE_TERMS, Record

_TAILING_SD = 0.15
_SEEN_SD = 1.2  # of the sighting around the apex, in peak sigmas


@inner_kernel
def draw_profiles(ion: Record, fit: Record) -> None:
    """Each channel's elution at unit height, and the slopes of its logarithm in the shape's four terms."""
    per_sigma, tailing = 1 / fit.sigma_seconds, fit.tailing
    for channel in range(ion.channels):
        units = ion.lead_units[channel]
        apex_seconds = fit.apex_seconds - units * fit.lead_seconds
        for scan in range(ion.scans):
            z = (ion.seconds[scan] - apex_seconds) * per_sigma
            per_width = 1 / max(1 + tailing * z, 0.05)
            exponent = min(0.5 * z * z * per_width, 30.0)
            # exp(-x) as a series raised to the 16th power: exact enough, and it vectorises.
            part = exponent / 16
            level = 1 / (1 + part * (1 + part * (0.5 + part * (1 / 6 + part / 24))))
            level *= level
            level *= level
            level *= level
            ion.profile[channel, scan] = level * level * fit.scan_factor[scan]
            fall = 0.5 * z * per_width * (1 + per_width)
            ion.slope[0, channel, scan] = 1.0
            ion.slope[1, channel, scan] = fall * per_sigma
            ion.slope[2, channel, scan] = fall * z
            ion.slope[3, channel, scan] = exponent * z * per_width
            ion.slope[4, channel, scan] = -fall * per_sigma * units


@inner_kernel
def invert(ion: Record, size: int) -> None:
    """`ion.inverse` of the positive definite `ion.normal`, by Gauss-Jordan elimination."""
    matrix = ion.inverse
    for row in range(size):
        for column in range(size):
            matrix[row, column] = ion.normal[row, column]
    for pivot in range(size):
        scale = 1 / max(matrix[pivot, pivot], 1e-30)
        matrix[pivot, pivot] = 1.0
        for column in range(size):
            matrix[pivot, column] *= scale
        for row in range(size):
            if row != pivot:
                factor = matrix[row, pivot]
                matrix[row, pivot] = 0.0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[pivot, column]


@inner_kernel
def _shape_prior(ion: Record, fit: Record, prior: Record, term: int) -> tuple[float, float]:
    """One term's distance from what is expected, and its variance."""
    if term == 0:
        apex_seconds = fit.apex_seconds - ion.lead_units[ion.seen_channel] * fit.lead_seconds
        return apex_seconds - ion.seen_seconds, (_SEEN_SD * max(fit.sigma_seconds, prior.sigma_seconds)) ** 2
    if term == 1:
        return math.log(fit.sigma_seconds / prior.sigma_seconds), prior.width_cv**2
    if term == 2:
        return fit.tailing - prior.tailing, _TAILING_SD**2
    return fit.lead_seconds - prior.lead_seconds, prior.lead_sd_seconds**2 + 1e-12


@inner_kernel
def shape_score(ion: Record, fit: Record, prior: Record) -> float:
    """The log prior of the shape and of the scans' and columns' factors."""
    score = 0.0
    for term in range(SHAPE_TERMS):
        distance, variance = _shape_prior(ion, fit, prior, term)
        score -= 4 * math.log(1 + distance * distance / (7 * variance))
    for scan in range(ion.scans):
        score -= 0.5 * ((fit.scan_factor[scan] - 1) / prior.scan_cv) ** 2 / fit.scan_factor[scan]
    for column in range(ion.columns):
        score -= 0.5 * ((fit.column_factor[column] - 1) / prior.isotope_cv) ** 2
        score -= 0.5 * (fit.column_ppm[column] / prior.isotope_scatter_ppm) ** 2
    return score - 0.5 * (fit.offset_ppm / prior.peptide_scatter_ppm) ** 2


@inner_kernel
def _collapse_columns(ion: Record, fit: Record) -> None:
    """Sums over the columns what each scan says of the channels' log heights: `precision` and `scratch`."""
    channels, scans = ion.channels, ion.scans
    for one in range(channels):
        for scan in range(scans):
            ion.scratch[one, scan] = 0.0
        for other in range(channels):
            for scan in range(scans):
                ion.precision[one, other, scan] = 0.0
        for column in range(ion.columns):
            start = max(column * scans, 0)
            height = fit.amount[one] * fit.share[one, column] * fit.column_factor[column]
            if height > 0:
                for scan in range(scans):
                    ion.scratch[one, scan] += height * ion.weight[start + scan] * ion.residual[start + scan]
                for other in range(channels):
                    both = height * fit.amount[other] * fit.share[other, column] * fit.column_factor[column]
                    if both > 0:
                        for scan in range(scans):
                            ion.precision[one, other, scan] += both * ion.weight[start + scan]
        for scan in range(scans):
            ion.scratch[one, scan] *= ion.profile[one, scan]
        for other in range(channels):
            for scan in range(scans):
                ion.precision[one, other, scan] *= ion.profile[one, scan] * ion.profile[other, scan]


@inner_kernel
def _normal_equations(ion: Record, fit: Record, prior: Record) -> None:
    """For the log amounts and then the shape's terms, with each scan's factor integrated out.

    Leaves in `pull` each term's coupling to the scans' factors; the row after the last term holds the factors' own
    step, and the one after that their variance.
    """
    channels, scans = ion.channels, ion.scans
    terms = channels + SHAPE_TERMS
    for row in range(terms + 2):
        for scan in range(scans):
            ion.pull[row, scan] = 0.0
    for row in range(terms):
        ion.gradient[row] = 0.0
        for column in range(terms):
            ion.normal[row, column] = 0.0
    for one in range(channels):
        for scan in range(scans):
            ion.pull[terms, scan] += ion.scratch[one, scan]
        for row in range(-1, SHAPE_TERMS):
            at = one if row < 0 else channels + row
            total = 0.0
            for scan in range(scans):
                total += ion.scratch[one, scan] * ion.slope[row + 1, one, scan]
            ion.gradient[at] += total
            for other in range(channels):
                for scan in range(scans):
                    ion.pull[at, scan] += ion.precision[one, other, scan] * ion.slope[row + 1, one, scan]
                for column in range(row, SHAPE_TERMS):
                    total = 0.0
                    for scan in range(scans):
                        total += (
                            ion.precision[one, other, scan]
                            * ion.slope[row + 1, one, scan]
                            * ion.slope[column + 1, other, scan]
                        )
                    ion.normal[at, other if column < 0 else channels + column] += total
    scan_precision = 1 / prior.scan_cv**2
    for channel in range(channels):
        for scan in range(scans):
            ion.pull[terms + 1, scan] += ion.pull[channel, scan]
    for scan in range(scans):
        factor = fit.scan_factor[scan]
        variance = 1 / (ion.pull[terms + 1, scan] + scan_precision)
        ion.pull[terms + 1, scan] = variance
        ion.pull[terms, scan] = variance * (ion.pull[terms, scan] - scan_precision * 2 * (factor - 1) / (factor + 1))
    for row in range(terms):
        total = 0.0
        for scan in range(scans):
            total += ion.pull[row, scan] * ion.pull[terms, scan]
        ion.gradient[row] -= total
        for column in range(row, terms):
            total = 0.0
            for scan in range(scans):
                total += ion.pull[row, scan] * ion.pull[column, scan] * ion.pull[terms + 1, scan]
            ion.normal[row, column] -= total
            ion.normal[column, row] = ion.normal[row, column]


@inner_kernel
def improve_shape(ion: Record, fit: Record, prior: Record) -> float:
    """One Gauss-Newton step in the amounts, the shape and the scans' factors. Returns the size of the step."""
    channels, scans = ion.channels, ion.scans
    terms = channels + SHAPE_TERMS
    _collapse_columns(ion, fit)
    _normal_equations(ion, fit, prior)
    tallest = 0
    for channel in range(channels):
        ion.normal[channel, channel] += 0.25  # keeps a channel without clean cells where it is
        if fit.amount[channel] > fit.amount[tallest]:
            tallest = channel
    for term in range(SHAPE_TERMS):
        distance, variance = _shape_prior(ion, fit, prior, term)
        precision = 8 / (7 * variance + distance * distance)
        ion.normal[channels + term, channels + term] += precision
        ion.gradient[channels + term] -= precision * distance
    invert(ion, terms)
    for row in range(terms):
        ion.step[row] = 0.0
        for column in range(terms):
            ion.step[row] += ion.inverse[row, column] * ion.gradient[column]
    for channel in range(channels):
        fit.shape_log_variance[channel] = (
            ion.inverse[channel, channel] + ion.inverse[tallest, tallest] - 2 * ion.inverse[channel, tallest]
        )
    for term in range(SHAPE_TERMS):
        fit.shape_variance[term] = ion.inverse[channels + term, channels + term]

    size = max(abs(ion.step[channels]) / fit.sigma_seconds, 2 * abs(ion.step[channels + 1]))
    size = max(size, 3 * abs(ion.step[channels + 2]))
    size = max(size, abs(ion.step[channels + 3]) * ion.lead_units[channels - 1] / fit.sigma_seconds)
    damping = min(1.0, 0.6 / (size + 1e-12))  # the linearisation holds for about half a peak width
    for row in range(terms):
        change = ion.step[row] = (
            min(max(damping * ion.step[row], -0.7), 0.7) if row < channels else damping * ion.step[row]
        )
        for scan in range(scans):
            ion.pull[terms, scan] -= change / damping * ion.pull[row, scan] * ion.pull[terms + 1, scan]
    for scan in range(scans):
        change = min(max(damping * ion.pull[terms, scan], -0.5), 0.5)
        fit.scan_factor[scan] = min(max(fit.scan_factor[scan] * (2 + change) / (2 - change), 0.05), 20.0)
    for channel in range(channels):
        fit.amount[channel] *= math.exp(ion.step[channel])
    fit.apex_seconds += ion.step[channels]
    sigma_seconds = fit.sigma_seconds * math.exp(ion.step[channels + 1])
    fit.sigma_seconds = min(max(sigma_seconds, prior.sigma_seconds / 5), prior.sigma_seconds * 8)
    fit.tailing = min(max(fit.tailing + ion.step[channels + 2], -0.5), 1.0)
    fit.lead_seconds += ion.step[channels + 3]
    draw_profiles(ion, fit)
    return size
