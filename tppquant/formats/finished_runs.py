"""The measurements of a study's runs, kept so that an interrupted study resumes. They hold data, never code."""

import json
import re
import zipfile
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from tppquant.engine.measurement import RunResult
from tppquant.extract.run_model import RunModel
from tppquant.formats.atomic import replace_file
from tppquant.kinetics.pulse_runs import PulseIons
from tppquant.labels.precursors import Precursors
from tppquant.ratio.areas import Areas
from tppquant.results.cautions import Caution
from tppquant.sources import code_digest
from tppquant.study.ions import RunIons
from tppquant.study.transfers import Sought

_ARRAY_GROUPS: dict[str, Any] = {
    "precursors": Precursors,
    **dict.fromkeys(("areas", "targets", "decoys", "mixed"), Areas),
}
_OUR_NAME = re.compile(r"([a-z]+-[0-9a-f]{12}-)?[0-9a-f]{24}\.npz")  # at first a name was the fingerprint alone


@dataclass(frozen=True)
class FinishedRuns:
    """Those of one command in a folder of results. What other code has measured is never taken."""

    results: Path
    command: str

    def path(self, fingerprint: str) -> Path:
        return self._folder / f"{self._prefix}{fingerprint}.npz"

    def remove_others(self) -> None:
        """Those of another command or of other code, and the folder if that leaves it empty."""
        with suppress(OSError):
            for path in self._folder.iterdir():
                if _OUR_NAME.fullmatch(path.name) and not path.name.startswith(self._prefix):
                    path.unlink()
                    with suppress(OSError):
                        self._folder.rmdir()

    @property
    def _folder(self) -> Path:
        return self.results / "finished_runs"

    @property
    def _prefix(self) -> str:
        return f"{self.command}-{code_digest()}-"


def write_finished(path: Path, result: RunIons | Sought) -> None:
    arrays: dict[str, Any] = {}
    rest = {}
    for name, value in vars(result).items():
        if name in _ARRAY_GROUPS:
            arrays |= {f"{name}.{column}": array for column, array in vars(value).items()}
        else:
            rest[name] = [asdict(run) for run in value] if name == "models" else value
    text = json.dumps(rest, default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value))
    with replace_file(path) as file:
        np.savez(file, rest=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_finished(path: Path) -> RunIons | Sought | None:
    """None if the file is missing or damaged, in which case the run is simply measured again."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
            values = json.loads(saved["rest"].tobytes())
            for name in {key.partition(".")[0] for key in saved} - {"rest"}:
                kind = _ARRAY_GROUPS[name]
                values[name] = kind(**{field.name: saved[f"{name}.{field.name}"] for field in fields(kind)})
        if "targets" in values:
            return Sought(**values)
        values["proteins"] = [tuple(names) for names in values["proteins"]]
        values["faims_volts"] = np.array(values["faims_volts"], float)
        values["models"] = [_run_result(run) for run in values["models"]]
        values["findings"] = [Caution(*finding) for finding in values["findings"]]
        return PulseIons(**values) if "mixed" in values else RunIons(**values)
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
        return None


def _run_result(run: dict[str, Any]) -> RunResult:
    model: dict[str, Any] = {name: tuple(v) if isinstance(v, list) else v for name, v in run["model"].items()}
    run = run | {"spectra": Path(run["spectra"]), "model": RunModel(**model)}
    return RunResult(**run)
