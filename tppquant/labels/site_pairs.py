"""Finds the states of each site that differ by enriched atoms alone."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from tppquant.chemistry.compositions import BARE_SITES, NOTHING, REPLACES, Composition, averagine
from tppquant.chemistry.modifications import PRECISE_DA, StatedMass, common_modification, plausible_modifications
from tppquant.labels.declarations import SiteState, States
from tppquant.labels.families import Family, families, family_shifts
from tppquant.labels.label import LabelSite
from tppquant.labels.shifts import MIN_SHIFT_DA, ShiftFit, fit_shift, holds, isotopic_range_da, natural_error_da

# Of the twenty residues. Fewer are SILAC or chance: 13C6 on K and R is also what uniform 13C gives them.
_MIN_UNIFORM_RESIDUES = 15
_MAX_UNEXPLAINED_DA = 12.5  # beyond this, the range that isotopes span takes in most ordinary differences
_UNEXPLAINED_COST = 20.0
_MANY_STATES = 8  # among more, as in a search for glycans, single coincidences are to be expected


class SitePair(NamedTuple):
    """One site's forms that differ in isotopes. There may be more than two."""

    at: LabelSite  # its shifts start with NOTHING only if the search has that form
    sure: bool  # no ordinary search could declare these masses
    plain: bool  # they look isotopic to the eye, so leaving them out needs a word
    tolerance_da: float  # of the masses as they were declared
    uniform: bool = False  # part of a label on every atom of an element


class _Account(NamedTuple):
    """A state as a lighter form plus enriched atoms."""

    base: Composition
    fit: ShiftFit
    lighter: SiteState | None  # the state that is the base, if it was declared
    known: bool  # the base is nothing, or has a name
    listed: bool  # the catalogue has this shift on this base


def site_pairs(states: States, named: Sequence[Family] = ()) -> list[SitePair]:
    """A user who `named` a family vouches for masses that an ordinary search could also have."""
    states = {site: _distinct(own) for site, own in states.items()}
    uniform = _uniform_pairs(states)
    own_atoms = {pair.at.site: pair.at.shifts[1:] for pair in uniform}
    pairs = [pair for site in states for pair in _pairs_of(site, states, named, own_atoms.get(site))]
    return uniform + _on_all_their_sites(_into_residues(pairs, states, named), states)


def _distinct(states: list[SiteState]) -> list[SiteState]:
    """In order of mass. Of one state that several searches declare, the most precise."""
    kept: list[SiteState] = []
    for state in sorted(states, key=lambda state: (state.mass.tolerance_da, state.mass.da)):
        if all(abs(state.mass.da - other.mass.da) > state.mass.tolerance_da for other in kept):
            kept.append(state)
    return sorted(kept, key=lambda state: state.mass.da)


def _uniform_pairs(states: States) -> list[SitePair]:
    if sum(any(not state.mass.fits(NOTHING) for state in own) for own in states.values()) < _MIN_UNIFORM_RESIDUES:
        return []
    for label in (family.variants[0] for family in families()):
        if label.uniform_atom:
            shown = [
                any(carries(s.site, state, states[s.site], s.shifts[1]) for state in states[s.site])
                for s in label.sites
            ]
            if sum(shown) >= _MIN_UNIFORM_RESIDUES:
                return [SitePair(site, True, True, 0.0, uniform=True) for site in label.sites]
    return []


def carries(site: str, state: SiteState, siblings: list[SiteState], tag: Composition) -> bool:
    """Whether a state is this tag, alone or with another state of the site or a common modification."""
    others = [NOTHING, *(averagine(other.mass.da) for other in siblings if other != state)]
    others += [known.composition for known in plausible_modifications(site, state.mass)]
    return any(state.mass.fits(tag + other) for other in others)


