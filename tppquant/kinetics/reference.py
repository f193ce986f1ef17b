"""Degradation and synthesis apart, in a pulse to which one constant sample was added.

With the rate of loss k and that of synthesis s, old protein over the reference is level x exp(-k t), and new protein
over the reference is s (1 - exp(-k t)) / k. Each point gives both rates, and they are joined as any curve's are.

A point's amounts are its own shares of old and new, times its protein's total over the reference in that sample. So a
peptide that is off in the reference, or missing from it, still has a right curve.
"""

from typing import NamedTuple

import numpy as np

from tppquant.kinetics.amounts import Amounts, protein_amounts
from tppquant.kinetics.curves import Curves, fit_rates, new_shares, widened
from tppquant.kinetics.levels import Lines, fit_lines, least_rates
from tppquant.kinetics.points import Peptides, Points, rates_per_hour
from tppquant.kinetics.pool import Pool
from tppquant.kinetics.series import Series
from tppquant.ratio.areas import Estimates, log_width, scaled
from tppquant.robust import Z95
from tppquant.rollup.ratios import has_evidence, roll_up
from tppquant.status import Status

NOT_IN_REFERENCE, NO_OLD_PROTEIN, TOO_FEW_TIMES = "not_in_reference", "no_old_protein", "too_few_times"
_LEAST_SHARE = 1e-3  # under which no bound goes
_WIDEST_LOG_SHARE = 2.0  # a trace of old form with a wider interval cannot hold the end of a line


class Balance(NamedTuple):
    """What a reference adds to the curves of loss. A protein has a row for each condition, in turn."""

    amounts: Amounts
    replaced: Estimates  # for each point, as are the next two: the share of it that is new
    old_to_reference: Estimates
    new_to_reference: Estimates
    obstacle: np.ndarray  # for each protein, as are the rest: why it has no rate of loss, or ""
    start_to_reference: Estimates
    synthesis: Estimates  # in amounts of the reference, per hour
    synthesis_to_loss: Estimates  # 1 in a steady state
    synthesis_quality: np.ndarray


def fit_balance(
    series: Series, peptides: Peptides, proteins: int, points: Points, pool: Pool, conversion: np.ndarray,
    totals: Estimates,
) -> tuple[Curves, Balance]:  # fmt: skip
    """`totals` is each point's old and new form together over the reference. The curves' shares are those lost."""
    conditions, hours = len(series.conditions), series.time_hours[points.sample]
    replaced, protein = new_shares(peptides, points, pool, conversion), peptides.protein[points.peptide]
    totals = scaled(totals, 1 / _unmixed_shares(peptides, points, pool, replaced))
    amounts = protein_amounts(series, peptides, proteins, points, totals)
    amount, variance = (_padded(each)[protein, points.sample] for each in (amounts.log_amount, amounts.variance))
    kept = Estimates(replaced.status, 1 - replaced.value, 1 - replaced.ci_high, 1 - replaced.ci_low)
    old, new = (_times(_with_bounds(share), amount, variance) for share in (kept, replaced))

    row = np.where(protein >= 0, protein * conditions + series.condition[points.sample], -1)
    old_of_rows = _old_by_sample(series, points, protein, _with_bounds(kept), amounts)
    lines = fit_lines(series.time_hours, old_of_rows)
    lost = _lost_shares(old, _padded(lines.log_level)[row], hours, replaced)
    curves = fit_rates(series, peptides, proteins, points, pool, lost, rates_per_hour(lost, hours))
    pool_sd = _pool_error(series, pool, amounts, old_of_rows, lines)
    loss = _with_line_errors(curves.protein_rates, lines, pool_sd, least_rates(series.time_hours, old_of_rows))

    made, shift = _fit_synthesis(series, peptides, points, pool, amounts, row, new, loss)
    synthesis = made.protein_rates

    level_variance = np.repeat(amounts.level_variance, conditions)
    ones = Estimates(np.zeros(len(level_variance), np.uint8), *np.ones((3, len(level_variance))))
    balance = Balance(
        amounts, replaced, old, new,
        obstacle=_obstacles(series, amounts, old_of_rows, lines, loss, row),
        start_to_reference=_times(ones, lines.log_level, lines.level_variance + level_variance),
        synthesis=widened(synthesis, level_variance).widened(np.abs(shift).T),
        synthesis_to_loss=_over_loss(synthesis, loss, lines, shift),
        synthesis_quality=made.quality,
    )  # fmt: skip
    return curves._replace(protein_rates=loss), balance


def _padded(values: np.ndarray) -> np.ndarray:
    """With a last row of NaN, which is what a shared peptide's -1 picks."""
    return np.concatenate([values, np.full((1, *values.shape[1:]), np.nan)])


