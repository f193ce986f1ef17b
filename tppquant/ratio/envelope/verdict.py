"""Turns fits into areas, intervals and statuses."""

from typing import NamedTuple

import numpy as np

from tppquant.data.areas import Areas
from tppquant.data.clusters import Clusters
from tppquant.data.run_model import FWHM_PER_SIGMA, RunModel
from tppquant.data.status import Status
from tppquant.ratio.envelope.batch import Fits
from tppquant.ratio.envelope.blocks import WINDOW_LEVEL
from tppquant.settings import Settings

_Z95 = 1.96
_UNMODELLED_SD = 0.02
V = dict(temp=2.0, absent=2.0, cut=0.025, mix=0.2, infl=1.2, spread=1.0, width=9.0)


class Amounts(NamedTuple):
    """(ions, channels), in noise floors."""

    best: np.ndarray
    low: np.ndarray
    high: np.ndarray
    absent_chance: np.ndarray


def amounts(fits: Fits) -> Amounts:
    amount, log_variance = fits.of_channels("amount"), fits.of_channels("log_variance")
    tallest_variance = np.take_along_axis(log_variance, amount.argmax(axis=1)[:, None], axis=1)
    log_variance = np.maximum(log_variance, fits.of_channels("shape_log_variance") - tallest_variance)
    sd = np.sqrt(
        np.abs(log_variance) * V["infl"] / np.maximum(fits.of_channels("clean_share"), 0.05) + _UNMODELLED_SD**2
    )
    low, high = amount * np.exp(-np.minimum(_Z95 * sd, 50)), amount * (1 + _Z95 * sd)
    absent_chance = np.zeros_like(amount)
    surveyed = fits.surveyed > 0
    if surveyed.any():
        grid, score = fits.of_channels("survey_amount")[surveyed], fits.of_channels("survey_score")[surveyed]
        fitted, fitted_sd = amount[surveyed], sd[surveyed]
        log_grid = np.log(grid[:, 1:])
        stride = log_grid[:, 1:2] - log_grid[:, :1]
        top = np.maximum(score.max(axis=1), 0)
        weight = np.exp((score - top[:, None]) / V["temp"])
        mass = weight[:, 1:] * stride
        absent = weight[:, 0] * V["absent"]
        # The fitted amount's own peak may be too narrow for the grid to see.
        local = np.exp(-top / V["temp"]) * np.minimum(2.5 * fitted_sd, stride[:, 0])
        near = np.abs(log_grid - np.log(fitted)[:, None]) < stride / 2
        local = np.maximum(local - (mass * near).sum(axis=1), 0) * near.any(axis=1)
        mass += near * local[:, None]
        total = absent + mass.sum(axis=1)
        below = (absent[:, None] + np.cumsum(mass, axis=1)) / total[:, None]
        row = np.arange(len(mass))

        def quantile(share: float) -> tuple[np.ndarray, np.ndarray]:
            at = np.minimum((below < share).sum(axis=1), mass.shape[1] - 1)
            within = np.clip(1 - (below[row, at] - share) * total / np.maximum(mass[row, at], 1e-300), 0, 1)
            return np.exp(log_grid[row, at] + (within - 0.5) * stride[:, 0]), near[row, at]

        (q_low, low_near), (q_high, high_near), (median, _) = quantile(0.025), quantile(0.975), quantile(0.5)
        precise = fitted_sd < V["mix"]
        best = np.where(precise, fitted, median)
        amount[surveyed] = best
        low[surveyed] = np.where(precise, np.where(low_near, low[surveyed], np.minimum(low[surveyed], q_low)), q_low)
        high[surveyed] = np.where(
            precise, np.where(high_near, high[surveyed], np.maximum(high[surveyed], q_high)), q_high
        )
        absent_chance[surveyed] = absent / total
    return Amounts(amount, low, high, absent_chance)


def to_areas(clusters: Clusters, fits: Fits, model: RunModel, settings: Settings) -> Areas:
    result = fits.result
    ion = np.arange(len(clusters))
    amount, low, high, absent_chance = amounts(fits)
    clean_share = fits.of_channels("clean_share")
    absent = ~((absent_chance < V["cut"]) & (high < V["width"] * low))

    channel_status = np.zeros(amount.shape, np.uint8)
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
    present = np.where(measured, ~absent, np.nan) * fits.unit[:, None]
    seconds = result["area_per_amount"][:, None]
    apex_seconds = (clusters.seen_seconds + result["apex_seconds"])[:, None] - fits.lead_units * result["lead_seconds"][
        :, None
    ]
    first_seconds, last_seconds = _windows(clusters, result, apex_seconds)
    width = np.log(high / np.maximum(low, 1e-30))
    width = np.sqrt(np.where(absent, 0, width**2).sum(axis=1))
    quality = np.sqrt(np.where(absent, 1, np.minimum(clean_share, 1)).min(axis=1)) / (1 + width**2)
    exchange = model.incorporation_k is not None
    return Areas(
        status=status,
        channel_status=channel_status,
        area=present * amount * seconds,
        area_low=present * low * seconds,
        area_high=np.where(measured, high * seconds * fits.unit[:, None], np.nan),
        height=present * amount,
        apex_seconds=np.clip(apex_seconds, first_seconds, last_seconds),
        first_seconds=first_seconds,
        last_seconds=last_seconds,
        quality=np.where(status == 0, quality, np.nan),
        interference=result["interference"].astype(float),
        fwhm_seconds=np.where(status == 0, result["sigma_seconds"].astype(float) * FWHM_PER_SIGMA, np.nan),
        error_ppm=np.where(status == 0, result["offset_ppm"].astype(float), np.nan),
        incorporation=np.where(exchange & (present[:, -1] > 0), result["incorporation"].astype(float), np.nan),
    )


def _windows(clusters: Clusters, result: np.ndarray, apex_seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times of each channel's first and last scan above `WINDOW_LEVEL`."""
    depth = -np.log(WINDOW_LEVEL)
    middle = depth * result["tailing"][:, None]
    reach = np.sqrt(middle**2 + 2 * depth)
    start, end = (apex_seconds + z * result["sigma_seconds"][:, None] for z in (middle - reach, middle + reach))
    last_scan = clusters.scan_count[:, None] - 1
    seconds = np.where(np.arange(clusters.seconds.shape[1]) <= last_scan, clusters.seconds, np.inf)[:, None]
    first = np.minimum((seconds < start[..., None]).sum(axis=2), last_scan)
    last = np.maximum((seconds <= end[..., None]).sum(axis=2) - 1, first)
    return np.take_along_axis(clusters.seconds, first, axis=1), np.take_along_axis(clusters.seconds, last, axis=1)
