"""A first look at a run with ion mobility: its mass error over m/z, and how its mobilities relate to the search's."""

from dataclasses import replace

import numpy as np

from tppquant.extract.clusters import Clusters, Extent, Extractor
from tppquant.extract.frame_sums import Windows, mobilograms, reach_ppm, window_sums
from tppquant.extract.mobility.mobilograms import parabola_top, smoothed
from tppquant.extract.mobility.windows import at_mobility, trend_terms
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors
from tppquant.parallel.threads import batches
from tppquant.robust import robust_sd, slope_or_one
from tppquant.spectra.frame_peaks import Spread

SEARCH_PPM = 160.0  # an open reader's approximation of the vendor's calibration comes on top of the instrument's error
_CLEAR_IONS = 15.0  # in the weaker of two isotopes, over three frames
_ISOTOPE_FOLD = 2.0  # by which the two may be out of proportion
_IONS_PER_BAND, _MOST_BANDS, _MOST_DEGREE, _KNOTS = 60, 8, 3, 12
_IONS_PER_TERM, _TERM_COST = 8, 10.0  # of a curve: how many ions each term needs, and what it must gain in chi-square
_LEAST_ON_CURVE = 0.25
_LEAST_SD_PPM, _OUTLYING_SDS = 1.5, 4.0
_AGREEING_SDS, _AGREEING_SHARE = (
    1.5,
    0.4,
)  # of a mobility peak: so many of a search's values lie within it, or none is used
_LEAST_OFFSET_SDS = 0.3
_MOST_STRETCH = 0.2  # between two calibrations of one quantity
_FEWEST_TO_JUDGE, _FEWEST_FOR_TREND = 8, 20
_LEAST_TREND_SD = 0.02


def calibrate_frames(extractor: Extractor, ions: Precursors, model: RunModel) -> tuple[RunModel, Precursors]:
    """Also gives the ions that stood out, each at its mobility. The search's mobilities do not help to find them."""
    frames, spread = extractor.scans.frames, extractor.scans.spread
    assert frames and spread
    ceiling = frames.ceiling() if np.isfinite(frames.ceiling()) else None
    model = replace(model, mobility_ceiling=ceiling, mobility_limits=frames.mobility_limits())
    model = replace(model, merge_ppm=reach_ppm(extractor.scans), merge_exponent=0.0, mobility_sd=spread.mobility)
    parts = [_tallest_match(extractor, ions.take(rows), model, spread) for rows in batches(np.arange(len(ions)), 256)]
    mz, error_ppm, mobility = np.concatenate(parts, axis=1)
    clear = np.flatnonzero(np.isfinite(error_ppm))
    if not len(clear):
        return _as_stated(model), ions
    curve, fitting = _mass_curve(mz[clear], error_ppm[clear], spread.ppm / 2)
    rows = clear[fitting]
    if len(clear) >= _FEWEST_FOR_TREND and fitting.mean() < _LEAST_ON_CURVE:  # they are all other ions
        return _as_stated(model), ions
    centre_ppm, knots = float(np.median(curve(mz[rows]))), np.linspace(mz[rows].min(), mz[rows].max(), _KNOTS)
    model = replace(model, offset_ppm=(centre_ppm,), mobility_trend=_trend(ions.take(rows), mobility[rows]))
    if curve.degree():
        model = replace(
            model, offset_mz=tuple(knots.tolist()), offset_mz_ppm=tuple((curve(knots) - centre_ppm).tolist())
        )
    middle = np.mean(frames.mobility_range())
    model = _with_offset(model, ions.mobility[rows] - middle, mobility[rows] - middle, spread.mobility)
    return model, at_mobility(ions.take(rows), mobility[rows], model)


