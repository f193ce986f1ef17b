"""Which ions deserve the next run's MS2 time, and when to expect them (Masselon et al. 2005)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tppquant.errors import TppquantError
from tppquant.results.columns import MAIN_PAIR
from tppquant.robust import robust_sd

_DEFAULT_FOLD = 2.0
_FEWEST_FOR_A_DISTRIBUTION = 10
_MARKER_PPM = 10.0
_RATIO = "/".join(MAIN_PAIR)


@dataclass(frozen=True)
class IonTable:
    """A row for each row of the table. `mz` and `area` are the more intense partner's."""

    mz: np.ndarray
    all_mz: np.ndarray  # (rows, channels)
    area: np.ndarray
    partner: np.ndarray
    charge: np.ndarray
    minutes: np.ndarray
    ratio: np.ndarray
    low: np.ndarray
    high: np.ndarray
    partner_at_most: np.ndarray  # singlets only
    peptide: np.ndarray  # empty if unidentified
    name: np.ndarray
    group: np.ndarray  # equal for the charge states of one pair
    run: np.ndarray
    polarity: np.ndarray
    faims_volts: np.ndarray
    mobility: np.ndarray
    placed: np.ndarray  # it has an m/z, a charge and a time
    decoy: np.ndarray
    singlets: bool
    psm_q_value: np.ndarray  # of the identification


def of_run(ions: IonTable, run: str | None, notes: list[str]) -> np.ndarray:
    runs = sorted(set(ions.run[~ions.decoy]) - {""})
    if run is None and len(runs) > 1:
        notes.append(f"The times come from {len(runs)} runs; if they are fractions, make a list for each with --run.")
    if run is None:
        return ~ions.decoy
    if run not in runs:
        raise TppquantError(f"it has no run {run!r}; it has {', '.join(runs) or 'no run names'}")
    return ~ions.decoy & (ions.run == run)


def confident(ions: IonTable, max_q: float | None) -> np.ndarray:
    if max_q is None:
        return np.ones(len(ions.mz), bool)
    if not 0 <= max_q <= 1:
        raise TppquantError(f"the highest q-value must lie from 0 to 1, not {max_q}")
    if np.isnan(ions.psm_q_value).all():
        raise TppquantError("it has no q-values of identifications under psm_q_value; give --max-q to `tppquant run`")
    return ~(ions.psm_q_value > max_q)


def select(
    ions: IonTable, usable: np.ndarray, fold: float | None, ratio_range: tuple[float, float] | None,
    distance: float | None, notes: list[str],
) -> tuple[np.ndarray, str]:  # fmt: skip
    """The chosen rows, and the rule in words. With one partner missing, all that its bound allows must meet it."""
    lowest, highest = (np.where(np.isnan(ions.ratio), bound, ions.ratio) for bound in (ions.low, ions.high))
    if ions.singlets:
        if (fold, ratio_range, distance) != (None, None, None):
            notes.append("Singlets have no ratio, so the selection rule was not applied.")
        return usable.copy(), "singlets"
    if ratio_range is not None:
        least, most = ratio_range
        return usable & (lowest >= least) & (highest <= most), f"{_RATIO} from {least:.3g} to {most:.3g}"
    if distance is not None:
        under, over = _usual_range(ions.ratio[usable], distance)
    else:
        over = fold or _DEFAULT_FOLD
        under = 1 / over
        known = ions.ratio[usable & (ions.ratio > 0)]
        if len(known) >= 20 and not 2 / 3 < (median := np.median(known)) < 3 / 2:
            notes.append(f"The median {_RATIO} is {median:.3g}; --distance measures changes from it, not from 1.")
    return usable & ((highest <= under) | (lowest >= over)), f"{_RATIO} up to {under:.3g} or from {over:.3g}"


def by_priority(ions: IonTable, usable: np.ndarray, rows: np.ndarray, all_charges: bool) -> np.ndarray:
    if not all_charges:  # singly charged ions fragment poorly, however intense
        rows = rows[np.lexsort((-ions.area[rows], ions.charge[rows] == 1))]
        rows = rows[np.unique(ions.group[rows], return_index=True)[1]]
    change = np.zeros(len(usable))
    change[usable] = _certain_change(ions.ratio[usable], ions.low[usable], ions.high[usable])
    return rows[np.lexsort((ions.mz[rows], -ions.area[rows], ions.partner_at_most[rows], -change[rows]))]


