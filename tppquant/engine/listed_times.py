"""Times that someone listed, without a scan: whether each ion elutes then, and where it does if not."""

from typing import NamedTuple

import numpy as np

from tppquant.extract.clusters import Extent, Extractor
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors
from tppquant.parallel.threads import batches

REACH_SECONDS = 60.0  # on each side of the listed time
_TOLERANCE_PPM = 15.0  # the run is not calibrated yet
_MOST_SCANS = 300
_ISOTOPE_FOLD = 2.0  # by which the two tallest isotopes may be out of proportion
_ON_THE_PEAK_SHARE = 0.25  # of the tallest peak in reach: a time that has as much is left as it is


class Peaks(NamedTuple):
    seconds: np.ndarray  # NaN where the ion has no peak in reach
    moved: np.ndarray  # bool: it is not at the listed time


def find_peaks(extractor: Extractor, ions: Precursors, ppm: float | None) -> Peaks:
    """Of each ion's `channel`."""
    model = RunModel(tolerance_ppm=max(ppm or 0, _TOLERANCE_PPM), purity=0.99)
    peaks = Peaks(ions.seconds.copy(), np.zeros(len(ions), bool))
    for rows in batches(np.arange(len(ions))):
        seconds, trace, at_listed_time = _traces(extractor, ions.take(rows), model)
        tallest = trace.max(axis=1)
        peaks.moved[rows] = at_listed_time < _ON_THE_PEAK_SHARE * tallest
        apex_seconds = seconds[np.arange(len(rows)), trace.argmax(axis=1)]
        peaks.seconds[rows] = np.select([tallest == 0, peaks.moved[rows]], [np.nan, apex_seconds], ions.seconds[rows])
    return peaks


def _traces(extractor: Extractor, ions: Precursors, model: RunModel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The scans' times (ions, scans), the signal in them that has the ion's isotopes, and that at its own time."""
    clusters = extractor.clusters(ions, model, Extent(REACH_SECONDS, 3, _MOST_SCANS, isotopes=2, below=1))
    ion, intensity = np.arange(len(ions)), clusters.matched_intensity()
    columns = clusters.tallest_columns(ions.channel)
    whole = intensity[columns] / np.maximum(clusters.envelope[ion, ions.channel][columns], 1e-9)[..., None]
    trace = np.where(whole.max(axis=1) < _ISOTOPE_FOLD * whole.min(axis=1), whole.min(axis=1), 0)
    # A taller peak one isotope down shows that these are the later isotopes of another ion.
    first = (clusters.step == clusters.channel_step[ion, ions.channel][:, None]).argmax(axis=1)
    trace[(intensity[ion, first - 1] > intensity[columns][:, 0]) & (first > 0)[:, None]] = 0
    padded = np.pad(trace, ((0, 0), (1, 1)))
    beside = np.stack([padded[:, :-2], trace, padded[:, 2:]])
    # A peak lasts three scans, but a gap of one at the listed time does not put that time off the peak.
    return clusters.seconds, beside.min(axis=0), beside.max(axis=0)[ion, clusters.anchor]
