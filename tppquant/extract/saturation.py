"""A detector that compresses strong peaks: finding its ceiling in the isotopes' proportions, and undoing it.

The response is that of a counter with dead time, `ceiling * (1 - exp(-signal / ceiling))`.
"""

import numpy as np

from tppquant.extract.run_model import RunModel
from tppquant.robust import row_medians

_READABLE = 0.9  # of the ceiling: a taller peak says only that it is tall
_CLEAR_FLOORS = 15.0  # nearer to the floor, instruments distort proportions in other ways
_MIN_SCANS, _MIN_IONS = 4, 8
_MISFIT_CV = 0.08
_MIN_GAIN, _MIN_Z = 0.15, 3.0


def restored(intensity: np.ndarray, ceiling: float | None) -> np.ndarray:
    return intensity if ceiling is None else -ceiling * np.log1p(-np.minimum(intensity / ceiling, _READABLE))


def saturation_variance(intensity: np.ndarray, model: RunModel) -> np.ndarray | float:
    """What restoring adds to the variance of `restored` intensities."""
    if (ceiling := model.saturation_intensity) is None:
        return 0.0
    gain = np.exp(intensity / ceiling)
    stretched = np.maximum((ceiling * (gain - 1)) ** 2 - intensity**2, 0) * model.intensity_cv**2
    # Noise takes some peaks from far beyond the readable range to just within it.
    return stretched + (3 * ceiling * (gain * (1 - _READABLE)) ** 6) ** 2


def estimate_ceiling(tall: np.ndarray, weak: np.ndarray, floor: np.ndarray) -> float | None:
    """From two isotopes of some ions (ions, scans), whose proportion must stay the same along an elution.

    None unless a ceiling explains much of how the proportions change, in clearly more ions than not.
    """
    used = (weak > _CLEAR_FLOORS * floor) & (tall > weak)
    rows = used.sum(axis=1) >= _MIN_SCANS
    if rows.sum() < _MIN_IONS:
        return None
    tall, weak = (np.where(used, each, np.nan)[rows] for each in (tall, weak))

    def costs(ceiling: float) -> np.ndarray:
        signal = restored(weak, ceiling)
        ratio = np.where(tall < _READABLE * ceiling, restored(tall, ceiling) / signal, np.nan)
        ratio[np.isnan(ratio).all(axis=1)] = 10.0
        expected = -ceiling * np.expm1(-row_medians(ratio)[:, None] * signal / ceiling)
        return np.nansum(np.log1p((np.log(tall / expected) / _MISFIT_CV) ** 2), axis=1)

    tops = np.nanmax(tall, axis=1)
    best, stride = float(np.quantile(tops, 0.9)) * 2, 1.5
    for _ in range(2):
        best = min((best * stride**step for step in range(-4, 5)), key=lambda ceiling: costs(ceiling).sum())
        stride **= 0.2
    affected = tops > 0.3 * best
    linear = costs(1e4 * best)[affected]
    gain = linear - costs(best)[affected]
    agreeing = np.sign(gain).sum() >= _MIN_Z * np.sqrt(max(len(gain), 1))
    return best if agreeing and gain.sum() > _MIN_GAIN * linear.sum() else None