def corrected_minutes(
    ions: IonTable,
    usable: np.ndarray,
    markers: Mapping[str | float, float] | None,
    window_minutes: float,
    notes: list[str],
) -> np.ndarray:
    """By the least-squares line from the markers' times in the first run to those in the next."""
    if not markers:
        return ions.minutes
    old = np.array([_marker_minutes(ions, usable, str(marker).strip()) for marker in markers])
    new = np.array(list(markers.values()), float)
    if not (np.isfinite(old + new) & (old >= 0) & (new >= 0)).all():
        raise TppquantError("the markers' times must be minutes from the start of the run")
    if len(np.unique(old)) < 2:
        raise TppquantError("a time correction needs two or more markers that eluted at different times")
    slope, intercept = np.polyfit(old, new, 1)
    if slope <= 1e-9:
        raise TppquantError("the markers do not elute in the same order in both runs; check their times")
    notes.append(f"Times were corrected to {slope:.4f} x old {intercept:+.2f} minutes, from {len(old)} markers.")
    if (miss := np.abs(slope * old + intercept - new).max()) > window_minutes / 2:
        notes.append(f"A marker lies {miss:.1f} minutes off that line; check it, or widen the window.")
    return slope * ions.minutes + intercept


def _marker_minutes(ions: IonTable, usable: np.ndarray, marker: str) -> float:
    number = marker.removeprefix("mz")
    try:
        value = float(number)
    except ValueError:
        rows = usable & (ions.name == marker)
        rows = rows if rows.any() else usable & (ions.peptide == marker)
    else:
        if number == marker:
            return value
        tolerance = max(0.5 * 10.0 ** -len(number.partition(".")[2]), value * _MARKER_PPM * 1e-6)
        rows = usable & (np.abs(ions.all_mz - value) <= tolerance).any(axis=1)
    times = np.sort(ions.minutes[rows & ions.placed])
    if not len(times):
        raise TppquantError(f"the marker {marker!r} is not in it")
    if times[-1] - times[0] > 0.5:
        listed = ", ".join(f"{time:.2f}" for time in times[:8])
        raise TppquantError(f"the marker {marker!r} is in it at {listed} minutes; give the right time instead")
    return float(np.median(times))


def _usual_range(ratio: np.ndarray, distance: float) -> tuple[float, float]:
    """The ratios `distance` robust standard deviations below and above the median, on the log scale."""
    logs = np.log(ratio[np.isfinite(ratio) & (ratio > 0)])
    if len(logs) < _FEWEST_FOR_A_DISTRIBUTION:
        raise TppquantError(f"{len(logs)} ratios are too few for a distribution; select by fold change instead")
    centre = np.median(logs)
    spread = robust_sd(logs)
    if spread == 0:
        raise TppquantError("most of its ratios are equal, so they have no spread; select by fold change instead")
    return float(np.exp(centre - distance * spread)), float(np.exp(centre + distance * spread))


def _certain_change(ratio: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """How far the nearer end of each interval is from the median ratio, as a logarithm; 0 where nothing is known."""
    known = ratio[np.isfinite(ratio) & (ratio > 0)]
    centre = np.median(known) if len(known) else 1.0
    with np.errstate(divide="ignore", invalid="ignore"):
        change = np.log(np.fmax(np.fmin(low, ratio) / centre, centre / np.fmax(high, ratio)))
    return np.nan_to_num(change)


def cap_concurrent(start: np.ndarray, end: np.ndarray, limit: int) -> np.ndarray:
    """Admit windows in the order given, unless that would leave more than `limit` open at some time."""
    edges = np.unique(np.concatenate([start, end]))
    open_windows, admitted = np.zeros(len(edges), int), np.zeros(len(start), bool)
    for row, (first, last) in enumerate(zip(edges.searchsorted(start), edges.searchsorted(end), strict=True)):
        if open_windows[first : last + 1].max() < limit:
            open_windows[first : last + 1] += 1
            admitted[row] = True
    return admitted


def most_concurrent(start: np.ndarray, end: np.ndarray) -> int:
    start = np.sort(start)
    return int((start.searchsorted(start, "right") - np.sort(end).searchsorted(start)).max(initial=0))
