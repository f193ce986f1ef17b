"""One ratio from many: PSMs to peptides, and peptides to proteins."""

from typing import NamedTuple

import numpy as np

from tppquant.ratio.areas import Estimates, best_first, log_width
from tppquant.robust import group_median
from tppquant.rollup.consensus import BETWEEN_PEAKS, BETWEEN_PEPTIDES, STRAY_SHARE, Observations, find_consensus
from tppquant.status import Status
from tppquant.table import first_of_each

# Student's t spans 2.57 scales, and carries the information of the normal error that it stands for at 2.26.
_SCALES_IN_HALF_INTERVAL = 2.4
_UNKNOWN_HALF_INTERVAL = 0.5  # natural logarithms, as are the next two
_WIDEST_HALF_INTERVAL = 5.0
_FURTHEST_VALUE = 250.0  # beyond any measurement, and leaves a float room for the interval
_LEAST_TRUST = 0.01
_SCALE_ERROR = 0.01  # of a log ratio, at 95%: 2.3% at tenfold, which is twice what simulated instruments usually show
# Other ions pass for a few percent of absent partners, and their intervals span more than this.
_VAGUE_LOG_WIDTH, _BOUNDS_PER_VALUE = 0.5, 3


class Rollup(NamedTuple):
    """A row for each group, except `outlier`."""

    ratios: Estimates
    log2_spread: np.ndarray  # the standard deviation of the members that agree; NaN under two
    outlier: np.ndarray  # bool, for each member


def has_evidence(status: np.ndarray) -> np.ndarray:
    """Whether a status comes with a ratio or a bound."""
    return status <= Status.LOWER_BOUND


def psm_trust(probability: np.ndarray, expect: np.ndarray, quality: np.ndarray) -> np.ndarray:
    """The chance that a PSM's measurement is of the peptide it names.

    Without a probability, the chance that no random match would have scored as well stands in.
    """
    by_expect = np.maximum(np.exp(-np.clip(np.nan_to_num(expect), 0, 10)), 0.2)
    identified = np.clip(np.where(np.isnan(probability), by_expect, probability), _LEAST_TRUST, 1)
    return identified * (1 - 0.5 * (1 - np.clip(np.nan_to_num(quality, nan=1.0), 0, 1)) ** 2)


def highest_trust(group: np.ndarray, groups: int, trust: np.ndarray) -> np.ndarray:
    """A peptide is as sure as its surest PSM."""
    highest = np.full(groups, _LEAST_TRUST)
    np.maximum.at(highest, group, trust)
    return highest


def roll_up(
    group: np.ndarray,
    groups: int,
    members: Estimates,
    trust: np.ndarray | None = None,
    weight: np.ndarray | None = None,
    scatter: np.ndarray = BETWEEN_PEPTIDES,
) -> Rollup:
    """Join ratios and bounds robustly, by `group` (from 0 to `groups`). The order of the members does not matter.

    `trust` is the chance that a member was rightly identified and fitted, and `weight` the part of one independent
    measurement that it amounts to. A group without evidence takes the status of the member that came nearest to some.
    """
    status = np.full(groups, 255, np.uint8)
    np.minimum.at(status, group, np.where(has_evidence(members.status), Status.NO_SIGNAL, members.status))
    status[status == 255] = Status.NO_USABLE_PEPTIDE
    ratio, low, high, spread = np.full((4, groups), np.nan)
    result = Rollup(Estimates(status, ratio, low, high), spread, np.zeros(len(group), bool))
    ones = np.ones(len(group))
    rows, observations = _observe(group, members, ones if trust is None else trust, ones if weight is None else weight)
    if not rows.size:
        return result

    present = group[rows[observations.starts]]
    fit = find_consensus(observations, scatter)
    side, conflict, bound = _bounds(observations)
    # Bounds win only if they leave no measured ratio standing.
    measured, bounded = (
        np.maximum.reduceat(np.where(kind, fit.agreement, 0), observations.starts)
        for kind in (observations.side == 0, observations.side != 0)
    )
    cases = [(measured >= 0.5) | (measured > bounded), conflict, side < 0]
    status[present] = np.select(
        cases, [Status.QUANTIFIED, Status.CONFLICTING_EVIDENCE, Status.UPPER_BOUND], Status.LOWER_BOUND
    )
    ratio[present] = np.where(cases[0], np.exp(fit.centre), np.nan)
    low[present] = np.select(cases, [np.exp(fit.low), np.nan, 0.0], np.exp(bound))
    high[present] = np.select(cases, [np.exp(fit.high), np.nan, np.exp(bound)], np.inf)
    own = observations.group
    outlier = np.where(cases[0][own], fit.agreement < 0.5, conflict[own] | (observations.side != side[own]))
    result.outlier[rows] = outlier
    spread[present] = _spread(observations, fit.centre, ~outlier & (observations.side == 0)) / np.log(2)
    return result


