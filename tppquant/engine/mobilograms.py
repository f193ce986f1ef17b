"""What each channel of a fitted ion shows along the ion mobility, within its window and well beyond."""

from dataclasses import replace

import numpy as np

from tppquant.engine.drawings import Evidence, as_evidence, packed_mobilograms, scans_in_window, stacked
from tppquant.extract.clusters import Clusters, Extractor
from tppquant.extract.mobility.mobilograms import bin_width, channel_mobilograms
from tppquant.extract.run_model import RunModel
from tppquant.table import numbered, rows_by_group

_REACH = 0.075  # beyond the window, as a share of the frames' middle mobility: about 0.08 in 1/K0
_REACH_STEPS = 16, 60  # the least and the most
_BINS_MULTIPLE = 8  # peaks of one shape are packed together, so there should be few shapes
_OWN_SHARE = 2 / 3  # of an isotope peak's fitted signal
_MINOR_ISOTOPE = 0.1  # of a channel's tallest: a weaker one shows more of other ions than of its own


def with_mobilograms(drawings: np.ndarray, clusters: Clusters, extractor: Extractor, model: RunModel) -> list[Evidence]:
    """As `as_evidence`, which is all there is to show of a run without ion mobility."""
    peaks = as_evidence(drawings, clusters)
    if not extractor.scans.frames or not model.mobility_sd:
        return peaks
    step, window = bin_width(model), clusters.mobility_window
    reach = np.clip(_REACH * np.abs(np.mean(extractor.scans.frames.mobility_range())) / step, *_REACH_STEPS)
    steps = np.rint((window[:, 1] - window[:, 0]) / step) + 2 * reach + 1
    bins = _BINS_MULTIPLE * np.ceil(steps / _BINS_MULTIPLE).astype(np.int64)
    in_peak, signal = _frames_and_signal(peaks, clusters)
    is_own = _own_isotopes(clusters.envelope, signal, clusters.recorded)
    own, has_second = replace(clusters, envelope=clusters.envelope * is_own), is_own.sum(axis=2, keepdims=True) > 1
    found, kind = np.empty(len(clusters), object), numbered(bins.tolist())
    for rows in rows_by_group(kind, kind.max() + 1):
        count = int(bins[rows[0]])
        lowest = window[rows].mean(axis=1) - step * (count - 1) / 2
        along = channel_mobilograms(extractor, own.take(rows), model, lowest, count, in_peak[rows])
        summed = along[:, :, 0] + along[:, :, 1] * has_second[rows]
        found[rows] = packed_mobilograms(lowest, step, summed, window[rows])
    return as_evidence(drawings, clusters, found)


def _frames_and_signal(peaks: list[Evidence], clusters: Clusters) -> tuple[np.ndarray, np.ndarray]:
    """The frames (ions, scans) of each one's integration window, and its fit (ions, channels, columns)."""
    in_peak, signal = np.zeros(clusters.seconds.shape, bool), np.zeros(clusters.envelope.shape)
    for rows, alike in stacked(peaks):
        columns, scans = alike.observed.shape[1:]
        in_peak[rows, :scans], signal[rows, :, :columns] = scans_in_window(alike), np.fmax(alike.fitted, 0).sum(axis=3)
    return in_peak, signal


def _own_isotopes(envelope: np.ndarray, signal: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    """(ions, channels, columns): the main isotope peaks that are not largely another channel's.

    A channel that has none to itself keeps its tallest, so that there is still something to see at its mass.
    """
    main = recorded[:, None] & (envelope > _MINOR_ISOTOPE * envelope.max(axis=2, keepdims=True))
    own = main & (signal >= _OWN_SHARE * signal.sum(axis=1, keepdims=True))
    tallest = np.arange(envelope.shape[2]) == envelope.argmax(axis=2)[..., None]
    return np.where(own.any(axis=2, keepdims=True), own, tallest)
