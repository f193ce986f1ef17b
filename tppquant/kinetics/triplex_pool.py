"""The pool of amino acids in a pulse with a reference, whose third channel hides the mixed forms.

If the new label's share of the pool is p, and x of a one-site peptide has the new form, then a two-site peptide of the
same protein has the ratio of new to old y = p x / (1 - 2x + p x). So p = y (1 - 2x) / (x (1 - y)).

Recycled label also passes for old protein that never goes. That narrows p further, but only within what the two-site
peptides allow, since a protein with a stable part looks the same.
"""

import numpy as np

from tppquant.kinetics.amounts import MEDIAN_ERROR, Amounts
from tppquant.kinetics.curves import new_shares
from tppquant.kinetics.levels import RATE_SD
from tppquant.kinetics.points import Peptides, Points
from tppquant.kinetics.pool import Pool, pure_pool
from tppquant.kinetics.series import Series
from tppquant.robust import Z95, group_median, robust_sd
from tppquant.status import Status

# Under these shares the new form is weak, and is seen only when it is too high; at a half, y is 1 whatever the pool.
_LEAST_SHARE, _MOST_SHARE = 0.08, 0.35
_FEWEST_PEPTIDES = 10
_LEAST_SD, _MOST_SD = 0.002, 0.05
_TRIED_DEVIATES = np.linspace(-4, 4, 65)
_TRIED_RATES = np.geomspace(0.02, 100, 150)  # times the last time
_MOST_PROTEINS = 100  # more would only make the curves' shape outweigh the two-site peptides
_SHARE_SD = 0.008  # of a protein's share in one sample
_MOST_MISFIT = 9.0


def with_triplex_enrichment(
    series: Series, peptides: Peptides, points: Points, pool: Pool, amounts: Amounts, known: np.ndarray
) -> Pool:
    """One share for each condition, from the samples whose starting label is `known`."""
    enrichment = pure_pool(*pool.baseline.share.shape).enrichment
    share = new_shares(peptides, points, pool._replace(enrichment=enrichment), np.zeros(len(series))).value
    protein, sites = peptides.protein[points.peptide], peptides.sites.sum(axis=1)[points.peptide]
    usable = (protein >= 0) & known[points.sample] & np.isfinite(share)
    single, shape = usable & (sites == 1), amounts.log_amount.shape
    cell = protein[single] * len(series) + points.sample[single]
    one_site = group_median(cell, share[single], shape[0] * shape[1]).reshape(shape)

    rows = np.flatnonzero(usable & (sites == 2) & (points.new_to_old.status == Status.QUANTIFIED) & (share < 0.5))
    x, y = one_site[protein[rows], points.sample[rows]], share[rows] / (1 - share[rows])
    telling = (x > _LEAST_SHARE) & (x < _MOST_SHARE)
    rows, x, y = rows[telling], x[telling], y[telling]
    found = y * (1 - 2 * x) / (x * (1 - y))
    for condition in range(len(series.conditions)):
        samples = series.condition == condition
        own = samples[points.sample[rows]]
        names, peptide = np.unique(points.peptide[rows[own]], return_inverse=True)
        if len(names) < _FEWEST_PEPTIDES:
            continue
        of_peptide = group_median(peptide, found[own], len(names))
        value, sd = float(np.median(of_peptide)), MEDIAN_ERROR * robust_sd(of_peptide) / np.sqrt(len(names))
        if sd > _MOST_SD or value <= -_TRIED_DEVIATES[0] * sd:
            continue
        tried = np.minimum(min(value, 1) + max(sd, _LEAST_SD) * _TRIED_DEVIATES, 1)
        seen = (each[:, samples] for each in (one_site, amounts.log_amount, amounts.variance))
        misfit = _misfits(tried, series.time_hours[samples], *seen) + _TRIED_DEVIATES**2
        weight = np.exp((misfit.min() - misfit) / 2)
        value = float(np.average(tried, weights=weight))
        sd = max(float(np.sqrt(np.average((tried - value) ** 2, weights=weight))), _LEAST_SD)
        enrichment.share[samples], enrichment.sd[samples] = value if value + Z95 * sd < 1 else 1, sd
        enrichment.proteins[samples] = len(np.unique(protein[rows[own]]))
    return pool._replace(enrichment=enrichment)


def _misfits(
    enrichments: np.ndarray, hours: np.ndarray, new_share: np.ndarray, log_amount: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """For each enrichment, the chi-square of the old protein that it leaves around exponential curves.

    The matrices are (proteins, samples). Amounts are not taken in logarithms, since they may come out under 0.
    """
    seen = np.isfinite(new_share + log_amount)
    rows = np.argsort(np.where(seen, variance, 1).sum(axis=1), kind="stable")[:_MOST_PROTEINS]
    seen, share, amount, variance = (
        np.nan_to_num(each[rows, None]) for each in (seen, new_share, np.exp(log_amount), variance)
    )
    lost = _TRIED_RATES[:, None] * hours / hours.max()
    left = np.exp(-lost)  # (rates, samples)
    misfits = []
    for enrichment in enrichments:
        old = (1 - share / enrichment) * amount
        error = old**2 * (variance + (RATE_SD * np.minimum(lost, 3)) ** 2) + (_SHARE_SD * amount) ** 2
        weight = seen / np.where(seen, error, 1)
        level = (weight * old * left).sum(axis=2) / np.maximum((weight * left**2).sum(axis=2), 1e-300)
        squares = np.minimum(weight * (old - np.maximum(level, 0)[..., None] * left) ** 2, _MOST_MISFIT)
        misfits.append(squares.sum(axis=2).min(axis=1).sum())
    return np.array(misfits)
