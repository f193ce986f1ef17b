"""A command's answer, written into its folder in one step."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from tppquant.formats.atomic import replace_file
from tppquant.formats.finished_runs import FinishedRuns
from tppquant.formats.folder.results import ResultsFolder
from tppquant.formats.tables.tsv import write_table
from tppquant.kinetics.turnover import Turnover
from tppquant.results.proteins import Quantification
from tppquant.study.comparison import Comparison

REPORT, SETTINGS, SITES = "report.html", "settings.json", "sites.tsv"

Result = TypeVar("Result", Quantification, Comparison, Turnover)
Writers = dict[str, Callable[[Path, Any], object]]  # by the file's name; each takes a path and the result


def table_writers(*fields: str) -> Writers:
    """For these tables of a result."""
    return {f"{field}.tsv": partial(_write_field, field) for field in fields}


def write_page(path: Path, page: str) -> None:
    with replace_file(path) as file:
        file.write(page.encode())


def write_answer(folder: ResultsFolder, command: str, result: Result, writers: Writers) -> Result:
    """Put the files in the place of any earlier answer. They are written in order, and sites are added if it has any.

    The result that comes back says what became of earlier files, and where its table of rejections now is.
    """
    if getattr(result, "sites", None) is not None:
        writers = table_writers("sites") | writers
    plan = folder.clearing(writers)
    result.notes.extend(plan.notes)
    if result.rejections:
        result = replace(result, rejections=replace(result.rejections, path=plan.later_path(result.rejections.path)))
    folder.replace_answer(plan, {name: partial(_write_file, write, result) for name, write in writers.items()})
    FinishedRuns(folder.path, command).remove_others()
    return result


def _write_field(field: str, path: Path, result: object) -> None:
    write_table(path, getattr(result, field))


def _write_file(write: Callable[[Path, Any], object], result: object, path: Path) -> None:
    write(path, result)
