"""The simulated inputs. Each is written once, by another process, so that the one that measures stays small."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

PEPXML, PROTXML, SPECTRA = "interact.pep.xml", "interact.prot.xml", "run.mzML"

_SIMULATE = """
import dataclasses, json, pathlib, sys
from yardstick import SCENARIOS, simulate, write_run
write_run(simulate(dataclasses.replace(SCENARIOS[sys.argv[1]], **json.loads(sys.argv[2]))), pathlib.Path(sys.argv[3]))
"""


def simulated(data: Path, scenario: str, **changes: float) -> Path:
    """The folder of a yardstick scenario."""
    folder = data / "-".join([scenario, *(f"{name}{value:g}" for name, value in changes.items())])
    if not folder.exists():
        print(f"Simulating {folder} (once)", file=sys.stderr, flush=True)
        partial = folder.with_name(folder.name + ".partial")
        command = [sys.executable, "-c", _SIMULATE, scenario, json.dumps(changes), str(partial.absolute())]
        subprocess.run(command, cwd=Path(__file__).parents[1], check=True)
        partial.rename(folder)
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
    for path in source.glob("*.mzML"):
        (folder / path.name).symlink_to(path.absolute())


def count_lines_with(path: Path, text: bytes) -> int:
    with path.open("rb") as file:
        return sum(text in line for line in file)
