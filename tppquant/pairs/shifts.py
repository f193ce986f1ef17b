"""The mass differences at which a label puts a peptide's partners, and decoy differences at which it puts none."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from tppquant.chemistry.compositions import ATOMS, NOTHING, REPLACES, RESIDUES, Composition, averagine_atoms, enrichment
from tppquant.errors import TppquantError
from tppquant.labels.label import Label, LabelSite
from tppquant.pairs.components.templates import HEAVIEST_DA, TEMPLATE_MASSES_DA

PEPTIDE_UNIT_DA = 1.0005  # peptide masses gather at multiples of this
# Far enough to clear a true partner's isotopes, and off the common losses and adducts.
_DECOY_UNITS = (31, 47, 37, 53, 41, 59)
RESIDUE_DA = np.array([residue.mass_da for residue in RESIDUES.values()])
UNLIKELY = -7.0  # a log prior under which a shift is not tried
# A label leaves the mobility as it is, but among peptides of one charge it grows by about this power of the mass.
# A decoy partner is sought that much higher, where it meets as many strangers as a true one does.
MOBILITY_POWER = 0.5
_EXTRA_SITE = 0.25  # how much rarer a peptide gets with each further labelled residue


@dataclass(frozen=True)
class Shifts:
    """A row for each count of labelled sites, true or decoy. A place is a channel, or 18O's half-labelled form."""

    counts: np.ndarray  # (rows, kinds of site)
    da: np.ndarray  # (rows, places): above the first place, ascending
    deuterium: np.ndarray  # (rows, places)
    decoy: np.ndarray  # bool
    log_prior: np.ndarray  # (template masses, rows)
    channel_places: np.ndarray
    uniform: bool
    decoy_sets: int  # how many decoys stand against each true shift

    @property
    def decoy_da(self) -> np.ndarray:
        """(rows, places): the part of `da` that no label adds."""
        return self.da - np.tile(self.da[~self.decoy], (self.decoy_sets + 1, 1))

    def learn(self, rows: np.ndarray) -> "Shifts":
        """With the site counts as common as they were among these sure pairs."""
        if self.uniform:
            return self
        true_rows = int((~self.decoy).sum())
        seen = np.bincount(rows, minlength=true_rows) + 50 * np.exp(self.log_prior[0, :true_rows])
        log_prior = np.maximum(np.log(seen / seen.sum()), UNLIKELY + 0.1)
        return replace(self, log_prior=np.tile(log_prior, (len(self.log_prior), self.decoy_sets + 1)))


def label_shifts(label: Label, max_sites: int, decoy_sets: int) -> Shifts:
    """`max_sites` does not limit 15N and 13C labels, whose counts follow from the mass."""
    if label.crossed:
        raise TppquantError(f"pairs cannot be found for {label.name}: only a sequence tells which partner is which")
    kinds = site_kinds(label)
    counts, log_prior = _atom_counts(kinds[0].site) if label.uniform_atom else _site_counts(kinds, max_sites)
    da = counts @ np.array([kind.shifts_da for kind in kinds])
    deuterium = counts @ np.array([[shift.count("2H") for shift in kind.shifts] for kind in kinds], float)
    channel_places = np.arange(da.shape[1])
    if label.side_products("c"):
        half_da = da[:, 1] - label.side_products("c")[0][1].mass_da
        da, deuterium = np.insert(da, 1, half_da, axis=1), deuterium[:, [0, 1, 1]]
        channel_places = np.array([0, 2])
    units = np.repeat([0, *_DECOY_UNITS[:decoy_sets]], len(counts))
    copies = decoy_sets + 1
    off = np.searchsorted(channel_places, np.arange(da.shape[1]), side="right") - 1
    return Shifts(
        counts=np.tile(counts, (copies, 1)),
        da=np.tile(da, (copies, 1)) + PEPTIDE_UNIT_DA * units[:, None] * off,
        deuterium=np.tile(deuterium, (copies, 1)),
        decoy=units > 0,
        log_prior=np.tile(log_prior, (1, copies)),
        channel_places=channel_places,
        uniform=label.uniform_atom is not None,
        decoy_sets=decoy_sets,
    )


