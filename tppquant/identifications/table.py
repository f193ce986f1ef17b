"""A database search as the pepXML states it."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


class DeclaredModification(NamedTuple):
    """One modification of a search's header."""

    site: str  # a residue, or "n" / "c" for a terminus
    shift_da: float  # a variable one comes on top of the site's static ones
    variable: bool
    protein_terminus: bool = False


class Psm(NamedTuple):
    """The rank-1 hit of one query."""

    query: int  # position among all queries of the file, from 0
    spectrum: str
    native_id: str  # empty if the file has none
    start_scan: int  # 0 if the file has none
    retention_seconds: float  # NaN if the file has none, as for the other floats
    charge: int
    sequence: str
    # (position, mass as written): residues count from 1, the N-terminus is 0 and the C-terminus len(sequence) + 1.
    # The mass is normally the whole residue's, with H or OH on a terminus.
    site_masses_da: tuple[tuple[int, float], ...]
    calculated_mass_da: float
    precursor_mass_da: float
    proteins: tuple[str, ...]
    next_residue: str  # "-" at a protein's C-terminus
    probability: float  # PeptideProphet's
    expect: float
    decoy: bool
    faims_volts: float = float("nan")


@dataclass(frozen=True)
class SearchRun:
    """One `msms_run_summary`."""

    base_name: str
    raw_data: str
    engine: str
    average_masses: bool
    modifications: tuple[DeclaredModification, ...]
    psms: list[Psm]


@dataclass(frozen=True)
class Search:
    path: Path
    runs: list[SearchRun]
