"""From a table of ratios to the inclusion list for the next run."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.tables.inclusion_list import LAYOUTS, write_inclusion_list
from tppquant.formats.tables.tsv import read_table
from tppquant.table import Table, rows_of
from tppquant.targets import rules
from tppquant.targets.ion_table import IonTable, read_ions

_DEFAULT_FOLD = 2.0
_MARKER_PPM = 10.0


@dataclass(frozen=True)
class Targets:
    """An inclusion list in the plain layout, in order of time, and how it came about."""

    table: Table
    rule: str  # the selection, in words
    selected: int  # before the cap on concurrent targets
    most_concurrent: int
    notes: list[str]


def choose_targets(
    table: Table | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    fold: float | None = None,
    ratio_range: tuple[float, float] | None = None,
    distance: float | None = None,
    unidentified: bool = False,
    all_charges: bool = False,
    run: str | None = None,
    markers: Mapping[str | float, float] | None = None,
    window_minutes: float = 2.0,
    max_concurrent: int | None = None,
    layout: str = "plain",
    collision_energy: float = 27.0,
    max_q: float | None = None,
) -> Targets:
    """Choose the changed peptides of one run for sequencing in the next.

    Parameters
    ----------
    table
        Pairs or singlets from `find_pairs`, or the peptides of `quantify`, or a file that holds one of them.
    out
        Where to write the list, if anywhere.
    fold, ratio_range, distance
        One rule: a change of at least `fold` either way (2 if no rule is given), heavy/light inside `ratio_range`, or
        at least `distance` robust standard deviations from the median log ratio. Singlets are all taken.
    unidentified
        Leave out what already has a peptide.
    all_charges
        Keep every charge state of a pair, not only the most intense.
    run
        Use only this run's rows of a peptide table.
    markers
        Two or more markers, each with its time in minutes in the next run. A marker is a peptide of the table, an m/z
        of the table such as ``"mz654.32"``, or its time in minutes in the table's run.
    window_minutes
        How long a target stays open on each side of its apex.
    max_concurrent
        The most targets open at once. The most certain changes are kept.
    layout
        ``plain``, ``q-exactive``, ``q-exactive-long``, ``fusion``, ``fusion-tune3`` or ``exploris``.
    collision_energy
        For the layouts that have a column for it.
    max_q
        The highest q-value of a peptide's identification. By default, the filter that the table was made with stands.

    Raises
    ------
    TppquantError
        If the table, a rule or a marker cannot be used, or the list cannot be written.
    """
    _check_options(fold, ratio_range, distance, window_minutes, max_concurrent, layout)
    source = "the table"
    if not isinstance(table, dict):
        source, table = str(table), read_table(Path(table))
        if out is not None and Path(out).exists() and Path(out).samefile(source):
            raise TppquantError(f"{out}: the list would replace the table it is made from; choose another name")
    notes: list[str] = []
    try:
        ions = read_ions(table, notes)
        usable = _of_run(ions, run, notes) & _confident(ions, max_q)
        chosen, rule = _select(ions, usable, fold, ratio_range, distance, notes)
        minutes = _corrected_minutes(ions, usable, markers, window_minutes, notes) if markers else ions.minutes
    except TppquantError as error:
        raise TppquantError(f"{source}: {error}") from None
    if (lost := chosen & ~ions.placed).any():
        notes.append(f"{lost.sum()} selected rows have no m/z, charge or time, and were left out.")
    chosen &= ions.placed
    if unidentified:
        chosen &= ~np.isin(ions.group, ions.group[ions.peptide != ""])
        if not any(ions.peptide):
            notes.append("Nothing in the table is identified; `tppquant pairs --pepxml` links pairs to a search.")
    if (early := chosen & (minutes + window_minutes <= 0)).any():
        notes.append(f"The markers put {early.sum()} targets before the start of the run; they were left out.")
    rows = _by_priority(ions, usable, np.flatnonzero(chosen & ~early), all_charges)
    selected = len(rows)
    # Rounded as the instrument will get them, so that the cap holds for the file.
    start, end = np.round(np.maximum(minutes - window_minutes, 0), 2), np.round(minutes + window_minutes, 2)
    if max_concurrent is not None:
        rows = rows[rules.cap_concurrent(start[rows], end[rows], max_concurrent)]
    rows = rows[np.lexsort((ions.mz[rows], minutes[rows]))]
    columns = {
        "name": ions.name, "mz": ions.mz, "charge": ions.charge, "partner": ions.partner, "apex_minutes": minutes,
        "start_minutes": start, "end_minutes": end, "heavy_to_light": ions.ratio, "ci_low": ions.low,
        "ci_high": ions.high, "area": ions.area, "polarity": ions.polarity, "faims_volts": ions.faims_volts,
    }  # fmt: skip
    listed = rows_of(columns, rows)
    if not selected:
        notes.append(f"Nothing in {source} meets the selection, so the list is empty.")
    if out is not None:
        notes += write_inclusion_list(Path(out), listed, layout, collision_energy)
    return Targets(listed, rule, selected, rules.most_concurrent(start[rows], end[rows]), notes)


def _check_options(
    fold: float | None, ratio_range: tuple[float, float] | None, distance: float | None, window_minutes: float,
    max_concurrent: int | None, layout: str,
) -> None:  # fmt: skip
    faults = {
        "select by one of fold change, ratio range and distance": [fold, ratio_range, distance].count(None) < 2,
        f"a fold change is 1 or more and counts both ways, not {fold}": fold is not None and not fold >= 1,
        f"a ratio range runs from low to high, from 0 up, not {ratio_range}": (
            ratio_range is not None and not 0 <= ratio_range[0] <= ratio_range[1]
        ),
        f"the distance must be over 0, not {distance}": distance is not None and not distance > 0,
        f"the window must be at least 0.01 minutes, not {window_minutes}": not 0.01 <= window_minutes < math.inf,
        f"the cap must allow at least one target, not {max_concurrent}": max_concurrent is not None
        and max_concurrent < 1,
        f"no layout is called {layout!r}; there are {', '.join(LAYOUTS)}": layout not in LAYOUTS,
    }
    for message, faulty in faults.items():
        if faulty:
            raise TppquantError(message)


def _of_run(ions: IonTable, run: str | None, notes: list[str]) -> np.ndarray:
    runs = sorted(set(ions.run[~ions.decoy]) - {""})
    if run is None:
        if len(runs) > 1:
            notes.append(
                f"The times come from {len(runs)} runs; if they are fractions, make a list for each with --run."
            )
        return ~ions.decoy
    if run not in runs:
        raise TppquantError(f"it has no run {run!r}; it has {', '.join(runs) or 'no run names'}")
    return ~ions.decoy & (ions.run == run)


def _confident(ions: IonTable, max_q: float | None) -> np.ndarray:
    if max_q is None:
        return np.ones(len(ions.mz), bool)
    if not 0 <= max_q <= 1:
        raise TppquantError(f"the highest q-value must lie from 0 to 1, not {max_q}")
    if np.isnan(ions.psm_q_value).all():
        raise TppquantError("it has no q-values of identifications under psm_q_value; give --max-q to `tppquant run`")
    return ~(ions.psm_q_value > max_q)


def _select(
    ions: IonTable, usable: np.ndarray, fold: float | None, ratio_range: tuple[float, float] | None,
    distance: float | None, notes: list[str],
) -> tuple[np.ndarray, str]:  # fmt: skip
    ratios = ions.ratio, ions.low, ions.high
    if ions.singlets:
        if (fold, ratio_range, distance) != (None, None, None):
            notes.append("Singlets have no ratio, so the selection rule was not applied.")
        return usable.copy(), "singlets"
    if ratio_range is not None:
        least, most = ratio_range
        return usable & rules.within(*ratios, least, most), f"heavy/light from {least:.3g} to {most:.3g}"
    if distance is not None:
        under, over = rules.usual_range(ions.ratio[usable], distance)
    else:
        over = fold or _DEFAULT_FOLD
        under = 1 / over
        known = ions.ratio[usable & (ions.ratio > 0)]
        if len(known) >= 20 and not 2 / 3 < (median := np.median(known)) < 3 / 2:
            notes.append(f"The median heavy/light is {median:.3g}; --distance measures changes from it, not from 1.")
    return usable & rules.beyond(*ratios, under, over), f"heavy/light up to {under:.3g} or from {over:.3g}"


def _by_priority(ions: IonTable, usable: np.ndarray, rows: np.ndarray, all_charges: bool) -> np.ndarray:
    if not all_charges:  # singly charged ions fragment poorly, however intense
        rows = rows[np.lexsort((-ions.area[rows], ions.charge[rows] == 1))]
        rows = rows[np.unique(ions.group[rows], return_index=True)[1]]
    change = np.zeros(len(usable))
    change[usable] = rules.certain_change(ions.ratio[usable], ions.low[usable], ions.high[usable])
    return rows[np.lexsort((ions.mz[rows], -ions.area[rows], ions.partner_at_most[rows], -change[rows]))]


def _corrected_minutes(
    ions: IonTable, usable: np.ndarray, markers: Mapping[str | float, float], window_minutes: float, notes: list[str]
) -> np.ndarray:
    old = np.array([_marker_minutes(ions, usable, str(marker).strip()) for marker in markers])
    new = np.array(list(markers.values()), float)
    if not (np.isfinite(old + new) & (old >= 0) & (new >= 0)).all():
        raise TppquantError("the markers' times must be minutes from the start of the run")
    slope, intercept = rules.marker_line(old, new)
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
