"""One peak's evidence, reduced to the curves that the page and the matplotlib figure both draw, and their colours.

The functions also take many peaks of one shape, stacked along a first axis.
"""

from collections.abc import Sequence
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from tppquant.engine.drawings import Evidence, scans_in_window
from tppquant.results.columns import channel_column
from tppquant.results.proteins import Quantification
from tppquant.settings import CHANNELS

# An isotope peak under this share of its channel's tallest adds more noise than signal to a chromatogram.
_MINOR_ISOTOPE = 0.05
# For a channel that was not detected: the isotopes in which it would have been seen.
_ISOTOPES_IF_ABSENT = 3

# From Okabe and Ito's set for colour-blind readers.
COLOURS = {
    "light": "#0072b2",
    "medium": "#009e73",
    "heavy": "#d55e00",
    "interference": "#b0508a",  # a darker shade of the set's purple, to be legible as a thin line
    "ink": "#1b2530",
    "muted": "#5a6672",
    "neutral": "#7d8b99",
    "grid": "#e4e8ec",
}
# Paul Tol's muted set, which stays apart for colour-blind readers, and black. Neighbours in mass overlap, so they
# differ in lightness too. The two that are nearest to the colour of interference come last.
_MULTIPLEX = (
    *("#332288", "#44aa99", "#882255", "#999933", "#117733"),
    *("#88ccee", "#000000", "#ddcc77", "#aa4499", "#cc6677"),
)


def channel_colours(channels: Sequence[str]) -> list[str]:
    if {*channels} <= {*CHANNELS}:
        return [COLOURS[channel] for channel in channels]
    return list(islice(cycle(_MULTIPLEX), len(channels)))


class Traces(NamedTuple):
    """Chromatograms are (channels, scans). The cluster is summed over the integration window."""

    fitted: np.ndarray
    measured: np.ndarray  # without the other channels' overlap, and with no interfered cell above its fit
    interference: np.ndarray  # what was taken off `measured` in interfered cells
    cluster_fitted: np.ndarray  # (channels, columns)
    cluster_measured: np.ndarray  # (columns,), as is the next
    cluster_interference: np.ndarray


def traces(evidence: Evidence, channel_mz: np.ndarray) -> Traces:
    """`channel_mz` holds each channel's monoisotopic m/z."""
    fitted = np.fmax(evidence.fitted, 0)
    total = fitted.sum(axis=-3)
    foreign = evidence.interfered * np.maximum(evidence.observed - total, 0)
    own, window = evidence.observed - foreign, scans_in_window(evidence).astype(fitted.dtype)[..., None]
    envelopes = fitted @ np.ones(fitted.shape[-1], fitted.dtype)
    columns = _channel_columns(envelopes, evidence.mz, channel_mz).astype(fitted.dtype)
    channel_fit = (columns[..., None, :] @ fitted)[..., 0, :]
    return Traces(
        fitted=channel_fit,
        measured=np.maximum(columns @ (own - total) + channel_fit, 0.0),
        interference=columns @ foreign,
        cluster_fitted=(fitted @ window[..., None, :, :])[..., 0],
        cluster_measured=(own @ window)[..., 0],
        cluster_interference=(foreign @ window)[..., 0],
    )


def cell_shades(evidence: Evidence) -> np.ndarray:
    """From 0 to 1 at the tallest clean cell, by the square root of intensity so that weak isotopes still show."""
    observed = evidence.observed
    clean, any_kind = (
        each.max((-2, -1), keepdims=True, initial=0) for each in (observed * ~evidence.interfered, observed)
    )
    return np.sqrt(np.minimum(observed / np.where(clean > 0, clean, np.where(any_kind > 0, any_kind, 1)), 1.0))


def channel_mz(result: Quantification) -> np.ndarray:
    """The monoisotopic m/z of each PSM's channels, as (PSMs, channels)."""
    return np.column_stack([result.psms[channel_column(channel, "mz")] for channel in result.channels])


def evidence_of_psms(result: Quantification, rows: list[int]) -> np.ndarray:
    """For each PSM, which of the PSM `rows` stands for it: itself, else the first on its peak, else -1."""
    peak = result.psms["peak"].tolist()
    of_peak = {peak[row]: index for index, row in reversed(list(enumerate(rows))) if peak[row] >= 0}
    chosen = np.array([of_peak.get(own, -1) for own in peak], np.int64)
    chosen[rows] = np.arange(len(rows))
    return chosen


def _channel_columns(envelopes: np.ndarray, mz: np.ndarray, channel_mz: np.ndarray) -> np.ndarray:
    tallest = envelopes.max(axis=-1, keepdims=True)
    isotope = np.arange(mz.shape[-1]) - np.abs(mz[..., None, :] - channel_mz[..., None]).argmin(axis=-1, keepdims=True)
    return np.where(tallest > 0, envelopes > _MINOR_ISOTOPE * tallest, (isotope >= 0) & (isotope < _ISOTOPES_IF_ABSENT))
