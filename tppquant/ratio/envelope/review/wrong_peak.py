"""Finds the fit that has taken another peptide's peak, and set the identified ion itself aside as foreign."""

import numpy as np

from tppquant.ratio.envelope.review.tall_isotopes import ON_MASS_SDS, Fitted, mass_sd_ppm

_OUTSHONE = 10.0  # a spectrum is seldom identified as an ion that is a tenth of what lies at its very mass
_MOST_TILT = 1.5  # of one isotope over the other, against the peptide's envelope


def on_wrong_peak(batch: Fitted) -> np.ndarray:
    """(ions,): whether something far taller than the fit had the ion's mass and envelope when it was seen."""
    clusters, model = batch.clusters, batch.model
    ion = np.arange(len(clusters))
    columns = batch.tallest_columns(ion, clusters.channel)
    cell = ion[:, None], columns, clusters.anchor[:, None]
    observed = clusters.intensity[cell] * batch.per_unit(ion)[..., 0]
    fitted = batch.expected(ion, columns)[ion, :, clusters.anchor]
    share, own_ppm = (
        each[ion[:, None], clusters.channel[:, None], columns] for each in (clusters.envelope, clusters.envelope_ppm)
    )
    sd_ppm = np.hypot(mass_sd_ppm(observed, model), model.peptide_scatter_ppm)
    on_mass = np.abs(clusters.error_ppm[cell] - own_ppm) < ON_MASS_SDS * sd_ppm
    amount = observed / np.maximum(share, 1e-9)
    alike = amount.max(axis=1) < _MOST_TILT * amount.min(axis=1)
    return np.asarray(alike & (on_mass & (observed > _OUTSHONE * np.maximum(fitted, 1))).all(axis=1))
