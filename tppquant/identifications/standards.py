"""The synthetic peptides that a user says were added to the sample, and how much of each."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from tppquant.identifications.table import SiteMasses


class Standard(NamedTuple):
    row: int  # as a spreadsheet numbers it
    text: str  # the peptide as it was written
    sequence: str
    site_masses_da: SiteMasses
    amount_fmol: float


@dataclass(frozen=True)
class Standards:
    path: Path
    peptides: tuple[Standard, ...]
    notes: tuple[str, ...] = ()
