"""A first estimate of the mass offset, its drift, the tolerance and the peak width, from the identified ions."""

from dataclasses import replace

import numpy as np

from tppquant.extract.clusters import Clusters, Extent, Extractor
from tppquant.extract.run_model import RunModel
from tppquant.extract.saturation import estimate_ceiling
from tppquant.labels.precursors import Precursors
from tppquant.robust import MAD_TO_SD, row_medians

SEARCH_PPM = 60.0  # wider than any usable high-resolution instrument is miscalibrated
_IONS_PER_KNOT = 120
_WIDTH_EXTENTS = (Extent(75.0, 8, 150), Extent(300.0, 8, 600))


def calibrate_masses(extractor: Extractor, ions: Precursors, model: RunModel, search_ppm: float) -> RunModel:
    """Finds the offset on which the ions' two tallest isotopes agree. One near the search's edge moves the search."""
    found = _calibrated(extractor, ions, model, search_ppm)
    if "offset_ppm" not in found.at_limit:
        return found
    centred = replace(model, offset_ppm=(float(np.median(found.offset_ppm)),))
    return _calibrated(extractor, ions, centred, search_ppm)


def _calibrated(extractor: Extractor, ions: Precursors, model: RunModel, search_ppm: float) -> RunModel:
    """First roughly and then over time."""
    centre_ppm = model.offset_ppm[0]
    for tolerance_ppm in (search_ppm, search_ppm * 0.42):
        clusters = extractor.clusters(ions, replace(model, tolerance_ppm=tolerance_ppm), Extent(0.0, 1, 1))
        intensity, error_ppm = _tallest_isotopes(clusters)
        found = (intensity > 0) & (np.abs(error_ppm) <= tolerance_ppm)
        usable = found.sum(axis=(1, 2)) >= 2
        if not usable.any():
            return model.noting("offset_ppm", assumed=True)
        cells_ppm = np.where(found, error_ppm, np.nan)[usable].reshape(usable.sum(), -1)
        ion_ppm = row_medians(cells_ppm)
        seconds = ions.seconds[usable]
        observed_ppm = ion_ppm + model.offset_ppm_at(seconds)
        knots, offsets = _drift(seconds, observed_ppm)
        model = replace(model, offset_seconds=knots, offset_ppm=offsets)
    # Three imagined ions at the default spread keep a handful of real ones from claiming too much precision.
    left_ppm = cells_ppm + (observed_ppm - ion_ppm - model.offset_ppm_at(seconds))[:, None]
    spread_ppm = MAD_TO_SD * np.nanmedian(np.abs(left_ppm))
    spread_ppm = np.sqrt((len(seconds) * spread_ppm**2 + 3 * model.peptide_scatter_ppm**2) / (len(seconds) + 3))
    # A loose start, as if all scatter came from counting ions: fits can tighten it, but are blind to what they reject.
    floors = max(float(np.median((intensity / np.maximum(clusters.floor, 1e-30)[:, None])[found])) / 3, 6.0)
    # Near the edge of the search, the errors beyond it are missing from the median.
    return replace(
        model.noting("offset_ppm", at_limit=bool(np.abs(np.array(offsets) - centre_ppm).max() > 0.9 * search_ppm)),
        offset_floors=floors,
        shot_noise=max(model.shot_noise, 0.05**2 * floors),
        scatter_ppm=float(0.7 * spread_ppm),
        weak_scatter_ppm=float(spread_ppm * np.sqrt(floors)),
        peptide_scatter_ppm=float(spread_ppm),
        isotope_scatter_ppm=float(0.5 * spread_ppm),
        tolerance_ppm=float(np.clip(6 * spread_ppm, 5.0, search_ppm)),
    )


def share_found(extractor: Extractor, ions: Precursors, model: RunModel) -> float:
    """Of the ions' tallest isotopes around their own times, within `SEARCH_PPM`."""
    clusters = extractor.clusters(ions, replace(model, tolerance_ppm=SEARCH_PPM), Extent(0.0, 1, 1))
    return float(np.mean(_tallest_isotopes(clusters)[0] > 0))


