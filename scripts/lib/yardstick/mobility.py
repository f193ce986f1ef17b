"""Where a sample's ions lie in ion mobility. All values are 1/K0, in V·s/cm²."""

import hashlib
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .chemistry import PROTON
from .samples import Sample
from .scenarios import Tims

_DRAWS = 8


@dataclass(frozen=True)
class Conformers:
    """Arrays run over a sample's ions, whose channels are all alike."""

    main: np.ndarray  # at its apex, in this run's frames
    second: np.ndarray
    second_share: np.ndarray  # of the ion; under a half, and 0 if it has one conformer
    sigma: np.ndarray
    tail: np.ndarray  # the mean of an exponential tail towards higher values; 0 for none


def trend(tims: Tims, mz: np.ndarray, charge: np.ndarray | int) -> np.ndarray:
    intercept, slope = np.array(tims.trends)[np.minimum(charge, len(tims.trends)) - 1].T
    return intercept + slope * np.sqrt(mz)


def draw_conformers(tims: Tims, sample: Sample, run_seed: int) -> Conformers:
    """They follow from the sequence and the charge, so every run has the same ones but for its own offset."""
    lightest: dict[str, float] = {}
    for sequence, mass in zip(sample.sequences, sample.mass[0].tolist(), strict=True):
        lightest[sequence] = min(mass, lightest.get(sequence, mass))
    sequences, charge = [sample.sequences[peptide] for peptide in sample.ion_peptide], sample.ion_charge
    place, has_second, side, distance, share, width, has_tail, tail = _uniform_draws(sequences, charge)
    mz = np.array([lightest[sequence] for sequence in sequences]) / charge + PROTON
    main = trend(tims, mz, charge) + ndtri(place) * np.where(charge < 3, *tims.trend_sd)
    main += np.random.default_rng([run_seed, 11]).normal(tims.run_offset, tims.run_offset_sd)
    sigma = np.interp(width, (0, 1), tims.peak_sigma)
    return Conformers(
        main,
        main + np.sign(side - 0.5) * np.interp(distance, (0, 1), tims.conformer_distance),
        np.interp(share, (0, 1), tims.conformer_share) * (has_second < np.where(charge < 3, *tims.with_conformer)),
        sigma,
        sigma * np.interp(tail, (0, 1), tims.tail_sigmas) * (has_tail < tims.with_tail),
    )


def _uniform_draws(sequences: list[str], charge: np.ndarray) -> np.ndarray:
    """(draws, ions), between 0 and 1."""
    names = (f"{sequence}/{z}".encode() for sequence, z in zip(sequences, charge.tolist(), strict=True))
    bits = b"".join(hashlib.shake_128(name).digest(4 * _DRAWS) for name in names)
    return (np.frombuffer(bits, "<u4").reshape(-1, _DRAWS).T + 0.5) / 2**32


def as_searched(tims: Tims, rng: np.random.Generator, mobility: float) -> float:
    """What a search says of a mobility in the frames; NaN if it says nothing."""
    stated = rng.normal(mobility + tims.search_offset, tims.search_sd)
    return round(stated, 5) if tims.search_states_mobility else np.nan
