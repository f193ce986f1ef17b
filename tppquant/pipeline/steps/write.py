"""A command's answer, written into its folder in one step; and the files of `tppquant run`."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from tppquant.errors import TppquantError
from tppquant.formats.atomic import Stamp, replace_file
from tppquant.formats.finished_runs import FinishedRuns
from tppquant.formats.results_folder import Clearing, ResultsFolder, results_folder
from tppquant.formats.searches import is_pepxml
from tppquant.formats.settings_file import Given, read_input_files, write_settings
from tppquant.formats.tables.explanations import TABLES
from tppquant.formats.tables.tsv import write_table
from tppquant.formats.tables.workbook import write_workbook
from tppquant.formats.tpp.annotate_pepxml import annotate_pepxml
from tppquant.formats.tpp.protxml import write_protein_ratios
from tppquant.identifications.proteins import Inference
from tppquant.kinetics.turnover import Turnover
from tppquant.labels.label import Label
from tppquant.results.columns import MAIN_PAIR, as_two_channels
from tppquant.results.proteins import Quantification, summarise
from tppquant.study.comparison import Comparison
from tppquant.study.mixture_ratios import ratio_matrix
from tppquant.table import Table

REPORT, SETTINGS, SITES = "report.html", "settings.json", "sites.tsv"
STANDARDS, AMOUNTS = "standard_peptides.tsv", "amounts.tsv"
WORKBOOK, PROTEIN_RATIOS, SITE_RATIOS = "results.xlsx", "protein_ratios.tsv", "site_ratios.tsv"
SDRF = "results.sdrf.tsv"
_CHARACTERS_AT_ONCE = 1 << 20  # a second copy of a whole page would set the peak of memory
# By the option: what a result lacks without it, and the tables that may depend on it.
_OPTIONAL_INPUTS = {
    "fasta": (
        "its genes, descriptions and positions of sites are",
        (SITES, "site_matrix.tsv", "site_changes.tsv", SITE_RATIOS),
    ),
    "reject": ("its rejections are", ()),
    "standards": ("its amounts are", (STANDARDS, AMOUNTS)),
}

Result = TypeVar("Result", Quantification, Comparison, Turnover)
Writers = dict[str, Callable[[Path, Any], object]]  # by the file's name; each takes a path and the result


def table_writers(*fields: str) -> Writers:
    """For these tables of a result."""
    return {f"{field}.tsv": partial(_write_field, field) for field in fields}


def write_page(path: Path, page: str) -> None:
    with replace_file(path) as file:
        for start in range(0, len(page), _CHARACTERS_AT_ONCE):
            file.write(page[start : start + _CHARACTERS_AT_ONCE].encode())


def write_answer(folder: ResultsFolder, command: str, result: Result, writers: Writers, threads: int = 1) -> Result:
    """Put the files in the place of any earlier answer. They are written in order, after the tables that only some
    results have. With a report comes the workbook of all tables. No other file depends on that or on a table, so a
    second of the `threads` writes those.

    The result that comes back says what became of earlier files, and where its table of rejections now is.
    """
    further = _further_tables(result)
    writers = {name: partial(_write_table, table) for name, table in further.items()} | writers
    stems: dict[str, str] = {f"{stem}.tsv": stem for stem in TABLES[command]}
    if REPORT in writers:
        tables = {stem: further.get(name) or getattr(result, stem) for name, stem in stems.items() if name in writers}
        writers[WORKBOOK] = lambda path, result: write_workbook(path, command, result, tables)
    plan: Clearing = folder.clearing(writers)
    result.notes.extend([*_dropped_input_notes(folder.path, result, plan, writers), *plan.notes])
    if result.rejections:
        result = replace(result, rejections=replace(result.rejections, path=plan.later_path(result.rejections.path)))
    aside = [name for name in (WORKBOOK, *stems) if name in writers and threads > 1]
    folder.replace_answer(plan, {name: partial(_write_file, write, result) for name, write in writers.items()}, aside)
    FinishedRuns(folder.path, command).remove_others()
    return result


def _dropped_input_notes(
    folder: Path, result: Quantification | Comparison | Turnover, plan: Clearing, writers: Writers
) -> list[str]:
    """An option that is forgotten the second time changes the results without any error."""
    try:
        earlier = read_input_files(folder / SETTINGS)
    except TppquantError:  # there are no earlier results
        return []
    spiked = getattr(result, "spiked", None)
    now = {"fasta": result.fasta, "reject": result.rejections, "standards": spiked and spiked.path}
    gone, notes = {path.name for path in (*(each.path for each in plan.removed), *plan.kept)} - writers.keys(), []
    for option, (lost, tables) in _OPTIONAL_INPUTS.items():
        if option in earlier and not now[option]:
            went = ", ".join(name for name in tables if name in gone)
            notes.append(
                f"The earlier results in {folder} were made with --{option} {earlier[option]}. These were not, so "
                f"{lost} no longer applied{f', and these tables went: {went}' * bool(went)}. "
                "Give it again if that was not meant."
            )
    return notes


def _further_tables(result: Quantification | Comparison | Turnover) -> dict[str, Table]:
    """By the file's name."""
    spiked = getattr(result, "spiked", None)
    tables = {
        STANDARDS: spiked and spiked.table,
        AMOUNTS: getattr(result, "amounts", None),
        SITES: getattr(result, "sites", None),
    }
    if isinstance(result, Comparison) and len(result.channels) > 1:
        tables[PROTEIN_RATIOS] = ratio_matrix(result)
        tables[SITE_RATIOS] = result.site_matrix and ratio_matrix(result, sites=True)
    return {name: table for name, table in tables.items() if table}


