"""Why an ion or a measurement of a study does not count for its protein or its site."""

from itertools import combinations
from typing import Any

import numpy as np

from tppquant.labels.standards import Spike, among
from tppquant.rollup.ratios import has_evidence
from tppquant.rollup.reasons import Reason
from tppquant.rollup.sites import SiteMembers, set_aside
from tppquant.rollup.standards import is_modified
from tppquant.status import Status
from tppquant.study.design import Layout
from tppquant.study.ions import Features, Ions, has_signal
from tppquant.study.profiles import in_largest_network
from tppquant.study.sites import by_site
from tppquant.table import Table, text_column


def reasons_of(
    ions: Ions, protein: np.ndarray, features: Features, layout: Layout, tables: dict[str, Any],
    sites: SiteMembers | None, spike: Spike | None,
) -> dict[str, np.ndarray]:  # fmt: skip
    """The fields of a `Comparison`. `protein` and `features` are those that went into its `tables`."""
    enriched, order = np.array([run.enriched for run in layout.runs]), features.table_order()
    apart, values = enriched.any() and not enriched.all(), tables["peptide_matrix"]
    own = np.empty(len(features), np.uint8)
    own[order] = _own_reasons(features, order, tables["measurements"])
    own[(own == 0) & ~_gives_a_value(features, layout)] = Reason.NO_RATIO

    def of_measurements(group: np.ndarray, of_ion: np.ndarray, of_sites: bool) -> np.ndarray:
        other_kind = Reason.WHOLE_PROTEOME_RUN if of_sites else Reason.ENRICHED_RUN
        found = _first(own, ((enriched != of_sites) * apart * other_kind)[features.run], of_ion[features.ion])
        if layout.sample_at.shape[1] == 1:
            unlinked = _unlinked(group, values, layout.of_kind(of_sites) if apart else layout, layout)
            sample = layout.sample_at[[run.mixture for run in layout.runs], 0][features.run]
            found[(found == 0) & unlinked[features.ion, sample]] = Reason.UNLINKED
        return found

    whole = layout.of_kind(False) if apart else layout
    measured = np.any([np.isfinite(values[f"raw_log2_{sample.name}"]) for sample in whole.samples], axis=0)
    aside = set_aside(protein, sites.marked.regulated, measured) if sites else np.zeros(len(ions), bool)
    of_ion = _first(_without_protein(ions), _without_standard(ions, protein, spike), aside * Reason.MODIFIED)
    for_protein = of_measurements(np.where(of_ion, -1, protein), of_ion, False)
    found = {
        "ion_reasons": _first(of_ion, _common_reason(for_protein, features.ion, len(ions))),
        "measurement_reasons": for_protein[order],
    }
    if sites and "sites" in tables:
        cases = [sites.sites.of_member < 0, sites.why_not == Status.UNSURE_SITE, sites.why_not > 0]
        of_ion = np.select(cases, [Reason.NO_SITE, Reason.UNSURE_SITE, Reason.ISOMERS_PEAK], 0)
        found["site_reasons"] = of_measurements(by_site(ions, sites).protein, of_ion, True)[order]
        found["site_of_ion"] = sites.sites.of_member
    return found


def _first(*reasons: np.ndarray) -> np.ndarray:
    found = reasons[0].astype(np.uint8)
    for later in reasons[1:]:
        found = np.where(found, found, later.astype(np.uint8))
    return found


def _own_reasons(features: Features, order: np.ndarray, measurements: Table) -> np.ndarray:
    """In the order of the table. What it has as used, and the features have not, lacks its standard."""
    unused, rejected, seen = ~features.used[order], features.rejected[order], has_signal(features.areas)[order]
    return _first(
        rejected * Reason.REJECTED,
        ~seen * Reason.NO_VALUE,
        (unused & measurements["used"]) * Reason.STANDARD_NOT_FOUND,
        unused * Reason.RETENTION_TIME,
    )


def _gives_a_value(features: Features, layout: Layout) -> np.ndarray:
    """With a label: whether each has a ratio or a bound between any two of its mixture's samples."""
    found = np.full(len(features), layout.sample_at.shape[1] == 1)
    for run, rows in zip(layout.runs, features.by_run(len(layout.runs)), strict=True):
        for bottom, top in combinations(np.flatnonzero(layout.sample_at[run.mixture] >= 0).tolist(), 2):
            found[rows] |= has_evidence(features.areas.take(rows).own_ratios(top, bottom).status)
    return found


def _unlinked(group: np.ndarray, values: Table, own: Layout, layout: Layout) -> np.ndarray:
    """(ions, samples of `layout`): the cells of `own` samples that a label-free fit of each `group` leaves out."""
    log2 = np.column_stack([values[f"log2_{sample.name}"] for sample in own.samples])
    ion, sample = np.nonzero(np.isfinite(log2) & (group >= 0)[:, None])
    column_of = np.array([each.biological for each in own.samples])
    shape = max(group.max() + 1, 1), column_of.max() + 1
    linked = in_largest_network(group, ion, group[ion] * shape[1] + column_of[sample], log2[ion, sample], shape)
    place = {each.name: at for at, each in enumerate(layout.samples)}
    found = np.zeros((len(group), len(layout.samples)), bool)
    found[ion[~linked], np.array([place[each.name] for each in own.samples])[sample[~linked]]] = True
    return found


def _without_protein(ions: Ions) -> np.ndarray:
    owners = np.array(list(map(len, ions.owners)))
    cases = [ions.protein >= 0, owners > 1, owners == 0]
    return np.select(cases, [Reason.COUNTS, Reason.SHARED, Reason.NO_PROTEIN], Reason.OTHER_SPELLING)


def _without_standard(ions: Ions, protein: np.ndarray, spike: Spike | None) -> np.ndarray:
    if spike is None:
        return np.zeros(len(ions), np.uint8)
    forms = text_column(ions.forms)
    cases = [protein >= 0, ~among(forms, spike.forms), is_modified(forms)]
    return np.select(cases, [Reason.COUNTS, Reason.NO_STANDARD, Reason.MODIFIED_STANDARD], Reason.UNKNOWN_AMOUNT)


def _common_reason(reasons: np.ndarray, ion: np.ndarray, ions: int) -> np.ndarray:
    """For each ion: 0 if any of its measurements counts, else the reason that they all have, if they have one."""
    lowest, highest = np.full(ions, max(Reason), np.uint8), np.zeros(ions, np.uint8)
    np.minimum.at(lowest, ion, reasons)
    np.maximum.at(highest, ion, reasons)
    return np.where((lowest == 0) | (lowest == highest), lowest, Reason.NO_USABLE_MEASUREMENT)
