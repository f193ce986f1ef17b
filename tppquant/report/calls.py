"""Which changes a figure singles out, and how it names their test. `scripts/calls.js` has the same rules."""

import numpy as np

from tppquant.study.comparison import log2_interval
from tppquant.table import Table

TEST_NAMES = {
    "moderated_t": "moderated t-test",
    "empirical_null": "empirical null, without replicates",
    "none": "not tested",
}


def name_of_test(rows: Table) -> str:
    """Of one contrast's rows. Its sites may have another test than its proteins, if they come from other runs."""
    return TEST_NAMES[next((test for test in rows["test"] if test != "none"), "none")]


def beyond_but_not_significant(rows: Table, fold: float, max_q: float) -> np.ndarray:
    """1 or -1 where the whole interval or the bound lies beyond `fold`, but the q-value does not pass; else 0.

    The absence of one peptide never gets a small p-value, so a screen's strongest hits are among these.
    """
    (low, high), least = log2_interval(rows), np.log2(fold)
    return np.asarray((1 * (low >= least) - (high <= -least)) * (rows["q_value"] >= max_q))


def threshold_p(p_value: np.ndarray, q_value: np.ndarray, max_q: float) -> float:
    """Benjamini and Hochberg's, k * q / m, under which just the significant rows lie. NaN if there is none."""
    passes, tested = q_value < max_q, np.isfinite(p_value)
    if not passes.any():
        return np.nan
    threshold, weakest = passes.sum() * max_q / tested.sum(), p_value[passes].max()
    # It would not part them if the q-values were those of other rows.
    return float(threshold if weakest <= threshold < p_value[tested & ~passes].min(initial=np.inf) else weakest)