def _tallest_match(extractor: Extractor, ions: Precursors, model: RunModel, spread: Spread) -> np.ndarray:
    """(3, ions): the m/z, and the mass error and mobility at which both tallest isotopes are highest; or NaN."""
    scans, clusters = extractor.scans, extractor.clusters(ions, model, Extent(0.0, 1, 1))
    assert scans.frames
    ion, columns = np.arange(len(ions)), clusters.tallest_columns(ions.channel)
    share = np.maximum(clusters.envelope[ion, ions.channel][columns], 1e-9)
    mz = clusters.mz[columns] * (1 + 1e-6 * clusters.envelope_ppm[ion, ions.channel][columns])
    tried_ppm = spread.ppm * np.arange(-(SEARCH_PPM // spread.ppm), SEARCH_PPM // spread.ppm + 1)
    lowest, highest = scans.frames.mobility_range()
    bins = int((highest - lowest) / spread.mobility) + 3
    tried_mz = (mz[..., None] * (1 + 1e-6 * tried_ppm)).reshape(len(ions), -1)
    windows = _windows(clusters, tried_mz, np.tile([lowest, highest], (len(ions), 1)))
    along = mobilograms(scans, windows, spread.mobility, bins, np.ones(clusters.seconds.shape), spread.ppm)
    level = (smoothed(along, 1.0).reshape(len(ions), 2, -1, bins) / share[..., None, None]).min(axis=1)
    best = level.max(axis=2).argmax(axis=1)
    mobility = lowest + spread.mobility * parabola_top(level[ion, best], level[ion, best].argmax(axis=1))

    error_ppm, window = tried_ppm[best], at_mobility(ions, mobility, model).mobility_window
    for _ in range(2):
        sums = window_sums(scans, _windows(clusters, mz * (1 + 1e-6 * error_ppm[:, None]), window))
        total = sums.intensity.sum(axis=2)
        error_ppm = error_ppm + (sums.intensity * sums.error_ppm).sum(axis=(1, 2)) / (total.sum(axis=1) + 1e-30)
    clear = total.min(axis=1) > _CLEAR_IONS * clusters.floor[:, 0]
    clear &= (total / share).max(axis=1) < _ISOTOPE_FOLD * (total / share).min(axis=1)
    return np.array([mz[:, 0], np.where(clear, error_ppm, np.nan), mobility])


def _windows(clusters: Clusters, mz: np.ndarray, mobility: np.ndarray) -> Windows:
    return Windows.around(clusters.first_scan, clusters.scan_count, mz, mobility)


def _mass_curve(mz: np.ndarray, error_ppm: np.ndarray, width_ppm: float) -> tuple[np.polynomial.Polynomial, np.ndarray]:
    """The simplest polynomial that the errors follow, and which lie on it. Many are those of other ions."""
    bands = np.array_split(np.argsort(mz, kind="stable"), np.clip(len(mz) // _IONS_PER_BAND, 1, _MOST_BANDS))
    middles, modes = [np.median(mz[band]) for band in bands], [_mode(error_ppm[band], width_ppm) for band in bands]
    fitting = np.abs(error_ppm - np.interp(mz, middles, modes)) <= 2 * width_ppm
    for _ in range(6):
        x, y = mz[fitting], error_ppm[fitting]
        most = min(len(np.unique(x)) // _IONS_PER_TERM, _MOST_DEGREE + 1)
        curves = [
            np.polynomial.Polynomial([y.mean()]),
            *(np.polynomial.Polynomial.fit(x, y, d) for d in range(1, most)),
        ]
        sd_ppm = max(robust_sd(y - curves[-1](x)), _LEAST_SD_PPM)
        curve = min(curves, key=lambda each: np.sum((y - each(x)) ** 2) / sd_ppm**2 + _TERM_COST * each.degree())
        off_ppm = np.abs(error_ppm - curve(mz))
        fitting = off_ppm <= max(_OUTLYING_SDS * sd_ppm, off_ppm.min())
    return curve, fitting


def _mode(values: np.ndarray, width: float) -> float:
    """The median of the most crowded stretch. Of equal ones, that nearest to zero is taken."""
    values = np.sort(values)
    low, high = np.searchsorted(values, values - width), np.searchsorted(values, values + width, side="right")
    best = np.lexsort((np.abs(values), low - high))[0]
    return float(np.median(values[low[best] : high[best]]))


def _with_offset(model: RunModel, stated: np.ndarray, observed: np.ndarray, sd: float) -> RunModel:
    """Both count from the range's middle. A search of another quantity, or of another run, is not believed."""
    stated, observed = stated[np.isfinite(stated)], observed[np.isfinite(stated)]
    slope = slope_or_one(stated, observed, _AGREEING_SDS * sd)
    slope = slope if abs(slope - 1) < _MOST_STRETCH else 1.0
    apart = observed - slope * stated
    if not len(apart):
        return _as_stated(model)
    offset = _mode(apart, _AGREEING_SDS * sd)
    agreeing = np.abs(apart - offset) <= _AGREEING_SDS * sd
    if len(apart) < _FEWEST_TO_JUDGE:  # so few may all be of other conformers, and can only confirm the search
        usable = bool((np.abs(apart) < 2 * _AGREEING_SDS * sd).any())
        return _as_stated(model) if usable else model
    if agreeing.mean() < _AGREEING_SHARE:
        return model
    spread = robust_sd(apart[np.abs(apart - offset) <= 2 * _AGREEING_SDS * sd])
    doubt = max(spread, _LEAST_OFFSET_SDS * sd)
    return replace(model, mobility_offset=offset, mobility_stretch=slope - 1, mobility_offset_sd=doubt)


def _as_stated(model: RunModel) -> RunModel:
    model = replace(model, mobility_offset=0.0, mobility_offset_sd=model.mobility_sd)
    return model.noting("mobility_offset", assumed=True)


def _trend(ions: Precursors, mobility: np.ndarray) -> tuple[float, ...]:
    """Peptides of each charge lie near a line, since their size follows their mass."""
    if len(ions) < _FEWEST_FOR_TREND or mobility.min() <= 0:
        return ()
    terms, weight = trend_terms(ions), np.ones(len(ions))
    for _ in range(5):
        slopes = np.linalg.lstsq(terms * weight[:, None], np.log(mobility) * weight)[0]
        off = np.log(mobility) - terms @ slopes
        sd = max(robust_sd(off), _LEAST_TREND_SD)
        weight = (1 + (off / sd) ** 2 / 4) ** -0.5
    return (*slopes.tolist(), sd)