def roll_up_peaks(
    peptide: np.ndarray, peptides: int, psms: Estimates, trust: np.ndarray, peak: np.ndarray, charge: np.ndarray
) -> Estimates:
    """Peptides from PSMs, counting each chromatographic peak once however many PSMs and charges hit it.

    The best PSM speaks for each charge of a peak, and together the charges weigh as much as the surest of them. A
    peptide with a single measurement keeps it as it is.
    """
    return join_peaks(peptide, peptides, psms, trust, peak, charge)[0]


def join_peaks(
    peptide: np.ndarray, peptides: int, psms: Estimates, trust: np.ndarray, peak: np.ndarray, charge: np.ndarray
) -> tuple[Estimates, np.ndarray]:
    """`roll_up_peaks`, and for each PSM whether all that spoke for its peak disagreed with the rest."""
    rows = np.flatnonzero(has_evidence(psms.status))
    rows = rows[best_first(psms.take(rows), trust[rows])]
    surest = highest_trust(peak[rows], peak.max(initial=0) + 1, trust[rows])
    rows = rows[first_of_each(peptide[rows], peak[rows], charge[rows])]
    # Pooled charges have one interval, but for the last digits.
    with np.errstate(over="ignore"):
        ends = [end[rows].astype(np.float32) for end in (psms.ci_low, psms.ci_high)]
    rows = rows[first_of_each(peptide[rows], peak[rows], *ends)]
    alone = np.bincount(peptide[rows], minlength=peptides)[peptide[rows]] == 1
    joined = np.concatenate([rows[~alone], np.flatnonzero(~has_evidence(psms.status))])
    vote = np.ones(len(peak))
    vote[rows] = _peak_votes(peak[rows], log_width(psms)[rows])
    members = psms.take(joined)
    ratios, _, outlier = roll_up(peptide[joined], peptides, members, surest[peak[joined]], vote[joined], BETWEEN_PEAKS)
    for column, own in zip(ratios, psms, strict=True):
        column[peptide[rows[alone]]] = own[rows[alone]]
    key = peptide * (peak.max(initial=0) + 2) + peak + 1
    agreeing = joined[~outlier & has_evidence(members.status)]
    return ratios, np.isin(key, np.setdiff1d(key[joined[outlier]], key[agreeing]))


def typical_error(group: np.ndarray, groups: int, members: Estimates, shared: np.ndarray) -> np.ndarray:
    """(groups, 2): a group has as much of a shared error as its typical member, however many members it has."""
    if not shared.any():
        return np.zeros((groups, 2))
    valued = members.status == Status.QUANTIFIED
    rows = valued | (has_evidence(members.status) & (np.bincount(group, valued, groups) == 0)[group])
    return np.nan_to_num(np.column_stack([group_median(group[rows], side[rows], groups) for side in shared.T]))


def scale_error(ratios: Estimates) -> np.ndarray:
    """(rows, 1): a weak partner is misjudged alike in all peptides, which meet one threshold and one background."""
    return _SCALE_ERROR * np.abs(np.nan_to_num(np.log(ratios.value)))[:, None]


def relative_ratios(top: Estimates, bottom: Estimates) -> Estimates:
    """With the log errors of both added in quadrature. A bound stays one, and `bottom` must have a ratio."""
    with np.errstate(divide="ignore", invalid="ignore"):
        (down, up), (under, over) = ((np.log(each[1] / each[2]), np.log(each[3] / each[1])) for each in (top, bottom))
        ratio, measured = top.value / bottom.value, top.status == Status.QUANTIFIED
        low = np.where(measured, ratio * np.exp(-np.hypot(down, over)), top.ci_low / bottom.ci_high)
        high = np.where(measured, ratio * np.exp(np.hypot(up, under)), top.ci_high / bottom.ci_low)
    known = bottom.status == Status.QUANTIFIED
    status = np.where(known, top.status, Status.NO_USABLE_PEPTIDE).astype(np.uint8)
    return Estimates(status, *(np.where(known, column, np.nan) for column in (ratio, low, high)))


