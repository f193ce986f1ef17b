"""The usual width of a run's chromatographic peaks, before anything is known of its ions."""

import numpy as np

from tppquant.pairs.components.peak_map import PeakMap, read_trace
from tppquant.parallel.kernels import kernel

_SAMPLED_PEAKS = 600
_WIDEST_SCANS = 150


def estimate_width_scans(run: PeakMap) -> float:
    """The median width at half height of the traces on whose top a strong centroid sits."""
    peaks = run.peaks
    sample = np.arange(0, len(peaks), max(1, len(peaks) // (10 * _SAMPLED_PEAKS)))
    sample = sample[np.argsort(-peaks["height"][sample], kind="stable")[: max(20, len(sample) // 10)]]
    traces = np.full((len(sample), 2 * _WIDEST_SCANS + 1), np.nan)
    _read_traces(run, sample, traces, np.empty(traces.shape[1], np.int64))
    # The median of three bridges a dropout and cuts a spike; a peak that the run's end cuts off ends there.
    level = np.sort([traces[:, :-2], traces[:, 1:-1], traces[:, 2:]], axis=0)[1]
    middle = _WIDEST_SCANS - 1
    high = level >= 0.5 * level[:, [middle]]
    before, after = (np.logical_and.accumulate(side, axis=1) for side in (high[:, middle::-1], high[:, middle:]))
    inside = np.concatenate([before[:, :0:-1], after], axis=1)
    on_top = np.where(inside, level, 0).max(axis=1) < 1.4 * level[:, middle]
    widths = inside.sum(axis=1)[on_top & ~before[:, -1] & ~after[:, -1]]
    return max(float(np.median(widths)), 2.0) if len(widths) else float(min(len(run.floor), _WIDEST_SCANS / 3))


@kernel
def _read_traces(run: PeakMap, sample: np.ndarray, traces: np.ndarray, found: np.ndarray) -> None:
    for row in range(len(sample)):
        peak = run.peaks[sample[row]]
        first = max(peak.scan - _WIDEST_SCANS, 0)
        count = min(peak.scan + _WIDEST_SCANS + 1, len(run.floor)) - first
        read_trace(run, run.lowest_mz * np.exp(1e-6 * peak.place), first, count, found)
        for step in range(count):
            height = run.peaks[found[step]].height if found[step] >= 0 else 0.0
            traces[row, first + step - peak.scan + _WIDEST_SCANS] = height