def _site_counts(kinds: list[LabelSite], max_sites: int) -> tuple[np.ndarray, np.ndarray]:
    """Termini are always there. Where the label is on lysine, a tryptic peptide has one about as often as not."""
    termini = np.array([sum(site in "nc" for site in kind.site) for kind in kinds])
    most = max(max_sites, termini.sum())
    counts = np.zeros((1, 0), int)
    for kind, fixed in zip(kinds, termini, strict=True):  # pruned kind by kind, since a label may have twenty of them
        choice = range(fixed, most + 1) if len(kind.site) > fixed else [fixed]
        counts = np.array([(*row, count) for row, count in product(counts.tolist(), choice)])
        counts = counts[counts.sum(axis=1) <= most]
    counts = counts[counts.sum(axis=1) > 0]
    chance = _EXTRA_SITE ** np.maximum((counts - termini).sum(axis=1) - 1, 0)
    return counts, np.tile(np.log(chance / chance.sum()), (len(TEMPLATE_MASSES_DA), 1))


def _atom_counts(element: str) -> tuple[np.ndarray, np.ndarray]:
    """The counts of an element that each mass allows: averagine's, give or take what residues differ by."""
    per_da = averagine_atoms(np.array(1e6))[ATOMS.index(element)] / 1e6
    per_residue = np.array([residue.count(element) for residue in RESIDUES.values()])
    sd = residue_spread(per_residue, TEMPLATE_MASSES_DA)[:, None]
    counts = np.arange(2, int(1.2 * per_da * HEAVIEST_DA))
    distance = (counts - per_da * TEMPLATE_MASSES_DA[:, None]) / sd
    return counts[:, None], -0.5 * distance**2 - np.log(np.sqrt(2 * np.pi) * sd)


def residue_spread(values: np.ndarray, mass_da: np.ndarray) -> np.ndarray:
    """The standard deviation, among peptides of one mass, of the sum of a value that each of `RESIDUES` has."""
    scatter = values - RESIDUE_DA * values.sum() / RESIDUE_DA.sum()
    return np.sqrt(mass_da * (scatter**2).sum() / RESIDUE_DA.sum())


def site_kinds(label: Label) -> list[LabelSite]:
    """Sites that shift alike cannot be told apart without a sequence, and so are one, under all their letters.

    Dimethyl has one kind ("nK"), SILAC K+8 R+10 has two, and 15N has one ("N"), of which each atom is a site.
    """
    if atom := label.uniform_atom:
        return [LabelSite(atom[-1], NOTHING, (NOTHING, enrichment(atom)))]
    kinds: dict[tuple[Composition, ...], str] = {}
    for site in label.sites:
        kinds[site.shifts] = kinds.get(site.shifts, "").removesuffix(site.site) + site.site
    return [LabelSite(letters, NOTHING, shifts) for shifts, letters in kinds.items()]


def averagine_ions(first_mass_da: np.ndarray, site_counts: np.ndarray, label: Label) -> tuple[np.ndarray, np.ndarray]:
    """`Precursors.atoms` and `.mass_da` of typical peptides with (rows, kinds) sites of each of `site_kinds(label)`."""
    kinds, channels = site_kinds(label), len(label.channels)
    counts = np.asarray(site_counts, np.int32).reshape(len(first_mass_da), len(kinds))
    natural = averagine_atoms(first_mass_da)
    if atom := label.uniform_atom:  # the shift has counted the element's atoms
        natural[:, REPLACES[int(np.argmax(enrichment(atom).atoms))]] = counts[:, 0]
    atoms = np.repeat(natural[:, None], channels, axis=1)
    mass_da = np.repeat(np.asarray(first_mass_da, float)[:, None], channels, axis=1)
    for kind, count in zip(kinds, counts.T, strict=True):
        atoms += count[:, None, None] * np.array([shift.atoms for shift in kind.shifts], np.int32)
        mass_da += np.outer(count, kind.shifts_da)
    return np.maximum(atoms, 0), mass_da
