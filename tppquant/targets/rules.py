"""Which ions deserve the next run's MS2 time, and when to expect them (Masselon et al. 2005)."""

import numpy as np

from tppquant.errors import TppquantError
from tppquant.robust import robust_sd

_FEWEST_FOR_A_DISTRIBUTION = 10


def beyond(ratio: np.ndarray, low: np.ndarray, high: np.ndarray, under: float, over: float) -> np.ndarray:
    """Ratios of at most `under` or at least `over`. With one partner missing, its bound must say so."""
    bound = np.isnan(ratio)
    return (np.where(bound, high, ratio) <= under) | (np.where(bound, low, ratio) >= over)


def within(ratio: np.ndarray, low: np.ndarray, high: np.ndarray, least: float, most: float) -> np.ndarray:
    """Ratios from `least` to `most`. With one partner missing, all that its bound allows must lie there."""
    bound = np.isnan(ratio)
    return (np.where(bound, low, ratio) >= least) & (np.where(bound, high, ratio) <= most)


def usual_range(ratio: np.ndarray, distance: float) -> tuple[float, float]:
    """The ratios `distance` robust standard deviations below and above the median, on the log scale."""
    logs = np.log(ratio[np.isfinite(ratio) & (ratio > 0)])
    if len(logs) < _FEWEST_FOR_A_DISTRIBUTION:
        raise TppquantError(f"{len(logs)} ratios are too few for a distribution; select by fold change instead")
    centre = np.median(logs)
    spread = robust_sd(logs)
    if spread == 0:
        raise TppquantError("most of its ratios are equal, so they have no spread; select by fold change instead")
    return float(np.exp(centre - distance * spread)), float(np.exp(centre + distance * spread))


def certain_change(ratio: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """How far the nearer end of each interval is from the median ratio, as a logarithm; 0 where nothing is known."""
    known = ratio[np.isfinite(ratio) & (ratio > 0)]
    centre = np.median(known) if len(known) else 1.0
    with np.errstate(divide="ignore", invalid="ignore"):
        change = np.log(np.fmax(np.fmin(low, ratio) / centre, centre / np.fmax(high, ratio)))
    return np.nan_to_num(change)


def marker_line(old_minutes: np.ndarray, new_minutes: np.ndarray) -> tuple[float, float]:
    """The slope and intercept of the least-squares line from the first run's times to the next one's."""
    if len(np.unique(old_minutes)) < 2:
        raise TppquantError("a time correction needs two or more markers that eluted at different times")
    slope, intercept = np.polyfit(old_minutes, new_minutes, 1)
    if slope <= 1e-9:
        raise TppquantError("the markers do not elute in the same order in both runs; check their times")
    return float(slope), float(intercept)


def cap_concurrent(start: np.ndarray, end: np.ndarray, limit: int) -> np.ndarray:
    """Admit windows in the order given, unless that would leave more than `limit` open at some time."""
    edges = np.unique(np.concatenate([start, end]))
    open_windows, admitted = np.zeros(len(edges), int), np.zeros(len(start), bool)
    for row, (first, last) in enumerate(zip(edges.searchsorted(start), edges.searchsorted(end), strict=True)):
        if open_windows[first : last + 1].max() < limit:
            open_windows[first : last + 1] += 1
            admitted[row] = True
    return admitted


def most_concurrent(start: np.ndarray, end: np.ndarray) -> int:
    start = np.sort(start)
    return int((start.searchsorted(start, "right") - np.sort(end).searchsorted(start)).max(initial=0))
