"""A second look for the partners of lone components, where the label says they must be.

One clean isotope is enough here, which would never make a cluster of its own. Decoy shifts get the same chance.
"""

from typing import NamedTuple

import numpy as np

from tppquant.pairs.components.deisotoping import LEAST_EVIDENCE
from tppquant.pairs.components.ion_fit import Fit, explain, fit_ion, settle, shape_of
from tppquant.pairs.components.peak_map import NO_MATCH, PeakMap, match_trace
from tppquant.pairs.components.templates import ISOTOPES, MASS_STEP_DA, Ion, isotope_mz, template_row
from tppquant.pairs.components.workspace import MIN_SCANS, MOVED, Components, Workspace
from tppquant.pairs.pairing import Elution, Multiplets
from tppquant.pairs.shifts import MOBILITY_POWER, UNLIKELY, Shifts
from tppquant.parallel.kernels import inner_kernel, kernel

_LEAST_PARTNER = 4.0  # log odds, as is the next
_OTHER_READING = 7.0  # how much worse another monoisotopic peak may fit, for a partner to decide
_MISREAD_DA = 0.003  # half of what the steps of 13C and 15N differ by
_FAINTEST = 0.01  # the evidence of a partner that shows a single isotope


class Layouts(NamedTuple):
    """Where partners lie, by shift and channel."""

    da: np.ndarray
    decoy_da: np.ndarray
    lead_scans: np.ndarray
    lead_sd_scans: np.ndarray
    log_prior: np.ndarray  # (template masses, shifts)


def rescue_partners(
    run: PeakMap, work: Workspace, components: Components, sure: Multiplets, shifts: Shifts, elution: Elution
) -> Components:
    """The components, with partners for those in no whole `sure` multiplet. A partner that was misread is withdrawn."""
    whole = (sure.members[:, shifts.channel_places] >= 0).all(axis=1)
    if shifts.uniform:  # any count of atoms gives a pair, and only a few millidaltons betray a misread isotope
        found_da = np.diff(components.ions["mass_da"][sure.members], axis=1)[:, 0]
        whole &= np.abs(found_da - shifts.da[sure.shift, -1]) < _MISREAD_DA
        whole &= (components.ions["kind"][sure.members] == (0, 1)).all(axis=1)
    lone = np.setdiff1d(np.arange(len(components.ions)), sure.members[whole])
    lone = lone[np.argsort(-components.ions["evidence"][lone], kind="stable")]
    da = shifts.da.take(shifts.channel_places, axis=1)
    deuterium = shifts.deuterium.take(shifts.channel_places, axis=1) / elution.scan_seconds
    decoy_da = shifts.decoy_da.take(shifts.channel_places, axis=1)
    layouts = Layouts(
        da, decoy_da, deuterium * elution.lead_seconds, deuterium * elution.lead_sd_seconds, shifts.log_prior
    )
    partners = Components.blank(len(lone) * (da.shape[1] - 1), work)
    _rescue(run, work, components, lone, layouts, partners)
    return Components.join([components, partners]).standing()


@kernel
def _rescue(
    run: PeakMap, work: Workspace, components: Components, lone: np.ndarray, layouts: Layouts, partners: Components
) -> None:
    _fill_partners(run, work, components, lone, layouts, partners)


@inner_kernel
def _fill_partners(
    run: PeakMap, work: Workspace, components: Components, lone: np.ndarray, layouts: Layouts, partners: Components
) -> None:
    """Apart from its caller, because only a kernel that counts no references may take views from inner ones."""
    for row in lone:
        explain(run, work, components, row, -1.0)
    added = 0
    for row in lone:
        first_scan, shape = shape_of(work, components, row)
        own, shift, place = _best_layout(run, work, components, row, first_scan, shape, layouts)
        components.ions[row].evidence = 0.0
        if own.evidence < LEAST_EVIDENCE - 1:
            continue
        if not settle(run, work, own.ion, first_scan, shape, own.evidence, components, row) or shift < 0:
            continue
        for other in range(layouts.da.shape[1]):
            fit, lead = _partner(run, work, own.ion, first_scan, shape, layouts, shift, place, other)
            if fit.log_odds > _LEAST_PARTNER:
                start, moved = _move(work, first_scan, shape, lead, len(run.floor))
                added += settle(run, work, fit.ion, start, moved, max(fit.evidence, _FAINTEST), partners, added)


