"""Finds the best explanation of the ions' cells: first guesses, rounds of fitting, and a grid of amounts."""

import math

from tppquant.extract.run_model import LEAD_REACH_SDS
from tppquant.parallel.kernels import inner_kernel
from tppquant.parallel.numba_internals import Lanes, in_any_lane, where
from tppquant.ratio import tuning
from tppquant.ratio.envelope.amounts import (
    LEAST_AMOUNT,
    draw_heavy_envelope,
    improve_amounts,
    improve_exchange,
    improve_masses,
    set_incorporation_prior,
)
from tppquant.ratio.envelope.cells import forward, judge, likelihood
from tppquant.ratio.envelope.lanes import GRID_POINTS, NO_HUMP, RESULT_PLACES, Record, clip, exp, log
from tppquant.ratio.envelope.priors import prior_score
from tppquant.ratio.envelope.shape import draw_profiles, improve_shape

QUICK, GRIDS, THOROUGH = range(3)  # the searches: `score_grids`, and those of `explain`
_UNBOUNDED = 1e12


@inner_kernel
def _tallest_share(ion: Record, channel: int) -> Lanes:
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
def _likely_apex(ion: Record, prior: Record, sought: Lanes, near_seconds: Lanes, reach_seconds: Lanes) -> Lanes:
    """Where, near the given time, the `sought` channel looks most like a peak."""
    trace = ion.chain
    for channel in range(ion.channels):
        tallest = _tallest_share(ion, channel)
        for scan in range(ion.scans):
            level, squared = _UNBOUNDED, _UNBOUNDED
            for column in range(ion.columns):
                cell, share = column * ion.scans + scan, ion.share[channel, column]
                main = (share > tuning.MAIN_SHARE * tallest) * (ion.observed[cell] >= 0)
                height = max(_unexplained(ion, cell, tuning.USUAL_DOUBT), tuning.MISSING_FOR_APEX * ion.floor[scan])
                level = where(main, min(height / share, level), level)
                off_ppm = ion.error_ppm[cell] - ion.share_ppm[channel, column]
                off = off_ppm * off_ppm / (ion.ppm_variance[cell] + prior.peptide_scatter_ppm**2)
                squared = where(main * (ion.observed[cell] > 0), min(off, squared), squared)
            by_mass = tuning.ANY_MASS + tuning.ON_MASS / (1 + squared / 9)
            level = where(level < _UNBOUNDED, math.sqrt(level) * by_mass, 0.0)
            trace[scan, 0] = where(sought == channel, level, trace[scan, 0])
    best, apex_seconds = 0.0, 0.0
    for candidate in range(ion.scans):
        total, weights = 0.0, 1e-9
        for scan in range(ion.scans):
            distance = (ion.seconds[scan] - ion.seconds[candidate]) / (tuning.SMOOTHING_SIGMAS * prior.sigma_seconds)
            weight = where(ion.span_seconds[scan] > 0, max(1 - distance * distance, 0.0), 0.0)
            total += weight * trace[scan, 0]
            weights += weight
        distance = (ion.seconds[candidate] - near_seconds) / reach_seconds
        remoteness = 1 + distance * distance
        total = where(ion.span_seconds[candidate] > 0, total / (weights * remoteness * remoteness), 0.0)
        best, apex_seconds = max(best, total), where(total > best, ion.seconds[candidate], apex_seconds)
    return apex_seconds


@inner_kernel
def _furthest_partner(ion: Record) -> tuple[Lanes, Lanes]:
    """The channel that elutes furthest from the seen one, and how many more lead units it has."""
    partner, units = ion.seen_channel, 0 * ion.seen_lead_units
    for channel in range(ion.channels):
        more = ion.lead_units[channel] - ion.seen_lead_units
        further = abs(more) > abs(units)
        partner, units = where(further, channel, partner), where(further, more, units)
    return partner, units


@inner_kernel
def _adrift(units: Lanes, prior: Record) -> Lanes:
    """Whether leads differ so much that the run's could miss the peak of a channel so many units from the seen one."""
    return abs(units) * prior.lead_sd_seconds > tuning.ADRIFT_SIGMAS * prior.sigma_seconds


