"""Labels by the text that a user gives: a name, or the shift of each site."""

import difflib
import math
import re
from itertools import pairwise, product

from tppquant.chemistry.compositions import BARE_SITES, NOTHING, Composition, averagine, enrichment
from tppquant.chemistry.modifications import PRECISE_DA, StatedMass, stated_mass
from tppquant.errors import TppquantError
from tppquant.labels.families import Family, families, known_shifts
from tppquant.labels.label import MAX_CHANNELS, Label, label_sites

LABEL_FREE = Label("none", "Label-free")
EXAMPLE = "K=8.0142,R=10.0083"

_ALIASES = {"18o": "o18", "15n": "n15", "13c": "c13", "label-free": "none", "cicat": "icat-9"}
_ENRICHED = ("13C", "2H", "15N", "18O")
_ENRICHED_TERM = re.compile(r"(13C|2H|15N|18O)(?:\(([1-9]\d?)\)|([1-9]\d?)?(?=[\s+]|$))[\s+]*")
# Closer channels would share their isotope peaks, and farther ones are no label.
_MIN_SHIFT_DA, _MAX_SHIFT_DA = 0.9, 1000.0
_MAX_NEUTRONS = 24

# A shift as the user wrote it: a mass, or the enriched atoms themselves.
GivenShift = StatedMass | Composition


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


def given_shifts(text: str) -> dict[str, list[GivenShift]]:
    """Each site's shifts from light, signed, in text such as "nK=4.0251/8.0444"."""
    shifts: dict[str, list[GivenShift]] = {}
    for item in filter(str.strip, re.split("[,;]", text)):
        sites, equals, values = (part.strip() for part in item.partition("="))
        if not (sites and equals and values):
            raise _bad_shifts(text, f"{item.strip()!r} is not of the form SITES=SHIFT")
        for site in sites:
            if site not in BARE_SITES:
                raise _bad_shifts(text, f"{site!r} is neither a residue in capitals, nor n or c for a terminus")
            if site in shifts:
                raise _bad_shifts(text, f"{site} is given twice")
            shifts[site] = [_given_shift(value.strip(), text) for value in values.split("/")]
    _check_channels([[_mass_da(shift) for shift in channels] for channels in shifts.values()], text)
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


def _mass_da(shift: GivenShift) -> float:
    return shift.mass_da if isinstance(shift, Composition) else shift.da


def _check_channels(shifts_da: list[list[float]], text: str) -> None:
    if len({len(channels) for channels in shifts_da}) != 1:
        raise _bad_shifts(text, "every site needs the same number of shifts")
    if len(shifts_da[0]) >= MAX_CHANNELS:
        raise _bad_shifts(text, f"there can be at most {MAX_CHANNELS} channels, light included")
    if len({da > 0 for channels in shifts_da for da in channels if da}) > 1:
        raise _bad_shifts(text, "shifts of both signs could cancel in a peptide")
    if any(b - a < _MIN_SHIFT_DA for channels in shifts_da for a, b in pairwise([0, *map(abs, channels)])):
        raise _bad_shifts(text, f"each channel must lie at least {_MIN_SHIFT_DA} Da beyond the one before")


def _bad_shifts(text: str, cause: str) -> TppquantError:
    return TppquantError(f"Cannot read the label {text!r}: {cause}. An example is {EXAMPLE}.")


def shifts_from_lightest(given: list[GivenShift]) -> list[GivenShift]:
    """The shifts above the channel of lowest mass, which negative shifts make the one called heavy."""
    if _mass_da(given[0]) > 0:
        return given
    masses = [shift for shift in given if isinstance(shift, StatedMass)]
    tolerance_da = max(mass.tolerance_da for mass in masses)
    return [StatedMass(da - masses[-1].da, tolerance_da) for da in [*(mass.da for mass in masses[-2::-1]), 0.0]]


def shift_label(text: str) -> Label:
    """The label that these shifts describe, as far as it can be told without a search."""
    given = given_shifts(text)
    shifts = {
        site: [NOTHING, *(infer_shift(site, shift) for shift in shifts_from_lightest(channels))]
        for site, channels in given.items()
    }
    inverted = _mass_da(next(iter(given.values()))[0]) < 0
    return Label(text.strip(), "Given shifts", label_sites(shifts), inverted)


def infer_shift(site: str, shift: GivenShift) -> Composition:
    """The enriched atoms behind a mass: a known label's, else the simplest set that fits, else none."""
    if isinstance(shift, Composition):
        return shift
    if known := next(filter(shift.fits, known_shifts(site)), None):
        return known
    neutrons = round(shift.da)
    if neutrons > _MAX_NEUTRONS or shift.tolerance_da > 0.01:
        return averagine(shift.da)
    fitting = []
    for carbon, nitrogen, oxygen in product(range(neutrons + 1), range(neutrons + 1), range(3)):
        counts = (carbon, neutrons - carbon - nitrogen - 2 * oxygen, nitrogen, oxygen)
        kinds = sum(count > 0 for count in counts)
        # Mixtures lie so close together that one would fit any rounded mass.
        if counts[1] >= 0 and kinds <= (2 if shift.tolerance_da <= PRECISE_DA else 1):
            candidate = enrichment(" ".join(f"{atom}{count}" for atom, count in zip(_ENRICHED, counts, strict=True)))
            if shift.fits(candidate):
                fitting.append((kinds, shift.error_da(candidate), candidate))
    return min(fitting, key=lambda fit: fit[:2])[2] if fitting else averagine(shift.da)
