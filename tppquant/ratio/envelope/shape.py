"""The elution peak: an exponential-Gaussian hybrid whose tail may linger, times a common factor for each scan."""

import math

import numpy as np

from tppquant.parallel.kernels import inner_kernel
from tppquant.parallel.numba_internals import Lanes, where
from tppquant.ratio.envelope.lanes import clip, exp, log
from tppquant.ratio.envelope.priors import HEIGHT_FREEDOM, precision, shape_prior
from tppquant.ratio.envelope.records import SHAPE_TERMS, Record

Numbers = np.ndarray | float


@inner_kernel
def draw_profiles(ion: Record, fit: Record) -> None:
    """Each channel's elution at unit height, and the slopes of its logarithm in the shape's terms."""
    per_sigma = 1 / fit.sigma_seconds
    for channel in range(ion.channels):
        units = ion.lead_units[channel]
        apex_seconds = fit.apex_seconds - units * fit.lead_seconds
        for scan in range(ion.scans):
            z = (ion.seconds[scan] - apex_seconds) * per_sigma
            per_width = 1 / max(1 + fit.tailing * z, 0.05)
            plain = min(0.5 * z * z * per_width, 1e4)
            lingering = where(z > 0, fit.lingering * plain, 0.0)
            slowing = 1 / math.sqrt(1 + lingering)
            inside = (plain * slowing < 14) * (ion.span_seconds[scan] > 0)
            ion.profile[channel, scan] = where(inside, exp(-plain * slowing) * fit.scan_factor[scan], 0.0)
            cubed = where(inside, slowing * slowing * slowing, 0.0)
            steepness = (1 + 0.5 * lingering) * cubed * z * per_width
            fall = 0.5 * steepness * (1 + per_width)
            ion.slope[channel, scan, 0] = fall * per_sigma
            ion.slope[channel, scan, 1] = fall * z
            ion.slope[channel, scan, 2] = steepness * plain
            ion.slope[channel, scan, 3] = -fall * per_sigma * units
            ion.slope[channel, scan, 4] = where(z > 0, 0.5 * plain * plain * cubed, 0.0)


@inner_kernel
def invert(ion: Record, size: int) -> None:
    """`ion.inverse` of the positive definite `ion.normal`, by Gauss-Jordan elimination."""
    matrix = ion.inverse
    for row in range(size):
        for column in range(size):
            matrix[row, column] = ion.normal[row, column]
    for pivot in range(size):
        scale = 1 / max(matrix[pivot, pivot], 1e-5 * abs(ion.normal[pivot, pivot]) + 1e-20)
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
def _add_scan(ion: Record, fit: Record, prior: Record, scan: int, slack: float) -> None:
    """Adds one scan to the normal equations of the log amounts and the shape, with its own factor integrated out.

    Leaves in `coupling` how that factor follows each term, and after them its own step.
    """
    channels = ion.channels
    terms = channels + SHAPE_TERMS
    for row in range(terms):
        ion.step[row] = 0.0
        for channel in range(channels):
            ion.jacobian[channel, row] = ion.slope[channel, scan, row - channels] if row >= channels else row == channel
    log_factor = log(fit.scan_factor[scan])
    factor_precision = precision(log_factor, prior.scan_cv + 0.2 * slack, HEIGHT_FREEDOM)
    factor_gradient = -factor_precision * log_factor
    for one in range(channels):
        height = fit.amount[one] * ion.profile[one, scan]
        pull = 0.0
        for column in range(ion.columns):
            cell = column * ion.scans + scan
            pull += ion.basis[one, column] * ion.weight[cell] * (ion.target[cell] - ion.expected[cell])
        factor_gradient += height * pull
        for row in range(terms):
            ion.gradient[row] += height * pull * ion.jacobian[one, row]
        for other in range(channels):
            overlap = 0.0
            for column in range(ion.columns):
                overlap += ion.basis[one, column] * ion.basis[other, column] * ion.weight[column * ion.scans + scan]
            overlap *= height * fit.amount[other] * ion.profile[other, scan]
            factor_precision += overlap
            for row in range(terms):
                if row == one or row >= channels:
                    part = overlap * ion.jacobian[one, row]
                    ion.step[row] += part
                    for column in range(row, terms):
                        ion.normal[row, column] += part * ion.jacobian[other, column]
    variance = 1 / factor_precision
    ion.coupling[scan, terms] = variance * factor_gradient
    for row in range(terms):
        coupling = ion.coupling[scan, row] = variance * ion.step[row]
        ion.gradient[row] -= coupling * factor_gradient
        for column in range(row, terms):
            ion.normal[row, column] -= coupling * ion.step[column]