@inner_kernel
def _likely_lead(ion: Record, prior: Record, seen_apex_seconds: Lanes) -> Lanes:
    """The run's or, if the partner is adrift, that at which it looks most like a peak."""
    partner, units = _furthest_partner(ion)
    adrift, lead_seconds = _adrift(units, prior), 0 * units + prior.lead_seconds
    if in_any_lane(adrift):
        reach_seconds = LEAD_REACH_SDS * abs(units) * prior.lead_sd_seconds + 1e-3
        apex_seconds = _likely_apex(ion, prior, partner, seen_apex_seconds - units * lead_seconds, reach_seconds)
        lead_seconds = where(adrift, (seen_apex_seconds - apex_seconds) / where(adrift, units, 1.0), lead_seconds)
    return lead_seconds


@inner_kernel
def _greatest_amount(ion: Record, fit: Record, channel: int, lighter_channels: int, high: bool, doubt: float) -> Lanes:
    """As much of the channel as its lowest main isotope allows, on top of the first `lighter_channels`.

    Interference only adds, so the scans are averaged with a leaning to the lowest, which is slighter if `high`.
    """
    least, main_share = _UNBOUNDED, tuning.LIMITING_SHARE * _tallest_share(ion, channel)
    for column in range(ion.columns):
        weights, inverse, roots = 0.0, 1e-25, 0.0
        for scan in range(ion.scans):
            observed = _unexplained(ion, column * ion.scans + scan, doubt)
            level = where(observed >= 0, ion.profile[channel, scan], 0.0)
            observed = max(observed, tuning.MISSING_FOR_AMOUNT * ion.floor[scan])
            weights += level * level
            inverse += level * level * level / observed
            roots += level * math.sqrt(level * observed)
        height = roots * roots / (weights * weights + 1e-25) if high else weights / inverse
        lighter = 0.0
        for other in range(lighter_channels):
            lighter += fit.amount[other] * ion.share[other, column]
        share = ion.share[channel, column]
        room = max(height - lighter, tuning.LEAST_OWN_SHARE * height) / share
        least = where((share > main_share) * (weights > 1e-8), min(room, least), least)
    return where(least < _UNBOUNDED, least, LEAST_AMOUNT)


@inner_kernel
def _start(
    ion: Record,
    fit: Record,
    prior: Record,
    seen_apex_seconds: Lanes,
    lead_seconds: Lanes,
    high: bool,
    hump_sigmas: float,
) -> None:
    """A typical peak at the given time; where two humps are fitted, with the second so far after it."""
    fit.sigma_seconds, fit.tailing, fit.lead_seconds = prior.sigma_seconds, prior.tailing, lead_seconds
    fit.apex_seconds = seen_apex_seconds + ion.seen_lead_units * lead_seconds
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
            fit.amount[channel] = _greatest_amount(ion, fit, channel, channel, high, tuning.USUAL_DOUBT)
            ion.before[channel] = fit.amount[channel] if later else ion.before[channel]
        fit.apex_seconds -= later * fit.hump[0]
    if ion.hump_terms:
        fit.hump[2] = 0.0
        for channel in range(ion.channels):
            log_height = log((ion.before[channel] + 1) / (fit.amount[channel] + 1))
            fit.hump[3 + channel] = clip(log_height, *tuning.HUMP_GUESS_RANGE) - tuning.HUMP_GUESS_EXCESS
            fit.hump[2] += fit.hump[3 + channel] / ion.channels
        for channel in range(ion.channels):
            fit.hump[3 + channel] = tuning.HUMP_GUESS_RATIO * (fit.hump[3 + channel] - fit.hump[2])
            fit.amount[channel] *= tuning.FIRST_HUMP_SHARE
        draw_profiles(ion, fit)


@inner_kernel
def _own_hump_first(ion: Record, fit: Record, prior: Record) -> None:
    """Of two humps, the peptide's own is the one under its precursor's time. The curves stay the same."""
    first = fit.apex_seconds - ion.seen_lead_units * fit.lead_seconds - prior.seen_sigmas * prior.sigma_seconds
    second, sd_seconds = first + fit.hump[0], prior.seen_sd_sigmas * prior.sigma_seconds
    log_height = fit.hump[2]
    for channel in range(ion.channels):
        log_height += (ion.seen_channel == channel) * fit.hump[3 + channel]
    # In a close call, the taller is the likelier to have been picked.
    swap = second * second - first * first < tuning.TALLER_HUMP * log_height * sd_seconds * sd_seconds
    fit.apex_seconds += swap * fit.hump[0]
    fit.sigma_seconds *= exp(swap * fit.hump[1])
    for channel in range(ion.channels):
        fit.amount[channel] *= exp(swap * (fit.hump[2] + fit.hump[3 + channel]))
    for term in range(ion.hump_terms):
        fit.hump[term] *= 1 - 2 * swap
    draw_profiles(ion, fit)