def _without(estimates: Estimates, unknown: np.ndarray) -> Estimates:
    status = np.where(unknown & has_evidence(estimates.status), Status.NO_SIGNAL, estimates.status).astype(np.uint8)
    return Estimates(status, *(np.where(unknown, np.nan, column) for column in estimates[1:]))


def _unmixed_shares(peptides: Peptides, points: Points, pool: Pool, replaced: Estimates) -> np.ndarray:
    """For each point, the share of its peptide whose sites all have one label, and which the two channels hold."""
    sites, share = peptides.sites[points.peptide], np.nan_to_num(replaced.value)
    new, old = (
        np.prod(each.share[points.sample] ** sites, axis=1) + np.prod((1 - each.share[points.sample]) ** sites, axis=1)
        for each in pool
    )
    return share * new + (1 - share) * old


def _with_bounds(share: Estimates) -> Estimates:
    """A share whose interval reaches 0 is only an upper bound."""
    known, floored = has_evidence(share.status), share.ci_low > 0
    status = np.select([~known, floored], [share.status, Status.QUANTIFIED], Status.UPPER_BOUND).astype(np.uint8)
    high = np.maximum(share.ci_high, _LEAST_SHARE)
    return Estimates(status, np.where(floored, share.value, np.nan), share.ci_low, high)


def _times(share: Estimates, log_amount: np.ndarray, variance: np.ndarray) -> Estimates:
    error = Z95 * np.sqrt(np.nan_to_num(variance))
    return _without(scaled(share, np.exp(log_amount)).widened(np.c_[error, error]), np.isnan(log_amount))


def _old_by_sample(series: Series, points: Points, protein: np.ndarray, kept: Estimates, amounts: Amounts) -> Estimates:
    """(proteins in conditions, samples): old protein over the reference; NaN in the samples of other conditions."""
    rows, (proteins, samples) = np.flatnonzero(protein >= 0), amounts.log_amount.shape
    cell = protein[rows] * samples + points.sample[rows]
    shares = roll_up(cell, proteins * samples, kept.take(rows), points.trust[rows]).ratios
    faint = (shares.status == Status.QUANTIFIED) & (log_width(shares) > _WIDEST_LOG_SHARE)
    shares.status[faint], shares.value[faint], shares.ci_low[faint] = Status.UPPER_BOUND, np.nan, 0
    old = _times(shares, amounts.log_amount.ravel(), amounts.variance.ravel())
    conditions = len(series.conditions)
    by_row = Estimates(*(np.repeat(column.reshape(proteins, samples), conditions, axis=0) for column in old))
    return _without(by_row, ~_own_samples(series, proteins))


def _own_samples(series: Series, proteins: int) -> np.ndarray:
    """(proteins in conditions, samples): whether the sample is of that condition."""
    return np.tile(np.arange(len(series.conditions))[:, None] == series.condition, (proteins, 1))


def _lost_shares(old: Estimates, log_level: np.ndarray, hours: np.ndarray, replaced: Estimates) -> Estimates:
    """For each point, the share of the protein of time 0 that is gone. At time 0 that is what seems new."""
    left = _without(scaled(old, np.exp(-log_level)), np.isnan(log_level))
    value = np.where(left.status == Status.UPPER_BOUND, 0, left.value)
    # More than there was at first is a chance excess, and bounds the loss no more tightly than no loss would.
    excess = np.maximum(value, 1)
    lost = (np.maximum(1 - each / excess, 0) for each in (value, left.ci_high, left.ci_low))
    columns = zip(replaced, (left.status, *lost), strict=True)
    return Estimates(*(np.where(hours == 0, at_start, later) for at_start, later in columns))


def _pool_error(series: Series, pool: Pool, amounts: Amounts, old: Estimates, lines: Lines) -> np.ndarray:
    """For each protein, how far its rate would move if the pool were richer by its error."""
    total = np.repeat(np.exp(amounts.log_amount), len(series.conditions), axis=0)
    more = (total - old.value) * (pool.enrichment.sd / pool.enrichment.share).mean(axis=1)
    moved = fit_lines(series.time_hours, scaled(old, 1 + more / old.value))
    return np.nan_to_num(np.abs(moved.rate_per_hour - lines.rate_per_hour))


def _with_line_errors(rates: Estimates, lines: Lines, pool_sd: np.ndarray, least_per_hour: np.ndarray) -> Estimates:
    """A protein's points share its level and the pool, and those of a sample its amount."""
    shared, whole = (Z95 * np.hypot(sd, pool_sd) for sd in (lines.shared_rate_sd, np.sqrt(lines.rate_variance)))
    measured, rate = rates.status == Status.QUANTIFIED, rates.value
    down, up = (np.maximum(np.hypot(gap, shared), whole) for gap in (rate - rates.ci_low, rates.ci_high - rate))
    low = np.maximum(np.where(measured, rate - down, rates.ci_low - shared), 0)
    high = np.where(measured, rate + up, rates.ci_high + shared)
    # An old form that vanishes needs no level to give a bound.
    vanished = np.isnan(lines.log_level) & np.isfinite(least_per_hour)
    status = np.where(vanished, Status.LOWER_BOUND, rates.status).astype(np.uint8)
    return Estimates(status, rate, np.where(vanished, least_per_hour, low), np.where(vanished, np.inf, high))


