"""Each protein's curve in each condition, and how well its points follow it.

A point gives a rate or a bound on it, so fitting the curve is finding the rate on which they agree: points to peptides,
and peptides to proteins, by the roll-up that ratios have.
"""

from typing import NamedTuple

import numpy as np

from tppquant.kinetics.points import Peptides, Points, rates_per_hour, replaced_shares
from tppquant.kinetics.pool import Pool
from tppquant.kinetics.series import Series
from tppquant.ratio.areas import Estimates, log_width
from tppquant.robust import Z95, group_median
from tppquant.rollup.ratios import has_evidence, roll_up
from tppquant.status import Status

_CLOSE_FOLD = 1.3  # a point agrees with a curve if its interval comes this close to the rate
_COMMON_SD = 0.015  # of a log rate: errors of the envelopes and of weak peaks, which no number of points averages away
_POOR_QUALITY = 0.5  # an even split does not say which half is right
_ALIKE_POINTS = 3  # so many at one time are no strays, however far they lie from their peptides' curves

_LEAST_POINT_SD = 0.02  # natural logarithms, as are the next two
_USUAL_DISH_SD = 0.05  # of a rate, where the series is too small to show it
_TRIED_SD = np.r_[0, np.geomspace(0.005, 1, 40)]
_FEWEST_CLUSTERS = 20
_PRIOR_FREEDOM = 4  # how far a protein's own scatter is drawn to that of all
_MOST_SQUARE, _MEAN_CAPPED_SQUARE = 6.25, 0.978  # a normal deviate's square, cut off at 2.5 squared, has this mean


class Curves(NamedTuple):
    """Rates are those of all loss, growth included. A peptide or protein has a row for each condition, in turn."""

    replaced: Estimates  # for each point, as are the next three
    rates: Estimates
    agrees: np.ndarray  # with its protein's curve; false without one
    protein: np.ndarray  # its row among the proteins, or -1
    peptide_rates: Estimates
    peptide_outlier: np.ndarray
    protein_rates: Estimates
    quality: np.ndarray
    r_squared: np.ndarray


def fit_curves(
    series: Series, peptides: Peptides, proteins: int, points: Points, pool: Pool, conversion: np.ndarray
) -> Curves:
    """`conversion` is that of arginine to proline, in each sample."""
    replaced = new_shares(peptides, points, pool, conversion)
    rates = rates_per_hour(replaced, series.time_hours[points.sample])
    return fit_rates(series, peptides, proteins, points, pool, replaced, rates)


def new_shares(peptides: Peptides, points: Points, pool: Pool, conversion: np.ndarray) -> Estimates:
    """For each point, the share of its peptide that was made since time 0."""
    unconverted = (1 - conversion[points.sample]) ** peptides.prolines[points.peptide]
    return replaced_shares(points.new_to_old, peptides.sites[points.peptide], points.sample, pool, unconverted)


