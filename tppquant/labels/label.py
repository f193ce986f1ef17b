"""A label as data: what each channel adds to each site."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from tppquant.chemistry.compositions import NOTHING, Composition, enrichment
from tppquant.labels.channel_names import other_names, plain_name, table_names
from tppquant.wording import first_few

# The limit on the labels that a search or a user may bring. A `Label` itself has none.
MAX_CHANNELS = 10
_MOST_DESCRIBED = 6


class LabelSite(NamedTuple):
    """One residue or terminus that takes the label.

    With a reagent, a site that lacks it is unlabelled. Without one the label is in the site's own atoms, so that the
    bare site is the first channel and any other modification can come on top.
    """

    site: str  # a residue, or "n" / "c" for a terminus
    reagent: Composition  # what every channel adds, in natural atoms
    shifts: tuple[Composition, ...]  # what each channel adds to that

    @property
    def key(self) -> tuple[str, Composition]:
        """What tells this from the label's other sites."""
        return self.site, self.reagent

    def with_unshifted(self) -> "LabelSite":
        """With the form that has no enriched atom, which a search need not declare."""
        return self._replace(shifts=(NOTHING, *filter(None, self.shifts)))

    @property
    def tags(self) -> tuple[Composition, ...]:
        """All that each channel adds to the bare site."""
        return tuple(self.reagent + shift for shift in self.shifts)

    @property
    def shifts_da(self) -> tuple[float, ...]:
        """Each channel's mass above the first."""
        return tuple(shift.mass_da - self.shifts[0].mass_da for shift in self.shifts)


@dataclass(frozen=True)
class Labelling:
    """What the measurement must know of a label beyond its atoms."""

    channels: tuple[str, ...]  # as `Label.channels`
    exchanged_oxygen: bool = False  # 18O: incorporation differs from peptide to peptide
    # For each channel, the 13C and 15N atoms of a proline made from its arginine; empty if arginine is not labelled.
    proline_13c_15n: tuple[tuple[int, int], ...] = ()
    uniform: bool = False  # on every atom of an element, so that a low enrichment moves the whole envelope
    residues: tuple[LabelSite, ...] = ()  # amino acids that cells take up, and of which a share stays unlabelled


