"""Puts the ion mobilities of runs on one scale, and says where each run should have each ion."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tppquant.robust import group_median, robust_sd
from tppquant.study.alignment import ENOUGH_ANCHORS, MIN_ANCHORS
from tppquant.study.ions import Features
from tppquant.table import first_of_each

_SAME_CONFORMER_SDS = 1.5  # of a mobility peak
_AGREEING_SHARE = 2 / 3  # of the shared ions; the rest may be other conformers, or wrong identifications
_FEWEST_FOR_A_SLOPE, _SLOPE_ERRORS = 10, 3.0
_ROUNDS = 3
_LEAST_DOUBT_SDS, _FURTHEST_SDS, _FURTHEST_DOUBTS = 0.35, 1.75, 3.0  # the first two of a mobility peak
_WHOLE_OVER_MINOR = 4.0  # how much larger an ion may well be than a minor conformer of it


@dataclass(frozen=True)
class MobilityScale:
    """One run's mobilities are `offset + slope * common`. All but `usual` is in the run's own unit."""

    offset: float
    slope: float
    sd: float  # of an ion between this run and another
    peak_sd: float  # of one ion's mobility peak
    usual: np.ndarray  # (ions, 2), on the common scale: the conformer that most runs have, and the next; or NaN

    @property
    def doubt(self) -> float:
        """The sd of a true peak around the `expected` mobility."""
        return max(self.sd, _LEAST_DOUBT_SDS * self.peak_sd)

    @property
    def furthest(self) -> float:
        """A peak that is further from a conformer is not that one."""
        return max(_FURTHEST_DOUBTS * self.doubt, _FURTHEST_SDS * self.peak_sd)

    def expected(self, ion: np.ndarray) -> np.ndarray:
        """In float32, as `Origins` keeps it, so that a fit can be made again from exactly there."""
        return (self.offset + self.slope * self.usual[ion, 0]).astype(np.float32)

    def distances(self, ion: np.ndarray, mobility: np.ndarray) -> np.ndarray:
        """(rows, 2): from each of the `usual` conformers."""
        return np.abs(mobility[:, None] - self.offset - self.slope * self.usual[ion])


class _Line(NamedTuple):
    offset: float
    slope: float
    sd: float


class _Landmarks(NamedTuple):
    ion: np.ndarray
    mobility: np.ndarray
    area: np.ndarray
    peak_sd: float


def align_mobilities(features: Features, peak_sds: Sequence[float | None], ions: int) -> dict[int, MobilityScale]:
    """By run. One is left out if it has no mobilities, and so no peak sd, or if they follow no other run's.

    As with times, the run with the most landmarks starts a scale, and distant fractions join through those between.
    """
    areas, runs = features.areas, {}
    sure = features.by_run(len(peak_sds), features.used & features.trusted & np.isfinite(areas.mobility))
    for run, (rows, peak_sd) in enumerate(zip(sure, peak_sds, strict=True)):
        if peak_sd and len(rows):
            area = np.nansum(areas.area[rows], axis=1).astype(np.float32)
            runs[run] = _Landmarks(features.ion[rows], areas.mobility[rows].astype(np.float32), area, peak_sd)
    waiting = dict(sorted(runs.items(), key=lambda each: -len(each[1].ion)))
    scales: dict[int, MobilityScale] = {}
    while waiting:
        lines = _gather(waiting, ions)
        members = [waiting.pop(run) for run in lines]
        if len(lines) > 1:
            usual = _usual_conformers(members, list(lines.values()), ions)
            scales |= {run: MobilityScale(*line, runs[run].peak_sd, usual) for run, line in lines.items()}
    return scales


def mobility_outliers(features: Features, scales: dict[int, MobilityScale], runs: int) -> np.ndarray:
    """Whether each is tallest far from where most runs have its ion."""
    outlier, rows_of = np.zeros(len(features), bool), features.by_run(runs, features.used)
    for run, scale in scales.items():
        rows = rows_of[run]
        outlier[rows] = scale.distances(features.ion[rows], features.areas.mobility[rows])[:, 0] > scale.furthest
    return outlier


def as_minor_conformers(features: Features, chosen: np.ndarray) -> Features:
    """Their intervals allow for the rest of the ion, so they count little.

    Unlike a peak at another time, such a one is nearly always the peptide's. Leaving it out would lose that.
    """
    high = features.areas.area_high * np.where(chosen, _WHOLE_OVER_MINOR, 1)[:, None]
    return replace(features, areas=replace(features.areas, area_high=high))


def _gather(waiting: dict[int, _Landmarks], ions: int) -> dict[int, _Line]:
    """The first run, whose own scale becomes the common one, and all that can be linked to it."""
    first, common = next(iter(waiting)), np.full(ions, np.nan)
    common[waiting[first].ion] = waiting[first].mobility
    lines: dict[int, _Line] = {}
    needed = ENOUGH_ANCHORS
    while True:
        joined = len(lines)
        for number, run in waiting.items():
            if number == first or number in lines:
                continue
            shared = np.isfinite(common[run.ion])
            if shared.sum() >= needed and (line := _line(common[run.ion[shared]], run.mobility[shared], run.peak_sd)):
                common[run.ion[~shared]] = (run.mobility[~shared] - line.offset) / line.slope
                lines[number], needed = line, ENOUGH_ANCHORS
        if len(lines) == joined:
            if needed == MIN_ANCHORS:
                sds = [line.sd / line.slope for line in lines.values()]
                return {first: _Line(0.0, 1.0, float(np.median(sds or [np.nan])))} | lines
            needed = MIN_ANCHORS


def _line(common: np.ndarray, own: np.ndarray, peak_sd: float) -> _Line | None:
    """An offset alone, unless the ions plainly ask for a slope. None if too few of them lie on it."""
    reach = _SAME_CONFORMER_SDS * peak_sd
    slope = _slope(common, own, reach) if len(own) >= _FEWEST_FOR_A_SLOPE else 1.0
    offset = float(np.median(own - slope * common))
    off = own - offset - slope * common
    agreeing = np.abs(off) <= reach
    if agreeing.sum() < max(_AGREEING_SHARE * len(own), MIN_ANCHORS):
        return None
    return _Line(offset, slope, robust_sd(off[agreeing]))


def _slope(common: np.ndarray, own: np.ndarray, reach: float) -> float:
    """From the median slope between the lower and the upper half, by least squares on the ions within `reach`."""
    order, half = np.argsort(common), len(common) // 2
    rise, run = (values[order[-half:]] - values[order[:half]] for values in (own, common))
    if not run.all():
        return 1.0
    slope, error = float(np.median(rise / run)), np.inf
    for _ in range(_ROUNDS):
        off = own - slope * common
        near = np.abs(off - np.median(off)) <= reach
        if near.sum() < MIN_ANCHORS or not np.ptp(common[near]):
            return 1.0
        x, y = common[near] - common[near].mean(), own[near] - own[near].mean()
        slope = float(x @ y / (x @ x))
        error = np.sqrt(np.sum((y - slope * x) ** 2) / (len(x) - 2) / (x @ x))
    return slope if min(slope, abs(slope - 1)) > _SLOPE_ERRORS * error else 1.0


def _usual_conformers(runs: list[_Landmarks], lines: list[_Line], ions: int) -> np.ndarray:
    ion, area = np.concatenate([run.ion for run in runs]), np.concatenate([run.area for run in runs])
    common = np.concatenate([(run.mobility - line.offset) / line.slope for run, line in zip(runs, lines, strict=True)])
    reach = _SAME_CONFORMER_SDS * np.median([run.peak_sd / line.slope for run, line in zip(runs, lines, strict=True)])
    usual = np.full((ions, 2), np.nan)
    for conformer in usual.T:
        if len(ion):
            own = _in_largest_crowd(ion, common, area, float(reach))
            conformer[:] = group_median(ion[own], common[own], ions)
            ion, common, area = ion[~own], common[~own], area[~own]
    return usual


def _in_largest_crowd(ion: np.ndarray, common: np.ndarray, area: np.ndarray, reach: float) -> np.ndarray:
    """Within `reach` of the ion's value that has most others so near, or else the largest area.

    A median of all could lie between two conformers, where the ion is not.
    """
    place = ion * (float(np.ptp(common)) + 2 * reach) + common  # one axis, on which the ions lie apart
    order = np.argsort(place)
    crowd, ordered = np.empty(len(ion), np.int32), place[order]
    crowd[order] = np.searchsorted(ordered, ordered + reach, "right") - np.searchsorted(ordered, ordered - reach)
    order = np.lexsort((-area, -crowd, ion))
    middle, best = np.zeros(ion.max() + 1), order[first_of_each(ion[order])]
    middle[ion[best]] = common[best]
    return np.abs(common - middle[ion]) <= reach
