"""Estimates a run's model from its trusted identifications: roughly at first, and then from rounds of their fits.

A run of the 18O sample alone also gives each ion's incorporation.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from tppquant.chemistry.compositions import ATOMS
from tppquant.engine.channel_masses import with_channel_offsets
from tppquant.engine.labelling import estimate_labelling, rough_enrichment
from tppquant.engine.peaks import calibrants, fitted_rows
from tppquant.errors import TppquantError
from tppquant.extract import calibration
from tppquant.extract.clusters import Clusters, Extractor
from tppquant.extract.instrument import estimate_merging, ion_height, lacks_close_peaks, peak_gaps
from tppquant.extract.mobility.calibration import calibrate_frames
from tppquant.extract.mobility.placing import placed
from tppquant.extract.run_model import WIDTHS_PER_DEUTERIUM, RunModel
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors
from tppquant.parallel.threads import batches
from tppquant.ratio import tuning
from tppquant.ratio.envelope.batch import Fits, Known, fit_batch
from tppquant.ratio.envelope.intervals import channel_amounts
from tppquant.ratio.envelope.lanes import LEAD, LOG_WIDTH
from tppquant.ratio.methods import extent_for
from tppquant.ratio.poisson import heavy_only_incorporation
from tppquant.robust import MAD_TO_SD, robust_sd
from tppquant.settings import Settings
from tppquant.spectra.scans import Scans

_UNIT_RESOLUTION_PPM = 600.0  # half an m/z unit, at a typical peptide's m/z
_MAX_LIGHT_SHARE = 0.2  # of a typical peptide's signal, in a run of the 18O sample alone
_SPREAD_ENDINGS = ("_cv", "_sd", "_sd_seconds", "scatter_ppm", "shot_noise")

Changes = dict[str, Any]


def estimate_model(extractor: Extractor, precursors: Precursors, settings: Settings) -> RunModel:
    rows = calibrants(precursors)
    model, search_ppm = first_model(extractor, rows, settings)
    uniform = extractor.labelling.uniform
    purity = settings.enrichment or 1.0
    if uniform and settings.enrichment is None:
        purity = rough_enrichment(extractor, placed(extractor, _sample(rows, tuning.QUICK_IONS), model), model)
    if purity < 0.9:
        # The labelled form was looked for where it is not, so the calibration is made again.
        model, search_ppm = first_model(extractor, rows, settings, purity)
    if extractor.scans.frames:
        rows = placed(extractor, _sample(rows, tuning.CALIBRATION_IONS), model)
    model = calibration.estimate_saturation(extractor, _sample(rows, tuning.LABEL_IONS), model)
    model = estimate_labelling(extractor, _sample(rows, tuning.LABEL_IONS), model, settings.enrichment)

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
            model = _learn(clusters, fits, good, model, loose)
    model = _with_tolerance(model, settings, search_ppm)
    return with_channel_offsets(extractor, _sample(rows, tuning.QUICK_IONS), model)


def first_model(
    extractor: Extractor, rows: Precursors, settings: Settings, purity: float | None = None
) -> tuple[RunModel, float]:
    """What the identified channel alone shows of the run, and within how many ppm its masses were looked for."""
    # Fits settle slowly where few ions leave the noise uncertain, and where each has an incorporation to find.
    slow = len(rows) < tuning.FEW_IONS or extractor.labelling.exchanged_oxygen
    model = RunModel(noise_floor=float(np.median(extractor.floors)), patience=2 if slow else 1, purity=purity)
    scans = extractor.scans
    model = replace(model, ion_height=ion_height(scans, extractor.floors), spray_cv=extractor.spray.cv)
    if len(scans.seconds) > 1:
        model = replace(model, cycle_seconds=float(np.median(np.diff(scans.seconds))))
    if extractor.labelling.exchanged_oxygen:
        model = replace(model, incorporation_k=0.9, incorporation_r=0.9)
    if scans.frames:
        model, rows = calibrate_frames(extractor, _sample(rows, tuning.CALIBRATION_IONS), model)
    else:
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


def _expected(fits: Fits) -> np.ndarray:
    """The fitted intensities (ions, columns, scans)."""
    details = fits.details
    return (fits.envelopes()[..., None] * details.profile[:, :, None]).sum(axis=1) * details.column_factor[..., None]


class _ClearCells:
    """The cells in which the fits expect a clear peak and there is one, flat and in noise floors."""

    def __init__(self, clusters: Clusters, fits: Fits, good: np.ndarray, model: RunModel) -> None:
        details, floor = fits.details, np.maximum(clusters.floor, 1e-30)
        expected = _expected(fits)
        in_peak = good[:, None] & (details.profile.max(axis=1) > 0.1 * details.scan_factor)
        clear = (clusters.intensity > 0) & (expected > tuning.CLEAR_HEIGHT * floor[:, None]) & in_peak[:, None]
        index = ion, column, scan = np.nonzero(clear & ~clusters.clipped if clusters.clipped.size else clear)
        observed = clusters.intensity[index] / floor[ion, scan]
        level = expected[index] / floor[ion, scan] + model.stray_height + clusters.strays[ion, column]
        # Columns and scans are numbered across the ions.
        self.ion, self.column, self.scan = ion, ion * expected.shape[1] + column, ion * expected.shape[2] + scan
        self.observed, self.expected = observed + model.weak_loss, level
        self.own = details.own[index].astype(float)
        self.residual_ppm = details.residual_ppm[index].astype(float)
        self.variance = (model.intensity_cv * level) ** 2 + model.shot_noise * level + tuning.FLOOR_VARIANCE
        self.ppm_variance = model.scatter_ppm**2 + model.weak_scatter_ppm**2 / np.maximum(observed, 1)


def _learn(clusters: Clusters, fits: Fits, good: np.ndarray, model: RunModel, loose: RunModel) -> RunModel:
    """One round: moves `model` to what the `good` ions' fits show, but from few ions stays near `loose`."""
    cells = _ClearCells(clusters, fits, good, model)
    changes = _peak_shape(fits, good, fits.lead_units[np.arange(len(clusters)), clusters.channel], model)
    changes |= _scan_noise(cells, fits, model) | _lead(fits, good, model) | _absence(clusters, fits, good, model)
    changes["spray_drift"] = _spray_drift(clusters, cells, fits)
    if len(cells.ion) >= 10:
        changes |= _learnt(model, "crowding", 1 - cells.own.mean(), good.sum())
        changes |= _cell_noise(cells, model)
        # An Orbitrap takes from a weak peak. Where ions are counted, or noise is dense, stray ones add to it.
        stray_height = _stray_height(clusters, fits, good, model)
        if model.mobility_sd:  # each ion has counted its own strays
            changes |= {"weak_loss": tuning.MEDIAN_UNDER_MEAN * model.ion_height}
        elif model.ion_height or stray_height > tuning.DENSE_STRAYS:
            changes |= {"weak_loss": 0.0, "stray_height": stray_height}
        else:
            changes |= _weak_loss(cells, model) | {"stray_height": 0.0}
        changes |= _column_noise(cells, fits, model) | _mass_offsets(cells, fits, model)
    if model.incorporation_k is not None:
        changes |= _incorporation(clusters, fits, good, model)
    # A tight model rejects the cells that would loosen it, so a few ions must not be allowed to tighten it much.
    for name in changes:
        if name.endswith(_SPREAD_ENDINGS):
            changes[name] = max(changes[name], getattr(loose, name) / (1 + int(good.sum()) / 4))
    return replace(model, **changes, assumed=tuple(name for name in model.assumed if name not in changes))


