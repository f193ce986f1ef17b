"""Half-lives from rates of loss, and their differences between conditions."""

from typing import NamedTuple

import numpy as np

from tppquant.ratio.areas import Estimates
from tppquant.results.columns import STATUS_TEXTS
from tppquant.robust import Z95, robust_sd
from tppquant.rollup.consensus import STRAY_SHARE
from tppquant.rollup.significance import MIN_PROTEINS_FOR_A_NULL, benjamini_hochberg, p_value_by_interval
from tppquant.status import Status
from tppquant.table import Table

QUANTIFIED, SLOWER_THAN_GROWTH = Status.QUANTIFIED.text, "slower_than_growth"
UNINFORMATIVE = "uninformative"
BOUNDED = ("too_fast", "too_slow", "between_times")
STATUSES = {
    QUANTIFIED: "The points give a half-life.",
    "too_fast": "It was all but replaced at the first time, so the half-life is under the interval's upper end.",
    "too_slow": "Too little was replaced, beyond what growth adds, so the half-life is over the interval's lower end.",
    "between_times": "It was old at one time and new at the next, so the half-life lies between the two bounds.",
    SLOWER_THAN_GROWTH: "Less is new than growth alone would make it. It may come from the serum.",
    Status.POOR_FIT.text: "At least half of its points disagree with any one first-order curve.",
    Status.CONFLICTING_EVIDENCE.text: "Some points are all old, and others that are no later are all new.",
    Status.NO_USABLE_PEPTIDE.text: "No peptide of its own that can be measured was identified in this condition.",
    UNINFORMATIVE: "It was measured only at time 0, or too roughly to say anything about a rate.",
}
_BOUND_HALF_INTERVAL = 0.3  # natural logarithm; for a bound that stands in for a half-life in the test


def half_life_table(loss_per_hour: Estimates, growth_per_hour: np.ndarray) -> Table:
    rate, low, high = (column - growth_per_hour for column in loss_per_hour[1:])
    low, rate = np.maximum(low, 0), np.where(low > 0, rate, np.nan)
    cases = [high <= 0, rate > 0, (low > 0) & (high < np.inf), low > 0, high < np.inf]
    open_ended = np.where(np.isnan(low), STATUS_TEXTS[loss_per_hour.status], Status.NO_SIGNAL.text)
    status = np.select(cases, [SLOWER_THAN_GROWTH, QUANTIFIED, "between_times", "too_fast", "too_slow"], open_ended)
    low, high = (np.where(np.isin(status, (QUANTIFIED, *BOUNDED)), end, np.nan) for end in (low, high))
    with np.errstate(divide="ignore"):
        hours = [np.log(2) / each for each in (rate, high, low)]
    names = ("status", "half_life_hours", "ci_low", "ci_high", "rate_per_hour", "rate_ci_low", "rate_ci_high")
    return dict(zip(names, (status.astype(object), *hours, rate, low, high), strict=True))


class Difference(NamedTuple):
    """Of half-lives, in log2. With a bound on one side there is no value, and the interval is open."""

    log2_change: np.ndarray
    change_ci_low: np.ndarray
    change_ci_high: np.ndarray
    p_value: np.ndarray
    q_value: np.ndarray

    def reversed(self) -> "Difference":
        return Difference(-self.log2_change, -self.change_ci_high, -self.change_ci_low, self.p_value, self.q_value)


def difference(top: Table, bottom: Table, witnesses: np.ndarray, replicated: bool) -> Difference:
    """`top` over `bottom`. A difference rests on `witnesses` things that would all have to be strays.

    Without replicates, what cultures differ by is judged from how far the proteins differ from their median change.
    """
    (value, down, up), (other, under, over) = _log_half_life(top), _log_half_life(bottom)
    change, down, up = value - other, np.hypot(down, over), np.hypot(up, under)
    measured = np.isfinite(top["half_life_hours"] + bottom["half_life_hours"])
    sure = measured & (down + up <= np.median((down + up)[measured])) if measured.any() else measured
    if not replicated and 2 * sure.sum() >= MIN_PROTEINS_FOR_A_NULL:
        excess = max((Z95 * robust_sd(change[sure])) ** 2 - float(np.median((down + up)[sure] / 2)) ** 2, 0)
        down, up = np.sqrt(down**2 + excess), np.sqrt(up**2 + excess)
    longer = (top["status"] == "too_slow") | (bottom["status"] == "too_fast")
    shorter = (top["status"] == "too_fast") | (bottom["status"] == "too_slow")
    change[longer & shorter] = np.nan
    freedom = np.clip(2 + np.minimum(top["peptides"], bottom["peptides"]), 3, 15)
    p_value = p_value_by_interval(change, down, up, freedom)
    # A change away from the open end might be undone by what was not seen.
    void = (longer & (change < 0)) | (shorter & (change > 0))
    p_value = np.maximum(p_value, np.where(void, 1, STRAY_SHARE ** witnesses.astype(float)))
    low, high = change - np.where(shorter, np.inf, down), change + np.where(longer, np.inf, up)
    in_log2 = (each / np.log(2) for each in (np.where(measured, change, np.nan), low, high))
    return Difference._make((*in_log2, p_value, benjamini_hochberg(p_value)))


def _log_half_life(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With the two halves of its interval. A bound, or the middle of two, stands in for a value."""
    with np.errstate(divide="ignore", invalid="ignore"):
        value, low, high = (np.log(table[name]) for name in ("half_life_hours", "ci_low", "ci_high"))
        cases = [table["status"] == status for status in BOUNDED]
        value = np.select(cases, [high, low, (low + high) / 2], value)
        down, up = (np.where(cases[0] | cases[1], _BOUND_HALF_INTERVAL, half) for half in (value - low, high - value))
    return value, down, up