@dataclass(frozen=True)
class Label:
    """Channels run in order of mass, unless the label is `crossed`. A label without sites stands for label-free work.

    A residue comes up once for each reagent that it can take, as with two probes.
    """

    name: str  # as `--label` takes it
    title: str
    sites: tuple[LabelSite, ...] = ()
    inverted: bool = False  # a negative shift: the channel called heavy has the lowest mass
    channel_names: tuple[str, ...] = ()  # the reference first; by default as `table_names` has them
    search_names: tuple[str, ...] = ()  # what the search itself calls `channels`, if it names them

    @property
    def channels(self) -> tuple[str, ...]:
        names = self.channel_names or table_names(self.sites, self.search_names)
        return names[::-1] if self.inverted else names

    def channel_called(self, name: str) -> str | None:
        """The one of `channels` that a user means by its own name, by the search's or by the reagent's."""
        for names in (self.channels, self.search_names, *other_names(self.sites)):
            plain = list(map(plain_name, names))
            if plain.count(plain_name(name)) == 1:
                return self.channels[plain.index(plain_name(name))]
        return None

    @property
    def reference(self) -> int:
        """The place among `channels` of the one that shifts and ratios are stated against."""
        return len(self.channels) - 1 if self.inverted else 0

    @property
    def crossed(self) -> bool:
        """Which channel is the heavier depends on the peptide, as with Arg6 against Lys6."""
        return any(high < low - 1e-6 for site in self.sites for low, high in pairwise(site.shifts_da))

    @property
    def labelling(self) -> Labelling:
        if self.crossed:  # the corrections for an incomplete label take the lighter channel for the unlabelled one
            return Labelling(self.channels)
        terminus = self._own_atoms("c")
        exchanged = terminus is not None and terminus.shifts[-1].count("18O") > 0
        prolines = tuple((shift.count("13C"), shift.count("15N")) for shift in self._converted_prolines())
        residues = self.sites if self.residues else ()
        return Labelling(self.channels, exchanged, prolines, self.uniform_atom is not None, residues)

    @property
    def uniform_atom(self) -> str | None:
        """The enriched atom, "15N" or "13C", if the label replaces every atom of its element."""
        if len(self.sites) < 20 or any(site.reagent for site in self.sites):
            return None
        return next((atom for atom in ("15N", "13C") if all(site.shifts[-1].count(atom) for site in self.sites)), None)

    @property
    def marks_sites(self) -> bool:
        """A reagent on side chains alone, such as ICAT, says something of each residue and not of the protein."""
        return bool(self.sites) and all(site.reagent and site.site not in "nc" for site in self.sites)

    @property
    def residues(self) -> str:
        """The amino acids that cells take up labelled. None for a reagent, for 18O, for 15N or for a crossed label."""
        in_residues = not self.uniform_atom and all(site.site.isupper() and not site.reagent for site in self.sites)
        return "".join(site.site for site in self.sites) if in_residues and not self.crossed else ""

    @property
    def description(self) -> str:
        """For example "SILAC: K +8.0142, R +10.0083"."""
        if not self.sites:
            return self.title
        if atom := self.uniform_atom:
            return f"{self.title}: {enrichment(atom).mass_da:+.4f} for each {atom[-1]} atom"
        groups: dict[str, list[str]] = {}
        for site in self.sites:
            text = " / ".join(f"{da:+.4f}" for da in self.stated_shifts_da(site))
            base = site.tags[self.reference]
            text += f" on top of {base.mass_da:+.4f}" if base else ""
            groups.setdefault(text, []).append(site_name(site.site))
        parts = [f"{' and '.join(names)} {text}" for text, names in groups.items()]
        return f"{self.title}: {first_few(parts, _MOST_DESCRIBED)}"

    def site(self, site: str) -> LabelSite | None:
        return next((candidate for candidate in self.sites if candidate.site == site), None)

    def sites_on(self, site: str) -> list[LabelSite]:
        return [candidate for candidate in self.sites if candidate.site == site]

    def _own_atoms(self, site: str) -> LabelSite | None:
        return next((candidate for candidate in self.sites_on(site) if not candidate.reagent), None)

    def stated_shifts_da(self, site: LabelSite) -> list[float]:
        """Each other channel minus the reference, the nearest first."""
        masses_da = site.shifts_da[::-1] if self.inverted else site.shifts_da
        return [da - masses_da[0] for da in masses_da[1:]]

    def side_products(self, site: str) -> list[tuple[int, Composition]]:
        """(channel, addition) of the forms that give a channel away without being its main one.

        These are a proline made from labelled arginine, and a C-terminus that took one 18O of two.
        """
        if site == "P":
            return [(channel, shift) for channel, shift in enumerate(self._converted_prolines()) if shift]
        terminus = self._own_atoms("c")
        if site == "c" and terminus and len(terminus.shifts) == 2 and terminus.shifts[1].count("18O") == 2:
            return [(1, enrichment("18O"))]
        return []

    def _converted_prolines(self) -> list[Composition]:
        """Proline keeps five of arginine's six carbons and one of its four nitrogens."""
        arginine = self._own_atoms("R")
        if arginine is None or self.site("P") or not any(shift.count("13C") == 6 for shift in arginine.shifts):
            return []
        return [enrichment(f"13C{5 * (s.count('13C') == 6)} 15N{s.count('15N') // 4}") for s in arginine.shifts]


def site_name(site: str) -> str:
    return {"n": "N-terminus", "c": "C-terminus"}.get(site, site)


def too_many_channels(count: int) -> bool:
    return count > MAX_CHANNELS


def in_site_order(sites: Iterable[LabelSite]) -> tuple[LabelSite, ...]:
    """N-terminus, residues, C-terminus, so that equal labels compare equal."""
    return tuple(sorted(sites, key=lambda at: (at.site != "n", at.site, at.reagent.mass_da)))