def _peak_shape(fits: Fits, good: np.ndarray, seen_lead_units: np.ndarray, model: RunModel) -> Changes:
    """From the ions whose own cells show their width."""
    traced = good & (fits.result["shape_variance"][:, LOG_WIDTH] < (0.5 * model.width_cv) ** 2)
    if not traced.any():
        return {}
    result, count = fits.result[traced], traced.sum()
    log_sigma = np.log(result["sigma_seconds"])
    # Few scans leave each width near the one that was expected, so what they leave open counts as spread too.
    width_cv = np.sqrt(robust_sd(log_sigma) ** 2 + np.median(result["shape_variance"][:, LOG_WIDTH]))
    early = (result["apex_seconds"] - seen_lead_units[traced] * result["lead_seconds"]) / np.exp(log_sigma)
    return (
        _learnt(model, "peak_fwhm_seconds", float(np.median(fits.fwhm_seconds()[traced])), count)
        | _learnt(model, "width_cv", width_cv, count - 1)
        | _learnt(model, "lingering", float(np.median(result["lingering"])), count)
        | _learnt(model, "tailing", float(np.median(result["tailing"])), count)
        | _learnt(RunModel(), "seen_sigmas", float(np.median(early)), count)
        | _learnt(RunModel(), "seen_sd_sigmas", robust_sd(early), count - 1)
    )


