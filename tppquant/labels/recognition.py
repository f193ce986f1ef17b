"""Telling from a search which label the samples carry."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from tppquant.chemistry.compositions import BARE_SITES, NOTHING, Composition
from tppquant.chemistry.modifications import StatedMass, stated_mass
from tppquant.errors import TppquantError
from tppquant.identifications.table import Identifications
from tppquant.labels.catalogue import EXAMPLE, families_named, given_shifts, named_label, shifts_from_lightest
from tppquant.labels.declarations import (
    SiteState,
    declared_searches,
    describe_declared,
    likeliest_composition,
    search_states,
)
from tppquant.labels.families import Family, families
from tppquant.labels.family_match import FamilyMatch, carried_shift, match_family
from tppquant.labels.label import MAX_CHANNELS, Label, LabelSite, label_sites, site_name

States = dict[str, list[SiteState]]

# 3 ppm of a 1000 Da peptide: from here on, rounding would take up much of an extraction window.
_NOTABLE_ROUNDING_DA = 0.003


class _Candidate(NamedTuple):
    family: Family
    match: FamilyMatch


class _Source(NamedTuple):
    """What messages say of the search."""

    path: Path
    declared: str


def recognise_label(psms: Identifications, requested: str | None = None) -> tuple[Label, list[str]]:
    """The label to quantify with, and warnings about it.

    Parameters
    ----------
    psms
        All searches count, since the channels may have been searched one at a time.
    requested
        A name or shifts, as `named_label` takes them. A family's bare name follows the variant of the search.

    Raises
    ------
    TppquantError
        If nothing was requested and the search has no label, or more than one.
    """
    asked = None if requested is None else named_label(requested)
    searches = declared_searches(psms)
    states, search = search_states(searches), _Source(psms.path, describe_declared(searches))
    if requested is None or asked is None:
        label = _recognised(search, states)
    elif "=" in requested:
        label = _fitted_to_search(asked, states)
    else:
        found = _candidates(families_named(requested), states, named=True)
        label = _variant(found[0], search) if found else _common_variant(asked, families_named(requested), states)
    label = _on_declared_sites(label, states, extend=requested is None or "=" not in requested)
    warnings = _undeclared_warnings(label, search, states) + _rounding_warnings(label, states)
    if requested is not None and label.sites:
        warnings += _departure_warnings(label, search, states)
    return label, warnings + (_given_rounding_warnings(label) if requested and "=" in requested else [])


def _candidates(among: list[Family] | tuple[Family, ...], states: States, named: bool) -> list[_Candidate]:
    """The families that the search shows, the one that explains most first."""
    found = [_Candidate(family, seen) for family in among if (seen := match_family(family, states, named))]
    return sorted(found, key=lambda c: (-len(c.match.heavy_states), not c.family.reagent, c.match.error_da))


def _recognised(search: _Source, states: States) -> Label:
    found = _candidates(families(), states, named=False)
    if not found:
        raise TppquantError(
            f"{search.path}: no isotope label was recognised. The search declares {search.declared}. Name the label "
            f"with --label (such as silac, dimethyl or n15), give its shifts (--label {EXAMPLE}), or use --label none."
        )
    for rival in found[1:]:
        if not rival.match.heavy_states & found[0].match.heavy_states:
            raise TppquantError(
                f"{search.path}: the search has two labels, {found[0].family.name} and {rival.family.name}. "
                f"It declares {search.declared}. Name the one to quantify with --label."
            )
    return _variant(found[0], search)


def _variant(candidate: _Candidate, search: _Source) -> Label:
    family, shifts = candidate.family, candidate.match.shifts
    channels = max(map(len, shifts.values()))
    if channels > MAX_CHANNELS:
        raise TppquantError(
            f"{search.path}: the search has {channels} {family.title} channels, and at most {MAX_CHANNELS} can be "
            f"quantified together. Choose with --label: {', '.join(label.name for label in family.variants)}."
        )
    # A site with fewer forms than there are channels has its heaviest form in the rest.
    padded = {site: seen + seen[-1:] * (channels - len(seen)) for site, seen in shifts.items()}
    sites = label_sites(padded, family.reagent)
    return next((label for label in family.variants if label.sites == sites), Label(family.name, family.title, sites))


def _common_variant(asked: Label, named: list[Family], states: States) -> Label:
    """With only the light form declared, its reagent can still tell two families of one name apart."""
    usual = (family.variants[0] for family in named)
    return next((label for label in usual if any(_declares(states, s.site, s.tags[0]) for s in label.sites)), asked)


def _declares(states: States, site: str, addition: Composition) -> bool:
    return any(state.mass.fits(addition) for state in states[site])


def _fitted_to_search(asked: Label, states: States) -> Label:
    """Given shifts, with the exact formulas and the reagent that the search shows them to have."""
    given = {site: shifts_from_lightest(shifts) for site, shifts in given_shifts(asked.name).items()}

    def agrees(site: str, shifts: list[Composition]) -> bool:
        return len(shifts) == len(given[site]) + 1 and all(
            wanted.fits(shift - shifts[0])
            if isinstance(wanted, StatedMass)
            else wanted.atoms == (shift - shifts[0]).atoms
            for wanted, shift in zip(given[site], shifts[1:], strict=True)
        )

    found = _candidates(families(), states, named=True)
    sites = []
    for site in asked.sites:
        known = (LabelSite(site.site, c.family.reagent, tuple(c.match.shifts.get(site.site, ()))) for c in found)
        match = next((option for option in known if agrees(site.site, list(option.shifts))), None)
        sites.append(match or site._replace(reagent=_reagent_under(site, states[site.site], asked.inverted)))
    return replace(asked, sites=tuple(sites))


def _reagent_under(site: LabelSite, states: list[SiteState], inverted: bool) -> Composition:
    """What the channel of lowest mass carries, where the search pairs it with the others."""
    shift = site.shifts[-1]
    for low in sorted(states, key=lambda state: state.mass.da):
        for high in states:
            if abs(high.mass.da - low.mass.da - shift.mass_da) <= max(low.mass.tolerance_da, high.mass.tolerance_da):
                return likeliest_composition(site.site, low.mass)
    # With a negative shift and no such pair, what was searched is the channel of highest mass.
    lowest = stated_mass(states[0].mass.da - shift.mass_da)
    return likeliest_composition(site.site, lowest) if inverted else NOTHING


def _on_declared_sites(label: Label, states: States, extend: bool) -> Label:
    """Follow a reagent to the further sites it was searched on; without it anywhere, only its shifts are left."""
    if not extend or not label.sites or not label.sites[0].reagent:
        return label
    if not any(_declares(states, site.site, tag) for site in label.sites for tag in site.tags):
        return replace(label, sites=tuple(site._replace(reagent=NOTHING) for site in label.sites))
    model = label.sites[0]
    further = [site for site in BARE_SITES if not label.site(site) and _declares(states, site, model.tags[-1])]
    return replace(label, sites=label.sites + tuple(model._replace(site=site) for site in further))


def _undeclared_warnings(label: Label, search: _Source, states: States) -> list[str]:
    searched = Counter(
        site.site
        for site in label.sites
        for state in states[site.site]
        if carried_shift(site.site, state, states[site.site], site.reagent, site.shifts[1:], stacked=True)
    )
    # A reagent need not have been searched on every site it could take; a site's own atoms are always there.
    missing = [s.site for s in label.sites if not searched[s.site] and not (searched and s.reagent) and s.site != "O"]
    if not missing:
        return []
    where = f" on {', '.join(map(site_name, missing))}" if searched else ""
    return [
        f"The search did not declare the label {label.name}{where}, so only light peptides can have been identified"
        f"{' there' if searched else ''}. It declares {search.declared}."
    ]


def _departure_warnings(label: Label, search: _Source, states: States) -> list[str]:
    """Where a label that was asked for differs from the search's own in a way that nothing else would show."""
    try:
        own = _on_declared_sites(_recognised(search, states), states, extend=True)
    except TppquantError:  # no label, or several, so the user had to choose
        return []
    reading = f"By itself the search reads as {own.name} ({own.description})."
    if left_out := [site_name(site.site) for site in own.sites if not label.site(site.site)]:
        return [
            f"{label.name} leaves out the label on {', '.join(left_out)}, so peptides that carry it there get a wrong "
            f"ratio or none. {reading}"
        ]
    if len(label.channels) > len(own.channels):
        return [f"The search declared only {len(own.channels)} of the channels of {label.name}. {reading}"]
    return []


