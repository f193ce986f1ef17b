"""Gives each ion its mobility: near the one that was stated, or else where its isotopes show most convincingly."""

from dataclasses import replace

import numpy as np

from tppquant.extract.clusters import Clusters, Extent, Extractor
from tppquant.extract.frame_sums import Windows, mobilograms
from tppquant.extract.mobility.conformers import over_all_conformers
from tppquant.extract.mobility.likeness import log_odds_of_peptide
from tppquant.extract.mobility.windows import at_mobility, parabola_top, smoothed, trend_terms
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors
from tppquant.parallel.threads import batches, in_threads

_BINS_PER_SD = 2
_TIME_WIDTHS = 0.35  # the sd of the weights that the frames around an ion's time get, in peak widths
_NOTABLE_IONS = 4.0  # from this many in a window on, more count only by their logarithm
_SIGNAL_WEIGHT = 4.0  # of that logarithm, against the log likelihood of a stated mobility
_REACH_SDS = 3.0
_CANDIDATES = 4
_ELSEWHERE_SD = 0.7  # of a mobility peak: the least doubt in a value that another run, or another fit, has given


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
            own = _near_stated(extractor, own, model, stated[rows], doubt)
        else:
            own = _sought(extractor, own, model, lowest, highest)
        return over_all_conformers(extractor, own, model) if own.mass_da.shape[1] == 1 else own

    order = np.argsort(ions.seconds, kind="stable")
    parts = [*batches(order[known[order]], 512), *batches(order[~known[order]], 512)]
    result = replace(ions, mobility=np.empty(len(ions)), mobility_window=np.empty((len(ions), 2)))
    for rows, found in zip(parts, in_threads(place, parts, threads), strict=True):
        result.mobility[rows], result.mobility_window[rows] = found.mobility, found.mobility_window
    return result


def _near_stated(
    extractor: Extractor, ions: Precursors, model: RunModel, stated: np.ndarray, doubt: float
) -> Precursors:
    assert model.mobility_sd
    step = model.mobility_sd / _BINS_PER_SD
    reach = int(_REACH_SDS * (doubt + model.mobility_sd) / step)
    off = step * np.arange(-reach, reach + 1)
    level = _SIGNAL_WEIGHT * _levels(extractor, ions, model, stated + off[0], len(off)) - (off / doubt) ** 2 / 2
    return at_mobility(ions, stated + off[0] + step * parabola_top(level), model.mobility_sd)


def _sought(extractor: Extractor, ions: Precursors, model: RunModel, lowest: float, highest: float) -> Precursors:
    """Other ions share the m/z and the time, but seldom the whole envelope, its exact mass and the apex as well."""
    assert model.mobility_sd
    step, ion = model.mobility_sd / _BINS_PER_SD, np.arange(len(ions))
    mobility = lowest + step * np.arange(int((highest - lowest) / step) + 2)
    level, usual = (
        _levels(extractor, ions, model, np.full(len(ions), lowest), len(mobility)),
        _log_prior(ions, model, mobility),
    )
    padded = np.pad(level, ((0, 0), (1, 1)))
    tops = (level > padded[:, :-2]) & (level >= padded[:, 2:])
    # An ion without any signal is put where its like are.
    ranked = np.argsort(-np.where(tops, level + usual / 2, usual - 1e3), axis=1, kind="stable")[:, :_CANDIDATES]
    best, best_odds = np.zeros(len(ions)), np.full(len(ions), -np.inf)
    for top in ranked.T:
        trial = at_mobility(ions, lowest + step * parabola_top(level, top), model.mobility_sd)
        odds = tops[ion, top] * log_odds_of_peptide(extractor, trial, model) + usual[ion, top]
        best, best_odds = np.where(odds > best_odds, trial.mobility, best), np.maximum(odds, best_odds)
    return at_mobility(ions, best, model.mobility_sd)


def _log_prior(ions: Precursors, model: RunModel, mobility: np.ndarray) -> np.ndarray:
    """(ions, mobilities), by the run's trend. It is Student's t, since some peptides unfold and lie far from it."""
    if not model.mobility_trend:
        return np.zeros((len(ions), len(mobility)))
    *slopes, sd = model.mobility_trend
    off = (np.log(np.maximum(mobility, 1e-9)) - (trend_terms(ions) @ slopes)[:, None]) / sd
    return -2.5 * np.log1p(off**2 / 4)


def _levels(extractor: Extractor, ions: Precursors, model: RunModel, lowest: np.ndarray, bins: int) -> np.ndarray:
    """(ions, bins): how strongly the channels show at each mobility, each by the lower of its two tallest isotopes."""
    assert model.mobility_sd
    nowhere = replace(ions, mobility_window=np.zeros((len(ions), 2)))  # only the cells' layout is needed
    clusters = extractor.clusters(nowhere, model, Extent(2 * _TIME_WIDTHS * model.peak_fwhm_seconds, 1, 12))
    weights = np.exp(
        -(((clusters.seconds - ions.seconds[:, None]) / (_TIME_WIDTHS * model.peak_fwhm_seconds)) ** 2) / 2
    )
    along = channel_mobilograms(extractor, clusters, model, lowest, bins, weights / np.maximum(clusters.floor, 1e-30))
    share = np.sort(clusters.envelope, axis=2)[..., -2:].transpose(1, 0, 2)[..., ::-1]
    level = np.zeros((len(ions), bins))
    for own, own_share in zip(smoothed(along, _BINS_PER_SD).transpose(1, 0, 2, 3), share, strict=True):
        level += np.log1p(np.minimum(own[:, 0] * own_share[:, 1:] / own_share[:, :1], own[:, 1]) / _NOTABLE_IONS)
    return level


def channel_mobilograms(
    extractor: Extractor, clusters: Clusters, model: RunModel, lowest: np.ndarray, bins: int, weights: np.ndarray
) -> np.ndarray:
    """(ions, channels, 2, bins): of each channel's tallest isotope and its next, in half sds of a mobility peak."""
    assert model.mobility_sd
    columns = np.argsort(-clusters.envelope, axis=2, kind="stable")[..., [0, min(1, clusters.mz.shape[1] - 1)]]
    mz = np.take_along_axis(clusters.mz[:, None] * (1 + 1e-6 * clusters.envelope_ppm), columns, axis=2)
    mz = mz.reshape(len(clusters), -1)
    mz = mz * (1 + 1e-6 * model.offset_ppm_at(clusters.seen_seconds[:, None], mz))
    mobility, count = np.column_stack([lowest, lowest]), np.full(len(mz), mz.shape[1])
    windows = Windows(clusters.first_scan, clusters.scan_count, count, mz, 0 * mz, 0 * mz, mobility)
    found = mobilograms(extractor.scans, windows, model.mobility_sd / _BINS_PER_SD, bins, weights)
    return found.reshape(*columns.shape, bins)
