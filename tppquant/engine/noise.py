"""How far a run's peaks stray in height and in mass, from the residuals of envelope fits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tppquant.extract.clusters import Clusters
from tppquant.extract.run_model import RunModel
from tppquant.ratio.envelope.batch import Fits
from tppquant.ratio.tuning import FLOOR_VARIANCE
from tppquant.robust import MAD_TO_SD, robust_sd

Changes = dict[str, Any]

_WEAK_LOSS_BIAS = 0.05  # noise floors: weak cells that lie high are set aside as foreign, which looks like a loss
_WEAK_LOSS_SD = 0.25  # noise floors: what is expected before the run has spoken


@dataclass(frozen=True)
class ClearCells:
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


def clear_cells(clusters: Clusters, fits: Fits, good: np.ndarray, model: RunModel) -> ClearCells:
    details, floor = fits.details, np.maximum(clusters.floor, 1e-30)
    expected = fits.fitted().sum(axis=1) * details.column_factor[..., None]
    in_peak = good[:, None] & (details.profile.max(axis=1) > 0.1 * details.scan_factor)
    index = ion, column, scan = np.nonzero(
        (clusters.intensity > 0) & (expected > 2.5 * floor[:, None]) & in_peak[:, None]
    )
    observed, level = clusters.intensity[index] / floor[ion, scan], expected[index] / floor[ion, scan]
    return ClearCells(
        ion=ion,
        column=ion * expected.shape[1] + column,
        scan=ion * expected.shape[2] + scan,
        observed=observed + model.weak_loss,
        expected=level,
        own=details.own[index].astype(float),
        residual_ppm=details.residual_ppm[index].astype(float),
        variance=(model.intensity_cv * level) ** 2 + model.shot_noise * level + FLOOR_VARIANCE,
        ppm_variance=model.scatter_ppm**2 + model.weak_scatter_ppm**2 / np.maximum(observed, 1),
    )


def blend(old: float, new: float, count: float, prior_count: float) -> float:
    """A few observations move a figure only part of the way."""
    return float((count * new + prior_count * old) / (count + prior_count)) if count and np.isfinite(new) else old


def learn_noise(cells: ClearCells, fits: Fits, good: np.ndarray, model: RunModel) -> Changes:
    changes = {"crowding": blend(model.crowding, 1 - cells.own.mean(), good.sum(), 10)}
    changes |= _cell_noise(cells, model) | _weak_loss(cells, model)
    return changes | _column_noise(cells, fits, model) | _mass_offsets(cells, fits, model)


def _cell_noise(cells: ClearCells, model: RunModel) -> Changes:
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
        scale = np.array([blend(1.0, MAD_TO_SD * np.median(z[end]), end.sum(), 5) for end in (strong, weak)])
        variance = (constant + counting * inverse + rest * inverse**2) * scale**2 - rest * inverse**2
        slope = (variance[1] - variance[0]) / max(inverse[1] - inverse[0], 1e-9)
        slope = float(np.clip(slope, counting / 3, counting * 10))
        return max(variance[0] - slope * inverse[0], constant / 3), slope

    z = ((cells.expected - cells.observed) / np.sqrt(cells.variance * np.maximum(freedom, 0.3)))[under]
    cv2, shot_noise = rescaled(z, model.intensity_cv**2, model.shot_noise, FLOOR_VARIANCE)
    z_ppm = (np.abs(cells.residual_ppm) / np.sqrt(cells.ppm_variance))[under]
    scatter2, weak2 = rescaled(z_ppm, model.scatter_ppm**2, model.weak_scatter_ppm**2, 0.0)
    return {
        "intensity_cv": max(float(np.sqrt(cv2)), 0.02),
        "shot_noise": max(shot_noise, 0.02),
        "scatter_ppm": max(float(np.sqrt(scatter2)), 0.25),
        "weak_scatter_ppm": max(float(np.sqrt(weak2)), 0.5),
    }


def _weak_loss(cells: ClearCells, model: RunModel) -> Changes:
    """From how the isotopes' proportions change along an elution, which no error in the envelope can mimic."""
    residual = (cells.observed - cells.expected) / cells.expected
    z2 = residual**2 * cells.expected**2 / cells.variance
    weight = (cells.expected > 3.5) * (cells.own > 0.2) * cells.expected**2 / cells.variance / (1 + z2 / 6)
    lever = 1 / cells.expected
    for group in (cells.scan, cells.column) * 3:
        lever = lever - (np.bincount(group, weight * lever) / np.maximum(np.bincount(group, weight), 1e-30))[group]
    information = np.sum(weight * lever**2)
    loss = (information * model.weak_loss - np.sum(weight * lever * residual)) / (information + _WEAK_LOSS_SD**-2)
    return {"weak_loss": float(np.clip(loss - _WEAK_LOSS_BIAS, 0.0, 1.5))}


def _column_noise(cells: ClearCells, fits: Fits, model: RunModel) -> Changes:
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
    columns = np.broadcast_to(count, traced.shape)[traced]
    fitted_terms = np.broadcast_to(0.5 + (fits.of_channels("amount") > 10).sum(axis=1, keepdims=True), traced.shape)[
        traced
    ]
    error = (error + details.column_error[traced]) / np.sqrt(np.maximum(1 - fitted_terms / columns, 0.3))
    error_ppm = (error_ppm + details.column_ppm[traced]) / np.sqrt(1 - 1 / columns)
    isotope_cv = extra_sd(error, 1 / precision[traced])
    isotope_ppm = extra_sd(error_ppm, 1 / ppm_precision[traced])
    told = traced.any(axis=1)
    told &= precision.sum(axis=1) >= np.median(precision[told].sum(axis=1))
    tilt_sd = 1.15 * MAD_TO_SD * np.median(np.abs(fits.result["tilt"][told]))  # the fitted tilts are shrunk
    return {
        "tilt_sd": max(blend(model.tilt_sd, tilt_sd, told.sum(), 5), 0.005),
        "isotope_cv": max(blend(model.isotope_cv, isotope_cv, traced.sum(), 20), 0.012),
        "isotope_scatter_ppm": max(blend(model.isotope_scatter_ppm, isotope_ppm, traced.sum(), 20), 0.15),
    }


def extra_sd(error: np.ndarray, variance: np.ndarray) -> float:
    """The spread to add to each `variance` for the errors' upper quartile to be no larger than the fit expects."""
    return float(np.sqrt(max(np.quantile((error / 1.25) ** 2 - variance, 0.75), 0.0)))


def _mass_offsets(cells: ClearCells, fits: Fits, model: RunModel) -> Changes:
    """What the first calibration left: a constant, a trend with height, and each peptide's own offset."""
    offset_ppm = fits.result["offset_ppm"][np.unique(cells.ion)]
    middle_ppm = float(np.median(offset_ppm))
    spread_ppm = blend(model.peptide_scatter_ppm, 1.2 * robust_sd(offset_ppm), len(offset_ppm) - 1, 8)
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
        "peptide_scatter_ppm": max(spread_ppm, 0.25),
    }
