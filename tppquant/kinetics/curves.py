"""Each protein's curve in each condition, and how well its points follow it."""

from typing import NamedTuple

import numpy as np

from tppquant.kinetics.points import Peptides, Points, rates_per_hour, replaced_shares
from tppquant.kinetics.pool import Pool
from tppquant.kinetics.rates import join_rates, shared_variance, widened
from tppquant.kinetics.series import Series
from tppquant.ratio.areas import Ratios
from tppquant.robust import group_median
from tppquant.rollup.ratios import has_evidence
from tppquant.status import Status

_CLOSE_FOLD = 1.3  # a point agrees with a curve if its interval comes this close to the rate
_COMMON_SD = 0.015  # of a log rate: errors of the envelopes and of weak peaks, which no number of points averages away
_POOR_QUALITY = 0.5  # an even split does not say which half is right
_ALIKE_POINTS = 3  # so many at one time are no strays, however far they lie from their peptides' curves


class Curves(NamedTuple):
    """Rates are those of all loss, growth included. A peptide or protein has a row for each condition, in turn."""

    replaced: Ratios  # for each point, as are the next three
    rates: Ratios
    agrees: np.ndarray  # with its protein's curve; false without one
    protein: np.ndarray  # its row among the proteins, or -1
    peptide_rates: Ratios
    peptide_outlier: np.ndarray
    protein_rates: Ratios
    quality: np.ndarray
    r_squared: np.ndarray


def fit_curves(
    series: Series, peptides: Peptides, proteins: int, points: Points, pool: Pool, conversion: np.ndarray
) -> Curves:
    """`conversion` is that of arginine to proline, in each sample."""
    conditions, hours = len(series.conditions), series.time_hours[points.sample]
    unconverted = (1 - conversion[points.sample]) ** peptides.prolines[points.peptide]
    replaced = replaced_shares(points.new_to_old, peptides.sites[points.peptide], points.sample, pool, unconverted)
    rates = rates_per_hour(replaced, hours)
    usual = float(np.exp(-np.log(series.time_hours[series.time_hours > 0]).mean()))

    peptide = points.peptide * conditions + series.condition[points.sample]
    owner = np.where(peptides.protein[:, None] >= 0, peptides.protein[:, None] * conditions + np.arange(conditions), -1)
    owner, groups = owner.ravel(), proteins * conditions
    of_peptides = join_rates(peptide, len(owner), rates, points.trust, usual)
    trust = np.zeros(len(owner))
    np.maximum.at(trust, peptide, points.trust * has_evidence(rates.status))
    own = np.flatnonzero((owner >= 0) & (np.bincount(peptide, minlength=len(owner)) > 0))
    of_proteins = join_rates(owner[own], groups, of_peptides.rates.take(own), trust[own], usual)
    peptide_outlier = np.isin(np.arange(len(owner)), own[of_proteins.outlier])

    protein, time = owner[peptide], np.unique(hours, return_inverse=True)[1]
    rows = np.flatnonzero((rates.status == Status.QUANTIFIED) & (protein >= 0) & ~peptide_outlier[peptide])
    residual = np.log(rates.heavy_to_light / of_peptides.rates.heavy_to_light[peptide])[rows]
    stray = of_peptides.outlier[rows] & (_at_once(protein[rows], time[rows]) < _ALIKE_POINTS)
    residual[stray | (np.bincount(peptide[rows], ~stray)[peptide[rows]] < 2)] = np.nan
    variance = shared_variance(protein[rows], groups, time[rows], residual, rates.take(rows))
    if series.replicated.any():
        replicate = np.unique(series.replicate, return_inverse=True)[1][points.sample[rows]]
        variance += shared_variance(protein[rows], groups, replicate, residual, rates.take(rows))
    # A pool that is judged too rich makes every share too small by as much.
    pool_variance = ((pool.enrichment.sd / pool.enrichment.share) ** 2).mean(axis=1)[points.sample[rows]]
    variance += np.nan_to_num(group_median(protein[rows], pool_variance, groups))
    protein_rates = widened(of_proteins.rates, variance + _COMMON_SD**2)

    rate = np.r_[protein_rates.heavy_to_light, np.nan][protein]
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
    return Curves(
        replaced, rates, agrees, protein, of_peptides.rates, peptide_outlier, protein_rates, quality, r_squared
    )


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