def _pairs_of(
    site: str, states: States, named: Sequence[Family], uniform: Sequence[Composition] | None
) -> Iterator[SitePair]:
    own = states[site]
    if len(own) == 1 and own[0].mass.fits(NOTHING):
        return
    accounts = {state: list(_accounts(site, state, own, named)) for state in own if not _is_natural(site, state.mass)}
    # What is in the residue's own atoms is also under any modification of it, and makes no pair of its own there.
    heavy = {} if uniform else {s: a for s, found in accounts.items() for a in found if not a.base}
    inner = uniform or [account.fit.shift for account in heavy.values()]
    stacked = {s for s in accounts if s not in heavy and any(carries(site, s, own, shift) for shift in inner)}
    rest = {s: found for s, found in accounts.items() if s not in heavy and s not in stacked}
    rest = {s: [a for a in found if not _outdone(s, a, rest)] for s, found in rest.items()}
    heavy |= _best_accounts(rest, {*heavy, *stacked}, len(own))
    for base in dict.fromkeys(account.base for account in heavy.values()):
        forms = {state: account for state, account in heavy.items() if account.base == base}
        if any(account.fit.exact for account in forms.values()):  # a chance neighbour is no further channel
            forms = {
                s: a for s, a in forms.items() if a.fit.exact or s.mass.rounded or a.fit.cost < _UNEXPLAINED_COST / 2
            }
        lighter = [account.lighter for account in forms.values() if account.lighter]
        shifts = _in_order([account.fit.shift for account in forms.values()] + [NOTHING] * bool(lighter))
        yield SitePair(
            LabelSite(site, base, shifts),
            sure=any(_is_sure(site, state, account, states, named) for state, account in forms.items()),
            plain=any(a.listed or a.fit.exact or s.mass.rounded for s, a in forms.items()),
            tolerance_da=max(state.mass.tolerance_da for state in [*forms, *lighter] if not state.mass.fits(NOTHING)),
        )


def _is_natural(site: str, mass: StatedMass) -> bool:
    known = common_modification(site, mass)
    if (
        known
        and abs(mass.da - round(mass.da, 3)) > 2e-5
        and not mass.rounded
        and mass.error_da(known.composition) > 3e-4
    ):
        return False  # its fourth decimal says that it is something else
    return mass.fits(NOTHING) or (known is not None and not any(known.composition.atoms[at] for at in REPLACES))


def _accounts(site: str, state: SiteState, siblings: list[SiteState], named: Sequence[Family]) -> Iterator[_Account]:
    """Every lighter form of which this state could be the heavy one."""
    mass, seen = state.mass, []
    for lighter in siblings:
        if mass.da - lighter.mass.da >= MIN_SHIFT_DA:
            reagent = known_reagent(site, lighter.mass)
            base = averagine(lighter.mass.da) if reagent is None else reagent
            seen.append(base)
            tolerance_da = max(mass.tolerance_da, lighter.mass.tolerance_da if reagent is None else 0)
            if account := _account(site, mass._replace(tolerance_da=tolerance_da), base, lighter, reagent is not None):
                yield account
    # The light form need not have been searched, but then only the catalogue can say what it is.
    usual = [family for family in families() if family.reagent and site in family.sites]
    if common_modification(site, mass):  # iTRAQ is mTRAQ's +4
        usual = [family for family in usual if family in named]
    for base in (NOTHING, *(family.reagent for family in usual)):
        account = None if base in seen else _account(site, mass, base, None, True)
        if account and (account.listed or not base):
            yield account
    for other in plausible_modifications(site, mass) if not mass.rounded else ():
        account = _account(site, mass._replace(da=mass.da - other.composition.mass_da), NOTHING, None, True)
        if account and account.listed and site in other.sites and other.composition not in seen:
            yield account._replace(base=other.composition)


