"""What a window of a mobility frame holds whether or not the peptide elutes. No threshold hides these stray ions."""

import numpy as np

from tppquant.extract.frame_sums import Windows, window_sums
from tppquant.spectra.scans import Scans

# Set by trial, on simulated seed 1 and on partners spiked into a real frame.
_STRETCH_WIDTHS = (-6, -4, -2, 2, 4, 6)  # where they are counted, in peak widths from the ion's time
_STRETCH_FRAMES = 3
_SHOT = 1.4  # a count's variance over its mean
_LOWEST_SDS = 1.0  # how far chance puts the lowest stretch under the true level
_ALIKE_SDS = 2.0  # within which two stretches, or two columns, may have one level


def stray_ions(
    scans: Scans, windows: Windows, floors: np.ndarray, seconds: np.ndarray, fwhm_seconds: float
) -> np.ndarray:
    """(ions, columns), in floors. Other peptides come and go, so only the quietest stretches around the peak count."""
    frames = min(_STRETCH_FRAMES, len(floors))
    levels = np.array([_level(scans, windows, floors, seconds + at * fwhm_seconds, frames) for at in _STRETCH_WIDTHS])
    half = _LOWEST_SDS * np.sqrt(_SHOT / frames) / 2
    likely = (np.sqrt(levels.min(axis=0) + half**2) + half) ** 2
    quiet = levels <= likely + _ALIKE_SDS * np.sqrt(_SHOT * likely / frames)
    used = np.arange(windows.mz.shape[1]) < windows.column_count[:, None]
    return used * _toward_other_columns(
        (quiet * levels).sum(axis=0) / quiet.sum(axis=0), frames * quiet.sum(axis=0), used
    )


def _level(scans: Scans, windows: Windows, floors: np.ndarray, seconds: np.ndarray, frames: int) -> np.ndarray:
    first = np.clip(scans.nearest(seconds) - frames // 2, 0, len(floors) - frames)
    sums = window_sums(scans, windows._replace(first_scan=first, scan_count=np.full(len(first), frames)))
    return (sums.intensity / floors[first[:, None] + np.arange(frames)][:, None]).mean(axis=2)


def _toward_other_columns(level: np.ndarray, frames: np.ndarray, used: np.ndarray) -> np.ndarray:
    """So few ions are counted that a column keeps its own level only as far as it clearly has one."""
    typical = np.nanmedian(np.where(used, level, np.nan), axis=1, keepdims=True)
    limit = _ALIKE_SDS**2 * _SHOT * (np.maximum(level, typical) + 0.1) / frames
    alike = used & ((level - typical) ** 2 < limit)
    count = alike.sum(axis=1, keepdims=True)
    usual = np.where(count > 0, (alike * level).sum(axis=1, keepdims=True) / np.maximum(count, 1), typical)
    return usual + (level - usual) ** 3 / ((level - usual) ** 2 + limit)
