"""The scans x isotopes matrices that every ratio method works on."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Clusters:
    """A batch of ions, each with all its channels, padded to common numbers of scans and columns.

    A column is one nominal mass; channels that overlap share columns. Each channel's first isotopes are consecutive
    columns, and the gap between distant channels is left out. Padding holds zeros.
    """

    intensity: np.ndarray  # float32 (ions, columns, scans): the nearest peak, even past the tolerance; 0 if none
    error_ppm: np.ndarray  # float32 (ions, columns, scans): that peak's calibrated distance from `mz`
    seconds: np.ndarray  # (ions, scans), unevenly spaced
    floor: np.ndarray  # (ions, scans): a peak under this would not have been recorded
    scan_count: np.ndarray  # (ions,)
    first_scan: np.ndarray  # (ions,): index of the matrix's first scan in the series
    anchor: np.ndarray  # (ions,): the matrix's scan in which the ion was seen
    channel: np.ndarray  # (ions,): the channel that was seen
    column_count: np.ndarray  # (ions,)
    step: np.ndarray  # (ions, columns): nominal mass above the light monoisotopic peak, ascending
    mz: np.ndarray  # (ions, columns)
    recorded: np.ndarray  # bool (ions, columns): inside the m/z range of the scans
    channel_step: np.ndarray  # (ions, channels): the step of each channel's fully labelled monoisotopic peak
    envelope: np.ndarray  # (ions, channels, columns): the share of a channel's signal, with the run's label purity
    envelope_ppm: np.ndarray  # (ions, channels, columns): where that share lies relative to `mz`
    natural: np.ndarray  # (ions, channels, isotopes): a pure channel's envelope from its monoisotopic peak up
    deuterium: np.ndarray  # (ions, channels): 2H atoms
    ends_in_arginine: np.ndarray  # bool (ions,)
    tolerance_ppm: np.ndarray  # (ions,)
    seen_seconds: np.ndarray  # (ions,): when the ion was seen, which can be just outside the scans

    def __len__(self) -> int:
        return len(self.anchor)

    def matched_intensity(self) -> np.ndarray:
        """`intensity` without the peaks that are outside the tolerance of every channel in their column."""
        distance_ppm = np.abs(self.error_ppm[:, None] - self.envelope_ppm[..., None]).min(axis=1)
        return np.where(distance_ppm <= self.tolerance_ppm[:, None, None], self.intensity, 0.0)
