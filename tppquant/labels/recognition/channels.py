"""From a search's isotopic pairs to the channels of one label, by its hits and, in doubt, its spectra."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations_with_replacement, pairwise
from typing import NamedTuple

from tppquant.chemistry.compositions import BARE_SITES, NOTHING
from tppquant.chemistry.modifications import PRECISE_DA, StatedMass
from tppquant.labels.catalogue import Family, families
from tppquant.labels.declarations import States
from tppquant.labels.label import MAX_CHANNELS, Label, LabelSite, in_site_order, site_name, too_many_channels
from tppquant.labels.recognition.partners import clearly_better
from tppquant.labels.recognition.sampled_hits import ENOUGH_HITS, SampledSearch, SeenForms
from tppquant.labels.recognition.site_pairs import SitePair, atoms_of, same_reagent
from tppquant.labels.shifts import MIN_SHIFT_DA, atoms_text, usual_shifts
from tppquant.settings import FEW_CHANNELS

_MAX_DOUBTS = 8  # each costs a look at the spectra
_COARSE_DA = 0.005  # from here on, several sets of atoms fit one mass
_STRAY_SHARE = 0.02  # of a site's hits: what wrong identifications account for


class LabelError(Exception):
    """The search gives no label that can be measured. The arguments are the cause and the advice."""


class Reading(NamedTuple):
    label: Label | None
    unlabelled: list[LabelSite]  # searched in a heavy form, but light in the hits
    unconfirmed: list[Label]  # could be the label, but the spectra do not show it


def read_label(pairs: list[SitePair], search: SampledSearch) -> Reading:
    """Raises `LabelError` for two labels, or channels that cannot be measured."""
    if uniform := [pair.at for pair in pairs if pair.uniform]:
        if others := [pair.at for pair in pairs if pair.sure and not pair.uniform]:
            raise _two_labels(uniform, others)
        return Reading(label_of(uniform), [], [])
    seen = SeenForms(search.hits, _with_implied_sites(pairs, search.states))
    sure, unconfirmed = [pair for pair in pairs if pair.sure], []
    for rank, group in enumerate(_doubtful_groups(pairs, seen)):
        by_hits = _hits_confirm(group, sure, seen)
        if by_hits or (rank < _MAX_DOUBTS and _spectra_confirm(group, sure, pairs, search, seen)):
            sure += group
        elif any(pair.plain for pair in group):
            with suppress(LabelError):
                unconfirmed.append(_build_label([pair.at for pair in group], seen))
    sites = _without_converted_proline(_with_implied_sites(sure, search.states), seen)
    if not sites:
        return Reading(None, [], unconfirmed)
    unlabelled = seen.unlabelled_sites(sites)
    first, *rest = seen.separate_labels([at for at in sites if at not in unlabelled])
    if rest:
        raise _two_labels(first, rest[0])
    return Reading(_with_best_atoms(_build_label(first, seen), sure, search), unlabelled, unconfirmed)


def _two_labels(*groups: Sequence[LabelSite]) -> LabelError:
    one, other = (label_of([at.with_unshifted() for at in sites]).name for sites in groups)
    return LabelError(f"the search has two labels, {one} and {other}", "Name the one to quantify with --label.")


def _with_implied_sites(pairs: Sequence[SitePair], states: States) -> list[LabelSite]:
    """A reagent labels every site that it takes, even where only its light form was searched."""
    found = {}
    for pair in pairs:
        reagent = pair.at.reagent
        usual = [site for f in families() if f.reagent == reagent and pair.at.site in f.sites for site in f.sites]
        for site in BARE_SITES if reagent else ():
            static = any(state.variable is None and state.mass.fits(reagent) for state in states[site])
            if (static or site in usual) and not any(o.at.site == site and same_reagent(o, pair) for o in pairs):
                found[site, reagent] = pair.at._replace(site=site)
    return [pair.at for pair in pairs] + list(found.values())


def _without_converted_proline(sites: list[LabelSite], seen: SeenForms) -> list[LabelSite]:
    """Heavy proline beside heavy arginine is what cells make of it, unless the hits always have the two together."""
    own = {at.site: at.with_unshifted() for at in sites if not at.reagent}
    if "P" not in own or "R" not in own or seen.together(own["R"], own["P"]).agree:
        return sites
    made = [shift.atoms for _, shift in Label("", "", (own["R"],)).side_products("P")]
    converted = all(shift.atoms in made for shift in own["P"].shifts[1:])
    return [at for at in sites if not (converted and at.key == ("P", NOTHING))]


def _doubtful_groups(pairs: Sequence[SitePair], seen: SeenForms) -> list[list[SitePair]]:
    """A reagent's sites stand or fall together. Those that look isotopic and have many hits come first."""
    groups: dict[object, list[SitePair]] = {}
    for pair in pairs:
        if not pair.sure:
            groups.setdefault(pair.at.reagent or pair.at.site, []).append(pair)
    return sorted(groups.values(), key=lambda own: (not own[0].plain, -seen.has(*(pair.at for pair in own)).sum()))


