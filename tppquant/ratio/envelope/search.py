"""Finds the best explanation of one ion's cells, and how sure each amount is."""

import math

import numpy as np

from tppquant.compiled import inner_kernel
from tppquant.ratio.envelope.amounts import LEAST_AMOUNT, improve_amounts, improve_masses
from tppquant.ratio.envelope.cells import score_columns
from tppquant.ratio.envelope.records import Record
from tppquant.ratio.envelope.shape import draw_profiles, improve_shape, shape_score

_GRID_FACTOR = 1.25
_CLEAR = 0.8  # with this much of a channel's signal in clean cells, no other explanation is looked for


@inner_kernel
def _tallest_column(ion: Record, fit: Record, channel: int) -> int:
    tallest = 0
    for column in range(ion.columns):
        if fit.share[channel, column] * ion.recorded[column] > fit.share[channel, tallest] * ion.recorded[tallest]:
            tallest = column
    return tallest


@inner_kernel
def _likely_apex(ion: Record, fit: Record, prior: Record) -> float:
    """Where, near the sighting, the lowest of the seen channel's isotopes looks most like a peak."""
    channel, scans = ion.seen_channel, ion.scans
    tallest = _tallest_column(ion, fit, channel)
    for scan in range(scans):
        level = math.inf
        for column in range(ion.columns):
            if fit.share[channel, column] * ion.recorded[column] > 0.2 * fit.share[channel, tallest]:
                cell = column * scans + scan
                level = min(level, max(ion.observed[cell], 0.5 * ion.floor[cell]) / fit.share[channel, column])
        cell = tallest * scans + scan
        distance_ppm = ion.error_ppm[cell] - ion.share_ppm[channel, tallest]
        variance = 9 * (ion.ppm_variance[cell] + prior.peptide_scatter_ppm**2)
        ion.scratch[0, scan] = math.sqrt(level) * (0.3 + 0.7 / (1 + distance_ppm**2 / variance))
    best, apex_seconds = 0.0, ion.seen_seconds
    for candidate in range(scans):
        total = weights = 0.0
        for scan in range(scans):
            weight = max(1 - ((ion.seconds[scan] - ion.seconds[candidate]) / (1.5 * prior.sigma_seconds)) ** 2, 0.0)
            total += weight * ion.scratch[0, scan]
            weights += weight
        total /= weights * (1 + ((ion.seconds[candidate] - ion.seen_seconds) / (3 * prior.sigma_seconds)) ** 2) ** 2
        if total > best:
            best, apex_seconds = total, ion.seconds[candidate]
    return apex_seconds


@inner_kernel
def _start(ion: Record, fit: Record, prior: Record, seen_apex_seconds: float) -> None:
    """A typical peak at the given time, with each channel as tall as its lowest main isotope allows."""
    fit.sigma_seconds, fit.tailing, fit.lead_seconds = prior.sigma_seconds, prior.tailing, prior.lead_seconds
    fit.apex_seconds = seen_apex_seconds + ion.lead_units[ion.seen_channel] * prior.lead_seconds
    fit.offset_ppm = 0.0
    for scan in range(ion.scans):
        fit.scan_factor[scan] = 1.0
    for column in range(ion.columns):
        fit.column_factor[column], fit.column_ppm[column] = 1.0, 0.0
    draw_profiles(ion, fit)
    for channel in range(ion.channels):
        least = math.inf
        main_share = 0.25 * fit.share[channel, _tallest_column(ion, fit, channel)]
        for column in range(ion.columns):
            if fit.share[channel, column] * ion.recorded[column] < main_share:
                continue
            weights = inverse = 1e-30
            for scan in range(ion.scans):
                cell, level = column * ion.scans + scan, ion.profile[channel, scan]
                weights += level * level
                inverse += level * level * level / max(ion.observed[cell], 0.6 * ion.floor[cell])
            height = weights / inverse
            lighter = 0.0
            for other in range(channel):
                lighter += fit.amount[other] * fit.share[other, column]
            least = min(least, max(height - lighter, 0.1 * height) / fit.share[channel, column])
        fit.amount[channel] = least if least < math.inf else LEAST_AMOUNT


@inner_kernel
def _settle(ion: Record, fit: Record, prior: Record, slack: float) -> None:
    """Alternates between judging the cells and refitting, until nothing moves. Leaves the cells judged."""
    for _ in range(14):
        score_columns(ion, fit, prior, slack, 0, ion.columns, True)
        for cell in range(ion.columns * ion.scans):
            ion.target[cell] = ion.expected[cell] + ion.residual[cell]
        for channel in range(ion.channels):
            ion.before[channel] = fit.amount[channel]
        improve_masses(ion, fit, prior)
        change = 0.3 * improve_shape(ion, fit, prior)
        improve_amounts(ion, fit, prior)
        for channel in range(ion.channels):
            change = max(change, abs(fit.amount[channel] - ion.before[channel]) / (fit.amount[channel] + 1))
        if slack == 0 and change < 0.01:
            break
        slack = slack / 4 if slack > 0.1 else 0.0
    fit.score = score_columns(ion, fit, prior, 0.0, 0, ion.columns, True) + shape_score(ion, fit, prior)