@inner_kernel
def _solve(ion: Record, fit: Record, prior: Record, slack: float) -> None:
    """The Gauss-Newton step, in `ion.step`, and the variances that come with it."""
    channels = ion.channels
    terms = channels + SHAPE_TERMS
    for row in range(terms):
        ion.gradient[row] = 0.0
        for column in range(terms):
            ion.normal[row, column] = 0.25 * (row == column < channels)  # holds a channel that has no clean cells
    for channel in range(channels):
        for column in range(ion.columns):
            ion.basis[channel, column] = ion.share[channel, column] * fit.column_factor[column]
    for scan in range(ion.scans):
        _add_scan(ion, fit, prior, scan, slack)
    for term in range(SHAPE_TERMS):
        distance, sd = shape_prior(ion, fit, prior, term)
        weight = precision(distance, sd, HEIGHT_FREEDOM)
        ion.normal[channels + term, channels + term] += weight
        ion.gradient[channels + term] -= weight * distance
    at_end = (fit.lingering <= 0) * (ion.gradient[terms - 1] < 0)  # of its range: the other terms must not count on it
    ion.normal[terms - 1, terms - 1] += 1e6 * at_end
    for row in range(terms):
        for column in range(row):
            ion.normal[row, column] = ion.normal[column, row]
    invert(ion, terms)
    for row in range(terms):
        ion.step[row] = 0.0
        for column in range(terms):
            ion.step[row] += ion.inverse[row, column] * ion.gradient[column]
    most = -1.0
    for tallest in range(channels):
        for channel in range(channels):
            variance = ion.inverse[channel, channel] + ion.inverse[tallest, tallest] - 2 * ion.inverse[channel, tallest]
            fit.shape_log_variance[channel] = where(
                fit.amount[tallest] > most, variance, fit.shape_log_variance[channel]
            )
        most = max(most, fit.amount[tallest])
    for term in range(SHAPE_TERMS):
        fit.shape_variance[term] = ion.inverse[channels + term, channels + term]


@inner_kernel
def improve_shape(ion: Record, fit: Record, prior: Record, slack: float) -> Lanes:
    """One step in the amounts, the shape and the scans' factors. Returns its size in peak sigmas."""
    _solve(ion, fit, prior, slack)
    channels, step = ion.channels, ion.step
    terms = channels + SHAPE_TERMS
    shift_seconds = max(abs(step[channels]), abs(step[channels + 3] * ion.lead_units[channels - 1]))
    size = max(shift_seconds / fit.sigma_seconds, max(2 * abs(step[channels + 1]), 3 * abs(step[channels + 2])))
    size = max(size, abs(step[channels + 4]) / (0.5 + fit.lingering))
    damping = min(0.6 / (size + 1e-9), 1.0)  # the linearisation holds for about half a sigma
    for channel in range(channels):
        step[channel] = clip(step[channel], -0.7 / damping, 0.7 / damping)
        fit.amount[channel] *= exp(damping * step[channel])
    for scan in range(ion.scans):
        change = ion.coupling[scan, terms]
        for row in range(terms):
            change -= step[row] * ion.coupling[scan, row]
        change = clip(damping * change, -0.5, 0.5)
        fit.scan_factor[scan] = clip(fit.scan_factor[scan] * (2 + change) / (2 - change), 0.05, 20.0)
    fit.apex_seconds += damping * step[channels]
    sigma_seconds = fit.sigma_seconds * exp(damping * step[channels + 1])
    fit.sigma_seconds = clip(sigma_seconds, prior.sigma_seconds / 5, prior.sigma_seconds * 8)
    fit.tailing = clip(fit.tailing + damping * step[channels + 2], -0.5, 1.0)
    fit.lingering = clip(fit.lingering + damping * step[channels + 4], 0.0, 3.0)
    fit.lead_seconds += damping * step[channels + 3]
    draw_profiles(ion, fit)
    return size


def reach_sigmas(level: float, tailing: Numbers, lingering: Numbers) -> tuple[np.ndarray, np.ndarray]:
    """The times before and after the apex at which the envelope method's peak is at `level`, in its sigmas."""
    front = -np.log(level)
    slowed = lingering * front**2 / 2
    tail = slowed + np.hypot(slowed, front)
    before, after = (np.sqrt((depth * tailing) ** 2 + 2 * depth) for depth in (front, tail))
    return front * tailing - before, tail * tailing + after


def fwhm_sigmas(tailing: Numbers, lingering: Numbers) -> np.ndarray:
    before, after = reach_sigmas(0.5, tailing, lingering)
    return after - before
