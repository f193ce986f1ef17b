"""The channels' amounts and masses for a given elution shape, with each isotope's own small error integrated out.

With 18O, each peptide's own incorporation is found along with its amounts.
"""

from tppquant.parallel.kernels import inner_kernel
from tppquant.parallel.numba_internals import Lanes, where
from tppquant.ratio import tuning
from tppquant.ratio.envelope.lanes import INCORPORATION_POINTS, Record, clip, exp, log
from tppquant.ratio.envelope.priors import precision
from tppquant.ratio.envelope.shape import invert

LEAST_AMOUNT = 1e-2  # in noise floors: nothing, but with a logarithm


@inner_kernel
def _amount_equations(ion: Record, fit: Record, prior: Record, parts: int, slack: float) -> None:
    """The normal equations for the amounts, now `ion.height`, of the first `parts` envelopes of `ion.basis`.

    A column is off by the envelopes' common tilt and by an error of its own. Both are integrated out, and what
    `_update_columns` needs to recover them is left in `coupling` and in the equations' row after the parts.
    """
    last, tilt = ion.channels - 1, parts
    for one in range(parts + 1):
        ion.gradient[one] = 0.0
        for other in range(parts + 1):
            ion.normal[one, other] = 0.0
    ion.normal[tilt, tilt] = precision(fit.tilt, prior.tilt_sd + tuning.ROUGH_TILT_SD * slack, tuning.HEIGHT_FREEDOM)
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
        isotope_cv = prior.isotope_cv + tuning.ROUGH_ISOTOPE_CV * slack
        variance = 1 / (own + precision(fit.column_error[column], isotope_cv, tuning.HEIGHT_FREEDOM))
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
def _update_columns(ion: Record, fit: Record, parts: int) -> None:
    rest = ion.gradient[parts]
    for one in range(parts):
        rest -= ion.normal[parts, one] * ion.height[one]
    fit.tilt = clip(rest / ion.normal[parts, parts], *tuning.TILT_RANGE)
    for column in range(ion.columns):
        error = ion.coupling[column, parts + 1] - ion.coupling[column, parts] * fit.tilt
        for one in range(parts):
            error -= ion.coupling[column, one] * ion.height[one]
        fit.column_error[column] = clip(error, *tuning.COLUMN_ERROR_RANGE)
        fit.column_factor[column] = max(1 + fit.tilt * ion.lever[column] + fit.column_error[column], 0.2)


@inner_kernel
def _hold(amount: Lanes) -> Lanes:
    """A slight precision that keeps a channel without clean cells where it is."""
    return tuning.HOLD / ((amount + 1) * (amount + 1))


@inner_kernel
def improve_amounts(ion: Record, fit: Record, prior: Record, slack: float) -> None:
    """Solves for the amounts and the columns' factors."""
    channels = ion.channels
    for channel in range(channels):
        ion.height[channel] = fit.amount[channel]
        for column in range(ion.columns):
            ion.basis[channel, column] = ion.share[channel, column]
    _amount_equations(ion, fit, prior, channels, slack)
    for channel in range(channels):
        ion.normal[channel, channel] += _hold(fit.amount[channel])
        ion.gradient[channel] += _hold(fit.amount[channel]) * fit.amount[channel]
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
        for other in range(channels):
            fit.covariance[channel, other] = ion.inverse[channel, other]
    _update_columns(ion, fit, channels)


@inner_kernel
def improve_masses(ion: Record, fit: Record, prior: Record, slack: float) -> None:
    """Solves for the peptide's mass offset, and each isotope's own on top of it."""
    total, total_weight = 0.0, precision(fit.offset_ppm, prior.peptide_scatter_ppm, tuning.MASS_FREEDOM)
    for column in range(ion.columns):
        scatter_ppm = prior.isotope_scatter_ppm * (1 + slack)
        isotope_variance = 1 / precision(fit.column_ppm[column], scatter_ppm, tuning.MASS_FREEDOM)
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


@inner_kernel
def _incorporation(point: int) -> float:
    """From 1 down to 0.2."""
    return 1 - 0.8 * (point + 0.5) / INCORPORATION_POINTS


