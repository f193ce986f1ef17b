"""From the points of one spectrum to its centroids."""

import numpy as np

from tppquant.compiled import kernel
from tppquant.data.spectra import Peaks


def centroids(mz: np.ndarray, intensity: np.ndarray, centroided: bool | None, mobility: bool = False) -> Peaks:
    mz, intensity = np.array(mz, np.float64), np.array(intensity, np.float32)
    if not (mz[1:] >= mz[:-1]).all():
        order = np.argsort(mz, kind="stable")
        mz, intensity = mz[order], intensity[order]
    if centroided is False or (centroided is None and len(mz) > 2 and np.median(np.diff(mz)) < 0.02):
        return _pick(mz, intensity)
    keep = intensity > 0
    return (mz, intensity) if keep.all() else (mz[keep], intensity[keep])


@kernel
def _pick(mz: np.ndarray, y: np.ndarray) -> Peaks:
    n = len(mz)
    out_mz, out_y, count = np.empty(n), np.empty(n, np.float32), 0
    for i in range(1, n - 1):
        if y[i] > y[i - 1] and y[i] >= y[i + 1] and y[i - 1] > 0 and y[i + 1] > 0:
            a, b, c = np.log(y[i - 1]), np.log(y[i]), np.log(y[i + 1])
            shift = 0.5 * (a - c) / (a - 2 * b + c)
            out_mz[count] = mz[i] + shift * min(mz[i + 1] - mz[i], mz[i] - mz[i - 1])
            out_y[count] = np.exp(b - 0.25 * (a - c) * shift)
            count += 1
    return out_mz[:count], out_y[:count]