def _peak_votes(peak: np.ndarray, width: np.ndarray) -> np.ndarray:
    precision = np.clip(np.nan_to_num(width, nan=np.inf), 1e-3, 2 * _WIDEST_HALF_INTERVAL) ** -2
    highest = np.zeros(peak.max(initial=0) + 1)
    np.maximum.at(highest, peak, precision)
    return highest[peak] / np.bincount(peak, precision)[peak]


def _observe(
    group: np.ndarray, members: Estimates, trust: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, Observations]:
    """The members that have a ratio or a bound, in an order that depends only on their values."""
    side = np.select([members.status == Status.UPPER_BOUND, members.status == Status.LOWER_BOUND], [-1, 1], 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        value = np.log(np.select([side < 0, side > 0], [members.ci_high, members.ci_low], members.value))
        halves = np.array([value - np.log(members.ci_low), np.log(members.ci_high) - value])
    halves[:, side != 0] = np.nan
    halves = np.clip(np.nan_to_num(halves, nan=_UNKNOWN_HALF_INTERVAL), 0, _WIDEST_HALF_INTERVAL)
    down, up = halves / _SCALES_IN_HALF_INTERVAL
    # A missing partner without a bound still says that the other one is the larger.
    value = np.where((side != 0) & ~np.isfinite(value), 0.0, value)
    rows = np.flatnonzero(has_evidence(members.status) & np.isfinite(value) & (weight > 0))
    value = np.clip(value, -_FURTHEST_VALUE, _FURTHEST_VALUE)
    rows = rows[np.lexsort([column[rows] for column in (weight, trust, up, down, side, value, group)])]
    sure = (1 - STRAY_SHARE) * np.clip(trust, 0.05, 1)
    return rows, Observations(group, value, side, down, up, sure, weight).take(rows)


def _bounds(observations: Observations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each group: the side that its bounds favour, whether the other side has near as many, and the joint bound.

    That is the tightest quartile of the bounds, as the very tightest is the likeliest to be of another peptide.
    """
    votes = observations.trust * observations.weight
    under, over = (observations.total(np.where(observations.side == side, votes, 0)) for side in (-1, 1))
    side = np.where(under > over, -1, 1)
    agreeing = observations.side == side[observations.group]
    order = np.lexsort((-observations.side * observations.value, ~agreeing, observations.group))
    quartile = np.maximum(observations.total(1 * agreeing) - 1, 0) // 4
    conflict = 1.5 * np.minimum(under, over) > np.maximum(under, over)
    return side, conflict, observations.value[order[observations.starts + quartile]]


def _spread(observations: Observations, centre: np.ndarray, counted: np.ndarray) -> np.ndarray:
    squares = observations.total(np.where(counted, (observations.value - centre[observations.group]) ** 2, 0))
    count = observations.total(1 * counted)
    return np.where(count > 1, np.sqrt(squares / np.maximum(count - 1, 1)), np.nan)


def outnumbered_as_bounds(group: np.ndarray, groups: int, members: Estimates) -> Estimates:
    """Where nearly all of a group lack one channel, a vague value is likelier another ion's, and only a limit."""
    valued = members.status == Status.QUANTIFIED
    vague, values = valued & (log_width(members) > _VAGUE_LOG_WIDTH), np.bincount(group, valued, groups)
    below, above = (
        vague & (np.bincount(group, members.status == bound, groups) >= _BOUNDS_PER_VALUE * values)[group]
        for bound in (Status.UPPER_BOUND, Status.LOWER_BOUND)
    )
    below, above = below & ~above, above & ~below
    return Estimates(
        np.select([below, above], [Status.UPPER_BOUND, Status.LOWER_BOUND], members.status).astype(np.uint8),
        np.where(below | above, np.nan, members.value),
        np.where(below, 0.0, members.ci_low),
        np.where(above, np.inf, members.ci_high),
    )
