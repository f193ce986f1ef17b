"""The channels' amounts and masses for a given elution shape, with each isotope's own small error integrated out."""

from tppquant.parallel.kernels import inner_kernel
from tppquant.parallel.numba_internals import Lanes, where
from tppquant.ratio.envelope.lanes import clip
from tppquant.ratio.envelope.priors import HEIGHT_FREEDOM, MASS_FREEDOM, precision
from tppquant.ratio.envelope.records import Record
from tppquant.ratio.envelope.shape import invert

LEAST_AMOUNT = 1e-2  # in noise floors: nothing, but with a logarithm


@inner_kernel
def amount_equations(ion: Record, fit: Record, prior: Record, parts: int, slack: float) -> None:
    """The normal equations for the amounts, now `ion.height`, of the first `parts` envelopes of `ion.basis`.

    A column is off by the envelopes' common tilt and by an error of its own. Both are integrated out, and what
    `update_columns` needs to recover them is left in `coupling` and in the equations' row after the parts.
    """
    last, tilt = ion.channels - 1, parts
    for one in range(parts + 1):
        ion.gradient[one] = 0.0
        for other in range(parts + 1):
            ion.normal[one, other] = 0.0
    ion.normal[tilt, tilt] = precision(fit.tilt, prior.tilt_sd + 0.1 * slack, HEIGHT_FREEDOM)
    for column in range(ion.columns):
        start = column * ion.scans
        data, own = 0.0, 0.0
        for one in range(parts):
            row, total = min(one, last), 0.0
            for scan in range(ion.scans):
                total += ion.weight[start + scan] * ion.target[start + scan] * ion.profile[row, scan]
            ion.gradient[one] += total * ion.basis[one, column]
            data += total * ion.basis[one, column] * ion.height[one]
            ion.step[one] = 0.0
            for other in range(parts):
                total = 0.0
                for scan in range(ion.scans):
                    total += ion.weight[start + scan] * ion.profile[row, scan] * ion.profile[min(other, last), scan]
                total *= ion.basis[one, column] * ion.basis[other, column]
                ion.normal[one, other] += total
                ion.step[one] += total * ion.height[other]
            own += ion.step[one] * ion.height[one]
        height, moment = 1e-9, 0.0
        for channel in range(ion.channels):
            height += fit.amount[channel] * ion.share[channel, column]
            moment += fit.amount[channel] * ion.share[channel, column] * ion.isotope[channel, column]
        lever = ion.lever[column] = moment / height
        ion.step[tilt] = lever * own
        ion.gradient[tilt] += lever * data
        for one in range(parts + 1):
            ion.normal[tilt, one] += lever * ion.step[one]
            ion.normal[one, tilt] = ion.normal[tilt, one]
        variance = 1 / (own + precision(fit.column_error[column], prior.isotope_cv + 0.03 * slack, HEIGHT_FREEDOM))
        ion.coupling[column, parts + 1] = data * variance
        for one in range(parts + 1):
            coupling = ion.coupling[column, one] = ion.step[one] * variance
            ion.gradient[one] -= coupling * data
            for other in range(parts + 1):
                ion.normal[one, other] -= coupling * ion.step[other]
    for one in range(parts):
        coupling = ion.normal[one, tilt] / ion.normal[tilt, tilt]
        ion.gradient[one] -= coupling * ion.gradient[tilt]
        for other in range(parts):
            ion.normal[one, other] -= coupling * ion.normal[tilt, other]


@inner_kernel
def update_columns(ion: Record, fit: Record, parts: int) -> None:
    rest = ion.gradient[parts]
    for one in range(parts):
        rest -= ion.normal[parts, one] * ion.height[one]
    fit.tilt = clip(rest / ion.normal[parts, parts], -0.4, 0.4)
    for column in range(ion.columns):
        error = ion.coupling[column, parts + 1] - ion.coupling[column, parts] * fit.tilt
        for one in range(parts):
            error -= ion.coupling[column, one] * ion.height[one]
        fit.column_error[column] = clip(error, -0.6, 1.0)
        fit.column_factor[column] = max(1 + fit.tilt * ion.lever[column] + fit.column_error[column], 0.2)


@inner_kernel
def hold(amount: Lanes) -> Lanes:
    """A slight precision that keeps a channel without clean cells where it is."""
    return 0.25 / ((amount + 1) * (amount + 1))


@inner_kernel
def improve_amounts(ion: Record, fit: Record, prior: Record, slack: float) -> None:
    """Solves for the amounts and the columns' factors."""
    channels = ion.channels
    for channel in range(channels):
        ion.height[channel] = fit.amount[channel]
        for column in range(ion.columns):
            ion.basis[channel, column] = ion.share[channel, column]
    amount_equations(ion, fit, prior, channels, slack)
    for channel in range(channels):
        ion.normal[channel, channel] += hold(fit.amount[channel])
        ion.gradient[channel] += hold(fit.amount[channel]) * fit.amount[channel]
    for _ in range(8):  # coordinate descent keeps the amounts positive
        for one in range(channels):
            rest = ion.gradient[one]
            for other in range(channels):
                rest -= ion.normal[one, other] * ion.height[other]
            ion.height[one] = max(ion.height[one] + rest / ion.normal[one, one], LEAST_AMOUNT)
    invert(ion, channels)
    for channel in range(channels):
        amount = fit.amount[channel] = ion.height[channel]
        fit.log_variance[channel] = ion.inverse[channel, channel] / (amount * amount)
    update_columns(ion, fit, channels)


@inner_kernel
def improve_masses(ion: Record, fit: Record, prior: Record, slack: float) -> None:
    """Solves for the peptide's mass offset, and each isotope's own on top of it."""
    total, total_weight = 0.0, precision(fit.offset_ppm, prior.peptide_scatter_ppm, MASS_FREEDOM)
    for column in range(ion.columns):
        isotope_variance = 1 / precision(fit.column_ppm[column], prior.isotope_scatter_ppm * (1 + slack), MASS_FREEDOM)
        weights, errors = 1e-9, 0.0
        for cell in range(column * ion.scans, (column + 1) * ion.scans):
            residual_ppm = ion.residual_ppm[cell]
            weight = 6 * ion.own[cell] / (5 * ion.ppm_variance[cell] + residual_ppm * residual_ppm)
            weight = where((ion.observed[cell] > 0) * (ion.own[cell] > 1e-5), weight, 0.0)
            share = ion.expected[cell] / (ion.expected[cell] + 2 * ion.known[cell])
            weights += weight * share
            errors += weight * share * residual_ppm
        mean_ppm = errors / weights + fit.offset_ppm + fit.column_ppm[column]
        certainty = weights / (1 + weights * isotope_variance)
        ion.coupling[column, 0], ion.coupling[column, 1] = mean_ppm, certainty * isotope_variance
        total += certainty * mean_ppm
        total_weight += certainty
    fit.offset_ppm = total / total_weight
    for column in range(ion.columns):
        fit.column_ppm[column] = ion.coupling[column, 1] * (ion.coupling[column, 0] - fit.offset_ppm)
