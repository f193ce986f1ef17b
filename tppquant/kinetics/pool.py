"""How much of the new label there is in the pool that new protein is made from, and in the protein of time 0.

Each site takes a label by itself. So with the odds x of the old label in new protein, and y of the new label in old
protein, the forms of a peptide with two sites obey (1 + xy) mixed = 2 x new + 2 y old, however much was replaced.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tppquant.kinetics.series import Series
from tppquant.results.label_check import ResidueShare, residue_share
from tppquant.robust import Z95
from tppquant.settings import CHANNELS
from tppquant.table import Rows

_ROUNDS = 3
_MOST_BACKGROUND = 0.3  # of the other protein in the mixed form, relative to the form that it is held against
_NEARLY_PURE = 0.97  # a lower bound from here up says as much as a value
# How far another estimate is expected to lie off: in another dish, residue or condition, and for each e-fold of time.
_OTHER_DISH_SD, _OTHER_RESIDUE_SD, _OTHER_CONDITION_SD, _OTHER_TIME_SD = 0.01, 0.05, 0.05, 0.04
_UNMEASURED_SD = 0.015


@dataclass(frozen=True)
class Forms(Rows):
    """A row for each ion in each run whose label sites are all of one residue. An unseen form has the area 0."""

    sample: np.ndarray
    residue: np.ndarray
    protein: np.ndarray
    area: np.ndarray  # (rows, forms), from the old form to the new one
    area_high: np.ndarray
    height_floors: np.ndarray


class Shares(NamedTuple):
    """(samples, residues): the new label's share."""

    share: np.ndarray
    sd: np.ndarray
    proteins: np.ndarray  # that the sample's own estimate rests on; 0 if the share is that of other samples, or assumed


class Pool(NamedTuple):
    enrichment: Shares  # in new protein
    baseline: Shares  # in old protein


def pure_pool(samples: int, residues: int) -> Pool:
    ones = np.ones((samples, residues))
    return Pool(*(Shares(share * ones, 0 * ones, np.zeros(ones.shape, np.int64)) for share in (1, 0)))


def estimate_pool(series: Series, residues: int, one_site: Forms, two_sites: Forms, chased: np.ndarray) -> Pool:
    """In the `chased` samples the old protein is the labelled one, and so need not be pure."""
    pool, at_start = pure_pool(len(series), residues), one_site.take(series.time_hours[one_site.sample] == 0)
    later = two_sites.take(series.time_hours[two_sites.sample] > 0)
    for _ in range(_ROUNDS if chased.any() else 1):
        baseline = _baseline(series, at_start, two_sites, pool.enrichment.share, chased)
        odds = (baseline.share / (1 - baseline.share))[later.sample, later.residue]
        found = [
            [_purity(later, odds, (later.sample == sample) & (later.residue == residue)) for residue in range(residues)]
            for sample in range(len(series))
        ]
        enrichment = _enrichment(series, found)
        if not enrichment.proteins.any():
            enrichment = _as_one(series, residues, later, odds)
        pool = Pool(enrichment, baseline)
    return pool._replace(enrichment=_with_drift(series, pool.enrichment))


def _with_drift(series: Series, enrichment: Shares) -> Shares:
    """Mixed forms weigh the rich part of a changing pool most, which overstates its mean by variance over mean.

    The pool is taken to have changed evenly from that of the first sample, and the overstatement as an error.
    """
    hours = np.where(series.time_hours > 0, series.time_hours, np.inf)
    first = np.where(series.condition[:, None] == series.condition, hours, np.inf).argmin(axis=1)
    share = enrichment.share
    return enrichment._replace(sd=np.hypot(enrichment.sd, (share - share[first]) ** 2 / 3 / share))


def _purity(forms: Forms, other_odds: np.ndarray, rows: np.ndarray, side: int = -1) -> ResidueShare:
    """Of the protein at this `side` of the forms, given the odds of its label in the protein at the other side."""
    own, other = forms.area[:, side], forms.area[:, -1 - side]
    rows = rows & (own > 0) & (2 * other_odds * other <= _MOST_BACKGROUND * own)
    forms, own, other, other_odds = forms.take(rows), own[rows], other[rows], other_odds[rows]
    mixed = forms.area[:, 1]
    seen, most = (
        (area - 2 * other_odds * other) / np.maximum(2 * own - other_odds * area, own)
        for area in (mixed, np.where(mixed > 0, mixed, forms.area_high[:, 1]))
    )
    return residue_share(forms.protein, forms.height_floors[:, side], np.maximum(seen, 0), np.maximum(most, 1e-4))


