"""Turns a cluster method's areas into a result, by checking them against the single peaks they were made of.

A median over the peaks ignores the few that another ion adds to, which a sum cannot. It never replaces the method's
area: it decides whether the channel is there at all, and the distance between the two widens the interval.
"""

import numpy as np

from tppquant.extract.run_model import RunModel
from tppquant.ratio.areas import Areas
from tppquant.ratio.exchange import exchange_error_of_sums
from tppquant.ratio.signal import Signal, divide
from tppquant.robust import Z95
from tppquant.settings import Settings
from tppquant.status import Status

_MAX_EXCESS = 2.0  # a sum this far from the median is mostly foreign
_LEAST_AT_PRECURSOR = 0.1  # of the apex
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


def checked_areas(
    signal: Signal, area: np.ndarray, model: RunModel, settings: Settings, exchange_error: np.ndarray | None = None
) -> Areas:
    """Statuses, intervals and bounds for `area` (ions, channels).

    `exchange_error` is how far each area moves, in logs, with the uncertainty of the peptide's 18O incorporation. By
    default that is the whole spread among the run's peptides.
    """
    clusters, elution = signal.clusters, signal.elution
    seen = np.arange(len(clusters)), clusters.channel
    traces = np.maximum(signal.traces(signal.observed), 0)
    cells = _Cells(signal, traces)
    window, smooth = elution.weight_seconds[seen], elution.shape[seen]
    shape = smooth * (window > 0)
    shape = divide(shape, shape.max(axis=1, keepdims=True))
    present, bound, covered = _presence(cells, shape)
    present &= area > 0
    shape = _agreed_shape(cells, shape, present)
    median, log_sd, foreign, error_ppm = _consensus(cells, shape, window, clusters.tolerance_ppm, model)

    shape_seconds = (shape * window).sum(axis=1, keepdims=True)
    excess = np.log(np.where(present & (median > 0), divide(area, median * shape_seconds), 1.0))
    # What all channels have too much of, as from a window wider than the peak, leaves their ratio alone.
    common = np.where(present, excess, np.inf).min(axis=1, keepdims=True)
    excess = np.where(present, excess - np.where(present.sum(axis=1, keepdims=True) > 1, common, 0.0), 0.0)
    moved = exchange_error_of_sums(signal, area, model) if exchange_error is None else exchange_error
    moved = np.minimum(np.abs(moved), 3.0) * present
    # What one channel gains the other loses, so these errors add in full, not in quadrature as `Areas` will have it.
    spread = Z95 * np.sqrt(log_sd**2 + moved * moved.sum(axis=1, keepdims=True))
    down, up = np.hypot(spread, 1.5 * np.maximum(excess, 0)), np.hypot(spread, 1.5 * np.minimum(excess, 0))

    result = Areas.empty(len(area), area.shape[1], Status.QUANTIFIED)
    result.area[:] = np.where(present, area, 0.0)
    result.area_low[:] = result.area * np.exp(-down)
    # A bound is divided by the partner's area as it stands, so it has to carry that area's error too.
    doubt = np.exp(np.where(present, down, 0).max(axis=1, keepdims=True))
    result.area_high[:] = np.where(present, area * np.exp(up), bound * shape_seconds * doubt)
    result.channel_status[(np.abs(excess) > np.log(_MAX_EXCESS)) | (covered & ~present)] = Status.INTERFERENCE
    # A peak that is far from the PSM, or off in mass, may be another ion's, whose lack of a partner says nothing.
    on_peak = elution.shape[(*seen, clusters.anchor)] >= _LEAST_AT_PRECURSOR
    doubtful = ~on_peak | (np.abs(error_ppm[seen]) > clusters.tolerance_ppm / 2)
    result.channel_status[doubtful[:, None] & ~present] = Status.INTERFERENCE
    result.channel_status[~signal.main.any(axis=2)] = Status.OUTSIDE_SCAN_RANGE
    result.interference[:] = np.where(present, foreign, 0).max(axis=1)
    result.quality[:] = (1 - result.interference) / (1 + np.where(present, down + up, 0).max(axis=1))
    result.error_ppm[:] = divide((error_ppm * result.area).sum(axis=1), result.area.sum(axis=1))
    result.height[:] = divide(result.area * shape.max(axis=1, keepdims=True), shape_seconds)
    result.fwhm_seconds[:] = (window * (smooth >= 0.5)).sum(axis=1)
    result.first_seconds[:], result.apex_seconds[:], result.last_seconds[:] = elution.times()
    result.status[:] = _row_status(signal, traces, present | covered, model, settings)
    return without_failed(result)


