"""From a pepXML to the ratio of each PSM, and back into the pepXML."""

from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path

from tppquant.formats.atomic import Stamp, check_writable, named_interrupt
from tppquant.formats.find import AnyPath, folders_of
from tppquant.formats.searches import refuse_other_than_pepxml
from tppquant.formats.tables.rejections import read_rejections
from tppquant.formats.tpp.annotate_pepxml import annotate_pepxml
from tppquant.parallel.workers import Workers
from tppquant.pipeline.steps.label import label_search
from tppquant.pipeline.steps.measure import Progress, Work, compiling_ahead, measure_sample
from tppquant.pipeline.steps.read import read_with_spectra
from tppquant.results.findings import refuse_findings
from tppquant.results.psms import PeptideResult, peptide_result
from tppquant.settings import Settings, XpressStyle, check_settings


def annotate_peptides(
    pepxml: AnyPath,
    *,
    settings: Settings | None = None,
    spectra_dirs: Sequence[AnyPath] = (),
    style: XpressStyle | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    reject: AnyPath | None = None,
    strict: bool = False,
) -> PeptideResult:
    """Measure every PSM and write the ratios into the pepXML, in place of any earlier ones.

    Parameters
    ----------
    pepxml
        Replaced whole or not at all. Every byte outside our own blocks is kept.
    style
        XPRESS's choices of how to print a ratio.
    strict
        Raise instead of writing anything if the run's checks of itself have a finding.
    settings, spectra_dirs, jobs, executor, scheduler, progress, reject
        As for `quantify`.

    Returns
    -------
    PeptideResult
        The table of PSMs, the label and the estimates for each run.

    Raises
    ------
    TppquantError
        For a file that is missing, damaged or cannot be written, or a search without a label.
    """
    source, settings, folders = Stamp.of(Path(pepxml)), settings or Settings(), folders_of(spectra_dirs)
    workers = Workers(jobs, executor, scheduler)
    with named_interrupt(source):
        check_settings(settings)
        refuse_other_than_pepxml(source.path)
        check_writable(source.path)
        rejections = read_rejections(reject)
        with compiling_ahead(workers):
            psms, loaded = read_with_spectra(source.path, folders, workers)
            labelled = label_search(psms, settings, folders, loaded)
            measured = measure_sample(labelled, folders, loaded, settings, Work(workers, progress))
        result = peptide_result(labelled, measured, settings, rejections)
        if strict:
            refuse_findings(source.path, result.findings)
        replaced = annotate_pepxml(source, source.path, result, labelled.label, style)
        result.notes.extend(replaced.notes(str(source.path), rejections is not None))
    return result