def fit_rates(
    series: Series, peptides: Peptides, proteins: int, points: Points, pool: Pool, replaced: Estimates, rates: Estimates
) -> Curves:
    """From each point's rate, and the share that it stands for."""
    conditions, hours = len(series.conditions), series.time_hours[points.sample]
    usual = float(np.exp(-np.log(series.time_hours[series.time_hours > 0]).mean()))

    peptide = points.peptide * conditions + series.condition[points.sample]
    owner = np.where(peptides.protein[:, None] >= 0, peptides.protein[:, None] * conditions + np.arange(conditions), -1)
    owner, groups = owner.ravel(), proteins * conditions
    peptide_rates, point_outlier = join_rates(peptide, len(owner), rates, points.trust, usual)
    trust = np.zeros(len(owner))
    np.maximum.at(trust, peptide, points.trust * has_evidence(rates.status))
    own = np.flatnonzero((owner >= 0) & (np.bincount(peptide, minlength=len(owner)) > 0))
    unwidened, own_outlier = join_rates(owner[own], groups, peptide_rates.take(own), trust[own], usual)
    peptide_outlier = np.isin(np.arange(len(owner)), own[own_outlier])

    protein, time = owner[peptide], np.unique(hours, return_inverse=True)[1]
    rows = np.flatnonzero((rates.status == Status.QUANTIFIED) & (protein >= 0) & ~peptide_outlier[peptide])
    residual = np.log(rates.value / peptide_rates.value[peptide])[rows]
    stray = point_outlier[rows] & (_at_once(protein[rows], time[rows]) < _ALIKE_POINTS)
    residual[stray | (np.bincount(peptide[rows], ~stray)[peptide[rows]] < 2)] = np.nan
    variance = shared_variance(protein[rows], groups, time[rows], residual, rates.take(rows))
    if series.replicated.any():
        replicate = np.unique(series.replicate, return_inverse=True)[1][points.sample[rows]]
        variance += shared_variance(protein[rows], groups, replicate, residual, rates.take(rows))
    # A pool that is judged too rich makes every share too small by as much.
    pool_variance = ((pool.enrichment.sd / pool.enrichment.share) ** 2).mean(axis=1)[points.sample[rows]]
    variance += np.nan_to_num(group_median(protein[rows], pool_variance, groups))
    protein_rates = widened(unwidened, variance + _COMMON_SD**2)

    rate = np.r_[protein_rates.value, np.nan][protein]
    agrees = (rates.ci_low <= rate * _CLOSE_FOLD) & (rate <= rates.ci_high * _CLOSE_FOLD)
    counted = np.flatnonzero(has_evidence(rates.status) & np.isfinite(rate))
    # One time always fits a curve, so its many peptides must not outvote the other times.
    vote = np.minimum(_ALIKE_POINTS / _at_once(protein[counted], time[counted]), 1)
    agreeing, votes = (np.bincount(protein[counted], each, groups) for each in (vote * agrees[counted], vote))
    with np.errstate(invalid="ignore"):
        quality = np.round(agreeing / votes, 12)  # an even split must not tip by a rounding error
    r_squared = _r_squared(protein[counted], groups, hours[counted], replaced[1][counted], protein_rates[1])
    poor = quality <= _POOR_QUALITY
    protein_rates.status[poor] = Status.POOR_FIT
    for column in protein_rates[1:]:
        column[poor] = np.nan
    return Curves(replaced, rates, agrees, protein, peptide_rates, peptide_outlier, protein_rates, quality, r_squared)


def _at_once(protein: np.ndarray, time: np.ndarray) -> np.ndarray:
    """For each point, how many its protein has at its time."""
    _, cell, count = np.unique(protein * (time.max(initial=0) + 1) + time, return_inverse=True, return_counts=True)
    return count[cell]


def _r_squared(
    protein: np.ndarray, groups: int, hours: np.ndarray, replaced: np.ndarray, rate_per_hour: np.ndarray
) -> np.ndarray:
    """Of the median share at each time, with none at time 0. NaN under two times."""
    times, time = np.unique(hours, return_inverse=True)
    shares = group_median(protein * len(times) + time, replaced, groups * len(times)).reshape(groups, len(times))
    misfit = np.nansum((shares + np.expm1(-rate_per_hour[:, None] * times)) ** 2, axis=1)
    count = np.isfinite(shares).sum(axis=1)
    spread = np.nansum(shares**2, axis=1) - np.nansum(shares, axis=1) ** 2 / (count + 1)
    return np.where((count > 1) & (spread > 0), 1 - misfit / np.maximum(spread, 1e-12), np.nan)