def _scan_noise(cells: _ClearCells, fits: Fits, model: RunModel) -> Changes:
    """What all isotopes of a scan have beyond the fit is shape that was taken for interference, so it counts too."""
    scan_factor = fits.details.scan_factor.ravel()
    strong = cells.expected > tuning.STRONG_HEIGHT
    common = np.full(len(scan_factor), np.inf)
    np.minimum.at(common, cells.scan[strong], (cells.observed / cells.expected)[strong])
    tall = np.bincount(cells.scan[strong], minlength=len(common)) >= 2
    if not tall.any():
        return {}
    off = np.abs(np.log(scan_factor[tall] * np.maximum(common[tall], 1)))
    # The fitted factors are shrunk, and a wrong shape shows in few scans but strongly.
    shown = np.quantile(off, 0.75) / tuning.SCAN_QUARTILE_SDS
    hidden = model.spray_cv * min(tuning.HIDDEN_FLICKER_SCANS * model.cycle_seconds / model.peak_fwhm_seconds, 1)
    return _learnt(model, "scan_cv", max(shown, hidden), tall.sum())


def _spray_drift(clusters: Clusters, cells: _ClearCells, fits: Fits) -> float:
    """What one ion's scan has in common with other ions' next scan is neither flicker nor a peak's own shape."""
    factor = fits.details.scan_factor
    strong = np.bincount(cells.scan[cells.expected > tuning.STRONG_HEIGHT], minlength=factor.size) >= 2
    tall = strong.reshape(factor.shape).astype(float)
    scan = (clusters.first_scan[:, None] + np.arange(factor.shape[1])).ravel()

    def across_ions(values: np.ndarray) -> float:
        total = np.bincount(scan, values.ravel())
        return float(total[1:] @ total[:-1] - (values[:, 1:] * values[:, :-1]).sum())

    if (pairs := across_ions(tall)) < tuning.FEWEST_DRIFT_PAIRS:
        return 0.0
    off = tall * np.clip(np.log(factor), -0.5, 0.5)
    covariance = (across_ions(off) - tuning.DRIFT_CHANCE_SDS * np.sqrt(across_ions(off**2))) / pairs
    return float(np.sqrt(max(covariance, 0)))


def _lead(fits: Fits, good: np.ndarray, model: RunModel) -> Changes:
    """How much earlier a label elutes, from the ions that show it in two channels."""
    name = "heavy_seconds_earlier" if model.seconds_earlier_per_deuterium is None else "seconds_earlier_per_deuterium"
    usual, variance = getattr(model, name), fits.result["shape_variance"][:, LEAD]
    channels = np.sum(fits.of_channels("amount") * fits.of_channels("clean_share") > tuning.TRACED_AMOUNT, axis=1)
    timed = good & (variance < (0.8 * model.lead_sd_seconds) ** 2) & (channels >= 2)
    if timed[good].mean() <= 0.1:  # so few are neighbours that pass for partners
        return {}
    if timed.sum() > 20:
        timed &= variance <= np.quantile(variance[timed], 0.5)
    # Undoes the pull of the prior on each peptide's lead, and then takes out what noise adds to their spread.
    noise = 1 / (1 / variance[timed] - model.lead_sd_seconds**-2)
    lead = usual + (fits.result["lead_seconds"][timed] - usual) * noise / variance[timed]
    middle = _blend(usual, float(np.median(lead)), timed.sum(), 0.5)
    return {name: middle} | _learnt(model, "lead_sd_seconds", _extra_sd(lead - middle, noise), timed.sum() - 1)


