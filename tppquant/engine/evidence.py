"""The data behind measured rows, for plots, and which rows keep theirs when not all can."""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from tppquant.engine.drawings import Evidence, as_evidence, pack_fits
from tppquant.engine.measurement import Measurement
from tppquant.extract.clusters import Clusters, Extractor
from tppquant.extract.run_model import RunModel
from tppquant.identifications.table import Identifications
from tppquant.labels.precursors import Precursors
from tppquant.parallel.threads import batches, in_threads
from tppquant.ratio import tuning
from tppquant.ratio.areas import Areas, best_first
from tppquant.ratio.envelope.batch import Fits, Known
from tppquant.ratio.methods import clusters_for, method_name
from tppquant.settings import Settings
from tppquant.table import first_of_each, rank_in_group


@dataclass(frozen=True)
class DrawnFits:
    """What it takes to show a measurement's rows. It holds on to the run's centroids."""

    extractor: Extractor
    model: RunModel
    settings: Settings
    ions: Precursors  # those that were fitted, in order of time
    fits: np.ndarray  # a drawing for each
    position: np.ndarray  # for each row, its ion

    def evidence(self, rows: np.ndarray, threads: int = 1) -> list[Evidence]:
        wanted, place = np.unique(self.position[rows], return_inverse=True)
        found = list(chain.from_iterable(in_threads(self._with_data, batches(wanted, 512), threads)))
        return [found[at] for at in place.tolist()]

    def _with_data(self, ions: np.ndarray) -> list[Evidence]:
        method = method_name(self.settings)
        clusters = clusters_for(method, self.extractor, self.ions.take(ions), self.model, self.settings)
        return as_evidence(self.fits[ions], clusters)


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


def envelope_drawings(clusters: Clusters, known: Known, fits: Fits, areas: Areas) -> np.ndarray:
    """Of the envelope method, whose `fits` must have their details."""
    envelope, profile = np.where(areas.area[..., None] == 0, 0.0, fits.envelopes()), fits.details.profile
    # A peak outside the tolerance is shown only where it can hide the peptide's own.
    hiding = envelope.transpose(0, 2, 1) @ profile > clusters.floor[:, None].astype(np.float32)
    interfered = (fits.details.own < 0.5) | (known.intensity > tuning.NOTABLE_NEIGHBOUR * clusters.intensity)
    return pack_fits(clusters, areas, hiding | clusters.matched(), interfered, envelope, profile)


def spread_drawings(clusters: Clusters, areas: Areas) -> np.ndarray:
    """A method without an elution model is drawn as its areas, spread over each channel's own trace."""
    seconds, matched = clusters.seconds[:, None], clusters.matched_intensity()
    inside = (seconds >= areas.first_seconds[..., None]) & (seconds <= areas.last_seconds[..., None])
    trace = np.einsum("ick,iks->ics", clusters.envelope, matched) * inside
    step_seconds = np.maximum(np.diff(seconds), 0)
    whole = ((trace[..., 1:] + trace[..., :-1]) / 2 * step_seconds).sum(axis=2)
    scale = np.divide(np.nan_to_num(areas.area), whole, out=np.zeros_like(whole), where=whole > 0)
    envelope = scale[..., None] * clusters.envelope
    return pack_fits(clusters, areas, matched > 0, np.zeros_like(matched, bool), envelope, trace)
