"""A second look for the partners of lone components, where the label says they must be.

One clean isotope is enough here, which would never make a cluster of its own. Decoy shifts get the same chance.
"""

from typing import NamedTuple

import numpy as np

from tppquant.chemistry.envelopes import PROTON_DA
from tppquant.compiled import kernel
from tppquant.discovery.deisotoping import LEAST_EVIDENCE, Components, Search, core_of, release, settle
from tppquant.discovery.ion_fit import Fit, Ion, envelope_of, fit_ion
from tppquant.discovery.peak_map import PeakMap
from tppquant.discovery.shifts import UNLIKELY
from tppquant.discovery.templates import ISOTOPES, MASS_STEP_DA
from tppquant.discovery.traces import match_trace

_LEAST_PARTNER = 4.0  # log odds
_FAINTEST = 0.01  # the evidence of a partner that shows a single isotope


class Layouts(NamedTuple):
    """Where partners lie, by shift and place."""

    da: np.ndarray
    lead_scans: np.ndarray
    lead_sd_scans: np.ndarray
    log_prior: np.ndarray  # (template masses, shifts)


def rescue_partners(
    run: PeakMap, search: Search, components: Components, lone: np.ndarray, layouts: Layouts
) -> Components:
    """The components with the partners of the `lone` rows added. A lone one that was a partner misread is withdrawn."""
    lone = lone[np.argsort(-components.ions["evidence"][lone], kind="stable")]
    partners = Components.blank(len(lone) * (layouts.da.shape[1] - 1), search)
    _rescue(run, search, components, lone, layouts, partners)
    return Components.join([components.standing(), partners.standing()])


@kernel
def _rescue(
    run: PeakMap, search: Search, components: Components, lone: np.ndarray, layouts: Layouts, partners: Components
) -> None:
    for row in lone:
        release(run, search, components, row, -1.0)
    clean, places, added = np.empty(ISOTOPES), layouts.da.shape[1], 0
    width = components.elution.shape[1]
    found, moved = np.empty(width, np.int64), np.empty(width)
    for row in lone:
        record = components.ions[row]
        first_scan, shape = core_of(record.first_scan, components.elution[row, : record.scans] / record.height)
        ion = Ion(record.mass_da, record.charge, record.kind, record.height)
        own = fit_ion(run, search.templates, ion, first_scan, shape, found, clean)
        record.evidence = 0.0
        if own.log_odds - own.best_isotope < LEAST_EVIDENCE - 1:
            continue
        if not settle(run, search, ion, first_scan, shape, own.log_odds - own.best_isotope, components, row):
            continue
        best, best_shift, best_place = _LEAST_PARTNER - 2, -1, 0
        for shift in range(len(layouts.da)):
            for place in range(places):
                light_da = max(ion.mass_da - layouts.da[shift, place], 0.0)
                total = layouts.log_prior[min(int(light_da / MASS_STEP_DA), len(layouts.log_prior) - 1), shift]
                if total < UNLIKELY:
                    continue
                for other in range(places):
                    if other != place:
                        fit, _ = _partner(
                            run, search, ion, first_scan, shape, layouts, shift, place, other, found, moved
                        )
                        total += fit.log_odds if fit.log_odds > _LEAST_PARTNER else 0.0
                if total > best:
                    best, best_shift, best_place = total, shift, place
        for other in range(places):
            if best_shift >= 0 and other != best_place:
                fit, lead = _partner(
                    run, search, ion, first_scan, shape, layouts, best_shift, best_place, other, found, moved
                )
                if fit.log_odds > _LEAST_PARTNER:
                    start, count = _move(first_scan, shape, lead, len(run.floor), moved)
                    evidence = max(fit.log_odds - fit.best_isotope, _FAINTEST)
                    added += settle(run, search, fit.ion, start, moved[:count], evidence, partners, added)


@kernel
def _partner(
    run: PeakMap, search: Search, ion: Ion, first_scan: int, shape: np.ndarray, layouts: Layouts, shift: int,
    place: int, other: int, found: np.ndarray, moved: np.ndarray,
) -> tuple[Fit, float]:  # fmt: skip
    """The best fit of a partner in the place `other`, and by how many scans it leads."""
    mass_da = ion.mass_da + layouts.da[shift, other] - layouts.da[shift, place]
    usual = layouts.lead_scans[shift, other] - layouts.lead_scans[shift, place]
    spread = abs(layouts.lead_sd_scans[shift, other] - layouts.lead_sd_scans[shift, place])
    partner = Ion(mass_da, ion.charge, len(search.templates) - 1 if other else 0, 0.0)
    best, best_lead = Fit(0.0, 0.0, partner, 0.0), 0.0
    if mass_da < MASS_STEP_DA:
        return best, best_lead
    envelope, tries = envelope_of(search.templates, partner), int(spread > 0.05 * len(shape))
    for side in range(-tries, tries + 1):
        lead = usual + 1.2 * side * spread
        start, count = _move(first_scan, shape, lead, len(run.floor), moved)
        for isotope in range(3 if count >= search.min_scans else 0):
            share, offset_da = envelope[isotope].share, envelope[isotope].offset_da
            match = match_trace(run, (mass_da + offset_da) / ion.charge + PROTON_DA, start, moved[:count], found)
            if match.shape_odds > 0.5 and share > 0.1:
                trial = Ion(mass_da, ion.charge, partner.kind, match.height / share)
                fit = fit_ion(run, search.templates, trial, start, moved[:count], found, np.empty(ISOTOPES))
                if fit.log_odds > best.log_odds:
                    best, best_lead = fit, lead
            if match.room < 2 * run.floor[start]:  # nothing here, so no weaker isotope can be this ion's either
                break
    return best, best_lead


@kernel
def _move(first_scan: int, shape: np.ndarray, lead: float, scan_count: int, moved: np.ndarray) -> tuple[int, int]:
    """Write `shape` as it would be `lead` scans earlier, and return its first scan and length inside the run."""
    whole = int(np.floor(lead + 0.5))
    start = min(max(first_scan - whole, 0), scan_count - 1)
    count = max(min(first_scan - whole + len(shape), scan_count) - start, 0)
    for step in range(count):
        at = min(max(start + step + lead - first_scan, 0.0), len(shape) - 1.0)
        below = int(at)
        moved[step] = shape[below] + (at - below) * (shape[min(below + 1, len(shape) - 1)] - shape[below])
    return start, count
