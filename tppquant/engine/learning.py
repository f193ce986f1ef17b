"""One round of learning a run's model from the envelope fits of its identified ions, and from their residuals."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tppquant.extract.clusters import Clusters
from tppquant.extract.run_model import RunModel
from tppquant.ratio import tuning
from tppquant.ratio.envelope.areas import channel_amounts
from tppquant.ratio.envelope.batch import Fits
from tppquant.ratio.envelope.records import LEAD, LOG_WIDTH
from tppquant.robust import MAD_TO_SD, robust_sd

Changes = dict[str, Any]

_SPREAD_ENDINGS = ("_cv", "_sd", "_sd_seconds", "scatter_ppm", "shot_noise")


@dataclass(frozen=True)
class _ClearCells:
    """The cells in which the fits expect a clear peak and there is one, flat and in noise floors."""

    ion: np.ndarray
    column: np.ndarray  # numbered across the ions, as are the scans
    scan: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    own: np.ndarray
    residual_ppm: np.ndarray
    variance: np.ndarray
    ppm_variance: np.ndarray


def learn(clusters: Clusters, fits: Fits, good: np.ndarray, model: RunModel, loose: RunModel) -> RunModel:
    """One round: moves `model` to what the `good` ions' fits show, but from few ions stays near `loose`."""
    cells = _clear_cells(clusters, fits, good, model)
    changes = _peak_shape(fits, good, fits.lead_units[np.arange(len(clusters)), clusters.channel], model)
    changes |= _scan_noise(cells, fits, model) | _lead(fits, good, model) | _absence(clusters, fits, good, model)
    if len(cells.ion) >= 10:
        changes |= _learnt(model, "crowding", 1 - cells.own.mean(), good.sum())
        changes |= _cell_noise(cells, model) | _weak_loss(cells, model)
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
    early = (result["apex_seconds"] - seen_lead_units[traced] * result["lead_seconds"]) / np.exp(log_sigma)
    return (
        _learnt(model, "peak_fwhm_seconds", float(np.median(fits.fwhm_seconds()[traced])), count)
        | _learnt(model, "width_cv", robust_sd(log_sigma), count - 1)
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
    return _learnt(model, "scan_cv", np.quantile(off, 0.75) / tuning.SCAN_QUARTILE_SDS, tall.sum())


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


def _clear_cells(clusters: Clusters, fits: Fits, good: np.ndarray, model: RunModel) -> _ClearCells:
    details, floor = fits.details, np.maximum(clusters.floor, 1e-30)
    expected = (fits.envelopes()[..., None] * details.profile[:, :, None]).sum(axis=1)
    expected *= details.column_factor[..., None]
    in_peak = good[:, None] & (details.profile.max(axis=1) > 0.1 * details.scan_factor)
    clear = (clusters.intensity > 0) & (expected > tuning.CLEAR_HEIGHT * floor[:, None]) & in_peak[:, None]
    index = ion, column, scan = np.nonzero(clear)
    observed, level = clusters.intensity[index] / floor[ion, scan], expected[index] / floor[ion, scan]
    return _ClearCells(
        ion=ion,
        column=ion * expected.shape[1] + column,
        scan=ion * expected.shape[2] + scan,
        observed=observed + model.weak_loss,
        expected=level,
        own=details.own[index].astype(float),
        residual_ppm=details.residual_ppm[index].astype(float),
        variance=(model.intensity_cv * level) ** 2 + model.shot_noise * level + tuning.FLOOR_VARIANCE,
        ppm_variance=model.scatter_ppm**2 + model.weak_scatter_ppm**2 / np.maximum(observed, 1),
    )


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
    scatter2, weak2 = rescaled(z_ppm, model.scatter_ppm**2, model.weak_scatter_ppm**2, 0.0)
    return {
        "intensity_cv": max(float(np.sqrt(cv2)), tuning.LEAST_CV),
        "shot_noise": max(shot_noise, tuning.LEAST_SHOT_NOISE),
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
    return changes | _learnt(
        model, "isotope_scatter_ppm", _extra_sd(error_ppm, 1 / ppm_precision[traced]), traced.sum()
    )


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
