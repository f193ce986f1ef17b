"""The channels' amounts for a given elution shape, with each isotope's own small error integrated out."""

import math

from tppquant.compiled import inner_kernel
from tppquant.ratio.envelope.records import Record
from tppquant.ratio.envelope.shape import invert

LEAST_AMOUNT = 1e-3  # in noise floors: nothing, but with a logarithm
_INCORPORATION_STEPS = 40


@inner_kernel
def _normal_equations(ion: Record, fit: Record, prior: Record, parts: int) -> None:
    """For the amounts of the first `parts` envelopes of `ion.basis`.

    Leaves in `scratch` what `_update_columns` needs: each column's overlap with each part and with the data.
    """
    scans, last = ion.scans, ion.channels - 1
    for one in range(parts):
        ion.gradient[one] = 0.0
        for other in range(parts):
            ion.normal[one, other] = 0.0
    for column in range(ion.columns):
        start = max(column * scans, 0)
        for one in range(parts):
            ion.step[one] = 0.0
        data = own = 0.0
        for one in range(parts):
            if ion.basis[one, column] == 0:
                continue
            row = min(one, last)
            total = 0.0
            for scan in range(scans):
                total += ion.weight[start + scan] * ion.target[start + scan] * ion.profile[row, scan]
            total *= ion.basis[one, column]
            ion.gradient[one] += total
            data += total * ion.part_amount[one]
            for other in range(parts):
                if ion.basis[other, column] == 0:
                    continue
                total = 0.0
                for scan in range(scans):
                    total += ion.weight[start + scan] * ion.profile[row, scan] * ion.profile[min(other, last), scan]
                total *= ion.basis[one, column] * ion.basis[other, column]
                ion.normal[one, other] += total
                ion.step[one] += total * ion.part_amount[other]
            own += ion.step[one] * ion.part_amount[one]
        variance = 1 / (own + 1 / prior.isotope_cv**2)
        ion.scratch[parts, column] = data * variance
        for one in range(parts):
            ion.scratch[one, column] = ion.step[one] * variance
            ion.gradient[one] -= ion.step[one] * data * variance
            for other in range(parts):
                ion.normal[one, other] -= ion.step[one] * ion.step[other] * variance


@inner_kernel
def _update_columns(ion: Record, fit: Record, parts: int) -> None:
    for column in range(ion.columns):
        change = ion.scratch[parts, column]
        for one in range(parts):
            change -= ion.scratch[one, column] * ion.part_amount[one]
        fit.column_factor[column] = min(max(1 + change, 0.5), 1.5)


@inner_kernel
def _solve_channels(ion: Record, fit: Record, prior: Record) -> None:
    channels = ion.channels
    for channel in range(channels):
        ion.part_amount[channel] = fit.amount[channel]
        for column in range(ion.columns):
            ion.basis[channel, column] = fit.share[channel, column]
    _normal_equations(ion, fit, prior, channels)
    for channel in range(channels):  # a channel without clean cells stays where it is
        hold = 0.25 / (fit.amount[channel] + 1) ** 2
        ion.normal[channel, channel] += hold
        ion.gradient[channel] += hold * fit.amount[channel]
    for _ in range(12):  # coordinate descent keeps the amounts positive
        for one in range(channels):
            rest = ion.gradient[one]
            for other in range(channels):
                rest -= ion.normal[one, other] * ion.part_amount[other]
            ion.part_amount[one] = max(ion.part_amount[one] + rest / ion.normal[one, one], LEAST_AMOUNT)
    invert(ion, channels)
    for channel in range(channels):
        fit.amount[channel] = ion.part_amount[channel]
        fit.log_variance[channel] = ion.inverse[channel, channel] / fit.amount[channel] ** 2
    _update_columns(ion, fit, channels)


@inner_kernel
def _exchange_parts(ion: Record, fit: Record) -> None:
    """How much of the peptide has no, one and two 18O, and the heavy envelope that this makes."""
    share = fit.incorporation
    none, one, two = (1 - share) ** 2, 2 * share * (1 - share), share * share
    ion.part_amount[0] = fit.amount[0] + none * fit.amount[1]
    ion.part_amount[1], ion.part_amount[2] = one * fit.amount[1], two * fit.amount[1]
    for column in range(ion.columns):
        fit.share[1, column] = none * ion.exchanged[0, column] + one * ion.exchanged[1, column]
        fit.share[1, column] += two * ion.exchanged[2, column]


