"""Writes a simulated run or study into a folder, with the truth beside it."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from .bruker import Instrument
from .bruker_runs import write_dda
from .chemistry import LABELS, PROTON
from .dia import Row, channel_names, plain_rows, report_rows, write_report, write_spectra
from .identifications import pepxml_lines, protxml_lines
from .mzml import write_mzml
from .runs import Query, Run
from .samples import Sample, accession
from .scenarios import NOISE_FLOOR, Study
from .studies import STANDARD, simulate_study


def write_run(run: Run, folder: Path, instrument: Instrument | None = None) -> None:
    """run.mzML, interact.pep.xml, interact.prot.xml, simulated.fasta, xpress_flags.txt and truth_*.tsv."""
    folder.mkdir(parents=True, exist_ok=True)
    label = LABELS[run.scenario.label]
    queries = write_dda(run, folder / "run.d", instrument) if instrument else write_mzml(run, folder / "run.mzML")
    _write_lines(folder / "interact.pep.xml", pepxml_lines(label, queries, "run"))
    _write_lines(folder / "interact.prot.xml", protxml_lines(queries))
    _write_lines(folder / "xpress_flags.txt", [label.xpress_flags])
    _write_psms(run, queries, folder / "truth_psms.tsv")
    _write_truth(run, folder)
    if run.frames:
        write_report(_ion_rows(run, "run"), folder / "truth_ions.tsv")


def write_dia_run(run: Run, folder: Path) -> None:
    """run.mzML, DIA-NN's report.tsv, the same as a plain peptides.csv, simulated.fasta and truth_*.tsv."""
    folder.mkdir(parents=True, exist_ok=True)
    write_spectra(run, folder / "run.mzML")
    write_report(report_rows(run, "run"), folder / "report.tsv")
    write_report(plain_rows(run, "run"), folder / "peptides.csv")
    write_report(_ion_rows(run, "run"), folder / "truth_ions.tsv")
    _write_truth(run, folder)


def _write_truth(run: Run, folder: Path) -> None:
    write_fasta(run.sample, folder)
    ratios = {f"{channel}_to_light": ratios for channel, ratios in run.sample.protein_ratios.items()}
    _write_columns(folder / "truth_proteins.tsv", {"protein": map(accession, range(run.scenario.proteins)), **ratios})
    _write_pairs(run, folder / "truth_pairs.tsv")


def write_study(study: Study, folder: Path, dia: bool = False) -> None:
    """design.tsv, NAME.mzML and NAME.pep.xml for each run, truth_proteins.tsv and truth_peptides.tsv.

    The proteins' table has each condition's log2 change from the first, and each protein's `kind`; the peptides' has
    what each run held. With `dia`, one report.tsv stands for the pepXMLs. A timsTOF's study has truth_ions.tsv too.
    """
    folder.mkdir(parents=True, exist_ok=True)
    label = LABELS[study.scenario.label]
    truth, injections = simulate_study(study)
    design: list[list] = []
    peptides: list[list] = []
    report: list[Row] = []
    ions: list[Row] = []
    for injection in injections:
        name, sample = injection.name, injection.run.sample
        if dia:
            write_spectra(injection.run, folder / f"{name}.mzML")
            report += report_rows(injection.run, name)
        else:
            queries = write_mzml(injection.run, folder / f"{name}.mzML")
            _write_lines(folder / f"{name}.pep.xml", pepxml_lines(label, queries, name))
        ions += _ion_rows(injection.run, name) if injection.run.frames else ()
        source = ["report.tsv", name] if dia else [f"{name}.pep.xml"]
        for channel, condition in zip(
            channel_names(label) if dia else label.channels, injection.conditions, strict=True
        ):
            row = [*source, condition, injection.replicate, injection.fraction]
            design += [row + [channel] * bool(label.heavy)] * (condition != STANDARD)
        held = zip(sample.sequences, sample.apex_seconds.round(2), sample.amount.sum(axis=0).round(), strict=True)
        peptides += ([name, *row] for row in held)
    write_fasta(sample, folder)
    for rows, file in ((report, "report.tsv"), (ions, "truth_ions.tsv")):
        if rows:
            write_report(rows, folder / file)
    header = ["file", *["run"] * dia, "condition", "replicate", "fraction"] + ["channel"] * bool(label.heavy)
    _write_rows(folder / "design.tsv", header, design)
    _write_rows(folder / "truth_peptides.tsv", ["run", "peptide", "apex_seconds", "height"], peptides)
    changes = {name: change - truth.changes[study.conditions[0]] for name, change in truth.changes.items()}
    kind = np.select([truth.erratic, truth.contaminant], ["erratic", "contaminant"], "regular")
    names = map(accession, range(study.scenario.proteins))
    _write_columns(folder / "truth_proteins.tsv", {"protein": names, **changes, "kind": kind})