def _hits_confirm(group: list[SitePair], sure: list[SitePair], seen: SeenForms) -> bool:
    """Whether hits are heavy here whenever they are heavy on a sure site."""
    if any(seen.together(other.at, pair.at).agree for other in sure for pair in group):
        return True
    # One of a series, such as tagged glycans, has too few hits of its own and the shift of the others.
    return group[0].plain and any(group[0].at.site == o.at.site and group[0].at.shifts == o.at.shifts for o in sure)


def _spectra_confirm(
    group: list[SitePair], sure: list[SitePair], pairs: list[SitePair], search: SampledSearch, seen: SeenForms
) -> bool:
    carriers = search.hits.take(seen.has(*(pair.at for pair in group)))
    least_share = 0.1 if group[0].plain and group[0].tolerance_da <= PRECISE_DA else 0.25
    for company in dict.fromkeys([(*sure, *group), tuple(pairs), tuple(group)]):
        with suppress(LabelError):
            label = _build_label(_with_implied_sites(company, search.states), seen)
            for option in [label, *_with_other_atoms(label, group[0])]:
                partners = search.count_partners(carriers, option)
                if partners and partners.confirm(least_share):
                    return True
    return False


def _with_best_atoms(label: Label, pairs: Sequence[SitePair], search: SampledSearch) -> Label:
    """Where the masses are too coarse to name the atoms, the likeliest stand unless others pair clearly more ions."""
    for pair in pairs:
        options = _with_other_atoms(label, pair)
        best = search.partners(label) if options else None
        for option in options:
            partners = search.partners(option)
            if clearly_better(partners, best):
                label, best = option, partners
    return label


def _with_other_atoms(label: Label, pair: SitePair) -> list[Label]:
    """The label with one coarse shift of this pair read as other atoms, on all sites of the same reagent."""
    if pair.tolerance_da <= _COARSE_DA:
        return []
    site, reagent, shifts = pair.at
    alike = [at for at in label.sites if at.reagent == reagent and (reagent or at.site == site)]
    options = []
    for shift in filter(None, shifts):
        for other in usual_shifts(StatedMass(shift.mass_da, min(2 * pair.tolerance_da, 0.3)), atoms_of(site, reagent)):
            swapped = {at: at._replace(shifts=tuple(other if s == shift else s for s in at.shifts)) for at in alike}
            sites = tuple(swapped.get(at, at) for at in label.sites)
            if other.atoms != shift.atoms and sites != label.sites:
                options.append(label_of(sites))
    return options


def too_close(site: str, low_da: float, high_da: float) -> LabelError:
    return LabelError(
        f"the label's forms of {site_name(site)}, {low_da:+.4f} and {high_da:+.4f}, are only {high_da - low_da:.4f} Da "
        "apart, as in NeuCode or other mass-defect labelling",
        f"Channels under {MIN_SHIFT_DA} Da apart share their isotope peaks, and tppquant cannot quantify them.",
    )


def too_many(channels: int) -> LabelError:
    return LabelError(
        f"the search has {channels} channels, and at most {MAX_CHANNELS} can be quantified together",
        "Give the shifts of those that you want with --label.",
    )


