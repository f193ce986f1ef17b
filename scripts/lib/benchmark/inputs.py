"""The simulated inputs. Each is written once, by another process, so that the one that measures stays small."""

import gzip
import json
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

PEPXML, PROTXML, SPECTRA = "interact.pep.xml", "interact.prot.xml", "run.mzML"

_SIMULATE = """
import dataclasses, json, pathlib, sys
from yardstick import SCENARIOS, simulate, write_run
write_run(simulate(dataclasses.replace(SCENARIOS[sys.argv[1]], **json.loads(sys.argv[2]))), pathlib.Path(sys.argv[3]))
"""
_SIMULATE_TIMSTOF = """
import dataclasses, pathlib, sys
from yardstick import TIMS_SCENARIOS, simulate, write_run
from yardstick.bruker import Instrument
hour, share = TIMS_SCENARIOS["timstof-large"], float(sys.argv[1])
run = dataclasses.replace(hour, proteins=round(share * hour.proteins), minutes=share * hour.minutes)
write_run(simulate(run), pathlib.Path(sys.argv[2]), Instrument())
"""
_SIMULATE_STUDY = """
import pathlib, sys
from yardstick import Scenario, Study, write_study
label, runs = sys.argv[1], int(sys.argv[2])
proteins, replicates = (520, runs) if label == "silac" else (830, runs // 2)
run = Scenario(label, proteins=proteins, minutes=15, lost_identifications=0.3, ms2_per_cycle=0)
write_study(Study(run, replicates=replicates), pathlib.Path(sys.argv[3]))
"""
_SIMULATE_DEEP_STUDY = """
import pathlib, sys
from yardstick import Scenario, Study, write_study
proteins = int(sys.argv[1])
run = Scenario("silac", proteins=proteins, minutes=proteins / 130, lost_identifications=0.3, ms2_per_cycle=0)
write_study(Study(run, replicates=5, fractions=4), pathlib.Path(sys.argv[2]))
"""
_WRITE_DIA_REPORTS = """
import pathlib, sys
from benchmark.dia_reports import write_reports
write_reports(int(sys.argv[1]), pathlib.Path(sys.argv[2]))
"""
_WRITE_SEARCHES = """
import pathlib, re, shutil, sys
from yardstick.other_formats import TABLES, read_psms, write_mzidentml, write_rows
source, wanted, folder = pathlib.Path(sys.argv[1]), int(sys.argv[2]), pathlib.Path(sys.argv[3])
folder.mkdir(exist_ok=True)
text = source.read_text()
start, stop = text.index("<msms_run_summary"), text.index("</msms_pipeline_analysis>")
with (folder / "interact.pep.xml").open("w") as file:
    file.write(text[:start])
    for run in range(-(-wanted // text.count("<spectrum_query"))):
        # Other peptides in each run, so that no reader gains by remembering them. The masses stay right.
        def turned(found):
            at = run % max(len(found[1]), 1)
            return found[0].replace(found[1], found[1][at:] + found[1][:at], 1)
        own = re.sub(' peptide="([ADEFGHILMNPQSTVWY]+)', turned, text[start:stop])
        file.write(own.replace('="run', f'="run{run}'))
    file.write(text[stop:])
psms = list(read_psms(folder / "interact.pep.xml"))
for name, row in TABLES.items():
    write_rows(folder / name, map(row, psms))
if shutil.which("idconvert"):
    write_mzidentml(source, folder)
"""


def simulated(data: Path, scenario: str, **changes: float) -> Path:
    """The folder of a yardstick scenario."""
    folder = data / "-".join([scenario, *(f"{name}{value:g}" for name, value in changes.items())])
    return _made_once(folder, _SIMULATE, scenario, json.dumps(changes))


def timstof_run(data: Path, hours: float) -> Path:
    """With a .d folder of the real density."""
    return _made_once(data / f"timstof-{hours:g}", _SIMULATE_TIMSTOF, str(hours))


