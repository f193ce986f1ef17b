"""False and lost partners in one run: unlabelled spectra, in which half of the peptides get a partner of real shape."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from tppquant import Settings
from tppquant.chemistry.compositions import PROTON_DA
from tppquant.engine.measure import measure
from tppquant.labels.precursors import Precursors
from tppquant.ratio.areas import Estimates
from tppquant.spectra.scans import Scans

from .one_run import engine_arguments
from .shifted_copy import with_peaks

RATIOS = (0.02, 0.05, 0.1, 0.3, 1)  # a taller copy would lack the isotopes that its original lost in the noise
_ISOTOPES_DA = 1.003 * np.arange(7)
_OWN_PPM, _OWN_SECONDS = 12.0, 60.0  # the peaks this near a PSM are copied
_CV = 0.07
_FLOOR_CV, _FLOOR_PPM = 0.4, 4.0  # what a peak at the noise floor adds to that, and to its mass's error


def measured(searches: Iterable[Path], method: str, seeds: Iterable[int]) -> tuple[Estimates, np.ndarray]:
    """The PSMs' ratios as SILAC, and the true ones, which are 0 without a partner."""
    settings, found, truth = Settings(label="silac", method=method), [], []
    runs = [engine_arguments(search, settings) for search in searches]
    for seed in seeds:
        for scans, ions, labelling, _ in runs:
            spectra, ratios = spiked(scans, ions, np.random.default_rng(seed))
            found.append(measure(spectra, ions, labelling, settings).areas.ratios())
            truth.append(ratios)
    return Estimates(*map(np.concatenate, zip(*found, strict=True))), np.concatenate(truth)


def spiked(scans: Scans, ions: Precursors, rng: np.random.Generator) -> tuple[Scans, np.ndarray]:
    """The scans with the partners, and each PSM's true ratio.

    A partner is a copy of its peptide's own peaks, in the identified charges and those beside them, with noise added.
    """
    # Peptides of one mass share a ratio, because a copy cannot tell whose peaks it copies.
    _, peptide = np.unique(ions.mass_da[:, 0].round(2), return_inverse=True)
    ratio = (rng.choice(RATIOS, peptide.max() + 1) * (rng.permutation(peptide.max() + 1) % 2))[peptide]
    rows = np.repeat(np.flatnonzero(ratio), 3)
    charge = np.maximum(ions.charge[rows] + np.tile([-1, 0, 1], len(rows) // 3), 2)
    copies = replace(ions.take(rows), charge=charge)
    own_mz = (copies.mass_da[:, :1] + _ISOTOPES_DA) / charge[:, None] + PROTON_DA
    shift_mz = (copies.mass_da[:, -1] - copies.mass_da[:, 0]) / charge

    def partners(scan: int, mz: np.ndarray, intensity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        near = np.flatnonzero(np.abs(copies.seconds - scans.seconds[scan]) < _OWN_SECONDS)
        near = near[np.unique(np.c_[peptide[rows], charge][near], axis=0, return_index=True)[1]]
        copy, peak = np.nonzero((np.abs(mz / own_mz[near, :, None] - 1) < 1e-6 * _OWN_PPM).any(axis=1))
        height = intensity[peak] * ratio[rows[near[copy]]]
        weakness = np.sqrt(np.minimum(intensity.min() / height, 1))
        height *= np.maximum(rng.normal(1, np.hypot(_CV, _FLOOR_CV * weakness)), 0.01)
        return (mz[peak] + shift_mz[near[copy]]) * rng.normal(1, 1e-6 * _FLOOR_PPM * weakness), height

    # A peptide whose first isotope is copied with another's has no known ratio.
    first_mz = ions.mass_da[:, 0] / ions.charge + PROTON_DA
    shared = (np.abs(first_mz[:, None, None] / own_mz - 1) < 2e-6 * _OWN_PPM).any(axis=2)
    shared &= (ions.charge[:, None] == charge) & (peptide[:, None] != peptide[rows])
    shared &= np.abs(ions.seconds[:, None] - copies.seconds) < 2 * _OWN_SECONDS
    return with_peaks(scans, partners), np.where(shared.any(axis=1), np.nan, ratio)
