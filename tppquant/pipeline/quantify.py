"""The way through for one search: to its ratios in memory, in a folder of results, or in the pepXML itself."""

from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path

from tppquant.formats.atomic import Stamp, check_writable, named_interrupt
from tppquant.formats.fasta import read_database
from tppquant.formats.find import AnyPath, folders_of, path_of
from tppquant.formats.searches import refuse_other_than_pepxml
from tppquant.formats.settings_file import Given
from tppquant.formats.tpp.annotate_pepxml import annotate_pepxml
from tppquant.identifications.catalogue import Catalogue
from tppquant.identifications.proteins import Inference
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.label import Label
from tppquant.labels.stated import settings_for
from tppquant.parallel.workers import Workers
from tppquant.pipeline.steps.label import label_search
from tppquant.pipeline.steps.measure import Progress, Work, compiling_ahead, measure_sample
from tppquant.pipeline.steps.read import Read, decoy_marks, read_inference, read_with_spectra
from tppquant.pipeline.steps.write import copy_writers, run_folder, run_writers, write_answer
from tppquant.results.findings import refuse_findings
from tppquant.results.names import with_names
from tppquant.results.proteins import Quantification
from tppquant.results.psms import PeptideResult, peptide_result
from tppquant.results.sample import rolled_up
from tppquant.settings import Settings, XpressStyle

_PEAKS_IN_A_REPORT = 40_000


def _pipeline(
    search: Path, protxml: AnyPath | None, fasta: AnyPath | None, work: Work, max_evidence: int | None
) -> tuple[Quantification, Label, Inference | None]:
    database, headers = (None, None) if fasta is None else read_database(Path(fasta))
    with compiling_ahead(work.workers) as readers:
        # Read: one table of PSMs, whatever the format.
        read, catalogue = _read(search, work, readers)
        inference = None if protxml is None else read_inference(Path(protxml), read.psms)
        # Label: each PSM's channel, and its peptide's composition in every channel.
        labelled = _labelled(read, work)
        # Locate, extract, fit and check, a spectrum file at a time: one record for each.
        measured = measure_sample(labelled, read.loaded, work, max_evidence)
    # Roll up: the ratios of PSMs, then those of peptides, proteins and sites.
    result = peptide_result(labelled, measured, work.settings, work.rejections)
    rolled = rolled_up(result, labelled, measured, inference, database, work.standards)
    searched = [catalogue, inference.catalogue] if inference else [catalogue]
    return with_names(rolled, searched, headers, read.psms.decoy_marks), labelled.label, inference


def _read(search: Path, work: Work, readers: Workers) -> tuple[Read, Catalogue]:
    read = read_with_spectra(search, work.folders, readers, decoy_marks(work.settings), work.settings)
    work.rejections = work.rejections and work.rejections.for_searches([read.psms])
    psms, catalogue = read.psms.apart_from_catalogue()
    return read._replace(psms=psms), catalogue


def _labelled(read: Read, work: Work) -> LabelledPsms:
    """It also settles the settings that depend on the label."""
    psms, loaded, labelled = read
    if labelled is None:
        labelled = label_search(psms, work.settings, work.folders, loaded)
    work.settings = settings_for(psms.path, labelled.label, work.settings)
    return labelled