def study_design(data: Path, runs: int, of_runs: int, label_free: bool = False) -> Path:
    """The design of the first replicates of a study in two conditions. Each run has about 5,000 PSMs."""
    name, label = ("label-free-study", "none") if label_free else ("study", "silac")
    folder = _made_once(data / f"{name}-{of_runs}", _SIMULATE_STUDY, label, str(of_runs))
    header, *lines = (folder / "design.tsv").read_text().splitlines(keepends=True)
    replicate, replicates = header.rstrip().split("\t").index("replicate"), runs // 2 if label_free else runs
    kept = (line for line in lines if int(line.split("\t")[replicate]) <= replicates)
    (design := folder / f"design-{runs}.tsv").write_text("".join([header, *kept]))
    return design


def deep_study(data: Path, proteins: int) -> Path:
    """The design of five SILAC mixtures in four fractions each."""
    return _made_once(data / f"deep-study-{proteins}", _SIMULATE_DEEP_STUDY, str(proteins)) / "design.tsv"


def searches(source: Path, psms: int) -> Path:
    """At least that many PSMs as a pepXML and as each table, and `source`'s own as mzIdentML."""
    return _made_once(
        source.with_name(f"{source.name}-searches{psms}"), _WRITE_SEARCHES, str(source / PEPXML), str(psms)
    )


def dia_reports(data: Path, rows: int) -> Path:
    return _made_once(data / f"dia-{rows}", _WRITE_DIA_REPORTS, str(rows))


def _made_once(folder: Path, program: str, *arguments: str) -> Path:
    if not folder.exists():
        print(f"Simulating {folder} (once)", file=sys.stderr, flush=True)
        begun = folder.with_name(folder.name + ".partial")
        command = [sys.executable, "-c", program, *arguments, str(begun.absolute())]
        subprocess.run(command, cwd=Path(__file__).parents[1], check=True)
        begun.rename(folder)
    return folder


def encoded(source: Path, form: str) -> Path:
    """A copy of a run with its spectra as "gzip", as "mzXML" by msconvert, or in a form that is "declined"."""
    folder = source.with_name(f"{source.name}-{form}")
    if not (folder / PEPXML).exists():
        folder.mkdir(exist_ok=True)
        if form == "mzXML":
            command = ["msconvert", source / SPECTRA, "--mzXML", "--zlib", "--outdir", folder]
            subprocess.run(command, check=True, capture_output=True)
        else:
            name, opened = (SPECTRA + ".gz", partial(gzip.open, compresslevel=6)) if form == "gzip" else (SPECTRA, open)
            with (source / SPECTRA).open("rb") as plain, opened(folder / name, "wb") as file:
                file.write(plain.readline() + b"<!-- the tuned reader takes no comment -->\n" * (form == "declined"))
                shutil.copyfileobj(plain, file)
        shutil.copyfile(source / PEPXML, folder / PEPXML)
    return folder


def repeated(source: Path, runs: int) -> Path:
    """A search of that many runs, each a copy of `source`'s."""
    folder = source.with_name(f"{source.name}-times{runs}")
    if not (folder / PEPXML).exists():
        folder.mkdir(exist_ok=True)
        text = (source / PEPXML).read_text(encoding="utf-8")
        start, stop = text.index("<msms_run_summary"), text.index("</msms_pipeline_analysis>")
        for run in range(runs):
            shutil.copyfile(source / SPECTRA, folder / f"run{run}.mzML")
        with (folder / PEPXML).open("w", encoding="utf-8") as file:
            file.write(text[:start])
            file.writelines(text[start:stop].replace('="run', f'="run{run}') for run in range(runs))
            file.write(text[stop:])
    return folder


def fresh_copy(source: Path, folder: Path) -> None:
    """The XML files as they were simulated, beside links to the spectra."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    for path in source.glob("*.xml"):
        shutil.copyfile(path, folder / path.name)
    for path in source.glob("*.mz*"):
        (folder / path.name).symlink_to(path.absolute())


def count_lines_with(path: Path, text: bytes) -> int:
    with path.open("rb") as file:
        return sum(text in line for line in file)