@inner_kernel
def _solve_exchange(ion: Record, fit: Record, prior: Record) -> None:
    """For 18O: averages the two amounts over the peptide's own incorporation, with the run's spread as its prior."""
    for part in range(3):
        for column in range(ion.columns):
            ion.basis[part, column] = ion.exchanged[part, column]
    _exchange_parts(ion, fit)
    _normal_equations(ion, fit, prior, 3)
    normal, gradient = ion.normal, ion.gradient
    hold_light, hold_heavy = 0.25 / (fit.amount[0] + 1) ** 2, 0.25 / (fit.amount[1] + 1) ** 2
    best = -math.inf
    for step in range(_INCORPORATION_STEPS):
        share = _incorporation(step)
        none, one, two = (1 - share) ** 2, 2 * share * (1 - share), share * share
        light_light = normal[0, 0] + hold_light
        light_heavy = none * normal[0, 0] + one * normal[0, 1] + two * normal[0, 2]
        heavy_heavy = none * light_heavy + one * (none * normal[0, 1] + one * normal[1, 1] + two * normal[1, 2])
        heavy_heavy += two * (none * normal[0, 2] + one * normal[1, 2] + two * normal[2, 2]) + hold_heavy
        to_light = gradient[0] + hold_light * fit.amount[0]
        to_heavy = none * gradient[0] + one * gradient[1] + two * gradient[2] + hold_heavy * fit.amount[1]
        determinant = light_light * heavy_heavy - light_heavy * light_heavy
        light = max((to_light * heavy_heavy - to_heavy * light_heavy) / determinant, LEAST_AMOUNT)
        heavy = max((to_heavy - light_heavy * light) / heavy_heavy, LEAST_AMOUNT)
        light = max((to_light - light_heavy * heavy) / light_light, LEAST_AMOUNT)
        score = light * (to_light - 0.5 * light * light_light - heavy * light_heavy)
        score += heavy * (to_heavy - 0.5 * heavy * heavy_heavy) + ion.incorporation_prior[step]
        best = max(best, score)
        ion.grid_score[step] = score
        ion.pull[0, step], ion.pull[1, step] = light, heavy
        ion.pull[2, step], ion.pull[3, step] = heavy_heavy / determinant, light_light / determinant
    total = fit.incorporation = 0.0
    for step in range(_INCORPORATION_STEPS):
        ion.grid_score[step] = math.exp(ion.grid_score[step] - best) if ion.grid_score[step] > best - 12 else 0.0
        total += ion.grid_score[step]
        fit.incorporation += ion.grid_score[step] * _incorporation(step)
    fit.incorporation /= total
    for channel in range(2):
        mean = square = 0.0
        for step in range(_INCORPORATION_STEPS):
            mean += ion.grid_score[step] / total * ion.pull[channel, step]
            square += ion.grid_score[step] / total * (ion.pull[channel, step] ** 2 + ion.pull[2 + channel, step])
        fit.amount[channel], fit.log_variance[channel] = mean, max(square / mean**2 - 1, 1e-8)
    _exchange_parts(ion, fit)
    _update_columns(ion, fit, 3)


@inner_kernel
def _incorporation(step: int) -> float:
    """From 0.2 to 1."""
    return 1 - 0.8 * (step + 0.5) / _INCORPORATION_STEPS


@inner_kernel
def set_incorporation_prior(ion: Record, mean: float, sd: float) -> None:
    """A beta distribution."""
    size = max(mean * (1 - mean) / (sd * sd) - 1, 2.0)
    for step in range(_INCORPORATION_STEPS):
        share = _incorporation(step)
        ion.incorporation_prior[step] = (mean * size - 1) * math.log(share)
        ion.incorporation_prior[step] += ((1 - mean) * size - 1) * math.log(1 - share)


@inner_kernel
def improve_amounts(ion: Record, fit: Record, prior: Record) -> None:
    """Solves for the amounts and the columns' factors, against `ion.target`."""
    if prior.exchange:
        _solve_exchange(ion, fit, prior)
    else:
        _solve_channels(ion, fit, prior)


@inner_kernel
def improve_masses(ion: Record, fit: Record, prior: Record) -> None:
    """Solves for the peptide's mass offset, and each isotope's own on top of it."""
    total, precision = 0.0, 1 / prior.peptide_scatter_ppm**2
    isotope_variance = prior.isotope_scatter_ppm**2
    for column in range(ion.columns):
        start = max(column * ion.scans, 0)
        weights, errors = 1e-12, 0.0
        for cell in range(start, start + ion.scans):
            weight = 6 * ion.own[cell] / (5 * ion.ppm_variance[cell] + ion.residual_ppm[cell] ** 2)
            weight = weight if ion.observed[cell] > 0 else 0.0
            weights += weight
            errors += weight * ion.residual_ppm[cell]
        mean_ppm = errors / weights + fit.offset_ppm + fit.column_ppm[column]
        certainty = 1 / (1 / weights + isotope_variance)
        ion.scratch[0, column], ion.scratch[1, column] = mean_ppm, certainty * isotope_variance
        total += certainty * mean_ppm
        precision += certainty
    fit.offset_ppm = total / precision
    for column in range(ion.columns):
        fit.column_ppm[column] = ion.scratch[1, column] * (ion.scratch[0, column] - fit.offset_ppm)
