"""From a pepXML to the ratio of each PSM, and back into the pepXML."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from os import PathLike
from pathlib import Path

from tppquant.chemistry.compositions import enrichment
from tppquant.extract.run_model import RunModel
from tppquant.formats.atomic import Stamp, check_writable
from tppquant.formats.tpp.annotate_pepxml import write_peptide_ratios
from tppquant.formats.tpp.result_blocks import PeptideAnalysis
from tppquant.labels.label import Label
from tppquant.results.psms import psm_table
from tppquant.results.types import PeptideResult
from tppquant.settings import Settings, XpressStyle
from tppquant.workflow.cautions import psm_cautions
from tppquant.workflow.dispatch import Progress, Resources, measure_plan
from tppquant.workflow.interrupts import named_interrupt
from tppquant.workflow.measuring import Measured
from tppquant.workflow.plan import Plan
from tppquant.workflow.read_ahead import plan_ahead

AnyPath = str | PathLike[str]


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
) -> PeptideResult:
    """Measure every PSM and write the ratios into the pepXML, in place of any earlier ones.

    Parameters
    ----------
    pepxml
        Replaced whole or not at all. Every byte outside our own blocks is kept.
    style
        XPRESS's choices of how to print a ratio.
    settings, spectra_dirs, jobs, executor, scheduler, progress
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
        check_writable(source.path)
        resources = Resources(jobs, executor, scheduler, progress)
        plan = plan_search(source.path, settings, spectra_dirs, resources)
        result = peptide_result(plan, measure_plan(plan, resources))
        write_pepxml(source, source.path, plan, result, style)
    return result


def plan_search(
    pepxml: Path, settings: Settings | None, spectra_dirs: Sequence[AnyPath], resources: Resources | None = None
) -> Plan:
    folders = [spectra_dirs] if isinstance(spectra_dirs, str | PathLike) else spectra_dirs
    threads = resources.cores if resources and resources.local else 1
    return plan_ahead(pepxml, settings or Settings(), [Path(folder) for folder in folders], threads)


def peptide_result(plan: Plan, measured: Measured) -> PeptideResult:
    psms = psm_table(plan, measured)
    method = measured.runs[0].method if measured.runs else plan.settings.method
    return PeptideResult(
        pepxml=plan.pepxml,
        label=plan.label.name,
        label_description=plan.label.description,
        channels=plan.label.channels,
        settings=replace(plan.settings, label=plan.label.name, method=method),  # type: ignore[arg-type]
        runs=measured.runs,
        psms=psms,
        notes=list(dict.fromkeys([*plan.notes, *measured.notes, *psm_cautions(psms)])),
    )


def write_pepxml(
    source: Stamp, destination: Path, plan: Plan, result: PeptideResult, style: XpressStyle | None = None
) -> None:
    label = plan.label
    analysis = PeptideAnalysis(
        label=label.name,
        channels=label.channels,
        shifts_da=_shifts_da(label, result.settings.pair),
        method=result.settings.method,
        tolerance_ppm=max((run.model.tolerance_ppm for run in result.runs), default=RunModel.tolerance_ppm),
        settings=result.settings,
    )
    write_peptide_ratios(source, destination, result.psms, analysis, style, plan.slots)


def _shifts_da(label: Label, pair: tuple[str, str]) -> dict[str, float]:
    if atom := label.uniform_atom:
        return {atom[-1] + atom[:-1]: enrichment(atom).mass_da}  # XPRESS writes N15 for 15N
    heavy, light = map(label.channels.index, pair) if label.sites else (0, 0)
    return {site.site: site.shifts_da[heavy] - site.shifts_da[light] for site in label.sites}
