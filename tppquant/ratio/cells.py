"""Every (isotope, scan) cell of a channel as an estimate of that channel's amount, and what the cells agree on."""

from typing import NamedTuple

import numpy as np

from tppquant.extract.run_model import RunModel
from tppquant.ratio.elution import divide
from tppquant.ratio.signal import Signal

_ISOTOPES = 3  # of each channel, the tallest
_CORE = 0.5  # of the apex: where a partner must show itself
_OVERLAP_ERROR = 0.25  # of what a neighbouring channel puts in a cell: a smaller remainder is no peak
_MAX_COVER = 3.0  # in detection limits: a partner that could be hiding at this height is not called absent

# The log error that goes with each sign of trouble, as measured on simulated runs as crowded as a lysate.
_PER_ISOTOPE_DISAGREEMENT = 0.5
_PER_FOREIGN_SHARE = 1.8
_PER_UNSEEN_SHARE = 0.25
_PER_COVERED_SHARE = 0.12
_PER_TOLERANCE_APART = 0.3


class Cells(NamedTuple):
    """(ions, channels, isotopes, scans), on the seen channel's time axis and in whole envelopes."""

    amount: np.ndarray  # with the other channels' overlap taken off
    limit: np.ndarray  # the least amount that could have been detected
    cover: np.ndarray  # the amount that could be hiding in a foreign peak
    share: np.ndarray  # (ions, channels, isotopes, 1); 0 where a channel has fewer isotopes
    error_ppm: np.ndarray  # not aligned

    @property
    def detected(self) -> np.ndarray:
        return self.amount >= self.limit / 2


def read_cells(signal: Signal, traces: np.ndarray) -> Cells:
    clusters = signal.clusters
    ion = np.arange(len(clusters))[:, None, None]
    own = signal.envelope * signal.main
    column = np.argsort(-own, axis=2, kind="stable")[..., :_ISOTOPES]
    share = np.take_along_axis(own, column, axis=2)[..., None]
    overlap = np.maximum((signal.envelope.transpose(0, 2, 1) @ traces)[ion, column] - share * traces[:, :, None], 0)
    amount = divide(np.maximum(signal.observed[ion, column] - overlap, 0), share)
    limit = divide(np.maximum(clusters.floor[:, None, None], 2 * _OVERLAP_ERROR * overlap), share) + 1e-30
    error_ppm = clusters.error_ppm[ion, column] - np.take_along_axis(clusters.envelope_ppm, column, axis=2)[..., None]
    error_ppm = np.where(signal.observed[ion, column] > 0, error_ppm, np.nan)
    cover = divide(signal.covering[ion, column], share)
    amount, limit, cover = map(signal.elution.aligned, (amount, limit, cover))
    return Cells(amount, limit, cover, share, error_ppm)


