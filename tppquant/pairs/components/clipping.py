"""Gives the peaks that filled a timsTOF's detector their heights back, so that an envelope has its shape again.

An ion's isotopes have one shape in mobility and time, however skewed. So a flat top is filled in with a heavier
isotope, scaled by the flanks on which neither is clipped. Going down in m/z, that one is whole or already restored.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.pairs.components.neighbours import NeighbourIndex, Places, connected_groups
from tppquant.pairs.components.noise import ISOTOPE_STEP_DA
from tppquant.pairs.components.workspace import Profiles
from tppquant.parallel.threads import in_threads
from tppquant.robust import robust_sd
from tppquant.spectra.frame_peaks import MOBILITY_WINDOW_SDS, MZ_WINDOW_SDS
from tppquant.spectra.frames import BUCKET_BITS, MOBILITY_MASK, STEP_PPM, Frames, packed
from tppquant.spectra.scans import Scans
from tppquant.table import rows_by_group

# One peak in one frame. It is `scale` times the isotope `step_mz` above it; NaN if that cannot be told.
FLAT_TOP = np.dtype([
    ("scan", "i8"), ("mz", "f8"), ("low_mobility", "f8"), ("high_mobility", "f8"), ("step_mz", "f8"), ("scale", "f8"),
    ("doubtful", "?"),  # it has lost much, and the flanks do not say how much
])  # fmt: skip
NO_FLAT_TOPS = np.zeros(0, FLAT_TOP)
_STEPS_MZ = ISOTOPE_STEP_DA / np.arange(1, 7)  # the charge is not known yet
_LEAST_IONS, _FEWEST_CELLS = 10.0, 5  # of both isotopes in a cell of the flanks; and of such cells
_MOST_SCALE, _MOST_ERROR = 30.0, 0.15  # the second is the standard error of the scale's logarithm
_MOST_MISFIT, _MISFIT_SDS = 0.4, 3.0  # of a flank, in logarithms: more than both together shows a second ion
_HARMLESS_SDS = 2.0  # of a mobility peak: a flat top this wide has lost a fifth of it
_BUCKET_SHARE = 1.01e-6 * STEP_PPM * (1 << BUCKET_BITS)  # points are in order of m/z only to within this


class _Seen(NamedTuple):
    """A flat top in one frame, in ions."""

    record: tuple  # FLAT_TOP
    heavier: np.ndarray  # how much lies at its mobilities at each of `_STEPS_MZ` above it
    flanks: list[np.ndarray]  # two of (itself and `_STEPS_MZ`, cells); NaN where clipped


def find_flat_tops(scans: Scans, threads: int) -> np.ndarray:
    """FLAT_TOP, in order of scan and m/z. A peak has one scale in all its frames, since one frame's is too noisy."""
    if not scans.frames or not scans.spread or np.isinf(ceiling := scans.frames.ceiling()):
        return NO_FLAT_TOPS
    rows = np.flatnonzero(scans.frames.frames["intensity"][:, -1] >= ceiling).tolist()
    seen = [top for frame in in_threads(partial(_seen_in_frame, scans, ceiling), rows, threads) for top in frame]
    tops = np.array([each.record for each in seen], FLAT_TOP)

    places = Places(np.zeros(len(tops)), tops["mz"], tops["scan"].astype(float))
    one, other = NeighbourIndex(places, MZ_WINDOW_SDS * scans.spread.ppm, 2.5).near(places)
    low, high = tops["low_mobility"] - scans.spread.mobility, tops["high_mobility"]
    overlap = (low[one] <= high[other]) & (low[other] <= high[one])
    peak = connected_groups(len(tops), one[overlap], other[overlap])
    for own in rows_by_group(peak, peak.max() + 1):
        # Of the places where an isotope could be, the one with most under the flat top holds one.
        step = int(np.sum([seen[row].heavier for row in own], axis=0).argmax())
        flanks = [flank[[0, 1 + step]] for row in own for flank in seen[row].flanks]
        scale = _scale(*np.concatenate(flanks, axis=1))
        tops["step_mz"][own], tops["scale"][own] = _STEPS_MZ[step], scale
        tops["doubtful"][own] = ~_flanks_agree(flanks, scale).reshape(-1, 2).all(axis=1)
    if scans.spread.counted:  # a centroid has no width, however much it has lost
        tops["doubtful"] &= tops["high_mobility"] - tops["low_mobility"] > _HARMLESS_SDS * scans.spread.mobility
    return tops


def _seen_in_frame(scans: Scans, ceiling: float, row: int) -> list[_Seen]:
    points, seen = _Points(scans, row, ceiling), []
    for top in points.flat_tops():
        mz, steps, reach = float(points.mz[top].mean()), points.step[top], points.reach_steps
        intensity, clipped = np.stack([points.along_mobility(mz + step) for step in (0, *_STEPS_MZ)], axis=1)
        ions = intensity / points.ion_intensity
        whole = np.where(clipped > 0, np.nan, ions)
        flanks = whole[:, max(steps[0] - reach, 0) : steps[0]], whole[:, steps[-1] + 1 : steps[-1] + 1 + reach]
        record = row, mz, points.mobility[top[0]], points.mobility[top[-1]], 0.0, np.nan, True
        seen.append(_Seen(record, ions[1:, steps].sum(axis=1), [flank.astype(np.float32) for flank in flanks]))
    return seen


