"""The one table of PSMs. Every reader of a search makes it, and nothing after them knows the file's format."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import nan
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from tppquant.table import Rows, rows_by_group

# (position, mass): residues count from 1, the N-terminus is 0 and the C-terminus len(sequence) + 1.
# The mass is the whole residue's, with H or OH on a terminus; a declared modification's shift alone will do too.
SiteMasses = tuple[tuple[int, float], ...]


class DeclaredModification(NamedTuple):
    """One modification of a search's header."""

    site: str  # a residue, or "n" / "c" for a terminus
    shift_da: float  # a variable one comes on top of the site's static ones
    variable: bool
    protein_terminus: bool = False


class Search(NamedTuple):
    """One engine's pass over one spectrum file. A file may have been searched more than once."""

    spectra: str  # the file as recorded, perhaps with a folder or without an ending
    spectra_format: str = ""  # a hint, such as ".mzXML"
    modifications: tuple[DeclaredModification, ...] = ()  # if there are none, the PSMs show the label
    average_masses: bool = False


@dataclass(frozen=True)
class Identifications(Rows):
    """A row for the best hit of each spectrum, in any order. A missing number is NaN."""

    path: Path
    searches: tuple[Search, ...]

    search: np.ndarray  # which of `searches`
    position: np.ndarray  # among the file's entries, from 0, for the user to find the PSM by
    spectrum: np.ndarray  # the search's name for it
    native_id: np.ndarray  # the spectrum file's name for it, or ""
    scan: np.ndarray  # or 0
    retention_seconds: np.ndarray
    faims_volts: np.ndarray
    charge: np.ndarray
    precursor_mass_da: np.ndarray  # neutral, as is the calculated mass
    sequence: np.ndarray
    site_masses_da: np.ndarray  # SiteMasses, ascending
    calculated_mass_da: np.ndarray
    proteins: np.ndarray  # tuples of names
    ends_protein: np.ndarray  # bool: the peptide is its protein's C-terminus
    decoy: np.ndarray  # bool
    probability: np.ndarray  # that the identification is right
    expect: np.ndarray

    @classmethod
    def of(cls, path: Path, searches: Iterable[Search], **columns: Sequence[Any]) -> Self:
        """From the columns that a format has, which must include `sequence` and `charge`."""
        count = len(columns["sequence"])
        blank = {name: [value] * count for name, value in _MISSING.items() if name not in columns}
        whole: dict[str, Any] = blank | {"position": range(count)} | columns
        arrays: dict[str, np.ndarray] = {
            name: np.fromiter(values, _TYPES[type(_MISSING[name])], count) for name, values in whole.items()
        }
        return cls(path, tuple(searches), **arrays)

    def by_search(self) -> Iterator[tuple[Search, np.ndarray]]:
        """Each search that has PSMs, with their rows."""
        groups = zip(self.searches, rows_by_group(self.search, len(self.searches)), strict=False)
        return ((search, rows) for search, rows in groups if len(rows))


_TYPES = {int: np.int64, float: np.float64, bool: np.bool_, str: object, tuple: object}
_MISSING: dict[str, Any] = {
    "search": 0, "position": 0, "spectrum": "", "native_id": "", "scan": 0, "retention_seconds": nan,
    "faims_volts": nan, "charge": 0, "precursor_mass_da": nan, "sequence": "", "site_masses_da": (),
    "calculated_mass_da": nan, "proteins": ("",), "ends_protein": False, "decoy": False, "probability": nan,
    "expect": nan,
}  # fmt: skip
