"""Known ratios on real peak shapes and real neighbours: an unlabelled run, plus a copy of itself at a label's shift."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from yardstick.scores import CLOSE

from tppquant import Settings
from tppquant.engine.measure import measure
from tppquant.spectra.scans import Scans

from .one_run import engine_arguments

_SHIFT_DA = 8.0142
_MERGED_PPM = 20.0


def share_close(folder: Path, heavy_to_light: float, method: str) -> float:
    """Of the confident PSMs of charge 2 and 3. A copy moves every peak alike, so it suits one charge at a time."""
    settings = Settings(label=f"c={_SHIFT_DA}", method=method, pool_charges=False)
    errors = []
    for pepxml, charge in product(sorted(folder.glob("*.pep.xml")), (2, 3)):
        scans, ions, labelling, _ = engine_arguments(pepxml, settings)
        ions = ions.take(ions.trusted & (ions.charge == charge))
        ions = replace(ions, atoms=ions.atoms[:, [0, 0]])  # the copy has the light form's envelope
        found = measure(_with_copy(scans, _SHIFT_DA / charge, heavy_to_light), ions, labelling, settings)
        errors.append(np.log2(found.areas.ratios().value / heavy_to_light))
    return float(np.mean(np.abs(np.concatenate(errors)) < CLOSE))


def _with_copy(scans: Scans, shift_mz: float, factor: float) -> Scans:
    return with_peaks(scans, lambda _, mz, intensity: (mz + shift_mz, factor * intensity))


def with_peaks(scans: Scans, more: Callable[[int, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]) -> Scans:
    """`more` makes them from a scan's number and peaks. Close peaks merge, and what falls under the weakest is lost."""
    spectra = []
    for scan, peaks in enumerate(map(slice, scans.starts, scans.stops)):
        mz, intensity = scans.mz[peaks], scans.intensity[peaks]
        floor = np.quantile(intensity, 0.01)
        new_mz, new_intensity = more(scan, mz, intensity)
        order = np.argsort(both_mz := np.r_[mz, new_mz])
        mz, intensity = both_mz[order], np.r_[intensity, new_intensity][order].astype(float)
        first = np.flatnonzero(np.r_[True, np.diff(mz) > 1e-6 * _MERGED_PPM * mz[1:]])
        total = np.add.reduceat(intensity, first)
        spectra.append(np.stack([np.add.reduceat(mz * intensity, first) / total, total])[:, total > floor])
    stops = np.cumsum([spectrum.shape[1] for spectrum in spectra])
    mz, intensity = np.hstack(spectra)
    return replace(
        scans, starts=np.r_[0, stops[:-1]], stops=stops, mz=mz.copy(), intensity=intensity.astype(np.float32)
    )
