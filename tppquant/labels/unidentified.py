"""Likely compositions of labelled ions that have no sequence."""

from typing import NamedTuple

import numpy as np

from tppquant.chemistry.compositions import NOTHING, REPLACES, Composition, averagine_atoms, enrichment
from tppquant.labels.label import Label


class SiteKind(NamedTuple):
    """Sites that shift alike, and so cannot be told apart without a sequence."""

    sites: str  # such as "nK"; the element for a uniform label, where each atom is a site
    shifts: tuple[Composition, ...]  # for each channel

    @property
    def shifts_da(self) -> np.ndarray:
        """Each channel's mass above the first."""
        return np.array([shift.mass_da - self.shifts[0].mass_da for shift in self.shifts])


def site_kinds(label: Label) -> list[SiteKind]:
    """Dimethyl has one kind ("nK"), SILAC K+8 R+10 has two, and 15N has one ("N")."""
    if atom := label.uniform_atom:
        return [SiteKind(atom[-1], (NOTHING, enrichment(atom)))]
    kinds: dict[tuple[Composition, ...], str] = {}
    for site in label.sites:
        kinds[site.shifts] = kinds.get(site.shifts, "").removesuffix(site.site) + site.site
    return [SiteKind(sites, shifts) for shifts, sites in kinds.items()]


def averagine_ions(light_mass_da: np.ndarray, site_counts: np.ndarray, label: Label) -> tuple[np.ndarray, np.ndarray]:
    """`Precursors.atoms` and `Precursors.mass_da` for typical peptides.

    Parameters
    ----------
    light_mass_da
        (rows,): the first channel's neutral monoisotopic mass.
    site_counts
        (rows, kinds): how many sites of each of `site_kinds(label)`; (rows,) will do if there is one kind.
    """
    kinds, channels = site_kinds(label), len(label.channels)
    counts = np.asarray(site_counts, np.int32).reshape(len(light_mass_da), len(kinds))
    natural = averagine_atoms(light_mass_da)
    if atom := label.uniform_atom:  # the shift has counted the element's atoms
        natural[:, REPLACES[int(np.argmax(enrichment(atom).atoms))]] = counts[:, 0]
    atoms = np.repeat(natural[:, None], channels, axis=1)
    mass_da = np.repeat(np.asarray(light_mass_da, float)[:, None], channels, axis=1)
    for kind, count in zip(kinds, counts.T, strict=True):
        atoms += count[:, None, None] * np.array([shift.atoms for shift in kind.shifts], np.int32)
        mass_da += count[:, None] * kind.shifts_da
    return np.maximum(atoms, 0), mass_da
