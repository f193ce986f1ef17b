"""What was learnt about a run from the run itself."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True)
class RunModel:
    """The instrument and the labelling. A figure that does not apply to the label is `None`."""

    offset_seconds: tuple[float, ...] = (0.0,)  # knots of the mass offset over time
    offset_ppm: tuple[float, ...] = (0.0,)  # observed minus calculated
    scatter_ppm: float = 2.0  # of a strong peak, after calibration
    tolerance_ppm: float = 10.0
    peak_fwhm_seconds: float = 15.0
    noise_floor: float = 1.0
    purity: float | None = None  # of each enriched atom: reagent purity, or 15N and 13C enrichment
    incorporation_k: float | None = None  # 18O, for peptides that end in K and in R
    incorporation_r: float | None = None
    proline_conversion: float | None = None  # share of prolines made from labelled arginine
    seconds_earlier_per_deuterium: float | None = None

    def offset_ppm_at(self, seconds: np.ndarray) -> np.ndarray:
        return np.interp(seconds, self.offset_seconds, self.offset_ppm)
