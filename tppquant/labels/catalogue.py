"""The labelling chemistries that are known by name, and the label that a user's name or shifts stand for."""

import difflib
import math
import re
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise, product, starmap
from typing import NamedTuple

from tppquant.chemistry.compositions import BARE_SITES, NOTHING, RESIDUES, Composition, averagine, enrichment, formula
from tppquant.chemistry.modifications import StatedMass, plausible_modifications, stated_mass
from tppquant.errors import TppquantError
from tppquant.labels.label import MAX_CHANNELS, Label, LabelSite, in_site_order, too_many_channels
from tppquant.labels.shifts import MIN_SHIFT_DA, atoms_text, fit_shift
from tppquant.settings import FEW_CHANNELS

LABEL_FREE = Label("none", "Label-free")
EXAMPLE = "K=8.0142,R=10.0083"

_ALIASES = {"18o": "o18", "15n": "n15", "13c": "c13", "label-free": "none", "cicat": "icat-9"}
_ENRICHED_TERM = re.compile(r"(13C|2H|15N|18O)(?:\(([1-9]\d?)\)|([1-9]\d?)?(?=[\s+]|$))[\s+]*")
_MAX_SHIFT_DA = 1000.0

# A shift as the user wrote it: a mass, or the enriched atoms themselves.
GivenShift = StatedMass | Composition


@dataclass(frozen=True, eq=False)
class Family:
    """One reagent, or one way of feeding isotopes, with its variants. The first variant is the common one."""

    name: str
    title: str
    reagent: Composition
    variants: tuple[Label, ...]

    def shifts(self, site: str) -> list[Composition]:
        """Every shift that a variant has on this site, with the unlabelled one, in order of mass."""
        found = {shift for label in self.variants for at in label.sites_on(site) for shift in at.shifts}
        return sorted(found, key=lambda shift: shift.mass_da)

    @cached_property
    def sites(self) -> list[str]:
        return list(dict.fromkeys(site.site for label in self.variants for site in label.sites))


def _family(name: str, title: str, reagent: str, variants: dict[str, dict[str, str]]) -> Family:
    """`variants` gives, by name and then by sites, the enriched atoms of the channels above the light one."""
    labels = []
    for variant, groups in variants.items():
        shifts = {site: (NOTHING, *map(enrichment, text.split("/"))) for at, text in groups.items() for site in at}
        sites = (LabelSite(site, formula(reagent), own) for site, own in shifts.items())
        labels.append(Label(variant, title, in_site_order(sites)))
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
    variants["silac-4plex-k"] = {"K": "2H4/13C6/13C6 15N2"}
    return _family("silac", "SILAC", "", variants)


@cache
def families() -> tuple[Family, ...]:
    """Where two share a name, the first is the common one."""
    dimethyl = {"4": "2H4", "6": "13C2 2H4", "8": "13C2 2H6", "2": "13C2", "d6": "2H6", "triplex": "2H4/13C2 2H6"}
    dimethyl |= {"d2": "2H2", "5plex": "2H2/2H4/2H6/13C2 2H6"}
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
    return tuple(filter(None, (family.reagent + shift for family in families() for shift in family.shifts(site))))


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


def likeliest_composition(site: str, mass: StatedMass) -> Composition:
    """Nothing, a common modification or a label's tag, whichever fits first; else averagine."""
    candidates = [NOTHING, *(known.composition for known in plausible_modifications(site, mass)), *known_tags(site)]
    return next(filter(mass.fits, candidates), averagine(mass.da))


class GivenSite(NamedTuple):
    site: str
    reagent: StatedMass | None  # what the light form adds, to tell several reagents on one residue apart


def label_names() -> list[str]:
    """Every name that `named_label` takes, aliases apart."""
    names = [name for family in families() for name in (family.name, *(label.name for label in family.variants))]
    return [*dict.fromkeys(names), LABEL_FREE.name]


def named_label(text: str) -> Label:
    """The label with this name, or with these shifts. A family's bare name gives its common variant.

    Raises
    ------
    TppquantError
        If the text is neither a known name nor a list of shifts.
    """
    if "=" in text:
        given = given_shifts(text)
        inverted = any(as_mass(shifts[-1]).da < 0 for shifts in given.values())
        return Label(text.strip(), "Given shifts", in_site_order(starmap(given_site, given.items())), inverted)
    name = _plain_name(text)
    if name == LABEL_FREE.name:
        return LABEL_FREE
    for family in families():
        for label in family.variants:
            if name in (family.name, label.name):
                return label
    close = difflib.get_close_matches(name, label_names(), n=1)
    advice = f"Did you mean {close[0]}? " if close else ""
    bare_names = ", ".join(dict.fromkeys(family.name for family in families()))
    raise TppquantError(f"Unknown label {text!r}. {advice}Give one of {bare_names} or none, or shifts as in {EXAMPLE}.")


def families_named(text: str) -> list[Family]:
    """The families of which this is the bare name."""
    return [family for family in families() if family.name == _plain_name(text)]


