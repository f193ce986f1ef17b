"""Turns a cluster method's areas into a result, by checking them against the single peaks they were made of.

A median over the peaks ignores the few that another ion adds to, which a sum cannot. It never replaces the method's
area: it decides whether the channel is there at all, and the distance between the two widens the interval.
"""

import numpy as np

from tppquant.extract.run_model import RunModel
from tppquant.ratio.areas import Areas
from tppquant.ratio.cells import agreed_shape, consensus, presence, read_cells
from tppquant.ratio.elution import divide
from tppquant.ratio.exchange import exchange_error_of_sums
from tppquant.ratio.signal import Signal
from tppquant.robust import Z95
from tppquant.settings import Settings
from tppquant.status import Status

_MAX_EXCESS = 2.0  # a sum this far from the median is mostly foreign
_LEAST_AT_PRECURSOR = 0.1  # of the apex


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
    cells = read_cells(signal, traces)
    window = elution.weight_seconds[ion, clusters.channel]
    shape = elution.shape[ion, clusters.channel] * (window > 0)
    shape = divide(shape, shape.max(axis=1, keepdims=True))
    present, bound, covered = presence(cells, shape)
    present &= area > 0
    shape = agreed_shape(cells, shape, present)
    median, log_sd, foreign, error_ppm = consensus(cells, shape, window, clusters.tolerance_ppm, model)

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
    result.channel_status[_doubtful(signal, error_ppm)[:, None] & ~present] = Status.INTERFERENCE
    result.channel_status[~signal.main.any(axis=2)] = Status.OUTSIDE_SCAN_RANGE
    result.interference[:] = np.where(present, foreign, 0).max(axis=1)
    result.quality[:] = (1 - result.interference) / (1 + np.where(present, down + up, 0).max(axis=1))
    result.error_ppm[:] = divide((error_ppm * result.area).sum(axis=1), result.area.sum(axis=1))
    _describe_peak(result, signal, shape)
    result.status[:] = _row_status(signal, traces, present | covered, model, settings)
    return without_failed(result)


def _doubtful(signal: Signal, error_ppm: np.ndarray) -> np.ndarray:
    """Where the peak may be another ion's, whose lack of a partner says nothing: off in mass, or far from the PSM."""
    clusters = signal.clusters
    seen = np.arange(len(clusters)), clusters.channel
    on_peak = signal.elution.shape[(*seen, clusters.anchor)] >= _LEAST_AT_PRECURSOR
    return ~on_peak | (np.abs(error_ppm[seen]) > clusters.tolerance_ppm / 2)


def without_failed(result: Areas) -> Areas:
    """Blank what a status says was not measured."""
    failed = (result.status > 0)[:, None] | (result.channel_status > 0)
    for values in (result.area, result.area_low, result.area_high, result.height):
        values[failed] = np.nan
    for values in (result.quality, result.fwhm_seconds, result.error_ppm):
        values[result.status > 0] = np.nan
    return result


def _describe_peak(result: Areas, signal: Signal, shape: np.ndarray) -> None:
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