def quantify(
    pepxml: AnyPath,
    protxml: AnyPath | None = None,
    *,
    settings: Settings | None = None,
    spectra_dirs: Sequence[AnyPath] = (),
    max_evidence: int | None = 0,
    jobs: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    reject: AnyPath | None = None,
    fasta: AnyPath | None = None,
    standards: AnyPath | None = None,
) -> Quantification:
    """Measure a search and roll it up to peptides and proteins, without writing a file.

    Parameters
    ----------
    pepxml
        The search: pepXML, mzIdentML, a table of Sage, FragPipe, MaxQuant or DIA-NN, or a plain one. Its spectra are
        looked for where it says, beside it, and in `spectra_dirs`.
    protxml
        ProteinProphet's proteins. Without it, peptides are grouped by the proteins that the search names.
    settings
        By default the label comes from the search, and everything else is estimated from each run.
    spectra_dirs
        More folders to look for spectrum files in.
    max_evidence
        For how many chromatographic peaks to keep the data and the fit, for `plot_evidence`. None keeps all.
    jobs
        How many cores to use; all by default. Several spectrum files go to processes of their own.
    executor, scheduler
        Send each spectrum file to a `concurrent.futures` executor, or to the Dask scheduler at this address.
    progress
        Called with the numbers of PSMs that are done and that are to be measured in all.
    reject
        A table of peaks and peptides to leave out of the roll-up, as the report saves it.
    fasta
        The proteins that were searched. They give genes and descriptions, and the ratio of each modified site.
    standards
        A table of spiked standards, with ``peptide`` and ``amount_fmol``. Peptides and proteins then have amounts.

    Returns
    -------
    Quantification
        The three tables, the estimates for each run, and `notes` that the user should see.

    Raises
    ------
    TppquantError
        For a file that is missing or damaged, or a search without a label.
    """
    work = Work.of(settings, spectra_dirs, Workers(jobs, executor, scheduler), progress, reject, standards)
    return _pipeline(Path(pepxml), protxml, fasta, work, max_evidence)[0]


def run(
    pepxml: AnyPath,
    protxml: AnyPath | None = None,
    *,
    out: AnyPath,
    settings: Settings | None = None,
    spectra_dirs: Sequence[AnyPath] = (),
    report: bool = True,
    all_evidence: bool = False,
    jobs: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    reject: AnyPath | None = None,
    strict: bool = False,
    fasta: AnyPath | None = None,
    also_read: Sequence[AnyPath] = (),
    standards: AnyPath | None = None,
) -> Quantification:
    """`quantify`, and write annotated copies of the inputs, the three tables, the settings and the report.

    Parameters
    ----------
    out
        The folder for the results; it is made if need be. It cannot be the folder of the inputs, because the
        copies keep their names. An earlier answer in it is replaced whole.
    report
        Whether to write ``report.html``.
    all_evidence
        Put the chromatograms of every peak into the report, however large it gets.
    strict
        Raise instead of writing anything if the run's checks of itself have a finding.
    also_read
        Other files that the caller has read for this call, such as a ``settings.json``. If one is an earlier result in
        `out`, it is kept.
    pepxml, protxml, settings, spectra_dirs, jobs, executor, scheduler, progress, reject, fasta, standards
        As for `quantify`.

    Returns
    -------
    Quantification
        What was written.

    Raises
    ------
    TppquantError
        For a file that is missing, damaged or cannot be written, or a search without a label.
    """
    workers, inputs = Workers(jobs, executor, scheduler), [Path(path) for path in (pepxml, protxml) if path is not None]
    sources, read = list(map(Stamp.of, inputs)), [path_of(reject), *folders_of(also_read)]
    results = run_folder(Path(out), inputs, report, path_of(fasta), read, path_of(standards))
    with named_interrupt(sources[0]), results as folder:
        work = Work.of(settings, spectra_dirs, workers, progress, reject, standards)
        max_evidence = None if all_evidence else _PEAKS_IN_A_REPORT
        result, label, inference = _pipeline(inputs[0], protxml, fasta, work, max_evidence if report else 0)
        if strict:
            refuse_findings(inputs[0], result.findings)
        given = Given(result.settings.label, work.folders)  # as it was recognised, since no run is kept
        # The copies come first, because their notes belong in the settings and the report.
        writers = copy_writers(folder.path, sources, label, inference)
        writers |= run_writers(report, all_evidence, given, workers.cores)
        return write_answer(folder, "run", result, writers, workers.cores)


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
    source = Stamp.of(Path(pepxml))
    with named_interrupt(source):
        refuse_other_than_pepxml(source.path)
        check_writable(source.path)
        work = Work.of(settings, spectra_dirs, Workers(jobs, executor, scheduler), progress, reject)
        with compiling_ahead(work.workers) as readers:
            read = _read(source.path, work, readers)[0]
            labelled = _labelled(read, work)
            measured = measure_sample(labelled, read.loaded, work)
        result = peptide_result(labelled, measured, work.settings, work.rejections)
        if strict:
            refuse_findings(source.path, result.findings)
        replaced = annotate_pepxml(source, source.path, result, labelled.label, style)
        result.notes.extend(replaced.notes(str(source.path), reject is not None))
    return result