@inner_kernel
def _settle(ion: Record, fit: Record, prior: Record, slack: float, rounds: int, last: bool) -> None:
    """Alternates between judging the cells and refitting. The number of rounds is fixed, so lanes are independent.

    Only the `last` fit leaves the cells judged.
    """
    for _ in range(rounds):
        judge(ion, fit, prior, slack)
        for channel in range(ion.channels):
            ion.before[channel] = fit.amount[channel]
        improve_masses(ion, fit, prior, slack)
        fit.change = tuning.CHANGE_PER_SIGMA * improve_shape(ion, fit, prior, slack)
        if prior.exchange:
            improve_exchange(ion, fit, prior, slack)
        else:
            improve_amounts(ion, fit, prior, slack)
        for channel in range(ion.channels):
            fit.change = max(fit.change, abs(fit.amount[channel] - ion.before[channel]) / (fit.amount[channel] + 1))
        slack = slack * tuning.SLACK_KEPT ** (1 / prior.round_factor) if slack > tuning.LEAST_SLACK else 0.0
    fit.score = judge(ion, fit, prior, slack) if last else likelihood(ion, fit, prior, slack)
    fit.score += prior_score(ion, fit, prior)


@inner_kernel
def _copy(ion: Record, prior: Record, source: Record, target: Record, lanes: Lanes) -> None:
    for place in range(RESULT_PLACES):
        target.whole[place] = where(lanes, source.whole[place], target.whole[place])
    for scan in range(ion.scans):
        target.scan_factor[scan] = where(lanes, source.scan_factor[scan], target.scan_factor[scan])
    for column in range(ion.columns):
        target.column_factor[column] = where(lanes, source.column_factor[column], target.column_factor[column])
        target.column_error[column] = where(lanes, source.column_error[column], target.column_error[column])
        target.column_ppm[column] = where(lanes, source.column_ppm[column], target.column_ppm[column])
    draw_profiles(ion, target)
    if prior.exchange:
        draw_heavy_envelope(ion, target)


@inner_kernel
def _room(ion: Record, fit: Record, prior: Record, channel: int) -> Lanes:
    """As much of a channel as the cells allow: where it was fitted or, if its time is in doubt, wherever it may be."""
    room = _greatest_amount(ion, fit, channel, channel, False, tuning.BOUND_DOUBT)
    adrift = _adrift(ion.lead_units[channel] - ion.seen_lead_units, prior) * ion.wanted[channel]
    if in_any_lane(adrift):
        apex_seconds, lead_seconds = fit.apex_seconds, fit.lead_seconds
        for point in range(tuning.ROOM_LEADS):
            sds = LEAD_REACH_SDS * (2 * point / (tuning.ROOM_LEADS - 1) - 1)
            fit.lead_seconds = prior.lead_seconds + sds * prior.lead_sd_seconds
            fit.apex_seconds = apex_seconds + ion.seen_lead_units * (fit.lead_seconds - lead_seconds)
            draw_profiles(ion, fit)
            room = max(room, adrift * _greatest_amount(ion, fit, channel, channel, False, tuning.BOUND_DOUBT))
        fit.apex_seconds, fit.lead_seconds = apex_seconds, lead_seconds
        draw_profiles(ion, fit)
    return room


