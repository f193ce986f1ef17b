"""Gives each ion its mobility: near the one that was stated, or else where its isotopes show most convincingly."""

from dataclasses import replace

import numpy as np

from tppquant.extract.clusters import Extractor
from tppquant.extract.mobility.conformers import over_all_conformers
from tppquant.extract.mobility.likeness import log_odds_of_peptide
from tppquant.extract.mobility.mobilograms import (
    BINS_PER_SD,
    at_own_time,
    bin_width,
    local_tops,
    parabola_top,
    smoothed,
    uphill_from_middle,
)
from tppquant.extract.mobility.windows import at_mobility, trend_terms
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors
from tppquant.parallel.threads import batches, in_threads

# Set by trial, on simulated seed 1. An sd is that of a mobility peak.
_NOTABLE_IONS = 4.0  # from this many in a window on, more count only by their logarithm
_SIGNAL_WEIGHT = 4.0  # of that logarithm, against the log likelihood of a stated mobility
_REACH_SDS, _TOP_REACH_SDS = 3, 7
_CANDIDATES = 4
_ELSEWHERE_SD = 0.7  # the least doubt in a value that another run, or another fit, has given
# Where a neighbour is looked for, and how far an edge moves: for each unit of its log relative height, and at most.
_BEYOND_SDS, _INWARD_SDS, _MOST_INWARD_SDS = 3.0, 0.6, 1.75
_LEAST_CHANNEL = 0.05  # of the tallest: an absent channel must not close the window


def placed(
    extractor: Extractor, ions: Precursors, model: RunModel, *, of_search: bool = True, threads: int = 1
) -> Precursors:
    """With their `mobility` and `mobility_window`. The values that they bring are `of_search`, or else the run's."""
    if not extractor.scans.frames or model.mobility_sd is None or not len(ions):
        return ions
    stated, doubt = ions.mobility, model.mobility_offset_sd or model.mobility_sd
    if of_search:
        stated = stated + (np.nan if model.mobility_offset is None else model.mobility_offset)
    else:
        doubt = max(doubt, _ELSEWHERE_SD * model.mobility_sd)
    lowest, highest = extractor.scans.frames.mobility_range()
    known = (stated > lowest - doubt) & (stated < highest + doubt)

    def place(rows: np.ndarray) -> Precursors:
        own = ions.take(rows)
        if known[rows[0]]:
            own = at_mobility(own, _near_stated(extractor, own, model, stated[rows], doubt), model)
        else:
            own = at_mobility(own, _sought(extractor, own, model, lowest, highest), model)
        # An area needs all of the ion, and a ratio only the same part of each channel.
        return (over_all_conformers if own.mass_da.shape[1] == 1 else _away_from_neighbours)(extractor, own, model)

    order = np.argsort(ions.seconds, kind="stable")
    parts = [*batches(order[known[order]], 512), *batches(order[~known[order]], 512)]
    result = replace(ions, mobility=np.empty(len(ions)), mobility_window=np.empty((len(ions), 2)))
    for rows, found in zip(parts, in_threads(place, parts, threads), strict=True):
        result.mobility[rows], result.mobility_window[rows] = found.mobility, found.mobility_window
    return result


def nearest_tops(extractor: Extractor, ions: Precursors, model: RunModel) -> np.ndarray:
    """Uphill from each one's `mobility`, in its seen channel, whatever was expected of it.

    A faint ion is placed close to where it was expected, even if all that is there is the flank of another.
    """
    step, reach = bin_width(model), _TOP_REACH_SDS * BINS_PER_SD
    along = at_own_time(extractor, ions, model, ions.mobility - step * reach, 2 * reach + 1)
    level = np.sqrt(smoothed(along[np.arange(len(ions)), ions.channel], BINS_PER_SD).prod(axis=1))
    return ions.mobility + step * (parabola_top(level, uphill_from_middle(level)) - reach)


def _near_stated(
    extractor: Extractor, ions: Precursors, model: RunModel, stated: np.ndarray, doubt: float
) -> np.ndarray:
    step = bin_width(model)
    reach = int(_REACH_SDS * (doubt / step + BINS_PER_SD))
    off = step * np.arange(-reach, reach + 1)
    level = _SIGNAL_WEIGHT * _levels(extractor, ions, model, stated + off[0], len(off)) - (off / doubt) ** 2 / 2
    return stated + off[0] + step * parabola_top(level, uphill_from_middle(level))


def _sought(extractor: Extractor, ions: Precursors, model: RunModel, lowest: float, highest: float) -> np.ndarray:
    """Other ions share the m/z and the time, but seldom the whole envelope, its exact mass and the apex as well."""
    step, ion = bin_width(model), np.arange(len(ions))
    mobility = lowest + step * np.arange(int((highest - lowest) / step) + 2)
    level = _levels(extractor, ions, model, np.full(len(ions), lowest), len(mobility))
    tops, usual = local_tops(level), _log_prior(ions, model, mobility)
    # An ion without any signal is put where its like are.
    ranked = np.argsort(-np.where(tops, level + usual / 2, usual - 1e3), axis=1, kind="stable")[:, :_CANDIDATES]
    best, best_odds = np.zeros(len(ions)), np.full(len(ions), -np.inf)
    for top in ranked.T:
        trial = at_mobility(ions, lowest + step * parabola_top(level, top), model)
        odds = tops[ion, top] * log_odds_of_peptide(extractor, trial, model) + usual[ion, top]
        best, best_odds = np.where(odds > best_odds, trial.mobility, best), np.maximum(odds, best_odds)
    return best


def _log_prior(ions: Precursors, model: RunModel, mobility: np.ndarray) -> np.ndarray:
    """(ions, mobilities), by the run's trend. It is Student's t, since some peptides unfold and lie far from it."""
    if not model.mobility_trend:
        return np.zeros((len(ions), len(mobility)))
    *slopes, sd = model.mobility_trend
    off = (np.log(np.maximum(mobility, 1e-9)) - (trend_terms(ions) @ slopes)[:, None]) / sd
    return -2.5 * np.log1p(off**2 / 4)


def _levels(extractor: Extractor, ions: Precursors, model: RunModel, lowest: np.ndarray, bins: int) -> np.ndarray:
    """(ions, bins): how strongly the channels show at each mobility, each by the lower of its two tallest isotopes."""
    along = smoothed(at_own_time(extractor, ions, model, lowest, bins), BINS_PER_SD)
    return np.log1p(along.min(axis=2) / _NOTABLE_IONS).sum(axis=1, dtype=float)


def _away_from_neighbours(extractor: Extractor, ions: Precursors, model: RunModel) -> Precursors:
    """Draws in each edge of the window as far as a channel has a taller peak beyond it.

    Such a flank may have the ion's own envelope and elution, as an isomer's has, and the fit could not tell it.
    """
    assert model.mobility_sd
    beyond = round(_BEYOND_SDS * BINS_PER_SD)
    along = at_own_time(extractor, ions, model, ions.mobility - bin_width(model) * (beyond + 2), 2 * beyond + 5)
    level = smoothed(along, BINS_PER_SD / 2).min(axis=2)
    own = level[..., beyond + 2, None]
    own = np.maximum(own, _LEAST_CHANNEL * own.max(axis=1, keepdims=True)) + _NOTABLE_IONS
    inward_sds = np.minimum(_INWARD_SDS * np.log1p((level[..., [2, -3]] / own).max(axis=1)), _MOST_INWARD_SDS)
    return replace(ions, mobility_window=ions.mobility_window + model.mobility_sd * inward_sds * [1, -1])
