"""Turns fits into areas, intervals and statuses."""

import numpy as np

from tppquant.data.areas import Areas
from tppquant.data.clusters import Clusters
from tppquant.data.run_model import FWHM_PER_SIGMA, RunModel
from tppquant.data.status import Status
from tppquant.ratio.envelope.batch import WINDOW_LEVEL, Fits
from tppquant.settings import Settings

_Z95 = 1.96
_UNMODELLED_SD = 0.02


def to_areas(clusters: Clusters, fits: Fits, model: RunModel, settings: Settings) -> Areas:
    result = fits.result
    ions, channels, _ = clusters.envelope.shape
    ion = np.arange(ions)
    amount, log_variance, absent_chance, clean_share = (
        result[name][:, :channels] for name in ("amount", "log_variance", "absent_chance", "clean_share")
    )
    spread = _Z95 * np.sqrt(log_variance * 1.2 / np.maximum(clean_share, 0.05) + _UNMODELLED_SD**2)
    low = np.minimum(amount * np.exp(-np.minimum(spread, 50)), result["amount_low"][:, :channels])
    high = np.maximum(amount * (1 + spread), result["amount_high"][:, :channels])
    absent = (absent_chance > 0.025) | (spread > 1.0)

    channel_status = np.zeros((ions, channels), np.uint8)
    channel_status[absent & (clean_share < 0.3)] = Status.INTERFERENCE
    recorded_share = (clusters.envelope * clusters.recorded[:, None]).sum(axis=2)
    channel_status[recorded_share < 0.4] = Status.OUTSIDE_SCAN_RANGE
    status = np.select(
        [
            channel_status[ion, clusters.channel] > 0,
            absent[ion, clusters.channel] | (result["scans_seen"] == 0),
            result["scans_seen"] < np.minimum(settings.min_scans, clusters.scan_count),
        ],
        [channel_status[ion, clusters.channel], Status.NO_SIGNAL, Status.TOO_FEW_SCANS],
    ).astype(np.uint8)

    measured = (status == 0)[:, None] & (channel_status == 0)
    present = np.where(measured, ~absent, np.nan)
    seconds = result["area_per_amount"][:, None]
    apex_seconds = result["apex_seconds"][:, None] - fits.lead_units * result["lead_seconds"][:, None]
    first_seconds, last_seconds = _windows(clusters, fits)
    width = np.log(high / np.maximum(low, 1e-30))
    width = np.sqrt(np.where(absent, 0, width**2).sum(axis=1))
    quality = np.sqrt(np.where(absent, 1, clean_share).min(axis=1)) / (1 + width**2)
    exchange = model.incorporation_k is not None
    return Areas(
        status=status,
        channel_status=channel_status,
        area=present * amount * seconds,
        area_low=present * low * seconds,
        area_high=np.where(measured, high * seconds, np.nan),
        height=present * amount,
        apex_seconds=np.clip(apex_seconds, first_seconds, last_seconds),
        first_seconds=first_seconds,
        last_seconds=last_seconds,
        quality=np.where(status == 0, quality, np.nan),
        interference=result["interference"].copy(),
        fwhm_seconds=np.where(status == 0, result["sigma_seconds"] * FWHM_PER_SIGMA, np.nan),
        error_ppm=np.where(status == 0, result["offset_ppm"], np.nan),
        incorporation=np.where(exchange & (present[:, -1] > 0), result["incorporation"], np.nan),
    )


def _windows(clusters: Clusters, fits: Fits) -> tuple[np.ndarray, np.ndarray]:
    level = fits.profile / fits.scan_factor[:, None]
    inside = level >= np.minimum(WINDOW_LEVEL, level.max(axis=2, keepdims=True))
    first = inside.argmax(axis=2)
    last = np.minimum(inside.shape[2] - 1 - inside[..., ::-1].argmax(axis=2), clusters.scan_count[:, None] - 1)
    return np.take_along_axis(clusters.seconds, first, axis=1), np.take_along_axis(clusters.seconds, last, axis=1)
