"""Turns fits into areas, with their statuses."""

import numpy as np

from tppquant.extract.clusters import Clusters
from tppquant.extract.run_model import RunModel
from tppquant.ratio import tuning
from tppquant.ratio.areas import Areas, vagueness
from tppquant.ratio.envelope.batch import Fits
from tppquant.ratio.envelope.intervals import Amounts, channel_amounts
from tppquant.ratio.envelope.overlap import overlap_of
from tppquant.ratio.envelope.review.strangers import strangers
from tppquant.ratio.envelope.review.tall_isotopes import Fitted
from tppquant.ratio.envelope.review.unclaimed import unclaimed
from tppquant.ratio.envelope.review.wrong_peak import on_wrong_peak
from tppquant.ratio.envelope.shape import reach_sigmas
from tppquant.settings import FEW_CHANNELS, Settings
from tppquant.status import Status


def to_areas(
    clusters: Clusters, fits: Fits, model: RunModel, settings: Settings, review: Fitted | None = None,
    of_samples: bool = True,
) -> Areas:  # fmt: skip
    """With a batch to `review`, a partner that is likelier another ion's, or that the fit has missed, gets no area.

    Channels that are not `of_samples`, as the partly labelled forms of a peptide, are no multiplex however many.
    """
    result = fits.result
    amount = channel_amounts(clusters, fits, model)
    hidden, correlation = np.zeros(amount.best.shape, bool), None
    if of_samples and amount.best.shape[1] > FEW_CHANNELS:
        amount, hidden, correlation = overlap_of(clusters, fits, model, amount)
    present = (amount.absent_chance < tuning.MOST_ABSENT) & (amount.high < tuning.WIDEST_INTERVAL * amount.low)
    present &= ~hidden
    recorded_seconds = np.maximum(fits.of_channels("recorded_seconds"), 1e-9)
    recorded = recorded_seconds / recorded_seconds.max(axis=1, keepdims=True)
    missed, mistaken = np.zeros_like(present), np.zeros(len(clusters), bool)
    if review:
        mistaken = on_wrong_peak(review)
        bound, missed = unclaimed(review, amount, present)
        amount = amount._replace(bound=np.maximum(amount.bound, bound))
        present &= ~missed
        present &= ~strangers(review, amount, present, settings.separate_elution)
    channel_status = _channel_status(clusters, fits, amount, present, missed, recorded)
    seen = np.arange(len(clusters)), clusters.channel
    if correlation is not None:
        # A search may name a channel that is only a carrier's isotopes, or covered. The others still have their ratios.
        tallest = np.where(present, amount.best, 0).argmax(axis=1)
        seen = seen[0], np.where(~present[seen] & (present.sum(axis=1) > 1), tallest, clusters.channel)
    status = np.select(
        [
            channel_status[seen] > 0,
            ~present[seen] | (result["scans_seen"] == 0),
            result["scans_seen"] < np.minimum(settings.min_scans, _scans_to_see(clusters)),
        ],
        [channel_status[seen], Status.NO_SIGNAL, Status.TOO_FEW_SCANS],
    ).astype(np.uint8)
    status[mistaken & (status == Status.QUANTIFIED)] = Status.INTERFERENCE
    found = status == Status.QUANTIFIED

    # Where the scans end in mid-peak, partners that elute apart are compared through the fitted shape alone.
    doubt = tuning.EXTRAPOLATION_DOUBT * np.log(recorded)
    down = np.hypot(np.log(amount.best / amount.low), doubt)
    up = np.hypot(np.log(np.where(present, amount.high, amount.bound) / amount.best), doubt)
    height = np.where(found[:, None] & (channel_status == 0), amount.best * fits.unit[:, None], np.nan)
    area = height * recorded_seconds.max(axis=1, keepdims=True)
    least_clean = np.where(present, fits.of_channels("clean_share"), 1).min(axis=1).clip(0, 1)
    quality = np.sqrt(least_clean) / vagueness(np.where(present, down + up, 0))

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
        label_shift=np.zeros((*area.shape, 2), np.float32),
        correlation=correlation,  # type: ignore[arg-type]
    )


def _scans_to_see(clusters: Clusters) -> np.ndarray:
    """An ion that is seen as the run ends, or as it begins, cannot be asked for more scans than there are."""
    to_the_end = np.minimum(clusters.anchor + 1, clusters.scan_count - clusters.anchor)
    cut = 2 * to_the_end <= clusters.scan_count  # a fixed window is short on both sides
    return np.where(cut & (to_the_end < 3), to_the_end, clusters.scan_count)


def _channel_status(
    clusters: Clusters, fits: Fits, amount: Amounts, present: np.ndarray, missed: np.ndarray, recorded: np.ndarray
) -> np.ndarray:
    """A channel that was not found counts as absent only if it had a fair chance to show."""
    clean_share = fits.of_channels("clean_share")
    tallest = np.where(present, amount.best, 0).max(axis=1, keepdims=True)
    covered = (missed | (clean_share < tuning.COVERED_CLEAN_SHARE)) & (amount.bound > tuning.COVERED_BOUND * tallest)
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
