"""The whole job: inputs left alone, and every result in one folder."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from pathlib import Path

from tppquant.errors import TppquantError
from tppquant.formats.atomic import Stamp, check_writable, replace_file
from tppquant.formats.settings_file import write_settings
from tppquant.formats.tables.tsv import write_table
from tppquant.formats.tpp.annotate_protxml import write_protein_ratios
from tppquant.pipeline.peptides import AnyPath, write_pepxml
from tppquant.pipeline.quantify import quantify_inputs, read_inputs
from tppquant.results.types import Quantification
from tppquant.settings import Settings
from tppquant.workflow.dispatch import Progress, Resources
from tppquant.workflow.interrupts import named_interrupt

REPORT = "report.html"
_SETTINGS = "settings.json"
_TABLES = ("psms", "peptides", "proteins")
_PEAKS_IN_A_REPORT = 40_000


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
) -> Quantification:
    """`quantify`, and write annotated copies of the inputs, the three tables, the settings and the report.

    Parameters
    ----------
    out
        The folder for the results; it is made if need be. It cannot be the folder of the inputs, because the
        copies keep their names.
    report
        Whether to write ``report.html``.
    all_evidence
        Put the chromatograms of every peak into the report, however large it gets.
    pepxml, protxml, settings, spectra_dirs, jobs, executor, scheduler, progress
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
    folder, resources = Path(out), Resources(jobs, executor, scheduler, progress)
    sources = [Stamp.of(Path(path)) for path in (pepxml, protxml) if path is not None]
    own_names = [*(f"{name}.tsv" for name in _TABLES), _SETTINGS, *([REPORT] if report else [])]
    with named_interrupt(sources[0]), prepared_folder(folder, [source.path for source in sources], own_names):
        inputs = read_inputs(pepxml, protxml, settings, spectra_dirs, resources)
        result = quantify_inputs(inputs, resources, 0 if not report else None if all_evidence else _PEAKS_IN_A_REPORT)
        if not report and (folder / REPORT).exists():
            result.notes.append(f"{folder / REPORT} is from an earlier run and was left as it is.")
        for source in sources:
            source.check()

        write_pepxml(sources[0], folder / sources[0].path.name, inputs.plan, result)
        if inputs.inference:
            proteins = result.proteins if len(result.channels) > 1 else None
            copy = folder / sources[1].path.name
            write_protein_ratios(
                sources[1], copy, inputs.inference, proteins, pair=result.settings.pair, pepxml=sources[0].path.name
            )
        for name in _TABLES:
            write_table(folder / f"{name}.tsv", getattr(result, name))
        write_settings(folder / _SETTINGS, result)
        if report:
            from tppquant.report.run_page import run_report

            with replace_file(folder / REPORT) as file:
                file.write(run_report(result, all_evidence=all_evidence).encode("utf-8", "replace"))
    return result


@contextmanager
def prepared_folder(folder: Path, inputs: list[Path], own_names: list[str]) -> Iterator[None]:
    """Fail before the long work if a result could not be written, and leave no empty folder after a failure."""
    names = [*(path.name for path in inputs), *own_names]
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise TppquantError(f"{folder}: cannot be made the folder for the results: {error.strerror}") from None
        _check_apart(folder, inputs, names)  # only now: a path through a folder that was missing may lead back
        for name in names:
            check_writable(folder / name)
        yield
    except BaseException:
        for path in made:
            with suppress(OSError):
                path.rmdir()
        raise


def _check_apart(folder: Path, inputs: list[Path], names: list[str]) -> None:
    for path in inputs:
        if [name.casefold() for name in names].count(path.name.casefold()) > 1:
            raise TppquantError(f"{path}: its copy would have the same name as another of the results; rename it")
        for result in (folder / name for name in names):
            if result.exists() and result.samefile(path):
                raise TppquantError(
                    f"{path}: would be overwritten by {result}. Give --out another folder, "
                    "or use `tppquant peptides` and `tppquant proteins` to annotate in place."
                )