def _build_label(sites: Sequence[LabelSite], seen: SeenForms) -> Label:
    """Raises `LabelError` for too many channels or too close ones."""
    # One 18O beside two is incomplete exchange, not a channel.
    termini = [at for at in sites if at.site == "c" and not at.reagent]
    oxygen = [at for at in termini if all(shift.count("18O") for shift in at.shifts if shift)]
    sites = [at._replace(shifts=(NOTHING, at.shifts[-1])) if at in oxygen else at for at in sites]
    if any(not at.shifts[0] for at in sites) or all(len(at.shifts) == 1 for at in sites):
        sites = [at.with_unshifted() for at in sites]
    counts = {len(at.shifts) for at in sites}
    measurable = len(counts) == 1 and not too_many_channels(max(counts)) and not close_forms(sites)
    if not measurable or max(counts) > FEW_CHANNELS:
        identified = [_identified_forms(at, seen) for at in sites]
        # A duplex may be searched with all of a reagent's forms. But in a multiplex, one without hits is a weak sample.
        if not measurable or max(len(at.shifts) for at in identified) <= FEW_CHANNELS:
            sites = identified
    if close := close_forms(sites):
        raise too_close(*close[0])
    fullest = max(sites, key=lambda at: len(at.shifts))
    if too_many_channels(len(fullest.shifts)):
        raise too_many(len(fullest.shifts))
    return label_of([_padded(at, fullest, seen) for at in sites])


def close_forms(sites: Sequence[LabelSite]) -> list[tuple[str, float, float]]:
    steps = [(at.site, low.mass_da, high.mass_da) for at in sites for low, high in pairwise(at.tags)]
    return [(site, low_da, high_da) for site, low_da, high_da in steps if high_da - low_da < MIN_SHIFT_DA]


def _identified_forms(at: LabelSite, seen: SeenForms) -> LabelSite:
    hits = seen.forms(at).sum(axis=0)
    kept = tuple(shift for shift, count in zip(at.shifts, hits, strict=True) if count > _STRAY_SHARE * hits.sum())
    return at._replace(shifts=kept) if hits.sum() >= ENOUGH_HITS and len(kept) > 1 else at


def _padded(at: LabelSite, fullest: LabelSite, seen: SeenForms) -> LabelSite:
    """A site with fewer forms than there are channels repeats one: the heaviest, unless the hits say otherwise."""
    together = seen.forms(fullest).T.astype(int) @ seen.forms(at)
    forms, channels = range(len(at.shifts)), range(len(fullest.shifts))
    ways = [way for way in combinations_with_replacement(forms, len(channels)) if set(way) == set(forms)]
    best = max(ways[::-1], key=lambda way: together[channels, way].sum())
    return at._replace(shifts=tuple(at.shifts[form] for form in best))


def label_of(sites: Sequence[LabelSite]) -> Label:
    """By the catalogue where it can be, and else by text that `--label` takes."""
    sites = in_site_order(sites)
    for label in (label for family in families() for label in family.variants):
        if label.sites == sites:
            return label
    if family := _family_of(sites):
        usual = tuple(at for at in sites if at.site in family.sites)
        return Label(next((v.name for v in family.variants if v.sites == usual), family.name), family.title, sites)
    groups: dict[tuple[str, str], str] = {}
    for at in sites:
        differs = any(other.site == at.site and other.shifts != at.shifts for other in sites)
        reagent = f"@{at.reagent.mass_da:.4f}" if differs else ""
        above_first = [shift - at.shifts[0] for shift in at.shifts[1:]]
        shifts = "/".join(atoms_text(shift) or f"{shift.mass_da:.4f}" for shift in above_first)
        groups[reagent, shifts] = groups.get((reagent, shifts), "").removesuffix(at.site) + at.site
    name = ",".join(f"{where}{reagent}={shifts}" for (reagent, shifts), where in groups.items())
    return Label(name, "Isotope label", sites)


def _family_of(sites: Sequence[LabelSite]) -> Family | None:
    for family in families():
        if family.variants[0].uniform_atom or not any(at.site in family.sites for at in sites):
            continue
        # A reagent has the same shifts on any site.
        known = {at.site: set(family.shifts(family.sites[0] if family.reagent else at.site)) for at in sites}
        if all(at.reagent == family.reagent and set(at.shifts) <= known[at.site] for at in sites):
            return family
    return None
