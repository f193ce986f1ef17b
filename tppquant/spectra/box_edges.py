"""How far into a box the quadrupole dims the ions, from the isotope peaks that lie near its edges."""

import numpy as np

from tppquant.chemistry.envelopes import CARBON_STEP_DA
from tppquant.robust import robust_sd
from tppquant.spectra.scans import Scans

_STEP_MZ = CARBON_STEP_DA / 2  # between the isotopes of a doubly charged ion, the commonest kind
_DEPTHS_MZ = (0.5, 1.0, 1.5, 2.0, 2.5)  # the first is always dim, which is why BoxCar's boxes overlap by 1 Th
_LEAST_WIDTH_MZ = 10.0  # a narrower box was put around one ion, whose isotopes do not fall at random
_SAME_PPM = 10.0
_SAMPLED_SCANS = 1000
_FEWEST_IONS = 10
_HARMLESS_RISE = 0.05  # log height, over one step


def dim_depth_mz(scans: Scans, edges_mz: np.ndarray, taken_mz: np.ndarray) -> float:
    """The depth from which peaks no longer rise toward the middle. The arrays are (boxes, 2): stated, and used.

    Of two isotopes the lighter is mostly the taller. That cancels between the lower edges and the upper ones.
    """
    mz, rise = _isotope_steps(scans)
    box = np.searchsorted(taken_mz[:, 0], mz, "right") - 1
    usable = (mz + _STEP_MZ < taken_mz[box, 1]) & (np.diff(edges_mz)[box, 0] >= _LEAST_WIDTH_MZ)
    depths_mz = mz - edges_mz[box, 0], edges_mz[box, 1] - mz - _STEP_MZ
    for depth_mz in _DEPTHS_MZ[:-1]:
        near = [usable & (each >= depth_mz) & (each < depth_mz + _STEP_MZ) for each in depths_mz]
        lower, upper = (_by_ion(mz[each], rise[each]) for each in near)
        if min(len(lower), len(upper)) < _FEWEST_IONS:
            return depth_mz
        error = np.hypot(*(robust_sd(each) / np.sqrt(len(each)) for each in (lower, upper))) / 2
        if (lower.mean() - upper.mean()) / 2 < max(_HARMLESS_RISE, 2 * error):
            return depth_mz
    return _DEPTHS_MZ[-1]


def _isotope_steps(scans: Scans) -> tuple[np.ndarray, np.ndarray]:
    """The m/z of peaks that have another one step above, and the log of that one's height over theirs."""
    found_mz, rises = [], []
    every = len(scans.starts) // _SAMPLED_SCANS + 1
    for start, stop in zip(scans.starts[::every], scans.stops[::every], strict=True):
        mz, height = scans.mz[start:stop], scans.intensity[start:stop]
        first, end = (np.searchsorted(mz, (mz + _STEP_MZ) * (1 + side * _SAME_PPM * 1e-6)) for side in (-1, 1))
        paired = end - first == 1
        found_mz.append(mz[paired])
        rises.append(np.log(height[first[paired]] / height[paired]))
    return np.concatenate(found_mz), np.concatenate(rises)


def _by_ion(mz: np.ndarray, rise: np.ndarray) -> np.ndarray:
    """An ion shows the same step in every scan, and counts once."""
    order = np.argsort(mz)
    ion = np.cumsum(np.diff(mz[order], prepend=mz[order][:1]) > mz[order] * _SAME_PPM * 1e-6 / 2)
    return np.bincount(ion, rise[order]) / np.bincount(ion)
