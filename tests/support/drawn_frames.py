"""Mobility frames of a few chosen peptides, ion by ion, among enough others to calibrate on."""

import csv
from typing import NamedTuple

import numpy as np
from yardstick.bruker import Frame, write_timstof
from yardstick.chemistry import LABELS, PROTON, envelopes, monoisotopic_mass, peptide_formulas

SD_MOBILITY, SD_PPM, ION_COUNTS, SIGMA_SECONDS = 0.007, 11.0, 55.0, 2.5
SECONDS = 1.1 * np.arange(70)
_STEPS = 750  # for each unit of mobility: fewer than the folder has scans, so that no two points meet


class Ion(NamedTuple):
    sequence: str
    mobility: float
    light: float  # ions in the whole envelope, in the frame at the apex
    heavy: float = 0.0
    charge: int = 2
    seconds: float = 38.0
    sigma_seconds: float = SIGMA_SECONDS
    ppm: float = 0.0
    listed: bool = True


def others(count=40):
    """One to one, and away from the mobility of 1 at which the tests put their own."""
    rng = np.random.default_rng(7)
    sequences = ["".join(rng.choice(list("ADEFGLNSTV"), rng.integers(8, 17))) + "K" for _ in range(count)]
    return [Ion(each, rng.uniform(0.7, 0.85), 400, 400, seconds=rng.uniform(15, 60)) for each in sequences]


def write_frames(folder, ions, *, stated=lambda mobility: mobility, ceiling=np.inf, instrument=None, seed=1):
    """run.d and peptides.csv, whose first rows are the listed `ions`."""
    rng, ions = np.random.default_rng(seed), [*ions, *others()]
    peaks = np.concatenate([_isotopes(ion, channel) for ion in ions for channel in ("light", "heavy")])
    write_timstof(folder / "run.d", (_frame(rng, peaks, at, ceiling) for at in SECONDS), instrument=instrument)
    with (folder / "peptides.csv").open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["peptide", "protein", "charge", "file", "retention_seconds", "ion_mobility"])
        for ion in filter(lambda ion: ion.listed, ions):
            table.writerow([ion.sequence, ion.sequence, ion.charge, "run.d", ion.seconds, stated(ion.mobility)])
    return folder / "peptides.csv"


def _isotopes(ion, channel):
    formulas = peptide_formulas([ion.sequence], LABELS["silac"], channel)
    share, mass_da = (each[0] for each in envelopes(formulas, np.array([0.995]), 32))
    seen = (share > 1e-3) & (mass_da > monoisotopic_mass(formulas[0]) - 3)
    mz = (mass_da[seen] / ion.charge + PROTON) * (1 + 1e-6 * ion.ppm)
    columns = mz, getattr(ion, channel) * share[seen], ion.mobility, ion.seconds, ion.sigma_seconds
    return np.column_stack(np.broadcast_arrays(*columns))


def _frame(rng, peaks, seconds, ceiling):
    mz, ions, mobility, apex_seconds, sigma_seconds = peaks.T
    peak = np.repeat(
        np.arange(len(mz)), rng.poisson(ions * np.exp(-(((seconds - apex_seconds) / sigma_seconds) ** 2) / 2))
    )
    # The ions of one peak in one mobility scan become one point.
    step = np.rint(rng.normal(mobility[peak], SD_MOBILITY) * _STEPS).astype(int)
    keys, point = np.unique(peak * 4096 + step, return_inverse=True)
    count, counts = np.bincount(point), np.bincount(point, rng.gamma(4, ION_COUNTS / 4, len(point)))
    own_mz = mz[keys // 4096] * (1 + 1e-6 * rng.normal(0, SD_PPM / np.sqrt(count)))
    strays = rng.uniform(300, 1500, 3000), rng.gamma(4, ION_COUNTS / 4, 3000), rng.uniform(0.6, 1.5, 3000)
    points = own_mz, np.minimum(counts, ceiling), keys % 4096 / _STEPS
    return Frame(seconds, *map(np.concatenate, zip(points, strays, strict=True)))
