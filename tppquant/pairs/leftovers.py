"""The ions that are left in a run once the identified ones are taken out of it."""

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA, averagine_atoms
from tppquant.engine.neighbours import Explained
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors
from tppquant.pairs.components.deisotoping import CLEAR_EVIDENCE, LEAST_EVIDENCE, grow_components
from tppquant.pairs.components.peak_map import PeakMap, map_peaks
from tppquant.pairs.components.workspace import MIN_SCANS, Components, Workspace
from tppquant.ratio import tuning
from tppquant.spectra.scans import Scans

_HIGHEST_CHARGE = 6
_CLEAR_FLOORS, _LEAST_FLOORS = 4.0, 2.0  # of the centroid that an ion is grown from
_SCAN_PPM = 2e7  # more than the m/z range of any scan


def leftover_ions(scans: Scans, explained: Explained, model: RunModel) -> Precursors:
    """Each as a typical peptide of its mass, with one channel, at its apex. Each channel of a label is an ion here."""
    found = np.zeros((3, 0))
    if len(scans.seconds) >= MIN_SCANS and model.cycle_seconds:
        run = map_peaks(scans)
        _take_out(run, explained, model)
        work = Workspace.of(_HIGHEST_CHARGE, model.peak_fwhm_seconds / model.cycle_seconds)
        clear = grow_components(run, work, CLEAR_EVIDENCE, _CLEAR_FLOORS)
        ions, elution = Components.join([clear, grow_components(run, work, LEAST_EVIDENCE, _LEAST_FLOORS)]).standing()
        found = np.array([ions["mass_da"], ions["charge"], scans.seconds[ions["first_scan"] + elution.argmax(axis=1)]])
    mass_da, charge, seconds = found[:, np.argsort(found[2], kind="stable")]
    mz = (mass_da / charge + PROTON_DA) / (1 + 1e-6 * model.offset_ppm_at(seconds))
    mass_da = (mz - (PROTON_DA if scans.polarity >= 0 else -PROTON_DA)) * charge
    none = np.zeros(len(mass_da), np.int64)
    return Precursors(
        atoms=averagine_atoms(mass_da)[:, None],
        mass_da=mass_da[:, None],
        charge=charge.astype(np.int64),
        seconds=seconds,
        channel=none,
        peptide=-1 - np.arange(len(mass_da)),  # no identified one's
        prolines=none,
        ends_in_arginine=none.astype(bool),
        trusted=~none.astype(bool),
        residue_sites=np.zeros((len(mass_da), 0), np.int16),
    )


def _take_out(run: PeakMap, explained: Explained, model: RunModel) -> None:
    """Each height goes to the centroid that it has merged into."""
    peaks = run.peaks
    places = peaks["scan"] * _SCAN_PPM + peaks["place"]
    order = np.argsort(places)
    places = places[order]
    between = (places[1:] + places[:-1]) / 2
    for scan, mz, height in explained:
        place = scan * _SCAN_PPM + 1e6 * np.log(mz / run.lowest_mz)
        nearest = np.searchsorted(between, place)
        off_ppm = place - places[nearest]
        inside = np.abs(off_ppm) < tuning.INSIDE_MERGES * model.merge_ppm_at(mz)
        np.add.at(peaks["explained"], order[nearest[inside]], height[inside].astype(np.float32))
        np.add.at(peaks["moment"], order[nearest[inside]], (height * off_ppm)[inside].astype(np.float32))
