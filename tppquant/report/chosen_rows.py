"""Which measurement of a study a user means by a name, a run and a charge, and what its figure is to say of it."""

from itertools import combinations

import numpy as np

from tppquant.errors import TppquantError
from tppquant.results.columns import channel_column
from tppquant.status import Status
from tppquant.study.comparison import Comparison
from tppquant.study.interest import counting_runs, ion_heights
from tppquant.study.ions import answers_to
from tppquant.study.left_out import LeftOut
from tppquant.table import Table
from tppquant.wording import first_few, three_digits

_LISTED = 6


def chosen_measurement(
    result: Comparison, name: str | int, run: str | None, sample: str | None, charge: int | None
) -> int:
    """Of those that fit: one of the ion that counts in the most runs, so that a name means one ion in each run."""
    table, ions = result.measurements, result.peptide_matrix
    if isinstance(name, str):
        own = named_rows(ions, result.protein_matrix, name)
        words, rows = name, np.flatnonzero(own[table["ion"]])
    else:
        words, rows = f"measurement row {name}", np.flatnonzero(np.arange(len(table["ion"])) == name)
    if not len(rows):
        raise TppquantError(f"{result.design}: there is no {'peptide, gene or protein ' * (words == name)}{words}.")
    wanted = {"charge": charge is None or table["charge"][rows] == charge}
    if run is not None:
        wanted["run"] = table["run"][rows] == result.runs["run"][_place(result, result.runs["run"], "run", run)]
    if sample is not None:
        mixture = result.samples["mixture"][_place(result, result.samples["sample"], "sample", sample)]
        wanted["sample"] = np.isin(table["run"][rows], result.runs["run"][result.runs["mixture"] == mixture])
    there = np.logical_and.reduce([np.broadcast_to(each, len(rows)) for each in wanted.values()])
    if not there.any():
        asked = f" with charge {charge}" * (charge is not None) + f" in run {run}" * (run is not None)
        asked += f" in sample {sample}" * (sample is not None)
        places = dict.fromkeys(f"{table['run'][row]} ({table['charge'][row]}+)" for row in rows)
        raise TppquantError(
            f"{result.design}: {words} was not measured{asked}. It was in {first_few(list(places), _LISTED)}."
        )
    rows, reasons = rows[there], result.measurement_reasons
    ion, counting = table["ion"][rows], counting_runs(result, reasons)
    of_ion = ion, -ion_heights(result)[ion], -counting[ion], ~table["used"][rows]
    of_row = -np.nan_to_num(table["quality"][rows]), table["source"][rows] == "transferred", reasons[rows] > 0
    return int(rows[np.lexsort((*of_row, *of_ion))[0]])


def named_rows(peptides: Table, proteins: Table, name: str) -> np.ndarray:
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


def _place(result: Comparison, names: np.ndarray, kind: str, name: str) -> int:
    if name not in (listed := names.tolist()):
        raise TppquantError(
            f"{result.design}: there is no {kind} {name}; its {kind}s are {first_few(listed, _LISTED)}."
        )
    return int(listed.index(name))


def measurement_title(result: Comparison, row: int) -> str:
    own = {name: column[row] for name, column in result.measurements.items()}
    volts = f" at {own['faims_volts']:g} V" if np.isfinite(own.get("faims_volts", np.nan)) else ""
    status = Status[own["status"].upper()]
    areas = {channel: own[channel_column(channel)] for channel in result.channels}
    values = _areas_text(areas) if status == Status.QUANTIFIED else status.words
    values += {LeftOut.REJECTED: "; rejected", LeftOut.RETENTION_TIME: "; not used, for its retention time"}.get(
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
