"""Which of a study's measurements a reader is likeliest to want to see."""

import numpy as np

from tppquant.study.comparison import HIT_FOLD, Comparison
from tppquant.table import Table, first_of_each, numbered, rank_in_group
from tppquant.wording import SIGNIFICANT_Q

_Q_VALUES = ("q_value", "relative_q_value", "any_change_q_value")


def ions_by_interest(result: Comparison) -> np.ndarray:
    """The rows of `peptide_matrix`, with those of the proteins and sites that changed before all others.

    Within both parts, each protein's or site's best ion comes before any second one, and the surest change first.
    """
    ions, names = result.peptide_matrix, result.protein_matrix["protein"].tolist()
    row_of = {name: row for row, name in enumerate(names)}
    links = [(ion, row_of.get(name, -1)) for ion, own in enumerate(ions["proteins"]) for name in own.split(";")]
    ion, entry = np.array(links, np.int64).reshape(-1, 2).T
    ion, entry = ion[entry >= 0], entry[entry >= 0]
    runs, (hit, doubt) = counting_runs(result, result.measurement_reasons)[ion], _changes(result.proteins, len(names))
    if result.sites is not None and result.site_of_ion is not None and result.site_reasons is not None:
        marked = np.flatnonzero(result.site_of_ion >= 0)
        ion, entry = np.r_[ion, marked], np.r_[entry, len(names) + result.site_of_ion[marked]]
        runs = np.r_[runs, counting_runs(result, result.site_reasons)[marked]]
        of_sites = _changes(result.sites, len(result.sites["status"]) // len(result.contrasts))
        hit, doubt = np.r_[hit, of_sites[0]], np.r_[doubt, of_sites[1]]

    best = np.lexsort((-ion_heights(result)[ion], -runs))
    ion, entry, counts = ion[best], entry[best], runs[best] > 0
    repeated = np.ones(len(ion), bool)  # another peptide says more than another charge does
    repeated[first_of_each(entry, numbered(ions["modified_peptide"])[ion])] = False
    best = np.lexsort((repeated, ~counts))
    ion, entry, counts = ion[best], entry[best], counts[best]
    ion = ion[np.lexsort((entry, doubt[entry], rank_in_group(entry), ~counts, ~hit[entry]))]
    ion = np.r_[ion, : len(ions["peptide"])]
    return np.asarray(ion[first_of_each(ion)])


def counting_runs(result: Comparison, reasons: np.ndarray) -> np.ndarray:
    """For each ion, how many of its measurements have no reason against them."""
    return np.bincount(result.measurements["ion"][reasons == 0], minlength=len(result.peptide_matrix["peptide"]))


def ion_heights(result: Comparison) -> np.ndarray:
    """Each ion's largest log2 amount in any sample; -inf if it has none."""
    found = np.full(len(result.peptide_matrix["peptide"]), -np.inf)
    for sample in result.samples["sample"]:
        found = np.fmax(found, result.peptide_matrix[f"raw_log2_{sample}"])
    return found


def _changes(table: Table, entries: int) -> tuple[np.ndarray, np.ndarray]:
    """Whether each protein or site changed in any contrast, and its place by significance and then by size."""
    if not entries or not table:
        return np.zeros(entries, bool), np.zeros(entries, np.int64)
    change = table["log2_fold_change"]
    low, high = (table.get(f"log2_{end}", table[end]) for end in ("ci_low", "ci_high"))
    size = np.where(np.isnan(change), np.fmax(np.fmax(low, -high), 0), np.abs(change))  # a bound counts by its end
    q_value = np.fmin.reduce([table[name] for name in _Q_VALUES if name in table])
    q_value, p_value, smallness = (
        np.fmin.reduce(each.reshape(-1, entries), initial=most)
        for each, most in ((q_value, 1.0), (table["p_value"], 1.0), (-size, 0.0))
    )
    called = q_value < SIGNIFICANT_Q
    hit = called | (-smallness > np.log2(HIT_FOLD))
    # Beyond the calls, a large change says more than its p-value, which a site that is absent once cannot bring low.
    return hit, np.argsort(np.lexsort((smallness, np.where(hit & ~called, 1, p_value), np.where(called, q_value, 1))))
