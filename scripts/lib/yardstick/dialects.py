"""One search of several fractions, with its runs, scans, times and decoys stated as each program states them.

The forms are those of public files. Nothing here uses tppquant.
"""

import shutil
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

from lxml import etree

from .chemistry import PROTON
from .other_formats import Psm, read_psms, sage_row, write_rows

_SECONDS = ' unitAccession="UO:0000010" unitName="second"'


class Fractions(NamedTuple):
    psms: list[Psm]
    ms2_index: list[int]  # of each PSM's spectrum in a peak list of its run, from 0

    @property
    def runs(self) -> list[str]:
        return list(dict.fromkeys(psm.run for psm in self.psms))


def gather_fractions(sources: dict[str, Path], folder: Path) -> Fractions:
    """Copies each simulated run into the folder under its new name, as NAME.mzML and NAME.pep.xml."""
    psms, ms2_index = [], []
    for name, source in sources.items():
        shutil.copyfile(source / "run.mzML", folder / f"{name}.mzML")
        text = (source / "interact.pep.xml").read_text()
        text = text.replace('base_name="run"', f'base_name="{name}"').replace('spectrum="run.', f'spectrum="{name}.')
        (pepxml := folder / f"{name}.pep.xml").write_text(text)
        spectra = etree.parse(source / "run.mzML").iter("{*}spectrum")
        scans = [
            int(each.get("id").rpartition("=")[2]) for each in spectra if each.find("{*}precursorList") is not None
        ]
        place = {scan: index for index, scan in enumerate(scans)}
        psms += (own := list(read_psms(pepxml)))
        ms2_index += [place[psm.scan] for psm in own]
    return Fractions(psms, ms2_index)


class Result(NamedTuple):
    """What an mzIdentML says of one spectrum."""

    spectrum_id: str
    spectra: str = ""  # the id of its SpectraData
    terms: str = ""


class Dialect(NamedTuple):
    spectra: Callable[[list[str]], dict[str, str]]  # from the runs to each SpectraData's id and location
    result: Callable[[Psm, int], Result]  # given the spectrum's index in its peak list
    decoy: str = "DECOY_{}"  # a decoy protein's name; none is flagged as one


def _term(accession: int, name: str, value: object, unit: str = "") -> str:
    return f'<cvParam cvRef="PSI-MS" accession="MS:{accession}" name="{name}" value={quoteattr(str(value))}{unit}/>'


def _title(text: str) -> str:
    return _term(1000796, "spectrum title", text)


def _minutes(psm: Psm) -> str:
    return _term(1000016, "scan start time", f"{psm.seconds / 60:.2f}")


def _each(location: str) -> Callable[[list[str]], dict[str, str]]:
    return lambda runs: {run: location.format(run) for run in runs}


def _merged(runs: list[str]) -> dict[str, str]:
    """The worst case: all fractions' peak lists in one, which is named after the first."""
    return {"merged": f"C:\\export\\{runs[0]}.mgf"}


def _prolucid(psm: Psm, index: int) -> Result:
    """Heavy peptides come from a copy of the run, and have no time."""
    heavy = any(round(shift_da) in (8, 10) for shift_da in psm.shifts_da.values())
    run = "H" * heavy + psm.run
    return Result(f"index={index // 2}", run, _title(f"{run}-{psm.scan}") + _minutes(psm) * (not heavy))


def _scaffold(psm: Psm, index: int) -> Result:
    sample = f"Sample: {psm.run} (sample number 1)"
    cycle = f"Period: 1, Cycle(s): {psm.scan} (Experiment 2)"
    title = f"File: {psm.run}.wiff, {sample}, Elution: {psm.seconds / 60:.3f} min, {cycle}"
    return Result(f"index={psm.scan * 7 % 1000}", "merged", _title(title))


MZIDENTML = {
    "proteome-discoverer": Dialect(
        lambda runs: {"all": f"C:\\PD\\{runs[0]}.mzML"} | {str(454 + n): f"D:\\{r}.raw" for n, r in enumerate(runs)},
        lambda psm, _: Result(
            f"scan={psm.scan} file={{{psm.run}}}", "all", _term(1000894, "retention time", psm.seconds / 60)
        ),
    ),
    "prolucid": Dialect(
        lambda runs: {mark + run: f"/data\\{mark}{run}.ms2" for run in runs for mark in ("", "H")},
        _prolucid,
        "Reverse_{}",
    ),
    "crux": Dialect(_each("{}.mzML"), lambda psm, _: Result(f"{psm.scan}-{psm.scan}"), "decoy_{}"),
    "crux-percolator": Dialect(lambda _: {"": ""}, lambda psm, _: Result(f"{psm.scan}-{psm.scan}"), "decoy_{}"),
    "comet": Dialect(
        _each("/data/{}.mzML"),
        lambda psm, _: Result(str(psm.scan), psm.run, _term(1000894, "retention time", psm.seconds, _SECONDS)),
    ),
    "scaffold": Dialect(_merged, _scaffold, "{}|-R"),
    "mascot-distiller": Dialect(
        _merged,
        lambda psm, index: Result(
            f"query={index}", "merged", _title(f"{index}: Scan {psm.scan} (rt={psm.seconds:.2f}) [D:\\{psm.run}.raw]")
        ),
        "###REV###{}",
    ),
    "msgf-dta": Dialect(
        _each("E:\\work\\{}_dta.txt"),
        lambda psm, index: Result(f"index={index}", psm.run, _term(1001115, "scan number(s)", psm.scan)),
        "dec_{}",
    ),
    "peaks": Dialect(
        _each("file:/C:/export/{}.mgf"), lambda psm, index: Result(f"index={index}", psm.run), "#DECOY#{}"
    ),
    "peptideshaker": Dialect(
        lambda runs: {run: f"/galaxy/MGF%20of%20data%20{number}.mgf" for number, run in enumerate(runs)},
        lambda psm, index: Result(
            f"index={index}",
            psm.run,
            _title(f"{psm.run}.{psm.scan}.{psm.scan}.{psm.charge}") + _term(1000894, "retention time", -1.0, _SECONDS),
        ),
        "{}_REVERSED",
    ),
    "metamorpheus": Dialect(
        _each("G:\\task\\{}-calib.mzML"),
        lambda psm, _: Result(f"controllerType=0 controllerNumber=1 scan={psm.scan}", psm.run, _minutes(psm)),
    ),
}
DIALECTS = [*MZIDENTML, "sage-0.15", "sage-parquet", "merged-pepxml"]