@inner_kernel
def set_incorporation_prior(ion: Record) -> None:
    """A beta distribution with the run's mean and spread."""
    mean = ion.incorporation
    size = max(mean * (1 - mean) / (ion.incorporation_sd * ion.incorporation_sd) - 1, 2.0)
    for point in range(INCORPORATION_POINTS):
        share = 0 * mean + _incorporation(point)
        ion.incorporation_prior[point] = (mean * size - 1) * log(share) + ((1 - mean) * size - 1) * log(1 - share)


@inner_kernel
def draw_heavy_envelope(ion: Record, fit: Record) -> None:
    """Also leaves in `ion.height` how much of the peptide has no, one and two 18O."""
    share = fit.incorporation
    none, one, two = (1 - share) * (1 - share), 2 * share * (1 - share), share * share
    ion.height[0] = fit.amount[0] + none * fit.amount[1]
    ion.height[1], ion.height[2] = one * fit.amount[1], two * fit.amount[1]
    for column in range(ion.columns):
        ion.share[1, column] = (
            none * ion.exchanged[0, column] + one * ion.exchanged[1, column] + two * ion.exchanged[2, column]
        )


@inner_kernel
def improve_exchange(ion: Record, fit: Record, prior: Record, slack: float) -> None:
    """18O: solves for the two amounts at each incorporation, and averages them over its posterior."""
    for part in range(3):
        for column in range(ion.columns):
            ion.basis[part, column] = ion.exchanged[part, column]
    draw_heavy_envelope(ion, fit)
    _amount_equations(ion, fit, prior, 3, slack)
    normal, gradient, points = ion.normal, ion.gradient, ion.chain
    hold_light, hold_heavy = _hold(fit.amount[0]), _hold(fit.amount[1])
    best = -1e30
    for point in range(INCORPORATION_POINTS):
        share = _incorporation(point)
        none, one, two = (1 - share) ** 2, 2 * share * (1 - share), share * share
        light_light = normal[0, 0] + hold_light
        light_heavy = none * normal[0, 0] + one * normal[0, 1] + two * normal[0, 2]
        heavy_heavy = none * light_heavy + one * (none * normal[0, 1] + one * normal[1, 1] + two * normal[1, 2])
        heavy_heavy += two * (none * normal[0, 2] + one * normal[1, 2] + two * normal[2, 2]) + hold_heavy
        to_light = gradient[0] + hold_light * fit.amount[0]
        to_heavy = none * gradient[0] + one * gradient[1] + two * gradient[2] + hold_heavy * fit.amount[1]
        light_variance = 1 / max(light_light - light_heavy * (light_heavy / heavy_heavy), 1e-5 * light_light)
        light = max((to_light - to_heavy * (light_heavy / heavy_heavy)) * light_variance, LEAST_AMOUNT)
        heavy = max((to_heavy - light_heavy * light) / heavy_heavy, LEAST_AMOUNT)
        light = max((to_light - light_heavy * heavy) / light_light, LEAST_AMOUNT)
        score = light * (to_light - 0.5 * light * light_light - heavy * light_heavy)
        score += heavy * (to_heavy - 0.5 * heavy * heavy_heavy) + ion.incorporation_prior[point]
        best = max(best, score)
        points[point, 0], points[point, 1] = light, heavy
        points[point, 2], points[point, 3] = light_variance, light_variance * light_light / heavy_heavy
        points[point, 4] = score
    total, mean_share = 0.0, 0.0
    for point in range(INCORPORATION_POINTS):
        points[point, 4] = exp(points[point, 4] - best)
        total += points[point, 4]
        mean_share += points[point, 4] * _incorporation(point)
    fit.incorporation = mean_share / total
    for channel in range(2):
        fit.amount[channel], fit.log_variance[channel] = 0.0, 0.0
        for point in range(INCORPORATION_POINTS):
            fit.amount[channel] += points[point, 4] / total * points[point, channel]
    for point in range(INCORPORATION_POINTS):
        light, heavy = points[point, 0] / fit.amount[0] - 1, points[point, 1] / fit.amount[1] - 1
        # What one channel gains the other loses, so their errors add up in the ratio by more than in quadrature.
        traded = max(-light * heavy, 0.0)
        for channel, distance in enumerate((light, heavy)):
            amount = fit.amount[channel]
            variance = distance * distance + traded + points[point, 2 + channel] / (amount * amount)
            fit.log_variance[channel] += points[point, 4] / total * variance
    draw_heavy_envelope(ion, fit)
    _update_columns(ion, fit, 3)
