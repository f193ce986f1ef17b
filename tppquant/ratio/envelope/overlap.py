"""What the channels of a multiplex owe to each other, where one's isotope peaks lie under another's."""

from typing import NamedTuple

import numpy as np

from tppquant.extract.clusters import Clusters
from tppquant.extract.run_model import RunModel
from tppquant.ratio import tuning
from tppquant.ratio.envelope.batch import Fits
from tppquant.ratio.envelope.intervals import Amounts
from tppquant.robust import Z95

# A run has one purity, but each channel's reagent is a lot of its own: 98.5% beside 99% is half as much again.
_IMPURITY_DOUBT = 0.3
_DETECTION_SDS = 3.3  # the usual limit of detection: one empty channel in 2,000 passes it by normal errors
# A carrier's last isotopes, which no envelope foretells, are this share of it and clear the floor in a scan or two.
_TRACE_SHARE, _LEAST_FLOORS = 0.02, 1.5


class Overlap(NamedTuple):
    amount: Amounts  # with the doubt in the others' impurities
    hidden: np.ndarray  # bool (ions, channels): it could be no more than an error in the others' envelopes
    correlation: np.ndarray  # (ions, channels, channels): of the errors of the log amounts


def overlap_of(clusters: Clusters, fits: Fits, model: RunModel, amount: Amounts) -> Overlap:
    """The fit's grid of amounts holds the other channels still, and so takes their errors for signal."""
    channels = amount.best.shape[1]
    covariance = fits.result["covariance"][:, :channels, :channels].astype(float)
    fit_sd = np.sqrt(np.abs(np.einsum("icc->ic", covariance))) + 1e-9
    isotope = clusters.step[:, None] - clusters.channel_step[..., None]
    middle = (isotope * clusters.envelope).sum(axis=2, keepdims=True)
    envelope_cv = np.hypot(model.isotope_cv, model.tilt_sd * (isotope - middle))
    under, envelope_sd, impurity_sd = (
        _from_others(clusters, model, amount.best, factor)
        for factor in (1.0, envelope_cv, _IMPURITY_DOUBT * (isotope < 0))
    )
    limit = _DETECTION_SDS * np.hypot(np.maximum(fit_sd, envelope_sd), impurity_sd)
    hidden = (under > amount.best) & (amount.best < limit)
    unseen = np.arange(channels) != clusters.channel[:, None]
    trace = amount.best < _TRACE_SHARE * amount.best.max(axis=1, keepdims=True)
    hidden |= unseen & trace & (amount.best * clusters.envelope.max(axis=2) < _LEAST_FLOORS)

    doubt = Z95 * np.minimum(impurity_sd / amount.best, 1)
    down, up = (
        np.hypot(np.log(high / low), doubt) for high, low in ((amount.best, amount.low), (amount.high, amount.best))
    )
    low, high = amount.best * np.exp(-down), amount.best * np.exp(up)
    bound = np.maximum(amount.bound, np.where(under > amount.best, amount.best + limit, 0))
    # What an interval has beyond the fit's own error, such as unseen ions, is each channel's alone.
    scale = 1 / np.maximum(fit_sd, amount.best * (down + up) / (2 * Z95))
    correlation = np.clip(covariance * scale[:, None] * scale[..., None], -1, 1) * (1 - np.eye(channels))
    widened = amount._replace(low=low, high=high, bound=np.maximum(bound, high))
    return Overlap(widened, hidden, np.nan_to_num(correlation).astype(np.float32))


def _from_others(clusters: Clusters, model: RunModel, amount: np.ndarray, factor: np.ndarray | float) -> np.ndarray:
    """(ions, channels): the amount of each channel that the others' peaks, each times its `factor`, would pass for.

    As in the fit, a channel is read mostly from the columns where the others are low.
    """
    envelope = clusters.envelope * clusters.recorded[:, None]
    heights = amount[..., None] * envelope
    total = heights.sum(axis=1, keepdims=True)
    weight = envelope / (total * (model.intensity_cv**2 * total + model.shot_noise) + tuning.FLOOR_VARIANCE)
    others = (heights * factor).sum(axis=1, keepdims=True) - heights * factor
    return np.asarray((weight * others).sum(axis=2) / np.maximum((weight * envelope).sum(axis=2), 1e-30))
