"""A simulated run as if it were acquired by DIA, and the report that DIA-NN would give of it."""

import csv
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .chemistry import LABELS, PROTON, Formula, Label, monoisotopic_mass
from .mobility import as_searched
from .mzml import write_mzml
from .runs import Match, Run
from .samples import accession
from .scenarios import NOISE_FLOOR

Row = dict[str, Any]

SPARSE: dict[str, Any] = {"cycle_seconds": 2.5, "peak_sigma_seconds": 3.5, "ms2_per_cycle": 0, "deviant_peptides": 0}
TAG = "Label"
_WINDOWS_MZ = (500, 800, 1100)
_FOUND_FLOORS, _MOST_FOUND, _SURE_FLOORS = 12, 0.85, 6
_UNIMOD = {57: "(UniMod:4)", 46: "(UniMod:39)"}


def channel_names(label: Label) -> list[str]:
    """By their largest shift in whole daltons."""
    return [str(round(max(map(monoisotopic_mass, sites.values()), default=0))) for sites in label.channels.values()]


def write_spectra(run: Run, path: Path) -> None:
    """Every cycle has the same few isolation windows."""
    windows = [Match(cycle, "", 0, 1, "", mz - PROTON, ()) for cycle in range(len(run.times)) for mz in _WINDOWS_MZ]
    write_mzml(replace(run, matches=windows), path)


def report_rows(run: Run, name: str) -> Iterator[Row]:
    """In version 2's form. A precursor that is strong in one channel is reported in all.

    Its time is that of a window near its apex, and its limits are whole cycles that follow its width only loosely.
    """
    sample, label, cycle_seconds = run.sample, LABELS[run.scenario.label], run.scenario.cycle_seconds
    rng, floors = np.random.default_rng([run.scenario.seed, 7]), run.tallest / NOISE_FLOOR
    chance = _MOST_FOUND / (1 + (_FOUND_FLOORS / np.maximum(floors.max(axis=0), 1e-9)) ** 2)
    for ion in np.flatnonzero(rng.random(len(chance)) < chance).tolist():
        peptide, charge = sample.ion_peptide[ion], int(sample.ion_charge[ion])
        sequence, protein = sample.sequences[peptide], int(sample.protein[peptide])
        sigma_seconds, off_seconds = sample.sigma_seconds[peptide], rng.uniform(-0.5, 0.5) * cycle_seconds
        off_seconds += rng.normal(0, 0.2) * sigma_seconds
        before, after = np.ceil(rng.lognormal(0, 0.25, 2) * 2 * sigma_seconds / cycle_seconds) * cycle_seconds
        mobility = _mobility_cells(run, ion)
        for channel, called in enumerate(channel_names(label)):
            seconds = sample.apex_seconds[peptide] - sample.earlier_seconds[channel, peptide] + off_seconds
            yield {
                "Run": name,
                "Channel": called if label.heavy else "",
                "Modified.Sequence": _tagged(sequence, label),
                "Stripped.Sequence": sequence,
                "Precursor.Charge": charge,
                "Precursor.Mz": round(sample.mass[channel, peptide] / charge + PROTON, 5),
                "Protein.Group": accession(protein),
                "Genes": f"GENE{protein}",
                "RT": round(seconds / 60, 5),
                "RT.Start": round((seconds - before) / 60, 5),
                "RT.Stop": round((seconds + after) / 60, 5),
                "Q.Value": 0.001,
                "Global.Q.Value": 0.002,
                "Channel.Q.Value": 0.003 if floors[channel, ion] > _SURE_FLOORS else 0.7,
            } | mobility


def _mobility_cells(run: Run, ion: int) -> Row:
    """Of the main conformer, beside the library's, which is well off. DIA-NN writes 0 for none."""
    if not run.frames:
        return {}
    rng, true = np.random.default_rng([run.scenario.seed, 13, ion]), run.frames.conformers.main[ion]
    stated, library = as_searched(run.frames.tims, rng, true), round(rng.normal(true, 0.03), 5)
    return {"IM": 0.0, "iIM": 0.0} if np.isnan(stated) else {"IM": stated, "iIM": library}


def plain_rows(run: Run, name: str) -> Iterator[Row]:
    """The report's sure rows, as a plain table has them."""
    label = LABELS[run.scenario.label]
    channels = dict(zip(channel_names(label), label.channels.values(), strict=True))
    for row in report_rows(run, name):
        if row["Channel.Q.Value"] < 0.01:
            yield {
                "file": f"{name}.mzML",
                "peptide": _proforma(row["Stripped.Sequence"], label.common, channels[row["Channel"] or "0"]),
                "charge": row["Precursor.Charge"],
                "retention_minutes": row["RT"],
                "proteins": row["Protein.Group"],
            } | ({"ion_mobility": row["IM"]} if row.get("IM") else {})


def _proforma(sequence: str, *added: dict[str, Formula]) -> str:
    def shift(site: str, form: str) -> str:
        shift_da = sum(monoisotopic_mass(sites.get(site, {})) for sites in added)
        return form.format(f"[{shift_da:+.6f}]") if shift_da else ""

    return shift("n", "{}-") + "".join(residue + shift(residue, "{}") for residue in sequence) + shift("c", "-{}")


def _tagged(sequence: str, label: Label) -> str:
    def tag(site: str) -> str:
        other = _UNIMOD[round(monoisotopic_mass(label.common[site]))] if site == "C" else ""
        return f"({TAG})" if site in label.heavy else other

    return tag("n") + "".join(residue + tag(residue) for residue in sequence)


def write_report(rows: Iterable[Row], path: Path) -> None:
    """As text or, by the name, as Parquet with DIA-NN's 32-bit numbers."""
    rows = list(rows)
    if path.suffix == ".parquet":
        import pyarrow as pa
        from pyarrow.parquet import write_table

        table = pa.Table.from_pylist(rows)
        fields = [each.with_type(pa.float32()) if each.type == pa.float64() else each for each in table.schema]
        write_table(table.cast(pa.schema(fields)), path)
        return
    with path.open("w", newline="") as out:
        writer = csv.DictWriter(
            out, list(rows[0]), delimiter="," if path.suffix == ".csv" else "\t", lineterminator="\n"
        )
        writer.writeheader()
        writer.writerows(rows)


def write_runs(runs: Iterable[tuple[str, Run]], report: Path) -> None:
    """NAME.mzML for each, and beside them one report of all."""
    rows: list[Row] = []
    for name, run in runs:
        write_spectra(run, report.with_name(f"{name}.mzML"))
        rows += report_rows(run, name)
    write_report(rows, report)