def _absence(clusters: Clusters, fits: Fits, good: np.ndarray, model: RunModel) -> Changes:
    """Where a label is hardly ever there, a faint trace in its place needs to be more convincing."""
    even = (0.5,) * clusters.envelope.shape[1]
    chance = channel_amounts(clusters, fits, replace(model, absent_share=even)).absent_chance
    partner = good[:, None] & (np.arange(len(even)) != clusters.channel[:, None])
    share = np.array(even)
    for _ in range(20):  # expectation-maximisation, with one absent and four present partners imagined
        absent = chance * share / (chance * share + (1 - chance) * (1 - share))
        share = ((absent * partner).sum(axis=0) + 1) / (partner.sum(axis=0) + 5)
    return {"absent_share": tuple(share.tolist())}


def _incorporation(clusters: Clusters, fits: Fits, good: np.ndarray, model: RunModel) -> Changes:
    """From the peptides whose heavy form is strong enough to show its own."""
    light, heavy = fits.of_channels("amount").T
    strong = good & (heavy > 0.7 * light) & (heavy > tuning.EXCHANGED_AMOUNT)
    changes = {}
    for residue, rows in (("k", ~clusters.ends_in_arginine), ("r", clusters.ends_in_arginine)):
        values = fits.result["incorporation"][strong & rows]
        if len(values):
            mean = f"incorporation_{residue}"
            changes[mean] = min(_blend(getattr(model, mean), values.mean(), len(values), 2), 0.985)
            changes |= _learnt(model, f"incorporation_sd_{residue}", values.std(), len(values) - 1)
    return changes


def _blend(old: float, new: float, count: float, prior_count: float) -> float:
    """A few observations move a figure only part of the way."""
    return float((count * new + prior_count * old) / (count + prior_count)) if count and np.isfinite(new) else old


def _learnt(model: RunModel, name: str, value: float, count: float) -> Changes:
    """One of the model's figures, after `count` observations that put it at `value`."""
    prior_count, least = tuning.LEARNT[name]
    return {name: max(_blend(getattr(model, name), value, count, prior_count), least)}


