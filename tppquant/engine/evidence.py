"""The data behind measured rows, for plots."""

import numpy as np

from tppquant.engine.measurement import Evidence, Measurement
from tppquant.engine.peaks import fitted_rows
from tppquant.extract.clusters import Clusters, Extractor
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors
from tppquant.ratio.areas import Areas
from tppquant.ratio.envelope.batch import fit_batch
from tppquant.ratio.methods import clusters_for
from tppquant.settings import Settings
from tppquant.spectra.scans import Scans

_BATCH = 256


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
    fitted, position = fitted_rows(precursors, model, settings)
    found = []
    for start in range(0, len(rows), _BATCH):
        batch = rows[start : start + _BATCH]
        ions, areas = precursors.take(fitted[position[batch]]), measurement.areas.take(batch)
        clusters = clusters_for(measurement.method, extractor, ions, model, settings)
        matched = clusters.matched_intensity()
        if measurement.method == "envelope":
            fits = fit_batch(clusters, model, detailed=True)
            expected = np.where((areas.area == 0)[..., None, None], 0.0, fits.fitted())
            interfered = (fits.details.own < 0.5) & (clusters.intensity > 0)
            # A peak outside the tolerance is shown only where it can hide the peptide's own.
            hiding = expected.sum(axis=1) > clusters.floor[:, None]
            observed = np.where(hiding, clusters.intensity, matched)
        else:
            observed, expected, interfered = (
                matched,
                _spread_areas(clusters, matched, areas),
                np.zeros_like(matched, bool),
            )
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
