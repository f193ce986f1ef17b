"""A person's decisions against peaks and peptides, and the rows of a table that each one means."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from tppquant.errors import TppquantError
from tppquant.identifications.table import Identifications
from tppquant.table import Table
from tppquant.wording import counted

_NAMES = ("spectrum", "modified_peptide", "peptide")  # the most telling first
_FILE_ENDING = re.compile(r"(\.(mzml|mzxml|cdf|raw|d))?(\.gz)?$")
_LISTED = 5


class Rejection(NamedTuple):
    """With a spectrum, the chromatographic peak of that PSM. Without, a peptide or the peak of a transferred ion.

    An empty field fits anything.
    """

    row: int  # of the person's table
    run: str = ""
    spectrum: str = ""
    peptide: str = ""
    modified_peptide: str = ""
    charge: int | None = None  # it chooses only among transfers
    reject: str = ""  # "peak" or "peptide"; if empty, the spectrum decides

    @property
    def of_transfer(self) -> bool:
        return self.reject == "peak" and not self.spectrum


@dataclass(frozen=True)
class Rejections:
    path: Path
    decisions: list[Rejection]
    notes: list[str] = field(default_factory=list)

    def for_searches(self, searches: Sequence[Identifications]) -> Self:
        """A stored table may name a spectrum by its id, as in "run index=7", or without its run. That still holds."""
        unknown = {decision.spectrum for decision in self.decisions if decision.spectrum}
        for psms in searches:
            unknown.difference_update(psms.spectrum)
        present: dict[str, list[str]] = {name: [] for name in unknown}
        for psms in searches if unknown else ():
            for name, native_id in zip(psms.spectrum, psms.native_id, strict=True):
                run = name.removesuffix(f" {native_id}") if name.endswith(f" {native_id}") else name.rsplit(".", 3)[0]
                for former in {f"{run} {native_id}", f" {native_id}", native_id, name.removeprefix(run)} & unknown:
                    present[former].append(name)
        renamed = {former: names[0] for former, names in present.items() if len(set(names)) == 1}
        decisions = [each._replace(spectrum=renamed.get(each.spectrum, each.spectrum)) for each in self.decisions]
        return replace(self, decisions=decisions)

    def psms_of(self, psms: Table) -> list[np.ndarray]:
        """For each decision, the rows of the PSMs that it rejects."""
        named = self.rows_named(psms, self.decisions)
        return [
            np.flatnonzero(on_same_peak(rows, psms["peak"])) if decision.spectrum else rows
            for decision, rows in zip(self.decisions, named, strict=True)
        ]

    def mark(self, psms: Table) -> list[str]:
        """Add to the table's column `rejected`, and return notes for the user."""
        named = self.rows_named(psms, self.decisions)
        peaks = [rows for decision, rows in zip(self.decisions, named, strict=True) if decision.spectrum]
        psms["rejected"][joined_rows(named)] = True
        psms["rejected"] |= on_same_peak(joined_rows(peaks), psms["peak"])
        return self.notes + self.idle_notes(self.decisions, named)

    def named_in(self, table: Table, *, peaks: bool) -> tuple[np.ndarray, list[str]]:
        """Whether each row is named by a decision against a PSM's peak, or else by another; and notes for the user."""
        decisions = [decision for decision in self.decisions if bool(decision.spectrum) == peaks]
        named = self.rows_named(table, decisions)
        return np.isin(np.arange(len(table["run"])), joined_rows(named)), self.idle_notes(decisions, named)

    def rows_named(self, table: Table, decisions: Sequence[Rejection]) -> list[np.ndarray]:
        """For each decision, the rows that fit all its fields."""
        keys = [next((name, text) for name in _NAMES if (text := getattr(each, name))) for each in decisions]
        rows_with: dict[tuple[str, str], list[int]] = {key: [] for key in keys}
        for name in {name for name, _ in keys}:
            for row, text in enumerate(table[name].tolist()):
                if (name, text) in rows_with:
                    rows_with[name, text].append(row)
        return [self._fitting(table, each, rows_with[key]) for each, key in zip(decisions, keys, strict=True)]

    def _fitting(self, table: Table, decision: Rejection, rows: list[int]) -> np.ndarray:
        for name in _NAMES:
            if text := getattr(decision, name):
                rows = [row for row in rows if table[name][row] == text]
        if decision.of_transfer:  # only a study's ions have this column, which is 0 for the identified ones
            charges = table.get("transferred_charge")
            rows = [row for row in rows if charges is not None and charges[row] == decision.charge]
        runs = {table["run"][row] for row in rows}
        if decision.run:
            runs = runs & {decision.run} or {run for run in runs if _same_run(run, decision.run)}
        if len(runs) > 1 and (decision.run or decision.spectrum):
            raise TppquantError(
                f"{self.path}: row {decision.row} fits several runs; put one of these into its column run: "
                + ", ".join(sorted(runs)[:_LISTED])
            )
        return np.array([row for row in rows if table["run"][row] in runs], np.int64)

    def idle_notes(self, decisions: Sequence[Rejection], named: Sequence[np.ndarray]) -> list[str]:
        """No error, as one table may serve several searches."""
        idle = [decision for decision, rows in zip(decisions, named, strict=True) if not len(rows)]
        idle.sort(key=lambda decision: decision.row)
        listed = ", ".join(str(decision.row) for decision in idle[:_LISTED]) + ", ..." * (len(idle) > _LISTED)
        note = f"{self.path}: nothing here fits {counted(len(idle), 'row')}, so nothing was rejected for: {listed}."
        if any(decision.of_transfer for decision in idle):
            note += " A peak without a spectrum is that of a transferred ion, which only compare can have."
        return [note] if idle else []


def joined_rows(parts: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0, np.int64), *parts])


def on_same_peak(rows: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """Whether each PSM is one of `rows`, or shares a chromatographic peak with one."""
    shares = np.isin(peak, peak[rows]) & (peak >= 0)
    shares[rows] = True
    return shares


def _same_run(one: str, other: str) -> bool:
    """A pepXML names a run by a path, and our tables by as much of its end as sets it apart."""
    return all(a == b for a, b in zip(_parts(one), _parts(other), strict=False))


@lru_cache(maxsize=4096)
def _parts(run: str) -> list[str]:
    return re.split(r"[/\\]+", _FILE_ENDING.sub("", run.casefold()))[::-1]