def _rounding_warnings(label: Label, states: States) -> list[str]:
    snapped: dict[str, None] = {}
    for site in label.sites:
        for state in states[site.site]:
            tag = min(site.tags, key=state.mass.error_da)
            if state.mass.fits(tag) and abs(state.written_da - tag.mass_da) > _NOTABLE_ROUNDING_DA:
                snapped[f"{site_name(site.site)} {state.written_da:+g} as {tag.mass_da:+.4f}"] = None
    if not snapped:
        return []
    return [f"The search's label masses are too coarse to extract with. Took {', '.join(list(snapped)[:6])}."]


def _given_rounding_warnings(label: Label) -> list[str]:
    warnings = []
    for name, given in given_shifts(label.name).items():
        site = label.site(name)
        assert site is not None
        for mass, used_da in zip(given, label.stated_shifts_da(site), strict=True):
            if not isinstance(mass, StatedMass) or not mass.rounded:
                continue
            start = f"The shift {mass.da:+g} on {site_name(name)} is rounded"
            if abs(mass.da - used_da) > _NOTABLE_ROUNDING_DA:
                warnings.append(f"{start}; took {used_da:+.4f}.")
            elif abs(mass.da - used_da) < 1e-9:
                warnings.append(f"{start} and fits no known label, so it may miss the partner. Give four decimals.")
    return warnings
