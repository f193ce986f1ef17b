"""Each protein's amount at time 0 over that in the reference: where the line of its log old amount starts."""

from typing import NamedTuple

import numpy as np

from tppquant.ratio.areas import Estimates, log_width
from tppquant.robust import Z95

RATE_SD = 0.04  # of a log rate in one dish; an error of the amount that grows with what has been lost
_ROUNDS, _FREEDOM = 5, 4  # of the fit, and of the Student t errors that keep a stray sample from drawing the line


class Lines(NamedTuple):
    """NaN for a protein whose old form was measured neither at time 0 nor at two times."""

    log_level: np.ndarray
    level_variance: np.ndarray
    rate_per_hour: np.ndarray
    rate_variance: np.ndarray
    shared_rate_sd: np.ndarray  # the part of the slope's error that comes with the level's


def fit_lines(hours: np.ndarray, old: Estimates) -> Lines:
    """`old` is (proteins, samples): old protein over the reference, at these `hours`."""
    seen = np.isfinite(old.value)
    log_old = np.log(np.where(seen, old.value, 1))
    own = np.where(seen, (log_width(old) / (2 * Z95)) ** 2, np.inf)
    sloped = np.where(seen, hours, -np.inf).max(axis=1) > np.where(seen, hours, np.inf).min(axis=1)
    weight = 1 / own
    with np.errstate(divide="ignore", invalid="ignore"):
        for _ in range(_ROUNDS):
            total = weight.sum(axis=1)
            mean_hours, mean = (weight * hours).sum(axis=1) / total, (weight * log_old).sum(axis=1) / total
            lag = hours - mean_hours[:, None]
            leverage = np.where(sloped, (weight * lag**2).sum(axis=1), np.inf)
            rate = -(weight * lag * log_old).sum(axis=1) / leverage
            variance = own + (RATE_SD * rate[:, None] * hours) ** 2
            squares = (log_old - mean[:, None] + rate[:, None] * lag) ** 2 / variance
            weight = np.minimum((_FREEDOM + 1) / (_FREEDOM + squares), 1) / variance
        level_variance = 1 / total + mean_hours**2 / leverage
        known = sloped | (mean_hours == 0)
        shared_sd = mean_hours / leverage / np.sqrt(level_variance)
        columns = mean + rate * mean_hours, level_variance, rate, 1 / leverage, shared_sd
    return Lines(*(np.where(known, column, np.nan) for column in columns))


def least_rates(hours: np.ndarray, old: Estimates) -> np.ndarray:
    """For each protein, the rate per hour that its old form must have had to vanish as it did; NaN if it did not."""
    first = np.where(np.isfinite(old.value), hours, np.inf).argmin(axis=1)
    start, lag = old.ci_low[np.arange(len(first)), first], hours - hours[first, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = np.where(lag > 0, np.log(start[:, None] / old.ci_high) / lag, np.nan)
    least = np.fmax.reduce(rates, axis=1)
    return np.where(least > 0, least, np.nan)