def _account(site: str, mass: StatedMass, base: Composition, lighter: SiteState | None, known: bool) -> _Account | None:
    listed = family_shifts(site, base)
    if mass.average and (fitting := [shift for shift in listed if mass.fits(base + shift)]):
        return _Account(
            base, ShiftFit(min(fitting, key=lambda s: mass.error_da(base + s)), 0, False), lighter, known, True
        )
    on_average_scale = mass.average and lighter is not None and abs(lighter.mass.da - base.mass_da) > 0.01
    difference = mass._replace(da=mass.da - (base.average_da if on_average_scale else base.mass_da))
    if difference.da < MIN_SHIFT_DA:
        return None
    # An enzyme puts 18O on the C-terminus, of which the site's formula has only half.
    room = BARE_SITES[site] * (2 if site == "c" else 1) + base if known else None
    fit = fit_shift(difference, (*listed, *family_shifts(site, NOTHING)), room)
    if not mass.rounded and natural_error_da(difference.da) < min(difference.error_da(fit.shift) if fit else 1, 1e-3):
        if not (fit and fit.exact and lighter):
            return None
        fit = fit._replace(exact=False)  # natural atoms fit a little better, so only the spectra can tell
    low_da, high_da = isotopic_range_da(difference.da)
    if not fit and lighter and low_da <= difference.da <= min(high_da, _MAX_UNEXPLAINED_DA):
        fit = ShiftFit(Composition(mass_da=difference.da), _UNEXPLAINED_COST, False)  # 34S, say, or 13C6 less 2H4
    return _Account(base, fit, lighter, known, fit.shift in listed) if fit else None


def known_reagent(site: str, mass: StatedMass) -> Composition | None:
    """Nothing, a catalogued reagent or a common modification, whichever fits first."""
    reagents = [family.reagent for family in families() if site in family.sites or not mass.rounded]
    common = [known.composition for known in plausible_modifications(site, mass)]
    return next(filter(mass.fits, [NOTHING, *reagents, *common]), None)


def _outdone(state: SiteState, account: _Account, accounts: dict[SiteState, list[_Account]]) -> bool:
    """A mass may match a catalogued heavy form by chance. A declared partner that the catalogue lacks says so."""
    if account.lighter or not account.listed:
        return False
    partners = [
        other if paired.lighter == state else paired.lighter
        for other, found in accounts.items()
        for paired in found
        if paired.lighter and state in (other, paired.lighter) and paired.fit.cost < _UNEXPLAINED_COST / 2
        if paired.fit.exact or other.mass.rounded
    ]
    return bool(partners) and not any(a.base == account.base for s in partners for a in accounts.get(s, ()))


def _best_accounts(
    accounts: dict[SiteState, list[_Account]], taken: set[SiteState], states: int
) -> dict[SiteState, _Account]:
    """One for each state that has any, from the lightest up. No state is both a heavy form and a base."""
    recurs = Counter(round(account.fit.shift.mass_da, 3) for found in accounts.values() for account in found)
    chosen: dict[SiteState, _Account] = {}
    for state, found in accounts.items():
        found = [account for account in found if account.lighter not in taken and account.lighter not in chosen]
        if states > _MANY_STATES:
            found = [
                a
                for a in found
                if a.listed or (a.fit.exact and (a.known or 5 * recurs[round(a.fit.shift.mass_da, 3)] > states))
            ]
        if any(other.lighter == state and other.fit.exact for others in accounts.values() for other in others):
            found = [account for account in found if account.fit.exact]
        if found:
            chosen[state] = min(found, key=lambda account: (not account.listed, not account.lighter, account.fit.cost))
    return chosen


def _is_sure(site: str, state: SiteState, account: _Account, states: States, named: Sequence[Family]) -> bool:
    mass, base, shift = state.mass, account.base, account.fit.shift
    if account.listed and mass.rounded and base:
        if any(family.reagent == base for family in named):
            return True
        if account.lighter:
            return any(family.reagent == base and site in family.sites for family in families())
        # A heavy form alone must be beyond chance.
        sites = sum(any(other.mass.fits(base + shift) for other in own) for own in states.values())
        return mass.tolerance_da <= 0.02 and sites > 1
    if account.listed or not account.fit.exact or not account.known:
        return account.listed
    # Between two variable modifications, a mixture with deuterium fits too many ordinary differences.
    on_static = account.lighter is not None and account.lighter.variable is None
    simple = not shift.count("18O") and not (shift.count("2H") and shift.count("13C") + shift.count("15N"))
    usual = any(site in known.sites and known.composition == base for known in plausible_modifications(site, mass))
    return (not base or (usual and (simple or on_static))) and natural_error_da(shift.mass_da) > 2 * mass.tolerance_da


