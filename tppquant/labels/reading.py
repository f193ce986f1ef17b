"""From a search's isotopic pairs to the one label that they make, by its hits and, in doubt, its spectra."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from tppquant.chemistry.compositions import BARE_SITES, NOTHING
from tppquant.chemistry.modifications import PRECISE_DA, StatedMass
from tppquant.identifications.table import Identifications
from tppquant.labels.agreement import SeenForms, separate_labels, unlabelled_sites, with_light
from tppquant.labels.channels import LabelError, build_label, named
from tppquant.labels.declarations import States
from tppquant.labels.families import families
from tppquant.labels.label import Label, LabelSite
from tppquant.labels.shifts import usual_shifts
from tppquant.labels.site_pairs import SitePair, same_reagent
from tppquant.labels.witness import Witness, clearly_better

_MAX_DOUBTS = 8  # each costs a look at the spectra
_COARSE_DA = 0.005  # from here on, several sets of atoms fit one mass


class Reading(NamedTuple):
    label: Label | None
    unlabelled: list[LabelSite]  # searched in a heavy form, but light in the hits
    unconfirmed: list[Label]  # could be the label, but the spectra do not show it


def read_label(pairs: list[SitePair], states: States, sample: Identifications, witness: Witness | None) -> Reading:
    """Raises `LabelError` for two labels, or channels that cannot be measured."""
    if uniform := [pair.at for pair in pairs if pair.uniform]:
        if others := [pair.at for pair in pairs if pair.sure and not pair.uniform]:
            raise _two_labels(uniform, others)
        return Reading(named(uniform), [], [])
    seen = SeenForms(sample, [pair.at for pair in pairs] + _implied_sites(pairs, states))
    sure, unconfirmed = [pair for pair in pairs if pair.sure], []
    for group in _doubtful_groups(pairs, seen):
        if _confirmed(group, sure, pairs, states, sample, seen, witness):
            sure += group
        elif any(pair.plain for pair in group):
            with suppress(LabelError):
                unconfirmed.append(build_label([pair.at for pair in group], seen))
    sites = _without_converted_proline([pair.at for pair in sure], seen) + _implied_sites(sure, states)
    if not sites:
        return Reading(None, [], unconfirmed)
    unlabelled = unlabelled_sites(sites, seen)
    first, *rest = separate_labels([at for at in sites if at not in unlabelled], seen)
    if rest:
        raise _two_labels(first, rest[0])
    label = build_label(first, seen)
    return Reading(_with_best_atoms(label, sure, sample, witness) if witness else label, unlabelled, unconfirmed)


def _two_labels(*groups: Sequence[LabelSite]) -> LabelError:
    one, other = (named([with_light(at) for at in sites]).name for sites in groups)
    return LabelError(f"the search has two labels, {one} and {other}", "Name the one to quantify with --label.")


def _implied_sites(pairs: Sequence[SitePair], states: States) -> list[LabelSite]:
    """A reagent labels every site that it takes, even where only its light form was searched."""
    found = {}
    for pair in pairs:
        reagent = pair.at.reagent
        usual = [site for f in families() if f.reagent == reagent and pair.at.site in f.sites for site in f.sites]
        for site in BARE_SITES if reagent else ():
            static = any(state.variable is None and state.mass.fits(reagent) for state in states[site])
            if (static or site in usual) and not any(o.at.site == site and same_reagent(o, pair) for o in pairs):
                found[site, reagent] = pair.at._replace(site=site)
    return list(found.values())


def _without_converted_proline(sites: list[LabelSite], seen: SeenForms) -> list[LabelSite]:
    """Heavy proline beside heavy arginine is what cells make of it, unless the hits always have the two together."""
    own = {at.site: with_light(at) for at in sites if not at.reagent}
    if "P" not in own or "R" not in own or seen.together(own["R"], own["P"]).agree:
        return sites
    made = [shift.atoms for _, shift in Label("", "", (own["R"],)).side_products("P")]
    converted = all(shift.atoms in made for shift in own["P"].shifts[1:])
    return [at for at in sites if not (converted and at[:2] == ("P", NOTHING))]


def _doubtful_groups(pairs: Sequence[SitePair], seen: SeenForms) -> list[list[SitePair]]:
    """A reagent's sites stand or fall together. Those that look isotopic and have many hits come first."""
    groups: dict[object, list[SitePair]] = {}
    for pair in pairs:
        if not pair.sure:
            groups.setdefault(pair.at.reagent or pair.at.site, []).append(pair)
    return sorted(groups.values(), key=lambda group: (not group[0].plain, -int(_carriers(group, seen).sum())))


def _carriers(group: Sequence[SitePair], seen: SeenForms) -> np.ndarray:
    return np.asarray(np.any([seen.has(pair.at) for pair in group], axis=0))


def _confirmed(
    group: list[SitePair], sure: list[SitePair], pairs: list[SitePair], states: States, sample: Identifications,
    seen: SeenForms, witness: Witness | None,
) -> bool:  # fmt: skip
    """By hits that are heavy here whenever they are heavy on a sure site, or else by partners in the spectra."""
    if any(seen.together(other.at, pair.at).agree for other in sure for pair in group):
        return True
    # One of a series, such as tagged glycans, has too few hits of its own and the shift of the others.
    if any(group[0].at.site == o.at.site and group[0].at.shifts == o.at.shifts and group[0].plain for o in sure):
        return True
    if witness is None or _doubtful_groups(pairs, seen).index(group) >= _MAX_DOUBTS:
        return False
    carriers, exact = sample.take(_carriers(group, seen)), group[0].plain and group[0].tolerance_da <= PRECISE_DA
    for company in dict.fromkeys([(*sure, *group), tuple(pairs), tuple(group)]):
        with suppress(LabelError):
            label = build_label([pair.at for pair in company] + _implied_sites(company, states), seen)
            for option in [label, *_with_other_atoms(label, group)]:
                if (partners := witness(carriers, option)) and partners.confirm(0.1 if exact else 0.25):
                    return True
    return False


def _with_best_atoms(label: Label, pairs: Sequence[SitePair], sample: Identifications, witness: Witness) -> Label:
    """Where the masses are too coarse to name the atoms, the likeliest stand unless others pair clearly more ions."""
    for pair in pairs:
        if options := _with_other_atoms(label, [pair]):
            best = witness(sample, label)
            for option in options:
                if clearly_better(partners := witness(sample, option), best):
                    label, best = option, partners
    return label


def _with_other_atoms(label: Label, pairs: Sequence[SitePair]) -> list[Label]:
    """The label with one coarse shift of these pairs read as other atoms, on all sites of the same reagent."""
    options = []
    for pair in pairs[:1] if pairs[0].tolerance_da > _COARSE_DA else ():
        site, reagent, shifts = pair.at
        for shift in filter(None, shifts):
            room = BARE_SITES[site] * (2 if site == "c" else 1) + reagent
            for other in usual_shifts(StatedMass(shift.mass_da, min(2 * pair.tolerance_da, 0.3)), room):
                sites = [
                    at._replace(shifts=tuple(other if own == shift else own for own in at.shifts))
                    if at.reagent == reagent and (reagent or at.site == site)
                    else at
                    for at in label.sites
                ]
                if other.atoms != shift.atoms and tuple(sites) != label.sites:
                    options.append(named(sites))
    return options
