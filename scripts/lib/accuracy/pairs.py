"""How many pairs are found without identifications, and how many of them are true."""

import csv
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from lxml import etree
from yardstick import SCENARIOS, score_pairs, simulate, write_run

import tppquant
from tppquant.formats.tables.tsv import write_table

DEFAULT_SCENARIOS = ("silac", "dimethyl", "mtraq", "acetyl", "o18", "n15", "dimethyl-triplex", "mtraq-triplex")
OPENMS_LABELS = {"silac": "[][Lys8,Arg10]", "dimethyl": "[Dimethyl0][Dimethyl4]"}
OPENMS_SETTINGS = {
    "charge": "2:6", "isotopes_per_peptide": "2:6", "missed_cleavages": "2", "rt_typical": "20", "mz_tolerance": "10",
    "spectrum_type": "centroid",
}  # fmt: skip
REAL_LABELS = {
    "silac-plus6-orbitrap": "silac-k6r6",
    "silac-triple-orbitrap": "silac-triplex",
    "dimethyl-plus6-rtshift": "dimethyl-6",
    "dimethyl-plus8-qexactive": "dimethyl-8",
    "dimethyl-triplex-overlap": "dimethyl-triplex",
    "dimethyl-ecoli-qexactive": "dimethyl-6",
    "n15-chlamydomonas-sciex": "n15",
}
ABSENT_LABELS = ("silac", "dimethyl", "mtraq", "acetyl", "o18", "n15")
HEADER = ("Scenario", "Tool", "Precision, %", "Recall, %", "Found and within 20%, %", "CPU seconds")
REAL_HEADER = ("Set", "Expected pairs found", "With a ratio", "All pairs")
UNLABELLED_HEADER = ("No label", "Components", *ABSENT_LABELS)


def cpu_seconds(*command: str | Path) -> float:
    before = os.times()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def run_ours(folder: Path, label: str, table: Path) -> float:
    program = Path(sys.executable).with_name("tppquant")
    return cpu_seconds(program, "pairs", folder / "run.mzML", "--label", label, "--out", table, "--jobs", "1")


def run_openms(folder: Path, label: str, table: Path) -> float:
    result, settings = table.with_suffix(".consensusXML"), OPENMS_SETTINGS | {"labels": OPENMS_LABELS[label]}
    options = [word for name, value in settings.items() for word in (f"-algorithm:{name}", value)]
    seconds = cpu_seconds("FeatureFinderMultiplex", "-in", folder / "run.mzML", "-out_multiplets", result, *options)
    pairs = etree.parse(result).iter("consensusElement")
    rows = [
        sorted([float(e.attrib[key]) for key in ("mz", "charge", "rt", "it")] for e in p.iter("element")) for p in pairs
    ]
    (light_mz, charge, apex, light), (heavy_mz, _, _, heavy) = np.array(rows).transpose(1, 2, 0)
    columns = {"light_mz": light_mz, "heavy_mz": heavy_mz, "charge": charge, "apex_seconds": apex}
    write_table(table, columns | {"heavy_to_light": heavy / light})
    return seconds


def simulated_rows(seeds: list[int], openms: bool) -> Iterator[list[str]]:
    for name in DEFAULT_SCENARIOS:
        with tempfile.TemporaryDirectory() as scratch:
            yield from _scenario_rows(name, seeds, openms, Path(scratch))


def _scenario_rows(name: str, seeds: list[int], openms: bool, scratch: Path) -> Iterator[list[str]]:
    scenario = SCENARIOS[name]
    tools = {"tppquant": run_ours} | ({"OpenMS": run_openms} if openms and name in OPENMS_LABELS else {})
    figures: dict[str, list[list[float]]] = {tool: [] for tool in tools}
    for seed in seeds:
        write_run(simulate(replace(scenario, seed=seed)), scratch)
        for tool, run in tools.items():
            seconds = run(scratch, scenario.label, scratch / "pairs.tsv")
            score = score_pairs(scratch, scratch / "pairs.tsv")
            shares = [100 * score[key] for key in ("precision", "recall", "found_and_within_20_percent")]
            figures[tool].append([*shares, seconds])
    for tool, rows in figures.items():
        *shares_by_seed, times = np.array(rows).T
        spans = [f"{min(values):.1f} to {max(values):.1f}" for values in shares_by_seed]
        yield [f"`{name}`", tool, *spans, f"{np.median(times):.1f}"]


def real_rows(folder: Path) -> Iterator[list[str]]:
    for name, label in REAL_LABELS.items():
        pairs = tppquant.find_pairs(next((folder / name).glob("*.mzML")), label=label).pairs
        with (folder / name / "expected.tsv").open() as file:
            rows = [row for row in csv.DictReader(file, delimiter="\t") if row.get("partner") != "medium"]
        expected = {(float(r["light_mz"]), float(r.get("heavy_mz") or r["partner_mz"]), int(r["charge"])) for r in rows}
        found = np.column_stack([pairs["light_mz"], pairs["heavy_mz"], pairs["charge"]])
        matches = np.array([(np.abs(found / pair - 1) < 20e-6).all(axis=1) for pair in expected])
        measured = (matches & (pairs["heavy_to_light"] > 0)).any(axis=1).sum()
        yield [name, f"{matches.any(axis=1).sum()} of {len(expected)}", str(measured), str(len(found))]


def unlabelled_rows(folder: Path) -> Iterator[list[str]]:
    for path in [*sorted(folder.glob("unlabelled-hek293-velos/*.mzML")), *folder.glob("andi-netcdf-lcms/*.CDF")]:
        results = [tppquant.find_pairs(path, label=label) for label in ABSENT_LABELS]
        counts = [len(results[0].components["mz"]), *(len(result.pairs["pair"]) for result in results)]
        yield [path.name, *map(str, counts)]
