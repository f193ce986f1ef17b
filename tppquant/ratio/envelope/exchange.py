"""18O: the amounts when each peptide has an incorporation of its own."""

from tppquant.parallel.kernels import inner_kernel
from tppquant.ratio.envelope.amounts import LEAST_AMOUNT, amount_equations, hold, update_columns
from tppquant.ratio.envelope.lanes import exp, log
from tppquant.ratio.envelope.records import INCORPORATION_POINTS, Record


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
    """Solves for the two amounts at each incorporation, and averages them over its posterior."""
    for part in range(3):
        for column in range(ion.columns):
            ion.basis[part, column] = ion.exchanged[part, column]
    draw_heavy_envelope(ion, fit)
    amount_equations(ion, fit, prior, 3, slack)
    normal, gradient, points = ion.normal, ion.gradient, ion.chain
    hold_light, hold_heavy = hold(fit.amount[0]), hold(fit.amount[1])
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
            variance = (
                distance * distance + traded + points[point, 2 + channel] / (fit.amount[channel] * fit.amount[channel])
            )
            fit.log_variance[channel] += points[point, 4] / total * variance
    draw_heavy_envelope(ion, fit)
    update_columns(ion, fit, 3)
