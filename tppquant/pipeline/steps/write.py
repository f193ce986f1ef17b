"""The folder of results: checked before the long work, and written after it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from tppquant.errors import TppquantError
from tppquant.formats.atomic import Stamp, check_writable, replace_file
from tppquant.formats.searches import is_pepxml
from tppquant.formats.settings_file import write_settings
from tppquant.formats.tables.tsv import write_table
from tppquant.formats.tpp.annotate_pepxml import annotate_pepxml
from tppquant.formats.tpp.annotate_protxml import write_protein_ratios
from tppquant.identifications.proteins import Inference
from tppquant.labels.label import Label
from tppquant.results.columns import MAIN_PAIR, as_two_channels
from tppquant.results.findings import refuse_findings
from tppquant.results.proteins import Quantification, summarise
from tppquant.table import Table

REPORT, SETTINGS, SITES = "report.html", "settings.json", "sites.tsv"
_TABLES = ("psms", "peptides", "proteins")
_PEAKS_IN_A_REPORT = 40_000


class Output(NamedTuple):
    """What `tppquant run` is to write."""

    folder: Path
    sources: list[Stamp]  # the search and perhaps a protXML, as they were before they were read
    report: bool
    all_evidence: bool
    strict: bool

    @property
    def names(self) -> list[str]:
        """Of the files that are not copies."""
        return [*(f"{name}.tsv" for name in _TABLES), SITES, SETTINGS, *[REPORT] * self.report]

    @property
    def max_evidence(self) -> int | None:
        return 0 if not self.report else None if self.all_evidence else _PEAKS_IN_A_REPORT


def write_results(output: Output, result: Quantification, label: Label, inference: Inference | None) -> None:
    folder, (search, *protxml) = output.folder, output.sources
    if output.strict:
        refuse_findings(search.path, result.findings)
    result.notes.extend(stale_report_notes(folder, output.report))
    for source in output.sources:
        source.check()
    copy = folder / search.path.name if is_pepxml(search.path) else None
    if copy:
        result.notes.extend(annotate_pepxml(search, copy, result, label))
    if inference:
        proteins = _carried_proteins(result, inference)
        replaced = write_protein_ratios(protxml[0], folder / protxml[0].path.name, inference, proteins, pepxml=copy)
        result.notes.extend(replaced.notes(str(folder / protxml[0].path.name)))
    for name in _TABLES:
        write_table(folder / f"{name}.tsv", getattr(result, name))
    write_sites(folder, result.sites, result.notes)
    write_settings(folder / SETTINGS, result)
    if output.report:
        from tppquant.report.run_page import run_report

        write_report(folder, run_report(result, all_evidence=output.all_evidence))


def _carried_proteins(result: Quantification, inference: Inference) -> Table | None:
    """What the protein step would make of the pair that the pepXML carries."""
    if result.settings.pair == MAIN_PAIR:
        return result.proteins if len(result.channels) > 1 else None
    return summarise(
        as_two_channels(result.psms, result.settings.pair), ("light", "heavy"), inference.proteins
    ).proteins


def write_sites(folder: Path, sites: Table | None, notes: list[str]) -> None:
    if sites is not None:
        write_table(folder / SITES, sites)
    else:
        notes += _stale_notes(folder / SITES)


def write_report(folder: Path, page: str) -> None:
    with replace_file(folder / REPORT) as file:
        file.write(page.encode())


def stale_report_notes(folder: Path, report: bool) -> list[str]:
    return [] if report else _stale_notes(folder / REPORT)


def _stale_notes(unwritten: Path) -> list[str]:
    return [f"{unwritten} is from an earlier run and was left as it is."] if unwritten.exists() else []


@contextmanager
def prepared_folder(folder: Path, inputs: list[Path], own_names: list[str]) -> Iterator[None]:
    """Fail before the long work if a result could not be written, and leave no empty folder after a failure."""
    names = [*(path.name for path in inputs if is_pepxml(path)), *own_names]  # only TPP's XML is copied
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
        if is_pepxml(path) and [name.casefold() for name in names].count(path.name.casefold()) > 1:
            raise TppquantError(f"{path}: its copy would have the same name as another of the results; rename it")
        for result in (folder / name for name in names):
            if result.exists() and result.samefile(path):
                raise TppquantError(
                    f"{path}: would be overwritten by {result}. Give --out another folder, "
                    "or use `tppquant peptides` and `tppquant proteins` to annotate in place."
                )
