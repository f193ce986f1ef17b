"""One peak's evidence, reduced to the curves that the page and the matplotlib figure both draw."""

from typing import NamedTuple

import numpy as np

from tppquant.engine.measurement import Evidence
from tppquant.results.proteins import Quantification

# An isotope peak under this share of its channel's tallest adds more noise than signal to a chromatogram.
_MINOR_ISOTOPE = 0.05
# For a channel that was not detected: the isotopes in which it would have been seen.
_ISOTOPES_IF_ABSENT = 3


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
    fitted = np.nan_to_num(evidence.fitted)
    total = fitted.sum(axis=0)
    foreign = np.where(evidence.interfered, np.maximum(evidence.observed - total, 0.0), 0.0)
    own = evidence.observed - foreign
    columns = _channel_columns(fitted.sum(axis=2), evidence.mz, channel_mz).astype(float)
    channel_fit = np.einsum("kc,kcs->ks", columns, fitted)
    window = _window(evidence)
    return Traces(
        fitted=channel_fit,
        measured=np.maximum(columns @ (own - total) + channel_fit, 0.0),
        interference=columns @ foreign,
        cluster_fitted=fitted @ window,
        cluster_measured=own @ window,
        cluster_interference=foreign @ window,
    )


def cell_shades(evidence: Evidence) -> np.ndarray:
    """From 0 to 1 at the tallest clean cell, by the square root of intensity so that weak isotopes still show."""
    observed = evidence.observed
    tallest = observed.max(where=~evidence.interfered, initial=0.0) or observed.max(initial=0.0) or 1.0
    return np.sqrt(np.minimum(observed / tallest, 1.0))


def channel_mz(result: Quantification) -> np.ndarray:
    """The monoisotopic m/z of each PSM's channels, as (PSMs, channels)."""
    return np.column_stack([result.psms[f"{channel}_mz"] for channel in result.channels])


def evidence_of_psms(result: Quantification, rows: list[int]) -> np.ndarray:
    """For each PSM, which of the PSM `rows` stands for it: itself, else the first on its peak, else -1."""
    peak = result.psms["peak"].tolist()
    of_peak = {peak[row]: index for index, row in reversed(list(enumerate(rows))) if peak[row] >= 0}
    chosen = np.array([of_peak.get(own, -1) for own in peak], np.int64)
    chosen[rows] = np.arange(len(rows))
    return chosen


def _channel_columns(envelopes: np.ndarray, mz: np.ndarray, channel_mz: np.ndarray) -> np.ndarray:
    tallest = envelopes.max(axis=1, keepdims=True)
    columns = envelopes > _MINOR_ISOTOPE * tallest
    for absent in np.flatnonzero(tallest[:, 0] <= 0):
        first = np.abs(mz - channel_mz[absent]).argmin()
        columns[absent, first : first + _ISOTOPES_IF_ABSENT] = True
    return columns


def _window(evidence: Evidence) -> np.ndarray:
    """1 for the scans in any channel's window, or for all scans if no window was found."""
    inside = (evidence.seconds >= evidence.first_seconds[:, None]) & (
        evidence.seconds <= evidence.last_seconds[:, None]
    )
    scans = inside.any(axis=0)
    return scans.astype(float) if scans.any() else np.ones(len(evidence.seconds))
