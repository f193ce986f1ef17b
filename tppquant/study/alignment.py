"""Puts the retention times of runs on one scale, with shared identifications as landmarks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tppquant.robust import median_of_others, robust_sd
from tppquant.rollup.trend import Trend, fit_trend

MIN_ANCHORS = 5
ENOUGH_ANCHORS = 30  # a run waits for this many while other runs can still be added
_MIN_ANCHORS_FOR_A_CURVE = 15
_REFINEMENTS = 3
_WINDOW_IN_SCATTERS = 12  # a bend over a shorter stretch of the gradient would be noise


@dataclass(frozen=True)
class Landmarks:
    """A run's confidently identified ions, each once."""

    run: str
    ion: np.ndarray  # numbered over the whole study
    seconds: np.ndarray


@dataclass(frozen=True)
class Alignment:
    """One run's times against the common scale of the runs it shares identifications with."""

    run: str
    anchor_seconds: np.ndarray  # shared identifications, in this run
    anchor_common_seconds: np.ndarray  # and on the common scale, according to the other runs
    knot_seconds: np.ndarray  # the fitted curve: straight between knots, a constant shift beyond them
    knot_common_seconds: np.ndarray
    sd_seconds: float  # of the anchors around the curve


def to_common(alignment: Alignment, seconds: np.ndarray) -> np.ndarray:
    return seconds + np.interp(seconds, alignment.knot_seconds, alignment.knot_common_seconds - alignment.knot_seconds)


def from_common(alignment: Alignment, common_seconds: np.ndarray) -> np.ndarray:
    shift = alignment.knot_seconds - alignment.knot_common_seconds
    return common_seconds + np.interp(common_seconds, alignment.knot_common_seconds, shift)


def align(runs: Sequence[Landmarks], ions: int) -> list[dict[int, Alignment]]:
    """Sets of runs that share a scale, by position in `runs`. A run that shares too little with any is in none.

    The run with the most landmarks starts the scale, and the others join it one at a time, so that distant fractions
    are linked through those between them. Then every run is refitted to the consensus of all.
    """
    waiting = sorted(range(len(runs)), key=lambda run: (-len(runs[run].ion), runs[run].run))
    scales = []
    while waiting:
        shifts = _gather(runs, waiting, ions)
        waiting = [run for run in waiting if run not in shifts]
        if len(shifts) > 1:
            scales.append(dict(zip(shifts, _refine([runs[run] for run in shifts], [*shifts.values()]), strict=True)))
    return scales


def _gather(runs: Sequence[Landmarks], waiting: list[int], ions: int) -> dict[int, Trend]:
    common = np.full(ions, np.nan)
    common[runs[waiting[0]].ion] = runs[waiting[0]].seconds
    shifts = {waiting[0]: Trend(np.zeros(1), np.zeros(1))}
    needed = ENOUGH_ANCHORS
    while True:
        joined = len(shifts)
        for position in (position for position in waiting if position not in shifts):
            run = runs[position]
            shared = np.isfinite(common[run.ion])
            if shared.sum() >= needed:
                shifts[position] = _fit_shift(run.seconds[shared], common[run.ion[shared]])
                common[run.ion[~shared]] = (run.seconds + shifts[position].at(run.seconds))[~shared]
                needed = ENOUGH_ANCHORS
        if len(shifts) == joined:
            if needed == MIN_ANCHORS:
                return shifts
            needed = MIN_ANCHORS


def _refine(runs: list[Landmarks], shifts: list[Trend]) -> list[Alignment]:
    ion = np.concatenate([run.ion for run in runs])
    shared = [np.flatnonzero(found) for found in _by_run(runs, np.bincount(ion)[ion] > 1)]
    anchors = [run.seconds[rows] for run, rows in zip(runs, shared, strict=True)]

    def according_to_others() -> list[np.ndarray]:
        aligned = np.concatenate([run.seconds + shift.at(run.seconds) for run, shift in zip(runs, shifts, strict=True)])
        return [times[rows] for times, rows in zip(_by_run(runs, median_of_others(ion, aligned)), shared, strict=True)]

    for _ in range(_REFINEMENTS):  # halfway, as the other runs move towards this one at the same time
        fitted = map(_fit_shift, anchors, according_to_others())
        shifts = [Trend(new.x, (new.y + old.at(new.x)) / 2) for new, old in zip(fitted, shifts, strict=True)]
    return [
        Alignment(run.run, own, common, shift.x, shift.x + shift.y, robust_sd(own + shift.at(own) - common))
        for run, own, common, shift in zip(runs, anchors, according_to_others(), shifts, strict=True)
    ]


def _by_run(runs: list[Landmarks], values: np.ndarray) -> list[np.ndarray]:
    return np.split(values, np.cumsum([len(run.ion) for run in runs])[:-1])


def _fit_shift(seconds: np.ndarray, common_seconds: np.ndarray) -> Trend:
    shift = common_seconds - seconds
    knots = np.unique([seconds.min(), seconds.max()])
    level = Trend(knots, np.full(len(knots), np.median(shift)))
    if len(seconds) < _MIN_ANCHORS_FOR_A_CURVE:
        return level
    # Both times are noisy. Against either one alone, that noise would read as a slope and shrink the scale.
    midway, neighbours = seconds + shift / 2, max(20, round(2.5 * np.sqrt(len(seconds))))
    trend = fit_trend(midway, shift, neighbours)
    share = _WINDOW_IN_SCATTERS * robust_sd(shift - trend.at(midway)) / max(np.ptp(midway), 1e-9)
    if share > 2:
        return level
    if share * len(seconds) > neighbours:
        trend = fit_trend(midway, shift, round(share * len(seconds)))
    # A slope of at most 1.5 keeps the order of elution, so that the curve can be inverted.
    limit = 1.5 * np.diff(trend.x)
    steady = np.r_[0, np.cumsum(np.clip(np.diff(trend.y), -limit, limit))]
    steady += np.median(trend.y - steady)
    return Trend(trend.x - steady / 2, steady)
