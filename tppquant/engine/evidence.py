"""The data behind measured rows, for plots, and which rows keep theirs when not all can."""

import numpy as np

from tppquant.engine.drawings import drawings
from tppquant.engine.measurement import Measurement
from tppquant.extract.clusters import Clusters
from tppquant.identifications.table import Identifications
from tppquant.labels.precursors import Precursors
from tppquant.ratio.areas import Areas, best_first
from tppquant.ratio.envelope.batch import Fits, Known
from tppquant.table import first_of_each, rank_in_group

_NOTABLE_SHARE = 0.15  # of a cell that is a known neighbour's, for it to be marked


def choose_evidence(psms: Identifications, ions: Precursors, measurement: Measurement, limit: int | None) -> np.ndarray:
    """The best row of each chromatographic peak, the most wanted first.

    Each protein's first peptide comes before any protein's second, and every peptide before any repeat or decoy.
    """
    areas = measurement.areas
    rows = best_first(areas.ratios(), np.nan_to_num(areas.quality) + 0.5, -np.nansum(areas.area, axis=1), ions.seconds)
    rows = rows[first_of_each(measurement.peak[rows])]
    protein = np.unique([min(names) for names in psms.proteins[rows]], return_inverse=True)[1]
    tier = np.ones(len(rows), np.int64)
    tier[first_of_each(ions.peptide[rows])] = 0
    tier[psms.decoy[rows]] = 2
    return rows[np.lexsort((rank_in_group(3 * protein + tier), tier))][:limit]


def fitted_drawings(clusters: Clusters, known: Known, fits: Fits, areas: Areas) -> np.ndarray:
    """Of the envelope method, whose `fits` must have their details."""
    envelope, profile = np.where(areas.area[..., None] == 0, 0.0, fits.envelopes()), fits.details.profile
    # A peak outside the tolerance is shown only where it can hide the peptide's own.
    hiding = envelope.transpose(0, 2, 1) @ profile > clusters.floor[:, None].astype(np.float32)
    observed = clusters.intensity * (hiding | clusters.matched())
    interfered = (fits.details.own < 0.5) | (known.intensity > _NOTABLE_SHARE * clusters.intensity)
    return drawings(clusters, areas, observed, interfered, envelope, profile)


def spread_drawings(clusters: Clusters, areas: Areas) -> np.ndarray:
    """A method without an elution model is drawn as its areas, spread over each channel's own trace."""
    seconds, matched = clusters.seconds[:, None], clusters.matched_intensity()
    inside = (seconds >= areas.first_seconds[..., None]) & (seconds <= areas.last_seconds[..., None])
    trace = np.einsum("ick,iks->ics", clusters.envelope, matched) * inside
    step_seconds = np.maximum(np.diff(seconds), 0)
    whole = ((trace[..., 1:] + trace[..., :-1]) / 2 * step_seconds).sum(axis=2)
    scale = np.divide(np.nan_to_num(areas.area), whole, out=np.zeros_like(whole), where=whole > 0)
    return drawings(clusters, areas, matched, np.zeros_like(matched, bool), scale[..., None] * clusters.envelope, trace)
