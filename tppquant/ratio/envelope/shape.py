"""The elution peak: an exponential-Gaussian hybrid whose tail may linger, or two, times a factor for each scan."""

import math

import numpy as np

from tppquant.parallel.kernels import inline_kernel, inner_kernel
from tppquant.parallel.numba_internals import Lanes, where
from tppquant.ratio import tuning
from tppquant.ratio.envelope.lanes import (
    APEX,
    LEAD,
    LINGERING,
    LOG_WIDTH,
    SHAPE_TERMS,
    TAILING,
    Record,
    clip,
    exp,
    log,
)
from tppquant.ratio.envelope.priors import precision, shape_prior

Numbers = np.ndarray | float


@inline_kernel
def hump_depth(z: Lanes, tailing: Lanes, lingering: Lanes) -> tuple[Lanes, ...]:
    """Minus the log of a hump's level at `z` sigmas, and then the steps to it. It takes single numbers too."""
    per_width = 1 / max(1 + tailing * z, 0.05)
    plain = min(0.5 * z * z * per_width, 1e4)
    lingered = lingering * plain * (z > 0)
    slowing = 1 / math.sqrt(1 + lingered)
    return plain * slowing, per_width, plain, lingered, slowing


@inner_kernel
def _hump(z: Lanes, fit: Record) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The level at `z` sigmas, and the slopes of its logarithm in -z, the tailing and the lingering."""
    depth, per_width, plain, lingered, slowing = hump_depth(z, fit.tailing, fit.lingering)
    inside = depth < 14
    cubed = where(inside, slowing * slowing * slowing, 0.0)
    steepness = (1 + 0.5 * lingered) * cubed * z * per_width
    by_lingering = where(z > 0, 0.5 * plain * plain * cubed, 0.0)
    return inside * exp(-depth), 0.5 * steepness * (1 + per_width), steepness * plain, by_lingering


@inner_kernel
def draw_profiles(ion: Record, fit: Record) -> None:
    """Each channel's elution at unit height, and the slopes of its logarithm in the shape's terms."""
    per_sigma = 1 / fit.sigma_seconds
    for channel in range(ion.channels):
        units = ion.lead_units[channel]
        apex_seconds = fit.apex_seconds - units * fit.lead_seconds
        for scan in range(ion.scans):
            z = (ion.seconds[scan] - apex_seconds) * per_sigma
            level, fall, by_tailing, by_lingering = _hump(z, fit)
            by_apex, by_width, share = fall * per_sigma, fall * z, 0 * z
            if ion.hump_terms:
                narrower = exp(-fit.hump[1])
                z = (z - fit.hump[0] * per_sigma) * narrower
                second, fall, second_tailing, second_lingering = _hump(z, fit)
                second *= exp(fit.hump[2] + fit.hump[3 + channel])
                level += second
                share, by_time = second / (level + 1e-20), fall * per_sigma * narrower
                by_apex += share * (by_time - by_apex)
                by_width += share * (fall * z - by_width)
                by_tailing += share * (second_tailing - by_tailing)
                by_lingering += share * (second_lingering - by_lingering)
                ion.slope[channel, scan, SHAPE_TERMS] = share * by_time
                ion.slope[channel, scan, SHAPE_TERMS + 1] = share * fall * z
                for term in range(2, ion.hump_terms):
                    ion.slope[channel, scan, SHAPE_TERMS + term] = share * (term == 2 or term == 3 + channel)
            ion.profile[channel, scan] = level * fit.scan_factor[scan] * ion.spray[scan] * (ion.span_seconds[scan] > 0)
            ion.first_hump[channel, scan] = 1 - share
            ion.slope[channel, scan, APEX], ion.slope[channel, scan, LOG_WIDTH] = by_apex, by_width
            ion.slope[channel, scan, TAILING], ion.slope[channel, scan, LINGERING] = by_tailing, by_lingering
            ion.slope[channel, scan, LEAD] = -by_apex * units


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
    channels, shapes = ion.channels, SHAPE_TERMS + ion.hump_terms
    terms = channels + shapes
    log_factor = log(fit.scan_factor[scan])
    factor_precision = precision(log_factor, prior.scan_cv + tuning.ROUGH_SCAN_CV * slack, tuning.HEIGHT_FREEDOM)
    factor_gradient = -factor_precision * log_factor
    for row in range(terms):
        ion.step[row] = 0.0
    overlap = ion.inverse  # of two channels' signals, by the cells' weights
    for one in range(channels):
        height, pull, own = fit.amount[one] * ion.profile[one, scan], 0.0, 0.0
        for column in range(ion.columns):
            cell = column * ion.scans + scan
            weighted = ion.basis[one, column] * ion.weight[cell]
            pull += weighted * (ion.target[cell] - ion.expected[cell])
            own += weighted * ion.basis[one, column]
        pull, overlap[one, one] = height * pull, height * height * own
        for other in range(one + 1, channels):
            shared = 0.0
            for column in range(ion.columns):
                shared += ion.basis[one, column] * ion.basis[other, column] * ion.weight[column * ion.scans + scan]
            overlap[one, other] = overlap[other, one] = shared * height * fit.amount[other] * ion.profile[other, scan]
        for other in range(channels):
            ion.step[one] += overlap[one, other]
            ion.normal[one, other] += overlap[one, other]
        factor_precision, factor_gradient = factor_precision + ion.step[one], factor_gradient + pull
        ion.gradient[one] += pull
        for term in range(shapes):
            slope, mixed = ion.slope[one, scan, term], 0.0
            for other in range(channels):
                mixed += overlap[one, other] * ion.slope[other, scan, term]
            ion.gradient[channels + term] += pull * slope
            ion.step[channels + term] += mixed
            ion.normal[one, channels + term] += mixed
            for earlier in range(term + 1):
                ion.normal[channels + earlier, channels + term] += ion.slope[one, scan, earlier] * mixed
    variance = 1 / factor_precision
    ion.coupling[scan, terms] = variance * factor_gradient
    for row in range(terms):
        coupling = ion.coupling[scan, row] = variance * ion.step[row]
        ion.gradient[row] -= coupling * factor_gradient
        for column in range(row, terms):
            ion.normal[row, column] -= coupling * ion.step[column]


@inner_kernel
def _hold_at_end(ion: Record, row: int, value: Lanes, least: float, most: float) -> None:
    """At the end of its range a term cannot move, and the other terms must not count on it."""
    ion.normal[row, row] += 1e6 * where(ion.gradient[row] < 0, value <= least, value >= most)


@inner_kernel
def _solve(ion: Record, fit: Record, prior: Record, slack: float) -> None:
    """The Gauss-Newton step, in `ion.step`, and the variances that come with it."""
    channels = ion.channels
    terms = channels + SHAPE_TERMS + ion.hump_terms
    for row in range(terms):
        ion.gradient[row] = 0.0
        for column in range(terms):
            ion.normal[row, column] = tuning.HOLD * (row == column < channels)
    for channel in range(channels):
        for column in range(ion.columns):
            ion.basis[channel, column] = ion.share[channel, column] * fit.column_factor[column]
    for scan in range(ion.scans):
        _add_scan(ion, fit, prior, scan, slack)
    for term in range(terms - channels):
        distance, sd, freedom = shape_prior(ion, fit, prior, term)
        weight = precision(distance, sd, freedom)
        ion.normal[channels + term, channels + term] += weight
        ion.gradient[channels + term] -= weight * distance
    _hold_at_end(ion, channels + TAILING, fit.tailing, *tuning.TAILING_RANGE)
    _hold_at_end(ion, channels + LINGERING, fit.lingering, *tuning.LINGERING_RANGE)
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
        taller = fit.amount[tallest] > most
        for channel in range(channels):
            variance = ion.inverse[channel, channel] + ion.inverse[tallest, tallest] - 2 * ion.inverse[channel, tallest]
            fit.shape_log_variance[channel] = where(taller, variance, fit.shape_log_variance[channel])
        most = max(most, fit.amount[tallest])
    for term in range(SHAPE_TERMS):
        fit.shape_variance[term] = ion.inverse[channels + term, channels + term]


@inner_kernel
def improve_shape(ion: Record, fit: Record, prior: Record, slack: float) -> Lanes:
    """One step in the amounts, the shape and the scans' factors. Returns its size in peak sigmas."""
    _solve(ion, fit, prior, slack)
    channels, step = ion.channels, ion.step
    terms = channels + SHAPE_TERMS + ion.hump_terms
    shift_seconds = max(abs(step[channels + APEX]), abs(step[channels + LEAD] * ion.lead_units[channels - 1]))
    size = max(shift_seconds / fit.sigma_seconds, tuning.WIDTH_SIGMAS * abs(step[channels + LOG_WIDTH]))
    size = max(size, tuning.TAILING_SIGMAS * abs(step[channels + TAILING]))
    size = max(size, abs(step[channels + LINGERING]) / (0.5 + fit.lingering))
    for term in range(ion.hump_terms):
        sigmas = tuning.WIDTH_SIGMAS if term == 1 else tuning.HEIGHT_SIGMAS
        moved = abs(step[channels + SHAPE_TERMS + term]) * sigmas
        size = max(size, moved if term else moved / fit.sigma_seconds)
    damping = min(tuning.LARGEST_STEP_SIGMAS / (size + 1e-9), 1.0)
    for channel in range(channels):
        step[channel] = clip(step[channel], -tuning.LARGEST_LOG_STEP / damping, tuning.LARGEST_LOG_STEP / damping)
        fit.amount[channel] *= exp(damping * step[channel])
    for scan in range(ion.scans):
        change = ion.coupling[scan, terms]
        for row in range(terms):
            change -= step[row] * ion.coupling[scan, row]
        change = clip(damping * change, -tuning.LARGEST_SCAN_STEP, tuning.LARGEST_SCAN_STEP)
        fit.scan_factor[scan] = clip(fit.scan_factor[scan] * (2 + change) / (2 - change), *tuning.SCAN_FACTOR_RANGE)
    fit.apex_seconds += damping * step[channels + APEX]
    sigma_seconds = fit.sigma_seconds * exp(damping * step[channels + LOG_WIDTH])
    fit.sigma_seconds = clip(sigma_seconds, prior.sigma_seconds / tuning.NARROWEST, prior.sigma_seconds * tuning.WIDEST)
    fit.tailing = clip(fit.tailing + damping * step[channels + TAILING], *tuning.TAILING_RANGE)
    fit.lingering = clip(fit.lingering + damping * step[channels + LINGERING], *tuning.LINGERING_RANGE)
    fit.lead_seconds += damping * step[channels + LEAD]
    for term in range(ion.hump_terms):
        before = fit.hump[term]
        fit.hump[term] += damping * step[channels + SHAPE_TERMS + term]
        if term:
            fit.hump[term] = clip(fit.hump[term], *tuning.HUMP_LOG_RANGE)
        else:  # it stays on its side, and apart
            apart = tuning.LEAST_APART_SIGMAS * max(fit.sigma_seconds, tuning.LEAST_APART_WIDTH * prior.sigma_seconds)
            fit.hump[0] = where(before > 0, max(fit.hump[0], apart), min(fit.hump[0], -apart))
    draw_profiles(ion, fit)
    return size


def reach_sigmas(level: Numbers, tailing: Numbers, lingering: Numbers) -> tuple[np.ndarray, np.ndarray]:
    """The times before and after the apex at which the envelope method's peak is at `level`, in its sigmas."""
    front = -np.log(level)
    slowed = lingering * front**2 / 2
    tail = slowed + np.hypot(slowed, front)
    before, after = (np.sqrt((depth * tailing) ** 2 + 2 * depth) for depth in (front, tail))
    return front * tailing - before, tail * tailing + after


def fwhm_sigmas(tailing: Numbers, lingering: Numbers) -> np.ndarray:
    before, after = reach_sigmas(0.5, tailing, lingering)
    return after - before
