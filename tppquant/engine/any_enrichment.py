"""What a 15N or 13C partner could amount to, in a run that does not show its enrichment."""

from dataclasses import replace

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.chemistry.envelopes import LABEL_NEUTRONS, isotope_envelopes
from tppquant.extract.clusters import Extractor
from tppquant.extract.nearest_peaks import Wanted, nearest_peaks
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors
from tppquant.parallel.threads import batches
from tppquant.ratio.areas import Areas

_FIRST_STEP = 2  # the light form's first isotopes are too tall to say what else they hold
_NATURAL_STEPS = 16
_SCANS = 3
_MARGIN = 1.2  # a few scans give the proportion only roughly


def for_any_enrichment(areas: Areas, ions: Precursors, extractor: Extractor, model: RunModel) -> Areas:
    """Raises the heavy channel's upper end to all that lies, or could hide, between the light and the heavy mass."""
    if not extractor.labelling.uniform or "purity" not in model.assumed:
        return areas
    high = areas.area_high.copy()
    for rows in batches(np.flatnonzero((areas.area[:, 0] > 0) & (areas.area[:, -1] >= 0))):
        own = areas.take(rows)
        room = _heavy_to_light(replace(ions.take(rows), seconds=own.apex_seconds[:, 0]), extractor, model)
        high[rows, -1] = np.maximum(own.area_high[:, -1], _MARGIN * room * own.area[:, 0])
    return replace(areas, area_high=high)


def _heavy_to_light(ions: Precursors, extractor: Extractor, model: RunModel) -> np.ndarray:
    """At the ions' times, with each missing peak as tall as the noise floor."""
    scans, atoms = extractor.scans, np.maximum(ions.atoms[:, -1] @ LABEL_NEUTRONS, 1)
    step, count = np.arange(max(atoms.max() + 3, _NATURAL_STEPS)), min(_SCANS, len(scans.seconds))
    mass_da = ions.mass_da[:, :1] + step * (np.ptp(ions.mass_da, axis=1) / atoms)[:, None]
    mz = mass_da / ions.charge[:, None] + (PROTON_DA if scans.polarity >= 0 else -PROTON_DA)
    mz *= 1 + 1e-6 * model.offset_ppm_at(ions.seconds[:, None], mz)
    first = np.clip(scans.nearest(ions.seconds) - 1, 0, len(scans.seconds) - count)
    # Natural 13C puts the peaks of a 15N envelope a little above their places.
    reach_ppm, centre = np.full(len(ions), 2 * model.tolerance_ppm), np.zeros(mz.shape)
    wanted = Wanted(
        first, np.full(len(ions), count), np.full(len(ions), len(step)), mz, centre, centre, reach_ppm, reach_ppm
    )._replace(mobility=ions.mobility_window)
    floor = extractor.floors[first[:, None] + np.arange(count)]
    height = np.maximum(nearest_peaks(scans, wanted)[0], floor[:, None]).sum(axis=2)
    natural = np.zeros(mz.shape)
    natural[:, :_NATURAL_STEPS] = isotope_envelopes(ions.atoms[:, 0], 1.0, 2 * _NATURAL_STEPS)[0][:, :_NATURAL_STEPS]
    light = (height[:, :_FIRST_STEP] / natural[:, :_FIRST_STEP]).min(axis=1)
    rest = np.maximum(height - light[:, None] * natural, 0) * ((step >= _FIRST_STEP) & (step < atoms[:, None] + 3))
    return rest.sum(axis=1) / light