def write_fasta(sample: Sample, folder: Path) -> None:
    _write_lines(folder / "simulated.fasta", (f">{accession(at)}\n{chain}" for at, chain in enumerate(sample.chains)))


def _write_psms(run: Run, queries: list[Query], path: Path) -> None:
    heavy = LABELS[run.scenario.label].heavy
    header = ["spectrum", "peptide", "light_or_heavy", "mass", "label_sites"]
    rows = []
    for query in queries:
        match = query.match
        sites = sum(site in heavy for site in f"n{match.sequence}c")
        rows.append([query.name, match.sequence, match.channel[0].upper(), f"{match.mass:.4f}", sites, *match.ratios])
        if run.frames:
            rows[-1] += [round(run.frames.conformers.main[match.ion], 5), round(match.mobility, 5)]
    header += [f"{channel}_to_light" for channel in run.sample.protein_ratios]
    _write_rows(path, header + ["ion_mobility", "picked_mobility"] * bool(run.frames), rows)


def _ion_rows(run: Run, name: str) -> Iterator[Row]:
    """Every ion in the sample, identified or not. Mobilities are those of this run's frames."""
    sample, ions = run.sample, run.sample.ion_peptide
    columns = {"charge": sample.ion_charge, "apex_seconds": sample.apex_seconds[ions]}
    columns |= {f"{channel}_to_light": sample.ratio[i, ions] for i, channel in enumerate(sample.protein_ratios, 1)}
    columns["signal_to_noise"] = run.tallest.max(axis=0) / NOISE_FLOOR
    if run.frames:
        shapes = run.frames.conformers
        columns |= {"ion_mobility": shapes.main, "mobility_sigma": shapes.sigma, "second_share": shapes.second_share}
        columns["second_mobility"] = np.where(shapes.second_share > 0, shapes.second, np.nan)
    for peptide, *cells in zip(ions, *(column.round(5).tolist() for column in columns.values()), strict=True):
        yield {"run": name, "peptide": sample.sequences[peptide]} | dict(zip(columns, cells, strict=True))


def _write_pairs(run: Run, path: Path) -> None:
    """Every labelled ion in the sample, identified or not."""
    sample, ions = run.sample, run.sample.ion_peptide
    channels = list(LABELS[run.scenario.label].channels)
    columns = {f"{name}_mz": sample.mass[i, ions] / sample.ion_charge + PROTON for i, name in enumerate(channels)}
    columns |= {"charge": sample.ion_charge, "apex_seconds": sample.apex_seconds[ions]}
    columns |= {f"{name}_to_light": sample.ratio[i, ions] for i, name in enumerate(channels) if i}
    columns["weaker_signal_to_noise"] = run.tallest.min(axis=0) / NOISE_FLOOR
    if run.frames:
        columns["ion_mobility"] = run.frames.conformers.main
    labelled = (sample.mass[-1] > sample.mass[0])[ions]
    _write_columns(path, {name: column[labelled].round(5) for name, column in columns.items()})


def _write_lines(path: Path, lines: Iterable[str]) -> None:
    with path.open("w", newline="") as out:
        out.writelines(f"{line}\n" for line in lines)


def _write_columns(path: Path, columns: dict[str, Iterable]) -> None:
    _write_rows(path, list(columns), zip(*columns.values(), strict=True))


def _write_rows(path: Path, header: list[str], rows: Iterable) -> None:
    with path.open("w", newline="") as out:
        csv.writer(out, delimiter="\t", lineterminator="\n").writerows([header, *rows])
