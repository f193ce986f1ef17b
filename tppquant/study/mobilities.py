"""Puts the ion mobilities of runs on one scale, and says where each run should have each ion."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tppquant.extract.mobility.isobars import isobars
from tppquant.ratio.areas import Areas
from tppquant.robust import group_median, robust_sd, slope_or_one
from tppquant.status import Status
from tppquant.study.alignment import ENOUGH_ANCHORS, MIN_ANCHORS
from tppquant.study.ions import Features, Ions
from tppquant.table import first_of_each, rows_by_group

_SAME_CONFORMER_SDS = 1.5  # of a mobility peak
_AGREEING_SHARE = 2 / 3  # of the shared ions; the rest may be other conformers, or wrong identifications
_LEAST_DOUBT_SDS, _FURTHEST_SDS, _FURTHEST_DOUBTS = 0.35, 1.75, 3.0  # the first two of a mobility peak
_EDGE_SDS = 0.5  # a window may reach so far outside, where it holds little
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

    def common(self, mobility: np.ndarray) -> np.ndarray:
        return (mobility - self.offset) / self.slope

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


def at_mobility_edge(areas: Areas) -> np.ndarray:
    """A ratio does not suffer there."""
    label_free = areas.area.shape[1] == 1
    return np.asarray((areas.status == Status.OUTSIDE_SCAN_RANGE) & np.isfinite(areas.mobility) & label_free)


def beyond_other_runs(
    features: Features,
    scales: dict[int, MobilityScale],
    limits: dict[int, tuple[float, ...]],
    fractions: Sequence[object],
) -> np.ndarray:
    """Whether a part of each, such as a conformer, lies outside what another run of its fraction recorded."""
    beyond, rows_of = np.zeros(len(features), bool), features.by_run(len(fractions), features.used)
    tightest: dict[tuple[int, object], tuple[float, float]] = {}
    kind = {run: (id(scale.usual), fractions[run]) for run, scale in scales.items()}  # those on one scale share `usual`
    for run, scale in scales.items():
        (low, high), so_far = scale.common(np.array(limits[run])), tightest.get(kind[run], (-np.inf, np.inf))
        tightest[kind[run]] = max(low, so_far[0]), min(high, so_far[1])
    for run, scale in scales.items():
        inner = features.areas.mobility_window[rows_of[run]] + _EDGE_SDS * scale.peak_sd * np.array([1, -1])
        (low, high), (first, last) = tightest[kind[run]], scale.common(inner).T
        beyond[rows_of[run]] = (first < low) | (last > high)
    return beyond


def unparted_isobars(features: Features, ions: Ions, fwhm_seconds: float, apart: float) -> np.ndarray:
    """Whether each may hold an isobaric peptide too, which only a run that identified both could keep out of it."""
    rows = np.flatnonzero(features.used & ~features.transferred & np.isfinite(features.areas.mobility))
    parted = np.zeros(len(features), bool)
    for own in rows_by_group(features.run[rows], features.run.max(initial=-1) + 1):
        if len(own := rows[own]):
            seen = replace(ions.precursors.take(features.ion[own]), seconds=features.areas.apex_seconds[own, 0])
            one, other = isobars(seen, fwhm_seconds / 2)
            mobility = features.areas.mobility[own]
            parted[own[one[np.abs(mobility[one] - mobility[other]) > apart]]] = True
    return features.used & np.isin(features.ion, features.ion[parted]) & ~parted


def counting_little(features: Features, too_low: np.ndarray, too_high: np.ndarray) -> Features:
    """Their intervals allow for the rest of the ion, or for another that is in the area.

    Unlike a peak at another time, such a one is nearly always the peptide's. Leaving it out would lose that.
    """
    high = features.areas.area_high * np.where(too_low, _WHOLE_OVER_MINOR, 1)[:, None]
    low = features.areas.area_low / np.where(too_high, _WHOLE_OVER_MINOR, 1)[:, None]
    return replace(features, areas=replace(features.areas, area_low=low, area_high=high))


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
    slope = slope_or_one(common, own, reach)
    offset = float(np.median(own - slope * common))
    off = own - offset - slope * common
    agreeing = np.abs(off) <= reach
    if agreeing.sum() < max(_AGREEING_SHARE * len(own), MIN_ANCHORS):
        return None
    return _Line(offset, slope, robust_sd(off[agreeing]))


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
