"""Estimates a run's model from its trusted identifications."""

from dataclasses import replace

import numpy as np

from tppquant.data.precursors import ATOMS, Precursors
from tppquant.data.run_model import RunModel
from tppquant.data.status import Status
from tppquant.engine.labelling import estimate_labelling
from tppquant.engine.methods import extent_for
from tppquant.engine.noise import learn
from tppquant.engine.peaks import canonical_order
from tppquant.extract.calibration import SEARCH_PPM, calibrate_masses, estimate_peak_width
from tppquant.extract.clusters import Extractor
from tppquant.extract.instrument import estimate_merging
from tppquant.ratio.envelope.batch import fit_batch, lead_units
from tppquant.ratio.envelope.verdict import to_areas
from tppquant.settings import Settings

_ROUNDS = (120, 200, 400)  # ions fitted in each round of learning the noise


def estimate_model(extractor: Extractor, rows: Precursors, settings: Settings) -> RunModel:
    order = canonical_order(rows)
    rows = rows.take(order[rows.trusted[order]] if rows.trusted.any() else order)
    model = RunModel(noise_floor=float(np.median(extractor.floors)))
    if merging := estimate_merging(extractor.scans):
        model = replace(model, merge_ppm=merging[0], merge_exponent=merging[1])
    if extractor.labelling.exchanged_oxygen:
        model = replace(model, incorporation_k=0.9, incorporation_r=0.9)
    search_ppm = min(max(SEARCH_PPM, settings.ppm or 0), settings.max_ppm or np.inf)
    model = calibrate_masses(extractor, _sample(rows, 2400), model, max(search_ppm, 25.0))
    model = _with_tolerance(model, settings, model.tolerance_ppm)
    model = estimate_peak_width(extractor, _sample(rows, 150), model)
    model = estimate_labelling(extractor, _sample(rows, 800), model)

    deuterium = rows.atoms[..., ATOMS.index("2H")]
    if lead_units(deuterium, settings).any():
        # On reversed phase each deuterium takes a few hundredths of a peak width off the retention time.
        typical, spread = (0.03, 0.04) if deuterium.any() else (0.0, 0.3)
        model = replace(
            model,
            seconds_earlier_per_deuterium=typical * model.peak_fwhm_seconds,
            deuterium_sd_seconds=spread * model.peak_fwhm_seconds,
        )
    learning = replace(settings, scans=None)
    for count in _ROUNDS:
        clusters = extractor.clusters(_sample(rows, count), model, extent_for("envelope", model, learning))
        fits = fit_batch(clusters, model, learning, detailed=True)
        good = to_areas(clusters, fits, model, learning).status == Status.QUANTIFIED
        if good.any():
            model = learn(clusters, fits, good, model)
    weak_ppm = np.sqrt(model.scatter_ppm**2 + model.weak_scatter_ppm**2 / 2 + model.peptide_scatter_ppm**2)
    return _with_tolerance(model, settings, float(np.clip(3.5 * weak_ppm, 4.0, SEARCH_PPM)))


def _with_tolerance(model: RunModel, settings: Settings, estimated_ppm: float) -> RunModel:
    tolerance_ppm = min(settings.ppm or estimated_ppm, settings.max_ppm or np.inf)
    return replace(model, tolerance_ppm=float(tolerance_ppm), max_mz=settings.max_mz)


def _sample(rows: Precursors, count: int) -> Precursors:
    """At most `count` rows, evenly spread over the run."""
    return rows.take(np.linspace(0, len(rows) - 1, min(count, len(rows))).astype(int))
