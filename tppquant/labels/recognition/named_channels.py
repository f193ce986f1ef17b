"""The label of a search that lists its channels by name, each with all that it adds to the label's sites."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

from tppquant.chemistry.compositions import BARE_SITES, NOTHING, Composition
from tppquant.chemistry.modifications import PRECISE_DA, StatedMass, stated_mass
from tppquant.labels.catalogue import families, family_shifts, infer_shift, likeliest_composition
from tppquant.labels.label import Label, LabelSite, too_many_channels
from tppquant.labels.recognition.channels import LabelError, label_of, too_close, too_many
from tppquant.labels.shifts import MIN_SHIFT_DA, fit_shift

_KNOWN_DA = 0.0028  # under half of what lies between two labels that are sold, such as 13C2 and 2H2


def label_of_channels(names: Sequence[str], added_da: Sequence[Mapping[str, float]]) -> Label:
    """`added_da` has the reagent too. The channels may come in any order. Raises `LabelError`."""
    if too_many_channels(len(names)):
        raise too_many(len(names))
    order = sorted(range(len(names)), key=lambda channel: sum(added_da[channel].values()))
    names = [names[channel] for channel in order]
    masses_da = {
        site: [added_da[channel].get(site, 0.0) for channel in order]
        for site in BARE_SITES
        if any(site in each for each in added_da)
    }
    masses_da = {site: own for site, own in masses_da.items() if max(own) - min(own) > _KNOWN_DA}
    for one, other in combinations(range(len(names)), 2):
        apart_da = {site: abs(own[other] - own[one]) for site, own in masses_da.items()}
        if max(apart_da.values(), default=0.0) <= _KNOWN_DA:
            cause = f"the search's channels {names[one]} and {names[other]} have the same masses"
            raise LabelError(cause, "Give the label with --label.")
        for site, da in apart_da.items():
            if _KNOWN_DA < da < MIN_SHIFT_DA:
                raise too_close(site, *sorted((masses_da[site][one], masses_da[site][other])))
    return replace(label_of([_site(site, own) for site, own in masses_da.items()]), search_names=tuple(names))


def with_search_names(label: Label, own: Label) -> Label:
    """A label that the user gave takes the search's names, if all its channels are the search's."""

    def forms(of: Label) -> list[frozenset[tuple[str, int]]]:
        every = range(len(of.channels))
        return [frozenset((at.site, round(at.tags[each].mass_da)) for at in of.sites) for each in every]

    names = dict(zip(forms(own), own.search_names, strict=True))
    found = tuple(names[form] for form in forms(label) if form in names)
    return replace(label, search_names=found) if len(found) == len(label.channels) else label


def _site(site: str, masses_da: Sequence[float]) -> LabelSite:
    lightest_da = min(masses_da)
    reagent, first = _lightest_form(site, _stated(lightest_da))
    known = (NOTHING, *family_shifts(site, reagent))
    shifts = [_shift(site, da, first.mass_da - lightest_da, known) for da in masses_da]
    return LabelSite(site, reagent, tuple(shifts))


def _lightest_form(site: str, mass: StatedMass) -> tuple[Composition, Composition]:
    """As a reagent and its enriched atoms."""
    near = mass._replace(tolerance_da=max(mass.tolerance_da, _KNOWN_DA))
    for reagent in dict.fromkeys(family.reagent for family in families()):
        for shift in (NOTHING, *family_shifts(site, reagent)):
            if near.fits(reagent + shift):
                return reagent, shift
    fit = fit_shift(mass, within=BARE_SITES[site]) if not mass.rounded and mass.da >= MIN_SHIFT_DA else None
    if fit and fit.exact:
        return NOTHING, fit.shift
    return likeliest_composition(site, mass), NOTHING


def _shift(site: str, added_da: float, offset_da: float, known: Sequence[Composition]) -> Composition:
    mass = _stated(round(added_da + offset_da, 6))
    nearest = min(known, key=mass.error_da)
    if mass.error_da(nearest) <= max(_KNOWN_DA, _stated(added_da).tolerance_da):
        return nearest
    return infer_shift(site, mass)


def _stated(da: float) -> StatedMass:
    return stated_mass(da) if da else StatedMass(0.0, PRECISE_DA)