def presence(cells: Cells, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whether each channel shows around the apex, the most it can be, and whether other ions set that bound."""
    core = np.where(shape >= _CORE, shape, 0.0)[:, None, None]
    open_core = core * (cells.cover == 0)
    shown_share = divide((cells.detected * open_core).sum(axis=-1), open_core.sum(axis=-1))
    shown = (shown_share >= 0.4) & (open_core.sum(axis=-1) >= 0.2 * core.sum(axis=-1))

    def height(amount: np.ndarray) -> np.ndarray:
        return np.where(cells.share[..., 0] > 0, divide((amount * core).sum(axis=-1), (core**2).sum(axis=-1)), np.inf)

    ceiling = height(np.maximum(cells.amount + cells.cover, cells.limit))
    bound = ceiling.min(axis=2)
    # An isotope that is missing although the others say it would be well over the floor shows them to be foreign.
    refuted = np.where(shown, np.inf, ceiling).min(axis=2) < np.where(shown, ceiling, np.inf).min(axis=2) / 2
    covered = bound > _MAX_COVER * height(cells.limit).min(axis=2)
    return shown.any(axis=2) & ~refuted, np.where(np.isfinite(bound), 1.5 * bound, np.nan), covered


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Along the last axis; the lower of two that share the middle."""
    order = np.argsort(values, axis=-1, kind="stable")
    below = np.cumsum(np.take_along_axis(weights, order, axis=-1), axis=-1)
    middle = (below >= (0.5 - 1e-9) * below[..., -1:]).argmax(axis=-1)[..., None]
    median = np.take_along_axis(values, np.take_along_axis(order, middle, axis=-1), axis=-1)[..., 0]
    return np.where(below[..., -1] > 0, median, 0.0)


def _heights(cells: Cells, shape: np.ndarray) -> np.ndarray:
    """(ions, channels): the median over the detected cells of the amount at the apex."""
    shape = shape[:, None, None]
    flat = (*cells.amount.shape[:2], -1)
    weights = cells.share * shape**2 * (cells.detected & (cells.cover == 0))
    return _weighted_median(divide(cells.amount, shape).reshape(flat), weights.reshape(flat))


def agreed_shape(cells: Cells, shape: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The elution that most cells of all channels show, scan by scan, so that spray noise cancels."""
    heights = (_heights(cells, shape) * present)[..., None, None]
    flat = (len(shape), -1, shape.shape[1])
    values = divide(np.where(cells.detected, cells.amount, cells.limit / 2), heights).reshape(flat)
    weights = np.sqrt(divide(heights, cells.limit) * (cells.share > 0) * (cells.cover == 0)).reshape(flat)
    agreed = _weighted_median(values.transpose(0, 2, 1), weights.transpose(0, 2, 1))
    return np.where(weights.any(axis=1), np.minimum(agreed, 2 * shape), shape)


class Consensus(NamedTuple):
    """(ions, channels)"""

    height: np.ndarray  # the median over the cells
    log_sd: np.ndarray  # of the channel's area
    foreign: np.ndarray  # the share of the signal that lies well above the median
    error_ppm: np.ndarray


def consensus(
    cells: Cells, shape: np.ndarray, window: np.ndarray, tolerance_ppm: np.ndarray, model: RunModel
) -> Consensus:
    height = _heights(cells, shape)
    expected = height[..., None, None] * shape[:, None, None]
    whole = cells.share * expected * window[:, None, None]
    weights = whole * (cells.cover == 0)
    by_isotope = weights.sum(axis=3)
    total = by_isotope.sum(axis=2)

    def mean(values: np.ndarray) -> np.ndarray:
        return divide((weights * values).sum(axis=(2, 3)), total)

    # A missing peak is wrong only by as much as it was expected above the limit.
    seen = np.where(cells.detected, cells.amount, np.minimum(expected, cells.limit))
    deviation = np.log(np.clip(divide(seen, expected), 0.2, 5.0))
    isotope_deviation = divide((weights * deviation).sum(axis=3, keepdims=True), by_isotope[..., None])
    signal = cells.share * window[:, None, None]
    surplus = np.where(cells.amount > 1.5 * expected + cells.limit, cells.amount - expected, 0.0)
    foreign = divide((signal * surplus).sum(axis=(2, 3)), (signal * cells.amount).sum(axis=(2, 3)))
    error_ppm = divide(mean(np.nan_to_num(cells.error_ppm)), mean(np.isfinite(cells.error_ppm)))
    # Partners share their calibration error, so a difference between them is another ion's doing.
    apart_ppm = (np.abs(error_ppm[..., None] - error_ppm[:, None]) * (total > 0)[:, None]).max(axis=2)

    noise = model.intensity_cv**2 + model.shot_noise / np.maximum(mean(divide(expected, cells.limit)), 1)
    variance = (
        noise * divide((weights**2).sum(axis=(2, 3)), total**2)
        + model.isotope_cv**2 / 2 * divide((by_isotope**2).sum(axis=2), total**2)
        + _PER_ISOTOPE_DISAGREEMENT**2 * mean(isotope_deviation**2)
        + (_PER_FOREIGN_SHARE * foreign) ** 2
        + (_PER_UNSEEN_SHARE * mean(~cells.detected)) ** 2
        + (_PER_COVERED_SHARE * (1 - divide(total, whole.sum(axis=(2, 3))))) ** 2
        + (_PER_TOLERANCE_APART * apart_ppm / tolerance_ppm[:, None]) ** 2
    )
    return Consensus(height, np.sqrt(variance), foreign, error_ppm)
