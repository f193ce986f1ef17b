"""The `poisson` method of Ye et al. (2010), for 18O labels that are incompletely exchanged.

The peaks' areas are fitted by a light amount A, a heavy amount B whose oxygens are each exchanged with probability f,
and Poisson numbers of natural isotopes that weigh one and two neutrons.
"""

from typing import NamedTuple

import numpy as np

from tppquant.extract.clusters import Clusters
from tppquant.extract.run_model import RunModel
from tppquant.ratio.areas import Areas
from tppquant.ratio.cross_check import checked_areas, without_failed
from tppquant.ratio.exchange import exchanged_envelope, shifted, usual_incorporation
from tppquant.ratio.signal import Signal, divide, read_signal
from tppquant.settings import Settings
from tppquant.status import Status

MIN_INCORPORATION = 0.6  # the paper's filter

_PEAKS = 12
_LIGHT, _HEAVY, _INCORPORATION = range(3)  # the parameters; the last two are the Poisson means
_LOWER = np.array([0.0, 0.0, 0.02, 1e-6, 1e-6])
_UPPER = np.array([np.inf, np.inf, 1.0, np.inf, np.inf])
_MEAN_CV = np.array([0.05, 0.2])  # of the Poisson means around the composition's
_FIXED_SD, _FLAT_SD = 1e-5, 10.0
_ROUNDS, _STEPS = 3, 4


class Manifold(NamedTuple):
    """The fit of a batch, a row for each ion."""

    area: np.ndarray  # (ions, 2)
    log_sd: np.ndarray  # (ions, 2): what not knowing the incorporation adds to each area's error
    incorporation: np.ndarray
    envelope: np.ndarray  # (ions, 2, columns)


def fit(clusters: Clusters, model: RunModel, settings: Settings) -> Areas:
    """The areas of the 16O and the 18O sample."""
    usual, spread = usual_incorporation(clusters, model, settings.incorporation_k_r)
    signal = read_signal(clusters, model, settings)
    manifold = _fit_manifold(signal, model, usual, spread, fixed=settings.incorporation == "predetermined")
    result = checked_areas(signal.with_envelope(manifold.envelope), manifold.area, model, settings, manifold.log_sd)
    has_heavy = result.area[:, 1] > 0
    result.incorporation[has_heavy] = manifold.incorporation[has_heavy]
    if settings.incorporation == "filtered":
        result.status[has_heavy & (manifold.incorporation <= MIN_INCORPORATION)] = Status.LOW_INCORPORATION
    return without_failed(result)


