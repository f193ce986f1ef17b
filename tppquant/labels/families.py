"""The labelling chemistries that are known by name."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

from tppquant.chemistry.compositions import NOTHING, RESIDUES, Composition, enrichment, formula
from tppquant.labels.label import Label, label_sites


@dataclass(frozen=True, eq=False)
class Family:
    """One reagent, or one way of feeding isotopes, with its variants. The first variant is the common one."""

    name: str
    title: str
    reagent: Composition
    variants: tuple[Label, ...]

    def shifts(self, site: str) -> list[Composition]:
        """Every shift that a variant has on this site, with the unlabelled one, in order of mass."""
        found = {shift for label in self.variants if (at := label.site(site)) for shift in at.shifts}
        return sorted(found, key=lambda shift: shift.mass_da)

    @cached_property
    def sites(self) -> list[str]:
        return list(dict.fromkeys(site.site for label in self.variants for site in label.sites))


def _family(name: str, title: str, reagent: str, variants: dict[str, dict[str, str]]) -> Family:
    """`variants` gives, by name and then by sites, the enriched atoms of the channels above the light one."""
    labels = []
    for variant, groups in variants.items():
        shifts = {site: [NOTHING, *map(enrichment, text.split("/"))] for at, text in groups.items() for site in at}
        labels.append(Label(variant, title, label_sites(shifts, formula(reagent))))
    return Family(name, title, formula(reagent), tuple(labels))


def _reagent(name: str, title: str, reagent: str, sites: str, variants: dict[str, str]) -> Family:
    return _family(name, title, reagent, {f"{name}-{suffix}": {sites: text} for suffix, text in variants.items()})


def _uniform(name: str, atom: str) -> Family:
    shifts = {residue: f"{atom}{bare.count(atom[-1])}" for residue, bare in RESIDUES.items()}
    return _family(name, f"{atom} metabolic labelling", "", {name: shifts})


def _silac() -> Family:
    lysines = {"k8": {"K": "13C6 15N2"}, "k6": {"K": "13C6"}, "k4": {"K": "2H4"}, "": {}}
    arginines = {"r10": {"R": "13C6 15N4"}, "r6": {"R": "13C6"}, "": {}}
    variants = {f"silac-{k}{r}": lysines[k] | arginines[r] for k, r in product(lysines, arginines) if k or r}
    variants["silac-leu3"] = {"L": "2H3"}
    variants["silac-triplex"] = {"K": "2H4/13C6 15N2", "R": "13C6/13C6 15N4"}
    variants["silac-triplex-k"] = {"K": "2H4/13C6 15N2"}
    variants["silac-triplex-r"] = {"R": "13C6/13C6 15N4"}
    return _family("silac", "SILAC", "", variants)


@cache
def families() -> tuple[Family, ...]:
    """Where two share a name, the first is the common one."""
    dimethyl = {"4": "2H4", "6": "13C2 2H4", "8": "13C2 2H6", "2": "13C2", "d6": "2H6", "triplex": "2H4/13C2 2H6"}
    mtraq = {"4": "13C3 15N", "8": "13C6 15N2", "triplex": "13C3 15N/13C6 15N2"}
    icpl = {"6": "13C6", "4": "2H4", "10": "13C6 2H4", "triplex": "2H4/13C6"}
    return (
        _silac(),
        _reagent("dimethyl", "Dimethyl", "C2 H4", "nK", dimethyl),
        _reagent("mtraq", "mTRAQ", "C7 H12 N2 O", "nK", mtraq),
        _reagent("icat", "Cleavable ICAT", "C10 H17 N3 O3", "C", {"9": "13C9"}),
        _reagent("icat", "Original ICAT", "C20 H34 N4 O5 S", "C", {"8": "2H8"}),
        _reagent("icpl", "ICPL", "C6 H3 N O", "nK", icpl),
        _reagent("acrylamide", "Acrylamide", "C3 H5 N O", "C", {"d3": "2H3", "c3": "13C3"}),
        _reagent("acetyl", "Acetyl", "C2 H2 O", "nK", {"d3": "2H3", "c2": "13C2", "c2d3": "13C2 2H3"}),
        _reagent("propionyl", "Propionyl", "C3 H4 O", "nK", {"c3": "13C3", "d5": "2H5"}),
        _reagent("nem", "N-ethylmaleimide", "C6 H7 N O2", "C", {"d5": "2H5"}),
        _family("o18", "18O", "", {"o18-4": {"c": "18O2"}, "o18-2": {"c": "18O"}}),
        _uniform("n15", "15N"),
        _uniform("c13", "13C"),
    )


@cache
def known_tags(site: str) -> tuple[Composition, ...]:
    """All that a channel of a known label adds to this site."""
    return tuple(tag for family in families() for shift in family.shifts(site) if (tag := family.reagent + shift))


@cache
def known_shifts(site: str) -> tuple[Composition, ...]:
    """The isotope shifts of the known labels on this site, those of common variants first."""
    ranked = [(rank, label.site(site)) for family in families() for rank, label in enumerate(family.variants)]
    sites = [at for _, at in sorted(ranked, key=lambda pair: pair[0]) if at]
    return tuple(dict.fromkeys(shift for at in sites for shift in at.shifts[1:]))


@cache
def family_shifts(site: str, reagent: Composition) -> tuple[Composition, ...]:
    """The known shifts of this reagent, or without one those of the site's own atoms; the commonest first."""
    labels = [label for family in families() if family.reagent == reagent for label in family.variants]
    sites = [at for label in labels if not label.uniform_atom for at in label.sites if reagent or at.site == site]
    return tuple(dict.fromkeys(shift for at in sites for shift in at.shifts[1:]))
