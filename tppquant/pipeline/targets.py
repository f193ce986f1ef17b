"""From a table of ratios to the inclusion list for the next run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.find import AnyPath
from tppquant.formats.tables.targets import LAYOUTS, PRM_PASEF, read_ions, write_inclusion_list
from tppquant.results.columns import RATIO_COLUMNS
from tppquant.table import Table, rows_of
from tppquant.targets import selection


@dataclass(frozen=True)
class Targets:
    """An inclusion list in the plain layout, in order of time, and how it came about."""

    table: Table
    rule: str  # the selection, in words
    selected: int  # before the cap on concurrent targets
    most_concurrent: int
    notes: list[str]


def choose_targets(
    table: Table | AnyPath,
    out: AnyPath | None = None,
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
        ``plain``, ``q-exactive``, ``q-exactive-long``, ``fusion``, ``fusion-tune3``, ``exploris`` or ``prm-pasef``.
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
    source = "the table" if isinstance(table, dict) else str(table)
    ions, notes = read_ions(table, source)
    if out is not None and not isinstance(table, dict) and Path(out).exists() and Path(out).samefile(table):
        raise TppquantError(f"{out}: the list would replace the table it is made from; choose another name")
    try:
        usable = selection.of_run(ions, run, notes) & selection.confident(ions, max_q)
        chosen, rule = selection.select(ions, usable, fold, ratio_range, distance, notes)
        minutes = selection.corrected_minutes(ions, usable, markers, window_minutes, notes)
    except TppquantError as error:
        raise TppquantError(f"{source}: {error}") from None
    if (lost := chosen & ~ions.placed).any():
        notes.append(f"{lost.sum()} selected rows have no m/z, charge or time, and were left out.")
    chosen &= ions.placed
    if layout == PRM_PASEF and (lost := chosen & ~np.isfinite(ions.mobility)).any():
        if not np.isfinite(ions.mobility).any():
            raise TppquantError(f"{source}: it has no values under ion_mobility, which the {layout} layout needs")
        notes.append(f"{lost.sum()} selected rows have no ion mobility, and were left out.")
        chosen &= ~lost
    if unidentified:
        chosen &= ~np.isin(ions.group, ions.group[ions.peptide != ""])
        if not any(ions.peptide):
            notes.append("Nothing in the table is identified; `tppquant pairs --pepxml` links pairs to a search.")
    if (early := chosen & (minutes + window_minutes <= 0)).any():
        notes.append(f"The markers put {early.sum()} targets before the start of the run; they were left out.")
    rows = selection.by_priority(ions, usable, np.flatnonzero(chosen & ~early), all_charges)
    selected = len(rows)
    # Rounded as the instrument will get them, so that the cap holds for the file.
    start, end = np.round(np.maximum(minutes - window_minutes, 0), 2), np.round(minutes + window_minutes, 2)
    if max_concurrent is not None:
        rows = rows[selection.cap_concurrent(start[rows], end[rows], max_concurrent)]
    rows = rows[np.lexsort((ions.mz[rows], minutes[rows]))]
    ratios = dict(zip(RATIO_COLUMNS[1:], (ions.ratio, ions.low, ions.high), strict=True))
    columns = {
        "name": ions.name, "mz": ions.mz, "charge": ions.charge, "partner": ions.partner, "apex_minutes": minutes,
        "start_minutes": start, "end_minutes": end, **ratios, "area": ions.area, "polarity": ions.polarity,
        "faims_volts": ions.faims_volts,
    }  # fmt: skip
    if np.isfinite(ions.mobility).any():
        columns["ion_mobility"] = ions.mobility
    listed = rows_of(columns, rows)
    if not selected:
        notes.append(f"Nothing in {source} meets the selection, so the list is empty.")
    if out is not None:
        notes += write_inclusion_list(Path(out), listed, layout, collision_energy)
    return Targets(listed, rule, selected, selection.most_concurrent(start[rows], end[rows]), notes)


def _check_options(
    fold: float | None, ratio_range: tuple[float, float] | None, distance: float | None, window_minutes: float,
    max_concurrent: int | None, layout: str,
) -> None:  # fmt: skip
    if [fold, ratio_range, distance].count(None) < 2:
        raise TppquantError("select by one of fold change, ratio range and distance")
    if fold is not None and not fold >= 1:
        raise TppquantError(f"a fold change is 1 or more and counts both ways, not {fold}")
    if ratio_range is not None and not 0 <= ratio_range[0] <= ratio_range[1]:
        raise TppquantError(f"a ratio range runs from low to high, from 0 up, not {ratio_range}")
    if distance is not None and not distance > 0:
        raise TppquantError(f"the distance must be over 0, not {distance}")
    if not 0.01 <= window_minutes < math.inf:
        raise TppquantError(f"the window must be at least 0.01 minutes, not {window_minutes}")
    if max_concurrent is not None and max_concurrent < 1:
        raise TppquantError(f"the cap must allow at least one target, not {max_concurrent}")
    if layout not in LAYOUTS:
        raise TppquantError(f"no layout is called {layout!r}; there are {', '.join(LAYOUTS)}")
