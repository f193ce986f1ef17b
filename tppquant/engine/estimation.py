"""Estimates a run's model from its trusted identifications, and the 18O incorporation of a sample alone."""

from dataclasses import replace

import numpy as np

from tppquant.chemistry.compositions import ATOMS
from tppquant.engine.labelling import estimate_labelling, rough_enrichment
from tppquant.engine.learning import learn
from tppquant.engine.peaks import calibrants, fitted_rows, ion_order
from tppquant.errors import TppquantError
from tppquant.extract import calibration
from tppquant.extract.clusters import Extractor
from tppquant.extract.instrument import estimate_merging, lacks_close_peaks, peak_gaps
from tppquant.extract.run_model import WIDTHS_PER_DEUTERIUM, RunModel
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors
from tppquant.parallel.threads import batches
from tppquant.ratio import tuning
from tppquant.ratio.envelope.batch import Known, fit_batch
from tppquant.ratio.methods import extent_for
from tppquant.ratio.poisson import heavy_only_incorporation
from tppquant.settings import Settings
from tppquant.spectra.scans import Scans

_UNIT_RESOLUTION_PPM = 600.0  # half an m/z unit, at a typical peptide's m/z
_MAX_LIGHT_SHARE = 0.2  # of a typical peptide's signal, in a run of the 18O sample alone


def estimate_model(extractor: Extractor, rows: Precursors, settings: Settings) -> RunModel:
    """`rows` are the run's `calibrants`."""
    model, search_ppm = first_model(extractor, rows, settings)
    uniform = extractor.labelling.uniform
    purity = rough_enrichment(extractor, _sample(rows, tuning.QUICK_IONS), model) if uniform else 1.0
    if purity < 0.9:
        # The labelled form was looked for where it is not, so the calibration is made again.
        model, search_ppm = first_model(extractor, rows, settings, purity)
    model = calibration.estimate_saturation(extractor, _sample(rows, tuning.LABEL_IONS), model)
    model = estimate_labelling(extractor, _sample(rows, tuning.LABEL_IONS), model)

    model = _with_typical_lead(model, rows, settings)
    learning, loose = replace(settings, scans=None), model
    # Few ions move the figures only part of the way in a round, and cost nothing.
    repeats = 2 if len(rows) < tuning.LEARNING_IONS[0] else 1
    for done, count in enumerate(tuning.LEARNING_IONS * repeats):
        whole_peak = done > 0 and len(extractor.labelling.channels) == 1  # the loose first round needs only the core
        clusters = extractor.clusters(_sample(rows, count), model, extent_for("envelope", model, learning, whole_peak))
        fits = fit_batch(clusters, model, Known.nothing(clusters), detailed=True, two_humps=done > 0)
        good = fits.result["scans_seen"] >= np.minimum(3, clusters.scan_count)
        if good.any():
            model = learn(clusters, fits, good, model, loose)
    return _with_tolerance(model, settings, search_ppm)


def first_model(
    extractor: Extractor, rows: Precursors, settings: Settings, purity: float | None = None
) -> tuple[RunModel, float]:
    """What the identified channel alone shows of the run, and within how many ppm its masses were looked for."""
    # Fits settle slowly where few ions leave the noise uncertain, and where each has an incorporation to find.
    slow = len(rows) < tuning.FEW_IONS or extractor.labelling.exchanged_oxygen
    model = RunModel(noise_floor=float(np.median(extractor.floors)), patience=2 if slow else 1, purity=purity)
    if extractor.labelling.exchanged_oxygen:
        model = replace(model, incorporation_k=0.9, incorporation_r=0.9)
    model = _with_resolution(extractor, _sample(rows, tuning.QUICK_IONS), model)
    # An ion trap's errors are as wide as its peaks.
    search_ppm = max(calibration.SEARCH_PPM, model.merge_ppm, settings.ppm or 0)
    model = calibration.calibrate_masses(extractor, _sample(rows, tuning.CALIBRATION_IONS), model, search_ppm)
    return calibration.estimate_peak_width(extractor, _sample(rows, tuning.WIDTH_IONS), model), search_ppm


def _with_resolution(extractor: Extractor, ions: Precursors, model: RunModel) -> RunModel:
    """A run is of unit resolution if it has no two close peaks, and its identified ions are mostly off their mass."""
    mz, gap_ppm = peak_gaps(extractor.scans)
    if lacks_close_peaks(gap_ppm) and calibration.share_found(extractor, ions, model) < 0.6:
        return replace(model, merge_ppm=_UNIT_RESOLUTION_PPM, merge_exponent=0.0, peptide_scatter_ppm=100.0)
    merging = estimate_merging(mz, gap_ppm)
    return replace(model, merge_ppm=merging[0], merge_exponent=merging[1]) if merging else model