def _in_order(shifts: Sequence[Composition]) -> tuple[Composition, ...]:
    return tuple(sorted({round(shift.mass_da, 3): shift for shift in shifts}.values(), key=lambda shift: shift.mass_da))


def _into_residues(pairs: list[SitePair], states: States, named: Sequence[Family]) -> list[SitePair]:
    """Moves a shift from a modification into the residue under it, where SILAC is the better account of it."""
    metabolic = any(not pair.at.reagent and pair.sure and pair.at.site != "c" for pair in pairs)
    metabolic |= [family.name for family in named] == ["silac"]
    moved: dict[tuple[str, Composition], SitePair] = {}
    for pair in pairs:
        site, reagent, shifts = pair.at
        alike = [other for other in pairs if same_reagent(other, pair)]
        if reagent and all(
            set(o.at.shifts) <= {NOTHING, *family_shifts(o.at.site, NOTHING)} and o.at.site != "c" for o in alike
        ):
            known = known_reagent(site, StatedMass(reagent.mass_da, 1e-6)) is not None
            unshifted = any(
                s.mass.fits(reagent) for at, own in states.items() for s in own if all(o.at.site != at for o in alike)
            )
            precise = pair.tolerance_da <= PRECISE_DA
            on_static = any(not s.variable and s.mass.fits(reagent) for s in states[site])
            no_room = known and not holds(reagent, shifts[-1])
            if metabolic or ((no_room or unshifted) and shifts[-1] not in family_shifts(site, reagent)):
                pair = pair._replace(
                    at=LabelSite(site, NOTHING, shifts), sure=pair.sure or metabolic or precise or on_static
                )
        if other := moved.get(pair.at[:2]):
            pair = other._replace(at=other.at._replace(shifts=_in_order(other.at.shifts + shifts)))
        moved[pair.at[:2]] = pair
    return list(moved.values())


def same_reagent(one: SitePair, other: SitePair) -> bool:
    apart_da = abs(one.at.reagent.mass_da - other.at.reagent.mass_da)
    return bool(one.at.reagent) and apart_da <= max(one.tolerance_da, other.tolerance_da)


def _on_all_their_sites(pairs: list[SitePair], states: States) -> list[SitePair]:
    """A reagent is the same on every site that has one of its heavy forms, and another modification may lie on it."""
    result = [pair for pair in pairs if not pair.at.reagent]
    reagents: list[SitePair] = []
    for pair in sorted(pairs, key=lambda pair: (not pair.sure, abs(pair.at.reagent.mass_da))):
        if not pair.at.reagent or any(same_reagent(pair, other) or _lies_on(pair, other, states) for other in reagents):
            continue
        alike = [other for other in pairs if same_reagent(other, pair)]
        shifts = _in_order([shift for other in alike if other.sure == pair.sure for shift in other.at.shifts])
        heavy_tags = [pair.at.reagent + shift for shift in shifts if shift]
        for site, own in states.items():
            if any(o.at.site == site for o in alike) or any(s.mass.fits(tag) for s in own for tag in heavy_tags):
                reagents.append(pair._replace(at=LabelSite(site, pair.at.reagent, shifts)))
    return result + reagents


def _lies_on(pair: SitePair, under: SitePair, states: States) -> bool:
    """Whether a pair is only a variable modification on top of a static reagent's."""
    return (
        pair.at.site == under.at.site
        and set(pair.at.shifts) <= {NOTHING, *under.at.shifts}
        and any(
            state.variable
            and common_modification(pair.at.site, state.variable)
            and abs(under.at.reagent.mass_da + state.variable.da - pair.at.reagent.mass_da) <= state.mass.tolerance_da
            for state in states[pair.at.site]
        )
    )


def close_states(states: States) -> Iterator[tuple[str, SiteState, SiteState]]:
    """Two precise states of a site, under `MIN_SHIFT_DA` apart, that are not both ordinary modifications."""
    for site, own in states.items():
        for low, high in combinations([state for state in _distinct(own) if not state.mass.rounded], 2):
            if high.mass.da - low.mass.da < MIN_SHIFT_DA and not _is_natural(site, high.mass):
                yield site, low, high
