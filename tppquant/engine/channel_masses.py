"""Whether each channel lies where the label puts it. A reagent with 13C for 2H has the same nominal mass."""

from dataclasses import replace

import numpy as np

from tppquant.extract.clusters import Extent, Extractor
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors

_SEARCH_PPM = 15.0  # 2H2 and 15N2 differ by 18 mDa
_CLEAR_FLOORS, _OWN_SHARE = 10.0, 0.8  # of a peak whose mass is read
_FEWEST_IONS, _AGREEING_SHARE = 20, 0.85
_LEAST_PPM = 2.0  # neighbouring peaks can pull each other by less


def with_channel_offsets(extractor: Extractor, ions: Precursors, model: RunModel) -> RunModel:
    """Each channel's mass error against the one that shows most often; 0 unless it is large and most ions agree."""
    if ions.mass_da.shape[1] < 2 or extractor.labelling.uniform:
        return model
    error_ppm = _errors_ppm(extractor, ions, model)
    apart_ppm = error_ppm - error_ppm[:, [np.isfinite(error_ppm).sum(axis=0).argmax()]]
    offsets_ppm = []
    for own_ppm in (column[np.isfinite(column)] for column in apart_ppm.T):
        middle_ppm = float(np.median(own_ppm)) if len(own_ppm) >= _FEWEST_IONS else 0.0
        large = abs(middle_ppm) > max(_LEAST_PPM, model.tolerance_ppm / 2)
        offsets_ppm.append(middle_ppm if large and np.mean(own_ppm / middle_ppm > 0.25) > _AGREEING_SHARE else 0.0)
    return replace(model, channel_offsets_ppm=tuple(offsets_ppm) if any(offsets_ppm) else ())


def _errors_ppm(extractor: Extractor, ions: Precursors, model: RunModel) -> np.ndarray:
    """(ions, channels): of the tallest isotope when the ion was seen; NaN if it is weak, or much of it is another's."""
    wide = replace(model, tolerance_ppm=max(model.tolerance_ppm, _SEARCH_PPM), max_mz=None)
    clusters, ion = extractor.clusters(ions, wide, Extent(0.0, 1, 1)), np.arange(len(ions))
    floors = clusters.intensity[ion, :, clusters.anchor] / np.maximum(clusters.floor[ion, clusters.anchor, None], 1e-30)
    left, errors_ppm = floors.astype(float), np.full(ions.mass_da.shape, np.nan)
    for channel in range(ions.mass_da.shape[1]):
        envelope = clusters.envelope[:, channel]
        at = ion, envelope.argmax(axis=1)
        clear = (left[at] > _CLEAR_FLOORS) & (left[at] > _OWN_SHARE * floors[at])
        error_ppm = clusters.error_ppm[(*at, clusters.anchor)] - clusters.envelope_ppm[:, channel][at]
        errors_ppm[clear, channel] = error_ppm[clear] - model.ppm_per_log_intensity * np.log(floors[at][clear])
        left = np.maximum(left - envelope * (left[at] / np.maximum(envelope[at], 1e-9))[:, None], 0)
    return errors_ppm