def _plain_name(text: str) -> str:
    name = text.strip().lower().replace("_", "-").replace("+", "-")
    return _ALIASES.get(name, name)


def given_shifts(text: str) -> dict[GivenSite, list[GivenShift]]:
    """Each site's shifts from light, signed, in text such as "nK=4.0251/8.0444" or "C@464.2859=13C4+15N2"."""
    shifts: dict[GivenSite, list[GivenShift]] = {}
    for item in filter(str.strip, re.split("[,;]", text)):
        sites, equals, values = (part.strip() for part in item.partition("="))
        if not (sites and equals and values):
            raise _bad_shifts(text, f"{item.strip()!r} is not of the form SITES=SHIFT")
        sites, at, reagent = sites.partition("@")
        reagent_mass = _given_shift(reagent.strip(), text) if at else None
        if isinstance(reagent_mass, Composition) or not sites:
            raise _bad_shifts(text, f"{item.strip()!r} is not of the form SITES@MASS=SHIFT")
        for site in sites.strip():
            if site not in BARE_SITES:
                raise _bad_shifts(text, f"{site!r} is neither a residue in capitals, nor n or c for a terminus")
            if GivenSite(site, reagent_mass) in shifts:
                raise _bad_shifts(text, f"{site} is given twice")
            shifts[GivenSite(site, reagent_mass)] = [_given_shift(value.strip(), text) for value in values.split("/")]
    _check_channels([[as_mass(shift).da for shift in channels] for channels in shifts.values()], text)
    return shifts


def _given_shift(value: str, text: str) -> GivenShift:
    if value and not _ENRICHED_TERM.sub("", value):
        return enrichment(" ".join(atom + (a or b) for atom, a, b in _ENRICHED_TERM.findall(value)))
    try:
        mass_da = float(value)
    except ValueError:
        mass_da = math.nan
    if not abs(mass_da) <= _MAX_SHIFT_DA:
        raise _bad_shifts(text, f"{value!r} is neither a mass up to {_MAX_SHIFT_DA:g} Da nor atoms such as 13C6+15N2")
    return stated_mass(mass_da)


def as_mass(shift: GivenShift) -> StatedMass:
    return shift if isinstance(shift, StatedMass) else StatedMass(shift.mass_da, 1e-6)


def _check_channels(shifts_da: list[list[float]], text: str) -> None:
    if len({len(channels) for channels in shifts_da}) != 1:
        raise _bad_shifts(text, "every site needs the same number of shifts")
    if too_many_channels(len(shifts_da[0]) + 1):
        raise _bad_shifts(text, f"there can be at most {MAX_CHANNELS} channels, light included")
    if len({da > 0 for channels in shifts_da for da in channels if da}) > 1:
        raise _bad_shifts(text, "shifts of both signs could cancel in a peptide")
    if len(shifts_da[0]) >= FEW_CHANNELS and any(da < 0 for channels in shifts_da for da in channels):
        raise _bad_shifts(text, "with more than three channels, give the shifts from the lightest")
    # A site may be the same in two channels, as long as another tells them apart.
    steps_da = [[b - a for a, b in pairwise([0, *map(abs, channels)])] for channels in shifts_da]
    apart = all(map(any, steps_da)) and all(map(any, zip(*steps_da, strict=True)))
    if not apart or any(step and step < MIN_SHIFT_DA for steps in steps_da for step in steps):
        raise _bad_shifts(text, f"each channel must lie at least {MIN_SHIFT_DA} Da beyond the one before")


def _bad_shifts(text: str, cause: str) -> TppquantError:
    return TppquantError(f"Cannot read the label {text!r}: {cause}. An example is {EXAMPLE}.")


def shifts_from_lightest(given: list[GivenShift]) -> list[GivenShift]:
    """The shifts above the channel of lowest mass, which negative shifts make the one called heavy."""
    if as_mass(given[-1]).da > 0:
        return given
    *between, lightest = map(as_mass, given)
    tolerance_da = max(mass.tolerance_da for mass in (*between, lightest))
    ascending_da = [mass.da for mass in reversed(between)] + [0.0]
    return [StatedMass(da - lightest.da, tolerance_da) for da in ascending_da]


def given_site(where: GivenSite, given: list[GivenShift]) -> LabelSite:
    shifts = (infer_shift(where.site, shift) for shift in shifts_from_lightest(given))
    reagent = likeliest_composition(where.site, where.reagent) if where.reagent else NOTHING
    return LabelSite(where.site, reagent, (NOTHING, *shifts))


def infer_shift(site: str, shift: GivenShift) -> Composition:
    """The enriched atoms behind a mass: a known label's, else the likeliest set that fits, else none."""
    if isinstance(shift, Composition):
        return shift
    for known in (NOTHING, *known_shifts(site)):
        if shift.fits(known):
            return known
    fit = fit_shift(shift) if shift.tolerance_da <= 0.01 else None
    # Mixtures lie so close together that one would fit any rounded mass.
    if fit and (not shift.rounded or "+" not in atoms_text(fit.shift)):
        return fit.shift
    return averagine(shift.da)
