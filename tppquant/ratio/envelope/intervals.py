"""How sure the fit is of each channel's amount, and whether the channel is there at all."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tppquant.extract.clusters import Clusters
from tppquant.extract.run_model import RunModel
from tppquant.ratio import tuning
from tppquant.ratio.areas import Areas
from tppquant.ratio.envelope.batch import Fits
from tppquant.ratio.envelope.shape import fwhm_sigmas
from tppquant.robust import Z95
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


def with_spray_error(areas: Areas, peak: np.ndarray, model: RunModel) -> Areas:
    """Partners that elute apart meet different spray, and its slow part cannot be told from their elution.

    All ions of a `peak` meet the same, so this comes after they are pooled. A Gaussian peak averages the flicker of
    2 √π sigma / cycle scans, and shares exp(-(d / 2 sigma)²) of that variance with one that is d away.
    """
    sigma_seconds = areas.fwhm_seconds[:, None] / fwhm_sigmas(0.0, 0.0)
    apart_seconds = np.fmax.reduce(np.abs(areas.apex_seconds[..., None] - areas.apex_seconds[:, None]), axis=2)
    variance = model.spray_cv**2 * np.minimum(model.cycle_seconds / (2 * np.sqrt(np.pi) * sigma_seconds), 1)
    variance += (tuning.HIDDEN_DRIFT * model.spray_drift) ** 2
    unshared = np.zeros((peak.max() + 1, areas.area.shape[1]))
    np.fmax.at(unshared, peak, -variance * np.expm1(-((apart_seconds / sigma_seconds / 2) ** 2)))
    doubt = Z95 * np.sqrt(unshared[peak])
    found = areas.area > 0
    low, high = areas.area_low.copy(), areas.area_high.copy()
    for end, side in ((low, -1), (high, 1)):
        end[found] = areas.area[found] * np.exp(side * np.hypot(np.log(end[found] / areas.area[found]), doubt[found]))
    return replace(areas, area_low=low, area_high=high)


def without_poor_fits(areas: Areas) -> Areas:
    """A fit that is both unclean and vague has often taken another ion, so its interval cannot be trusted either.

    The vaguest channel goes first, and a triplex may keep the ratio of the other two.
    """
    result = areas.take(np.arange(len(areas)))
    for _ in range(areas.area.shape[1] - 1):
        rows = np.flatnonzero((result.quality < tuning.LEAST_QUALITY) & ((result.area > 0).sum(axis=1) > 1))
        before = result.take(rows)
        at = rows, before.log_widths().argmax(axis=1)
        result.channel_status[at] = Status.POOR_FIT
        for column in (result.area, result.area_low, result.area_high, result.height):
            column[at] = np.nan
        after = result.take(rows)
        result.quality[rows] = np.where((after.area > 0).sum(axis=1) > 1, after.quality_as(before), before.quality)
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
