"""One rate from many: points to peptides, and peptides to proteins, by the roll-up that ratios have.

A point gives a rate or a bound on it, so fitting the curve is finding the rate on which they agree.
"""

from typing import NamedTuple

import numpy as np

from tppquant.ratio.areas import Ratios, log_width
from tppquant.robust import Z95, group_median
from tppquant.rollup.ratios import roll_up
from tppquant.status import Status

_LEAST_POINT_SD = 0.02  # natural logarithms, as are the next two
_USUAL_DISH_SD = 0.05  # of a rate, where the series is too small to show it
_TRIED_SD = np.r_[0, np.geomspace(0.005, 1, 40)]
_FEWEST_CLUSTERS = 20
_PRIOR_FREEDOM = 4  # how far a protein's own scatter is drawn to that of all
_MOST_SQUARE, _MEAN_CAPPED_SQUARE = 6.25, 0.978  # a normal deviate's square, cut off at 2.5 squared, has this mean


class Joined(NamedTuple):
    """Without a rate, the interval holds the bounds, of which there may be one on each side."""

    rates: Ratios
    outlier: np.ndarray  # bool, for each member


def join_rates(group: np.ndarray, groups: int, members: Ratios, trust: np.ndarray, usual_per_hour: float) -> Joined:
    """A member may have two bounds as well. `usual_per_hour` is where open tails are closed around."""
    measured, floored, capped = members.status == Status.QUANTIFIED, members.ci_low > 0, members.ci_high < np.inf
    bounded = np.isin(members.status, (Status.LIGHT_ONLY, Status.HEAVY_ONLY))
    whole, over, under = (np.flatnonzero(each) for each in (~bounded, bounded & floored, bounded & capped))
    rows = np.concatenate([whole, over, under])
    sides = np.repeat([Status.HEAVY_ONLY, Status.LIGHT_ONLY], [len(over), len(under)]).astype(np.uint8)
    status = np.r_[members.status[whole], sides]

    def rolled(chosen: np.ndarray) -> tuple[Ratios, np.ndarray]:
        at = rows[chosen]
        scaled = Ratios(status[chosen], *(column[at] / usual_per_hour for column in members[1:]))
        (own, *values), _, outlier = roll_up(group[at], groups, scaled, trust[at])
        return Ratios(own, *(column * usual_per_hour for column in values)), at[outlier]

    rates, outliers = rolled(np.ones(len(rows), bool))
    unsettled = np.isin(rates.status, (Status.LIGHT_ONLY, Status.HEAVY_ONLY, Status.CONFLICTING_EVIDENCE))
    low = np.nan_to_num(rolled((status == Status.HEAVY_ONLY) & unsettled[group[rows]])[0].ci_low)
    high = np.fmin(rolled((status == Status.LIGHT_ONLY) & unsettled[group[rows]])[0].ci_high, np.inf)
    between = unsettled & (low > 0) & (low < high) & (high < np.inf)
    rates.status[between], rates.ci_low[between], rates.ci_high[between] = (
        Status.HEAVY_ONLY,
        low[between],
        high[between],
    )
    return Joined(rates, np.isin(np.arange(len(group)), outliers) & (measured | ~between[group]))


def shared_variance(
    group: np.ndarray, groups: int, cluster: np.ndarray, residual: np.ndarray, rates: Ratios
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


def widened(rates: Ratios, log_variance: np.ndarray) -> Ratios:
    """Bounds are left as they are."""
    measured, rate, more = rates.status == Status.QUANTIFIED, rates.heavy_to_light, Z95 * np.sqrt(log_variance)
    with np.errstate(divide="ignore", invalid="ignore"):
        low = rate * np.exp(-np.hypot(np.log(rate / rates.ci_low), more))
        high = rate * np.exp(np.hypot(np.log(rates.ci_high / rate), more))
    return rates._replace(ci_low=np.where(measured, low, rates.ci_low), ci_high=np.where(measured, high, rates.ci_high))