def _flanks_agree(flanks: list[np.ndarray], scale: float) -> np.ndarray:
    """For each, with the scale; none does with NaN."""
    own, isotope = 1 + np.array([flank[:, np.isfinite(flank).all(axis=0)].sum(axis=1) for flank in flanks]).T
    return np.abs(np.log(own / isotope / scale)) <= _MOST_MISFIT + _MISFIT_SDS * np.sqrt(1 / own + 1 / isotope)


def _scale(own: np.ndarray, isotope: np.ndarray) -> float:
    """A median, since another ion may lie on part of a flank."""
    telling = own + isotope >= _LEAST_IONS
    log_ratio = np.log(np.maximum(own[telling], 0.5) / np.maximum(isotope[telling], 0.5))
    if len(log_ratio) < _FEWEST_CELLS or np.median(isotope[telling]) == 0:
        return np.nan
    scale, error = float(np.exp(np.median(log_ratio))), robust_sd(log_ratio) / np.sqrt(len(log_ratio))
    return scale if scale <= _MOST_SCALE and error <= _MOST_ERROR else np.nan


def restored_frame(scans: Scans, row: int, flat_tops: np.ndarray) -> Frames:
    """That frame alone."""
    assert scans.frames
    tops = flat_tops[slice(*np.searchsorted(flat_tops["scan"], [row, row + 1]))]
    if not len(tops):
        return scans.frames.take(np.array([row]))
    points = _Points(scans, row, scans.frames.ceiling())
    for top, own in zip(tops[::-1], points.flat_tops()[::-1], strict=True):
        if np.isfinite(top["scale"]):
            steps = points.step[own]
            lost = top["scale"] * points.along_mobility(top["mz"] + top["step_mz"])[0]
            lost -= points.along_mobility(top["mz"])[0]
            points.intensity[own] += np.maximum(lost[steps], 0) / np.bincount(steps)[steps]
    return packed(points.mz, points.intensity, points.mobility)


def beside_doubtful(profiles: Profiles, tops: np.ndarray, reach_da: np.ndarray, mobility_reach: float) -> np.ndarray:
    """Which components elute with a doubtful flat top, at its mobility and within their `reach_da` of it."""
    ions, beside, tops = profiles.ions, np.zeros(len(profiles), bool), tops[tops["doubtful"]]
    for scan in np.unique(tops["scan"]):
        own = tops[tops["scan"] == scan][:, None]
        rows = np.flatnonzero((ions["first_scan"] <= scan) & (scan < ions["first_scan"] + ions["scans"]))
        near = np.abs((own["mz"] - PROTON_DA) * ions["charge"][rows] - ions["mass_da"][rows]) <= reach_da[rows]
        near &= profiles.mobility[rows] >= own["low_mobility"] - mobility_reach
        near &= profiles.mobility[rows] <= own["high_mobility"] + mobility_reach
        beside[rows] |= near.any(axis=0)
    return beside


class _Points:
    """One frame's."""

    def __init__(self, scans: Scans, row: int, ceiling: float) -> None:
        assert scans.frames and scans.spread
        frame = scans.frames.frames[row]
        self.mz, self.intensity, self.mobility = scans.frames.points(row)
        self.step = np.rint((self.mobility - frame["lowest_mobility"]) / frame["mobility_step"]).astype(int)
        self.reach_steps = int(np.ceil(MOBILITY_WINDOW_SDS * scans.spread.mobility / frame["mobility_step"]))
        self.ion_intensity = float(frame["median_intensity"])
        self._clipped = self.intensity >= ceiling
        self._reach_share = 1e-6 * MZ_WINDOW_SDS * scans.spread.ppm

    def flat_tops(self) -> list[np.ndarray]:
        """The points of each in order of mobility, and the tops in order of m/z."""
        clipped, tops = np.flatnonzero(self._clipped), []
        clipped = clipped[np.argsort(self.mz[clipped], kind="stable")]
        for line in np.split(clipped, 1 + np.flatnonzero(np.diff(np.log(self.mz[clipped])) > self._reach_share)):
            line = line[np.argsort(self.step[line], kind="stable")]
            tops += np.split(line, 1 + np.flatnonzero(np.diff(self.step[line]) > self.reach_steps))
        return tops

    def along_mobility(self, mz: float) -> np.ndarray:
        """(2, steps of mobility): the intensity at this m/z, and how many of its points were clipped."""
        margin = mz * (self._reach_share + _BUCKET_SHARE)
        near = np.arange(*self.mz.searchsorted([mz - margin, mz + margin]))
        near = near[np.abs(self.mz[near] - mz) <= mz * self._reach_share]
        columns = self.intensity[near], self._clipped[near]
        return np.array([np.bincount(self.step[near], each, MOBILITY_MASK + 1) for each in columns], float)
