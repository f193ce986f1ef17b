"""Each channel's amount with its 95% interval, and the chance that the channel is not there at all."""

from typing import NamedTuple

import numpy as np

from tppquant.ratio.envelope.batch import Fits
from tppquant.robust import Z95

_OVERCONFIDENCE = 1.5  # the chain forgets all but the last cell, so it counts evidence more often than it should
_LOG_RANGE = np.log(100.0)  # a partner that is there is anywhere within a hundredfold
_LINEAR_SD = 0.6  # beyond this, the curvature at the fit no longer describes the likelihood
_BOUND_DROP = 7.0  # an upper bound covers every amount whose log likelihood is this near the best


class Amounts(NamedTuple):
    """(ions, channels), in noise floors."""

    best: np.ndarray
    low: np.ndarray
    high: np.ndarray
    bound: np.ndarray  # what the cells rule out, whatever one believed before
    absent_chance: np.ndarray


def amounts(fits: Fits, absent_share: np.ndarray, unseen_sd: np.ndarray, crowding: float) -> Amounts:
    """`absent_share` (ions, channels) is the chance that a channel is absent, before its cells are seen.

    `unseen_sd` (ions, channels) is the error of a log amount that leaves no trace in them.
    """
    amount, log_variance = fits.of_channels("amount"), fits.of_channels("log_variance")
    tallest_variance = np.take_along_axis(log_variance, amount.argmax(axis=1)[:, None], axis=1)
    log_variance = np.maximum(np.abs(log_variance), fits.of_channels("shape_log_variance") - tallest_variance)
    # Cells that pass for clean beside foreign ones, or in a crowded run, are often not quite.
    clean_share = np.maximum(fits.of_channels("clean_share"), 0.05)
    sd = np.sqrt((1 + 4 * crowding) * log_variance / clean_share + unseen_sd**2)
    high = amount * np.exp(np.minimum(Z95 * sd, 1.0))
    result = Amounts(amount, amount * np.exp(-np.minimum(Z95 * sd, 50)), high, high.copy(), np.zeros_like(amount))
    at = fits.surveyed > 0
    if at.any():
        grid, score = fits.of_channels("survey_amount")[at], fits.of_channels("survey_score")[at]
        surveyed = _from_survey(grid, score, Amounts(*(column[at] for column in result)), sd[at], absent_share[at])
        for column, values in zip(result, surveyed, strict=True):
            column[at] = values
        # Signal that was set aside as foreign may still be the partner's.
        result.bound[at] = np.maximum(result.bound, fits.of_channels("room"))[at]
    return result


def _from_survey(
    grid: np.ndarray, score: np.ndarray, fitted: Amounts, sd: np.ndarray, absent_share: np.ndarray
) -> Amounts:
    """The posterior over a survey's amounts, of which the first is none. A row is one channel of one ion."""
    row, log_grid = np.arange(len(grid)), np.log(grid[:, 1:])
    stride = log_grid[:, 1] - log_grid[:, 0]
    top = np.maximum(score.max(axis=1), 0)
    likelihood = np.exp((score - top[:, None]) / _OVERCONFIDENCE)
    absent = likelihood[:, 0] * absent_share / (1 - absent_share) * _LOG_RANGE
    mass = likelihood[:, 1:] * stride[:, None]
    # The likelihood's peak at the fitted amount may be too narrow for the grid to see.
    near = np.abs(log_grid - np.log(fitted.best)[:, None]) < stride[:, None] / 2
    peak = np.exp(-top / _OVERCONFIDENCE) * np.minimum(np.sqrt(2 * np.pi) * sd, stride)
    mass = np.maximum(mass, near * peak[:, None]) + 1e-300
    present = mass.sum(axis=1)
    below = np.cumsum(mass, axis=1) / present[:, None]

    def quantile(share: float) -> tuple[np.ndarray, np.ndarray]:
        at = np.minimum((below < share).sum(axis=1), mass.shape[1] - 1)
        within = np.clip(1 - (below[row, at] - share) * present / mass[row, at], 0, 1)
        return np.exp(log_grid[row, at] + (within - 0.5) * stride), near[row, at]

    (low, low_at_fit), (median, _), (high, high_at_fit) = (quantile(share) for share in (0.025, 0.5, 0.975))
    linear = sd < _LINEAR_SD
    low = np.where(linear, np.where(low_at_fit, fitted.low, np.minimum(fitted.low, low)), low)
    high = np.where(linear, np.where(high_at_fit, fitted.high, np.maximum(fitted.high, high)), high)
    allowed = np.where(score > top[:, None] - _BOUND_DROP, grid, grid[:, 1:2]).max(axis=1) * np.exp(stride / 2)
    return Amounts(
        np.where(linear, fitted.best, median), low, high, np.maximum(allowed, high), absent / (absent + present)
    )
