"""A study as mzTab 1.0, in summary mode: a study variable for each condition."""

import math
import re
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

import numpy as np

from tppquant import __version__
from tppquant.chemistry.modifications import PRECISE_DA, StatedMass, find_record, records, unknown_modification
from tppquant.formats.atomic import replace_file
from tppquant.formats.tables.cells import protect
from tppquant.identifications.headers import Naming
from tppquant.robust import group_median
from tppquant.study.comparison import Comparison
from tppquant.study.matrix import condition_levels
from tppquant.table import Table, rows_of, text_column

_NONE_SEARCHED = {
    "fixed": "[MS, MS:1002453, No fixed modifications searched, ]",
    "variable": "[MS, MS:1002454, No variable modifications searched, ]",
}
_TERMINI = {"n": "N-term", "c": "C-term"}
_CHANGE_COLUMNS = ("log2_fold_change", "ci_low", "ci_high", "p_value", "q_value", "test", "status")
_TOKEN = re.compile(r"\[([^\]]*)\](?:\^(\d+))?|(.)")


def write_mztab(path: Path, result: Comparison) -> None:
    conditions = list(dict.fromkeys(result.protein_samples["condition"]))
    with replace_file(path) as file:
        for lines in (
            (("MTD", *entry) for entry in _metadata(result, conditions)),
            _section("PRH", "PRT", _proteins(result, conditions)),
            _section("PEH", "PEP", _peptides(result, conditions)),
        ):
            file.writelines(("\t".join(map(_cell, line)) + "\n").encode("utf-8", "replace") for line in lines)


def _metadata(result: Comparison, conditions: list[str]) -> Iterator[tuple[str, str]]:
    yield from (("mzTab-version", "1.0.0"), ("mzTab-mode", "Summary"), ("mzTab-type", "Quantification"))
    yield "description", f"The study {result.design.name}; {result.label_description}"
    yield "software[1]", f"[, , tppquant, {__version__}]"
    for level in ("protein", "peptide"):
        yield f"{level}_search_engine_score[1]", "[MS, MS:1001153, search engine specific score, ]"
    for kind, nothing in _NONE_SEARCHED.items():
        searched = [each for each in result.modifications if each.variable == (kind == "variable")]
        if not searched:
            yield f"{kind}_mod[1]", nothing
        for number, (name, site, _) in enumerate(searched, 1):
            accession = _accession(name)
            yield f"{kind}_mod[{number}]", f"[{accession.partition(':')[0]}, {accession}, {name}, ]"
            yield f"{kind}_mod[{number}]-site", _TERMINI.get(site, site)
            if name in records() and records()[name].first_residue:
                yield f"{kind}_mod[{number}]-position", "Any N-term"
    if len(result.channels) == 1:
        yield "quantification_method", "[MS, MS:1001834, LC-MS label-free quantitation analysis, ]"
    elif result.label.startswith("silac"):
        yield "quantification_method", "[MS, MS:1001835, SILAC quantitation analysis, ]"
    else:
        yield "quantification_method", "[MS, MS:1002018, MS1 label-based analysis, ]"
    for level in ("protein", "peptide"):
        yield f"{level}-quantification_unit", "[PRIDE, PRIDE:0000393, Relative quantification unit, ]"
    for number, spectra in enumerate(result.runs["spectra"], 1):
        yield f"ms_run[{number}]-location", Path(spectra).absolute().as_uri()
    for number, condition in enumerate(conditions, 1):
        yield f"study_variable[{number}]-description", condition


def _proteins(result: Comparison, conditions: list[str]) -> dict[str, np.ndarray | str]:
    matrix = result.protein_matrix
    namings = [result.namings.get(name, Naming()) for name in matrix["protein"]]
    columns = {
        "accession": matrix["protein"],
        "description": text_column(each.description for each in namings),
        "taxid": np.array([each.taxid or "" for each in namings], object),
        "species": text_column(each.species for each in namings),
        **_search(result),
        "ambiguity_members": np.array([names.replace(";", ",") for names in matrix["indistinguishable"]], object),
        "modifications": "",
        "protein_coverage": "",  # OpenMS insists on this and on `spectra_ref`, which a summary need not have
        **_abundances("protein", matrix, result, conditions),
    }
    count = len(matrix["protein"])
    for number, contrast in enumerate(result.contrasts):
        places = [f"[{conditions.index(name) + 1}]" for name in contrast.conditions(conditions)]
        compared = "_against_".join("_over_".join(places[at : at + 2]) for at in range(0, len(places), 2))
        for name in _CHANGE_COLUMNS:
            column = result.proteins[name][number * count : (number + 1) * count]
            columns[f"opt_global_{name}_study_variable{compared}"] = column
    columns["opt_global_contaminant"] = 1 * result.proteins["contaminant"][:count]
    return columns | {"opt_global_gene": text_column(each.gene for each in namings)}


