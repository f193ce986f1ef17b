"""Turns a cluster method's areas into a result, by checking them against the single peaks they were made of.

Every (isotope, scan) cell of a channel is an estimate of that channel's amount. Their weighted median ignores the few
cells that another ion adds to, which a sum cannot. The median never replaces the method's area: it decides whether
the channel is there at all, and the distance between the two widens the interval.
"""

from typing import NamedTuple

import numpy as np

from tppquant.data.areas import Areas
from tppquant.data.run_model import RunModel
from tppquant.data.status import Status
from tppquant.extract.elution import divide
from tppquant.ratio.exchange import exchange_error_of_sums
from tppquant.ratio.signal import Signal
from tppquant.robust import MAD_TO_SD
from tppquant.settings import Settings

_ISOTOPES = 3  # of each channel, the tallest
_CORE = 0.5  # of the apex: where a partner must show itself
_OVERLAP_ERROR = 0.25  # of what a neighbouring channel puts in a cell: a smaller remainder is no peak
_MAX_EXCESS = 2.0  # a sum this far from the median is mostly foreign
_MAX_COVER = 3.0  # in detection limits: a partner that could be hiding at this height is not called absent
_Z = 1.96


class _Cells(NamedTuple):
    """(ions, channels, isotopes, scans), on the seen channel's time axis and in whole envelopes."""

    amount: np.ndarray  # with the other channels' overlap taken off
    limit: np.ndarray  # the least amount that could have been detected
    cover: np.ndarray  # the amount that could be hiding in a foreign peak
    share: np.ndarray  # (ions, channels, isotopes, 1); 0 where a channel has fewer isotopes
    error_ppm: np.ndarray  # not aligned

    @property
    def detected(self) -> np.ndarray:
        return self.amount >= self.limit / 2


def checked_areas(
    signal: Signal, area: np.ndarray, model: RunModel, settings: Settings, exchange_error: np.ndarray | None = None
) -> Areas:
    """Statuses, intervals and bounds for `area` (ions, channels).

    `exchange_error` is how far each area moves, in logs, with the uncertainty of the peptide's 18O incorporation. By
    default that is the whole spread among the run's peptides.
    """
    clusters, elution = signal.clusters, signal.elution
    ion = np.arange(len(clusters))
    traces = np.maximum(signal.traces(signal.observed), 0)
    cells = _cells(signal, traces)
    window = elution.weight_seconds[ion, clusters.channel]
    shape = elution.shape[ion, clusters.channel] * (window > 0)
    shape = divide(shape, shape.max(axis=1, keepdims=True))
    present, bound, covered = _presence(cells, shape)
    present &= area > 0
    shape = _agreed_shape(cells, shape, present)
    median, log_sd, foreign = _median_amounts(cells, shape, window, model)

    shape_seconds = (shape * window).sum(axis=1, keepdims=True)
    excess = np.log(np.where(present & (median > 0), divide(area, median * shape_seconds), 1.0))
    # What all channels have too much of, as from a window wider than the peak, leaves their ratio alone.
    common = np.where(present, excess, np.inf).min(axis=1, keepdims=True)
    excess = np.where(present, excess - np.where(present.sum(axis=1, keepdims=True) > 1, common, 0.0), 0.0)
    moved = exchange_error_of_sums(signal, area, model) if exchange_error is None else exchange_error
    moved = np.minimum(np.abs(moved), 3.0) * present
    # What one channel gains the other loses, so these errors add in full, not in quadrature as `Areas` will have it.
    spread = _Z * np.sqrt(log_sd**2 + moved * moved.sum(axis=1, keepdims=True))
    down, up = np.minimum(np.hypot(spread, 0.5 * excess) + np.maximum(excess, 0), 20), np.minimum(spread, 20)

    result = Areas.empty(len(area), area.shape[1], Status.QUANTIFIED)
    result.area[:] = np.where(present, area, 0.0)
    result.area_low[:] = result.area * np.exp(-down)
    result.area_high[:] = np.where(present, area * np.exp(up + np.maximum(-excess, 0)), bound * shape_seconds)
    result.channel_status[(np.abs(excess) > np.log(_MAX_EXCESS)) | (covered & ~present)] = Status.INTERFERENCE
    result.channel_status[~signal.main.any(axis=2)] = Status.OUTSIDE_SCAN_RANGE
    result.interference[:] = np.where(present, foreign, 0).max(axis=1)
    result.quality[:] = (1 - result.interference) / (1 + np.where(present, down + up, 0).max(axis=1))
    _describe_peak(result, signal, cells, shape, present)
    result.status[:] = _row_status(signal, traces, present | covered, model, settings)
    return without_failed(result)


def without_failed(result: Areas) -> Areas:
    """Blank what a status says was not measured."""
    failed = (result.status > 0)[:, None] | (result.channel_status > 0)
    for values in (result.area, result.area_low, result.area_high, result.height):
        values[failed] = np.nan
    for values in (result.quality, result.fwhm_seconds, result.error_ppm):
        values[result.status > 0] = np.nan
    return result


def _cells(signal: Signal, traces: np.ndarray) -> _Cells:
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
    return _Cells(amount, limit, cover, share, error_ppm)


