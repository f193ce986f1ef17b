"""The columns that a constant reference adds to a time series. docs/turnover.md describes them."""

import numpy as np

from tppquant.kinetics.half_lives import QUANTIFIED, SLOWER_THAN_GROWTH
from tppquant.kinetics.reference import NO_OLD_PROTEIN, NOT_IN_REFERENCE, TOO_FEW_TIMES, Balance
from tppquant.ratio.areas import Estimates
from tppquant.results.columns import STATUS_TEXTS
from tppquant.status import Status
from tppquant.table import Table

AT_LEAST, AT_MOST = "at_least", "at_most"
REFERENCE_STATUSES = {
    NOT_IN_REFERENCE: "It has no ratio to the reference, which may lack it.",
    NO_OLD_PROTEIN: "No old form was seen. It was gone by the first time, or it was not there at the start.",
    TOO_FEW_TIMES: "Its old form was measured at one time only, so its amount at time 0 is not known.",
    SLOWER_THAN_GROWTH: "The old form falls more slowly than growth alone would dilute it.",
    AT_LEAST: "Its rate of loss has no upper limit, so that of synthesis has only a lower one.",
    AT_MOST: "Too little new protein was seen, so the rate of synthesis has only an upper limit.",
}


def balance_columns(balance: Balance, half_life_status: np.ndarray) -> Table:
    """For the proteins. Their `status` gains the reasons that only a reference gives."""
    synthesis, blocked = balance.synthesis, balance.obstacle != ""
    cases = [
        synthesis.status == Status.QUANTIFIED,
        synthesis.status == Status.LOWER_BOUND,
        synthesis.status == Status.UPPER_BOUND,
        balance.obstacle == NOT_IN_REFERENCE,
    ]
    status = np.select(cases, [QUANTIFIED, AT_LEAST, AT_MOST, NOT_IN_REFERENCE], STATUS_TEXTS[synthesis.status])
    return {
        "status": np.where(blocked, balance.obstacle, half_life_status),
        "synthesis_status": status.astype(object),
        "synthesis_per_hour": synthesis.value,
        "synthesis_ci_low": synthesis.ci_low,
        "synthesis_ci_high": synthesis.ci_high,
        "synthesis_quality": balance.synthesis_quality,
        **_columns("synthesis_to_loss", balance.synthesis_to_loss),
        **_columns("start_to_reference", balance.start_to_reference),
    }


def amount_columns(balance: Balance) -> Table:
    """For the points."""
    return _columns("old_to_reference", balance.old_to_reference) | _columns(
        "new_to_reference", balance.new_to_reference
    )


def synthesis_as_half_lives(proteins: Table) -> Table:
    """Under the names that the test between conditions reads, in which `too_slow` is open upward."""
    status = proteins["synthesis_status"]
    return proteins | {
        "status": np.select([status == AT_LEAST, status == AT_MOST], ["too_slow", "too_fast"], status),
        "half_life_hours": proteins["synthesis_per_hour"],
        "ci_low": proteins["synthesis_ci_low"],
        "ci_high": proteins["synthesis_ci_high"],
    }


def _columns(name: str, estimates: Estimates) -> Table:
    return {name: estimates.value, f"{name}_ci_low": estimates.ci_low, f"{name}_ci_high": estimates.ci_high}
