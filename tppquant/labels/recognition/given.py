"""Fits a label that the user gave, by name or by shifts, to what the search declares."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

from tppquant.chemistry.compositions import BARE_SITES, NOTHING, Composition, averagine, enrichment
from tppquant.chemistry.modifications import PRECISE_DA, StatedMass, stated_mass
from tppquant.labels import catalogue
from tppquant.labels.catalogue import Family, GivenShift, as_mass, families, known_shifts, likeliest_composition
from tppquant.labels.declarations import States, declares
from tppquant.labels.label import Label, LabelSite, in_site_order, site_name
from tppquant.labels.recognition.partners import clearly_better
from tppquant.labels.recognition.sampled_hits import SampledSearch
from tppquant.labels.recognition.site_pairs import SitePair, site_pairs

# Nobody searches with one label and means another this close. 13C6 and 13C2 2H4 differ by 0.0117.
_SNAP_DA = 0.012
# 3 ppm of a 1000 Da peptide: from here on, a difference would take up much of an extraction window.
NOTABLE_DA = 0.003


def fitted_shifts(asked: Label, search: SampledSearch) -> tuple[Label, list[str]]:
    """Given shifts, with the exact formulas and the reagents that the search shows them to have; and notes."""
    pairs = site_pairs(search.states, [family for family in families() if family.reagent])
    sites: dict[tuple[str, Composition], LabelSite] = {}
    typed_at: dict[tuple[str, Composition], list[GivenShift]] = {}
    undecided: dict[StatedMass, list[str]] = {}
    for where, given in catalogue.given_shifts(asked.name).items():
        typed = catalogue.given_site(where, given)
        wanted = [as_mass(shift) for shift in catalogue.shifts_from_lightest(given)]
        own = [pair for pair in pairs if pair.at.site == where.site]
        if where.reagent:
            own = [p for p in own if abs(p.at.tags[0].mass_da - where.reagent.da) <= _SNAP_DA + p.tolerance_da]
        found = list(filter(None, (_within(pair, typed, wanted) for pair in own)))
        if not found:
            if len(wanted) == 1 and wanted[0].rounded:
                undecided.setdefault(wanted[0], []).append(where.site)
            found = [typed if where.reagent else _between_states(typed, wanted, search.states, asked.inverted)]
        sites |= {at.key: at for at in found}
        typed_at |= {at.key: given for at in found}
    label = replace(asked, sites=in_site_order(sites.values()))
    for mass, names in undecided.items():
        label = _likeliest_decimals(label, mass, names, search)
    notes = [note for at in label.sites for note in _notes(typed_at[at.key], at, asked, at != sites[at.key])]
    return label, list(dict.fromkeys(notes))


def _likeliest_decimals(label: Label, mass: StatedMass, names: list[str], search: SampledSearch) -> Label:
    """A 4 may be 2H4 or 13C3 15N, and may be meant as it stands. The usual reading wins a close call."""
    known = [shift for site in (*names, *BARE_SITES) for shift in known_shifts(site)]
    pure = [enrichment(atom) * round(mass.da) for atom in ("13C", "2H", "15N")]
    rivals = []
    for shift in dict.fromkeys(filter(mass.fits, [*known, *pure, averagine(mass.da)])):
        shifted = {at: at._replace(shifts=(at.shifts[0], at.shifts[0] + shift)) for at in label.sites}
        rivals.append(replace(label, sites=tuple(shifted[at] if at.site in names else at for at in label.sites)))
    usual = search.partners(label) if len(rivals) > 1 else None
    if usual is None or usual.confirm(0.85):
        return label
    seen = {rival: partners for rival in rivals if rival != label and (partners := search.partners(rival))}
    best = max(seen, key=lambda rival: seen[rival].beyond_chance, default=label)
    return best if clearly_better(seen.get(best), usual) else label


def _within(pair: SitePair, typed: LabelSite, wanted: Sequence[StatedMass]) -> LabelSite | None:
    """The forms of a declared pair that lie as far apart as was typed."""
    forms = pair.at.shifts if len(pair.at.shifts) > 1 and pair.at.shifts[0] else ()
    forms = (*forms, *(shift for shift in pair.at.with_unshifted().shifts if shift not in forms))
    for first in forms:
        shifts = [first]
        for mass, own in zip(wanted, typed.shifts[1:], strict=True):
            nearest = min(forms, key=lambda shift: mass.error_da(shift - first))
            error_da = mass.error_da(nearest - first)
            if error_da > max(mass.tolerance_da, pair.tolerance_da, _SNAP_DA):
                break
            # The user may know decimals or atoms that the search does not show.
            finer = mass.tolerance_da < pair.tolerance_da and 1e-5 < error_da <= pair.tolerance_da
            shifts.append(first + own if finer else nearest)
        else:
            return pair.at._replace(shifts=tuple(shifts))
    return None


def _between_states(typed: LabelSite, wanted: Sequence[StatedMass], states: States, inverted: bool) -> LabelSite:
    """For a shift that is not one of isotopes, or that was not searched."""
    shift, masses = typed.shifts[-1], [state.mass for state in states[typed.site]]
    for low, high in combinations(sorted(masses, key=lambda mass: mass.da), 2):
        error_da, tolerance_da = abs(high.da - low.da - shift.mass_da), max(low.tolerance_da, high.tolerance_da)
        if error_da <= max(tolerance_da, _SNAP_DA):
            if error_da > tolerance_da or (wanted[-1].rounded and tolerance_da <= PRECISE_DA):
                shift = catalogue.infer_shift(typed.site, StatedMass(high.da - low.da, tolerance_da))
            return LabelSite(typed.site, likeliest_composition(typed.site, low), (*typed.shifts[:-1], shift))
    # With a negative shift and no such pair, what was searched is the channel of highest mass.
    lowest = stated_mass(masses[0].da - shift.mass_da)
    return typed._replace(reagent=likeliest_composition(typed.site, lowest)) if inverted else typed


def _notes(given: list[GivenShift], at: LabelSite, asked: Label, by_spectra: bool) -> Iterator[str]:
    for mass, used_da in zip(map(as_mass, given), asked.stated_shifts_da(at), strict=True):
        start, off_da = f"The shift {mass.da:+g} on {site_name(at.site)}", abs(mass.da - used_da)
        if by_spectra:
            yield f"{start} is rounded; took {used_da:+.4f}, which the spectra fit best."
        elif not mass.rounded and off_da > PRECISE_DA:
            yield f"{start} is close to the search's {used_da:+.4f}; took that."
        elif mass.rounded and off_da > NOTABLE_DA:
            yield f"{start} is rounded; took {used_da:+.4f}."
        elif mass.rounded and mass.da and off_da < 1e-9:
            yield f"{start} is rounded and fits no known label, so it may miss the partner. Give four decimals."


def of_families(pairs: Sequence[SitePair], named: Sequence[Family]) -> list[SitePair]:
    """The pairs that a family's bare name can mean, which the name makes sure."""

    def belongs(pair: SitePair, family: Family) -> bool:
        if pair.uniform or family.variants[0].uniform_atom:
            return pair.at in family.variants[0].sites
        if family.reagent or pair.at.reagent:
            return pair.at.reagent == family.reagent
        return (pair.at.site == "c") == ("c" in family.sites) and (pair.sure or pair.at.site in family.sites)

    for family in named:
        if own := [pair._replace(sure=True) for pair in pairs if belongs(pair, family)]:
            return own
    return []


def fitted_name(asked: Label, named: Sequence[Family], states: States) -> Label:
    """A variant's full name, or the bare name of `named` families of which no heavy form was searched."""
    # With only the light form declared, its reagent can still tell two families of one name apart.
    usual = (family.variants[0] for family in named)
    label = next((label for label in usual if any(declares(states, s.site, s.tags[0]) for s in label.sites)), asked)
    if not label.sites or not label.sites[0].reagent:
        return label
    if not any(declares(states, site.site, tag) for site in label.sites for tag in site.tags):
        return replace(label, sites=tuple(site._replace(reagent=NOTHING) for site in label.sites))
    model = label.sites[0]  # a reagent is followed to the further sites that it was searched on
    further = [site for site in BARE_SITES if not label.site(site) and declares(states, site, model.tags[-1])]
    return replace(label, sites=in_site_order([*label.sites, *(model._replace(site=site) for site in further)]))