def _baseline(series: Series, at_start: Forms, two_sites: Forms, enrichment: np.ndarray, chased: np.ndarray) -> Shares:
    """From the samples of time 0 if there are any, and else from the mixed forms of slow proteins."""
    baseline = pure_pool(*enrichment.shape).baseline
    odds = (1 / enrichment - 1)[two_sites.sample, two_sites.residue]
    culture = np.where(chased, series.condition * len(CHANNELS) + series.new, -1)
    for alike in (culture == each for each in np.unique(culture[chased])):
        for residue in range(enrichment.shape[1]):
            first = at_start.take(alike[at_start.sample] & (at_start.residue == residue) & (at_start.area[:, 0] > 0))
            seen, most = (area[:, 1] / first.area[:, 0] for area in (first.area, first.area_high))
            found = residue_share(first.protein, first.height_floors[:, 0], seen, np.where(seen > 0, seen, most))
            if found.ci_low is None:
                slow = two_sites.area[:, 0] > two_sites.area[:, -1]
                found = _purity(two_sites, odds, alike[two_sites.sample] & (two_sites.residue == residue) & slow, 0)
            if found.ci_low is None:
                baseline.sd[alike, residue] = _UNMEASURED_SD
            else:
                purity, baseline.sd[alike, residue] = _value_and_sd(found)
                baseline.share[alike, residue], baseline.proteins[alike, residue] = 1 - purity, found.proteins
    return baseline


def _value_and_sd(found: ResidueShare) -> tuple[float, float]:
    low, high = found.ci_low or 0, found.ci_high or 1
    return found.incorporation or 1, max(high - low, 1e-3) / (2 * Z95)


def _enrichment(series: Series, found: list[list[ResidueShare]]) -> Shares:
    """Early on few mixed forms show, so each estimate leans on the others as far as it is less sure than they are."""
    result = pure_pool(len(found), len(found[0])).enrichment
    bounded = [
        (sample, residue, share)
        for sample, shares in enumerate(found)
        for residue, share in enumerate(shares)
        if share.ci_low is not None
    ]
    telling = [each for each in bounded if each[2].incorporation or (each[2].ci_low or 0) >= _NEARLY_PURE] or bounded
    if not telling:
        return result
    sample, residue, value, sd, proteins = map(
        np.array, zip(*((*at, *_value_and_sd(share), share.proteins) for *at, share in telling), strict=True)
    )
    log_hours = np.log(np.maximum(series.time_hours, series.time_hours[sample].min()))
    by_sample = (
        (_OTHER_DISH_SD * (np.arange(len(series))[:, None] != sample)) ** 2
        + (_OTHER_CONDITION_SD * (series.condition[:, None] != series.condition[sample])) ** 2
        + (_OTHER_TIME_SD * (log_hours[:, None] - log_hours[sample])) ** 2
    )
    by_residue = (_OTHER_RESIDUE_SD * (np.arange(len(found[0]))[:, None] != residue)) ** 2
    variance = sd**2 + by_sample[:, None] + by_residue
    # The errors of distant samples go together, so their weight falls faster than that of independent ones would.
    weight = variance**-2
    result.proteins[sample, residue] = proteins
    return Shares((weight * value).sum(axis=2) / weight.sum(axis=2), np.sqrt(variance.min(axis=2)), result.proteins)


def _as_one(series: Series, residues: int, forms: Forms, other_odds: np.ndarray) -> Shares:
    """For a series that is too small for more: one share for all samples and residues, in which each peak votes."""
    result, rows = pure_pool(len(series), residues).enrichment, np.ones(len(forms), bool)
    found = _purity(replace(forms, protein=np.arange(len(forms))), other_odds, rows)
    result.sd[:] = _UNMEASURED_SD
    if found.ci_low is not None:
        result.share[:], sd = _value_and_sd(found)
        result.sd[:] = np.hypot(sd, _UNMEASURED_SD)
        result.proteins[:] = len(np.unique(forms.protein))
    return result
