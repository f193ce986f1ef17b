"""Learns a run's noise and peak shape from the envelope fits of its identified ions."""

from dataclasses import replace

import numpy as np

from tppquant.data.clusters import Clusters
from tppquant.data.run_model import FWHM_PER_SIGMA, RunModel
from tppquant.ratio.envelope.batch import Fits
from tppquant.ratio.envelope.cells import FLOOR_VARIANCE
from tppquant.robust import MAD_TO_SD, robust_sd


def learn(clusters: Clusters, fits: Fits, good: np.ndarray, model: RunModel) -> RunModel:
    """One round: moves each figure of `model` to what the `good` ions' fits show."""
    smooth = fits.fitted().sum(axis=1)
    floor = np.maximum(clusters.floor, 1e-30)[:, None]
    used = (clusters.intensity > 0) & (smooth > 2.5 * floor) & (good[:, None] & clusters.recorded)[..., None]
    used &= (fits.details.profile.max(axis=1) > 0.1 * fits.details.scan_factor)[:, None]
    observed = clusters.intensity / floor + model.weak_loss
    changes = _cell_noise(observed, smooth / floor, used, fits, model)
    changes |= _column_noise(observed, smooth / floor, used, fits, model)
    changes |= _peak_shape(clusters, fits, good, model)
    if model.incorporation_k is not None:
        changes |= _incorporation(clusters, fits, good, model)
    return replace(model, **changes)  # type: ignore[arg-type]


def _blend(old: float, new: float, count: float, prior_count: float) -> float:
    """A few observations move a figure only part of the way."""
    return float((count * new + prior_count * old) / (count + prior_count)) if count and np.isfinite(new) else old


def _cell_noise(
    observed: np.ndarray, smooth: np.ndarray, used: np.ndarray, fits: Fits, model: RunModel
) -> dict[str, float]:
    """Interference only adds, so the cells that lie under the fit show the noise alone."""
    expected = smooth * fits.details.column_factor[..., None]
    precision = np.where(used, fits.details.own * expected**2 / _variance(expected, model), 0.0)
    # The fitted factors of its scan and its column take up part of a cell's noise.
    freedom = 1 - precision / (precision.sum(axis=1, keepdims=True) + model.scan_cv**-2)
    freedom *= 1 - precision / (precision.sum(axis=2, keepdims=True) + model.isotope_cv**-2)
    under = used & (observed < expected) & (freedom > 0.4)
    level, error_ppm = expected[under], np.abs(fits.details.residual_ppm[under])
    shortfall = (level - observed[under]) / np.sqrt(freedom[under])
    if len(level) < 20:
        return {}
    z = shortfall / np.sqrt(_variance(level, model))
    z_ppm = error_ppm / np.sqrt(model.scatter_ppm**2 + model.weak_scatter_ppm**2 / level)
    strong, weak = level > np.quantile(level, 0.8), level < np.quantile(level, 0.4)

    def rescaled(z: np.ndarray, constant: float, counting: float, rest: float) -> tuple[float, float]:
        """Solves `constant + counting / level + rest / level**2` for the variances seen at both ends."""
        inverse = 1 / np.array([np.median(level[strong]), np.median(level[weak])])
        scale = np.array([_blend(1.0, MAD_TO_SD * np.median(z[end]), end.sum(), 10) for end in (strong, weak)])
        variance = (constant + counting * inverse + rest * inverse**2) * scale**2 - rest * inverse**2
        slope = (variance[1] - variance[0]) / max(inverse[1] - inverse[0], 1e-9)
        slope = float(np.clip(slope, counting / 4, counting * 4))
        return max(variance[0] - slope * inverse[0], constant / 4), slope

    cv2, shot_noise = rescaled(z, model.intensity_cv**2, model.shot_noise, FLOOR_VARIANCE)
    scatter2, weak2 = rescaled(z_ppm, model.scatter_ppm**2, model.weak_scatter_ppm**2, 0.0)
    return {
        "intensity_cv": max(float(np.sqrt(cv2)), 0.015),
        "shot_noise": max(shot_noise, 0.02),
        "scatter_ppm": max(float(np.sqrt(scatter2)), 0.15),
        "weak_scatter_ppm": max(float(np.sqrt(weak2)), 0.5),
    }


def _variance(level: np.ndarray, model: RunModel) -> np.ndarray:
    return (model.intensity_cv * level) ** 2 + model.shot_noise * level + FLOOR_VARIANCE