def _cell_noise(cells: _ClearCells, model: RunModel) -> Changes:
    """Interference only adds, so the cells that lie under the fit show the noise alone."""
    precision = cells.own * cells.expected**2 / cells.variance
    # The fitted factors of its scan and its column take up part of a cell's noise.
    freedom = 1 - precision / (np.bincount(cells.scan, precision)[cells.scan] + model.scan_cv**-2)
    freedom *= 1 - precision / (np.bincount(cells.column, precision)[cells.column] + model.isotope_cv**-2)
    under = (cells.observed < cells.expected) & (freedom > 0.3)
    level = cells.expected[under]
    if len(level) < 10:
        return {}
    strong, weak = level >= np.quantile(level, 0.75), level <= np.quantile(level, 0.4)
    inverse = 1 / np.array([np.median(level[strong]), np.median(level[weak])])

    def rescaled(z: np.ndarray, constant: float, counting: float, rest: float) -> tuple[float, float]:
        """Solves `constant + counting / level + rest / level**2` for the variances seen at both ends."""
        scale = np.array([_blend(1.0, MAD_TO_SD * np.median(z[end]), end.sum(), 5) for end in (strong, weak)])
        variance = (constant + counting * inverse + rest * inverse**2) * scale**2 - rest * inverse**2
        slope = (variance[1] - variance[0]) / max(inverse[1] - inverse[0], 1e-9)
        slope = float(np.clip(slope, counting / 3, counting * 10))
        return max(variance[0] - slope * inverse[0], constant / 3), slope

    z = ((cells.expected - cells.observed) / np.sqrt(cells.variance * np.maximum(freedom, 0.3)))[under]
    cv2, shot_noise = rescaled(z, model.intensity_cv**2, model.shot_noise, tuning.FLOOR_VARIANCE)
    z_ppm = (np.abs(cells.residual_ppm) / np.sqrt(cells.ppm_variance))[under]
    counted = model.ion_height * bool(model.mobility_sd)
    scatter2, weak2 = rescaled(z_ppm, model.scatter_ppm**2, model.weak_scatter_ppm**2, 0.0)
    return {
        "intensity_cv": max(float(np.sqrt(cv2)), tuning.LEAST_CV),
        "shot_noise": max(shot_noise, tuning.COUNTING_SHOT_NOISE * counted, tuning.LEAST_SHOT_NOISE),
        "scatter_ppm": max(float(np.sqrt(scatter2)), tuning.LEAST_SCATTER_PPM),
        "weak_scatter_ppm": max(float(np.sqrt(weak2)), tuning.LEAST_WEAK_SCATTER_PPM),
    }


def _weak_loss(cells: _ClearCells, model: RunModel) -> Changes:
    """From how the isotopes' proportions change along an elution, which no error in the envelope can mimic."""
    residual = (cells.observed - cells.expected) / cells.expected
    z2 = residual**2 * cells.expected**2 / cells.variance
    weight = (cells.expected > 3.5) * (cells.own > 0.2) * cells.expected**2 / cells.variance / (1 + z2 / 6)
    lever = 1 / cells.expected
    for group in (cells.scan, cells.column) * 3:
        lever = lever - (np.bincount(group, weight * lever) / np.maximum(np.bincount(group, weight), 1e-30))[group]
    information = np.sum(weight * lever**2)
    moment = information * model.weak_loss - np.sum(weight * lever * residual)
    loss = moment / (information + tuning.WEAK_LOSS_SD**-2)
    return {"weak_loss": float(np.clip(loss - tuning.WEAK_LOSS_BIAS, 0.0, 1.5))}


def _stray_height(clusters: Clusters, fits: Fits, good: np.ndarray, model: RunModel) -> float:
    """What would have merged with a peak of the peptide, from the cells before and after it elutes."""
    floor = clusters.floor[:, None]
    empty = (_expected(fits) < tuning.EMPTY_HEIGHT * floor) & (clusters.recorded & good[:, None])[..., None]
    empty &= clusters.intensity < tuning.TALLEST_STRAY * floor
    for side in (-1, 1):  # strays come singly, and the faint end of another peptide does not
        empty &= np.roll(clusters.intensity == 0, side, axis=2)
    merging = np.abs(clusters.error_ppm) < model.merge_ppm_at(clusters.mz)[..., None]
    heights = (merging * clusters.intensity / np.maximum(floor, 1e-30))[empty]
    return float(heights.sum() / (len(heights) + tuning.STRAY_CELLS))


