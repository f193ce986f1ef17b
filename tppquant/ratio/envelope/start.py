"""First guesses. Interference only adds, so they go by the lowest of a channel's main isotopes."""

import math

from tppquant.parallel.kernels import inner_kernel
from tppquant.parallel.numba_internals import Lanes, where
from tppquant.ratio.envelope.amounts import LEAST_AMOUNT
from tppquant.ratio.envelope.lanes import clip, exp, log
from tppquant.ratio.envelope.records import NO_HUMP, Record
from tppquant.ratio.envelope.shape import draw_profiles

USUAL_DOUBT = 0.1  # of a known neighbour's height
_UNBOUNDED = 1e12


@inner_kernel
def tallest_share(ion: Record, channel: int) -> Lanes:
    tallest = 1e-6
    for column in range(ion.columns):
        tallest = max(tallest, ion.share[channel, column])
    return tallest


@inner_kernel
def _unexplained(ion: Record, cell: int, doubt: float) -> Lanes:
    """What known neighbours leave of a cell, if they may have been fitted too tall by the share `doubt`."""
    observed = ion.observed[cell]
    return where(observed > 0, max(observed - ion.known[cell], 0.0) + doubt * ion.known[cell], observed)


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
                level = where(
                    main, min(max(_unexplained(ion, cell, USUAL_DOUBT), 0.5 * ion.floor[scan]) / share, level), level
                )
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
def greatest_amount(
    ion: Record, fit: Record, channel: int, lighter_channels: int, generous: bool, doubt: float
) -> Lanes:
    """As much of the channel as its lowest main isotope allows, on top of the first `lighter_channels`."""
    least, main_share = _UNBOUNDED, 0.25 * tallest_share(ion, channel)
    for column in range(ion.columns):
        weights, inverse, roots = 0.0, 1e-25, 0.0
        for scan in range(ion.scans):
            observed = _unexplained(ion, column * ion.scans + scan, doubt)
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
def start(
    ion: Record, fit: Record, prior: Record, seen_apex_seconds: Lanes, generous: bool, hump_sigmas: float
) -> None:
    """A typical peak at the given time; where two humps are fitted, with the second so far after it."""
    fit.sigma_seconds, fit.tailing, fit.lead_seconds = prior.sigma_seconds, prior.tailing, prior.lead_seconds
    fit.apex_seconds = seen_apex_seconds + ion.seen_lead_units * prior.lead_seconds
    fit.lingering, fit.offset_ppm, fit.tilt = prior.lingering, 0.0, 0.0
    for scan in range(ion.scans):
        fit.scan_factor[scan] = 1.0
    for column in range(ion.columns):
        fit.column_factor[column], fit.column_error[column], fit.column_ppm[column] = 1.0, 0.0, 0.0
    for term in range(len(fit.hump)):
        fit.hump[term] = 0.0
    fit.hump[0], fit.hump[2] = hump_sigmas * prior.sigma_seconds, NO_HUMP
    # The second hump's heights are guessed as the first's are, and wait in `before`.
    for later in range(1 if ion.hump_terms else 0, -1, -1):
        fit.apex_seconds += later * fit.hump[0]
        draw_profiles(ion, fit)
        for channel in range(ion.channels):
            fit.amount[channel] = greatest_amount(ion, fit, channel, channel, generous, USUAL_DOUBT)
            ion.before[channel] = fit.amount[channel] if later else ion.before[channel]
        fit.apex_seconds -= later * fit.hump[0]
    if ion.hump_terms:
        fit.hump[2] = 0.0
        for channel in range(ion.channels):
            fit.hump[3 + channel] = clip(log((ion.before[channel] + 1) / (fit.amount[channel] + 1)), -3.0, 2.0) - 0.3
            fit.hump[2] += fit.hump[3 + channel] / ion.channels
        for channel in range(ion.channels):
            fit.hump[3 + channel] = 0.7 * (fit.hump[3 + channel] - fit.hump[2])
            fit.amount[channel] *= 0.8
        draw_profiles(ion, fit)


@inner_kernel
def own_hump_first(ion: Record, fit: Record, prior: Record) -> None:
    """Of two humps, the peptide's own is the one under its precursor's time. The curves stay the same."""
    first = fit.apex_seconds - ion.seen_lead_units * fit.lead_seconds - prior.seen_sigmas * prior.sigma_seconds
    second, sd_seconds = first + fit.hump[0], prior.seen_sd_sigmas * prior.sigma_seconds
    log_height = fit.hump[2]
    for channel in range(ion.channels):
        log_height += (ion.seen_channel == channel) * fit.hump[3 + channel]
    # In a close call, the taller is the likelier to have been picked.
    swap = second * second - first * first < 0.6 * log_height * sd_seconds * sd_seconds
    fit.apex_seconds += swap * fit.hump[0]
    fit.sigma_seconds *= exp(swap * fit.hump[1])
    for channel in range(ion.channels):
        fit.amount[channel] *= exp(swap * (fit.hump[2] + fit.hump[3 + channel]))
    for term in range(ion.hump_terms):
        fit.hump[term] *= 1 - 2 * swap
    draw_profiles(ion, fit)