def _write_table(table: Table, path: Path, result: object) -> None:
    write_table(path, table)


def _write_field(field: str, path: Path, result: object) -> None:
    write_table(path, getattr(result, field))


def _write_file(write: Callable[[Path, Any], object], result: object, path: Path) -> None:
    write(path, result)


def run_folder(
    path: Path, sources: list[Path], report: bool, fasta: Path | None, also_read: Sequence[Path | None],
    standards: Path | None = None,
) -> AbstractContextManager[ResultsFolder]:  # fmt: skip
    copies = [source for source in sources if is_pepxml(source)]  # only TPP's XML is copied
    names = [*(source.name for source in copies), *run_writers(report), *[WORKBOOK] * report]
    for source in copies:
        if [name.casefold() for name in (*names, SITES)].count(source.name.casefold()) > 1:
            raise TppquantError(f"{source}: its copy would have the same name as another of the results; rename it")
    in_place = ", or use `tppquant peptides` and `tppquant proteins` to annotate in place" * bool(copies)
    names += [SITES] * bool(fasta) + [STANDARDS] * bool(standards)
    return results_folder(path, names, [*sources, fasta, standards], also_read, in_place)


def copy_writers(folder: Path, sources: list[Stamp], label: Label, inference: Inference | None) -> Writers:
    """For the annotated copies of a search and a protXML, which must be as they were before they were read."""
    for source in sources:
        source.check()
    search, *protxml = sources
    copy = folder / search.path.name if is_pepxml(search.path) else None
    copies: Writers = {copy.name: partial(_copy_pepxml, search, label)} if copy else {}
    if inference:
        copies[protxml[0].path.name] = partial(_copy_protxml, protxml[0], inference, copy)
    return copies


def run_writers(report: bool, all_evidence: bool = False, given: Given | None = None, threads: int = 1) -> Writers:
    writers = table_writers("psms", "peptides", "proteins") | {SETTINGS: partial(write_settings, given=given)}
    return writers | {REPORT: partial(_write_report, all_evidence, threads)} if report else writers


def _copy_pepxml(source: Stamp, label: Label, path: Path, result: Quantification) -> None:
    replaced = annotate_pepxml(source, path, result, label)
    result.notes.extend(replaced.notes(f"The copy of {source.path}", result.rejections is not None))


def _copy_protxml(source: Stamp, inference: Inference, pepxml: Path | None, path: Path, result: Quantification) -> None:
    replaced = write_protein_ratios(source, path, inference, _carried_proteins(result, inference), pepxml=pepxml)
    result.notes.extend(replaced.notes(f"The copy of {source.path}"))


def _carried_proteins(result: Quantification, inference: Inference) -> Table | None:
    """What the protein step would make of the pair that the pepXML carries."""
    if result.settings.pair == MAIN_PAIR:
        return result.proteins if len(result.channels) > 1 else None
    return summarise(as_two_channels(result.psms, result.settings.pair), MAIN_PAIR[::-1], inference.proteins).proteins


def _write_report(all_evidence: bool, threads: int, path: Path, result: Quantification) -> None:
    from tppquant.report.run_page import run_report

    write_page(path, run_report(result, all_evidence=all_evidence, threads=threads))