def _column_noise(cells: _ClearCells, fits: Fits, model: RunModel) -> Changes:
    """How far envelopes tilt, and whole isotope traces stray in height and mass, beyond their cells' noise."""
    details = fits.details

    def by_column(values: np.ndarray) -> np.ndarray:
        return np.bincount(cells.column, cells.own * values, details.column_ppm.size).reshape(details.column_ppm.shape)

    precision, ppm_precision = by_column(cells.expected**2 / cells.variance), by_column(1 / cells.ppm_variance)
    traced = by_column(np.ones_like(cells.own)) >= 2.5
    count = traced.sum(axis=1, keepdims=True)
    traced &= count >= 3
    if not traced.any():
        return {}
    error = by_column(cells.expected * (cells.observed - cells.expected) / cells.variance)[traced] / precision[traced]
    error_ppm = by_column(cells.residual_ppm / cells.ppm_variance)[traced] / ppm_precision[traced]
    ion = np.nonzero(traced)[0]
    columns, fitted_terms = count[ion, 0], 0.5 + (fits.of_channels("amount")[ion] > tuning.TRACED_AMOUNT).sum(axis=1)
    error = (error + details.column_error[traced]) / np.sqrt(np.maximum(1 - fitted_terms / columns, 0.3))
    error_ppm = (error_ppm + details.column_ppm[traced]) / np.sqrt(1 - 1 / columns)
    precise = traced.any(axis=1)
    precise &= precision.sum(axis=1) >= np.median(precision[precise].sum(axis=1))
    tilt_sd = tuning.TILT_SHRINKAGE * MAD_TO_SD * np.median(np.abs(fits.result["tilt"][precise]))
    changes = _learnt(model, "tilt_sd", tilt_sd, precise.sum())
    changes |= _learnt(model, "isotope_cv", _extra_sd(error, 1 / precision[traced]), traced.sum())
    changes |= _learnt(model, "isotope_scatter_ppm", _extra_sd(error_ppm, 1 / ppm_precision[traced]), traced.sum())
    return changes


def _extra_sd(error: np.ndarray, variance: np.ndarray) -> float:
    """The spread to add to each `variance` for the errors' upper quartile to be no larger than the fit expects."""
    return float(np.sqrt(max(np.quantile((error / tuning.TRACE_QUARTILE_SDS) ** 2 - variance, 0.75), 0.0)))


def _mass_offsets(cells: _ClearCells, fits: Fits, model: RunModel) -> Changes:
    """What the first calibration left: a constant, a trend with height, and each peptide's own offset."""
    offset_ppm = fits.result["offset_ppm"][np.unique(cells.ion)]
    middle_ppm = float(np.median(offset_ppm))
    # Within an ion, so that peptides' own offsets do not pass for a trend.
    fitting = cells.observed < 1.5 * cells.expected
    ion, height = cells.ion[fitting], np.log(cells.observed[fitting] / model.offset_floors)
    error_ppm = (cells.residual_ppm + fits.details.column_ppm.ravel()[cells.column])[fitting]
    weight = 1 / (4 * cells.ppm_variance[fitting] + error_ppm**2)
    centred = height - (np.bincount(ion, weight * height) / np.maximum(np.bincount(ion, weight), 1e-30))[ion]
    trend = float(np.sum(weight * centred * error_ppm) / (np.sum(weight * centred**2) + 0.2))
    shift_ppm = middle_ppm - trend * float(np.average(height, weights=weight)) if len(ion) else middle_ppm
    return {
        "offset_ppm": tuple(offset + shift_ppm for offset in model.offset_ppm),
        "ppm_per_log_intensity": model.ppm_per_log_intensity + trend,
        **_learnt(model, "peptide_scatter_ppm", tuning.OFFSET_SHRINKAGE * robust_sd(offset_ppm), len(offset_ppm) - 1),
    }


def measure_incorporation(scans: Scans, precursors: Precursors, labelling: Labelling, settings: Settings) -> np.ndarray:
    """A row for each distinct trusted ion: its incorporation, whether it ends in R, and its share of light signal.

    It needs a run of the 18O sample alone. Several such tables can be concatenated for `average_incorporation`.
    """
    if not labelling.exchanged_oxygen:
        raise TppquantError("Incorporation can be predetermined for 18O labels only.")
    rows = precursors.take(precursors.trusted) if precursors.trusted.any() else precursors
    if not len(rows) or not len(scans.mz):
        return np.empty((0, 3))
    extractor = Extractor(scans, labelling)
    model = estimate_model(extractor, rows, settings)
    rows = placed(extractor, rows, model)
    ions, extent = rows.take(fitted_rows(rows, model, settings)[0]), extent_for("poisson", model, settings)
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
