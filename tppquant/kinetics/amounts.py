"""How much there is of each protein in each sample, old and new together, against a triplex's third channel.

That channel is never mixed in exactly, so each sample is scaled until its steadiest proteins stay as they are.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tppquant.kinetics.points import Peptides, Points, gather_points
from tppquant.kinetics.series import Series
from tppquant.ratio.areas import Areas, Estimates, log_width, scaled
from tppquant.robust import MAD_TO_SD, Z95, group_median, robust_sd, row_medians
from tppquant.rollup.ratios import has_evidence, roll_up
from tppquant.status import Status
from tppquant.study.ions import Features, Ions

FEWEST_TO_SCALE = 10  # proteins; of fewer, the steadiest half says nothing about a sample's mixing
_ROUNDS = 8
_USUAL_SD = 0.05  # of a log amount from dish to dish, or from peptide to peptide, where there are too few to show it
_TRIED_SD = np.geomspace(0.01, 1, 40)
_MEDIAN_SQUARE = MAD_TO_SD**-2  # of a normal deviate
MEDIAN_ERROR = 1.25  # of a median, over that of a mean


class Amounts(NamedTuple):
    """Matrices are (proteins, samples), and NaN where a protein has no ratio to the reference."""

    log_amount: np.ndarray  # 0 for a typical protein in a steady state
    variance: np.ndarray  # with what dishes differ by
    peptides: np.ndarray  # that each rests on
    cells_to_reference: np.ndarray  # for each sample: what it was divided by; NaN if it had too few proteins for that
    level_variance: np.ndarray  # for each protein: of the error that all its amounts share


def totals_over(channel: int, series: Series, ions: Ions, peptides: Peptides, features: Features) -> Estimates:
    """For each point, the two other channels together over this one."""
    first, second = (each for each in range(3) if each != channel)
    summed = replace(features, areas=_summed(features.areas, first, second))
    as_pair = replace(series, new=np.full(len(series), first), old=np.full(len(series), channel))
    return gather_points(as_pair, ions, peptides, summed).new_to_old


def _summed(areas: Areas, into: int, other: int) -> Areas:
    changed = {name: getattr(areas, name).copy() for name in ("area", "area_low", "area_high", "channel_status")}
    both = [into, other]
    total = areas.area[:, both].sum(axis=1)
    down, up = (
        np.hypot(*np.nan_to_num(end[:, both] - areas.area[:, both]).T) for end in (areas.area_low, areas.area_high)
    )
    changed["area"][:, into], changed["area_low"][:, into], changed["area_high"][:, into] = (
        total,
        total - down,
        total + up,
    )
    changed["channel_status"][:, into] = areas.channel_status[:, both].max(axis=1)
    return replace(areas, **changed)


def protein_amounts(series: Series, peptides: Peptides, proteins: int, points: Points, totals: Estimates) -> Amounts:
    """`totals` is each point's ratio to the reference."""
    protein = peptides.protein[points.peptide]
    shape, rows = (proteins, len(series)), np.flatnonzero((protein >= 0) & has_evidence(totals.status))
    protein, peptide, totals = protein[rows], points.peptide[rows], totals.take(rows)
    cell, measured = protein * len(series) + points.sample[rows], totals.status == Status.QUANTIFIED
    offset = np.zeros(len(rows))
    offset[measured] = _peptide_offsets(peptide[measured], cell[measured], np.log(totals.value[measured]))
    joined, _, outlier = roll_up(cell, shape[0] * shape[1], scaled(totals, np.exp(-offset)), points.trust[rows])
    log_ratio, variance = np.log(joined.value).reshape(shape), (log_width(joined).reshape(shape) / (2 * Z95)) ** 2
    variance[np.isnan(log_ratio)] = np.nan
    log_mixing, mixing_variance = _mixing(series, log_ratio)
    log_amount = log_ratio - np.nan_to_num(log_mixing)
    variance += _dish_sd(series, log_amount, variance) ** 2 + mixing_variance
    counts = np.bincount(cell[measured & ~outlier], minlength=variance.size).reshape(shape)
    spread = robust_sd(offset[offset != 0]) if np.count_nonzero(offset) >= FEWEST_TO_SCALE else _USUAL_SD
    level_variance = (MEDIAN_ERROR * spread) ** 2 / np.maximum(counts.max(axis=1), 1)
    return Amounts(log_amount, variance, counts, np.exp(log_mixing), level_variance)


