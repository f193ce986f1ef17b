"""Times that someone listed, without a scan: whether each ion elutes then, and where it does if not."""

from dataclasses import dataclass, replace

import numpy as np

from tppquant.extract.clusters import Extent, Extractor
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors
from tppquant.parallel.threads import batches
from tppquant.robust import robust_sd
from tppquant.table import Rows

REACH_SECONDS = 60.0  # on each side of the listed time
_UNCALIBRATED_PPM, _LEAST_PPM, _TOLERANCE_SDS = 15.0, 4.0, 5.0
_FEWEST_TO_CALIBRATE = 5
_MOST_SCANS = 300
_ISOTOPE_FOLD = 2.0  # by which the two tallest isotopes may be out of proportion
_ON_THE_PEAK_SHARE = 0.25  # of the tallest peak in reach: a time that has as much is left as it is


@dataclass(frozen=True)
class Peaks(Rows):
    seconds: np.ndarray  # NaN where the ion has no peak in reach, as is the next
    error_ppm: np.ndarray
    moved: np.ndarray  # bool: it is not at the listed time


def find_peaks(extractor: Extractor, ions: Precursors, ppm: float | None) -> Peaks:
    """Of each ion's `channel`. A first look gives the run's mass error, which keeps other ions out of the second."""

    def look(model: RunModel) -> Peaks:
        return Peaks.joined([_peaks(extractor, ions.take(rows), model) for rows in batches(np.arange(len(ions)))])

    if not len(extractor.scans.mz):
        return Peaks(np.full(len(ions), np.nan), np.full(len(ions), np.nan), np.zeros(len(ions), bool))
    model = RunModel(tolerance_ppm=max(ppm or 0, _UNCALIBRATED_PPM), purity=0.99)
    peaks = look(model)
    errors_ppm = peaks.error_ppm[np.isfinite(peaks.error_ppm)]
    if len(errors_ppm) >= _FEWEST_TO_CALIBRATE:
        tolerance_ppm = float(np.clip(_TOLERANCE_SDS * robust_sd(errors_ppm), _LEAST_PPM, model.tolerance_ppm))
        peaks = look(replace(model, offset_ppm=(float(np.median(errors_ppm)),), tolerance_ppm=tolerance_ppm))
    # If most have no peak, the times are out of reach, and the few peaks beside them are other ions'.
    if len(ions) >= _FEWEST_TO_CALIBRATE and 3 * np.isfinite(peaks.seconds).sum() < len(ions):
        peaks.seconds[peaks.moved], peaks.moved[:] = np.nan, False
    return peaks


def _peaks(extractor: Extractor, ions: Precursors, model: RunModel) -> Peaks:
    clusters = extractor.clusters(ions, model, Extent(REACH_SECONDS, 3, _MOST_SCANS, isotopes=2, below=1))
    ion, intensity = np.arange(len(ions)), clusters.matched_intensity()
    columns = clusters.tallest_columns(ions.channel)
    whole = intensity[columns] / np.maximum(clusters.envelope[ion, ions.channel][columns], 1e-9)[..., None]
    trace = np.where(whole.max(axis=1) < _ISOTOPE_FOLD * whole.min(axis=1), whole.min(axis=1), 0)
    # A taller peak one isotope down shows that these are the later isotopes of another ion.
    first = (clusters.step == clusters.channel_step[ion, ions.channel][:, None]).argmax(axis=1)
    trace[(intensity[ion, first - 1] > intensity[columns][:, 0]) & (first > 0)[:, None]] = 0

    # A peak lasts three scans, but a gap of one at the listed time does not put that time off the peak.
    padded = np.pad(trace, ((0, 0), (1, 1)))
    beside = np.stack([padded[:, :-2], trace, padded[:, 2:]])
    apex, height = beside.min(axis=0).argmax(axis=1), beside.min(axis=0).max(axis=1)
    moved = beside.max(axis=0)[ion, clusters.anchor] < _ON_THE_PEAK_SHARE * height
    seconds = np.select([height == 0, moved], [np.nan, clusters.seconds[ion, apex]], ions.seconds)
    return Peaks(seconds, np.where(height > 0, clusters.error_ppm[ion, columns[1][:, 0], apex], np.nan), moved)
