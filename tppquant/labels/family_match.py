"""What a search's declarations show of one family of labels."""

from collections.abc import Sequence
from typing import NamedTuple

from tppquant.chemistry.compositions import NOTHING, Composition, averagine
from tppquant.chemistry.modifications import common_modification, plausible_modifications
from tppquant.labels.declarations import SiteState
from tppquant.labels.families import Family

# Of the twenty residues. Fewer are SILAC or chance: 13C6 on K and R is also what uniform 13C gives them.
_MIN_UNIFORM_RESIDUES = 15


class Carried(NamedTuple):
    shift: Composition
    error_da: float


class FamilyMatch(NamedTuple):
    shifts: dict[str, list[Composition]]  # each labelled site's channels, in order of mass
    heavy_states: frozenset[tuple[str, SiteState]]  # the states that enriched atoms explain
    error_da: float


def carried_shift(
    site: str,
    state: SiteState,
    siblings: Sequence[SiteState],
    reagent: Composition,
    shifts: Sequence[Composition],
    stacked: bool,
) -> Carried | None:
    """Which of these shifts a state carries on top of the reagent, alone or together with something else.

    The something else is the site's static modification or, if the mass is precise, another state of the site. With
    `stacked` it may also be any common modification, which is too lax to recognise a label by.
    """
    bases = [reagent]
    if not reagent:
        bases += [state.static] if state.variable else []
        if not state.mass.rounded and not state.mass.fits(NOTHING):
            bases += [averagine(other.mass.da) for other in siblings if other != state]
    if stacked:
        bases += [reagent + known.composition for known in plausible_modifications(site, state.mass)]
    for base in bases:
        if fits := [Carried(s, state.mass.error_da(base + s)) for s in shifts if state.mass.fits(base + s)]:
            # Decimals that were never written cannot choose between variants, so the first, commonest one wins.
            return fits[0] if state.mass.tolerance_da > 0.1 else min(fits, key=lambda fit: fit.error_da)
    return None


def match_family(family: Family, states: dict[str, list[SiteState]], named: bool) -> FamilyMatch | None:
    """The family's channels that the search declares, or None if it has no heavy one.

    Unless the user `named` the family, masses that an ordinary search could also have are not enough.
    """
    seen: dict[str, set[Composition]] = {}
    heavy: dict[tuple[str, SiteState], float] = {}
    for site in family.sites:
        shifts = _commonest_first(family, site)
        for state in states[site]:
            if carried := carried_shift(site, state, states[site], family.reagent, shifts, stacked=False):
                seen.setdefault(site, set()).add(carried.shift)
                heavy[site, state] = carried.error_da
    if not heavy:
        return None
    light = {site for site in family.sites if any(_is_light(family, site, s, heavy) for s in states[site])}
    if not named and not _convincing(family, heavy, light):
        return None
    channels = _channels(family, seen, light)
    return FamilyMatch(channels, frozenset(heavy), sum(heavy.values())) if channels else None


def _commonest_first(family: Family, site: str) -> list[Composition]:
    return list(
        dict.fromkeys(shift for label in family.variants if (at := label.site(site)) for shift in at.shifts[1:])
    )


def _is_light(family: Family, site: str, state: SiteState, heavy: dict[tuple[str, SiteState], float]) -> bool:
    if family.reagent:
        return state.mass.fits(family.reagent)
    return state.variable is None and (site, state) not in heavy


def _convincing(family: Family, heavy: dict[tuple[str, SiteState], float], light: set[str]) -> bool:
    """A reagent's heavy form without the light one must be beyond chance and nothing else: iTRAQ is mTRAQ's +4."""
    if not family.reagent or any(site in light for site, _ in heavy):
        return True
    masses = [state.mass for site, state in heavy if not common_modification(site, state.mass)]
    return any(not mass.rounded for mass in masses) or sum(mass.tolerance_da <= 0.02 for mass in masses) > 1


def _channels(family: Family, seen: dict[str, set[Composition]], light: set[str]) -> dict[str, list[Composition]]:
    usual = family.variants[0]
    if usual.uniform_atom:
        return {site.site: list(site.shifts) for site in usual.sites} if len(seen) >= _MIN_UNIFORM_RESIDUES else {}
    if usual.labelling.exchanged_oxygen:  # one 18O beside two is incomplete exchange, not a channel
        return {"c": [NOTHING, max(seen["c"], key=lambda shift: shift.mass_da)]}
    if family.reagent:  # a reagent is the same on every site
        seen = dict.fromkeys(family.sites, set().union(*seen.values()))
    with_light = bool(light & set(seen)) or all(len(shifts) == 1 for shifts in seen.values())
    first = {NOTHING} if with_light else set()
    return {site: sorted(shifts | first, key=lambda shift: shift.mass_da) for site, shifts in seen.items()}
