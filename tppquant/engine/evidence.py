"""The data behind measured rows, for plots, and which rows keep theirs when not all can."""

import numpy as np

from tppquant.engine.joint_fit import JointFit
from tppquant.engine.measurement import Evidence, Measurement
from tppquant.engine.peaks import fitted_rows, ion_order
from tppquant.extract.clusters import Clusters, Extractor
from tppquant.identifications.table import Identifications
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors
from tppquant.ratio.areas import Areas, best_first
from tppquant.ratio.envelope.batch import fit_batch
from tppquant.ratio.methods import clusters_for
from tppquant.settings import Settings
from tppquant.spectra.scans import Scans
from tppquant.table import first_of_each, rank_in_group

_BATCH = 256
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


def evidence(
    scans: Scans,
    precursors: Precursors,
    labelling: Labelling,
    settings: Settings,
    measurement: Measurement,
    rows: np.ndarray,
) -> list[Evidence]:
    """For each of `rows`, given the same arguments as `measure` was."""
    model, extractor = measurement.model, Extractor(scans, labelling)
    fitted, position = fitted_rows(precursors, ion_order(precursors), model, settings)
    found = []
    for start in range(0, len(rows), _BATCH):
        batch = rows[start : start + _BATCH]
        ions, areas = precursors.take(fitted[position[batch]]), measurement.areas.take(batch)
        if history := measurement.history:
            joint = JointFit(extractor, model, settings, rounds=history.rounds)
            clusters, known = joint.cells(ions, history.round[batch])
            fits = fit_batch(clusters, model, known, detailed=True, two_humps=history.two_humps[batch])
            expected = np.where((areas.area == 0)[..., None, None], 0.0, fits.fitted())
            interfered = (fits.details.own < 0.5) | (known.intensity > _NOTABLE_SHARE * clusters.intensity)
            # A peak outside the tolerance is shown only where it can hide the peptide's own.
            hiding = expected.sum(axis=1) > clusters.floor[:, None]
            observed = np.where(hiding, clusters.intensity, clusters.matched_intensity())
        else:
            clusters = clusters_for(measurement.method, extractor, ions, model, settings)
            observed = clusters.matched_intensity()
            expected, interfered = _spread_areas(clusters, observed, areas), np.zeros_like(observed, bool)
        for ion, (columns, count) in enumerate(zip(clusters.column_count, clusters.scan_count, strict=True)):
            cells = np.s_[ion, ..., :columns, :count]
            found.append(
                Evidence(
                    seconds=clusters.seconds[ion, :count].copy(),
                    mz=clusters.mz[ion, :columns].copy(),
                    observed=observed[cells].copy(),
                    fitted=expected[cells].astype(np.float32),
                    interfered=interfered[cells] & (observed[cells] > 0),
                    first_seconds=areas.first_seconds[ion],
                    last_seconds=areas.last_seconds[ion],
                )
            )
    return found


def _spread_areas(clusters: Clusters, matched: np.ndarray, areas: Areas) -> np.ndarray:
    """A method without an elution model is drawn as its areas, spread over each channel's own trace."""
    seconds = clusters.seconds[:, None]
    inside = (seconds >= areas.first_seconds[..., None]) & (seconds <= areas.last_seconds[..., None])
    trace = np.einsum("ick,iks->ics", clusters.envelope, matched) * inside
    step_seconds = np.maximum(np.diff(seconds), 0)
    whole = ((trace[..., 1:] + trace[..., :-1]) / 2 * step_seconds).sum(axis=2)
    scale = np.divide(np.nan_to_num(areas.area), whole, out=np.zeros_like(whole), where=whole > 0)
    return (scale[..., None] * clusters.envelope)[..., None] * trace[:, :, None]
