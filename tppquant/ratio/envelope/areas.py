"""Turns fits into areas, with their intervals and statuses."""

from typing import NamedTuple

import numpy as np

from tppquant.extract.clusters import Clusters
from tppquant.extract.run_model import RunModel
from tppquant.ratio import tuning
from tppquant.ratio.areas import Areas
from tppquant.ratio.envelope.batch import Fits
from tppquant.ratio.envelope.shape import reach_sigmas
from tppquant.robust import Z95
from tppquant.settings import Settings
from tppquant.status import Status


class Amounts(NamedTuple):
    """(ions, channels), in noise floors."""

    best: np.ndarray
    low: np.ndarray
    high: np.ndarray
    bound: np.ndarray  # what the cells rule out, whatever one believed before
    absent_chance: np.ndarray


def channel_amounts(clusters: Clusters, fits: Fits, model: RunModel) -> Amounts:
    """Each channel's amount with its 95% interval, and the chance that the channel is not there at all."""
    amount, log_variance = fits.of_channels("amount"), fits.of_channels("log_variance")
    tallest_variance = np.take_along_axis(log_variance, amount.argmax(axis=1)[:, None], axis=1)
    log_variance = np.maximum(np.abs(log_variance), fits.of_channels("shape_log_variance") - tallest_variance)
    # Cells that pass for clean beside foreign ones, or in a crowded run, are often not quite.
    clean_share = np.maximum(fits.of_channels("clean_share"), 0.05)
    # In a crowded run some foreign ions lie too near the peptide's mass to be noticed, most of all beside a weak peak.
    floors = np.maximum(amount * clusters.envelope.max(axis=2), 1.0)
    blur = np.sqrt(model.scatter_ppm**2 + model.weak_scatter_ppm**2 / floors) / model.merge_ppm
    unseen_sd = model.crowding * (tuning.UNSEEN_SD + tuning.BLURRED_SD * np.minimum(blur, tuning.MOST_BLUR))
    unseen_sd = np.hypot(tuning.UNMODELLED_SD, unseen_sd)
    sd = np.sqrt((1 + tuning.CROWDED_VARIANCE * model.crowding) * log_variance / clean_share + unseen_sd**2)
    high = amount * np.exp(np.minimum(Z95 * sd, 1.0))
    result = Amounts(amount, amount * np.exp(-np.minimum(Z95 * sd, 50)), high, high.copy(), np.zeros_like(amount))
    at = fits.on_grid > 0
    if at.any():
        seen = np.arange(amount.shape[1]) == clusters.channel[:, None]
        absent = np.where(seen, tuning.SEEN_ABSENT, np.clip(model.absent_share or tuning.PARTNER_ABSENT, 0.02, 0.99))
        grid, score = fits.of_channels("grid_amount")[at], fits.of_channels("grid_score")[at]
        posterior = _from_grid(grid, score, Amounts(*(column[at] for column in result)), sd[at], absent[at])
        for column, values in zip(result, posterior, strict=True):
            column[at] = values
        # Signal that was set aside as foreign may still be the partner's.
        result.bound[at] = np.maximum(result.bound, fits.of_channels("room"))[at]
    return result


def _from_grid(
    grid: np.ndarray, score: np.ndarray, fitted: Amounts, sd: np.ndarray, absent_share: np.ndarray
) -> Amounts:
    """The posterior over a grid of amounts, of which the first is none. A row is one channel of one ion.

    `absent_share` is the chance that the channel is absent, before its cells are seen.
    """
    row, log_grid = np.arange(len(grid)), np.log(grid[:, 1:])
    stride = log_grid[:, 1] - log_grid[:, 0]
    top = np.maximum(score.max(axis=1), 0)
    likelihood = np.exp((score - top[:, None]) / tuning.OVERCONFIDENCE)
    absent = likelihood[:, 0] * absent_share / (1 - absent_share) * np.log(tuning.PARTNER_RANGE)
    mass = likelihood[:, 1:] * stride[:, None]
    # The likelihood's peak at the fitted amount may be too narrow for the grid to see.
    near = np.abs(log_grid - np.log(fitted.best)[:, None]) < stride[:, None] / 2
    peak = np.exp(-top / tuning.OVERCONFIDENCE) * np.minimum(np.sqrt(2 * np.pi) * sd, stride)
    mass = np.maximum(mass, near * peak[:, None]) + 1e-300
    present = mass.sum(axis=1)
    below = np.cumsum(mass, axis=1) / present[:, None]

    def quantile(share: float) -> tuple[np.ndarray, np.ndarray]:
        at = np.minimum((below < share).sum(axis=1), mass.shape[1] - 1)
        within = np.clip(1 - (below[row, at] - share) * present / mass[row, at], 0, 1)
        return np.exp(log_grid[row, at] + (within - 0.5) * stride), near[row, at]

    (low, low_at_fit), (median, _), (high, high_at_fit) = (quantile(share) for share in (0.025, 0.5, 0.975))
    linear = sd < tuning.LINEAR_SD
    low = np.where(linear, np.where(low_at_fit, fitted.low, np.minimum(fitted.low, low)), low)
    high = np.where(linear, np.where(high_at_fit, fitted.high, np.maximum(fitted.high, high)), high)
    allowed = np.where(score > top[:, None] - tuning.BOUND_DROP, grid, grid[:, 1:2]).max(axis=1) * np.exp(stride / 2)
    best = np.where(linear, fitted.best, median)
    return Amounts(best, low, high, np.maximum(allowed, high), absent / (absent + present))