def join_rates(
    group: np.ndarray, groups: int, members: Estimates, trust: np.ndarray, usual_per_hour: float
) -> tuple[Estimates, np.ndarray]:
    """Each group's rate, and whether each member is an outlier. `usual_per_hour` is where open tails are closed around.

    Without a rate, the interval holds the bounds, of which a group or a member may have one on each side.
    """
    measured, floored, capped = members.status == Status.QUANTIFIED, members.ci_low > 0, members.ci_high < np.inf
    bounded = np.isin(members.status, (Status.UPPER_BOUND, Status.LOWER_BOUND))
    whole, over, under = (np.flatnonzero(each) for each in (~bounded, bounded & floored, bounded & capped))
    rows = np.concatenate([whole, over, under])
    sides = np.repeat([Status.LOWER_BOUND, Status.UPPER_BOUND], [len(over), len(under)]).astype(np.uint8)
    status = np.r_[members.status[whole], sides]

    def rolled(chosen: np.ndarray) -> tuple[Estimates, np.ndarray]:
        at = rows[chosen]
        scaled = Estimates(status[chosen], *(column[at] / usual_per_hour for column in members[1:]))
        (own, *values), _, outlier = roll_up(group[at], groups, scaled, trust[at])
        return Estimates(own, *(column * usual_per_hour for column in values)), at[outlier]

    rates, outliers = rolled(np.ones(len(rows), bool))
    unsettled = np.isin(rates.status, (Status.UPPER_BOUND, Status.LOWER_BOUND, Status.CONFLICTING_EVIDENCE))
    low = np.nan_to_num(rolled((status == Status.LOWER_BOUND) & unsettled[group[rows]])[0].ci_low)
    high = np.fmin(rolled((status == Status.UPPER_BOUND) & unsettled[group[rows]])[0].ci_high, np.inf)
    between = unsettled & (low > 0) & (low < high) & (high < np.inf)
    rates.status[between] = Status.LOWER_BOUND
    rates.ci_low[between], rates.ci_high[between] = low[between], high[between]
    return rates, np.isin(np.arange(len(group)), outliers) & (measured | ~between[group])


def shared_variance(
    group: np.ndarray, groups: int, cluster: np.ndarray, residual: np.ndarray, rates: Estimates
) -> np.ndarray:
    """What each group's log rate gains in variance because the points of a cluster, such as a time, err together.

    The points all have a rate. `residual` is its logarithm over their peptide's, and NaN where that says nothing.
    """
    width = int(cluster.max(initial=0)) + 1
    count = np.bincount(np.unique(group * width + cluster) // width, minlength=groups)
    rows = np.isfinite(residual)
    keys, member = np.unique(group[rows] * width + cluster[rows], return_inverse=True)
    residual, own = residual[rows], (log_width(rates)[rows] / (2 * Z95)) ** 2 + _LEAST_POINT_SD**2
    weight = 1 / (own + ((residual - group_median(member, residual, len(keys))[member]) / 2.4) ** 2)
    variance = 1 / np.bincount(member, weight)
    mean, owner = np.bincount(member, weight * residual) * variance, keys // width
    telling = np.bincount(owner, minlength=groups)[owner] > 1
    mean, variance, owner = mean[telling], variance[telling], owner[telling]

    def spread(sd: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each cluster's weighted square and its share of its group's weight, and the groups' weights."""
        weight = 1 / (variance + sd**2)
        total = np.bincount(owner, weight, groups)
        centre = np.bincount(owner, weight * mean, groups)[owner] / total[owner]
        return weight * (mean - centre) ** 2, weight / total[owner], total

    def too_wide(sd: float) -> bool:
        squares, leverage, _ = spread(sd)
        sure = variance <= np.median(variance)
        return bool(np.minimum(squares / (1 - leverage), _MOST_SQUARE)[sure].mean() > _MEAN_CAPPED_SQUARE)

    enough = len(mean) >= _FEWEST_CLUSTERS
    sd = next((each for each in _TRIED_SD if not too_wide(each)), _TRIED_SD[-1]) if enough else _USUAL_DISH_SD
    squares, _, total = spread(sd)
    freedom = np.maximum(np.bincount(owner, minlength=groups) - 1, 0)
    factor = np.maximum((_PRIOR_FREEDOM + np.bincount(owner, squares, groups)) / (_PRIOR_FREEDOM + freedom), 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(freedom > 0, factor / total - 1 / spread(0)[2], sd**2 / np.maximum(count, 1))


def widened(rates: Estimates, log_variance: np.ndarray) -> Estimates:
    """Bounds are left as they are."""
    measured, rate, more = rates.status == Status.QUANTIFIED, rates.value, Z95 * np.sqrt(log_variance)
    with np.errstate(divide="ignore", invalid="ignore"):
        low = rate * np.exp(-np.hypot(np.log(rate / rates.ci_low), more))
        high = rate * np.exp(np.hypot(np.log(rates.ci_high / rate), more))
    return rates._replace(ci_low=np.where(measured, low, rates.ci_low), ci_high=np.where(measured, high, rates.ci_high))
