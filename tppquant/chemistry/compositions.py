"""Elemental compositions: formulas, residues and averagine."""

import re
from dataclasses import dataclass

import numpy as np

PROTON_DA = 1.00727646688
# The last axis of `Precursors.atoms`: natural atoms, then the enriched atoms of a label.
ATOMS = ("C", "H", "N", "O", "S", "13C", "2H", "15N", "18O")

# In the order of ATOMS. An enriched atom has one mass on both scales.
MONOISOTOPIC_DA = (
    12.0, 1.00782503207, 14.0030740048, 15.99491461956, 31.972071,
    13.0033548378, 2.0141017778, 15.0001088982, 17.999161,
)  # fmt: skip
_AVERAGE_DA = (12.0107, 1.00794, 14.0067, 15.9994, 32.065, *MONOISOTOPIC_DA[5:])
# Each enriched atom's index, and that of the natural atom it replaces.
REPLACES = {ATOMS.index(atom): ATOMS.index(atom[-1]) for atom in ATOMS[5:]}

# Senko, Beu and McLafferty's mean residue, as atoms for each dalton of monoisotopic mass.
_AVERAGINE_PER_DA = np.array([4.9384, 7.7583, 1.3577, 1.4773, 0.0417, 0, 0, 0, 0]) / 111.0543
_TERM = re.compile(r"(13C|2H|15N|18O|[CHNOSP])(-?\d*)")
_PHOSPHORUS_DA = 30.97376163


@dataclass(frozen=True)
class Composition:
    """Atoms, which shape an isotope envelope, and the monoisotopic mass, which places it.

    The mass is kept apart because the atoms need not account for all of it: phosphorus has a single isotope, and an
    unknown modification has a stated mass but only likely atoms.
    """

    atoms: tuple[int, ...] = (0,) * len(ATOMS)
    mass_da: float = 0.0

    def __add__(self, other: "Composition") -> "Composition":
        atoms = tuple(mine + theirs for mine, theirs in zip(self.atoms, other.atoms, strict=True))
        return Composition(atoms, self.mass_da + other.mass_da)

    def __mul__(self, times: int) -> "Composition":
        return Composition(tuple(count * times for count in self.atoms), self.mass_da * times)

    def __sub__(self, other: "Composition") -> "Composition":
        return self + other * -1

    def __bool__(self) -> bool:
        return abs(self.mass_da) > 0.005  # less is what rounded masses leave over when they cancel

    def count(self, atom: str) -> int:
        return self.atoms[ATOMS.index(atom)]

    @property
    def average_da(self) -> float:
        scales = zip(self.atoms, _AVERAGE_DA, MONOISOTOPIC_DA, strict=True)
        return self.mass_da + sum(count * (average - first) for count, average, first in scales)


NOTHING = Composition()


def formula(text: str) -> Composition:
    """The composition written as, for example, "C2 H3 N O", "H-2 O-1" or "13C6 15N2"."""
    atoms = [0] * len(ATOMS)
    phosphorus = 0
    for term in text.split():
        match = _TERM.fullmatch(term)
        if not match:
            raise ValueError(f"not a formula: {text}")
        if match[1] == "P":
            phosphorus += int(match[2] or 1)
        else:
            atoms[ATOMS.index(match[1])] += int(match[2] or 1)
    mass_da = sum(count * atom_da for count, atom_da in zip(atoms, MONOISOTOPIC_DA, strict=True))
    return Composition(tuple(atoms), mass_da + phosphorus * _PHOSPHORUS_DA)


def enrichment(text: str) -> Composition:
    """What it adds to put these enriched atoms in place of natural ones: "13C6 15N2" is heavy lysine's shift."""
    heavy = formula(text)
    return heavy - formula(" ".join(f"{ATOMS[light]}{heavy.atoms[index]}" for index, light in REPLACES.items()))


def averagine_atoms(mass_da: np.ndarray) -> np.ndarray:
    """The atoms of a typical peptide of each mass: int32 (..., ATOMS)."""
    return np.rint(np.asarray(mass_da)[..., None] * _AVERAGINE_PER_DA).astype(np.int32)


def averagine(mass_da: float) -> Composition:
    """A stand-in for something of which only the mass is known."""
    return Composition(tuple(averagine_atoms(np.array(mass_da)).tolist()), mass_da)


# Selenocysteine is left out on purpose: selenium's isotopes give an envelope that these atoms cannot describe.
RESIDUES = {
    residue: formula(text)
    for residue, text in {
        "A": "C3 H5 N O", "C": "C3 H5 N O S", "D": "C4 H5 N O3", "E": "C5 H7 N O3", "F": "C9 H9 N O",
        "G": "C2 H3 N O", "H": "C6 H7 N3 O", "I": "C6 H11 N O", "K": "C6 H12 N2 O", "L": "C6 H11 N O",
        "M": "C5 H9 N O S", "N": "C4 H6 N2 O2", "O": "C12 H19 N3 O2", "P": "C5 H7 N O", "Q": "C5 H8 N2 O2",
        "R": "C6 H12 N4 O", "S": "C3 H5 N O2", "T": "C4 H7 N O2", "V": "C5 H9 N O", "W": "C11 H10 N2 O",
        "Y": "C9 H9 N O2",
    }.items()
}  # fmt: skip
# A site is a residue or a peptide's terminus.
BARE_SITES = RESIDUES | {"n": formula("H"), "c": formula("O H")}
