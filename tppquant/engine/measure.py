"""Measures precursors in one series of scans."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from tppquant.engine.estimation import estimate_model
from tppquant.engine.evidence import DrawnFits, spread_drawings
from tppquant.engine.joint_fit import FittedIons, JointFit, batches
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


def measure(
    scans: Scans,
    precursors: Precursors,
    labelling: Labelling,
    settings: Settings,
    *,
    model: RunModel | None = None,
    threads: int = 1,
    progress: Callable[[int], None] | None = None,
    drawn: bool = False,
) -> Measurement:
    """Every row's channel areas and, if `drawn`, what can show them. The model is estimated unless one is given."""
    method, channels = method_name(settings), len(labelling.channels)
    if not len(precursors) or not len(scans.mz) or not len(scans.seconds):
        return Measurement(
            Areas.empty(len(precursors), channels), np.arange(len(precursors)), model or RunModel(), method
        )
    extractor, order = Extractor(scans, labelling), ion_order(precursors)
    model = model or estimate_model(extractor, calibrants(precursors, order), settings)
    fitted, position = fitted_rows(precursors, order, model, settings)
    ions, rows_per_ion, tell = precursors.take(fitted), np.bincount(position), progress or (lambda count: None)
    if method == "envelope":
        areas, peak, drawings = _jointly(JointFit(extractor, model, settings, threads, drawn), ions, rows_per_ion, tell)
    else:
        found, parts = [], batches(np.arange(len(ions)))
        fit = partial(_fit, extractor, model, settings, drawn)
        for batch, part in zip(parts, in_threads(fit, map(ions.take, parts), threads), strict=True):
            found.append(part)
            tell(int(rows_per_ion[batch].sum()))
        areas, drawings = Areas.joined([part[0] for part in found]), np.concatenate([part[1] for part in found])
        peak = peak_numbers(ions, areas, model.peak_fwhm_seconds)
    shown = DrawnFits(extractor, model, settings, ions, drawings, position) if drawn else None
    return Measurement(areas.take(position), peak[position], model, method, shown)


def _fit(
    extractor: Extractor, model: RunModel, settings: Settings, drawn: bool, ions: Precursors
) -> tuple[Areas, np.ndarray]:
    method = method_name(settings)
    clusters = clusters_for(method, extractor, ions, model, settings)
    areas = fit_function(method)(clusters, model, settings)
    return areas, spread_drawings(clusters, areas) if drawn else np.empty(len(ions), object)


def _jointly(
    joint: JointFit, ions: Precursors, rows_per_ion: np.ndarray, tell: Callable[[int], None]
) -> tuple[Areas, np.ndarray, np.ndarray]:
    """The rounds of the envelope method: alone, beside neighbours, with other charges. Gives areas, peaks, drawings."""
    settings, fwhm_seconds = joint.settings, joint.model.peak_fwhm_seconds
    fitted = FittedIons.joined(list(_alone(joint, ions, rows_per_ion, tell)))
    waiting = int(rows_per_ion[~fitted.settled].sum())
    joint.improve(fitted)
    tell(waiting // 2)

    pooling = ions.mass_da.shape[1] > 1 and settings.pool_charges and settings.scans is None
    sources = np.arange(0)
    if pooling:
        fitted, sources = _with_other_charges(joint, fitted)
    if ions.trusted.any():  # else there is no neighbour, and nothing new
        joint.improve(fitted)
    tell(waiting - waiting // 2)

    identified, areas = np.arange(len(fitted)) < len(ions), fitted.areas
    peak = peak_numbers(ions, areas.take(identified), fwhm_seconds)
    if pooling:
        areas = pool_charges(areas, np.r_[peak, peak[sources]], fitted.ions.charge, identified)
    return areas, peak, fitted.drawings[identified]


def _alone(
    joint: JointFit, ions: Precursors, rows_per_ion: np.ndarray, tell: Callable[[int], None]
) -> Iterator[FittedIons]:
    parts = batches(np.arange(len(ions)))
    for batch, fitted in zip(parts, in_threads(joint.fit, map(ions.take, parts), joint.threads), strict=True):
        tell(int(rows_per_ion[batch][fitted.settled].sum()))
        yield fitted


def _with_other_charges(joint: JointFit, fitted: FittedIons) -> tuple[FittedIons, np.ndarray]:
    """The fits followed by those of unidentified charge states, and the ion that each of these came from."""
    peak = peak_numbers(fitted.ions, fitted.areas, joint.model.peak_fwhm_seconds)
    others, source = other_charges(fitted.ions, fitted.areas, peak)
    look = partial(_look_for, joint, others, fitted.areas.take(source))
    found = list(filter(None, in_threads(look, batches(np.arange(len(others))), joint.threads)))
    sources = np.concatenate([np.arange(0), *(source[rows] for rows, _ in found)])
    return FittedIons.joined([fitted, *(part for _, part in found)]), sources


def _look_for(
    joint: JointFit, others: Precursors, sources: Areas, rows: np.ndarray
) -> tuple[np.ndarray, FittedIons] | None:
    """Those `rows` of the unidentified charge states that turn out to be their source's peptide, and their fits."""
    rows = rows[shows_tallest_isotopes(joint.extractor, others.take(rows), joint.model)]
    if not len(rows):
        return None
    found = joint.fit(others.take(rows))
    same = same_elution(found.areas, sources.take(rows), found.ions, joint.model)
    return rows[same], found.take(same)