def to_areas(clusters: Clusters, fits: Fits, model: RunModel, settings: Settings) -> Areas:
    result = fits.result
    amount = channel_amounts(clusters, fits, model)
    present = (amount.absent_chance < tuning.MOST_ABSENT) & (amount.high < tuning.WIDEST_INTERVAL * amount.low)
    recorded_seconds = np.maximum(fits.of_channels("recorded_seconds"), 1e-9)
    recorded = recorded_seconds / recorded_seconds.max(axis=1, keepdims=True)
    channel_status = _channel_status(clusters, fits, amount, present, recorded)
    seen = np.arange(len(clusters)), clusters.channel
    status = np.select(
        [
            channel_status[seen] > 0,
            ~present[seen] | (result["scans_seen"] == 0),
            result["scans_seen"] < np.minimum(settings.min_scans, _scans_to_see(clusters)),
        ],
        [channel_status[seen], Status.NO_SIGNAL, Status.TOO_FEW_SCANS],
    ).astype(np.uint8)
    found = status == Status.QUANTIFIED

    # Where the scans end in mid-peak, partners that elute apart are compared through the fitted shape alone.
    doubt = tuning.EXTRAPOLATION_DOUBT * np.log(recorded)
    down = np.hypot(np.log(amount.best / amount.low), doubt)
    up = np.hypot(np.log(np.where(present, amount.high, amount.bound) / amount.best), doubt)
    height = np.where(found[:, None] & (channel_status == 0), amount.best * fits.unit[:, None], np.nan)
    area = height * recorded_seconds.max(axis=1, keepdims=True)
    least_clean = np.where(present, fits.of_channels("clean_share"), 1).min(axis=1).clip(0, 1)
    quality = np.sqrt(least_clean) / (1 + np.where(present, (down + up) ** 2, 0).sum(axis=1))

    apex_seconds = fits.apex_seconds(clusters)
    first_seconds, last_seconds = _windows(clusters, result, apex_seconds, whole=settings.scans is not None)
    exchanged = found & present[:, -1] & (model.incorporation_k is not None)
    return Areas(
        status=status,
        channel_status=channel_status,
        area=present * area,
        area_low=present * area * np.exp(-down),
        area_high=area * np.exp(up),
        height=present * height,
        apex_seconds=np.clip(apex_seconds, first_seconds, last_seconds),
        first_seconds=first_seconds,
        last_seconds=last_seconds,
        quality=np.where(found, quality, np.nan),
        interference=result["interference"].astype(float),
        fwhm_seconds=np.where(found, fits.fwhm_seconds(), np.nan),
        error_ppm=np.where(found, result["offset_ppm"].astype(float), np.nan),
        incorporation=np.where(exchanged, result["incorporation"].astype(float), np.nan),
    )


def _scans_to_see(clusters: Clusters) -> np.ndarray:
    """An ion that is seen as the run ends, or as it begins, cannot be asked for more scans than there are."""
    to_the_end = np.minimum(clusters.anchor + 1, clusters.scan_count - clusters.anchor)
    cut = 2 * to_the_end <= clusters.scan_count  # a fixed window is short on both sides
    return np.where(cut & (to_the_end < 3), to_the_end, clusters.scan_count)


def _channel_status(
    clusters: Clusters, fits: Fits, amount: Amounts, present: np.ndarray, recorded: np.ndarray
) -> np.ndarray:
    """A channel that was not found counts as absent only if it had a fair chance to show."""
    clean_share = fits.of_channels("clean_share")
    tallest = np.where(present, amount.best, 0).max(axis=1, keepdims=True)
    covered = (clean_share < tuning.COVERED_CLEAN_SHARE) & (amount.bound > tuning.COVERED_BOUND * tallest)
    # What was found may then be another peptide, whose partner lies elsewhere.
    cleanest = np.where(present, clean_share, 0).max(axis=1, keepdims=True)
    doubtful = (tallest > 0) & (cleanest < tuning.PARTNER_CLEAN_SHARE)
    in_range = (clusters.envelope * clusters.recorded[:, None]).sum(axis=2)
    return np.select(
        [in_range < tuning.LEAST_IN_RANGE, recorded < tuning.LEAST_RECORDED, ~present & (covered | doubtful)],
        [Status.OUTSIDE_SCAN_RANGE, Status.TOO_FEW_SCANS, Status.INTERFERENCE],
    ).astype(np.uint8)


def _windows(
    clusters: Clusters, result: np.ndarray, apex_seconds: np.ndarray, whole: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The times of each channel's first and last scan above `tuning.WINDOW_LEVEL`, or of the `whole` matrix."""
    last_scan = clusters.scan_count[:, None] - 1
    first, last = np.zeros(apex_seconds.shape, np.int64), np.broadcast_to(last_scan, apex_seconds.shape)
    if not whole:
        start, end = (
            (apex_seconds + (sigmas * result["sigma_seconds"])[:, None])[..., None]
            for sigmas in reach_sigmas(tuning.WINDOW_LEVEL, result["tailing"], result["lingering"])
        )
        seconds = np.where(np.arange(clusters.seconds.shape[1]) <= last_scan, clusters.seconds, np.inf)[:, None]
        first = np.minimum((seconds < start).sum(axis=2), last_scan)
        last = np.maximum((seconds <= end).sum(axis=2) - 1, first)
    return np.take_along_axis(clusters.seconds, first, axis=1), np.take_along_axis(clusters.seconds, last, axis=1)
