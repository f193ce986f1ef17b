"""The folder of a study's results."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from tppquant.errors import TppquantError
from tppquant.formats.settings_file import write_study_settings
from tppquant.formats.tables.msstats import write_msstats
from tppquant.formats.tables.mztab import write_mztab
from tppquant.formats.tables.tsv import write_table
from tppquant.pipeline.steps.write import (
    REPORT,
    SETTINGS,
    SITES,
    prepared_folder,
    stale_report_notes,
    write_report,
    write_sites,
)
from tppquant.study.comparison import Comparison

_TABLES = ("proteins", "protein_matrix", "peptide_matrix", "measurements", "samples", "runs")
_WRITERS = {"msstats.csv": write_msstats, "results.mzTab": write_mztab, SETTINGS: write_study_settings}


def study_folder(folder: Path, design: Path, report: bool) -> AbstractContextManager[None]:
    return design_folder(folder, design, [*(f"{name}.tsv" for name in _TABLES), SITES, *_WRITERS, *[REPORT] * report])


@contextmanager
def design_folder(folder: Path, design: Path, names: list[str]) -> Iterator[None]:
    """Fail before the long work if a result could not be written, or would replace the design."""
    for result in (folder / name for name in names):
        if result.exists() and result.samefile(design):
            raise TppquantError(f"{design}: would be overwritten by the results; give --out another folder")
    with prepared_folder(folder, [], names):
        yield


def write_comparison(folder: Path, result: Comparison, report: bool) -> None:
    result.notes.extend(stale_report_notes(folder, report))
    for name in _TABLES:
        write_table(folder / f"{name}.tsv", getattr(result, name))
    write_sites(folder, result.sites, result.notes)
    for name, write in _WRITERS.items():
        write(folder / name, result)
    if report:
        from tppquant.report.study_page import study_report

        write_report(folder, study_report(result))
