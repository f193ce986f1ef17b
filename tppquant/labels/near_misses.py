"""The known label that a search meant, where it declares a mass that is a few millidaltons off."""

from collections.abc import Sequence
from functools import cache

from tppquant.chemistry.compositions import BARE_SITES, NOTHING, Composition
from tppquant.chemistry.modifications import PRECISE_DA, StatedMass, common_modification
from tppquant.labels.catalogue import families
from tppquant.labels.shifts import usual_shifts

# Labels that are really sold lie at least 0.0058 Da apart, which is 2H2 in place of 13C2.
_NEAR_DA = 0.005
_RIGHT_DA = 3e-4  # as near as this, no other formula can win
_FOURTH_DECIMAL_DA = 6e-5
_PARTNER_DA = 12.5  # the light and the heavy form of a reagent lie within this


def meant_masses(site: str, masses: Sequence[StatedMass]) -> list[StatedMass]:
    """`masses` are all that one search lets the site have."""
    meant = list(masses)
    for reagent, shifts in _known_forms(site, masses):
        near = _near_forms(masses, reagent, shifts)
        if reagent and not _is_that_reagent(near, masses):
            continue
        for at, shift in near.items():
            if masses[at].error_da(reagent + shift) > _RIGHT_DA and not _is_exactly_another(site, masses[at], reagent):
                meant[at] = masses[at]._replace(da=(reagent + shift).mass_da)
    return meant


def _near_forms(
    masses: Sequence[StatedMass], reagent: Composition, shifts: Sequence[Composition]
) -> dict[int, Composition]:
    """By the place of a mass. Of two masses near one form, the further one was meant to be something else."""
    errors = [(mass.error_da(reagent + shift), at, shift) for at, mass in enumerate(masses) for shift in shifts]
    near: dict[int, Composition] = {}
    for error_da, at, shift in sorted(errors, key=lambda each: each[0]):
        if error_da <= _NEAR_DA and not masses[at].rounded and at not in near and shift not in near.values():
            near[at] = shift
    return near


def _known_forms(site: str, masses: Sequence[StatedMass]) -> list[tuple[Composition, tuple[Composition, ...]]]:
    """Each reagent with its shifts. A residue's own label may also lie under a common modification."""
    forms = dict(_catalogued(site))
    for mass in masses if NOTHING in forms else ():
        if known := common_modification(site, mass):
            forms[known.composition] = tuple(dict.fromkeys(forms.get(known.composition, (NOTHING,)) + forms[NOTHING]))
    return list(forms.items())


@cache
def _catalogued(site: str) -> dict[Composition, tuple[Composition, ...]]:
    forms: dict[Composition, tuple[Composition, ...]] = {}
    for family in families():
        if site in family.sites and not family.variants[0].uniform_atom:
            forms[family.reagent] = tuple(shift for shift in family.shifts(site) if shift or family.reagent)
    return forms


def _is_that_reagent(near: dict[int, Composition], masses: Sequence[StatedMass]) -> bool:
    """Two of its forms show it. So does a heavy one, unless another mass beside it may be its partner."""
    if len(near) != 1:
        return len(near) > 1
    ((at, shift),) = near.items()
    return bool(shift) and not any(0 < abs(mass.da - masses[at].da) < _PARTNER_DA for mass in masses)


def _is_exactly_another(site: str, mass: StatedMass, reagent: Composition) -> bool:
    """A common modification, or a usual set of enriched atoms that is right to the fourth decimal."""
    if common_modification(site, mass._replace(tolerance_da=_RIGHT_DA)):
        return True
    shift = StatedMass(mass.da - reagent.mass_da, _FOURTH_DECIMAL_DA)
    return mass.has_fourth_decimal and shift.da > PRECISE_DA and bool(usual_shifts(shift, reagent or BARE_SITES[site]))
