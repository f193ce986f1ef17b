"""The `quadratic` method of Yoon et al. (2010), for a label of any shift.

With a shift of s peaks, I[k] = L[k], I[k+s] = L[k+s] + a L[k] and I[k+2s] = a L[k+s], so the ratio a solves
I[k] a^2 - I[k+s] a + I[k+2s] = 0. The other root is the light cluster's own L[k+s] / L[k].
"""

from dataclasses import replace

import numpy as np

from tppquant.errors import TppquantError
from tppquant.extract.clusters import Clusters
from tppquant.extract.run_model import RunModel
from tppquant.ratio.areas import Areas
from tppquant.ratio.cross_check import checked_areas
from tppquant.ratio.signal import Elution, Signal, divide, outward, read_signal
from tppquant.settings import Integration, Settings
from tppquant.status import Status

# The paper's figures.
_PEAKS = 8
_MAX_MISFIT = 0.2
_GRACE_SECONDS = 10.0
_MAX_HOLES = 5

_THIRD_PEAK_FLOORS = 3.0  # a peak expected lower than this is too often missing, or someone else's


def fit(clusters: Clusters, model: RunModel, settings: Settings) -> Areas:
    """The areas of two channels."""
    if (channels := clusters.envelope.shape[1]) != 2:
        raise TppquantError(f"The quadratic method needs two channels, not {channels}. Use the envelope or sum method.")
    signal = read_signal(clusters, model, settings)
    intensity = signal.completed()
    rough = np.maximum(signal.traces(intensity), 0)
    fitting = _misfit(signal, rough).min(axis=1) < _MAX_MISFIT
    elution = signal.elution
    if settings.scans is None:
        elution = elution.between(*elution_bounds(fitting, elution.seconds, clusters.anchor, clusters.scan_count))
    had_signal = (elution.area(signal.traces(signal.observed)) > 0).any(axis=1)
    elution = replace(elution, weight_seconds=elution.weight_seconds * fitting[:, None])
    area = integrate(_separated(signal, intensity, rough), elution, settings.integrate)
    result = checked_areas(replace(signal, elution=elution), area, model, settings)
    no_scan_fits = had_signal & ~elution.weight_seconds.any(axis=(1, 2))
    result.status[(result.status == Status.NO_SIGNAL) & no_scan_fits] = Status.POOR_FIT
    return result


def _misfit(signal: Signal, rough: np.ndarray) -> np.ndarray:
    """(ions, channels, scans): the paper's least-squares fit value of each cluster, without the other's overlap."""
    clusters = signal.clusters
    isotope = clusters.step[:, None] - clusters.channel_step[..., None]
    read = (((isotope >= 0) & (isotope < _PEAKS)) | signal.main) & clusters.recorded[:, None]
    misfit = np.empty_like(rough)
    for own, other in ((0, 1), (1, 0)):
        # The columns in which the other cluster's peaks are the taller ones say nothing about this one.
        columns = read[:, own] & (signal.envelope[:, own] > signal.envelope[:, other])
        theory = (signal.envelope[:, own] * columns)[..., None]
        overlap = signal.envelope[:, other, :, None] * rough[:, other, None]
        peaks = np.maximum(signal.observed - overlap, 0) * columns[..., None]
        product = (theory * peaks).sum(axis=1)
        misfit[:, own] = 1 - divide(product**2, (theory**2).sum(axis=1) * (peaks**2).sum(axis=1))
    return misfit


