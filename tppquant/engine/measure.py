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
from tppquant.engine.methods import clusters_for, fit_function, method_name
from tppquant.engine.other_charges import has_signal, other_charges, same_elution
from tppquant.engine.peaks import fitted_rows, peak_numbers
from tppquant.engine.pooling import pool_charges
from tppquant.extract.clusters import Extractor
from tppquant.settings import Settings

_BATCH = 1024  # ions; fixed, so that the number of threads cannot change a result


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
    fit = fit_function(method)

    def fit_batch(batch: Precursors) -> Areas:
        return fit(clusters_for(method, extractor, batch, run_model, settings), run_model, settings)

    pool = ThreadPoolExecutor(max(threads, 1))
    try:
        parts = []
        for batch, part in zip(
            _batches(len(ions)), pool.map(fit_batch, map(ions.take, _batches(len(ions)))), strict=True
        ):
            parts.append(part)
            if progress:
                progress(int(rows_per_ion[batch].sum()))
        areas = Areas.joined(parts)
        peak = peak_numbers(ions, areas, run_model.peak_fwhm_seconds)
        if method == "envelope" and channels > 1 and settings.pool_charges and settings.scans is None:
            others, source = other_charges(ions, areas, peak)

            def fit_other(batch: np.ndarray) -> tuple[np.ndarray, Areas]:
                batch = batch[has_signal(extractor, others.take(batch), run_model)]
                return batch, fit_batch(others.take(batch)) if len(batch) else Areas.empty(0, channels)

            found = [(np.empty(0, np.int64), Areas.empty(0, channels)), *pool.map(fit_other, _batches(len(others)))]
            tried, extra = np.concatenate([batch for batch, _ in found]), Areas.joined([part for _, part in found])
            same = same_elution(extra, areas.take(source[tried]), others.take(tried), run_model)
            areas = pool_charges(
                Areas.joined([areas, extra.take(same)]),
                np.r_[peak, peak[source[tried][same]]],
                np.r_[ions.charge, others.charge[tried][same]],
            )
    finally:
        pool.shutdown(cancel_futures=True)
    return Measurement(areas.take(position), peak[position], run_model, method)


def _batches(count: int) -> list[np.ndarray]:
    return [np.arange(start, min(start + _BATCH, count)) for start in range(0, count, _BATCH)]