@inner_kernel
def _score_grid(ion: Record, fit: Record, trial: Record, prior: Record, channel: int) -> Lanes:
    """Scores other amounts of one channel, from none up to more than the cells allow. Returns the best of them.

    `trial` is a copy of `fit`. Its scores are relative to the best, which is where it goes on from.
    """
    fitted, tallest = fit.amount[channel], _tallest_share(ion, channel)
    fit.room[channel] = trial.room[channel] = _room(ion, fit, prior, channel)
    allowed = max(_greatest_amount(ion, fit, channel, 0, True, tuning.USUAL_DOUBT), fitted)
    most = max(tuning.GRID_MARGIN * allowed, tuning.GRID_TOP / tallest)
    least = max(tuning.GRID_BOTTOM / tallest, most / tuning.GRID_SPAN)
    stride = log(most / least) / (GRID_POINTS - 2)
    base, best, best_amount = 0.0, -1e30, fitted
    for point in range(-1, GRID_POINTS):
        if point >= 0:
            fit.amount[channel] = least * exp(stride * (point - 1)) * (point > 0)
        score = 0.0
        for column in range(ion.columns):
            matters = (ion.share[channel, column] > tuning.MAIN_SHARE * tallest) * ion.wanted[channel]
            if in_any_lane(matters):
                score += where(matters, forward(ion, fit, prior, column, 0.0, False), 0.0)
        best, best_amount = max(best, score), where(score > best, fit.amount[channel], best_amount)
        if point < 0:
            base = score
        else:
            fit.grid_amount[channel, point], fit.grid_score[channel, point] = fit.amount[channel], score - base
    for point in range(GRID_POINTS):
        trial.grid_amount[channel, point] = fit.grid_amount[channel, point]
        trial.grid_score[channel, point] = fit.grid_score[channel, point] + base - best
    fit.amount[channel] = fitted
    return max(best_amount, LEAST_AMOUNT)


@inner_kernel
def score_grids(ion: Record, fit: Record, trial: Record, prior: Record) -> None:
    """Of the `wanted` channels. `trial` becomes `fit` with the best amounts, and the cells are no longer judged."""
    _copy(ion, prior, fit, trial, ion.enter > 0)
    for channel in range(ion.channels):
        trial.amount[channel] = _score_grid(ion, fit, trial, prior, channel)


@inner_kernel
def explain(ion: Record, fit: Record, trial: Record, prior: Record, search: int) -> None:
    """Leaves the best fit in `fit`, and the cells judged by it.

    The QUICK search starts once. The THOROUGH one goes on from that fit: it takes the best of all starts, scores a grid
    of amounts of the `wanted` channels around it, and starts again from the best of those. With two humps it begins
    anew: the starts put the second before and after the first, and that at the likely apex and at the precursor's time.
    """
    if prior.exchange:
        set_incorporation_prior(ion)
    everywhere, nowhere = ion.enter > 0, 0 * ion.enter
    nearby_seconds = nowhere + tuning.NEARBY_SIGMAS * prior.sigma_seconds
    apex_seconds = _likely_apex(ion, prior, ion.seen_channel, nowhere, nearby_seconds)
    lead_seconds = _likely_lead(ion, prior, apex_seconds)
    starts = 1 if search == QUICK else len(tuning.START_SLACK)
    going_on = search == THOROUGH and not ion.hump_terms
    if going_on and prior.lingering < tuning.LONG_TAILS and prior.round_factor == 1:
        starts -= 1  # the early one
    for attempt in range(1 if going_on else 0, starts if search == QUICK else starts + 1):
        if attempt < starts:
            if prior.exchange:
                trial.incorporation = ion.incorporation
                draw_heavy_envelope(ion, trial)
            slack, rounds = tuning.START_SLACK[attempt], tuning.START_ROUNDS[attempt]
            if ion.hump_terms:
                slack, rounds = tuning.HUMP_SLACK, tuning.HUMP_ROUNDS
                if attempt == 2:
                    apex_seconds = prior.seen_sigmas * prior.sigma_seconds
            elif attempt >= 2:
                apex_seconds = (tuning.LATE_SIGMAS if attempt == 2 else tuning.EARLY_SIGMAS) * prior.sigma_seconds
            high = attempt == 1 and not ion.hump_terms
            hump_sigmas = tuning.HUMP_SIGMAS if attempt % 2 else -tuning.HUMP_SIGMAS
            lead = lead_seconds if attempt < 2 else nowhere + prior.lead_seconds
            _start(ion, trial, prior, apex_seconds, lead, high, hump_sigmas)
        else:
            if ion.hump_terms:
                _own_hump_first(ion, fit, prior)
            score_grids(ion, fit, trial, prior)
            slack, rounds = 0.0, tuning.LAST_ROUNDS
        _settle(ion, trial, prior, slack, rounds * int(prior.round_factor), search == QUICK)
        _copy(ion, prior, trial, fit, trial.score > fit.score if attempt else everywhere)
    if search != QUICK:
        _settle(ion, fit, prior, 0.0, 0, True)
