"""A smooth curve through scattered points that ignores stray ones."""

from typing import NamedTuple

import numpy as np

from tppquant.robust import robust_sd

_KNOTS = 60
_ROUNDS = 4


class Trend(NamedTuple):
    """Straight between its knots and level beyond them."""

    x: np.ndarray
    y: np.ndarray

    def at(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, self.x, self.y)


def fit_trend(x: np.ndarray, y: np.ndarray, neighbours: int) -> Trend:
    """Cleveland's LOWESS: a line through the nearest points of each knot, refitted with strays weighted down."""
    order = np.lexsort((y, x))
    x, y = x[order], y[order]
    neighbours = min(neighbours, len(x))
    knots = np.unique(np.quantile(x, np.linspace(0, 1, max(_KNOTS, 2 * len(x) // neighbours))))
    first = np.clip(np.searchsorted(x, knots) - neighbours // 2, 0, len(x) - neighbours)
    near = first[:, None] + np.arange(neighbours)
    distance = x[near] - knots[:, None]
    closeness = (1 - (np.abs(distance) / (1.05 * np.abs(distance).max(axis=1, keepdims=True) + 1e-12)) ** 3) ** 3

    trend = Trend(knots, np.median(y[near], axis=1))
    for _ in range(_ROUNDS):
        residual = y - trend.at(x)
        trust = np.maximum(1 - (residual / (4.685 * robust_sd(residual) + 1e-9)) ** 2, 1e-4) ** 2
        trend = Trend(knots, _line_at_zero(distance, y[near], closeness * trust[near]))
    return trend


def _line_at_zero(x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
    weight = weight / weight.sum(axis=1, keepdims=True)
    mean_x, mean_y = (weight * x).sum(axis=1), (weight * y).sum(axis=1)
    centred = x - mean_x[:, None]
    # The small share of the window's own spread keeps the slope tame where the trusted points are bunched.
    slope = (weight * centred * y).sum(axis=1) / ((weight * centred**2).sum(axis=1) + 0.01 * x.var(axis=1) + 1e-12)
    return mean_y - slope * mean_x
