"""Measures precursors in one series of scans."""

from collections.abc import Callable
from functools import partial

import numpy as np

from tppquant.engine.estimation import estimate_model
from tppquant.engine.measurement import Measurement
from tppquant.engine.other_charges import other_charges, same_elution, shows_tallest_isotopes
from tppquant.engine.peaks import calibrants, fitted_rows, ion_order, peak_numbers
from tppquant.engine.pooling import pool_charges
from tppquant.extract.clusters import Extractor
from tppquant.extract.run_model import RunModel
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors
from tppquant.parallel.threads import in_threads
from tppquant.ratio.areas import Areas
from tppquant.ratio.methods import clusters_for, fit_function, method_name
from tppquant.settings import Settings
from tppquant.spectra.scans import Scans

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
    extractor, order = Extractor(scans, labelling), ion_order(precursors)
    model = model or estimate_model(extractor, calibrants(precursors, order), settings)
    fitted, position = fitted_rows(precursors, order, model, settings)
    ions, rows_per_ion = precursors.take(fitted), np.bincount(position)
    fit = partial(_fit, extractor, model, settings)
    parts, batches = [], _batches(len(ions))
    for batch, part in zip(batches, in_threads(fit, map(ions.take, batches), threads), strict=True):
        parts.append(part)
        if progress:
            progress(int(rows_per_ion[batch].sum()))
    areas = Areas.joined(parts)
    peak = peak_numbers(ions, areas, model.peak_fwhm_seconds)
    if method == "envelope" and channels > 1 and settings.pool_charges and settings.scans is None:
        others, source = other_charges(ions, areas, peak)
        look = partial(_look_for, extractor, model, settings, others, areas.take(source))
        found = [(np.arange(0), Areas.empty(0, channels)), *in_threads(look, _batches(len(others)), threads)]
        rows = np.concatenate([rows for rows, _ in found])
        areas = Areas.joined([areas, *(part for _, part in found)])
        areas = pool_charges(areas, np.r_[peak, peak[source[rows]]], np.r_[ions.charge, others.charge[rows]])
    return Measurement(areas.take(position), peak[position], model, method)


def _fit(extractor: Extractor, model: RunModel, settings: Settings, ions: Precursors) -> Areas:
    method = method_name(settings)
    return fit_function(method)(clusters_for(method, extractor, ions, model, settings), model, settings)


def _look_for(
    extractor: Extractor, model: RunModel, settings: Settings, others: Precursors, sources: Areas, rows: np.ndarray
) -> tuple[np.ndarray, Areas]:
    """Those `rows` of the unidentified charge states that turn out to be their source's peptide, and their areas."""
    rows = rows[shows_tallest_isotopes(extractor, others.take(rows), model)]
    if not len(rows):
        return rows, sources.take(rows)
    areas = _fit(extractor, model, settings, others.take(rows))
    same = same_elution(areas, sources.take(rows), others.take(rows), model)
    return rows[same], areas.take(same)


def _batches(count: int) -> list[np.ndarray]:
    return [np.arange(start, min(start + _BATCH, count)) for start in range(0, count, _BATCH)]
