"""Gives each ion its mobility: near the one that was stated, or else where its isotopes show most convincingly."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tppquant.extract.clusters import Extractor
from tppquant.extract.mobility.conformers import limits_between_isobars, over_all_conformers
from tppquant.extract.mobility.isobars import ISOBAR_WIDTHS, isobars
from tppquant.extract.mobility.likeness import likeness
from tppquant.extract.mobility.mobilograms import (
    BINS_PER_SD,
    at_own_time,
    bin_width,
    highest_near,
    local_tops,
    parabola_top,
    smoothed,
    uphill_from_middle,
)
from tppquant.extract.mobility.narrowing import away_from_neighbours
from tppquant.extract.mobility.windows import at_mobility, trend_terms
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors
from tppquant.parallel.threads import batches, in_threads
from tppquant.status import Status

# Set by trial, on simulated seed 1. An sd is that of a mobility peak.
_NOTABLE_IONS = 4.0  # from this many in a window on, more count only by their logarithm
_SIGNAL_WEIGHT = 4.0  # of that logarithm, against the log likelihood of a stated mobility
_REACH_SDS, _TOP_REACH_SDS = 3, 7
_OUTSIDE_SDS = 5  # a stated value that lies further outside the frames' range is no mobility
_CANDIDATES = 4
_TOP_SHARE = 0.6  # of the highest within two sds: under it, a channel is on a flank
# Another mobility is as likely if its log odds are so near the best and so high, and matters if its ratios differ.
_RIVAL_ODDS, _LEAST_RIVAL_ODDS, _RATIO_CV = 4.0, 8.0, 0.1
_ELSEWHERE_SD = 0.7  # the least doubt in a value that another run, or another fit, has given
_LEAST_CHANNEL = 0.05  # of the tallest, for a channel to show


def placed(
    extractor: Extractor, ions: Precursors, model: RunModel, *, of_search: bool = True, threads: int = 1
) -> Precursors:
    """With their `mobility`, its window and its status. The values that they bring are `of_search`, or the run's."""
    frames = extractor.scans.frames
    if not frames or model.mobility_sd is None or not len(ions):
        return ions
    stated, doubt = ions.mobility, model.mobility_offset_sd or model.mobility_sd
    lowest, highest = frames.mobility_range()
    if of_search:
        offset = np.nan if model.mobility_offset is None else model.mobility_offset
        stated = stated + offset + model.mobility_stretch * (stated - (lowest + highest) / 2)
    else:
        doubt = max(doubt, _ELSEWHERE_SD * model.mobility_sd)
    margin = _OUTSIDE_SDS * model.mobility_sd
    known = (stated > lowest - margin) & (stated < highest + margin)
    result = replace(at_mobility(ions, stated.copy(), model), mobility_status=np.zeros(len(ions), np.uint8))

    def update(parts: list[np.ndarray], step: Callable[[np.ndarray], Precursors]) -> None:
        for rows, found in zip(parts, in_threads(step, parts, threads), strict=True):
            for name in ("mobility", "mobility_window", "mobility_status"):
                getattr(result, name)[rows] = getattr(found, name)

    order = np.argsort(ions.seconds, kind="stable")
    with_value, without, every = (batches(rows, 512) for rows in (order[known[order]], order[~known[order]], order))
    update(with_value, lambda rows: _near_stated(extractor, result.take(rows), model, doubt))
    has_isobar = np.isin(np.arange(len(ions)), isobars(ions, ISOBAR_WIDTHS * model.peak_fwhm_seconds)[0])
    update(without, lambda rows: _sought(extractor, result.take(rows), model, has_isobar[rows]))
    # A ratio needs only the same part of each channel, but an area needs all of the ion.
    if ions.mass_da.shape[1] > 1:
        update(every, lambda rows: away_from_neighbours(extractor, result.take(rows), model))
    else:
        limits = limits_between_isobars(result, model)
        update(every, lambda rows: over_all_conformers(extractor, result.take(rows), model, limits[rows]))
    return result


def nearest_tops(extractor: Extractor, ions: Precursors, model: RunModel) -> np.ndarray:
    """Uphill from each one's `mobility`, in its seen channel, whatever was expected of it.

    A faint ion is placed close to where it was expected, even if all that is there is the flank of another.
    """
    step, reach = bin_width(model), _TOP_REACH_SDS * BINS_PER_SD
    along = at_own_time(extractor, ions, model, ions.mobility - step * reach, 2 * reach + 1)
    level = np.sqrt(smoothed(along[np.arange(len(ions)), ions.channel], BINS_PER_SD).prod(axis=1))
    return ions.mobility + step * (parabola_top(level, uphill_from_middle(level)) - reach)


