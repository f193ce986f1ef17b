"""Which enriched atoms lie behind a difference in mass."""

from collections.abc import Sequence
from functools import cache
from itertools import product
from math import log1p
from typing import NamedTuple

import numpy as np

from tppquant.chemistry.compositions import MONOISOTOPIC_DA, NOTHING, REPLACES, Composition, enrichment
from tppquant.chemistry.modifications import PRECISE_DA, StatedMass

ENRICHED = ("13C", "2H", "15N", "18O")
# Closer channels would share their isotope peaks.
MIN_SHIFT_DA = 0.9
_MAX_NEUTRONS, _MAX_MIXED_NEUTRONS = 60, 24  # beyond the second, some mixture fits any mass
_STEPS = tuple(map(enrichment, ENRICHED))
_STEPS_DA = np.array([step.mass_da for step in _STEPS])
_USUAL = 2.0  # the oddness of a mixture that suppliers sell


class ShiftFit(NamedTuple):
    shift: Composition
    cost: float  # lower is likelier
    exact: bool  # a usual set of atoms, right to the decimals that were written


def fit_shift(
    mass: StatedMass, known: Sequence[Composition] = (), within: Composition | None = None
) -> ShiftFit | None:
    """The likeliest enriched atoms of this mass, if any fit. They must find room `within` a formula, if one is given.

    `known` shifts, the commonest first, go before others.
    """
    if mass.rounded and (fitting := [shift for shift in known if mass.fits(shift)]):
        # Decimals that were never written cannot choose between variants.
        return ShiftFit(fitting[0] if mass.tolerance_da > 0.1 else min(fitting, key=mass.error_da), 0.0, False)
    counts, oddness = _atom_sets(round(mass.da / 1.003))
    error_da = np.abs(counts @ _STEPS_DA - mass.da)
    precise_sd_da = 1e-4 if mass.has_fourth_decimal else 4e-4
    sd_da = mass.tolerance_da if mass.rounded else precise_sd_da
    fits = []
    for at in np.flatnonzero(error_da <= np.where(oddness > 2 * _USUAL, 1e-4, mass.tolerance_da)):
        shift = _shift(tuple(counts[at].tolist()))
        listed = next((each for each in known if each.atoms == shift.atoms), None)
        if within is None or holds(within, shift):
            # Labels of 15N or 18O alone are rare, which counts where the decimals do not.
            rarity = oddness[at] + (_USUAL / 2 if not counts[at, :2].any() else 0)
            cost = (rarity if listed is None else -1) + 2 * log1p((error_da[at] / sd_da) ** 2)
            exact = listed is not None or (oddness[at] <= _USUAL and error_da[at] <= 3 * sd_da)
            fits.append(ShiftFit(listed or shift, float(cost), bool(exact) and not mass.rounded))
    return min(fits, key=lambda fit: fit.cost, default=None)


def usual_shifts(mass: StatedMass, within: Composition) -> list[Composition]:
    """All sets of atoms that suppliers sell and that a rounded mass could stand for."""
    counts, oddness = _atom_sets(round(mass.da / 1.003))
    shifts = [_shift(tuple(row)) for row in counts[oddness <= _USUAL].tolist()]
    return [shift for shift in shifts if mass.fits(shift) and holds(within, shift)]


@cache
def _shift(counts: tuple[float, ...]) -> Composition:
    return sum((step * int(count) for step, count in zip(_STEPS, counts, strict=True)), NOTHING)


@cache
def _atom_sets(neutrons: int) -> tuple[np.ndarray, np.ndarray]:
    """Counts of `ENRICHED` that add so many neutrons, and how odd each set would be as a label."""
    sets = []
    carbons = range(neutrons + 1 if neutrons <= _MAX_NEUTRONS else 0)
    for carbon, nitrogen, oxygen in product(carbons, range(9), range(5)):
        deuterium = neutrons - carbon - nitrogen - 2 * oxygen
        counts = (carbon, deuterium, nitrogen, oxygen)
        kinds = sum(count > 0 for count in counts)
        if deuterium >= 0 and 0 < kinds <= (3 if neutrons <= _MAX_MIXED_NEUTRONS else 1):
            usual = kinds == 1 or (not oxygen and deuterium != 1 and nitrogen <= max(carbon, 2 * bool(deuterium)))
            sets.append((*counts, _USUAL * (2 * kinds - 3 if kinds > 1 else 0) + _USUAL * (not usual)))
    table = np.array(sets, float).reshape(-1, 5)
    return table[:, :4], table[:, 4]


def holds(formula: Composition, shift: Composition) -> bool:
    """Whether there are enough natural atoms for the shift to replace."""
    return all(formula.atoms[natural] >= shift.atoms[heavy] for heavy, natural in REPLACES.items())


def could_be_isotopes(mass_da: float) -> bool:
    """Whether any isotopes with so many neutrons could weigh this much: 15N adds least for each, and 2H most."""
    neutrons = round(mass_da / 1.003)
    return bool(neutrons * _STEPS_DA[2] - PRECISE_DA <= mass_da <= neutrons * _STEPS_DA[1] + PRECISE_DA)


def natural_error_da(mass_da: float) -> float:
    """How far a mass is from the nearest small change of natural atoms, such as H2, or O in place of C."""
    return float(np.abs(_small_changes_da() - mass_da).min())


@cache
def _small_changes_da() -> np.ndarray:
    counts = np.array(list(product(range(-3, 4), range(-6, 7), range(-2, 3), range(-3, 4), range(-1, 2))))
    heavy_atoms = np.abs(counts[:, [0, 2, 3, 4]]).sum(axis=1)
    closed_shell = (counts[:, 1] + counts[:, 2]) % 2 == 0
    return counts[(heavy_atoms <= 3) & (closed_shell | (heavy_atoms == 0))] @ np.array(MONOISOTOPIC_DA[:5])


def is_mass_defect_code(mass_da: float) -> bool:
    """Whether a small mass is what trading one kind of enriched atom for others gives, as between NeuCode channels."""
    carbon, deuterium, nitrogen = _STEPS_DA[:3]
    trades = np.add.outer(np.arange(9) * (deuterium - carbon), np.arange(7) * (carbon - nitrogen))
    return mass_da > 2 * PRECISE_DA and natural_error_da(mass_da) > 2e-4 and bool(np.abs(trades - mass_da).min() < 1e-4)


def atoms_text(shift: Composition) -> str:
    """Such as "13C6+15N2"; empty for a shift that is not simply enriched atoms."""
    counts = [shift.count(atom) for atom in ENRICHED]
    if min(counts) < 0 or abs(np.dot(counts, _STEPS_DA) - shift.mass_da) > 1e-6:
        return ""
    return "+".join(f"{atom}{n if n > 1 else ''}" for atom, n in zip(ENRICHED, counts, strict=True) if n)
