"""Labels by the text that a user gives: a name, or the shift of each site."""

import difflib
import math
import re
from itertools import pairwise, starmap
from typing import NamedTuple

from tppquant.chemistry.compositions import BARE_SITES, NOTHING, Composition, averagine, enrichment
from tppquant.chemistry.modifications import StatedMass, stated_mass
from tppquant.errors import TppquantError
from tppquant.labels.declarations import likeliest_composition
from tppquant.labels.families import Family, families, known_shifts
from tppquant.labels.label import MAX_CHANNELS, Label, LabelSite, in_site_order
from tppquant.labels.shifts import MIN_SHIFT_DA, atoms_text, fit_shift

LABEL_FREE = Label("none", "Label-free")
EXAMPLE = "K=8.0142,R=10.0083"

_ALIASES = {"18o": "o18", "15n": "n15", "13c": "c13", "label-free": "none", "cicat": "icat-9"}
_ENRICHED_TERM = re.compile(r"(13C|2H|15N|18O)(?:\(([1-9]\d?)\)|([1-9]\d?)?(?=[\s+]|$))[\s+]*")
_MAX_SHIFT_DA = 1000.0

# A shift as the user wrote it: a mass, or the enriched atoms themselves.
GivenShift = StatedMass | Composition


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
        return shift_label(text)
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
    _check_channels([[given_da(shift) for shift in channels] for channels in shifts.values()], text)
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


def given_da(shift: GivenShift) -> float:
    return shift.mass_da if isinstance(shift, Composition) else shift.da


def _check_channels(shifts_da: list[list[float]], text: str) -> None:
    if len({len(channels) for channels in shifts_da}) != 1:
        raise _bad_shifts(text, "every site needs the same number of shifts")
    if len(shifts_da[0]) >= MAX_CHANNELS:
        raise _bad_shifts(text, f"there can be at most {MAX_CHANNELS} channels, light included")
    if len({da > 0 for channels in shifts_da for da in channels if da}) > 1:
        raise _bad_shifts(text, "shifts of both signs could cancel in a peptide")
    # A site may be the same in two channels, as long as another tells them apart.
    steps_da = [[b - a for a, b in pairwise([0, *map(abs, channels)])] for channels in shifts_da]
    apart = all(map(any, steps_da)) and all(map(any, zip(*steps_da, strict=True)))
    if not apart or any(step and step < MIN_SHIFT_DA for steps in steps_da for step in steps):
        raise _bad_shifts(text, f"each channel must lie at least {MIN_SHIFT_DA} Da beyond the one before")


def _bad_shifts(text: str, cause: str) -> TppquantError:
    return TppquantError(f"Cannot read the label {text!r}: {cause}. An example is {EXAMPLE}.")


def shifts_from_lightest(given: list[GivenShift]) -> list[GivenShift]:
    """The shifts above the channel of lowest mass, which negative shifts make the one called heavy."""
    if given_da(given[-1]) > 0:
        return given
    masses = [shift for shift in given if isinstance(shift, StatedMass)]
    tolerance_da = max(mass.tolerance_da for mass in masses)
    return [StatedMass(da - masses[-1].da, tolerance_da) for da in [*(mass.da for mass in masses[-2::-1]), 0.0]]


def shift_label(text: str) -> Label:
    """The label that these shifts describe, as far as it can be told without a search."""
    given = given_shifts(text)
    inverted = given_da(next(iter(given.values()))[-1]) < 0
    return Label(text.strip(), "Given shifts", in_site_order(starmap(given_site, given.items())), inverted)


def given_site(where: GivenSite, given: list[GivenShift]) -> LabelSite:
    shifts = (infer_shift(where.site, shift) for shift in shifts_from_lightest(given))
    reagent = likeliest_composition(where.site, where.reagent) if where.reagent else NOTHING
    return LabelSite(where.site, reagent, (NOTHING, *shifts))


def infer_shift(site: str, shift: GivenShift) -> Composition:
    """The enriched atoms behind a mass: a known label's, else the likeliest set that fits, else none."""
    if isinstance(shift, Composition):
        return shift
    if (known := next(filter(shift.fits, (NOTHING, *known_shifts(site))), None)) is not None:
        return known
    fit = fit_shift(shift) if shift.tolerance_da <= 0.01 else None
    # Mixtures lie so close together that one would fit any rounded mass.
    if fit and (not shift.rounded or "+" not in atoms_text(fit.shift)):
        return fit.shift
    return averagine(shift.da)