def _near_stated(extractor: Extractor, ions: Precursors, model: RunModel, doubt: float) -> Precursors:
    step = bin_width(model)
    reach = int(_REACH_SDS * (doubt / step + BINS_PER_SD))
    off, ion = step * np.arange(-reach, reach + 1), np.arange(len(ions))
    heights, cost = _heights(extractor, ions, model, ions.mobility + off[0], len(off)), (off / doubt) ** 2 / 2
    level = _SIGNAL_WEIGHT * np.log1p(heights).sum(axis=1) - cost
    between_ions = _in_valley(heights)[ion, uphill_from_middle(level)]
    level[between_ions] = (_SIGNAL_WEIGHT * np.log1p(heights[ion, ions.channel]) - cost)[between_ions]
    return at_mobility(ions, ions.mobility + off[0] + step * parabola_top(level, uphill_from_middle(level)), model)


def _sought(extractor: Extractor, ions: Precursors, model: RunModel, has_isobar: np.ndarray) -> Precursors:
    """Other ions share the m/z and the time, but seldom the whole envelope, its exact mass and the apex as well."""
    assert extractor.scans.frames
    step, ion, (lowest, highest) = bin_width(model), np.arange(len(ions)), extractor.scans.frames.mobility_range()
    mobility = lowest + step * np.arange(int((highest - lowest) / step) + 2)
    heights = _heights(extractor, ions, model, np.full(len(ions), lowest), len(mobility))
    level, usual = np.log1p(heights).sum(axis=1), _log_prior(ions, model, mobility)
    common = local_tops(level) & ~_in_valley(heights)
    # The identified channel has a top of its own even where another ion, in another channel, hides the common one.
    tops = common | (local_tops(heights[ion, ions.channel]) & ~highest_near(common, 2 * BINS_PER_SD))
    # An ion without any signal is put where its like are.
    ranked = np.argsort(-np.where(tops, level + usual / 2, usual - 1e3), axis=1, kind="stable")[:, :_CANDIDATES].T
    tried = np.array([lowest + step * np.where(common[ion, top], parabola_top(level, top), top) for top in ranked])
    found = [likeness(extractor, at_mobility(ions, each, model), model) for each in tried]
    odds = tops[ion, ranked] * np.array([each.log_odds for each in found]) + usual[ion, ranked]
    best, height = odds.argmax(axis=0), np.array([each.height for each in found])
    # Where the search has named an isobaric peptide too, it is not for the odds to say which is which.
    least = np.maximum(np.where(has_isobar, 0, odds[best, ion] - _RIVAL_ODDS), _LEAST_RIVAL_ODDS)
    rivals = (odds > least) & _differ(height, height[best, ion])
    status = np.where(rivals.any(axis=0), Status.INTERFERENCE, Status.QUANTIFIED).astype(np.uint8)
    return replace(at_mobility(ions, tried[best, ion], model), mobility_status=status)


def _differ(height: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether the channels, on the last axis, are in other proportions. A conformer's would be the same."""
    apart, variance = np.log((height + 1) / (other + 1)), 2 / (height + 1) + 2 / (other + 1) + _RATIO_CV**2
    beyond = np.abs(apart[..., None] - apart[..., None, :]) / np.sqrt(variance[..., None] + variance[..., None, :])
    return np.asarray(beyond.max(axis=(-1, -2)) > _REACH_SDS)


def _in_valley(heights: np.ndarray) -> np.ndarray:
    """(ions, bins): every channel that shows is only on a flank there, as between the peaks of two other ions."""
    near_top = heights >= _TOP_SHARE * highest_near(heights, 2 * BINS_PER_SD)
    return np.asarray(~(near_top & (heights >= _LEAST_CHANNEL * heights.max(axis=1, keepdims=True))).any(axis=1))


def _log_prior(ions: Precursors, model: RunModel, mobility: np.ndarray) -> np.ndarray:
    """(ions, mobilities), by the run's trend. It is Student's t, since some peptides unfold and lie far from it."""
    if not model.mobility_trend:
        return np.zeros((len(ions), len(mobility)))
    *slopes, sd = model.mobility_trend
    off = (np.log(np.maximum(mobility, 1e-9)) - (trend_terms(ions) @ slopes)[:, None]) / sd
    return -2.5 * np.log1p(off**2 / 4)


def _heights(extractor: Extractor, ions: Precursors, model: RunModel, lowest: np.ndarray, bins: int) -> np.ndarray:
    """(ions, channels, bins), in `_NOTABLE_IONS`: each channel by the lower of its two tallest isotopes."""
    along = smoothed(at_own_time(extractor, ions, model, lowest, bins), BINS_PER_SD)
    return along.min(axis=2).astype(float) / _NOTABLE_IONS