@inner_kernel
def _best_layout(
    run: PeakMap, work: Workspace, components: Components, row: int, first_scan: int, shape: np.ndarray,
    layouts: Layouts,
) -> tuple[Fit, int, int]:  # fmt: skip
    """The reading of a component, and its shift (-1 for none) and channel, that explain the most."""
    record, channels, kinds = components.ions[row], layouts.da.shape[1], len(work.templates)
    first = Ion(record.mass_da, record.charge, record.kind, record.height, record.mobility)
    own = best = fit_ion(run, work, first, first_scan, shape, -1, NO_MATCH)
    best_total, best_shift, best_place = own.log_odds + _LEAST_PARTNER - 2, -1, 0
    tallest_da = first.mass_da + work.templates[first.kind, template_row(first.mass_da)][0].offset_da
    for reading in range(kinds * ISOTOPES if own.evidence >= LEAST_EVIDENCE - 1 else 0):
        kind, isotope = reading // ISOTOPES, reading % ISOTOPES
        template = work.templates[kind, template_row(first.mass_da), isotope]
        if template.share < 0.3:
            continue
        ion = Ion(tallest_da - template.offset_da, first.charge, kind, first.height / template.share, first.mobility)
        fit = fit_ion(run, work, ion, first_scan, shape, -1, NO_MATCH)
        if fit.log_odds < own.log_odds - _OTHER_READING or fit.evidence < LEAST_EVIDENCE - 1:
            continue
        # A partner must not be made of the component's own isotopes.
        record.mass_da, record.kind, record.height = fit.ion.mass_da, kind, first.height
        for index in range(ISOTOPES):
            record.gain[index] = fit.ion.height / first.height
        explain(run, work, components, row, 1.0)
        for layout in range(len(layouts.da) * channels):
            shift, place = layout // channels, layout % channels
            prior = layouts.log_prior[template_row(ion.mass_da - layouts.da[shift, place]), shift]
            if prior < UNLIKELY or kind != min(place, kinds - 1):
                continue
            total = fit.log_odds + prior
            for other in range(channels):
                log_odds = _partner(run, work, fit.ion, first_scan, shape, layouts, shift, place, other)[0].log_odds
                total += log_odds if log_odds > _LEAST_PARTNER else 0.0
            if total > max(best_total, fit.log_odds + prior):
                best, best_total, best_shift, best_place = fit, total, shift, place
        explain(run, work, components, row, -1.0)
    return best, best_shift, best_place


@inner_kernel
def _partner(
    run: PeakMap, work: Workspace, ion: Ion, first_scan: int, shape: np.ndarray, layouts: Layouts, shift: int,
    place: int, other: int,
) -> tuple[Fit, float]:  # fmt: skip
    """The best fit of a partner in the channel `other`, and by how many scans it leads."""
    mass_da = ion.mass_da + layouts.da[shift, other] - layouts.da[shift, place]
    usual = layouts.lead_scans[shift, other] - layouts.lead_scans[shift, place]
    spread = abs(layouts.lead_sd_scans[shift, other] - layouts.lead_sd_scans[shift, place])
    decoy_da = layouts.decoy_da[shift, other] - layouts.decoy_da[shift, place]
    mobility = ion.mobility * (1 + MOBILITY_POWER * decoy_da / ion.mass_da)
    partner = Ion(mass_da, ion.charge, min(other, len(work.templates) - 1), 0.0, mobility)
    best, best_lead = Fit(0.0, 0.0, partner, 0.0), 0.0
    if other == place or mass_da < MASS_STEP_DA:
        return best, best_lead
    envelope = work.templates[partner.kind, template_row(partner.mass_da)]
    for attempt in range(3 if spread > 0.05 * len(shape) else 1):
        lead = usual + 1.2 * spread * ((attempt + 1) % 3 - 1)
        start, moved = _move(work, first_scan, shape, lead, len(run.floor))
        for isotope in range(3 if len(moved) >= MIN_SCANS else 0):
            match = match_trace(run, isotope_mz(work.templates, partner, isotope), mobility, start, moved, work.found)
            if match.shape_odds > 0.5 and envelope[isotope].share > 0.1:
                trial = Ion(mass_da, ion.charge, partner.kind, match.height / envelope[isotope].share, mobility)
                fit = fit_ion(run, work, trial, start, moved, isotope, match)
                if fit.log_odds > best.log_odds:
                    best, best_lead = fit, lead
            if match.room < 2 * run.floor[start]:  # nothing here, so no weaker isotope can be this ion's either
                if isotope == attempt == 0 and match.height == 0:
                    return best, best_lead
                break
    return best, best_lead


@inner_kernel
def _move(work: Workspace, first_scan: int, shape: np.ndarray, lead: float, scan_count: int) -> tuple[int, np.ndarray]:
    """`shape` as it would be `lead` scans earlier, cut to the run, and its first scan."""
    whole, moved = int(np.floor(lead + 0.5)), work.scratch[MOVED]
    start = min(max(first_scan - whole, 0), scan_count - 1)
    count = max(min(first_scan - whole + len(shape), scan_count) - start, 0)
    for step in range(count):
        at = min(max(start + step + lead - first_scan, 0.0), len(shape) - 1.0)
        below = int(at)
        moved[step] = shape[below] + (at - below) * (shape[min(below + 1, len(shape) - 1)] - shape[below])
    return start, moved[:count]