def _column_noise(
    observed: np.ndarray, smooth: np.ndarray, used: np.ndarray, fits: Fits, model: RunModel
) -> dict[str, float]:
    """How far whole isotope traces stray from the envelope, in height and mass, beyond their cells' noise."""
    weight = np.where(used, fits.details.own / _variance(smooth, model), 0.0)
    precision = (weight * smooth**2).sum(axis=2)
    ppm_weight = np.where(
        used, fits.details.own / (model.scatter_ppm**2 + model.weak_scatter_ppm**2 / np.maximum(smooth, 1)), 0
    )
    ppm_precision = ppm_weight.sum(axis=2)
    traced = np.where(used, fits.details.own, 0).sum(axis=2) >= 2.5
    count = traced.sum(axis=1, keepdims=True)
    traced &= count >= 2 * fits.details.share.shape[1]
    if not traced.any():
        return {}
    error = (weight * smooth * (observed - smooth)).sum(axis=2)[traced] / precision[traced]
    error_ppm = (ppm_weight * fits.details.residual_ppm).sum(axis=2)[traced] / ppm_precision[
        traced
    ] + fits.details.column_ppm[traced]
    columns = np.broadcast_to(count, traced.shape)[traced]
    isotope_cv = _extra_sd(error / np.sqrt(1 - fits.details.share.shape[1] / columns), 1 / precision[traced], 1.0)
    isotope_ppm = _extra_sd(error_ppm / np.sqrt(1 - 1 / columns), 1 / ppm_precision[traced], 30.0)
    return {
        "isotope_cv": max(_blend(model.isotope_cv, isotope_cv, traced.sum(), 15), 0.012),
        "isotope_scatter_ppm": max(_blend(model.isotope_scatter_ppm, isotope_ppm, traced.sum(), 15), 0.1),
    }


def _extra_sd(error: np.ndarray, variance: np.ndarray, most: float) -> float:
    """The spread to add to each `variance` for the errors' upper quartile to be as small as normal ones' is."""
    candidates = np.geomspace(most / 300, most, 60)
    z = np.abs(error) / np.sqrt(variance + candidates[:, None] ** 2)
    return float(candidates[min(np.sum(np.quantile(z, 0.75, axis=1) > 1.15), len(candidates) - 1)])


def _peak_shape(clusters: Clusters, fits: Fits, good: np.ndarray, model: RunModel) -> dict[str, float]:
    result = fits.result[good]
    variance = result["shape_variance"]
    changes = {
        "peptide_scatter_ppm": max(
            _blend(
                model.peptide_scatter_ppm, MAD_TO_SD * np.median(np.abs(result["offset_ppm"])) * 1.2, len(result), 5
            ),
            0.2,
        )
    }
    traced = variance[:, 1] < (0.6 * model.width_cv) ** 2
    if traced.any():
        log_sigma = np.log(result["sigma_seconds"][traced])
        changes["peak_fwhm_seconds"] = _blend(
            model.peak_fwhm_seconds, FWHM_PER_SIGMA * np.exp(np.median(log_sigma)), traced.sum(), 1
        )
        changes["width_cv"] = max(_blend(model.width_cv, 1.1 * robust_sd(log_sigma), traced.sum(), 10), 0.12)
        changes["tailing"] = _blend(model.tailing, float(np.median(result["tailing"][traced])), traced.sum(), 3)

    tall = (
        (fits.fitted().sum(axis=(1, 2)) > 30 * clusters.floor)
        & (fits.details.profile.max(axis=1) > 0.2)
        & good[:, None]
    )
    changes["scan_cv"] = max(
        _blend(model.scan_cv, 1.25 * robust_sd(np.log(fits.details.scan_factor[tall])), tall.sum(), 30), 0.04
    )

    if model.seconds_earlier_per_deuterium is not None:
        told = variance[:, 3] < (0.7 * model.deuterium_sd_seconds) ** 2
        if told.any():
            lead, lead_variance = result["lead_seconds"][told], variance[told, 3]
            sd = np.sqrt(robust_sd(lead) ** 2 + np.median(lead_variance))
            changes["seconds_earlier_per_deuterium"] = _blend(
                model.seconds_earlier_per_deuterium, float(np.median(lead)), told.sum(), 1
            )
            changes["deuterium_sd_seconds"] = max(
                _blend(model.deuterium_sd_seconds, sd, told.sum(), 5), 0.003 * model.peak_fwhm_seconds
            )
    return changes


def _incorporation(clusters: Clusters, fits: Fits, good: np.ndarray, model: RunModel) -> dict[str, float]:
    """From the peptides whose heavy form is strong enough to show its own."""
    light, heavy = fits.result["amount"][:, :2].T
    told = good & (heavy > 0.7 * light) & (heavy > 25)
    changes = {}
    for residue, rows in (("k", ~clusters.ends_in_arginine), ("r", clusters.ends_in_arginine)):
        values = fits.result["incorporation"][told & rows]
        if len(values):
            mean, sd = f"incorporation_{residue}", f"incorporation_sd_{residue}"
            changes[mean] = min(_blend(getattr(model, mean), values.mean(), len(values), 2), 0.985)
            changes[sd] = max(_blend(getattr(model, sd), values.std(), len(values), 5), 0.02)
    return changes
