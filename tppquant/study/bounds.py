"""What a protein's absence from some samples adds to a contrast."""

from typing import NamedTuple

import numpy as np

from tppquant.rollup.centre import UNCHANGED_FOLD
from tppquant.rollup.linear import Contrasts, group_means
from tppquant.study.profiles import Profiles
from tppquant.study.replication import Columns

_BY_CHANCE = 0.1
_FEW_REPLICATES = 0.25  # absences from a smaller share of a condition's samples only add to the error


class Bounds(NamedTuple):
    """For each protein. The first three have a row for the numerator and one for the denominator."""

    absent: np.ndarray  # bool: no measured value gives a change, and this side has ceilings that do
    patchy: np.ndarray  # bool: there is a measured change, but this side lacks the protein in many replicates
    rare: np.ndarray  # bool: likewise, but perhaps by chance; what was seen in so few was seen at its highest
    log2_change: np.ndarray  # with those ceilings as values; NaN unless just one side is `absent`
    unit_variance: np.ndarray
    doubt: np.ndarray  # the chance that an unchanged protein would be so `absent`
    log2_error: np.ndarray  # how far the absences from a few replicates would move the measured change


def find_bounds(profiles: Profiles, columns: Columns, fit: Contrasts, number: int, pair: tuple[int, int]) -> Bounds:
    """`fit` is of the measured values, and `pair` is its contrast with that `number`."""
    from scipy.special import comb

    seen, gone = np.isfinite(profiles.log2), np.isfinite(profiles.ceiling)
    linked = np.isfinite(fit.log2_fold_change[number])
    shortfall = fit.condition_effect + fit.block_effect - profiles.ceiling
    sides = [columns.condition == condition for condition in pair]
    absent, patchy, rare = np.zeros((3, 2, len(seen)), bool)
    filled, doubt, error = profiles.log2.copy(), np.ones(len(seen)), np.zeros(len(seen))
    for side, (own, other) in enumerate((sides, sides[::-1])):
        # Within a block that holds both conditions, two absences say nothing of their ratio.
        partners = other | ~np.isin(columns.block, columns.block[other])
        found = group_means(np.where(partners & ~own & (seen | gone), 1.0 * seen, np.nan), columns.block)
        cells = own & gone & (found > 0) & ~linked[:, None]
        absent[side], filled[cells] = cells.any(axis=1), profiles.ceiling[cells]
        # A protein that its own condition has only now and then is easily missed in the other.
        lost = 1 - group_means(np.where(other & (seen | gone), 1.0 * seen, np.nan), columns.block)
        doubt *= np.where(cells, np.fmax(profiles.doubt, lost), 1).prod(axis=1)

        short = own & (shortfall > np.log2(UNCHANGED_FOLD)) & linked[:, None]
        count, tried = short.sum(axis=1), (own & (seen | gone)).sum(axis=1)
        real = (count > 0) & (comb(tried, count) * np.where(short, profiles.doubt, 1).prod(axis=1) < _BY_CHANCE)
        patchy[side] = real & (count >= _FEW_REPLICATES * tried)
        few = [2 * (each & seen).sum(axis=1) < (each & (seen | gone)).sum(axis=1) for each in (own, other)]
        rare[side] = linked & few[0] & ~few[1]
        moved = np.where(short, shortfall, 0).sum(axis=1) / np.maximum(tried, 1)
        error = np.hypot(error, np.where(real & ~patchy[side], moved, 0))

    change, unit_variance = np.full((2, len(seen)), np.nan)
    rows = absent[0] != absent[1]
    bounded = columns.fit(filled[rows], [pair])
    change[rows], unit_variance[rows] = bounded.log2_fold_change[0], bounded.unit_variance[0]
    return Bounds(absent, patchy, rare, change, unit_variance, doubt, error)
