"""Finds the best explanation of the ions' cells."""

from tppquant.compiled import inner_kernel
from tppquant.ratio.envelope.amounts import LEAST_AMOUNT, improve_amounts, improve_masses
from tppquant.ratio.envelope.cells import forward, judge
from tppquant.ratio.envelope.exchange import draw_heavy_envelope, improve_exchange, set_incorporation_prior
from tppquant.ratio.envelope.lanes import Lanes, exp, in_any_lane, log, where
from tppquant.ratio.envelope.records import SURVEY_POINTS, Record
from tppquant.ratio.envelope.shape import draw_profiles, improve_shape, prior_score
from tppquant.ratio.envelope.start import greatest_amount, likely_apex, start, tallest_share

_OTHER_APEXES = (-1.0, 0.3, 1.6)  # in peak sigmas after the sighting


@inner_kernel
def _settle(ion: Record, fit: Record, prior: Record, slack: float, rounds: int) -> None:
    """Alternates between judging the cells and refitting. The number of rounds is fixed, so lanes are independent."""
    for done in range(rounds + 1):
        fit.score = judge(ion, fit, prior, slack) + prior_score(ion, fit, prior)
        if done == rounds:
            break
        for channel in range(ion.channels):
            ion.before[channel] = fit.amount[channel]
        improve_masses(ion, fit, prior)
        fit.change = 0.3 * improve_shape(ion, fit, prior)
        if prior.exchange:
            improve_exchange(ion, fit, prior)
        else:
            improve_amounts(ion, fit, prior)
        for channel in range(ion.channels):
            fit.change = max(fit.change, abs(fit.amount[channel] - ion.before[channel]) / (fit.amount[channel] + 1))
        slack = slack / 4 if slack > 0.1 else 0.0


@inner_kernel
def _copy(ion: Record, prior: Record, source: Record, target: Record, lanes: Lanes) -> None:
    for place in range(len(target.whole)):
        target.whole[place] = where(lanes, source.whole[place], target.whole[place])
    draw_profiles(ion, target)
    if prior.exchange:
        draw_heavy_envelope(ion, target)


@inner_kernel
def _survey(ion: Record, fit: Record, prior: Record, channel: int) -> Lanes:
    """Scores other amounts of one channel, from none up to more than the cells allow. Returns the best of them."""
    fitted, tallest = fit.amount[channel], tallest_share(ion, channel)
    most = max(1.6 * max(greatest_amount(ion, fit, channel, 0), fitted), 2 / tallest)
    least = max(0.35 / tallest, most / 60)
    stride = log(most / least) / (SURVEY_POINTS - 2)
    base, best, best_amount = 0.0, -1e30, fitted
    for point in range(-1, SURVEY_POINTS):
        if point >= 0:
            fit.amount[channel] = least * exp(stride * (point - 1)) * (point > 0)
        score = 0.0
        for column in range(ion.columns):
            matters = (ion.share[channel, column] > 0.05 * tallest) * ion.wanted[channel]
            if in_any_lane(matters):
                score += where(matters, forward(ion, fit, prior, column, 0.0), 0.0)
        if point < 0:
            base = score
        else:
            fit.survey_amount[channel, point], fit.survey_score[channel, point] = fit.amount[channel], score - base
            best, best_amount = max(best, score), where(score > best, fit.amount[channel], best_amount)
    fit.amount[channel] = fitted
    return where(best > base, max(best_amount, LEAST_AMOUNT), fitted)


@inner_kernel
def explain(ion: Record, fit: Record, trial: Record, prior: Record, thorough: bool) -> None:
    """Leaves the best fit in `fit`, and the cells judged by it.

    A `thorough` search starts from several apexes, and surveys the amounts of the `wanted` channels.
    """
    if prior.exchange:
        set_incorporation_prior(ion)
    everywhere = ion.enter > 0
    starts = 1 + len(_OTHER_APEXES) * thorough
    for attempt in range(starts + 2 * thorough):
        slack, rounds = 1.0, 5
        if attempt < starts:
            if prior.exchange:
                trial.incorporation = ion.incorporation
                draw_heavy_envelope(ion, trial)
            apex_seconds = _OTHER_APEXES[attempt - 1] * prior.sigma_seconds if attempt else likely_apex(ion, prior)
            start(ion, trial, prior, apex_seconds)
            slack = 0.25 if attempt else 1.0
        else:
            _copy(ion, prior, fit, trial, everywhere)
            slack, rounds = 0.0, 3
            if attempt > starts:
                for channel in range(ion.channels):
                    trial.amount[channel] = _survey(ion, trial, prior, channel)
        _settle(ion, trial, prior, slack, rounds)
        _copy(ion, prior, trial, fit, trial.score > fit.score if attempt and attempt != starts else everywhere)
    if thorough:
        for channel in range(ion.channels):
            _survey(ion, fit, prior, channel)
        _settle(ion, fit, prior, 0.0, 0)
