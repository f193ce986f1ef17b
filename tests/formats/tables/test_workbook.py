"""The workbook of every kind of result: its sheets, and a sentence for each column."""

from dataclasses import replace
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
from yardstick.scenarios import SMALL
from yardstick.turnover import WITH_REFERENCE

import tppquant
from tests.support.made_up_comparisons import comparison
from tests.support.reference_pulse import TWO_CONDITIONS, small_pulse
from tests.support.simulated import QUICK, phospho_study, scratch_folder, small_run
from tests.support.spiked import spiked_run
from tests.support.tables import read_table
from tppquant.formats.tables.explanations import TABLES
from tppquant.formats.tables.workbook import UNEXPLAINED, meanings, write_workbook
from tppquant.table import text_column


@cache
def study_with_sites():
    """With enriched runs and a block."""
    source, folder = phospho_study(), scratch_folder()
    rows = ["forward,before,light,no", "forward,after,heavy,no", "swapped,before,heavy,yes", "swapped,after,light,yes"]
    lines = [f"{source / row.replace(',', '.pep.xml,', 1)},one" for row in rows]
    (folder / "design.csv").write_text("\n".join(["file,condition,channel,enriched,block", *lines]))
    return tppquant.compare(
        folder / "design.csv", out=folder / "out", fasta=source / "simulated.fasta", **QUICK
    ), folder / "out"


@cache
def spiked_study():
    source, folder = spiked_run()[0], scratch_folder()
    (folder / "design.csv").write_text(f"file,condition\n{source / 'interact.pep.xml'},plasma")
    return tppquant.compare(folder / "design.csv", standards=source / "standards.tsv", **QUICK)


def pulse():
    """Of two conditions and with a reference, which gives every column."""
    folder = small_pulse(
        **TWO_CONDITIONS, scenario=replace(WITH_REFERENCE.scenario, **SMALL | {"proteins": 5, "minutes": 1})
    )[1]
    chosen = tppquant.TurnoverSettings(reference=TWO_CONDITIONS["reference"])
    return tppquant.turnover(folder / "design.tsv", turnover_settings=chosen, jobs=1)


def quantified(folder, **inputs):
    return tppquant.quantify(
        folder / "interact.pep.xml", jobs=1, **{name: folder / file for name, file in inputs.items()}
    )


def tables_of(result):
    tables = {name: table for name, table in vars(result).items() if isinstance(table, dict) and table}
    tables = {name: table for name, table in tables.items() if isinstance(next(iter(table.values())), np.ndarray)}
    return tables | ({"standard_peptides": result.spiked.table} if getattr(result, "spiked", None) else {})


def guide_of(book):
    """The first sheet's sentences, by their part and name."""
    guide, part = {}, ""
    for heading, name, text in book.worksheets[0].iter_rows(min_row=2, values_only=True):
        part = heading or part
        guide.setdefault(part, {}).update({name: text} if name else {})
    return guide


RESULTS = {
    "run triplex sites": lambda: quantified(small_run("silac-triplex", proteins=12), fasta="simulated.fasta"),
    "run standards": lambda: quantified(spiked_run()[0], standards="standards.tsv"),
    "compare sites": lambda: study_with_sites()[0],
    "compare standards": spiked_study,
    "compare triplex": lambda: comparison("A1+B1+C1 C2+A2+B2"),
    "compare label-free": lambda: comparison("A1 B1 A2 B2 A3 B3", patient_sd=0.5),
    "turnover reference": pulse,
}


@pytest.mark.parametrize("kind", RESULTS)
def test_every_column_of_every_table_is_explained(kind):
    command, result = kind.split()[0], RESULTS[kind]()
    tables = tables_of(result)
    assert {"proteins"} < set(tables) <= set(TABLES[command]) and ("sites" in tables) == ("sites" in kind)
    unexplained = {name: set(table) - set(meanings(command, result, name)) for name, table in tables.items()}
    assert not {name: columns for name, columns in unexplained.items() if columns}
    assert not [text for name in tables for text in meanings(command, result, name).values() if "<" in text]


def test_the_sheets_are_the_tables_of_the_folder():
    out = study_with_sites()[1]
    book = openpyxl.load_workbook(out / "results.xlsx")
    guide, names = guide_of(book), {path.stem for path in out.glob("*.tsv") if "sdrf" not in path.name}
    assert book.sheetnames[:3] == ["about", "proteins", "sites"] and set(book.sheetnames[1:]) == names
    assert list(guide["Sheets"]) == book.sheetnames[1:]
    for sheet in book.worksheets[1:]:
        (header, *rows), table = sheet.values, read_table(out / f"{sheet.title}.tsv")
        explained = guide[f"Columns of {sheet.title}"]
        assert sorted(header) == sorted(table) and tuple(explained) == header and UNEXPLAINED not in explained.values()
        for name, cells in zip(header, zip(*rows, strict=True), strict=True):
            if table[name].dtype.kind in "fi" and not any(
                isinstance(cell, str) and "inf" not in cell for cell in cells
            ):
                assert np.allclose(np.array(cells, float), table[name], 1e-5, 0, equal_nan=True), name
            else:
                assert ["" if cell is None else str(cell) for cell in cells] == list(map(str, table[name])), name
    assert [cell.value for cell in book["proteins"][1][:3]] == ["protein", "gene", "description"]
    assert (book["proteins"].freeze_panes, book["measurements"]["A1"].value) == ("C2", "modified_peptide")
    assert "only in the enriched runs" in guide["Other statuses"]["enriched_runs_only"]
    wrapped = [row[0].row for row in book["about"] if len(row[2].value or "") > 130]
    assert wrapped and all(book["about"].row_dimensions[row].height >= 30 for row in wrapped)
    ratio = "log2_after_1_enriched_over_before_1_enriched"
    assert "positive if after_1_enriched has more" in guide["Columns of site_ratios"][ratio]


def test_the_files_of_ratios_are_the_fold_changes_of_a_single_mixture():
    result, out = study_with_sites()
    for name, changes in (("protein", result.proteins), ("site", result.sites)):
        (ratios,) = pd.read_csv(out / f"{name}_ratios.tsv", sep="\t").filter(like="log2_").to_numpy().T
        assert np.isfinite(ratios).sum() > 10 and np.allclose(ratios, changes["log2_fold_change"], 0, 1e-4, True)


def test_tables_that_are_too_large_are_named_and_an_unknown_column_does_no_harm(tmp_path):
    result = comparison("A1+B1")
    tables = {
        "proteins": {"protein": text_column(["=x"]), "log2_novelty": np.ones(1)},
        "protein_matrix": dict.fromkeys(map(str, range(16_385)), np.zeros(1)),
        "sites": {"protein": np.zeros(1_048_576, bool)},
        "measurements": {"run": np.zeros(1_000_001, bool)},
    }
    write_workbook(tmp_path / "x.xlsx", "compare", result, tables)
    book = openpyxl.load_workbook(tmp_path / "x.xlsx")
    guide = guide_of(book)
    assert book.sheetnames == ["about", "proteins"] and guide["Columns of proteins"]["log2_novelty"] == UNEXPLAINED
    for name in list(tables)[1:]:
        assert guide["Sheets"][name].startswith("Not in this workbook") and f"open {name}.tsv" in guide["Sheets"][name]
