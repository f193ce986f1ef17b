"""The files of `tppquant compare`."""

from pathlib import Path

from tppquant.formats.settings_file import write_study_settings
from tppquant.formats.tables.msstats import write_msstats
from tppquant.formats.tables.mztab import write_mztab
from tppquant.pipeline.steps.write import REPORT, SETTINGS, Writers, table_writers, write_page
from tppquant.study.comparison import Comparison


def study_writers(report: bool) -> Writers:
    writers = table_writers("proteins", "protein_matrix", "peptide_matrix", "measurements", "samples", "runs")
    writers |= {"msstats.csv": write_msstats, "results.mzTab": write_mztab, SETTINGS: write_study_settings}
    return writers | {REPORT: _write_report} if report else writers


def _write_report(path: Path, result: Comparison) -> None:
    from tppquant.report.study_page import study_report

    write_page(path, study_report(result))
