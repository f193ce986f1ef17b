"""Measures precursors in one series of scans."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tppquant.data.areas import Areas
from tppquant.data.measurement import Measurement
from tppquant.data.precursors import Labelling, Precursors
from tppquant.data.run_model import RunModel
from tppquant.data.scans import Scans
from tppquant.engine.estimation import estimate_model
from tppquant.engine.methods import extent_for, fit_function, method_name
from tppquant.engine.peaks import fitted_rows, peak_numbers
from tppquant.extract.clusters import Extractor
from tppquant.settings import Settings

_BATCH = 512  # ions; fixed, so that the number of threads cannot change a result


def measure(
    scans: Scans,
    precursors: Precursors,
    labelling: Labelling,
    settings: Settings,
    *,
    model: RunModel | None = None,
    threads: int = 1,
    progress: Callable[[int], None] | None = None,
) -> Measurement:
    """Every row's channel areas. The run's model is estimated from the trusted rows unless one is given."""
    method, channels = method_name(settings), len(labelling.channels)
    if not len(precursors) or not len(scans.mz) or not len(scans.seconds):
        return Measurement(
            Areas.empty(len(precursors), channels), np.arange(len(precursors)), model or RunModel(), method
        )
    extractor = Extractor(scans, labelling)
    run_model = model or estimate_model(extractor, precursors, settings)
    fitted, position = fitted_rows(precursors, run_model, settings)
    ions, rows_per_ion = precursors.take(fitted), np.bincount(position)
    fit, extent = fit_function(method), extent_for(method, run_model, settings)

    def fit_batch(batch: np.ndarray) -> Areas:
        return fit(extractor.clusters(ions.take(batch), run_model, extent), run_model, settings)

    areas = Areas.empty(len(ions), channels)
    batches = np.split(np.arange(len(ions)), range(_BATCH, len(ions), _BATCH))
    pool = ThreadPoolExecutor(max(threads, 1))
    try:
        for batch, result in zip(batches, pool.map(fit_batch, batches), strict=True):
            areas.put(batch, result)
            if progress:
                progress(int(rows_per_ion[batch].sum()))
    finally:
        pool.shutdown(cancel_futures=True)

    apex_seconds = areas.apex_seconds[np.arange(len(ions)), ions.channel]
    apex_seconds = np.where(np.isfinite(areas.apex_seconds[:, 0]), areas.apex_seconds[:, 0], apex_seconds)
    apex_seconds = np.where(np.isfinite(apex_seconds) & (areas.status == 0), apex_seconds, ions.seconds)
    peak = peak_numbers(ions.peptide, apex_seconds, run_model.peak_fwhm_seconds)
    return Measurement(areas.take(position), peak[position], run_model, method)
