"""18O incorporation, predetermined from a run of the heavy sample alone."""

import numpy as np

from tppquant.engine.estimation import estimate_model
from tppquant.engine.peaks import calibrants, fitted_rows, ion_order
from tppquant.errors import TppquantError
from tppquant.extract.clusters import Extractor
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors
from tppquant.ratio.methods import extent_for
from tppquant.ratio.poisson import heavy_only_incorporation
from tppquant.settings import Settings
from tppquant.spectra.scans import Scans

_BATCH = 512
_MAX_LIGHT_SHARE = 0.2


def measure_incorporation(scans: Scans, precursors: Precursors, labelling: Labelling, settings: Settings) -> np.ndarray:
    """A row for each distinct trusted ion: its incorporation, whether it ends in R, and its share of light signal.

    The rows of several series or runs can be concatenated for `average_incorporation`.
    """
    if not labelling.exchanged_oxygen:
        raise TppquantError("Incorporation can be predetermined for 18O labels only.")
    rows = precursors.take(precursors.trusted) if precursors.trusted.any() else precursors
    if not len(rows) or not len(scans.mz):
        return np.empty((0, 3))
    extractor, order = Extractor(scans, labelling), ion_order(rows)
    model = estimate_model(extractor, calibrants(rows, order), settings)
    ions, extent = rows.take(fitted_rows(rows, order, model, settings)[0]), extent_for("poisson", model, settings)
    found = []
    for start in range(0, len(ions), _BATCH):
        batch = ions.take(np.arange(start, min(start + _BATCH, len(ions))))
        incorporation, light = heavy_only_incorporation(extractor.clusters(batch, model, extent), model, settings)
        found.append(np.column_stack([incorporation, batch.ends_in_arginine, light])[np.isfinite(incorporation)])
    return np.concatenate(found)


def average_incorporation(ions: np.ndarray) -> tuple[float, float]:
    """`Settings.incorporation_k_r`: the medians for K and R peptides, or the overall one where a kind is missing."""
    if not len(ions):
        raise TppquantError("No peptide could be measured, so the 18O incorporation is unknown.")
    incorporation, arginine, light = ions.T
    if np.median(light) > _MAX_LIGHT_SHARE:
        raise TppquantError(
            f"This is not a run of the 18O sample alone: {np.median(light):.0%} of a typical peptide's signal is light."
        )
    kinds = (incorporation[arginine == kind] for kind in (0, 1))
    lysine_mean, arginine_mean = (float(np.median(kind if len(kind) else incorporation)) for kind in kinds)
    return lysine_mean, arginine_mean
