"""Estimates a run's model from its trusted identifications."""

from dataclasses import replace

import numpy as np

from tppquant.chemistry.compositions import ATOMS
from tppquant.engine.labelling import estimate_labelling, rough_enrichment
from tppquant.engine.learning import learn
from tppquant.extract.calibration import (
    SEARCH_PPM,
    calibrate_masses,
    estimate_peak_width,
    estimate_saturation,
    share_found,
)
from tppquant.extract.clusters import Extractor
from tppquant.extract.instrument import estimate_merging, lacks_close_peaks, peak_gaps
from tppquant.extract.run_model import WIDTHS_PER_DEUTERIUM, RunModel
from tppquant.labels.precursors import Precursors
from tppquant.ratio.envelope.batch import Known, fit_batch
from tppquant.ratio.methods import extent_for
from tppquant.settings import Settings

_FEW_IONS = 500
_UNIT_RESOLUTION_PPM = 600.0  # half an m/z unit, at a typical peptide's m/z
_ROUNDS = (120, 200, 400)  # ions fitted in each round of learning the noise


def estimate_model(extractor: Extractor, rows: Precursors, settings: Settings) -> RunModel:
    """`rows` are the run's `calibrants`."""
    model, search_ppm = first_model(extractor, rows, settings)
    if extractor.labelling.uniform and (purity := rough_enrichment(extractor, _sample(rows, 300), model)) < 0.9:
        # The heavy form was looked for where it is not, so the calibration is made again.
        model, search_ppm = first_model(extractor, rows, settings, purity)
    model = estimate_saturation(extractor, _sample(rows, 800), model)
    model = estimate_labelling(extractor, _sample(rows, 800), model)

    model = _with_typical_lead(model, rows, settings)
    learning, loose = replace(settings, scans=None), model
    # Few ions move the figures only part of the way in a round, and cost nothing.
    for done, count in enumerate(_ROUNDS * (2 if len(rows) < _ROUNDS[0] else 1)):
        whole_peak = done > 0 and len(extractor.labelling.channels) == 1  # the loose first round needs only the core
        clusters = extractor.clusters(_sample(rows, count), model, extent_for("envelope", model, learning, whole_peak))
        fits = fit_batch(clusters, model, Known.nothing(clusters), detailed=True, two_humps=done > 0)
        good = fits.result["scans_seen"] >= np.minimum(3, clusters.scan_count)
        if good.any():
            model = learn(clusters, fits, good, model, loose)
    weak_ppm = np.sqrt(
        model.scatter_ppm**2
        + model.weak_scatter_ppm**2 / max(3, model.offset_floors / 8)
        + model.peptide_scatter_ppm**2
        + model.ppm_per_log_intensity**2
    )
    if not settings.ppm:
        model = model.noting(
            "tolerance_ppm",
            assumed="offset_ppm" in model.assumed,
            at_limit=bool(3.5 * weak_ppm >= search_ppm > model.merge_ppm),
        )
    return _with_tolerance(model, settings, float(np.clip(3.5 * weak_ppm, 4.0, search_ppm)))


def first_model(
    extractor: Extractor, rows: Precursors, settings: Settings, purity: float | None = None
) -> tuple[RunModel, float]:
    """What the identified channel alone shows of the run, and within how many ppm its masses were looked for."""
    # Fits settle slowly where few ions leave the noise uncertain, and where each has an incorporation to find.
    slow = len(rows) < _FEW_IONS or extractor.labelling.exchanged_oxygen
    model = RunModel(noise_floor=float(np.median(extractor.floors)), patience=2 if slow else 1, purity=purity)
    if extractor.labelling.exchanged_oxygen:
        model = replace(model, incorporation_k=0.9, incorporation_r=0.9)
    model = _with_resolution(extractor, _sample(rows, 300), model)
    search_ppm = max(SEARCH_PPM, model.merge_ppm, settings.ppm or 0)  # an ion trap's errors are as wide as its peaks
    model = calibrate_masses(extractor, _sample(rows, 2400), model, search_ppm)
    return estimate_peak_width(extractor, _sample(rows, 150), model), search_ppm


def _with_resolution(extractor: Extractor, ions: Precursors, model: RunModel) -> RunModel:
    """A run is of unit resolution if it has no two close peaks, and its identified ions are mostly off their mass."""
    mz, gap_ppm = peak_gaps(extractor.scans)
    if lacks_close_peaks(gap_ppm) and share_found(extractor, ions, model) < 0.6:
        return replace(model, merge_ppm=_UNIT_RESOLUTION_PPM, merge_exponent=0.0, peptide_scatter_ppm=100.0)
    merging = estimate_merging(mz, gap_ppm)
    return replace(model, merge_ppm=merging[0], merge_exponent=merging[1]) if merging else model


def _with_typical_lead(model: RunModel, rows: Precursors, settings: Settings) -> RunModel:
    deuterium, width_seconds = rows.atoms[..., ATOMS.index("2H")], model.peak_fwhm_seconds
    if np.diff(deuterium, axis=1).any():
        lead_seconds = WIDTHS_PER_DEUTERIUM * width_seconds
        model = replace(model, seconds_earlier_per_deuterium=lead_seconds, lead_sd_seconds=0.04 * width_seconds)
        return model.noting("seconds_earlier_per_deuterium", assumed=True)
    if deuterium.shape[1] > 1:
        spread = 0.4 if settings.separate_elution else 0.15
        model = replace(model, heavy_seconds_earlier=0.0, lead_sd_seconds=spread * width_seconds)
        return model.noting("heavy_seconds_earlier", assumed=True)
    return model


def _with_tolerance(model: RunModel, settings: Settings, estimated_ppm: float) -> RunModel:
    tolerance_ppm = min(settings.ppm or estimated_ppm, settings.max_ppm or np.inf)
    return replace(model, tolerance_ppm=float(tolerance_ppm), max_mz=settings.max_mz)


def _sample(rows: Precursors, count: int) -> Precursors:
    """At most `count` rows, evenly spread over the run."""
    return rows.take(np.linspace(0, len(rows) - 1, min(count, len(rows))).astype(int))
