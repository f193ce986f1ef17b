"""The peaks that the cluster methods read, and a first division of them among the channels."""

from dataclasses import dataclass, replace

import numpy as np

from tppquant.extract.clusters import Clusters
from tppquant.extract.run_model import RunModel
from tppquant.ratio.elution import Elution, divide, find_elution
from tppquant.settings import Settings

_MAIN_SHARE = 0.2  # of a channel's tallest peak: weaker isotopes add more interference than signal
_TYPICAL_UNSEEN = 0.8  # in floors: the most that a peak which was not recorded is taken to have been


@dataclass(frozen=True)
class Signal:
    """A batch's peaks within the tolerance, and its elution."""

    clusters: Clusters
    observed: np.ndarray  # (ions, columns, scans)
    covering: np.ndarray  # as `observed`: a peak past the tolerance, but so near that ours may have merged with it
    envelope: np.ndarray  # (ions, channels, columns)
    main: np.ndarray  # bool (ions, channels, columns): the recorded columns in which a channel is read
    unmixing: np.ndarray  # (ions, channels, columns): times a scan's peaks, each channel's whole envelope
    elution: Elution

    def traces(self, intensity: np.ndarray) -> np.ndarray:
        """(ions, channels, scans): each channel's cluster sum, less what the others' envelopes put there."""
        return self.unmixing @ intensity

    def expected(self, areas: np.ndarray) -> np.ndarray:
        """(ions, columns, scans): the peaks that channels with these areas would give."""
        return self.envelope.transpose(0, 2, 1) @ self.elution.traces(np.maximum(areas, 0))

    def filled(self, expected: np.ndarray) -> np.ndarray:
        """`observed`, with a missing peak read as under the floor or covered. Zeros would exaggerate every ratio."""
        unseen = np.minimum(expected, np.maximum(_TYPICAL_UNSEEN * self.clusters.floor[:, None], self.covering))
        return np.where(self.observed > 0, self.observed, unseen)

    def completed(self) -> np.ndarray:
        """`filled` from the cluster sums themselves."""
        shape = self.elution.shape
        uncovered = shape * _visible(self.envelope, self.main, self.covering)
        visible = divide(self.elution.area(uncovered), self.elution.area(shape))
        intensity = self.filled(self.expected(divide(self.elution.area(self.traces(self.observed)), visible)))
        for _ in range(2):
            intensity = self.filled(self.expected(self.elution.area(self.traces(intensity))))
        return intensity

    def with_envelope(self, envelope: np.ndarray) -> "Signal":
        return replace(self, envelope=envelope, unmixing=_unmixing(envelope, self.main))


def read_signal(clusters: Clusters, model: RunModel, settings: Settings) -> Signal:
    observed = clusters.matched_intensity().astype(float) * clusters.recorded[..., None]
    main = _main_columns(clusters, settings.min_isotopes)
    unmixing = _unmixing(clusters.envelope, main)
    covering = np.where(observed > 0, 0.0, clusters.intensity)
    traces = divide(np.maximum(unmixing @ observed, 0), _visible(clusters.envelope, main, covering))
    elution = find_elution(clusters, traces, model, settings)
    return Signal(clusters, observed, covering, clusters.envelope, main, unmixing, elution)


def _visible(envelope: np.ndarray, main: np.ndarray, covering: np.ndarray) -> np.ndarray:
    """(ions, channels, scans): the share of a channel's main peaks that nothing covers."""
    own = envelope * main
    return divide(own @ (covering == 0), own.sum(axis=2, keepdims=True))


def _main_columns(clusters: Clusters, min_isotopes: int) -> np.ndarray:
    """A channel's taller isotopes, and its first `min_isotopes`, up to where the next channel takes over."""
    envelope = clusters.envelope
    isotope = clusters.step[:, None] - clusters.channel_step[..., None]
    tall = envelope >= _MAIN_SHARE * envelope.max(axis=2, keepdims=True)
    wanted = (tall | ((isotope >= 0) & (isotope < min_isotopes))) & clusters.recorded[:, None] & (envelope > 0)
    owner = np.where(wanted, envelope, 0).argmax(axis=1)
    return wanted & (owner[:, None] == np.arange(envelope.shape[1])[:, None])


def _unmixing(envelope: np.ndarray, main: np.ndarray) -> np.ndarray:
    """Without overlap this only divides each channel's sum by the share of its envelope that was summed."""
    readable = main.sum(axis=2) > 0
    mixing = (main @ envelope.transpose(0, 2, 1)) * readable[:, None]
    scale = divide(np.ones(1), np.einsum("icc->ic", mixing))[..., None]
    return np.linalg.pinv(mixing * scale, rcond=1e-6) @ (main * scale)
