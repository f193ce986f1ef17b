"""One search from its files to PSM, peptide and protein ratios in memory."""

from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import NamedTuple

from tppquant.formats.tpp.protxml import read_proteins
from tppquant.identifications.proteins import Inference
from tppquant.pipeline.peptides import AnyPath, peptide_result, plan_search
from tppquant.pipeline.proteins import check_same_search
from tppquant.results.proteins import roll_tables
from tppquant.results.types import Quantification
from tppquant.rollup.grouping import group_proteins
from tppquant.settings import Settings
from tppquant.status import Status
from tppquant.workflow.dispatch import Progress, Resources, measure_plan
from tppquant.workflow.plan import Plan


class Inputs(NamedTuple):
    """Both XML files, read and checked against each other."""

    plan: Plan
    inference: Inference | None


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
) -> Quantification:
    """Measure a search and roll it up to peptides and proteins, without writing a file.

    Parameters
    ----------
    pepxml
        The search. Its spectra are looked for where it says, beside it, and in `spectra_dirs`.
    protxml
        ProteinProphet's proteins. Without it, peptides are grouped by the proteins that the pepXML names.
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

    Returns
    -------
    Quantification
        The three tables, the estimates for each run, and `notes` that the user should see.

    Raises
    ------
    TppquantError
        For a file that is missing or damaged, or a search without a label.
    """
    resources = Resources(jobs, executor, scheduler, progress)
    return quantify_inputs(read_inputs(pepxml, protxml, settings, spectra_dirs, resources), resources, max_evidence)


def read_inputs(
    pepxml: AnyPath,
    protxml: AnyPath | None,
    settings: Settings | None,
    spectra_dirs: Sequence[AnyPath],
    resources: Resources,
) -> Inputs:
    plan = plan_search(Path(pepxml), settings, spectra_dirs, resources)
    if protxml is None:
        return Inputs(plan, None)
    inference = read_proteins(Path(protxml))
    plan.notes.extend(check_same_search(inference, plan.pepxml, list({psm.sequence for psm in plan.psms})))
    return Inputs(plan, inference)


def quantify_inputs(inputs: Inputs, resources: Resources, max_evidence: int | None) -> Quantification:
    plan, inference = inputs
    measured = measure_plan(plan, resources, max_evidence)
    result = peptide_result(plan, measured)
    accepted = (plan.status != Status.LOW_PROBABILITY).tolist()
    proteins = (
        inference.proteins
        if inference
        else group_proteins(psm for psm, ok in zip(plan.psms, accepted, strict=True) if ok)
    )
    tables = roll_tables(result.psms, result.channels, proteins)
    if inference is None:
        tables.proteins["probability"][:] = float("nan")
    return Quantification(
        **vars(result),
        **tables._asdict(),
        protxml=inference.path if inference else None,
        evidence=measured.evidence,
        peaks_without_evidence=int(measured.peak.max()) + 1 - len(measured.evidence),
    )
