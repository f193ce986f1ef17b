"""Partners at known ratios, spiked into the points of one real timsTOF frame.

The frame's clear isotope clusters become the light peptides. Each elutes, by keeping each of its ions with a chance
that follows a peak, and its partner is drawn from the same ions and moved up by a heavy lysine. All other points
are drawn for every frame, as background and as neighbours that never go away. The frame has no identifications, so each
peptide is given a typical sequence of its mass.
"""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyteomics import mass
from yardstick.bruker import Frame, write_timstof
from yardstick.chemistry import PROTON

from tppquant.pipeline.steps.load import load_spectra
from tppquant.spectra.frame_peaks import pick_peaks

FOLDER = "timstof-one-frame"
RATIOS = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 0.0)  # the last has no partner
_HEAVY_DA, _ISOTOPE_DA, _ISOTOPES = 8.014199, 1.00286, 6
_ION_COUNTS, _ION_SD_PPM = 55.0, 11.0
_LEAST_IONS = 25  # in a cluster's first isotope
_OWN_PPM, _OWN_MOBILITY = 35.0, 0.02  # around each isotope: the points that are the cluster's
_FRAMES, _CYCLE_SECONDS, _SIGMA_SECONDS, _APEX_SECONDS = 50, 1.1, 2.5, (15.0, 40.0)
_RESIDUES = "AELSDVGPTQFINYE"


class Points(NamedTuple):
    mz: np.ndarray
    counts: np.ndarray
    mobility: np.ndarray


class Spiked(NamedTuple):
    """A row for each peptide, in the order of the table."""

    table: Path
    ratio: np.ndarray
    ions: np.ndarray  # in the first isotope of the taller channel, at the apex


def spike(real: Path, folder: Path, seed: int, with_mobility: bool = True) -> Spiked:
    """Writes run.d and peptides.csv."""
    rng, scans = np.random.default_rng(seed), load_spectra(real / FOLDER / "diaPASEF.d").series[0]
    assert scans.frames and scans.spread
    points = Points(*scans.frames.points(0))
    peaks = Points(*pick_peaks(scans.frames, 0, scans.spread, 4 * _ION_COUNTS, None))
    first, charge, owner = _owners(points, peaks, _clusters(peaks))
    ratio, apex_seconds = rng.choice(RATIOS, len(first)), rng.uniform(*_APEX_SECONDS, len(first))
    write_timstof(folder / "run.d", _frames(rng, points, owner, charge, ratio, apex_seconds))
    with (folder / "peptides.csv").open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["peptide", "charge", "file", "retention_seconds", "protein", "ion_mobility"])
        for row, peak in enumerate(first):
            peptide = _peptide(rng, (peaks.mz[peak] - PROTON) * charge[row])
            seconds, mobility = rng.normal(apex_seconds[row], 1), rng.normal(peaks.mobility[peak], 0.003)
            table.writerow([peptide, charge[row], "run.d", seconds, f"P{row}", mobility if with_mobility else ""])
    return Spiked(folder / "peptides.csv", ratio, peaks.counts[first] / _ION_COUNTS)


def _clusters(peaks: Points) -> Iterator[tuple[int, int]]:
    """The first peak and the charge of each that has two more isotopes and none below, from the tallest down."""
    for peak in np.argsort(-peaks.counts)[: np.count_nonzero(peaks.counts >= _LEAST_IONS * _ION_COUNTS)].tolist():
        beside = np.abs(peaks.mobility - peaks.mobility[peak]) < 0.006
        for charge in (4, 3, 2):
            mz = peaks.mz[peak] + np.array([[-1], [1], [2]]) * _ISOTOPE_DA / charge
            near = np.abs(peaks.mz[beside] / mz - 1) < 12e-6
            below, second, third = (near * peaks.counts[beside]).max(axis=1) / peaks.counts[peak]
            usual = 5.4e-4 * charge * peaks.mz[peak]
            if 0.6 < second / usual < 1.6 and third:
                if below < 0.3:
                    yield peak, charge
                break


def _owners(points: Points, peaks: Points, clusters: Iterator[tuple[int, int]]) -> tuple[np.ndarray, ...]:
    """The clusters that share no tall points, as first peaks and charges; and each point's cluster, or -1."""
    owner, kept = np.full(len(points.mz), -1), []
    for peak, charge in clusters:
        steps = (points.mz - peaks.mz[peak]) * charge / _ISOTOPE_DA
        isotope = np.rint(steps).clip(0, _ISOTOPES - 1)
        own = np.abs(steps - isotope) * _ISOTOPE_DA / charge < 1e-6 * _OWN_PPM * points.mz
        own &= np.abs(points.mobility - peaks.mobility[peak]) < _OWN_MOBILITY
        if (owner[own & (isotope < 3)] < 0).all():
            owner[own & (owner < 0)] = len(kept)
            kept.append((peak, charge))
    return *np.array(kept).T, owner


def _frames(
    rng: np.random.Generator, points: Points, owner: np.ndarray, charge: np.ndarray, ratio: np.ndarray,
    apex_seconds: np.ndarray,
) -> Iterator[Frame]:  # fmt: skip
    ions = np.maximum(np.rint(points.counts / _ION_COUNTS), 1)
    own, cluster = np.flatnonzero(owner >= 0), owner[owner >= 0]
    light = 1 / np.maximum(ratio, 1)

    def drawn(rows: np.ndarray, share: np.ndarray | float, shift_mz: np.ndarray | float) -> Points:
        kept = rng.poisson(ions[rows] * share)
        # A point of many ions has a better mass than the few that are left of it would have.
        lost_ppm = _ION_SD_PPM * np.sqrt(np.maximum(1 / np.maximum(kept, 1) - 1 / ions[rows], 0))
        mz = (points.mz[rows] + shift_mz) * (1 + 1e-6 * rng.normal(0, lost_ppm))
        return Points(
            *(each[kept > 0] for each in (mz, points.counts[rows] * kept / ions[rows], points.mobility[rows]))
        )

    for seconds in (_CYCLE_SECONDS * np.arange(_FRAMES)).tolist():
        level = np.exp(-(((seconds - apex_seconds) / _SIGMA_SECONDS) ** 2) / 2) * light
        partners = drawn(own, (level * ratio)[cluster], _HEAVY_DA / charge[cluster])
        parts = drawn(own, level[cluster], 0.0), partners, drawn(np.flatnonzero(owner < 0), 1.0, 0.0)
        yield Frame(seconds, *map(np.concatenate, zip(*parts, strict=True)))


def _peptide(rng: np.random.Generator, mass_da: float) -> str:
    """In ProForma. It ends in K, and what its residues leave of the mass is a modification."""
    sequence = "K"
    while mass.fast_mass(sequence) < mass_da - 150:
        sequence = rng.choice(list(_RESIDUES)) + sequence
    return f"[{mass_da - mass.fast_mass(sequence):+.5f}]-{sequence}"
