"""In mobility frames a cell is a window, and holds as much of a neighbour's trace as reaches into it."""

from dataclasses import replace

import numpy as np

from tppquant.extract.clusters import Clusters
from tppquant.extract.mobility.isobars import near_in_mass
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors
from tppquant.ratio import tuning
from tppquant.ratio.areas import Areas
from tppquant.spectra.frame_peaks import MOBILITY_WINDOW_SDS, MZ_WINDOW_SDS

_SAME_MASS_DA = 0.05


def through_windows(
    passing: np.ndarray, mobility: np.ndarray, window: np.ndarray, clusters: Clusters, model: RunModel
) -> None:
    """Changes the traces that are `passing` the clusters. Each has a `mobility`, and was fitted in a `window`."""
    assert model.mobility_sd
    # A window that spans several conformers says only that the ion is somewhere within it.
    sd = np.maximum(
        (window[:, 1] - window[:, 0]) / (2 * MOBILITY_WINDOW_SDS) - model.mobility_sd / 2, model.mobility_sd
    )
    fitted_share = _inside(window.T, mobility, sd)[0]
    in_mobility, _, mobility_doubt = _inside(clusters.mobility_window[passing["ion"]].T, mobility, sd)

    channels_ppm = clusters.envelope_ppm[passing["ion"], :, passing["column"]]
    limits_ppm = np.array([channels_ppm.min(axis=1) - model.merge_ppm, channels_ppm.max(axis=1) + model.merge_ppm])
    # The many ions of a tall peak merge into few points, which lie nearer to its mass.
    ions_per_point = 1 + passing["height"] / (tuning.POINTS_PER_PEAK * model.noise_floor)
    sd_ppm = np.hypot(model.merge_ppm / MZ_WINDOW_SDS / np.sqrt(ions_per_point), tuning.POINT_SD_PPM)
    in_mz, passing["apart_ppm"], mz_doubt = _inside(limits_ppm, passing["apart_ppm"], sd_ppm)
    passing["height"] *= in_mobility / fitted_share * in_mz
    passing["doubt"] += mobility_doubt + mz_doubt
    passing["inside_ppm"] = np.inf


def with_shared_channels(areas: Areas, ions: Precursors, model: RunModel) -> Areas:
    """Where one channel of another peptide has a channel's very mass and elution, both fits look clean and take it all.

    The interval then reaches down by as much as the other may have put into the window.
    """
    assert model.mobility_sd
    ion, channel = np.nonzero((areas.area > 0) & ions.trusted[:, None])
    one, other = near_in_mass(ions.mass_da[ion, channel], ions.charge[ion])
    own, theirs = (ion[one], channel[one]), (ion[other], channel[other])
    apart_seconds = np.abs(areas.apex_seconds[own] - areas.apex_seconds[theirs])
    together = apart_seconds < tuning.SHARED_APEX_WIDTHS * model.peak_fwhm_seconds
    # A peak that was only given to a second sequence agrees in every channel, and keeps its ratio.
    together &= (np.abs(ions.mass_da[own[0]] - ions.mass_da[theirs[0]]) > _SAME_MASS_DA).any(axis=1)
    together &= areas.interference[own[0]] < tuning.UNNOTICED_SHARE
    mobility, sd = ions.mobility[theirs[0]], np.full(len(one), model.mobility_sd)
    inside, fitted = (_inside(ions.mobility_window[rows].T, mobility, sd)[0] for rows in (own[0], theirs[0]))
    share = np.zeros(areas.area.shape)
    put_in = tuning.SHARED_MARGIN * areas.area[theirs] / areas.area[own] * inside / fitted
    np.maximum.at(share, own, together * np.minimum(put_in, tuning.MOST_SHARED))
    interference = np.fmax(areas.interference, np.where(share.any(axis=1), share.max(axis=1), np.nan))
    return replace(areas, area_low=areas.area_low * (1 - share), interference=interference)


def _inside(limits: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of a Gaussian between two limits: its share, its mean, and the variance of that share's logarithm."""
    from scipy.special import ndtr

    z = (limits - mean) / sd
    share, density = np.maximum(ndtr(z[1]) - ndtr(z[0]), 1e-9), np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    slope = (density[0] - density[1]) / share
    return share, np.clip(mean + sd * slope, *limits), (tuning.EDGE_DOUBT_SDS * slope) ** 2
