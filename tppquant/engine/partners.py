"""A quick look at whether identified ions have the partners that a label would give them."""

from dataclasses import replace

import numpy as np

from tppquant.engine.estimation import first_model
from tppquant.engine.psms import by_series
from tppquant.extract.clusters import Extent, Extractor
from tppquant.extract.mobility.placing import placed
from tppquant.extract.run_model import RunModel
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.precursors import Precursors
from tppquant.labels.recognition.partners import Partners
from tppquant.settings import Settings
from tppquant.spectra.locate import locate_psms
from tppquant.spectra.scans import Spectra

_DECOY_DA = 23.011  # no label's shift and no adduct's, but among the masses of other peptides as a label's is
_STRONG_FLOORS = 10.0
_MIN_SCANS = 3
_MIN_COSINE = 0.6  # deuterium makes a partner elute a little earlier
_LIKELY_PURITY = 0.99
_MOST_IONS = 300


def count_partners(labelled: LabelledPsms, spectra: Spectra) -> Partners:
    """The run is calibrated on the ions as they were identified, which holds whatever the label."""
    total = np.zeros(3, int)
    for _, scans, ions in by_series(labelled, spectra, locate_psms(labelled.psms, spectra)):
        distinct = np.unique(np.column_stack([ions.peptide, ions.charge]), axis=0, return_index=True)[1]
        extractor, ions = Extractor(scans, labelled.label.labelling), ions.take(distinct[:_MOST_IONS])
        model = first_model(extractor, ions, Settings())[0]
        model = replace(model, purity=_LIKELY_PURITY, tolerance_ppm=max(0.6 * model.tolerance_ppm, 4.0))
        ions = placed(extractor, ions, model)
        strong, paired = _partnered(extractor, ions, model)
        away_da = _DECOY_DA * (np.arange(ions.mass_da.shape[1]) - ions.channel[:, None])
        by_chance = _partnered(extractor, replace(ions, mass_da=ions.mass_da + away_da), model)[1]
        total += strong.sum(), (strong & paired).sum(), (strong & by_chance).sum()
    return Partners(*total.tolist())


def _partnered(extractor: Extractor, ions: Precursors, model: RunModel) -> tuple[np.ndarray, np.ndarray]:
    """Whether each ion is strong, and whether another channel's two tallest isotopes elute with it."""
    clusters = extractor.clusters(ions, model, Extent(model.peak_fwhm_seconds, 3, 20, isotopes=2))
    ion, intensity = np.arange(len(ions)), clusters.matched_intensity()

    def tallest(peaks: np.ndarray, channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        columns = clusters.tallest_columns(channel)
        share = np.maximum(clusters.envelope[ion, channel][columns], 1e-9)[..., None]
        return peaks[columns] / share, share

    traces, share = tallest(intensity, ions.channel)
    own = traces.min(axis=1)  # interference only adds
    strong = (own * share[:, 0] > _STRONG_FLOORS * np.maximum(clusters.floor, 1e-30)).any(axis=1)
    strong &= (own > 0).sum(axis=1) >= _MIN_SCANS
    # Twice the ion's own isotopes are taken off, so that none of them passes for a partner.
    rest = np.maximum(intensity - 2 * clusters.envelope[ion, ions.channel][..., None] * own[:, None], 0)
    paired = np.zeros(len(ions), bool)
    for step in range(1, ions.mass_da.shape[1]):
        traces = tallest(rest, (ions.channel + step) % ions.mass_da.shape[1])[0]
        both = traces.min(axis=1)
        amounts = (traces * (both > 0)[:, None]).sum(axis=2)
        lengths = np.linalg.norm(both, axis=1) * np.linalg.norm(own, axis=1)
        cosine = (both * own).sum(axis=1) / np.maximum(lengths, 1e-30)
        in_proportion = amounts.max(axis=1) < 2 * amounts.min(axis=1)
        paired |= ((both > 0).sum(axis=1) >= _MIN_SCANS) & (cosine >= _MIN_COSINE) & in_proportion
    return strong, paired