def write_dialect(name: str, fractions: Fractions, folder: Path) -> Path:
    """Into the folder that `gather_fractions` filled."""
    if name in MZIDENTML:
        (path := folder / "search.mzid").write_text("\n".join(_mzidentml(MZIDENTML[name], fractions)))
        return path
    if name == "merged-pepxml":
        return _merged_pepxml([folder / f"{run}.pep.xml" for run in fractions.runs], folder / "search.pep.xml")
    rows = [sage_row(psm) | {"filename": quote(f"{psm.run}.mzML")} for psm in fractions.psms]
    return write_rows(folder / "results.sage.tsv", rows) if name == "sage-0.15" else _sage_parquet(rows, folder)


def _sage_parquet(rows: list[dict[str, object]], folder: Path) -> Path:
    import pandas as pd

    table = pd.DataFrame(rows).astype(dict.fromkeys(("expmass", "calcmass", "rt"), "float32"))
    table["is_decoy"] = table.pop("label") < 0
    table.to_parquet(path := folder / "results.sage.parquet")
    return path


def _merged_pepxml(pepxmls: Sequence[Path], path: Path) -> Path:
    """All queries under the first run's name, as from one merged peak list."""
    tree = etree.parse(pepxmls[0])
    for other in pepxmls[1:]:
        tree.find("{*}msms_run_summary").extend(etree.parse(other).findall(".//{*}spectrum_query"))
    tree.write(path)
    return path


def _mzidentml(dialect: Dialect, fractions: Fractions) -> Iterator[str]:
    psms, spectra = fractions.psms, dialect.spectra(fractions.runs)
    file_ids = {run: str(454 + number) for number, run in enumerate(fractions.runs)}
    yield '<MzIdentML xmlns="http://psidev.info/psi/pi/mzIdentML/1.1" version="1.1.0">\n<SequenceCollection>'
    for name in dict.fromkeys(name for psm in psms for name in psm.proteins):
        written = dialect.decoy.format(name.removeprefix("DECOY_")) if name.startswith("DECOY_") else name
        yield f'<DBSequence id="{name}" accession="{written}"/>'
    for row, psm in enumerate(psms):
        shifts = (f'<Modification location="{at}" monoisotopicMassDelta="{da}"/>' for at, da in psm.shifts_da.items())
        yield f'<Peptide id="p{row}"><PeptideSequence>{psm.sequence}</PeptideSequence>{"".join(shifts)}</Peptide>'
    for row, psm in enumerate(psms):
        for name in psm.proteins:
            links = f'peptide_ref="p{row}" dBSequence_ref="{name}"'
            yield f'<PeptideEvidence id="e{row}{name}" {links} post="{psm.next_residue}" isDecoy="false"/>'
    yield "</SequenceCollection>\n<DataCollection>\n<Inputs>"
    yield from (f'<SpectraData id="{name}" location="{location}"/>' for name, location in spectra.items())
    yield '</Inputs>\n<AnalysisData>\n<SpectrumIdentificationList id="list">'
    for row, (psm, index) in enumerate(zip(psms, fractions.ms2_index, strict=True)):
        spectrum_id, reference, terms = dialect.result(psm, index)
        spectrum_id = spectrum_id.replace(f"{{{psm.run}}}", file_ids[psm.run])
        reference = reference and f' spectraData_ref="{reference}"'
        picked_mz, mz = (da / psm.charge + PROTON for da in (psm.precursor_da, psm.calculated_da))
        yield f'<SpectrumIdentificationResult id="r{row}" spectrumID="{spectrum_id}"{reference}>'
        yield (
            f'<SpectrumIdentificationItem id="i{row}" rank="1" chargeState="{psm.charge}" peptide_ref="p{row}" '
            f'experimentalMassToCharge="{picked_mz:.6f}" calculatedMassToCharge="{mz:.6f}" passThreshold="true">'
        )
        yield from (f'<PeptideEvidenceRef peptideEvidence_ref="e{row}{name}"/>' for name in psm.proteins)
        yield _term(1002357, "PSM-level probability", psm.probability)
        yield f"</SpectrumIdentificationItem>\n{terms}</SpectrumIdentificationResult>"
    yield "</SpectrumIdentificationList>\n</AnalysisData>\n</DataCollection>\n</MzIdentML>"
