"""Finds the best explanation of the ions' cells."""

from tppquant.parallel.kernels import inner_kernel
from tppquant.parallel.numba_internals import Lanes, in_any_lane, where
from tppquant.ratio.envelope.amounts import LEAST_AMOUNT, improve_amounts, improve_masses
from tppquant.ratio.envelope.cells import forward, judge
from tppquant.ratio.envelope.exchange import draw_heavy_envelope, improve_exchange, set_incorporation_prior
from tppquant.ratio.envelope.lanes import exp, log
from tppquant.ratio.envelope.priors import prior_score
from tppquant.ratio.envelope.records import SURVEY_POINTS, Record
from tppquant.ratio.envelope.shape import draw_profiles, improve_shape
from tppquant.ratio.envelope.start import (
    USUAL_DOUBT,
    greatest_amount,
    likely_apex,
    own_hump_first,
    start,
    tallest_share,
)

# The starts: low, high, late, and early. DDA picks an ion on the rise, unless the run's peaks have long tails.
_START_SLACK = (1.0, 2.0, 0.25, 1.0)
_LATE_SIGMAS, _EARLY_SIGMAS = 1.4, -3.0
_LONG_TAILS = 0.25
_HUMP_SIGMAS, _HUMP_SLACK, _HUMP_ROUNDS = 3.0, 1.5, 8
_BOUND_DOUBT = 0.5  # a bound must hold even if this much of a neighbour's fit was the partner's signal
_MAIN_SHARE = 0.2  # of a channel's tallest isotope: weaker ones do not enter its survey


@inner_kernel
def _settle(ion: Record, fit: Record, prior: Record, slack: float, rounds: int) -> None:
    """Alternates between judging the cells and refitting. The number of rounds is fixed, so lanes are independent."""
    for done in range(rounds + 1):
        fit.score = judge(ion, fit, prior, slack) + prior_score(ion, fit, prior)
        if done == rounds:
            break
        for channel in range(ion.channels):
            ion.before[channel] = fit.amount[channel]
        improve_masses(ion, fit, prior, slack)
        fit.change = 0.3 * improve_shape(ion, fit, prior, slack)
        if prior.exchange:
            improve_exchange(ion, fit, prior, slack)
        else:
            improve_amounts(ion, fit, prior, slack)
        for channel in range(ion.channels):
            fit.change = max(fit.change, abs(fit.amount[channel] - ion.before[channel]) / (fit.amount[channel] + 1))
        slack = slack * 0.25 ** (1 / prior.patience) if slack > 0.1 else 0.0


@inner_kernel
def _copy(ion: Record, prior: Record, source: Record, target: Record, lanes: Lanes) -> None:
    for place in range(len(target.whole)):
        target.whole[place] = where(lanes, source.whole[place], target.whole[place])
    draw_profiles(ion, target)
    if prior.exchange:
        draw_heavy_envelope(ion, target)


@inner_kernel
def _survey(ion: Record, fit: Record, trial: Record, prior: Record, channel: int) -> Lanes:
    """Scores other amounts of one channel, from none up to more than the cells allow. Returns the best of them.

    `trial` is a copy of `fit`. Its scores are relative to the best, which is where it goes on from.
    """
    fitted, tallest = fit.amount[channel], tallest_share(ion, channel)
    fit.room[channel] = trial.room[channel] = greatest_amount(ion, fit, channel, channel, False, _BOUND_DOUBT)
    most = max(1.5 * max(greatest_amount(ion, fit, channel, 0, True, USUAL_DOUBT), fitted), 2 / tallest)
    least = max(0.35 / tallest, most / 50)
    stride = log(most / least) / (SURVEY_POINTS - 2)
    base, best, best_amount = 0.0, -1e30, fitted
    for point in range(-1, SURVEY_POINTS):
        if point >= 0:
            fit.amount[channel] = least * exp(stride * (point - 1)) * (point > 0)
        score = 0.0
        for column in range(ion.columns):
            matters = (ion.share[channel, column] > _MAIN_SHARE * tallest) * ion.wanted[channel]
            if in_any_lane(matters):
                score += where(matters, forward(ion, fit, prior, column, 0.0), 0.0)
        best, best_amount = max(best, score), where(score > best, fit.amount[channel], best_amount)
        if point < 0:
            base = score
        else:
            fit.survey_amount[channel, point], fit.survey_score[channel, point] = fit.amount[channel], score - base
    for point in range(SURVEY_POINTS):
        trial.survey_amount[channel, point] = fit.survey_amount[channel, point]
        trial.survey_score[channel, point] = fit.survey_score[channel, point] + base - best
    fit.amount[channel] = fitted
    return max(best_amount, LEAST_AMOUNT)


@inner_kernel
def explain(ion: Record, fit: Record, trial: Record, prior: Record, thorough: bool) -> None:
    """Leaves the best fit in `fit`, and the cells judged by it.

    The quick search starts once. The `thorough` one takes the best of all starts, surveys the amounts of the
    `wanted` channels around it, and starts again from the best of those. With two humps, the starts put the second
    before and after the first, and that at the likely apex and then at the precursor's time.
    """
    if prior.exchange:
        set_incorporation_prior(ion)
    everywhere, apex_seconds = ion.enter > 0, likely_apex(ion, prior)
    starts = len(_START_SLACK) - (prior.lingering < _LONG_TAILS and prior.patience == 1) if thorough else 1
    starts = len(_START_SLACK) if ion.hump_terms else starts
    for attempt in range(starts + thorough):
        if attempt < starts:
            if prior.exchange:
                trial.incorporation = ion.incorporation
                draw_heavy_envelope(ion, trial)
            slack, rounds = _START_SLACK[attempt], 4 if thorough and attempt % 2 == 0 else 5
            if ion.hump_terms:
                slack, rounds = _HUMP_SLACK, _HUMP_ROUNDS
                if attempt == 2:
                    apex_seconds = prior.seen_sigmas * prior.sigma_seconds
            elif attempt >= 2:
                apex_seconds = (_LATE_SIGMAS if attempt == 2 else _EARLY_SIGMAS) * prior.sigma_seconds
            generous = attempt == 1 and not ion.hump_terms
            start(ion, trial, prior, apex_seconds, generous, _HUMP_SIGMAS if attempt % 2 else -_HUMP_SIGMAS)
        else:
            if ion.hump_terms:
                own_hump_first(ion, fit, prior)
            _copy(ion, prior, fit, trial, everywhere)
            for channel in range(ion.channels):
                trial.amount[channel] = _survey(ion, fit, trial, prior, channel)
            slack, rounds = 0.0, 3
        _settle(ion, trial, prior, slack, rounds * int(prior.patience))
        _copy(ion, prior, trial, fit, trial.score > fit.score if attempt else everywhere)
    if thorough:
        _settle(ion, fit, prior, 0.0, 0)
