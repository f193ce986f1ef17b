"""First guesses. Interference only adds, so they go by the lowest of a channel's main isotopes."""

import math

from tppquant.parallel.kernels import inner_kernel
from tppquant.parallel.numba_internals import Lanes, where
from tppquant.ratio.envelope.amounts import LEAST_AMOUNT
from tppquant.ratio.envelope.records import Record
from tppquant.ratio.envelope.shape import draw_profiles

_UNBOUNDED = 1e12


@inner_kernel
def tallest_share(ion: Record, channel: int) -> Lanes:
    tallest = 1e-6
    for column in range(ion.columns):
        tallest = max(tallest, ion.share[channel, column])
    return tallest


@inner_kernel
def likely_apex(ion: Record, prior: Record) -> Lanes:
    """Where, near the precursor's time, the seen channel looks most like a peak."""
    trace = ion.chain
    for channel in range(ion.channels):
        tallest = tallest_share(ion, channel)
        for scan in range(ion.scans):
            level, squared = _UNBOUNDED, _UNBOUNDED
            for column in range(ion.columns):
                cell, share = column * ion.scans + scan, ion.share[channel, column]
                main = (share > 0.2 * tallest) * (ion.observed[cell] >= 0)
                level = where(main, min(max(ion.observed[cell], 0.5 * ion.floor[scan]) / share, level), level)
                off_ppm = ion.error_ppm[cell] - ion.share_ppm[channel, column]
                off = off_ppm * off_ppm / (ion.ppm_variance[cell] + prior.peptide_scatter_ppm**2)
                squared = where(main * (ion.observed[cell] > 0), min(off, squared), squared)
            level = where(level < _UNBOUNDED, math.sqrt(level) * (0.3 + 0.7 / (1 + squared / 9)), 0.0)
            trace[scan, 0] = where(ion.seen_channel == channel, level, trace[scan, 0])
    best, apex_seconds = 0.0, 0.0
    for candidate in range(ion.scans):
        total, weights = 0.0, 1e-9
        for scan in range(ion.scans):
            distance = (ion.seconds[scan] - ion.seconds[candidate]) / (1.5 * prior.sigma_seconds)
            weight = where(ion.span_seconds[scan] > 0, max(1 - distance * distance, 0.0), 0.0)
            total += weight * trace[scan, 0]
            weights += weight
        distance = ion.seconds[candidate] / (3 * prior.sigma_seconds)
        remoteness = 1 + distance * distance
        total = where(ion.span_seconds[candidate] > 0, total / (weights * remoteness * remoteness), 0.0)
        best, apex_seconds = max(best, total), where(total > best, ion.seconds[candidate], apex_seconds)
    return apex_seconds


@inner_kernel
def greatest_amount(ion: Record, fit: Record, channel: int, lighter_channels: int, generous: bool) -> Lanes:
    """As much of the channel as its lowest main isotope allows, on top of the first `lighter_channels`."""
    least, main_share = _UNBOUNDED, 0.25 * tallest_share(ion, channel)
    for column in range(ion.columns):
        weights, inverse, roots = 0.0, 1e-25, 0.0
        for scan in range(ion.scans):
            observed = ion.observed[column * ion.scans + scan]
            level = where(observed >= 0, ion.profile[channel, scan], 0.0)
            weights += level * level
            inverse += level * level * level / max(observed, 0.6 * ion.floor[scan])
            roots += level * math.sqrt(level * max(observed, 0.6 * ion.floor[scan]))
        height, lighter = roots * roots / (weights * weights + 1e-25) if generous else weights / inverse, 0.0
        for other in range(lighter_channels):
            lighter += fit.amount[other] * ion.share[other, column]
        share = ion.share[channel, column]
        least = where(
            (share > main_share) * (weights > 1e-8), min(max(height - lighter, 0.1 * height) / share, least), least
        )
    return where(least < _UNBOUNDED, least, LEAST_AMOUNT)


@inner_kernel
def start(ion: Record, fit: Record, prior: Record, seen_apex_seconds: Lanes, generous: bool) -> None:
    """A typical peak at the given time."""
    fit.sigma_seconds, fit.tailing, fit.lead_seconds = prior.sigma_seconds, prior.tailing, prior.lead_seconds
    fit.apex_seconds = seen_apex_seconds + ion.seen_lead_units * prior.lead_seconds
    fit.lingering, fit.offset_ppm, fit.tilt = prior.lingering, 0.0, 0.0
    for scan in range(ion.scans):
        fit.scan_factor[scan] = 1.0
    for column in range(ion.columns):
        fit.column_factor[column], fit.column_error[column], fit.column_ppm[column] = 1.0, 0.0, 0.0
    draw_profiles(ion, fit)
    for channel in range(ion.channels):
        fit.amount[channel] = greatest_amount(ion, fit, channel, channel, generous)