class _Cells:
    """Each peak as an estimate of its channel's amount: (ions, channels, isotopes, scans), on the seen one's times."""

    def __init__(self, signal: Signal, traces: np.ndarray) -> None:
        clusters, aligned = signal.clusters, signal.elution.aligned
        own = signal.envelope * signal.main
        column = np.argsort(-own, axis=2, kind="stable")[..., :_ISOTOPES]
        at = np.arange(len(clusters))[:, None, None], column
        self.share = share = np.take_along_axis(own, column, axis=2)[..., None]  # 0 where a channel has fewer isotopes
        overlap = np.maximum((signal.envelope.transpose(0, 2, 1) @ traces)[at] - share * traces[:, :, None], 0)
        least = np.maximum(clusters.floor[:, None, None], 2 * _OVERLAP_ERROR * overlap)
        self.amount = aligned(divide(np.maximum(signal.observed[at] - overlap, 0), share))  # in whole envelopes
        self.limit = aligned(divide(least, share) + 1e-30)  # the least amount that could have been detected
        self.cover = aligned(divide(signal.covering[at], share))  # the amount that could be hiding in a foreign peak
        self.detected = self.amount >= self.limit / 2
        error_ppm = clusters.error_ppm[at] - np.take_along_axis(clusters.envelope_ppm, column, axis=2)[..., None]
        self.error_ppm = np.where(signal.observed[at] > 0, error_ppm, np.nan)  # not aligned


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


def _consensus(
    cells: _Cells, shape: np.ndarray, window: np.ndarray, tolerance_ppm: np.ndarray, model: RunModel
) -> tuple[np.ndarray, ...]:
    """Each channel's median height, log error, share of signal well above that median, and mass error."""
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
    return height, np.sqrt(variance), foreign, error_ppm


def without_failed(result: Areas) -> Areas:
    """Blank what a status says was not measured."""
    failed = (result.status > 0)[:, None] | (result.channel_status > 0)
    for values in (result.area, result.area_low, result.area_high, result.height):
        values[failed] = np.nan
    for values in (result.quality, result.fwhm_seconds, result.error_ppm):
        values[result.status > 0] = np.nan
    return result


def _row_status(
    signal: Signal, traces: np.ndarray, present: np.ndarray, model: RunModel, settings: Settings
) -> np.ndarray:
    """What the identified channel says of the whole row."""
    clusters = signal.clusters
    seen = np.arange(len(clusters)), clusters.channel
    scans = ((traces > 0) & (signal.elution.weight_seconds > 0))[seen].sum(axis=1)
    # A window that was asked for may be narrower than the usual minimum.
    needed = settings.min_scans if settings.scans is None else min(settings.min_scans, 2 * settings.scans + 1)
    first_seconds, last_seconds = clusters.seconds[:, 0], signal.elution.seconds[:, -1]
    beyond_seconds = np.maximum(first_seconds - clusters.seen_seconds, clusters.seen_seconds - last_seconds)
    causes = {
        Status.OUTSIDE_SCAN_RANGE: ~signal.main[seen].any(axis=1),
        Status.NO_SIGNAL: (scans == 0) | (beyond_seconds > 2 * model.peak_fwhm_seconds),
        Status.TOO_FEW_SCANS: scans < needed,
        Status.POOR_FIT: ~present[seen],
    }
    return np.select(list(causes.values()), list(causes), Status.QUANTIFIED)