def _with_typical_lead(model: RunModel, rows: Precursors, settings: Settings) -> RunModel:
    deuterium, width_seconds = rows.atoms[..., ATOMS.index("2H")], model.peak_fwhm_seconds
    if np.diff(deuterium, axis=1).any():
        lead_seconds = WIDTHS_PER_DEUTERIUM * width_seconds
        sd_seconds = tuning.DEUTERIUM_SD_WIDTHS * width_seconds
        model = replace(model, seconds_earlier_per_deuterium=lead_seconds, lead_sd_seconds=sd_seconds)
        return model.noting("seconds_earlier_per_deuterium", assumed=True)
    if deuterium.shape[1] > 1:
        spread = tuning.SEPARATE_SD_WIDTHS if settings.separate_elution else tuning.LEAD_SD_WIDTHS
        model = replace(model, heavy_seconds_earlier=0.0, lead_sd_seconds=spread * width_seconds)
        return model.noting("heavy_seconds_earlier", assumed=True)
    return model


def _with_tolerance(model: RunModel, settings: Settings, search_ppm: float) -> RunModel:
    """The one that was given, or else one that takes in a weak peak's mass errors."""
    variance = model.scatter_ppm**2 + model.weak_scatter_ppm**2 / max(3, model.offset_floors / 8)
    weak_ppm = np.sqrt(variance + model.peptide_scatter_ppm**2 + model.ppm_per_log_intensity**2)
    needed_ppm = tuning.TOLERANCE_SDS * weak_ppm
    if not settings.ppm:
        at_limit = bool(needed_ppm >= search_ppm > model.merge_ppm)
        model = model.noting("tolerance_ppm", assumed="offset_ppm" in model.assumed, at_limit=at_limit)
    tolerance_ppm = settings.ppm or np.clip(needed_ppm, tuning.LEAST_TOLERANCE_PPM, search_ppm)
    return replace(model, tolerance_ppm=float(min(tolerance_ppm, settings.max_ppm or np.inf)), max_mz=settings.max_mz)


def _sample(rows: Precursors, count: int) -> Precursors:
    """At most `count` rows, evenly spread over the run."""
    return rows.take(np.linspace(0, len(rows) - 1, min(count, len(rows))).astype(int))


def measure_incorporation(scans: Scans, precursors: Precursors, labelling: Labelling, settings: Settings) -> np.ndarray:
    """A row for each distinct trusted ion: its incorporation, whether it ends in R, and its share of light signal.

    It needs a run of the 18O sample alone. Several such tables can be concatenated for `average_incorporation`.
    """
    if not labelling.exchanged_oxygen:
        raise TppquantError("Incorporation can be predetermined for 18O labels only.")
    rows = precursors.take(precursors.trusted) if precursors.trusted.any() else precursors
    if not len(rows) or not len(scans.mz):
        return np.empty((0, 3))
    extractor, order = Extractor(scans, labelling), ion_order(rows)
    model = estimate_model(extractor, calibrants(rows, order), settings)
    ions, extent = rows.take(fitted_rows(rows, order, model, settings)[0]), extent_for("poisson", model, settings)
    found = []
    for batch in map(ions.take, batches(np.arange(len(ions)), 512)):
        incorporation, light = heavy_only_incorporation(extractor.clusters(batch, model, extent), model, settings)
        found.append(np.column_stack([incorporation, batch.ends_in_arginine, light])[np.isfinite(incorporation)])
    return np.concatenate(found)


def average_incorporation(ions: np.ndarray) -> tuple[float, float]:
    """`Settings.incorporation_k_r`: the medians for K and R peptides, or the overall one where a kind is missing."""
    if not len(ions):
        raise TppquantError("No peptide could be measured, so the 18O incorporation is unknown.")
    incorporation, arginine, light = ions.T
    if np.median(light) > _MAX_LIGHT_SHARE:
        raise TppquantError(
            f"This is not a run of the 18O sample alone: {np.median(light):.0%} of a typical peptide's signal is light."
        )
    kinds = (incorporation[arginine == kind] for kind in (0, 1))
    lysine_mean, arginine_mean = (float(np.median(kind if len(kind) else incorporation)) for kind in kinds)
    return lysine_mean, arginine_mean