def heavy_only_incorporation(clusters: Clusters, model: RunModel, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """Each ion's incorporation in a run of the 18O sample alone (NaN if unseen), and the light share of a free fit."""
    usual, _ = usual_incorporation(clusters, model, settings.incorporation_k_r)
    signal, flat = read_signal(clusters, model, settings), np.full(len(clusters), _FLAT_SD)
    alone = _fit_manifold(signal, model, usual, flat, with_light=False)
    free = _fit_manifold(signal, model, usual, flat)
    seen = checked_areas(signal.with_envelope(free.envelope), free.area, model, settings).status == Status.QUANTIFIED
    return np.where(seen, alone.incorporation, np.nan), divide(free.area[:, 0], free.area.sum(axis=1))


def _natural(means: np.ndarray) -> np.ndarray:
    """The two Poisson distributions convolved in full, by the recurrence n P[n] = m1 P[n-1] + 2 m2 P[n-2]."""
    shares = [np.zeros(len(means)), np.exp(-means.sum(axis=1))]
    for neutrons in range(1, _PEAKS):
        shares.append((means[:, 0] * shares[-1] + 2 * means[:, 1] * shares[-2]) / neutrons)
    return np.stack(shares[1:], axis=1)


def _model(parameters: np.ndarray, two_oxygens: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The peaks (ions, peaks), and their derivatives (ions, parameters, peaks)."""
    light_amount, heavy_amount, exchanged = parameters.T[:3, :, None]
    light = _natural(parameters[:, 3:])
    heavy, by_exchange = exchanged_envelope(light, exchanged, two_oxygens)
    peaks = light_amount * light + heavy_amount * heavy
    by_means = [shifted(peaks, 1) - peaks, shifted(peaks, 2) - peaks]
    return peaks, np.stack([light, heavy, heavy_amount * by_exchange, *by_means], axis=1)


def _fit_manifold(
    signal: Signal, model: RunModel, usual: np.ndarray, spread: np.ndarray, fixed: bool = False, with_light: bool = True
) -> Manifold:
    """Bounded least squares for all ions at once, reweighted so that one peak of another ion cannot lead it."""
    clusters, elution = signal.clusters, signal.elution
    on_peak = (clusters.step[:, None] == np.arange(_PEAKS)[:, None]) & clusters.recorded[:, None]
    window = elution.weight_seconds.max(axis=1)[..., None]
    two_oxygens = clusters.channel_step[:, 1] == 4
    natural = clusters.natural[:, 0]
    one_neutron = natural[:, 1] / natural[:, 0]
    means = np.stack([one_neutron, np.maximum(natural[:, 2] / natural[:, 0] - one_neutron**2 / 2, 1e-3)], axis=1)

    rough = np.maximum(elution.area(signal.traces(signal.observed)), 0)
    scale = rough.sum(axis=1, keepdims=True) + 1e-30  # amounts near 1 keep the equations well conditioned
    start = rough / scale if with_light else np.tile([0.0, 1.0], (len(rough), 1))
    parameters = centre = np.column_stack([start, usual, means])
    sd = np.column_stack([np.full_like(rough, 1e3), spread, _MEAN_CV * means])
    held_sd = np.where([not with_light, False, fixed, False, False], _FIXED_SD, sd)
    floor = (clusters.floor[:, None] @ window)[..., 0] / scale
    scans = np.maximum((window > 0).sum(axis=1), 1)

    intensity = signal.completed()
    for round_ in range(_ROUNDS):
        observed = (on_peak @ (intensity @ window))[..., 0] / scale
        for step in range(_STEPS):
            peaks, slopes = _model(parameters, two_oxygens)
            variance = (model.isotope_cv * peaks) ** 2 + (model.shot_noise * peaks * floor + floor**2) / scans
            variance += (0.3 * floor) ** 2 + 1e-6
            excess = (observed - peaks) ** 2 / variance * bool(round_ or step)
            # Other ions add to a peak and never take from it.
            weight = on_peak.any(axis=2) / variance / (1 + excess / np.where(observed > peaks, 4.0, 25.0))
            gradient = (slopes @ (weight * (observed - peaks))[..., None])[..., 0] + (centre - parameters) / held_sd**2
            parameters = _bounded_step(parameters, gradient, slopes, weight, held_sd)
        envelope = _model(parameters, two_oxygens)[1][:, :2] @ on_peak
        area = parameters[:, :2] * scale
        intensity = signal.filled(signal.with_envelope(envelope).expected(area))

    # With a predetermined value the peptide's own is unknown, and the amounts move with it all the same.
    information = _information(slopes, weight, sd)
    variance = spread**2 if fixed else np.linalg.inv(information)[:, _INCORPORATION, _INCORPORATION]
    response = np.linalg.solve(information[:, :2, :2], information[:, :2, _INCORPORATION, None])[..., 0]
    log_sd = divide(np.abs(response), parameters[:, :2]) * np.sqrt(variance)[:, None]
    return Manifold(area, log_sd, parameters[:, _INCORPORATION], envelope)


def _information(slopes: np.ndarray, weight: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return (slopes * weight[:, None]) @ slopes.transpose(0, 2, 1) + np.eye(sd.shape[1]) / sd[..., None] ** 2


def _bounded_step(
    parameters: np.ndarray, gradient: np.ndarray, slopes: np.ndarray, weight: np.ndarray, sd: np.ndarray
) -> np.ndarray:
    """One Gauss-Newton step with a normal prior on each parameter; one that presses on its bound stays there."""
    free = ~(((parameters <= _LOWER) & (gradient < 0)) | ((parameters >= _UPPER) & (gradient > 0)))
    information = _information(slopes * free[..., None], weight, sd)
    step = np.linalg.solve(information, (gradient * free)[..., None])[..., 0]
    step *= np.minimum(1, 0.25 / np.maximum(np.abs(step[:, _INCORPORATION, None]), 1e-12))
    return np.clip(parameters + step, _LOWER, _UPPER)
