"""What an ion's channels show along the mobility, in bins of half a mobility peak's sd."""

from dataclasses import replace

import numpy as np

from tppquant.extract.clusters import Clusters, Extent, Extractor
from tppquant.extract.frame_sums import Windows, mobilograms
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors

BINS_PER_SD = 2
_TIME_WIDTHS = 0.35  # the sd of the weights that the frames around an ion's time get, in peak widths


def bin_width(model: RunModel) -> float:
    assert model.mobility_sd
    return model.mobility_sd / BINS_PER_SD


def channel_mobilograms(
    extractor: Extractor, clusters: Clusters, model: RunModel, lowest: np.ndarray, bins: int, weights: np.ndarray
) -> np.ndarray:
    """(ions, channels, 2, bins): of each channel's tallest isotope and its next, from the `lowest` mobility up."""
    columns = np.argsort(-clusters.envelope, axis=2, kind="stable")[..., [0, min(1, clusters.mz.shape[1] - 1)]]
    mz = np.take_along_axis(clusters.mz[:, None] * (1 + 1e-6 * clusters.envelope_ppm), columns, axis=2)
    mz = mz.reshape(len(clusters), -1)
    mz = mz * (1 + 1e-6 * model.offset_ppm_at(clusters.seen_seconds[:, None], mz))
    step = bin_width(model)
    # The outermost bins get points from one side only, so two more are summed and cut off again.
    mobility = np.column_stack([lowest - step, lowest + bins * step])
    windows = Windows.around(clusters.first_scan, clusters.scan_count, mz, mobility)
    return mobilograms(extractor.scans, windows, step, bins + 2, weights)[..., 1:-1].reshape(*columns.shape, bins)


def at_own_time(extractor: Extractor, ions: Precursors, model: RunModel, lowest: np.ndarray, bins: int) -> np.ndarray:
    """As `channel_mobilograms`, in single ions. The tallest isotope is scaled down to what it predicts of the next."""
    sd_seconds = _TIME_WIDTHS * model.peak_fwhm_seconds
    nowhere = replace(ions, mobility_window=np.zeros((len(ions), 2)))  # only the cells' layout is needed
    clusters = extractor.clusters(nowhere, model, Extent(2 * sd_seconds, 1, 12))
    weights = np.exp(-(((clusters.seconds - ions.seconds[:, None]) / sd_seconds) ** 2) / 2)
    along = channel_mobilograms(extractor, clusters, model, lowest, bins, weights / np.maximum(clusters.floor, 1e-30))
    shares = np.sort(clusters.envelope, axis=2)[..., -2:]
    along[:, :, 0] *= shares[..., :1] / shares[..., -1:]
    return along


def smoothed(along: np.ndarray, sd_bins: float) -> np.ndarray:
    """Along the last axis, by a Gaussian of height 1: each bin then holds about what a window around it would."""
    from scipy.ndimage import correlate1d

    reach = np.arange(-int(3 * sd_bins), int(3 * sd_bins) + 1)
    return correlate1d(along, np.exp(-((reach / sd_bins) ** 2) / 2), axis=-1, mode="constant")


def highest_near(along: np.ndarray, reach_bins: int) -> np.ndarray:
    from scipy.ndimage import maximum_filter1d

    return maximum_filter1d(along, 2 * reach_bins + 1, axis=-1)


def local_tops(level: np.ndarray) -> np.ndarray:
    padded = np.pad(level, ((0, 0), (1, 1)))
    return (level > padded[:, :-2]) & (level >= padded[:, 2:])


def uphill_from_middle(level: np.ndarray) -> np.ndarray:
    """The bin of each row's nearest top."""
    row, top = np.arange(len(level)), np.full(len(level), level.shape[1] // 2)
    for _ in range(level.shape[1] // 2 - 1):
        tried = top[:, None] + np.array([0, -1, 1])
        top = tried[row, level[row[:, None], tried].argmax(axis=1)]
    return top


def parabola_top(level: np.ndarray, top: np.ndarray) -> np.ndarray:
    """Of each row, in bins: where a parabola through the bin `top` and its neighbours is highest."""
    row, last = np.arange(len(level)), level.shape[1] - 1
    before, own, after = (level[row, np.clip(top + side, 0, last)] for side in (-1, 0, 1))
    return top + np.clip((after - before) / (2 * (2 * own - before - after) + 1e-30), -0.5, 0.5)