def _peptide_offsets(peptide: np.ndarray, cell: np.ndarray, log_ratio: np.ndarray) -> np.ndarray:
    """For each point, how far its peptide lies from its protein in all samples; 0 if it is seen in only one.

    Otherwise a peptide that is identified in some samples only would pass for a change of its protein.
    """
    peptides, cells = peptide.max(initial=0) + 1, cell.max(initial=0) + 1
    offset, repeated = np.zeros(len(peptide)), np.bincount(peptide, minlength=peptides)[peptide] > 1
    for _ in range(_ROUNDS):
        centre = group_median(cell, log_ratio - offset, cells)[cell]
        offset = np.where(repeated, group_median(peptide, log_ratio - centre, peptides)[peptide], 0)
    return offset


def _mixing(series: Series, log_ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each sample, the log of the cells over the reference, and its variance."""
    log_mixing, variance = np.full(len(series), np.nan), np.zeros(len(series))
    first_level = None
    for condition in range(len(series.conditions)):
        own = series.condition == condition
        log_mixing[own], variance[own], level = _steadiest_half(log_ratio[:, own])
        # Conditions are set side by side on the proteins that they share.
        shift = level if first_level is None else level - first_level
        shift = shift if np.isfinite(shift).any() else level
        if np.isfinite(shift).any():
            log_mixing[own] += np.nanmedian(shift)
            first_level = level - np.nanmedian(shift) if first_level is None else first_level
    variance[np.isnan(log_mixing)] = (2 * _USUAL_SD) ** 2
    return log_mixing, variance


def _steadiest_half(log_ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each sample's shift with its variance, and each protein's level.

    A median of all proteins would follow those that change, if most of them change one way.
    """
    seen = np.isfinite(log_ratio)
    seen &= seen.sum(axis=0) >= FEWEST_TO_SCALE
    log_ratio, count = np.where(seen, log_ratio, np.nan), seen.sum(axis=1)
    shift, residual = row_medians(log_ratio.T), np.empty(log_ratio.shape)
    level, steady = np.full(len(count), np.nan), count > 1
    if not steady.any():
        return np.full(len(shift), np.nan), np.zeros(len(shift)), level
    for _ in range(_ROUNDS):
        level = row_medians(log_ratio - shift)
        residual = log_ratio - level[:, None]
        for at in np.flatnonzero(seen[steady].any(axis=0)):
            shift[at] = np.nanmedian(residual[steady, at])
        scatter = np.nansum((residual - shift) ** 2, axis=1) / np.maximum(count - 1, 1)
        steady = (count > 1) & (scatter <= np.median(scatter[count > 1]))
    spread = MAD_TO_SD * row_medians(np.abs(residual[count > 1] - shift).T)
    return shift, np.nan_to_num(MEDIAN_ERROR * spread) ** 2 / np.maximum(seen[steady].sum(axis=0), 1), level


def _dish_sd(series: Series, log_amount: np.ndarray, variance: np.ndarray) -> float:
    """The least that explains how the typical protein differs between samples that are next to each other in time."""
    order = np.lexsort((series.time_hours, series.condition))
    alike = np.diff(series.condition[order]) == 0
    before, after = order[:-1][alike], order[1:][alike]
    squares, own = (log_amount[:, after] - log_amount[:, before]) ** 2, variance[:, after] + variance[:, before]
    squares, own = squares[np.isfinite(squares)], own[np.isfinite(squares)]
    if len(squares) < 2 * FEWEST_TO_SCALE:
        return _USUAL_SD
    enough = (sd for sd in _TRIED_SD if np.median(squares / (own + 2 * sd**2)) <= _MEDIAN_SQUARE)
    return float(next(enough, _TRIED_SD[-1]))
