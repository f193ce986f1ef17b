"""Looks for an uncertain peak in the neighbouring charge states, where other ions interfere with it or none do."""

from dataclasses import replace

import numpy as np

from tppquant.engine.pooling import log_errors
from tppquant.extract.clusters import Extent, Extractor
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors
from tppquant.ratio.areas import Areas
from tppquant.status import Status

_PRECISE = 0.08  # the standard error of a log area that needs no second look
# How far apart the apexes may be, in peak widths, and the least quality: if the source has an apex, and if not.
_SURE_SOURCE, _COVERED_SOURCE = (0.2, 0.1), (0.8, 0.5)


def other_charges(ions: Precursors, areas: Areas, peak: np.ndarray) -> tuple[Precursors, np.ndarray]:
    """Precursors one charge up and down for the peaks that have no precise ratio, and the ion that each came from."""
    error = log_errors(areas).max(axis=1)
    best = np.full(peak.max() + 1, np.inf)
    np.minimum.at(best, peak, error)
    seen_area = areas.area[np.arange(len(ions)), ions.channel]
    there = (seen_area > 0) | (areas.status == Status.INTERFERENCE)
    uncertain = np.flatnonzero((best[peak] > _PRECISE) & there)
    uncertain = uncertain[np.argsort(~(seen_area[uncertain] > 0), kind="stable")]
    source, charge = np.repeat(uncertain, 2), (ions.charge[uncertain, None] + np.array([-1, 1])).ravel()
    stride = ions.charge.max() + 2
    key, first = np.unique(peak[source] * stride + charge, return_index=True)
    first = first[(charge[first] >= 2) & ~np.isin(key, peak * stride + ions.charge)]
    first = first[np.argsort(ions.seconds[source[first]], kind="stable")]
    source, others = source[first], ions.take(source[first])
    seconds = np.where(seen_area[source] > 0, areas.apex_seconds[source, others.channel], others.seconds)
    return replace(others, charge=charge[first], seconds=seconds), source


def shows_tallest_isotopes(extractor: Extractor, ions: Precursors, model: RunModel) -> np.ndarray:
    """Whether the seen channel's two tallest isotopes are there, which is much cheaper to ask than a fit."""
    clusters = extractor.clusters(ions, model, Extent(0.0, 1, 1))
    ion = np.arange(len(ions))
    tallest = np.argsort(-clusters.envelope[ion, ions.channel], axis=1, kind="stable")[:, :2]
    return (clusters.matched_intensity()[ion[:, None], tallest] > 0).sum(axis=(1, 2)) >= 4


def same_elution(found: Areas, source: Areas, ions: Precursors, model: RunModel) -> np.ndarray:
    """Without an identification, only a good fit at the source's own apex is taken for the same peptide."""
    ion = np.arange(len(ions))
    apart = np.abs(found.apex_seconds[ion, ions.channel] - ions.seconds) / model.peak_fwhm_seconds
    apex_known = source.area[ion, ions.channel] > 0
    most_apart, least_quality = np.where(apex_known[:, None], _SURE_SOURCE, _COVERED_SOURCE).T
    return (found.status == Status.QUANTIFIED) & (apart < most_apart) & (found.quality > least_quality)
