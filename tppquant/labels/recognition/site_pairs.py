"""Finds the states of each site that differ by enriched atoms alone."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from tppquant.chemistry.compositions import BARE_SITES, NOTHING, REPLACES, Composition, averagine
from tppquant.chemistry.modifications import PRECISE_DA, StatedMass, common_modification, plausible_modifications
from tppquant.labels.catalogue import Family, families, family_shifts
from tppquant.labels.declarations import SiteState, States, declares
from tppquant.labels.label import LabelSite
from tppquant.labels.shifts import (
    MIN_SHIFT_DA,
    ShiftFit,
    could_be_isotopes,
    fit_shift,
    holds,
    is_mass_defect_code,
    natural_error_da,
)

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

    @property
    def likely(self) -> bool:
        return self.fit.cost < _UNEXPLAINED_COST / 2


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
    for label in (family.variants[0] for family in families() if family.variants[0].uniform_atom):
        if sum(is_searched(at, states) for at in label.sites) >= _MIN_UNIFORM_RESIDUES:
            return [SitePair(at, True, True, 0.0, uniform=True) for at in label.sites]
    return []


def is_searched(at: LabelSite, states: States) -> bool:
    """Whether the search declares a heavy form of this part of a label."""
    return any(_carries(at.site, state, states[at.site], tag) for state in states[at.site] for tag in at.tags[1:])


def _carries(site: str, state: SiteState, siblings: list[SiteState], tag: Composition) -> bool:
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
    stacked = {s for s in accounts if s not in heavy and any(_carries(site, s, own, shift) for shift in inner)}
    rest = {s: found for s, found in accounts.items() if s not in heavy and s not in stacked}
    rest = {s: [a for a in found if not _outdone(s, a, rest)] for s, found in rest.items()}
    heavy |= _best_accounts(rest, {*heavy, *stacked}, len(own))
    for base in dict.fromkeys(account.base for account in heavy.values()):
        forms = {state: account for state, account in heavy.items() if account.base == base}
        if any(account.fit.exact for account in forms.values()):  # a chance neighbour is no further channel
            forms = {s: a for s, a in forms.items() if a.fit.exact or s.mass.rounded or a.likely}
        lighter = [account.lighter for account in forms.values() if account.lighter]
        shifts = _in_order([account.fit.shift for account in forms.values()] + ([NOTHING] if lighter else []))
        yield SitePair(
            LabelSite(site, base, shifts),
            sure=any(_is_sure(site, state, account, states, named) for state, account in forms.items()),
            plain=any(a.listed or a.fit.exact or s.mass.rounded for s, a in forms.items()),
            tolerance_da=max(state.mass.tolerance_da for state in [*forms, *lighter] if not state.mass.fits(NOTHING)),
        )


def _is_natural(site: str, mass: StatedMass) -> bool:
    known = common_modification(site, mass)
    if known and mass.has_fourth_decimal and not mass.rounded and mass.error_da(known.composition) > 3e-4:
        return False  # that decimal says that it is something else
    return mass.fits(NOTHING) or (known is not None and not any(known.composition.atoms[at] for at in REPLACES))


def _accounts(site: str, state: SiteState, siblings: list[SiteState], named: Sequence[Family]) -> Iterator[_Account]:
    """Every lighter form of which this state could be the heavy one."""
    mass, seen = state.mass, []
    for lighter in siblings:
        if mass.da - lighter.mass.da >= MIN_SHIFT_DA:
            reagent = _known_reagent(site, lighter.mass)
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
    fitting = [shift for shift in listed if mass.fits(base + shift)] if mass.average else []
    if fitting:
        nearest = min(fitting, key=lambda shift: mass.error_da(base + shift))
        return _Account(base, ShiftFit(nearest, 0, False), lighter, known, True)
    on_average_scale = mass.average and lighter is not None and abs(lighter.mass.da - base.mass_da) > 0.01
    difference = mass._replace(da=mass.da - (base.average_da if on_average_scale else base.mass_da))
    if difference.da < MIN_SHIFT_DA:
        return None
    fit = fit_shift(difference, (*listed, *family_shifts(site, NOTHING)), atoms_of(site, base) if known else None)
    if not mass.rounded and natural_error_da(difference.da) < min(difference.error_da(fit.shift) if fit else 1, 1e-3):
        if not (fit and fit.exact and lighter):
            return None
        fit = fit._replace(exact=False)  # natural atoms fit a little better, so only the spectra can tell
    if not fit and lighter and difference.da <= _MAX_UNEXPLAINED_DA and could_be_isotopes(difference.da):
        fit = ShiftFit(Composition(mass_da=difference.da), _UNEXPLAINED_COST, False)  # 34S, say, or 13C6 less 2H4
    return _Account(base, fit, lighter, known, fit.shift in listed) if fit else None


def atoms_of(site: str, reagent: Composition) -> Composition:
    """Those that a label can replace. A terminus has only half of the oxygens that an enzyme exchanges, and half of
    the hydrogens whose places a reagent takes.
    """
    return BARE_SITES[site] * (2 if site == "c" or (site == "n" and reagent) else 1) + reagent


def _known_reagent(site: str, mass: StatedMass) -> Composition | None:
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
        if paired.lighter and state in (other, paired.lighter) and paired.likely
        if paired.fit.exact or other.mass.rounded
    ]
    return bool(partners) and not any(a.base == account.base for s in partners for a in accounts.get(s, ()))


def _best_accounts(
    accounts: dict[SiteState, list[_Account]], taken: set[SiteState], states: int
) -> dict[SiteState, _Account]:
    """One for each state that has any, from the lightest up. No state is both a heavy form and a base."""
    recurs = Counter(round(account.fit.shift.mass_da, 3) for found in accounts.values() for account in found)

    def beyond_chance(account: _Account, on_ladder: bool = False) -> bool:
        common = on_ladder or 5 * recurs[round(account.fit.shift.mass_da, 3)] > states
        return states <= _MANY_STATES or account.listed or (account.fit.exact and (account.known or common))

    chosen: dict[SiteState, _Account] = {}
    for state, found in accounts.items():
        # The top of a multiplex is far from its lightest form, but one usual step above another heavy one.
        ladder = {chosen[a.lighter].base for a in found if a.lighter in chosen and beyond_chance(a)}
        found = [a for a in found if a.lighter not in taken and a.lighter not in chosen]
        found = [a for a in found if beyond_chance(a, a.base in ladder)]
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
        sites = sum(declares(states, each, base + shift) for each in states)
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
        alike = {other.at for other in pairs if same_reagent(other, pair)}
        like_silac = all(at.site != "c" and {*at.shifts} <= {NOTHING, *family_shifts(at.site, NOTHING)} for at in alike)
        if reagent and like_silac:
            elsewhere = set(states) - {at.site for at in alike}
            unshifted = any(declares(states, other, reagent) for other in elsewhere)
            known = _known_reagent(site, StatedMass(reagent.mass_da, 1e-6)) is not None
            no_room = known and not holds(reagent, shifts[-1])
            if metabolic or ((no_room or unshifted) and shifts[-1] not in family_shifts(site, reagent)):
                on_static = any(not state.variable and state.mass.fits(reagent) for state in states[site])
                sure = pair.sure or metabolic or pair.tolerance_da <= PRECISE_DA or on_static
                pair = pair._replace(at=LabelSite(site, NOTHING, shifts), sure=sure)
        if other := moved.get(pair.at.key):
            pair = other._replace(at=other.at._replace(shifts=_in_order(other.at.shifts + shifts)))
        moved[pair.at.key] = pair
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
        for site in states:
            if any(other.at.site == site for other in alike) or any(declares(states, site, tag) for tag in heavy_tags):
                reagents.append(pair._replace(at=LabelSite(site, pair.at.reagent, shifts)))
    return result + reagents


def _lies_on(pair: SitePair, under: SitePair, states: States) -> bool:
    """Whether a pair is only a variable modification on top of a static reagent's."""
    if pair.at.site != under.at.site or not set(pair.at.shifts) <= {NOTHING, *under.at.shifts}:
        return False
    return any(
        abs(under.at.reagent.mass_da + state.variable.da - pair.at.reagent.mass_da) <= state.mass.tolerance_da
        for state in states[pair.at.site]
        if state.variable and common_modification(pair.at.site, state.variable)
    )


def mass_defect_forms(states: States) -> Iterator[tuple[str, float, float]]:
    """A site and the masses of two of its states that are as close as NeuCode's, and no ordinary modifications."""
    for site, own in states.items():
        for low, high in combinations([state.mass for state in _distinct(own) if not state.mass.rounded], 2):
            apart_da = high.da - low.da
            if apart_da < MIN_SHIFT_DA and not _is_natural(site, high) and is_mass_defect_code(apart_da):
                yield site, low.da, high.da
