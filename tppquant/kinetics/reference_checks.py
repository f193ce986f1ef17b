"""What a triplex's third channel says: that there is no steady state, or that it is no constant reference."""

from collections.abc import Iterator, Sequence

import numpy as np

from tppquant.kinetics.amounts import FEWEST_TO_SCALE, Amounts
from tppquant.kinetics.series import Series
from tppquant.results.cautions import MIN_COUNT, Caution
from tppquant.robust import Z95, row_medians
from tppquant.wording import first_few, three_digits

_CHANGED_FOLD = 1.4
_MOST_CHANGED_SHARE, _MOST_CHANGED = 0.05, 2  # modified forms and wrong identifications make a few
_CLEARLY_STEADIER = 2.0
_DRIFT_FOLD, _DRIFT_CORRELATION = 1.5, 0.9


def steady_state_findings(
    series: Series, channels: tuple[str, ...], third: int, over_each: Sequence[Amounts]
) -> Iterator[Caution]:
    """For a series that was fitted without a reference. `over_each` has the amounts over each of the three channels."""
    steadiest = _steadier_than(third, series, over_each)
    if steadiest is not None:
        yield Caution(
            "A pulsed channel looks constant",
            f"The {channels[steadiest]} channel behaves like one constant sample, and the other two like the old and "
            f"the new protein. If so, these half-lives are wrong: use --reference {channels[steadiest]}.",
        )
        return
    change, sd = _changes(series, over_each[third])
    changed = (np.abs(change) > np.log(_CHANGED_FOLD)) & (np.abs(change) > Z95 * sd)
    count, compared = changed.sum(axis=0), np.isfinite(change).sum(axis=0)
    worst = int(np.argmax(count / np.maximum(compared, 1)))
    if compared[worst] >= MIN_COUNT and count[worst] > max(_MOST_CHANGED_SHARE * compared[worst], _MOST_CHANGED):
        where = f" in {series.conditions[worst]}" * bool(series.conditions[worst])
        yield Caution(
            "No steady state",
            f"Against the {channels[third]} channel, the amounts of {count[worst]:,} of {compared[worst]:,} proteins"
            f"{where} change over {_CHANGED_FOLD}-fold with time, so their half-lives are wrong. If that channel is "
            f"one constant sample, use --reference {channels[third]} to tell degradation from synthesis.",
        )


def reference_findings(
    series: Series, channels: tuple[str, ...], reference: int, over_each: Sequence[Amounts]
) -> Iterator[Caution]:
    if (steadiest := _steadier_than(reference, series, over_each)) is not None:
        yield Caution(
            "The reference is not constant",
            f"The {channels[steadiest]} channel behaves like one constant sample, and the {channels[reference]} one "
            f"does not. Check the channels, and try --reference {channels[steadiest]}.",
        )


def mixing_cautions(series: Series, amounts: Amounts) -> Iterator[Caution]:
    mixing = amounts.cells_to_reference
    if np.isnan(mixing).any():
        yield Caution(
            "The mixing was not measured",
            f"Under {FEWEST_TO_SCALE} proteins have a ratio to the reference in "
            f"{first_few(series.names[np.isnan(mixing)].tolist(), 4)}, so it is taken as mixed 1:1 there. "
            "If it was not, the rates are wrong.",
        )
    for condition, name in enumerate(series.conditions):
        own = np.flatnonzero((series.condition == condition) & np.isfinite(mixing))
        times, time = np.unique(series.time_hours[own], return_inverse=True)
        by_time = np.bincount(time, np.log(mixing[own])) / np.bincount(time)
        steps = np.diff(by_time)
        if len(times) > 1 and abs(steps.sum()) > max(np.log(_DRIFT_FOLD), _DRIFT_CORRELATION * np.abs(steps).sum()):
            yield Caution(
                "The cells drift against the reference",
                f"From {times[0]:g} to {times[-1]:g} h{f' in {name}' * bool(name)}, the typical protein over the "
                f"reference changes by a factor of {three_digits(float(np.exp(steps.sum())))}. That is taken out as "
                "unequal mixing. If most proteins really changed, as when translation is blocked, the rates are wrong.",
            )


def _changes(series: Series, amounts: Amounts) -> tuple[np.ndarray, np.ndarray]:
    """(proteins, conditions): the log change from a protein's first sample to its last, and its error.

    NaN unless two peptides show it at two times.
    """
    change, sd = np.full((2, len(amounts.log_amount), len(series.conditions)), np.nan)
    for condition in range(len(series.conditions)):
        seen = np.isfinite(amounts.log_amount) & (amounts.peptides > 1) & (series.condition == condition)
        early, late = np.where(seen, series.time_hours, np.inf), np.where(seen, series.time_hours, -np.inf)
        rows = np.flatnonzero(late.max(axis=1) > early.min(axis=1))
        first, last = (rows, early.argmin(axis=1)[rows]), (rows, late.argmax(axis=1)[rows])
        change[rows, condition] = amounts.log_amount[last] - amounts.log_amount[first]
        sd[rows, condition] = np.sqrt(amounts.variance[last] + amounts.variance[first])
    return change, sd


def _steadier_than(channel: int, series: Series, over_each: Sequence[Amounts]) -> int | None:
    """Another channel against which the typical protein clearly changes less, if there is one."""
    changes = np.abs([_changes(series, amounts)[0].ravel() for amounts in over_each])
    changes = changes[:, np.isfinite(changes).all(axis=0)]
    if changes.shape[1] < MIN_COUNT:
        return None
    typical = row_medians(changes)
    return int(typical.argmin()) if typical[channel] > _CLEARLY_STEADIER * typical.min() else None