def _fit_synthesis(
    series: Series, peptides: Peptides, points: Points, pool: Pool, amounts: Amounts, row: np.ndarray, new: Estimates,
    loss: Estimates,
) -> tuple[Curves, np.ndarray]:  # fmt: skip
    """With (2, proteins): how far each log rate would move if the loss were at either end of its interval."""
    hours = series.time_hours[points.sample]
    low, capped = np.nan_to_num(loss.ci_low), loss.ci_high < np.inf
    high = np.where(capped, loss.ci_high, low)
    rate = np.where(np.isfinite(loss.value), loss.value, (low + high) / 2)
    kept_hours = np.where(hours > 0, _kept_hours(_padded(rate)[row], hours), np.nan)
    per_hour = _without(scaled(new, 1 / kept_hours), hours == 0)
    # If the loss may be any faster, so may the synthesis.
    least = ~np.r_[capped, True][row] & has_evidence(per_hour.status)
    per_hour.status[least], per_hour.value[least], per_hour.ci_high[least] = Status.LOWER_BOUND, np.nan, np.inf
    per_hour = _without(per_hour, least & ~(per_hour.ci_low > 0))
    made = fit_rates(series, peptides, len(amounts.log_amount), points, pool, new, per_hour)
    usual_hours, amount_variance = _typical(series, amounts, row, points.sample, per_hour)
    shift = np.array([np.log(_kept_hours(rate, usual_hours) / _kept_hours(end, usual_hours)) for end in (low, high)])
    return made._replace(protein_rates=widened(made.protein_rates, amount_variance)), shift


def _kept_hours(loss_per_hour: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """How many hours' worth of synthesis is there after these `hours`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(loss_per_hour > 0, -np.expm1(-loss_per_hour * hours) / loss_per_hour, hours)


def _typical(
    series: Series, amounts: Amounts, row: np.ndarray, sample: np.ndarray, rates: Estimates
) -> tuple[np.ndarray, np.ndarray]:
    """For each protein, the time that its synthesis mostly rests on, and the variance that its amounts bring."""
    rows = len(amounts.log_amount) * len(series.conditions)
    own = np.flatnonzero((row >= 0) & (rates.status == Status.QUANTIFIED))
    weight = np.zeros((rows, len(series)))
    np.add.at(weight, (row[own], sample[own]), log_width(rates)[own] ** -2)
    total, variance = weight.sum(axis=1), np.repeat(np.nan_to_num(amounts.variance), len(series.conditions), axis=0)
    weight /= np.where(total > 0, total, 1)[:, None]
    return np.where(total > 0, weight @ series.time_hours, series.time_hours.max()), (weight**2 * variance).sum(axis=1)


def _over_loss(synthesis: Estimates, loss: Estimates, lines: Lines, shift: np.ndarray) -> Estimates:
    """Synthesis over the loss of the amount at time 0. A faster loss goes with a higher level, and with more made."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = scaled(synthesis, 1 / (loss.value * np.exp(lines.log_level)))
        # Of the level's variance, this share goes with the rate's error.
        tied = np.nan_to_num(lines.shared_rate_sd**2 / lines.rate_variance)
        hours = np.nan_to_num(np.sqrt(tied * lines.level_variance / lines.rate_variance))
        up, down = (
            np.abs(moved - np.log(end / loss.value) - hours * (end - loss.value))
            for end, moved in zip((loss.ci_low, loss.ci_high), shift, strict=True)
        )
    free = Z95 * np.sqrt(np.maximum(1 - tied, 0) * lines.level_variance)
    unknown = ~(np.isfinite(loss.value) & (loss.ci_low > 0))
    return _without(ratio.widened(np.nan_to_num(np.c_[np.hypot(down, free), np.hypot(up, free)])), unknown)


def _obstacles(
    series: Series, amounts: Amounts, old: Estimates, lines: Lines, loss: Estimates, row: np.ndarray
) -> np.ndarray:
    identified = np.bincount(row[row >= 0], minlength=len(loss.status)) > 0
    blocked = identified & np.isnan(lines.log_level) & ~has_evidence(loss.status)
    measured = np.repeat(np.isfinite(amounts.log_amount), len(series.conditions), axis=0)
    measured &= _own_samples(series, len(amounts.log_amount))
    cases = [~blocked, ~measured.any(axis=1), ~np.isfinite(old.value).any(axis=1)]
    return np.select(cases, ["", NOT_IN_REFERENCE, NO_OLD_PROTEIN], TOO_FEW_TIMES).astype(object)