def _search(result: Comparison) -> dict[str, str]:
    """The columns that both sections have. Which of several databases a protein is from is not known."""
    versions = {each.version for each in result.databases}
    return {
        "database": ", ".join(dict.fromkeys(each.name for each in result.databases)),
        "database_version": versions.pop() if len(versions) == 1 else "",
        "search_engine": "",
        "best_search_engine_score[1]": "",
    }


def _peptides(result: Comparison, conditions: list[str]) -> dict[str, np.ndarray | str]:
    """A shared peptide has a row for each of its proteins."""
    matrix = result.peptide_matrix
    names = set(result.protein_matrix["protein"])
    owners = [[joined] if joined in names else joined.split(";") for joined in matrix["proteins"]]
    rows = np.repeat(np.arange(len(owners)), [len(each) for each in owners])
    matrix = rows_of(matrix, rows)
    fixed = {(name, site) for name, site, variable in result.modifications if not variable}
    return {
        "sequence": matrix["peptide"],
        "accession": np.array([name for each in owners for name in each], object),
        "unique": 1 * (matrix["protein"] != ""),
        **_search(result),
        "modifications": np.array([_modifications(form, fixed) for form in matrix["modified_peptide"]], object),
        "retention_time": matrix["retention_seconds"],
        "retention_time_window": "",
        "charge": matrix["charge"],
        "mass_to_charge": matrix["mz"],
        "spectra_ref": "",
        **_abundances("peptide", matrix, result, conditions),
        **({"opt_global_ion_mobility": _ion_mobility(result)[rows]} if "ion_mobility" in result.measurements else {}),
    }


def _ion_mobility(result: Comparison) -> np.ndarray:
    """Each ion's median over the runs in which it counts. mzTab 1.0 has no column of its own for it."""
    table = result.measurements
    seen = table["used"] & np.isfinite(table["ion_mobility"])
    return group_median(table["ion"][seen], table["ion_mobility"][seen], len(result.peptide_matrix["peptide"]))


def _abundances(level: str, matrix: Table, result: Comparison, conditions: list[str]) -> dict[str, np.ndarray | str]:
    """The mean of a condition's normalised intensities, with their standard deviation and its standard error."""
    samples = result.protein_samples
    condition = np.array([conditions.index(name) for name in samples["condition"]])
    log2 = np.column_stack([matrix[f"log2_{sample}"] for sample in samples["sample"]])
    if len(result.channels) > 1:
        log2 = condition_levels(log2, condition, samples["mixture"])
    columns: dict[str, np.ndarray | str] = {}
    for number in range(1, len(conditions) + 1):
        values = 2 ** log2[:, condition == number - 1]
        count = np.isfinite(values).sum(axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = np.nansum(values, axis=1) / count
            sd = np.sqrt(np.nansum((values - mean[:, None]) ** 2, axis=1) / np.maximum(count - 1, 0))
        for kind, column in (("", mean), ("_stdev", sd), ("_std_error", sd / np.sqrt(count))):
            columns[f"{level}_abundance{kind}_study_variable[{number}]"] = column
    return columns


def _modifications(form: str, fixed: set[tuple[str, str]]) -> str:
    """From ProForma to `position-accession`. One whose position is not known has none."""
    unplaced, _, placed = form.rpartition("?")
    found = [_accession(name) for name, times, _ in _TOKEN.findall(unplaced) if name for _ in range(int(times or 1))]
    tokens = _TOKEN.findall(placed)
    first = next((letter for _, _, letter in tokens if letter.isalpha()), "")
    position, site = 0, "n"
    for name, _, letter in tokens:
        if letter == "-" and position:
            position, site = position + 1, "c"
        elif letter.isalpha():
            position, site = position + 1, letter
        elif name and ((name := _name_at(name, site, first if position < 2 else "")), site) not in fixed:
            found.append(f"{position}-{_accession(name)}")
    return ",".join(found)


@cache
def _name_at(name: str, site: str, first_residue: str) -> str:
    """Unimod's name for this mass on this site. Engines put a ring of the first residue on it or on the terminus."""
    mass = StatedMass(records()[name].composition.mass_da if name in records() else float(name), PRECISE_DA)
    known = find_record(site, mass, bool(first_residue))
    if not known and site == "n" and (ring := find_record(first_residue, mass)) and ring.first_residue:
        known = ring
    return (known or unknown_modification(mass.da)).name


def _accession(name: str) -> str:
    return f"UNIMOD:{records()[name].accession}" if name in records() else f"CHEMMOD:{name}"


def _section(header: str, prefix: str, columns: dict[str, np.ndarray | str]) -> Iterator[Iterable[object]]:
    count = len(next(iter(columns.values())))
    yield (header, *columns)
    cells = [[column] * count if isinstance(column, str) else column.tolist() for column in columns.values()]
    yield from zip([prefix] * count, *cells, strict=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.9g}".replace("inf", "INF") if not math.isnan(value) else "null"
    if isinstance(value, int):
        return str(value)
    # mzTab has no quoting, but spreadsheets and CSV readers would take a quotation mark for the start of one.
    text = " ".join(str(value).split()).replace('"', "''")
    return "'" + text if text.casefold() == "null" else protect(text) or "null"