@inner_kernel
def clean_share(ion: Record, fit: Record, channel: int) -> float:
    """How much of a channel's signal lies in cells that are free of interference."""
    clean, total = 0.0, 1e-30
    for column in range(ion.columns):
        share, start = fit.share[channel, column] * ion.recorded[column], max(column * ion.scans, 0)
        if share > 0.01:
            for scan in range(ion.scans):
                clean += share * ion.profile[channel, scan] * ion.own[start + scan]
                total += share * ion.profile[channel, scan]
    return clean / total


@inner_kernel
def _survey(ion: Record, fit: Record, prior: Record, channel: int) -> int:
    """Scores other amounts of one channel, relative to the fitted one, from none at all up to far too much.

    Fills `grid_amount` and `grid_score` in ascending order, starting with none. Returns how many there are.
    """
    tallest = _tallest_column(ion, fit, channel)
    first, stop = tallest, tallest + 1
    for column in range(ion.columns):
        if fit.share[channel, column] > 0.03 * fit.share[channel, tallest]:
            first, stop = min(first, column), max(stop, column + 1)
    fitted = fit.amount[channel]
    base = score_columns(ion, fit, prior, 0.0, first, stop, False)
    amount = 0.4 / fit.share[channel, tallest]  # its tallest peak is well under the floor
    if fitted > amount:
        amount = max(amount, fitted / 20)
        amount = fitted / _GRID_FACTOR ** math.floor(math.log(fitted / amount) / math.log(_GRID_FACTOR))
    count, best = 0, 0.0
    fit.amount[channel] = 0.0
    while count < len(ion.grid_amount):
        score = score_columns(ion, fit, prior, 0.0, first, stop, False) - base
        ion.grid_amount[count], ion.grid_score[count] = fit.amount[channel], score
        best = max(best, score)
        count += 1
        if fit.amount[channel] > fitted and score < best - 30:
            break
        fit.amount[channel] = amount
        amount *= _GRID_FACTOR
    fit.amount[channel] = fitted
    return count


@inner_kernel
def _interval(ion: Record, fit: Record, result: Record, channel: int, count: int) -> None:
    """Widens the channel's interval to the survey's posterior, and gives the chance that the channel is absent."""
    temperature = 2.0
    total = 0.0
    for point in range(count):
        ion.grid_score[point] = math.exp(
            min(ion.grid_score[point], 0.0 if fit.amount[channel] > 0 else 50) / temperature
        ) * (10.0 if point == 0 else 1.0)
        total += ion.grid_score[point]
    result.absent_chance[channel] = ion.grid_score[0] / total
    below = 0.0
    for point in range(count):
        share = ion.grid_score[point] / total
        if below < 0.025 <= below + share and ion.grid_amount[point] < 0.9 * fit.amount[channel]:
            result.amount_low[channel] = ion.grid_amount[point] * _GRID_FACTOR ** ((0.025 - below) / share - 0.5)
        if below < 0.975 <= below + share and ion.grid_amount[point] > 1.1 * fit.amount[channel]:
            result.amount_high[channel] = ion.grid_amount[point] * _GRID_FACTOR ** ((0.975 - below) / share - 0.5)
        below += share


@inner_kernel
def explain(ion: Record, fits: np.ndarray, prior: Record, result: Record) -> None:
    """Leaves the best fit in `fits[0]`, whose shares must be set, and the cells judged by it. `fits[1]` is spare."""
    fit, trial = fits[0], fits[1]
    _start(ion, fit, prior, _likely_apex(ion, fit, prior))
    _settle(ion, fit, prior, 1.0)
    if clean_share(ion, fit, ion.seen_channel) < _CLEAR:
        for side in (-1.0, 0.3, 1.6):
            fits[1] = fits[0]
            _start(ion, trial, prior, ion.seen_seconds + side * prior.sigma_seconds)
            _settle(ion, trial, prior, 0.25)
            if trial.score > fit.score:
                fits[0] = fits[1]
        draw_profiles(ion, fit)
        score_columns(ion, fit, prior, 0.0, 0, ion.columns, True)
    for channel in range(ion.channels):
        result.clean_share[channel] = clean_share(ion, fit, channel)
    for channel in range(ion.channels):
        result.amount_low[channel], result.amount_high[channel] = math.inf, 0.0
        result.absent_chance[channel] = 0.0
        if result.clean_share[channel] > _CLEAR and fit.log_variance[channel] < 0.05**2:
            continue
        count = _survey(ion, fit, prior, channel)
        best = 0
        for point in range(count):
            if ion.grid_score[point] > ion.grid_score[best]:
                best = point
        if ion.grid_score[best] > 0.5:
            fits[1] = fits[0]
            trial.amount[channel] = max(ion.grid_amount[best], LEAST_AMOUNT)
            _settle(ion, trial, prior, 0.0)
            if trial.score > fit.score:
                fits[0] = fits[1]
            draw_profiles(ion, fit)
            count = _survey(ion, fit, prior, channel)
        _interval(ion, fit, result, channel, count)
    score_columns(ion, fit, prior, 0.0, 0, ion.columns, True)
    for channel in range(ion.channels):
        result.clean_share[channel] = clean_share(ion, fit, channel)