def _drift(seconds: np.ndarray, error_ppm: np.ndarray) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Knots and offsets of a broken line through the densest part of the errors."""
    order = np.lexsort((error_ppm, seconds))
    groups = np.array_split(order, max(1, len(order) // _IONS_PER_KNOT))
    knots = tuple(float(np.median(seconds[group])) for group in groups)
    return knots, tuple(_centre(error_ppm[group]) for group in groups)


def _centre(values: np.ndarray) -> float:
    """The median of the values around their densest half, which wrong identifications cannot drag."""
    if len(values) < 8:
        return float(np.median(values))
    values = np.sort(values)
    half = len(values) // 2
    start = int(np.argmin(values[half:] - values[:-half]))
    low, high = values[start], values[start + half]
    return float(np.median(values[(values >= 3 * low - 2 * high) & (values <= 3 * high - 2 * low)]))


def estimate_saturation(extractor: Extractor, ions: Precursors, model: RunModel) -> RunModel:
    """From each ion's tallest isotope and the one nearest to a quarter of it."""
    clusters = extractor.clusters(ions, model, Extent(1.5 * model.peak_fwhm_seconds, 3, 30))
    if clusters.clipped.any():  # a timsTOF is linear up to a flat top, and the fit leaves those cells out
        return model
    ion, intensity = np.arange(len(ions)), clusters.matched_intensity()
    share = clusters.envelope[ion, ions.channel]
    alone = np.where(share > 0.95 * clusters.envelope.sum(axis=1), share / share.max(axis=1, keepdims=True), 0)
    tall, weak = share.argmax(axis=1), np.abs(np.log(4 * alone + 1e-9)).argmin(axis=1)
    ceiling = estimate_ceiling(intensity[ion, tall], intensity[ion, weak], clusters.floor)
    return replace(model, saturation_intensity=ceiling)


def estimate_peak_width(extractor: Extractor, ions: Precursors, model: RunModel) -> RunModel:
    """The median width at half height of the traces through the precursors."""
    for extent in _WIDTH_EXTENTS:
        clusters = extractor.clusters(ions, model, extent)
        intensity, error_ppm = _tallest_isotopes(clusters)
        # Interference only adds, so the lower of two isotopes is the cleaner trace.
        traces = np.where(np.abs(error_ppm) <= 2 * model.tolerance_ppm, intensity, 0.0).min(axis=1)
        widths = map(_half_height_seconds, traces, clusters.seconds, clusters.scan_count, clusters.anchor)
        width_seconds, whole = np.array(list(widths)).T
        found = width_seconds > 0
        if not found.any():
            return model.noting("peak_fwhm_seconds", assumed=True)
        fwhm_seconds, cut_short = float(np.median(width_seconds[found])), bool(whole[found].mean() <= 0.5)
        window_seconds = np.max(clusters.seconds.max(axis=1) - clusters.seconds[:, 0])
        fills_window = cut_short and window_seconds < min(2 * fwhm_seconds, 0.9 * np.ptp(extractor.scans.seconds))
        if not fills_window:
            break
    # A run that cuts most peaks short says only that they are wider than it.
    model = replace(model, peak_fwhm_seconds=max(fwhm_seconds, model.peak_fwhm_seconds if cut_short else 0.0))
    return model.noting("peak_fwhm_seconds", at_limit=bool(fills_window))


def _half_height_seconds(trace: np.ndarray, seconds: np.ndarray, scans: int, anchor: int) -> tuple[float, bool]:
    """Grows a span from the anchor until the trace on both sides is under half its top; says whether it ever is."""
    padded = np.pad(trace[:scans], 1, mode="edge")
    level = np.sort([padded[:-2], padded[1:-1], padded[2:]], axis=0)[1].tolist()  # the median bridges single dropouts
    first = last = anchor
    top = level[anchor]
    while top > 0:
        left = level[first - 1] if first > 0 else 0.0
        right = level[last + 1] if last + 1 < scans else 0.0
        if max(left, right) < top / 2:
            while level[first] < top / 2:
                first += 1
            while level[last] < top / 2:
                last -= 1
            before, after = seconds[max(first - 1, 0)], seconds[min(last + 1, scans - 1)]
            return float(seconds[last] + after - seconds[first] - before) / 2, first > 0 and last < scans - 1
        first, last = (first - 1, last) if left > right else (first, last + 1)
        top = max(top, left, right)
    return 0.0, False


def _tallest_isotopes(clusters: Clusters) -> tuple[np.ndarray, np.ndarray]:
    """(ions, 2, scans): the seen channel's two tallest isotopes scaled to the whole envelope, and their errors."""
    columns, seen = clusters.tallest_columns(clusters.channel), (np.arange(len(clusters)), clusters.channel)
    share, expected_ppm = clusters.envelope[seen][columns], clusters.envelope_ppm[seen][columns]
    intensity = clusters.intensity[columns] / np.maximum(share, 1e-6)[..., None]
    return intensity, clusters.error_ppm[columns] - expected_ppm[..., None]
