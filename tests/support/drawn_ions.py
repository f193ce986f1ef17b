"""Runs drawn from a list of ions, with Poisson-shaped envelopes and Gaussian elution."""

from math import exp, factorial
from typing import NamedTuple

import numpy as np

from tests.support.spectra_files import CENTROID, mzml, saved, spectrum, term

PROTON = 1.007276
FLOOR = 100.0


class Ion(NamedTuple):
    mz: float
    charge: int
    amount: float = 1e5  # of the whole envelope at its apex
    apex: float = 30.0
    labelled: float = 0.0  # the share of a neutron that its label atoms would have added had they been natural


def _labelled(shift):
    """For the shifts of SILAC and mTRAQ, from their 13C and 15N atoms."""
    carbons, nitrogens = {8.01: (6, 2), 10.01: (6, 4), 26.04: (18, 8), 4.01: (3, 1)}.get(round(shift, 2), (0, 0))
    return 0.0107 * carbons + 0.0036 * nitrogens + 5.4e-4 * shift


def pair(mass, charge, shift, heavy_to_light=1.0, amount=1e5, apex=30.0, earlier=0.0):
    light = Ion(mass / charge + PROTON, charge, amount, apex)
    return [light, Ion(light.mz + shift / charge, charge, amount * heavy_to_light, apex - earlier, _labelled(shift))]


def envelope(mass, labelled):
    """A typical peptide has 0.54 atoms a kilodalton that are one neutron heavier, and 0.044 that are two."""
    one, two = (
        [exp(-mean) * mean**k / factorial(k) for k in range(10)] for mean in (5.4e-4 * mass - labelled, 4.4e-5 * mass)
    )
    return np.convolve(one, np.kron(two, [1, 0]))[:10]


def scans_of(ions, seconds=60, merge_ppm=15, seed=0, spikes=80):
    """(time, m/z, intensity) of each scan, one a second, with unresolved peaks merged and spikes at the floor."""
    rng = np.random.default_rng(seed)
    lines = np.array(
        [
            (ion.mz + k * 1.0028 / ion.charge, ion.amount * share, ion.apex)
            for ion in ions
            for k, share in enumerate(envelope(ion.mz * ion.charge, ion.labelled))
        ]
    ).reshape(-1, 3)
    for time in range(seconds):
        mz = np.r_[lines[:, 0], rng.uniform(300, 1500, spikes)]
        height = np.r_[
            lines[:, 1] * np.exp(-(((time - lines[:, 2]) / 4) ** 2) / 2), FLOOR * rng.uniform(1, 1.5, spikes)
        ]
        order = np.argsort(mz)
        mz, height = mz[order], height[order] + 1e-9
        first = np.flatnonzero(np.r_[True, np.diff(mz) / mz[1:] > merge_ppm * 1e-6])
        total = np.add.reduceat(height, first)
        centre = np.add.reduceat(mz * height, first) / total * (1 + rng.normal(0, 5e-7, len(first)))
        total *= rng.normal(1, 0.02, len(first))
        yield time, centre[total > FLOOR], total[total > FLOOR]


def drawn_run(folder, ions, terms="", **options):
    spectra = [
        spectrum(time + 1, time, peaks=peaks, terms=term(CENTROID) + terms)
        for time, *peaks in scans_of(ions, **options)
    ]
    return saved(folder, mzml(*spectra))
