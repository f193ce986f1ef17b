"""The envelope of an 18O sample, whose oxygens are each exchanged with one probability."""

import numpy as np

from tppquant.errors import TppquantError
from tppquant.extract.clusters import Clusters
from tppquant.extract.run_model import RunModel
from tppquant.ratio.signal import Signal, divide


def _is_exchanged(clusters: Clusters, model: RunModel) -> bool:
    if model.incorporation_k is None or clusters.envelope.shape[1] != 2:
        return False
    return bool(np.isin(clusters.channel_step[:, 1], (2, 4)).all())


def usual_incorporation(
    clusters: Clusters, model: RunModel, given_k_r: tuple[float, float] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """For each ion, the mean and the spread among peptides that end as it does."""
    if not _is_exchanged(clusters, model):
        raise TppquantError("The poisson method is for 18O labels only. Use the envelope, quadratic or sum method.")
    means = np.array(given_k_r or (model.incorporation_k, model.incorporation_r), float)
    kind = clusters.ends_in_arginine.astype(np.intp)
    return means[kind], np.array([model.incorporation_sd_k, model.incorporation_sd_r])[kind]


def shifted(peaks: np.ndarray, steps: int) -> np.ndarray:
    return np.pad(peaks, ((0, 0), (steps, 0)))[:, : peaks.shape[1]]


def exchanged_envelope(light: np.ndarray, incorporation: np.ndarray, two_oxygens: np.ndarray) -> tuple[np.ndarray, ...]:
    """The heavy sample's peaks (ions, peaks), and their derivative by the incorporation (ions, 1)."""

    def exchange(peaks: np.ndarray) -> np.ndarray:
        return (1 - incorporation) * peaks + incorporation * shifted(peaks, 2)

    before_last = np.where(two_oxygens[:, None], exchange(light), light)
    return exchange(before_last), (1 + two_oxygens[:, None]) * (shifted(before_last, 2) - before_last)


def exchange_error_of_sums(signal: Signal, area: np.ndarray, model: RunModel) -> np.ndarray:
    """How far, in logs, one standard deviation of incorporation moves each cluster sum; 0 for other labels."""
    clusters = signal.clusters
    if not _is_exchanged(clusters, model):
        return np.zeros_like(area)
    usual, spread = usual_incorporation(clusters, model)
    slope = exchanged_envelope(clusters.natural[:, 0], usual[:, None], clusters.channel_step[:, 1] == 4)[1]
    on_columns = slope[:, None] @ (clusters.step[:, None] == np.arange(slope.shape[1])[:, None])
    return divide((signal.unmixing * on_columns).sum(axis=2) * (spread * area[:, 1])[:, None], area)