def _presence(cells: _Cells, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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


def _heights(cells: _Cells, shape: np.ndarray) -> np.ndarray:
    """(ions, channels): the median over the detected cells of the amount at the apex."""
    shape = shape[:, None, None]
    flat = (*cells.amount.shape[:2], -1)
    weights = cells.share * shape**2 * (cells.detected & (cells.cover == 0))
    return _weighted_median(divide(cells.amount, shape).reshape(flat), weights.reshape(flat))


def _agreed_shape(cells: _Cells, shape: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The elution that most cells of all channels show, scan by scan, so that spray noise cancels."""
    heights = (_heights(cells, shape) * present)[..., None, None]
    flat = (len(shape), -1, shape.shape[1])
    values = divide(np.where(cells.detected, cells.amount, cells.limit / 2), heights).reshape(flat)
    weights = np.sqrt(divide(heights, cells.limit) * (cells.share > 0) * (cells.cover == 0)).reshape(flat)
    agreed = _weighted_median(values.transpose(0, 2, 1), weights.transpose(0, 2, 1))
    return np.where(weights.any(axis=1), np.minimum(agreed, 2 * shape), shape)


def _median_amounts(
    cells: _Cells, shape: np.ndarray, window: np.ndarray, model: RunModel
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each channel's median amount, its standard error in logs, and the share of its signal that lies well above."""
    median = _heights(cells, shape)
    expected = median[..., None, None] * shape[:, None, None]
    whole = cells.share * expected * window[:, None, None]
    weights = whole * (cells.cover == 0)
    flat = (*median.shape, -1)
    # A missing peak is wrong only by as much as it was expected above the limit.
    seen = np.where(cells.detected, cells.amount, np.minimum(expected, cells.limit))
    deviation = np.abs(np.log(np.maximum(divide(seen, expected), 1e-3)))
    scatter = MAD_TO_SD * _weighted_median(deviation.reshape(flat), weights.reshape(flat))
    total = weights.sum(axis=(2, 3))
    cell_count = divide(total**2, (weights**2).sum(axis=(2, 3)))
    isotope_count = divide(total**2, (weights.sum(axis=3) ** 2).sum(axis=2))
    unseen = divide((weights * ~cells.detected).sum(axis=(2, 3)), total)
    in_floors = divide((weights * divide(expected, cells.limit)).sum(axis=(2, 3)), total)
    cell_variance = np.maximum(scatter**2, model.intensity_cv**2 + model.shot_noise / np.maximum(in_floors, 1))
    variance = (
        cell_variance / np.maximum(cell_count, 1)
        + (model.isotope_cv**2 / 2 + scatter**2 / 4) / np.maximum(isotope_count, 1)
        + (0.3 * unseen) ** 2
        + (0.2 * (1 - divide(total, whole.sum(axis=(2, 3))))) ** 2
    )
    signal = cells.share * window[:, None, None]
    surplus = np.maximum(cells.amount - 1.5 * expected - cells.limit, 0)
    surplus = np.where(surplus > 0, cells.amount - expected, 0.0)
    foreign = divide((signal * surplus).sum(axis=(2, 3)), (signal * cells.amount).sum(axis=(2, 3)))
    return median, np.sqrt(variance), foreign


def _describe_peak(result: Areas, signal: Signal, cells: _Cells, shape: np.ndarray, present: np.ndarray) -> None:
    elution = signal.elution
    used, seconds = elution.weight_seconds > 0, elution.seconds[:, None]
    spanned = used.any(axis=2)
    result.first_seconds[:] = np.where(spanned, np.where(used, seconds, np.inf).min(axis=2), np.nan)
    result.last_seconds[:] = np.where(spanned, np.where(used, seconds, -np.inf).max(axis=2), np.nan)
    apex_seconds = elution.apex_seconds[:, None] - elution.lead_seconds
    result.apex_seconds[:] = np.clip(apex_seconds, result.first_seconds, result.last_seconds)
    top = shape.max(axis=1, keepdims=True)
    window = elution.weight_seconds[np.arange(len(shape)), signal.clusters.channel]
    result.height[:] = divide(result.area * top, (shape * window).sum(axis=1, keepdims=True))
    smooth = elution.shape[np.arange(len(shape)), signal.clusters.channel]
    result.fwhm_seconds[:] = (window * (smooth >= 0.5)).sum(axis=1)
    weights = cells.share * (present[..., None] * elution.shape * elution.weight_seconds)[:, :, None]
    weights = weights * result.area[..., None, None] * np.isfinite(cells.error_ppm)
    flat = (len(shape), -1)
    result.error_ppm[:] = _weighted_median(np.nan_to_num(cells.error_ppm).reshape(flat), weights.reshape(flat))


def _row_status(
    signal: Signal, traces: np.ndarray, present: np.ndarray, model: RunModel, settings: Settings
) -> np.ndarray:
    """What the identified channel says of the whole row."""
    clusters = signal.clusters
    seen = np.arange(len(clusters)), clusters.channel
    scans = ((traces > 0) & (signal.elution.weight_seconds > 0))[seen].sum(axis=1)
    # A window that was asked for may be narrower than the usual minimum.
    needed = settings.min_scans if settings.scans is None else min(settings.min_scans, 2 * settings.scans + 1)
    beyond_seconds = np.maximum(
        clusters.seconds[:, 0] - clusters.seen_seconds, clusters.seen_seconds - signal.elution.seconds[:, -1]
    )
    causes = {
        Status.OUTSIDE_SCAN_RANGE: ~signal.main[seen].any(axis=1),
        Status.NO_SIGNAL: (scans == 0) | (beyond_seconds > 2 * model.peak_fwhm_seconds),
        Status.TOO_FEW_SCANS: scans < needed,
        Status.POOR_FIT: ~present[seen],
    }
    return np.select(list(causes.values()), list(causes), Status.QUANTIFIED)
