"""Tells an isotope label that is not the one in use from an ordinary modification."""

from functools import lru_cache

from tppquant.chemistry.compositions import BARE_SITES, NOTHING, REPLACES, Composition, averagine
from tppquant.chemistry.modifications import StatedMass, common_modification, plausible_modifications
from tppquant.labels.catalogue import family_shifts, known_tags
from tppquant.labels.shifts import MIN_SHIFT_DA, could_be_isotopes, fit_shift, natural_error_da

_MOST_SHIFT_DA = 24.0  # further up, some set of enriched atoms fits any mass
_MOST_MISTYPED_DA = 12.5  # and here the range that isotopes span begins to take in ordinary modifications
_NATURAL_DA = 1e-3
_AS_WRITTEN_DA = 1e-6  # 12 looks rounded, but is exactly a carbon


@lru_cache(maxsize=4096)
def is_isotope_label(
    site: str, mass: StatedMass, reagents: tuple[Composition, ...], declared: tuple[StatedMass, ...]
) -> bool:
    """Whether all that a site carries is a lighter form plus enriched atoms.

    `reagents` are the label's on this site, and `declared` is all that the search lets the site carry.
    """
    if common_modification(site, mass):  # iTRAQ is a form of mTRAQ
        return any(mass.fits(reagent + shift) for reagent in reagents for shift in family_shifts(site, reagent))
    if natural_error_da(mass.da) < _AS_WRITTEN_DA:
        return False
    if any(mass.fits(tag) for tag in known_tags(site) if any(tag.atoms[heavy] for heavy in REPLACES)):
        return True
    if any(_is_enriched(site, mass, base) for base in (NOTHING, *reagents)):
        return True
    if mass.rounded:
        bases_da = [other.da for other in declared]
    else:
        # Any two modifications may lie about as far apart as isotopes do, so here the decimals must be right.
        if any(_is_enriched(site, mass, averagine(other.da), exactly=True) for other in declared):
            return True
        bases_da = [known.composition.mass_da for known in plausible_modifications(site, mass) if site in known.sites]
    own_atoms = family_shifts(site, NOTHING)
    return any(mass._replace(da=mass.da - base_da).fits(shift) for base_da in bases_da for shift in own_atoms)


def _is_enriched(site: str, mass: StatedMass, base: Composition, exactly: bool = False) -> bool:
    """Whether the mass is that of `base` with enriched atoms."""
    difference = mass._replace(da=mass.da - base.mass_da)
    if not MIN_SHIFT_DA <= difference.da <= _MOST_SHIFT_DA:
        return False
    fit = fit_shift(difference, within=BARE_SITES[site] + base)
    if difference.rounded:
        return fit is not None
    mistyped = difference.da <= _MOST_MISTYPED_DA and could_be_isotopes(difference.da)
    if not (fit and fit.exact if exactly else fit or mistyped):
        return False
    return natural_error_da(difference.da) >= min(difference.error_da(fit.shift) if fit else 1, _NATURAL_DA)