def elution_bounds(
    fitting: np.ndarray, seconds: np.ndarray, anchor: np.ndarray, scan_count: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The first and last scan: ten seconds on from the anchor, then both ways until two holes in a row or five."""
    real = np.arange(fitting.shape[1]) < scan_count[:, None]
    anchor_seconds = np.take_along_axis(seconds, anchor[:, None], axis=1)
    graced = (real & (seconds <= anchor_seconds + _GRACE_SECONDS)).sum(axis=1) - 1
    bounds = []
    for start, side in ((anchor, -1), (graced, 1)):
        hole = np.pad(~outward(fitting & real, start, side)[:, 1:], ((0, 0), (0, 1)), constant_values=True)
        ended = (hole & np.roll(hole, -1, axis=1)) | (np.cumsum(hole, axis=1) >= _MAX_HOLES)
        bounds.append(start + side * ended.argmax(axis=1))
    return bounds[0], bounds[1]


def partial_ratio(first: np.ndarray, second: np.ndarray, third: np.ndarray, theory: np.ndarray) -> np.ndarray:
    """The root whose partner is nearer `theory`, the light cluster's L[k+s] / L[k]; the paper's stand-in if none."""
    discriminant = second**2 - 4 * first * third
    larger = divide(second + np.sqrt(np.maximum(discriminant, 0)), 2 * first)
    smaller = divide(third, first * larger)
    root = np.where(np.abs(smaller - theory) <= np.abs(larger - theory), larger, smaller)
    return np.where(discriminant < 0, np.sqrt(divide(third, first)), root)


def _separated(signal: Signal, intensity: np.ndarray, rough: np.ndarray) -> np.ndarray:
    """(ions, 2, scans): each scan's light and heavy amounts, from one quadratic for each main light peak."""
    clusters = signal.clusters
    shift = clusters.channel_step[:, 1:]
    ion = np.arange(len(clusters))[:, None]
    # (ions, chains) for each of a chain's three peaks
    peaks, light, heavy, usable = [], [], [], []
    for link in range(3):
        match = clusters.step[:, None] == (np.arange(_PEAKS) + link * shift)[..., None]
        match &= clusters.recorded[:, None]
        column, found = match.argmax(axis=2), match.any(axis=2)
        peaks.append(intensity[ion, column] * found[..., None])
        light.append((signal.envelope[ion, 0, column] * found)[..., None])
        heavy.append((signal.envelope[ion, 1, column] * found)[..., None])
        usable.append((signal.main[ion, 0, column] if link == 0 else signal.observed[ion, column] > 0, found))
    chain = (usable[0][0] & usable[0][1] & usable[1][1] & (np.arange(_PEAKS) < shift))[..., None]

    # The equation assumes two clusters of one shape that end after 2s peaks. Theory supplies the small differences.
    first = np.maximum(peaks[0] - heavy[0] * rough[:, 1:], 0)
    unlike = divide(heavy[2] * light[0], heavy[1] * light[1])
    third = divide(np.maximum(peaks[2] - light[2] * rough[:, :1], 0), unlike)
    theory = divide(light[1], light[0])
    reliable = usable[2][0] & (heavy[2] * rough[:, 1:] > _THIRD_PEAK_FLOORS * clusters.floor[:, None])
    reliable &= (first > 0) & (third > 0) & (theory > 1e-3)
    by_root = partial_ratio(first, peaks[1], third, theory) * first
    heavy_peak = np.where(reliable, np.minimum(by_root, peaks[1]), np.maximum(peaks[1] - theory * first, 0))
    light_sum = first + np.where(reliable, peaks[1] - heavy_peak, theory * first)
    heavy_sum = heavy_peak + np.where(reliable, third * unlike, 0.0)
    light_share, heavy_share = light[0] + light[1], heavy[1] + heavy[2] * reliable
    light_amount = divide((light_sum * chain).sum(axis=1), (light_share * chain).sum(axis=1))
    heavy_amount = divide((heavy_sum * chain).sum(axis=1), (heavy_share * chain).sum(axis=1))
    return np.where(chain.any(axis=1)[:, None], np.stack([light_amount, heavy_amount], axis=1), rough)


def integrate(traces: np.ndarray, elution: Elution, integration: Integration) -> np.ndarray:
    """(ions, 2): the total area, divided by the ratio that the scans give together."""
    area = elution.area(traces)
    if integration == "sum":
        return area
    light, heavy = elution.aligned(traces).transpose(1, 0, 2)
    weight = elution.aligned(elution.weight_seconds).min(axis=1)
    if integration == "weighted":
        # A scan without one partner has no ratio to average.
        weight = weight * (light + heavy) * (light > 0) * (heavy > 0)
        ratio = divide((weight * divide(heavy, light)).sum(axis=1), weight.sum(axis=1))
    else:
        ratio = divide((weight * light * heavy).sum(axis=1), (weight * light**2).sum(axis=1))
    divided = (area.sum(axis=1) / (1 + ratio))[:, None] * np.stack([np.ones_like(ratio), ratio], axis=1)
    return np.where((ratio > 0)[:, None], divided, area)
