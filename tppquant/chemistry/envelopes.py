"""Isotope envelopes of exact compositions, for any purity of the label."""

from functools import lru_cache

import numpy as np

CARBON_STEP_DA = 1.0033548378

# (extra neutrons, extra mass, abundance) of each isotope, for the natural atoms of `ATOMS`.
_NATURAL = (
    ((0, 0.0, 0.9893), (1, CARBON_STEP_DA, 0.0107)),
    ((0, 0.0, 0.999885), (1, 1.0062767459, 0.000115)),
    ((0, 0.0, 0.99636), (1, 0.9970348934, 0.00364)),
    ((0, 0.0, 0.99757), (1, 1.0042170804, 0.00038), (2, 2.0042463804, 0.00205)),
    ((0, 0.0, 0.9499), (1, 0.99938776, 0.0075), (2, 1.9957959, 0.0425), (4, 3.99500976, 0.0001)),
)
# The heavy isotope of each enriched atom of `ATOMS`.
_ENRICHED = (_NATURAL[0][1], _NATURAL[1][1], _NATURAL[2][1], _NATURAL[3][2])
LABEL_NEUTRONS = np.array([0] * len(_NATURAL) + [neutrons for neutrons, _, _ in _ENRICHED])
LABEL_MASS_DA = np.array([0.0] * len(_NATURAL) + [mass for _, mass, _ in _ENRICHED])
MEAN_NATURAL_NEUTRONS = np.array([sum(n * share for n, _, share in atom) for atom in _NATURAL] + [0.0] * len(_ENRICHED))

Isotopes = tuple[tuple[int, float, float], ...]


def isotope_envelopes(atoms: np.ndarray, purity: float, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Each composition's share and mean extra mass at 0 to `bins - 1` extra neutrons.

    Both count from the form in which every atom, enriched ones too, is its lightest isotope. The last axis of
    `atoms` follows `ATOMS`. Neutrons are counted modulo `bins`, so `bins` need only exceed the envelope's width.
    """
    return mixture_envelopes(atoms, atom_kinds(purity), bins)


def atom_kinds(purity: float) -> list[Isotopes]:
    """The isotopes of each entry of `ATOMS`."""
    return [*_NATURAL, *(partly_heavy(neutrons, mass, purity) for neutrons, mass, _ in _ENRICHED)]


def partly_heavy(neutrons: int, mass_da: float, share: float) -> Isotopes:
    """An atom or residue that is heavier in `share` of the molecules."""
    return (0, 0.0, 1 - share), (neutrons, mass_da, share)


def mixture_envelopes(
    counts: np.ndarray, kinds: list[Isotopes], bins: int, first: np.ndarray | int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """As `isotope_envelopes`, from `first` neutrons on, for molecules of `counts[..., i]` parts of each kind.

    Independent parts' characteristic functions multiply, so their logarithms add. An inverse FFT gives the envelope.
    """
    angle = 2 * np.pi * np.arange(bins // 2 + 1) / bins
    logarithm, mean_da = _characteristic(tuple(kinds), bins)
    flat = counts.reshape(-1, len(kinds)).astype(float)
    # Real exponentials and sines are vectorised; the complex exponential is not.
    size, phase = np.exp(flat @ logarithm.real), flat @ logarithm.imag + np.reshape(first, (-1, 1)) * angle
    whole = np.empty(phase.shape, complex)
    whole.real, whole.imag = size * np.cos(phase), size * np.sin(phase)
    share = np.fft.irfft(whole, bins)
    moment = np.fft.irfft(whole * (flat @ mean_da.view(float)).view(complex), bins)
    present = share > 1e-9
    shape = (*counts.shape[:-1], bins)
    mass_da = np.divide(moment, share, out=np.zeros_like(share), where=present)
    return np.where(present, share, 0.0).reshape(shape), mass_da.reshape(shape)


@lru_cache(maxsize=64)
def _characteristic(kinds: tuple[Isotopes, ...], bins: int) -> tuple[np.ndarray, np.ndarray]:
    """For each kind, the logarithm of its characteristic function, and that function weighted by mass over itself."""
    angle = -2j * np.pi * np.arange(bins // 2 + 1) / bins
    function = np.array([sum(share * np.exp(angle * n) for n, _, share in kind) for kind in kinds]) + 1e-30
    weighted = np.array([sum(share * mass * np.exp(angle * n) for n, mass, share in kind) for kind in kinds])
    return np.log(function), weighted / function
