"""Why an ion or a measurement of a study does not count for its protein or its site."""

from enum import IntEnum
from itertools import combinations
from typing import Any

import numpy as np

from tppquant.labels.standards import Spike, among
from tppquant.rollup.ratios import has_evidence
from tppquant.rollup.sites import SiteMembers, set_aside
from tppquant.rollup.standards import is_modified
from tppquant.status import Status
from tppquant.study.design import Layout
from tppquant.study.ions import Features, Ions, has_signal
from tppquant.study.profiles import in_largest_network
from tppquant.study.sites import by_site
from tppquant.table import Table, text_column


class LeftOut(IntEnum):
    """Arrays hold the number. Where several hold, that of the measurement itself comes before that of its ion."""

    COUNTS = 0
    # Of a measurement.
    REJECTED = 1
    NOT_MEASURED = 2
    RETENTION_TIME = 3
    STANDARD_NOT_SEEN = 4
    ENRICHED_RUN = 5
    WHOLE_PROTEOME_RUN = 6
    NO_RATIO = 7
    UNLINKED = 8
    # Of an ion, for its protein.
    SHARED = 9
    NO_PROTEIN = 10
    SECOND_SPELLING = 11
    MODIFIED = 12
    NO_STANDARD = 13
    MODIFIED_STANDARD = 14
    UNKNOWN_AMOUNT = 15
    NO_USABLE_MEASUREMENT = 16
    # Of an ion, for its site.
    NO_SITE = 17
    UNSURE_SITE = 18
    ISOMER = 19

    @property
    def text(self) -> str:
        return self.name.lower()

    @property
    def reason(self) -> str:
        """As a sentence for the user."""
        return _REASONS[self]


_REASONS = {
    LeftOut.COUNTS: "It counts.",
    LeftOut.REJECTED: "It was rejected by hand.",
    LeftOut.NOT_MEASURED: "Its peak could not be measured.",
    LeftOut.RETENTION_TIME: "It elutes far from where the other runs have this ion.",
    LeftOut.STANDARD_NOT_SEEN: "Its standard was not detected in this run.",
    LeftOut.ENRICHED_RUN: "It was measured in an enriched run, and proteins come from the whole-proteome runs.",
    LeftOut.WHOLE_PROTEOME_RUN: "It was measured in a whole-proteome run, and sites come from the enriched runs.",
    LeftOut.NO_RATIO: "A partner could not be measured, so it gives neither a ratio nor a bound.",
    LeftOut.UNLINKED: "This sample has no ion of it in common with the other samples, so it cannot be compared.",
    LeftOut.SHARED: "The peptide is shared between several proteins.",
    LeftOut.NO_PROTEIN: "The peptide is in none of the protein groups that the searches report.",
    LeftOut.SECOND_SPELLING: "It differs only by I and L from a surer peptide, which counts for their one signal.",
    LeftOut.MODIFIED: "Its modification may be regulated, and the protein has other peptides.",
    LeftOut.NO_STANDARD: "The peptide has no spiked standard.",
    LeftOut.MODIFIED_STANDARD: "A modified standard measures only its own form of the protein.",
    LeftOut.UNKNOWN_AMOUNT: "The amount of its standard is not known, relative to the protein's other standards.",
    LeftOut.NO_USABLE_MEASUREMENT: "None of its measurements could be used.",
    LeftOut.NO_SITE: "The peptide has no site.",
    LeftOut.UNSURE_SITE: Status.UNSURE_SITE.reason,
    LeftOut.ISOMER: "It shares its peak with the same peptide modified at another residue.",
}


def reasons_of(
    ions: Ions, protein: np.ndarray, features: Features, layout: Layout, tables: dict[str, Any],
    sites: SiteMembers | None, spike: Spike | None,
) -> dict[str, np.ndarray]:  # fmt: skip
    """The fields of a `Comparison`. `protein` and `features` are those that went into its `tables`."""
    enriched, order = np.array([run.enriched for run in layout.runs]), features.table_order()
    apart, values = enriched.any() and not enriched.all(), tables["peptide_matrix"]
    own = np.empty(len(features), np.uint8)
    own[order] = _own_reasons(features, order, tables["measurements"])
    own[(own == 0) & ~_gives_a_value(features, layout)] = LeftOut.NO_RATIO

    def of_measurements(group: np.ndarray, of_ion: np.ndarray, of_sites: bool) -> np.ndarray:
        other_kind = LeftOut.WHOLE_PROTEOME_RUN if of_sites else LeftOut.ENRICHED_RUN
        found = _first(own, ((enriched != of_sites) * apart * other_kind)[features.run], of_ion[features.ion])
        if layout.sample_at.shape[1] == 1:
            unlinked = _unlinked(group, values, layout.of_kind(of_sites) if apart else layout, layout)
            sample = layout.sample_at[[run.mixture for run in layout.runs], 0][features.run]
            found[(found == 0) & unlinked[features.ion, sample]] = LeftOut.UNLINKED
        return found

    whole = layout.of_kind(False) if apart else layout
    measured = np.any([np.isfinite(values[f"raw_log2_{sample.name}"]) for sample in whole.samples], axis=0)
    aside = set_aside(protein, sites.marked.regulated, measured) if sites else np.zeros(len(ions), bool)
    of_ion = _first(_without_protein(ions), _without_standard(ions, protein, spike), aside * LeftOut.MODIFIED)
    for_protein = of_measurements(np.where(of_ion, -1, protein), of_ion, False)
    found = {
        "ion_reasons": _first(of_ion, _common_reason(for_protein, features.ion, len(ions))),
        "measurement_reasons": for_protein[order],
    }
    if sites and "sites" in tables:
        cases = [sites.sites.of_member < 0, sites.why_not == Status.UNSURE_SITE, sites.why_not > 0]
        of_ion = np.select(cases, [LeftOut.NO_SITE, LeftOut.UNSURE_SITE, LeftOut.ISOMER], 0)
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
        rejected * LeftOut.REJECTED,
        ~seen * LeftOut.NOT_MEASURED,
        (unused & measurements["used"]) * LeftOut.STANDARD_NOT_SEEN,
        unused * LeftOut.RETENTION_TIME,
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
    return np.select(cases, [LeftOut.COUNTS, LeftOut.SHARED, LeftOut.NO_PROTEIN], LeftOut.SECOND_SPELLING)


def _without_standard(ions: Ions, protein: np.ndarray, spike: Spike | None) -> np.ndarray:
    if spike is None:
        return np.zeros(len(ions), np.uint8)
    forms = text_column(ions.forms)
    cases = [protein >= 0, ~among(forms, spike.forms), is_modified(forms)]
    return np.select(cases, [LeftOut.COUNTS, LeftOut.NO_STANDARD, LeftOut.MODIFIED_STANDARD], LeftOut.UNKNOWN_AMOUNT)


def _common_reason(reasons: np.ndarray, ion: np.ndarray, ions: int) -> np.ndarray:
    """For each ion: 0 if any of its measurements counts, else the reason that they all have, if they have one."""
    lowest, highest = np.full(ions, max(LeftOut), np.uint8), np.zeros(ions, np.uint8)
    np.minimum.at(lowest, ion, reasons)
    np.maximum.at(highest, ion, reasons)
    return np.where((lowest == 0) | (lowest == highest), lowest, LeftOut.NO_USABLE_MEASUREMENT)
