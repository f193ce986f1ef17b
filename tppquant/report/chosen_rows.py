"""Which measurement of a study a user means by a name, a run and a charge, and what its figure is to say of it."""

import re
from itertools import combinations

import numpy as np

from tppquant.errors import TppquantError
from tppquant.kinetics.turnover import Turnover
from tppquant.report.row_names import sites_called
from tppquant.results.columns import channel_column
from tppquant.rollup.reasons import Reason
from tppquant.status import Status
from tppquant.study.comparison import Comparison
from tppquant.study.interest import counting_runs, ion_heights
from tppquant.study.ions import answers_to
from tppquant.table import Table, numbered, text_column
from tppquant.wording import first_few, three_digits

_LISTED = 6
_NO_RESIDUE = re.compile(r"\[[^\]]*\]|[^A-Z]")


def chosen_measurement(
    result: Comparison, name: str | int, run: str | None, sample: str | None, charge: int | None
) -> int:
    """Of those that fit: one of the ion that counts in the most runs, so that a name means one ion in each run."""
    table, ions = result.measurements, result.peptide_matrix
    named = _named_rows(ions, result.protein_matrix, name)[table["ion"]] if isinstance(name, str) else None
    reasons = result.measurement_reasons
    if named is not None and not named.any() and result.site_of_ion is not None and result.site_reasons is not None:
        named = np.isin(result.site_of_ion, sites_called(result.site_matrix, str(name)))[table["ion"]]
        reasons = result.site_reasons
    rows = _fitting_rows(result, table, name, named, run, sample, charge)
    ion, counting = table["ion"][rows], counting_runs(result, reasons)
    of_ion = ion, -ion_heights(result)[ion], -counting[ion], ~table["used"][rows]
    of_row = -np.nan_to_num(table["quality"][rows]), table["source"][rows] == "transferred", reasons[rows] > 0
    return int(rows[np.lexsort((*of_row, *of_ion))[0]])


def chosen_point(result: Turnover, name: str | int, run: str | None, sample: str | None, charge: int | None) -> int:
    """Of those that fit: one of the peptide that has a ratio in the most samples."""
    table, named = result.points, None
    if isinstance(name, str):
        sequences = text_column(_NO_RESIDUE.sub("", form) for form in table["modified_peptide"])
        named = _named_rows(table | {"peptide": sequences}, result.proteins, name)
    rows = _fitting_rows(result, table, name, named, run, sample, charge)
    peptide, quality = numbered(table["modified_peptide"]), np.nan_to_num(table["quality"])
    good = (table["status"] == Status.QUANTIFIED.text) & (result.protein_of_point >= 0)
    worth = np.bincount(peptide, good * (1 + quality / len(good)))[peptide]
    return int(rows[np.lexsort((-quality[rows], ~good[rows], peptide[rows], -worth[rows]))[0]])


def _fitting_rows(
    result: Comparison | Turnover, table: Table, name: str | int, named: np.ndarray | None, run: str | None,
    sample: str | None, charge: int | None,
) -> np.ndarray:  # fmt: skip
    """At least one. Without `named` rows, `name` is a row's number."""
    rows = np.flatnonzero(np.arange(len(table["run"])) == name if named is None else named)
    words = f"row {name}" if named is None else name
    if not len(rows):
        kinds = "peptide, gene, protein or site " if getattr(result, "sites", None) else "peptide, gene or protein "
        raise TppquantError(f"{result.design}: there is no {kinds * (words == name)}{words}.")
    runs_of = dict(zip(result.samples["sample"], (f";{runs};" for runs in result.samples["runs"]), strict=True))
    there, asked = np.ones(len(rows), bool), ""
    if charge is not None:
        there, asked = table["charge"][rows] == charge, f" with charge {charge}"
    if run is not None:
        _check_name(result, "run", run, list(dict.fromkeys(table["run"])))
        there, asked = there & (table["run"][rows] == run), f"{asked} in run {run}"
    if sample is not None:
        _check_name(result, "sample", sample, list(runs_of))
        there &= np.array([f";{own};" in runs_of[sample] for own in table["run"][rows]])
        asked += f" in sample {sample}"
    if not there.any():
        places = dict.fromkeys(f"{table['run'][row]} ({table['charge'][row]}+)" for row in rows)
        raise TppquantError(
            f"{result.design}: {words} was not measured{asked}. It was in {first_few(list(places), _LISTED)}."
        )
    return np.asarray(rows[there])


def _named_rows(peptides: Table, proteins: Table, name: str) -> np.ndarray:
    """Whether each is this form; or else has this sequence; or else is of a protein with this name or gene."""
    for column in ("modified_peptide", "peptide"):
        if (found := peptides[column] == name).any():
            return np.asarray(found)
    genes = proteins.get("gene", [""] * len(proteins["protein"]))
    named = {
        leader
        for leader, others, gene in zip(proteins["protein"], proteins["indistinguishable"], genes, strict=True)
        if name and any(answers_to(each, name) for each in (leader, *others.split(";"), *gene.split(";")))
    }
    return np.array([not named.isdisjoint(owners.split(";")) for owners in peptides["proteins"]], bool)


def _check_name(result: Comparison | Turnover, kind: str, name: str, names: list[str]) -> None:
    if name not in names:
        raise TppquantError(f"{result.design}: there is no {kind} {name}; its {kind}s are {first_few(names, _LISTED)}.")


def point_title(result: Turnover, row: int) -> str:
    """A point joins a sample's charge states and runs, and its plots are those of the best."""
    own = {name: column[row] for name, column in result.points.items()}
    value = f"new/old {three_digits(own['new_to_old'])}" if np.isfinite(own["new_to_old"]) else own["status"]
    where = f"identified in {own['run']}, at {own['time_hours']:g} h"
    return f"{own['modified_peptide']} {own['charge']}+\n{where}\n{value.replace('_', ' ')}"


def measurement_title(result: Comparison, row: int) -> str:
    own = {name: column[row] for name, column in result.measurements.items()}
    volts = f" at {own['faims_volts']:g} V" if np.isfinite(own.get("faims_volts", np.nan)) else ""
    status = Status[own["status"].upper()]
    areas = {channel: own[channel_column(channel)] for channel in result.channels}
    values = _areas_text(areas) if status == Status.QUANTIFIED else status.words
    values += {Reason.REJECTED: "; rejected", Reason.RETENTION_TIME: "; not used, for its retention time"}.get(
        result.measurement_reasons[row], ""
    )
    origin = "transferred to" if own["source"] == "transferred" else "identified in"
    return f"{own['modified_peptide']} {own['charge']}+{volts}\n{origin} {own['run']}\n{values}"


def _areas_text(areas: dict[str, float]) -> str:
    """As measured, before any normalisation."""
    seen = [channel for channel, area in areas.items() if area > 0]
    parts = [f"{top}/{bottom} {three_digits(areas[top] / areas[bottom])}" for bottom, top in combinations(seen, 2)][:2]
    parts += [
        f"{name} {'not detected' if area == 0 else 'not measured'}" for name, area in areas.items() if not area > 0
    ]
    return ", ".join(parts) or f"area {areas[seen[0]]:.3g}"
