"""PSMs that a test states one by one."""

from math import nan
from typing import NamedTuple

from tppquant.identifications.table import Localisation, SiteMasses


class Hit(NamedTuple):
    """A query's rank-1 hit, as a row of `Identifications`."""

    search: int
    position: int
    spectrum: str
    native_id: str
    scan: int
    retention_seconds: float
    charge: int
    sequence: str
    site_masses_da: SiteMasses
    calculated_mass_da: float
    precursor_mass_da: float
    proteins: tuple[str, ...]
    ends_protein: bool
    probability: float
    expect: float
    decoy: bool
    faims_volts: float
    q_value: float = nan
    score: float = nan
    score_name: str = ""
    localisation: Localisation = ()
    ion_mobility: float = nan
